"""Check the keys for datasets as sponsors hold them, and the causes that are named for dates outside follow-up."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from trialswitch.engine.prepare import load_document, prepare
from trialswitch.engine.run import run
from trialswitch.results.stats import KEY, TOTAL
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import CASES, Observation

_SAP = CASES / "sap"
# One patient starts two therapies on one day, and belongs to the source that is listed first.
_FIRST_THERAPY = """
    select CMDECOD, count(*) from (
        select CMDECOD, row_number() over (partition by SUBJID order by ASTDT, CMDECOD not like 'DRUG%') as place
        from adcm join adsl using (SUBJID) join adtte using (SUBJID)
        where ITTFL = 'Y' and PARAMCD = 'OS' and ANL01FL = 'Y'
            and CMCAT like 'ANTI%' and ASTDT >= RANDDT and ASTDT < ADT
    ) where place = 1 group by CMDECOD
"""


def switch_sources(scratch: Path) -> Iterator[Observation]:
    """Split the reference case's switch into two sources, and name its patients by SUBJID."""
    tables = {
        name: pd.read_csv(_SAP / f"{name}.csv").rename(columns={"USUBJID": "SUBJID"})
        for name in ("adsl", "adtte", "adcm")
    }
    plan = yaml.safe_load((_SAP / "plan.yaml").read_text("utf-8"))
    source = {"dataset": tables["adcm"], "date": "ASTDT", "therapy": "CMDECOD", "arms": "both"}
    sources = [source | {"where": f'CMCAT =: "ANTI" and CMDECOD {word} "DRUG%"'} for word in ("like", "not like")]
    plan["trial"] |= {"adsl": tables["adsl"], "adtte": tables["adtte"], "subject": "SUBJID"}
    plan["trial"] |= {"progression": None, "switch": sources}
    plan |= {"estimands": {}, "analyses": [{"id": "censor", "method": "censor_switchers"}]}
    observed = run(plan).results.set_index(list(KEY))["stat"].to_dict()
    reference = pd.read_csv(_SAP / "plan.expected.csv").query("analysis_id == 'censor' and variable == 'effect'")
    for row in reference.to_dict("records"):
        found = observed.get(("censor", "", "effect", "", row["stat_name"]))
        yield Observation(
            f"Result with two sources of switches: {row['stat_name']}",
            row["stat"],
            found,
            row["source"],
            row["tolerance"],
        )
    with closing(sqlite3.connect(":memory:")) as database:
        for name, table in tables.items():
            table.to_sql(name, database)
        counts = database.execute(_FIRST_THERAPY).fetchall()
    software, totals = f"SQLite {sqlite3.sqlite_version}", {"1": 0, "2": 0}
    for therapy, count in counts:
        number = "1" if therapy.startswith("DRUG") else "2"
        totals[number] += count
        found = observed.get(("", TOTAL, f"switch_therapy:{number}", therapy, "n"))
        yield Observation(f"Patients who switched to {therapy}", count, found, software, 0)
    for number, count in totals.items():
        found = observed.get(("", TOTAL, "switch_source", number, "n"))
        yield Observation(f"Patients who switched by source {number}", count, found, software, 0)


def same_day(scratch: Path) -> Iterator[Observation]:
    for how, expected in (("last", 2.0), ("mean", 3.0), ("min", 1.0), ("max", 6.0)):
        study = Study().set(same_day=how).only("ipcw", denominator="ECOG")
        for value in ("6", "1", "2"):
            study.repeat("adqs", ADY="5", ADT="2021-01-05", AVAL=value)
        trial = prepare(*load_document(study.write(scratch), None)).selections["ipcw"].trial
        found = float(trial.design(["ECOG"], who=np.zeros(1, np.int64), at=np.array([6.0])).matrix[0, 0])
        yield Observation(f"The {how} of the values 6, 1 and 2 on one day", expected, found, tolerance=0)


def causes(scratch: Path) -> Iterator[Observation]:
    """Give S1, who started on 1 January 2021 and died on the 31st, a switch that cannot be counted."""
    cases: dict[str, tuple[dict[str, Any], str]] = {
        "A study day": ({"ASTDT": "20"}, "study day"),
        "A date counted from 1970": ({"ASTDT": "18647"}, "date origin"),
        "An imputed date": ({"ASTDT": "2021-12-31", "ASTDTF": "M"}, "ASTDTF"),
        "A placeholder": ({"ASTDT": "9999-12-31"}, "placeholder"),
        "A date after death": ({"ASTDT": "2021-03-20"}, "after their death"),
    }
    for test, (columns, cause) in cases.items():
        study = Study().table("adcm", USUBJID=["S1"], **columns).set(switch={"dataset": "adcm.csv", "date": "ASTDT"})
        findings = study.only("censor_switchers").findings(scratch)[1]
        named = any(cause in own.message and own.subjects == ("S1",) for own in findings if own.severity != "note")
        yield Observation(f"{test} draws a warning or an error that names the patient and says '{cause}'", True, named)


def descriptive_intervals(scratch: Path) -> Iterator[Observation]:
    """Compare the descriptive table's limits of a median with those of the analysis, for each kind of interval."""
    for conf_type in ("log", "plain"):
        study = Study().only("itt")
        study.plan["defaults"] = {"conf_type": conf_type, "alpha": 0.2}
        rows = run(study.write(scratch)).results.set_index(list(KEY))["stat"].to_dict()
        for name in ("median_lower", "median_upper"):
            expected, found = rows["itt", "A", "survival", "", name], rows["", "A", "observed_survival", "", name]
            yield Observation(
                f"Descriptive result {name} with the {conf_type} confidence interval",
                expected,
                found,
                "the same result in the analysis's own table",
                0,
            )
