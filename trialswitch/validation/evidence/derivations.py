"""Compare a sponsor's plan and its derivations with R's results and with SQLite."""

from __future__ import annotations

import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pandas as pd

from trialswitch.engine.estimate import estimate
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.engine.run import check, run
from trialswitch.errors import InputError, TrialswitchWarning
from trialswitch.results.stats import KEY, TOTAL
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import CASES, Observation

_PLAN = CASES / "sap" / "plan.yaml"
_SQLITE = f"SQLite {sqlite3.sqlite_version}"
_CONDITIONS = (
    "ECOGBL < 2",
    "not ECOGBL >= 1",
    "ECOGBL is null or AGE > 70",
    "ECOGBL not in (0, 2) or BMRKR = 'LOW' and AGE <= 60",
    "not (ECOGBL = 1 and ITTFL <> 'N')",
    "RANDDT < '2022-10-01' and 50 < SLDBL",
    "ECOGBL < BMRKRN",
)


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(_PLAN.with_name(f"{name}.csv"))


def _database() -> closing[sqlite3.Connection]:
    database = sqlite3.connect(":memory:")
    for name in ("adsl", "adtte", "adcm", "adrs"):
        _table(name).to_sql(name, database)
    return closing(database)


def estimands(scratch: Path) -> Iterator[Observation]:
    observed = run(_PLAN).results.set_index(list(KEY))["stat"].to_dict()
    for row in _table("plan.expected").fillna(dict.fromkeys(KEY, "")).to_dict("records"):
        key = tuple(row[name] for name in KEY)
        name = f"sap/plan: {'/'.join(filter(None, key))}"
        yield Observation(name, row["stat"], observed.get(key, "no such result"), row["source"], row["tolerance"])


def conditions(scratch: Path) -> Iterator[Observation]:
    arms = {"variable": "TRT01P", "control": "Placebo", "experimental": ["Drug 10 mg", "Drug 20 mg"]}
    trial = {
        "adsl": _table("adsl"),
        "adtte": _table("adtte"),
        "endpoint": "OS",
        "records": "ANL01FL = 'Y'",
        "arms": arms,
    }
    named = {f"e{number}": {"population": condition} for number, condition in enumerate(_CONDITIONS)}
    analyses = [{"id": "itt", "method": "itt", "estimand": list(named)}]
    plan = {
        "plan_version": 1,
        "study": {"id": "S", "title": "T"},
        "trial": trial,
        "estimands": named,
        "analyses": analyses,
    }
    prepared = prepare(*load_document(plan, None))
    with _database() as database:
        for name, condition in zip(named, _CONDITIONS, strict=True):
            expected = {row[0] for row in database.execute(f"select USUBJID from adsl where {condition}")}
            observed = set(prepared.selections[f"itt_{name}"].trial.subjects)
            outcome = f"{len(observed)} subjects" + ", not the same" * (observed != expected)
            yield Observation(f"Patients in the population {condition}", f"{len(expected)} subjects", outcome, _SQLITE)


def counts(scratch: Path) -> Iterator[Observation]:
    analysed = "USUBJID in (select USUBJID from adsl where ITTFL = 'Y')"
    dated = f"select count(distinct USUBJID) from {{}} join adsl using (USUBJID) where {analysed} and {{}}"
    at_cut = f"select count(*) from adtte where {analysed} and PARAMCD = 'OS' and ANL01FL = 'Y' and "
    queries = {
        ("", "records.OS", "dropped"): "select count(*) from adtte where PARAMCD = 'OS' and ANL01FL is null",
        ("", "arms.experimental", "Drug 20 mg"): f"select count(*) from adsl where {analysed} and TRT01P like '%20%'",
        ("", "derive.AGEGRP", "younger"): f"select count(*) from adsl where {analysed} and AGE < 65",
        ("", "progression", "found"): dated.format("adrs", "AVALC = 'PD' and ADT >= RANDDT"),
        ("", "switch", "found"): dated.format("adcm", "CMDECOD like 'DRUG%' and ASTDT >= RANDDT"),
        ("anytherapy", "switch", "found"): dated.format("adcm", "CMCAT like 'ANTI%' and ASTDT >= RANDDT"),
        ("interim", "cut_at", "events"): at_cut + "CNSR = 0 and STARTDT <= '2023-05-31' and ADT > '2023-05-31'",
    }
    found = {
        (estimand.name, derivation.key, count.name): count.value
        for estimand in prepare(*load_document(_PLAN, None)).estimands
        for derivation in estimand.derivations[TOTAL]
        for count in derivation.counts
    }
    with _database() as database:
        for key, query in queries.items():
            expected = database.execute(query).fetchone()[0]
            yield Observation(f"The count {'/'.join(filter(None, key))}", expected, found.get(key), _SQLITE)


def refusals(scratch: Path) -> Iterator[Observation]:
    for test, key, value in (
        ("A condition that cannot be read", "records", "AVAL >"),
        ("A condition on a variable that is not there", "population", "AGEE < 65"),
        ("A dataset that is not there", "longitudinal", "adlb.csv"),
    ):
        path = Study().set(**{key: value}).write(scratch)
        try:
            findings = check(path).findings
        except InputError as error:
            findings = error.findings
        line = path.read_text().splitlines().index(f"  {key}: {value}") + 1
        yield Observation(
            f"{test} is refused, and the message gives the line", [line], [own.line for own in findings if own.line]
        )


def one_call(scratch: Path) -> Iterator[Observation]:
    table = _table("adsl").merge(_table("adtte")).query("ITTFL == 'Y' and PARAMCD == 'OS' and ANL01FL == 'Y'")
    columns = {"days": table["AVAL"], "died": table["CNSR"] == 0, "site": table["STRATA1"], "old": table["AGE"] >= 65}
    patients = pd.DataFrame(columns | {"treated": table["TRT01P"] != "Placebo"})
    # This trial's hazards are not proportional, which is no concern of the person who validates.
    with warnings.catch_warnings(action="ignore", category=TrialswitchWarning):
        fit = estimate(patients, "itt", time="days", event="died", arm="treated", control=False, strata=["site", "old"])
    reference = _table("plan.expected").query("analysis_id == 'itt'").set_index("stat_name")
    for name in ("hr", "hr_lower", "hr_upper"):
        expected, tolerance, source = (reference[column][name] for column in ("stat", "tolerance", "source"))
        yield Observation(
            f"The result {name} of trialswitch.estimate", float(expected), getattr(fit, name), source, float(tolerance)
        )
