"""A simulated trial as ADaM files with a plan: what `simulate` writes and `demo` runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.audit.folder import unwritable
from trialswitch.engine.run import run
from trialswitch.engine.run_result import Run
from trialswitch.errors import first_few, refusal
from trialswitch.exports.formats import DEMO_FORMATS
from trialswitch.kernels.compiler import Floats
from trialswitch.parallel import Progress, no_progress
from trialswitch.simulation.course import MARKER
from trialswitch.simulation.designs import design_of
from trialswitch.simulation.illness_death import IllnessDeath
from trialswitch.simulation.observed import ARM_NAMES, Observed, identifiers
from trialswitch.trial.cohort import spread

_DATA = """\
plan_version: 2
study: {{id: SIM01, title: Simulated lung cancer trial with crossover at progression}}
seed: {seed}
trial:
  adsl: adsl.csv
  adtte: adtte.csv{visits}
  population: {{ITTFL: "Y"}}
  endpoint: OS
  arms: {{variable: TRT01P, control: Control, experimental: Experimental}}
  progression: {{date: PDDT}}
  switch: {{date: TR02SDT, therapy: TRT02A, label: Crossover after progression}}
  cutoff: {{date: DCUTDT}}
external:
  adsl: ext_adsl.csv
  adtte: ext_adtte.csv{external_visits}
  endpoint: OS
  progression: {{date: PDDT}}
defaults:
  strata: [AGEGR1, SEX, BMRKR]
  balance: [AGEGR1, SEX, BMRKR, SLDBL]
  variant: refined
report:
  time_unit: months
  landmarks: [12, 24]
  labels:
    AGE: Age (years)
    BMRKR: Biomarker level
    SLDBL: Tumour size at baseline (mm)
    TR02SDT: Start of second treatment
    TRT02A: Second treatment
  levels: {{BMRKR: [LOW, MEDIUM, HIGH]}}
analyses:
"""
_SIMPLE = """\
  - {id: itt, method: itt, role: main}
  - {id: censor, method: censor_switchers}
  - {id: rpsftm, method: rpsftm}
"""
_OF_THE_PAPER = """\
  - {id: ipcw, method: ipcw, denominator: [SLDBL]}
  - {id: ec_unweighted, method: ec_unweighted}
  - {id: ec_treated, method: ec_treated}
  - {id: ec_switchers, method: ec_switchers}
  - {id: wkmi, method: wkmi}
  - {id: tvw, method: tvw}
  # For comparison: a method as it was published, and one with a narrower window.
  - {id: wrsi, method: wrsi, variant: published}
  - {id: tvw_band, method: tvw, variant: published, window: band, label: Time-varying weights within a band}
"""
_WITH_A_MARKER = """\
  - {id: ipcw, method: ipcw, denominator: [SLDBL, ECOG]}
  - {id: msm, method: msm, denominator: [SLDBL, ECOG]}
  - {id: tse, method: tse, confounders: [SLDBL, ECOG]}
  - {id: tse_gest, method: tse_gest, confounders: [SLDBL, ECOG], bootstrap: 200}
  - {id: ec_treated, method: ec_treated}
  - {id: tvw, method: tvw, balance: [AGEGR1, SEX, BMRKR, SLDBL, ECOG]}
"""
_SUBMISSION = """\
  - id: itt
    method: itt
    role: main
    prespecified: true
    rationale: The intention-to-treat comparison is the trial's primary analysis.
  - id: rpsftm
    method: rpsftm
    role: main
    prespecified: true
    rationale: >-
      The RPSFTM was chosen as the main adjustment because it rests on the randomisation, and the reasons for
      crossover were not recorded. Switchers received the experimental treatment within two months of progression,
      so a common treatment effect is plausible. Sensitivity analyses show the result if switchers benefited less.
    bootstrap: 500
    extrapolate: {horizon: 240, distributions: [weibull, loglogistic], discount: 0.035}
    vary: standard
  - id: ipcw
    method: ipcw
    role: sensitivity
    prespecified: true
    rationale: >-
      IPCW does not assume a common treatment effect. Most control patients who progressed did not switch, so
      positivity is plausible. The switching model has every prognostic factor that was recorded.
    denominator: [SLDBL]
    vary: standard
  - id: tvw
    method: tvw
    role: supplementary
    prespecified: false
    rationale: >-
      This analysis was added after the data cut-off, because it assumes nothing about the effect of treatment in
      switchers. The external cohort had no access to the experimental treatment, and its dates of progression and
      death were recorded as in the trial.
  - id: ec_unweighted
    method: ec_unweighted
    role: supplementary
    prespecified: false
    rationale: This analysis shows the bias that arises when the external controls, who are sicker, are not weighted.
"""


def _adam(cohort: Observed, study: str, first_day: str) -> dict[str, pd.DataFrame]:
    def date(day: Floats) -> Any:
        return (pd.Timestamp(first_day) + pd.to_timedelta(cohort.entry + day - 1, unit="D")).strftime("%Y-%m-%d")

    subjects, start = identifiers(study, len(cohort.time)), date(np.ones(len(cohort.time)))
    arm, older = np.array(ARM_NAMES)[cohort.arm], cohort.variables["AGEGR1"].values
    covariates = {
        name: own.values if own.levels is None else np.array(own.levels)[own.values.astype(int)]
        for name, own in cohort.variables.items()
        if own.history is None
    }
    keys = {"STUDYID": study, "USUBJID": subjects}
    # The design has no site, age in years or race; ADaM requires them, so they are filled in without any effect.
    number = np.arange(len(subjects))
    filler = {
        "SUBJID": [subject[-4:] for subject in subjects],
        "SITEID": 101 + number % 20,
        "AGE": (45 + 20 * older + number * 7 % 20).astype(int),
        "AGEU": "YEARS",
        "RACE": np.array(["WHITE", "ASIAN", "BLACK OR AFRICAN AMERICAN"])[np.digitize(number * 13 % 23, [15, 21])],
    }
    dates = {
        "RANDDT": start,
        "PDDT": date(cohort.progression),
        "TR02SDT": date(cohort.switch),
        "DCUTDT": date(cohort.cutoff),
    }
    adsl = pd.DataFrame({**keys, **filler, **covariates, "ARM": arm, "TRT01P": arm, "ITTFL": "Y", **dates})
    adsl["TRT02A"] = np.where(np.isnan(cohort.switch), "", ARM_NAMES[1])
    parameter = {"PARAMCD": "OS", "PARAM": "Overall Survival", "STARTDT": start, "ADT": date(cohort.time)}
    outcome = {
        "AVAL": cohort.time.astype(int),
        "AVALU": "DAYS",
        "CNSR": 1 - cohort.event,
        "EVNTDESC": np.where(cohort.event, "DEATH", "LAST KNOWN ALIVE"),
    }
    return {"adsl": adsl, "adtte": pd.DataFrame({**keys, **parameter, **outcome})}


def _visits(cohort: Observed, study: str, interval: int) -> pd.DataFrame:
    """Tabulate the marker at baseline and at each visit before the end of follow-up."""
    who, visit = spread(np.ceil(cohort.time / interval).astype(np.int64))
    day = np.maximum(visit * interval, 1)
    values = cohort.variables[MARKER].at(who, np.where(visit, day, 0.0), inclusive=True)
    subjects = np.array(identifiers(study, len(cohort.time)))[who]
    keys = {"STUDYID": study, "USUBJID": subjects, "PARAMCD": MARKER, "PARAM": "ECOG performance status"}
    table = pd.DataFrame({**keys, "ADY": day, "AVAL": values.astype(int), "ABLFL": np.where(visit, "", "Y")})
    return table.drop_duplicates(["USUBJID", "ADY"])


def simulate(out: str | Path, *, seed: int = 1, **design: object) -> Path:
    """Write one simulated trial, its external cohort and a plan, and return the plan's path.

    `design` takes any parameter of a study's scenarios, such as `n`, `external` or `design="illness_death"`.
    """
    return _write(Path(out), seed, design)


def _write(folder: Path, seed: int, design: Mapping[str, object], analyses: str = "") -> Path:
    scenario = design_of(design)
    trial, has_marker = scenario.trial(seed, 0)[0], isinstance(scenario, IllnessDeath)
    files = {}
    for prefix, cohort, study, first_day in (
        ("", trial, "SIM01", "2021-01-04"),
        ("ext_", scenario.cohort(seed, 0, trial), "EXT01", "2018-01-02"),
    ):
        tables = _adam(cohort, study, first_day)
        tables |= {"adqs": _visits(cohort, study, scenario.visit)} if isinstance(scenario, IllnessDeath) else {}
        for name, table in tables.items():
            files[f"{prefix}{name}.csv"] = table.to_csv(index=False, lineterminator="\n").encode()
    visits = {"visits": "\n  longitudinal: adqs.csv", "external_visits": "\n  longitudinal: ext_adqs.csv"}
    data = _DATA.format(seed=seed, **{name: line * has_marker for name, line in visits.items()})
    files["plan.yaml"] = (data + (analyses or _SIMPLE + (_WITH_A_MARKER if has_marker else _OF_THE_PAPER))).encode()
    try:
        if others := [
            name
            for name, content in files.items()
            if (folder / name).exists() and (folder / name).read_bytes() != content
        ]:
            raise refusal("FOLDER", folder, f"This would overwrite {first_few(others)}. Choose a new or empty --out.")
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise unwritable(folder, error) from error
    return folder / "plan.yaml"


def write_demo(folder: Path) -> Path:
    """Write the demo's datasets and plan, and return the plan's path."""
    return _write(folder, 1, {"external": "sicker"}, _SUBMISSION)


def demo(
    out: str | Path = "demo", *, formats: str | Iterable[str] = DEMO_FORMATS, progress: Progress = no_progress
) -> Run:
    """Write a simulated trial with a plan like a real submission's into `out`, and run that plan into `out`/run."""
    return run(write_demo(Path(out)), Path(out, "run"), formats=formats, progress=progress)
