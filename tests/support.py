"""Helpers that several test modules share."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import trialswitch
from trialswitch.audit.manifest import software_versions
from trialswitch.estimator.apply import Application
from trialswitch.estimator.registry import Registry
from trialswitch.plugin import Caution, Estimator, Rows, Value, cox_estimate
from trialswitch.report.build import build_report
from trialswitch.report.catalogue import Provenance
from trialswitch.report.elements import text_of
from trialswitch.testing import simulated_trial
from trialswitch.validation.observation import CASES

ROOT = Path(__file__).parents[1]
CROSSOVER, PAIRS = CASES / "crossover", CASES / "algebra" / "plan.yaml"
SHARED = ROOT.parent / "shared" / "cases"
KEY = ["analysis_id", "group", "variable", "level", "stat_name"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared/cases is not here")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R with the survival package is not installed")
needs_libreoffice = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")

# The methods that adjust for switching in either arm.
ADJUSTMENTS = [
    "censor_switchers",
    "exclude_switchers",
    "time_varying_treatment",
    "rpsftm",
    "ipe",
    "ipcw",
    "msm",
    "tse",
    "tse_gest",
    "rsi",
    "kmi",
]


def in_r(script, **frames):
    """Run R with the frames as data frames; `out(name = values)` hands numbers back."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            "suppressMessages({library(survival); library(splines)})",
            "out <- function(...) { x <- list(...); for (n in names(x)) cat(n, sprintf('%.17g', "
            "as.numeric(x[[n]])), '\\n') }",
        ]
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
            lines.append(f"{name} <- read.csv('{name}.csv')")
        Path(folder, "script.R").write_text("\n".join([*lines, script]))
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    words = [line.replace("NA", "nan").split() for line in done.stdout.splitlines()]
    return {name: np.array(values, dtype=float) for name, *values in words}


def libreoffice(form, out, *files):
    """Open the files, and save them into `out` in that form."""
    with tempfile.TemporaryDirectory() as profile:
        command = ["soffice", f"-env:UserInstallation={Path(profile).as_uri()}", "--headless", "--convert-to", form]
        subprocess.run([*command, "--outdir", out, *files], check=True, capture_output=True)


def cli(*arguments, **environment):
    command = [sys.executable, "-m", "trialswitch", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def plan_at(path, **changes):
    """A plan file as a mapping whose datasets are DataFrames of text."""
    plan = yaml.safe_load(path.read_text()) | changes
    for section in filter(None, (plan["trial"], plan.get("external"))):
        for key in {"adsl", "adtte", "longitudinal"} & set(section):
            section[key] = pd.read_csv(path.parent / section[key], dtype={"USUBJID": str})
    return plan


def crossover(*analyses, **changes):
    return plan_at(CROSSOVER / "options.yaml", analyses=list(analyses), **changes)


def small_plan(time, event, arm, /, *analyses, trial=None, **columns):
    """A plan for an inline table. `columns` are further ADSL variables."""
    subjects = [f"S{number:03d}" for number in range(len(time))]
    adsl = pd.DataFrame({"USUBJID": subjects, "TRT01P": list(arm), **columns})
    adtte = pd.DataFrame(
        {"USUBJID": subjects, "PARAMCD": "OS", "AVAL": time, "AVALU": "DAYS", "CNSR": 1 - np.array(event)}
    )
    arms = {"variable": "TRT01P", "control": "C", "experimental": "E"}
    return {
        "plan_version": 1,
        "study": {"id": "T", "title": "Test"},
        "trial": {"adsl": adsl, "adtte": adtte, "endpoint": "OS", "arms": arms, **(trial or {})},
        "analyses": list(analyses) or [{"id": "itt", "method": "itt"}],
    }


def stat(run, analysis, name, variable="effect", group="", level=""):
    rows = run.results
    (value,) = rows.loc[(rows[KEY] == [analysis, group, variable, level, name]).all(axis=1), "stat"]
    return value


def report_of(plan, **arguments):
    """The report's tables and figures, without writing any file."""
    results = trialswitch.run(plan, **arguments)._results
    return build_report(results, Provenance("0", {}, {}, software_versions(), {}, []))


def rows_of(report, key):
    (table,) = (output for output in report.outputs if output.key == key)
    return [list(map(text_of, row.cells)) for row in table.rows if not row.heading]


def refused(action, *arguments, **options):
    with pytest.raises(trialswitch.InputError) as caught:
        action(*arguments, **options)
    return caught.value


def apply(method, trial, seed=1, **options):
    estimator = Registry().load(method)
    return Application(estimator, trial, estimator.options.model_validate({**estimator.example, **options}), (seed,))


def world(seed=1, **design):
    """A trial of the illness-death design, with switching at random."""
    usual = {"n": 400, "n_external": 400, "p_switch": 0.55, "switch_window": 1.5, "worsened_switching": 1}
    return simulated_trial(seed, design="illness_death", **usual | design)


def cautions(application):
    return " ".join(item.text for item in application.diagnostics() if isinstance(item, Caution))


def diagnostic(application, name):
    item = next(item for item in application.diagnostics() if getattr(item, "name", None) == name)
    return item.value if isinstance(item, Value) else item


def frame_of(cohort):
    """A cohort's arrays and baseline variables, for R."""
    names = ("time", "event", "progression", "arm", "switch", "cutoff")
    columns = {name: getattr(cohort, name) * 1.0 for name in names if hasattr(cohort, name)}
    return pd.DataFrame(columns | {name: cohort.variable(name).values for name in cohort.covariates.variables})


def as_randomised(trial, options, rng):
    return cox_estimate(trial, Rows.of(trial), options)


def throwaway(estimate=as_randomised, **metadata):
    texts = {"version": "1", "title": "Mine", "strategy": "Mine", "assumptions": ["None."], "references": ["None."]}
    return Estimator(**{"name": "mine", "api_version": 1, "estimate": estimate, **texts, **metadata})


def install_plugin(folder, name, source, package="extra"):
    """Lay out an installed package with one entry point; put `folder` on PYTHONPATH to use it."""
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[trialswitch]\n{name} = {package}\n")
    (folder / f"{package}.py").write_text(source)
