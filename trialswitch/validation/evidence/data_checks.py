"""Set off every rule of the data checks with one planted fault in a clean study."""

from __future__ import annotations

import importlib
from collections import ChainMap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from trialswitch.engine.run import check
from trialswitch.errors import Finding, InputError
from trialswitch.validation.observation import Observation
from trialswitch_schemas.rules import RULES


def _cohort(prefix: str, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    numbers = range(size)
    keys = {"STUDYID": prefix, "USUBJID": [f"{prefix}{number + 1}" for number in numbers]}
    arm = ["AB"[number % 2] for number in numbers]
    required = {"SUBJID": "1", "SITEID": "1", "AGEU": "YEARS", "RACE": "ASIAN", "ARM": arm, "TRT01P": arm, "ITTFL": "Y"}
    covariates = {"AGE": [50 + number for number in numbers], "SEX": ["FFMM"[number % 4] for number in numbers]}
    times = {"PDDY": 10, "XODY": [20 if number % 4 == 0 else "" for number in numbers], "CUTDY": 300, "ENDDY": 25}
    days = [31 + number for number in numbers]
    dates = {
        "STARTDT": "2021-01-01",
        "ADT": [str(pd.Timestamp("2020-12-31") + pd.Timedelta(days=day))[:10] for day in days],
    }
    adtte = pd.DataFrame(
        {
            **keys,
            "PARAMCD": "OS",
            "PARAM": "Survival",
            **dates,
            "AVAL": days,
            "AVALU": "DAYS",
            "CNSR": 0,
            "EVNTDESC": "DEATH",
        }
    )
    pfs = adtte.assign(PARAMCD="PFS", PARAM="Progression-free survival", AVAL=10, ADT="2021-01-10", EVNTDESC="PD")
    return pd.DataFrame({**keys, **required, **covariates, **times}).astype(str), pd.concat(
        [adtte, pfs], ignore_index=True
    ).astype(str)


class Study:
    """A clean trial of S1 to S24, with an external cohort. Row 0 of the trial's tables is S1, a control switcher."""

    def __init__(self) -> None:
        self.tables = dict(
            zip(("adsl", "adtte", "ext_adsl", "ext_adtte"), (*_cohort("S", 24), *_cohort("X", 12)), strict=True)
        )
        self.tables["adqs"] = self.tables["adsl"][["USUBJID"]].assign(
            PARAMCD="ECOG", ADY="1", ADT="2021-01-01", AVAL="0"
        )
        self.files: dict[str, bytes] = {}
        sources = {
            key: {"time": name}
            for key, name in (
                ("progression", "PDDY"),
                ("switch", "XODY"),
                ("cutoff", "CUTDY"),
                ("exposure_end", "ENDDY"),
            )
        }
        arms = {"variable": "TRT01P", "control": "A", "experimental": "B"}
        self.plan: dict[str, Any] = {
            "plan_version": 1,
            "study": {"id": "S", "title": "Planted faults"},
            "trial": {
                "adsl": "adsl.csv",
                "adtte": "adtte.csv",
                "longitudinal": "adqs.csv",
                "endpoint": "OS",
                "population": {"ITTFL": "Y"},
                "arms": arms,
                **sources,
            },
            "external": {
                "adsl": "ext_adsl.csv",
                "adtte": "ext_adtte.csv",
                "endpoint": "OS",
                "progression": {"time": "PDDY"},
            },
            "defaults": {"strata": ["SEX"], "covariates": ["AGE"], "balance": ["AGE"]},
            "analyses": [
                {"id": "rpsftm", "method": "rpsftm"},
                {"id": "ipcw", "method": "ipcw", "denominator": ["ECOG"]},
                {"id": "tvw", "method": "tvw"},
            ],
        }

    def put(self, table: str, row: int | slice = 0, **values: str) -> Study:
        for name, value in values.items():
            self.tables[table].loc[row, name] = value
        return self

    def repeat(self, table: str, **values: str) -> Study:
        self.tables[table] = pd.concat([self.tables[table], self.tables[table][:1].assign(**values)], ignore_index=True)
        return self

    def drop(self, table: str, *, row: int | None = None, columns: tuple[str, ...] = ()) -> Study:
        self.tables[table] = self.tables[table].drop(index=[] if row is None else [row], columns=list(columns))
        return self

    def set(self, section: str = "trial", **settings: object) -> Study:
        (self.plan["analyses"][0] if section == "analysis" else self.plan[section]).update(settings)
        return self

    def file(self, name: str, content: bytes) -> Study:
        self.files[name] = content
        return self

    def table(self, name: str, **columns: object) -> Study:
        self.tables[name] = pd.DataFrame(columns)
        return self

    def only(self, method: str, **options: object) -> Study:
        self.plan["analyses"] = [{"id": method, "method": method, **options}]
        return self

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        tables = {f"{name}.csv": table.to_csv(index=False).encode() for name, table in self.tables.items()}
        for name, content in (tables | self.files | {"plan.yaml": yaml.safe_dump(self.plan).encode()}).items():
            (folder / name).write_bytes(content)
        return folder / "plan.yaml"

    def findings(self, folder: Path) -> tuple[bool, tuple[Finding, ...]]:
        """Check the study, and return whether the check stopped and what it found."""
        try:
            return False, check(self.write(folder)).findings
        except InputError as error:
            return True, error.findings


_WITH_FAULTS = ("conditions", "exposure", "terms")
_ALL = slice(None)
_BY_PFS = {"paramcd": "PFS"}
_BY_ADCM = {"dataset": "adcm.csv", "date": "ASTDT"}
_SCHEMA = b"columns:\n  AGE: {dtype: int64, checks: {greater_than: 50}}\n"

# Each rule's fault, and the subjects that its finding must name.
FAULTS: dict[str, tuple[Callable[[Study], Study], str]] = {
    "E01": (lambda s: s.drop("adsl", columns=("SEX",)), ""),
    "E02": (lambda s: s.set(endpoint="DOR"), ""),
    "E03": (lambda s: s.set(population={"ITTFL": "Yes"}), ""),
    "E04": (lambda s: s.put("adsl", USUBJID=""), "(blank)"),
    "E05": (lambda s: s.repeat("adsl"), "S1"),
    "E06": (lambda s: s.repeat("adtte"), "S1"),
    "E07": (lambda s: s.drop("adsl", row=0), "S1"),
    "E08": (lambda s: s.drop("adtte", row=0), "S1"),
    "E09": (lambda s: s.put("adtte", AVAL="-1").put("adtte", 1, AVAL=""), "S1 S2"),
    "E10": (
        lambda s: (
            s.put("adtte", CNSR="0.5").put("adtte", 1, CNSR="").put("adtte", 2, CNSR="-1").put("adtte", 3, CNSR="2")
        ),
        "S1 S2 S3",
    ),
    "E11": (lambda s: s.put("adsl", XODT="2021-01").set(switch={"date": "XODT"}), "S1"),
    "E12": (lambda s: s.drop("adtte", columns=("AVALU", "ADT")), ""),
    "E13": (lambda s: s.put("adsl", XODT="2020-12-31").set(switch={"date": "XODT"}), "S1"),
    "E14": (lambda s: s.put("adsl", XODY="32"), "S1"),
    "E15": (lambda s: s.put("adsl", CUTDY="30"), "S1"),
    "E16": (lambda s: s.put("adsl", CUTDY=""), "S1"),
    "E17": (lambda s: s.repeat("adqs", AVAL="1"), "S1"),
    "E18": (lambda s: s.repeat("adqs", ADY="", ADT=""), "S1"),
    "E19": (lambda s: s.put("ext_adsl", USUBJID="S1").put("ext_adtte", USUBJID="S1"), "S1"),
    "E20": (lambda s: s.put("adsl", AGE=""), "S1"),
    "E21": (lambda s: s.put("adsl", AGE=">89"), "S1"),
    "E22": (lambda s: s.put("adsl", SEX="f"), "S1"),
    "E23": (lambda s: s.put("adsl", _ALL, ECOG="1"), ""),
    "E24": (lambda s: s.file("rules.yaml", _SCHEMA).set(schemas={"adsl": "rules.yaml"}), "S1"),
    "E25": (lambda s: s.set("analysis", subgroups=["AGE"]), ""),
    "E26": (lambda s: s.set(population="SEX = 1"), ""),
    "E27": (lambda s: s.drop("adtte", columns=("STARTDT",)).set(cutoff="2021-10-27"), ""),
    "E28": (lambda s: s.table("adcm", USUBJID=["1"], ASTDT="2021-01-20").set(switch=_BY_ADCM), "1"),
    "E29": (lambda s: s.table("adcm", USUBJID=["S1"], ASTDT="20").set(switch=_BY_ADCM), "S1"),
    "E30": (
        lambda s: s.put("adsl", slice(1, None, 2), XODY="0").set(switch={"time": "XODY", "arms": "both"}),
        " ".join(sorted(f"S{number}" for number in range(2, 25, 2))),
    ),
    "W01": (lambda s: s.drop("adsl", columns=("RACE",)), ""),
    "W02": (lambda s: s.put("adsl", SAFFL="1"), "S1"),
    "W03": (
        lambda s: s.repeat("adtte", PARAMCD="DOR", PARAM="Response").repeat("adtte", PARAMCD="TTR", PARAM="Response"),
        "S1",
    ),
    "W04": (lambda s: s.put("adtte", STUDYID="T"), "S1"),
    "W05": (lambda s: s.put("adtte", AVAL="30"), "S1"),
    "W06": (lambda s: s.put("adtte", 1, AVAL="0").put("adsl", 1, PDDY=""), "S2"),
    "W07": (lambda s: s.put("ext_adsl", _ALL, AGE="20"), ""),
    "W08": (lambda s: s.put("adsl", SEX="=1+1"), ""),
    "W09": (lambda s: s.put("adsl", AGE="").set(missing="exclude"), "S1"),
    "W10": (
        lambda s: s.file("adsl.csv", s.put("adsl", RACE="É").tables["adsl"].to_csv(index=False).encode("cp1252")),
        "",
    ),
    "W11": (lambda s: s.put("adsl", SEX="NA"), "S1"),
    "W12": (lambda s: s.put("adsl", TRT01P=""), "S1"),
    "W13": (lambda s: s.put("adtte", _ALL, AVALU="WEEKS").set(time_unit="days"), ""),
    "W14": (lambda s: s.drop("adtte", row=24).set(progression=_BY_PFS), "S1"),
    "W15": (lambda s: s.repeat("adqs", ADY="5", ADT="2021-01-07"), "S1"),
    "W16": (lambda s: s.set("external", switch={"time": "XODY"}), "X1 X5 X9"),
    "W17": (lambda s: s.set(progression=_BY_PFS | {"description": ["PD", "RELAPSE"]}), ""),
    "W18": (lambda s: s.set(cutoff="2031-10-27"), ""),
    "W19": (lambda s: s.put("adsl", XODY="0", PDDY="0"), "S1"),
    "W20": (lambda s: s.put("adsl", AGE="050"), ""),
    "W21": (lambda s: s.put("adsl", 1, XODY="20"), "S2"),
    "W22": (
        lambda s: s.drop("adqs", row=0).set(missing="exclude").set("analysis", method="tse", confounders=["ECOG"]),
        "S1",
    ),
    "W23": (lambda s: s.put("adtte", CNSR="1"), "S1"),
    "W24": (lambda s: s.put("adsl", _ALL, DTHFL="Y").put("adsl", DTHFL=""), "S1"),
    "W25": (lambda s: s.put("adtte", 24, EVNTDESC="DEATH").set(progression=_BY_PFS), "S1"),
    "W26": (lambda s: s.put("adsl", XOWEEKS="3").set(switch={"time": "XOWEEKS"}), ""),
    "W27": (lambda s: s.put("adsl", XODY="soon").only("itt"), "S1"),
    "W28": (lambda s: s.put("adsl", TRT01P="A."), "S1"),
    "W29": (lambda s: s.put("adsl", ARM="B"), "S1"),
    "W30": (lambda s: s.put("adsl", _ALL, PDDT="2021-01-10").put("adsl", PDDT="2021-01-12"), "S1"),
    "W31": (lambda s: s.put("adsl", AGEU="MONTHS"), "S1"),
    "W32": (lambda s: s.put("adsl", _ALL, SITEID="01").set(population="SITEID = 1"), ""),
    "W33": (lambda s: s.table("adcm", USUBJID=["S1", "S3"], ASTDT=["", "2021-01-20"]).set(switch=_BY_ADCM), "S1"),
    "W34": (
        lambda s: s.table("adcm", USUBJID=["S1"], ASTDT="2021-01-20").set(switch=_BY_ADCM | {"where": "AGE > 200"}),
        "",
    ),
    "W35": (lambda s: s.set(endpoint="PFS", cut_at="2021-01-08"), ""),
    "W36": (lambda s: s.set(cut_at="2021-06-30"), ""),
    "W37": (lambda s: s.repeat("adqs", USUBJID="S99"), "S99"),
    "W38": (
        lambda s: s.put("adsl", _ALL, TRTSDT="2021-01-01").put("adsl", TRTSDT="2021-01-03").set(origin="TRTSDT"),
        "S1",
    ),
    "W39": (lambda s: s.put("ext_adsl", PDDY="31").set("external", entry={"time": "PDDY"}).only("ec_unweighted"), "X1"),
    "W40": (lambda s: s.put("ext_adsl", PDDY="").set("external", entry={"time": "PDDY"}).only("ec_unweighted"), "X1"),
    "W41": (lambda s: s.repeat("adqs", ADY="30", ADT="2021-01-30", ABLFL="Y"), "S1"),
    "W42": (lambda s: s.repeat("adqs", ADY="5", AVAL="", AVALC="NOT DONE"), "S1"),
    "W43": (
        lambda s: (
            s.put("adsl", _ALL, OSDY="40", DIED="1")
            .put("adsl", DIED="")
            .set(endpoint={"time": "OSDY", "event": "DIED = 1"}, time_unit="days")
        ),
        "S1",
    ),
    "W44": (lambda s: s.file("rules.yaml", _SCHEMA).set("external", schemas={"longitudinal": "rules.yaml"}), ""),
    "W45": (lambda s: s.put("adsl", ENDDY="15"), "S1"),
    "W46": (lambda s: s.table("adcm", USUBJID=["S1"], ASTDT="2021-03-20").set(switch=_BY_ADCM), "S1"),
    "W47": (lambda s: s.table("adcm", USUBJID=["S1"], ASTDT="2021-12-31", ASTDTF="M").set(switch=_BY_ADCM), "S1"),
    "W48": (lambda s: s.put("adsl", 1, XODY="0"), "S2"),
    "W49": (lambda s: s.drop("adqs", columns=("ADY",)).put("adqs", _ALL, ADT="1"), ""),
    "N01": (lambda s: s.put("adsl", ITTFL="N"), "S1"),
    "N02": (lambda s: s.put("adsl", TRT01P="C"), "S1"),
    "N04": (lambda s: s.put("adsl", PDDY=""), "S1"),
    "N05": (lambda s: s.put("adsl", XODY="31"), "S1"),
    "N06": (lambda s: s.set("analysis", endpoint="PFS"), "S1 S13 S17 S21 S5 S9"),
    "N07": (lambda s: s.put("adsl", ENDDY=""), "S1"),
    "N08": (lambda s: s.repeat("adqs", ADY="5", AVAL=""), "S1"),
    "N09": (lambda s: s.put("adtte", 24, AVAL="31", ADT="2021-01-31").set(progression=_BY_PFS), "S1"),
    "N10": (lambda s: s.put("adsl", AGE="").set(population="AGE < 100"), "S1"),
    "N11": (
        lambda s: s.drop("adtte", columns=("STARTDT",)).put("adsl", _ALL, RANDDT="2021-01-01").set(cutoff="2021-10-27"),
        "",
    ),
    "N12": (lambda s: s.put("adtte", STARTDT="2021-03-01", ADT="2021-03-31").set(cut_at="2021-02-10"), "S1"),
    "N13": (lambda s: s.table("adcm", USUBJID=["S1"], ASTDT="2020-06-01").set(switch=_BY_ADCM), "S1"),
}


def observe_rule(rule: str, folder: Path) -> Observation:
    """Plant a rule's fault, and observe what the check finds. A rule without a planted fault fails."""
    # These modules plant their faults in this module's study, and so import it.
    others = (importlib.import_module(f"{__package__}.{name}").FAULTS for name in _WITH_FAULTS)
    if rule not in (faults := ChainMap(FAULTS, *others)):
        return Observation(f"The rule {rule} is tested with a planted fault", True, False)
    plant, subjects = faults[rule]
    stopped, findings = plant(Study()).findings(folder)
    named = " ".join(sorted({subject for finding in findings if finding.rule == rule for subject in finding.subjects}))

    def outcome(stops: bool, who: str) -> str:
        return ("stops" if stops else "goes on") + (f", names {who}" if who else "")

    observed = outcome(stopped, named) if any(finding.rule == rule for finding in findings) else "not found"
    return Observation(f"{rule}: {RULES[rule].problem}", outcome(RULES[rule].severity == "error", subjects), observed)


def _of_severity(severity: str, scratch: Path) -> Iterator[Observation]:
    return (observe_rule(rule.id, scratch / rule.id) for rule in RULES.values() if rule.severity == severity)


def errors(scratch: Path) -> Iterator[Observation]:
    return _of_severity("error", scratch)


def warnings(scratch: Path) -> Iterator[Observation]:
    return _of_severity("warning", scratch)


def notes(scratch: Path) -> Iterator[Observation]:
    return _of_severity("note", scratch)


def clean_data(scratch: Path) -> Iterator[Observation]:
    yield Observation(
        "Findings in the study before any fault is planted", [], [f.rule for f in Study().findings(scratch)[1]]
    )


def plan_errors(scratch: Path) -> Iterator[Observation]:
    path = Study().write(scratch)
    lines = path.read_text().splitlines()
    for test, added in (
        ("A misspelt key", "sede: 1"),
        ("A repeated key", "plan_version: 1"),
        ("An unknown unit", "report: {time_unit: fortnights}"),
    ):
        path.write_text("\n".join([*lines, added]))
        try:
            found = [finding.line for finding in check(path).findings]
        except InputError as error:
            found = [finding.line for finding in error.findings]
        yield Observation(f"{test} is refused, and the message gives the line", [len(lines) + 1], found)
