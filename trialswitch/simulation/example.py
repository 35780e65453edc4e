"""A simulated trial as ADaM files with a plan: what `simulate` writes and `demo` runs."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.audit.folder import unwritable
from trialswitch.engine.run import run
from trialswitch.engine.run_result import Run
from trialswitch.errors import Finding, InputError, first_few, refusal
from trialswitch.exports.formats import RUN_FORMATS
from trialswitch.kernels.compiler import Floats
from trialswitch.parallel import Progress, no_progress
from trialswitch.plan.document import Document
from trialswitch.plan.sections import read_section
from trialswitch.simulation.generate import ARM_NAMES, LEVELS, Observed, draw_external, draw_trial, identifiers, observe
from trialswitch.simulation.scenario import Scenario

_PLAN = """\
plan_version: 2
study: {{id: SIM01, title: Simulated lung cancer trial with crossover at progression}}
seed: {seed}
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  population: {{ITTFL: "Y"}}
  endpoint: OS
  arms: {{variable: TRT01P, control: Control, experimental: Experimental}}
  progression: {{date: PDDT}}
  switch: {{date: TR02SDT}}
  cutoff: {{date: DCUTDT}}
external:
  adsl: ext_adsl.csv
  adtte: ext_adtte.csv
  endpoint: OS
  progression: {{date: PDDT}}
defaults:
  strata: [AGEGR1, SEX, BMRKR]
  balance: [AGEGR1, SEX, BMRKR, SLDBL]
  variant: refined
report:
  time_unit: months
  landmarks: [12, 24]
  labels: {{BMRKR: Biomarker level, SLDBL: Tumour size at baseline (mm)}}
  levels: {{BMRKR: [LOW, MEDIUM, HIGH]}}
analyses:
  - {{id: itt, method: itt, role: main}}
  - {{id: censor, method: censor_switchers}}
  - {{id: rpsftm, method: rpsftm}}
  - {{id: ipcw, method: ipcw, denominator: [SLDBL]}}
  - {{id: ec_unweighted, method: ec_unweighted}}
  - {{id: ec_treated, method: ec_treated}}
  - {{id: ec_switchers, method: ec_switchers}}
  - {{id: wkmi, method: wkmi}}
  - {{id: tvw, method: tvw}}
  # For comparison: a method as it was published, and one with a narrower window.
  - {{id: wrsi, method: wrsi, variant: published}}
  - {{id: tvw_band, method: tvw, variant: published, window: band, label: Time-varying weights within a band}}
"""


def _adam(cohort: Observed, study: str, first_day: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    def date(day: Floats) -> Any:
        return (pd.Timestamp(first_day) + pd.to_timedelta(cohort.entry + day - 1, unit="D")).strftime("%Y-%m-%d")

    subjects, start = identifiers(study, len(cohort.time)), date(np.ones(len(cohort.time)))
    arm, older = np.array(ARM_NAMES)[cohort.arm], cohort.covariates["AGEGR1"]
    covariates = {
        name: values if (levels := LEVELS[name]) is None else np.array(levels)[values.astype(int)]
        for name, values in cohort.covariates.items()
    }
    keys = {"STUDYID": study, "USUBJID": subjects}
    # The design has no site, age in years or race; ADaM requires them, so they are filled in without any effect.
    number = np.arange(len(subjects))
    filler = {
        "SUBJID": [subject[-4:] for subject in subjects],
        "SITEID": 101 + number % 20,
        "AGE": (45 + 20 * older + number * 7 % 20).astype(int),
        "AGEU": "YEARS",
        "RACE": "NOT REPORTED",
    }
    dates = {
        "RANDDT": start,
        "PDDT": date(cohort.progression),
        "TR02SDT": date(cohort.switch),
        "DCUTDT": date(cohort.cutoff),
    }
    adsl = pd.DataFrame({**keys, **filler, **covariates, "ARM": arm, "TRT01P": arm, "ITTFL": "Y", **dates})
    parameter = {"PARAMCD": "OS", "PARAM": "Overall Survival", "STARTDT": start, "ADT": date(cohort.time)}
    outcome = {
        "AVAL": cohort.time.astype(int),
        "AVALU": "DAYS",
        "CNSR": 1 - cohort.event,
        "EVNTDESC": np.where(cohort.event, "DEATH", "LAST KNOWN ALIVE"),
    }
    return adsl, pd.DataFrame({**keys, **parameter, **outcome})


def simulate(out: str | Path, *, seed: int = 1, **design: object) -> Path:
    """Write one simulated trial, its external cohort and a plan, and return the plan's path.

    `design` takes any parameter of a study's scenarios, such as `n`, `rho` or `external`.
    """
    findings: list[Finding] = []
    scenario = read_section(Scenario, design, Document("the design", Path(), b"", {}), findings)
    if scenario is None:
        raise InputError(findings)
    subjects, cutoff_day = draw_trial(scenario, seed, 0)
    tables = (
        *_adam(observe(subjects, cutoff_day), "SIM01", "2021-01-04"),
        *_adam(draw_external(scenario, seed, 0, cutoff_day), "EXT01", "2018-01-02"),
    )
    files = {
        f"{name}.csv": table.to_csv(index=False, lineterminator="\n").encode()
        for name, table in zip(("adsl", "adtte", "ext_adsl", "ext_adtte"), tables, strict=True)
    }
    files["plan.yaml"] = _PLAN.format(seed=seed).encode()
    folder = Path(out)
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


def demo(
    out: str | Path = "demo", *, formats: str | Iterable[str] = RUN_FORMATS, progress: Progress = no_progress
) -> Run:
    """Simulate a trial with a sicker external cohort into `out`, and run its plan into `out`/run."""
    return run(simulate(out, external="sicker"), Path(out, "run"), formats=formats, progress=progress)
