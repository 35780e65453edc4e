"""`stress` on simulated trials whose parameters, and whose biases, are known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.kernels.compiler import Floats
from trialswitch.plan.document import read_document
from trialswitch.simulation.definition import load_study
from trialswitch.simulation.example import simulate
from trialswitch.simulation.observed import as_trial
from trialswitch.stress_test.model import TRANSITIONS, fit_model
from trialswitch.stress_test.practice import AFTER, BEFORE
from trialswitch.stress_test.scenarios import Breach, Stressed
from trialswitch.stress_test.stress import stress
from trialswitch.testing import simulated_trial
from trialswitch.trial.cohort import CONTROL, Trial
from trialswitch.units import DAYS_PER
from trialswitch.validation.evidence.conduct import Practice
from trialswitch.validation.observation import CASES, Observation

# The fitted model has no frailty and no marker.
_PLAIN: dict[str, Any] = {"design": "illness_death", "frailty": 0, "worsened_pace": 1, "worsened_switching": 1}
_SUBJECTS = 12_000
_SOURCE = "the design's own parameter; about four standard errors"


def parameters(scratch: Path) -> Iterator[Observation]:
    medians = {"median_progression": 5, "median_sudden_death": 30, "median_after_progression": 9}
    others = {"shape": 1.4, "shape_after_progression": 0.9, "time_ratio": 1.6, "scan": 63, "early_switching": 0.2}
    model = fit_model(simulated_trial(1, **_PLAIN | medians | others, n=_SUBJECTS, n_external=10), ())
    conduct, month = model.conduct, DAYS_PER["months"]
    early, late = (model.practice.switching[CONTROL, phase] for phase in (BEFORE, AFTER))
    yield Observation("Days between scans", 63, conduct.scan)
    yield Observation("Log time ratio of the drug", math.log(1.6), math.log(conduct.time_ratio), _SOURCE, 0.1)
    yield Observation("Share who would switch", 0.6, float(late.shares[-1]), _SOURCE, 0.03)
    yield Observation("Yearly early switching", 0.2, early.rate * DAYS_PER["years"], _SOURCE, 0.035)
    yield Observation("Dependence", 0.2, float(model.disease.later.coefficients[-1]), _SOURCE, 0.1)
    for (name, title), median, shape in zip(TRANSITIONS.items(), medians.values(), (1.4, 1.4, 0.9), strict=True):
        own, noise = getattr(model.disease, name), 1 / math.sqrt(model.events[name])
        male = float(own.coefficients[model.terms.index("SEX: M")])
        yield Observation(
            f"{title}: log median", math.log(median), math.log(own.median / month), _SOURCE, round(8 * noise, 2)
        )
        yield Observation(f"{title}: log shape", math.log(shape), math.log(own.shape), _SOURCE, round(5 * noise, 2))
        yield Observation(f"{title}: log time ratio of men", -0.2, male, _SOURCE, round(8 * noise / shape, 2))


def as_fitted(scratch: Path) -> Iterator[Observation]:
    plan = read_document(simulate(scratch / "data", **_PLAIN, n=400, n_external=400)).data
    for cohort in (plan["trial"], plan["external"]):
        cohort |= {name: scratch / "data" / cohort[name] for name in ("adsl", "adtte", "longitudinal")}
    cases = read_document(CASES / "truth.yaml").data
    plan["defaults"] = cases["defaults"]
    plan["analyses"] = [{"id": name.replace(" ", "_"), **cases["analyses"][name]} for name in cases["stressed"]]
    summary = stress(plan, scratch / "stress", replicates=20, formats="none").summary
    source = "simulated truth: the same trials without switching; 0.02 and three standard errors"
    for row in summary[summary["scenario"] == "as_fitted"].to_dict("records"):
        tolerance = float(np.round(0.02 + 3 * row["bias_mcse"], 3))
        yield Observation(f"{row['analysis_id']}: bias as fitted", 0.0, row["bias"], source, tolerance)


def _errors(trials: Sequence[Sequence[Trial]], options: dict[str, Any]) -> Floats:
    """Return the error of refined IPCW in each pair of a trial and the same trial without switching or withdrawal."""
    ipcw = {"id": "ipcw", "method": "ipcw", "variant": "refined", "denominator": ["SLDBL"]} | options
    study = load_study({"study_version": 1, "replicates": 2, "analyses": [ipcw, {"id": "itt", "method": "itt"}]})
    estimates = [
        [
            Application(method.estimator, trial, method.options, (1,), brief=True).estimate.log_hr
            for method, trial in zip(study.methods.values(), pair, strict=True)
        ]
        for pair in trials
    ]
    return np.asarray(np.array(estimates) @ [1, -1])


def measured_biases(scratch: Path) -> Iterator[Observation]:
    """Compare the biases in the fitted model with those in the process that produced the trial."""
    disease, count = {"n": 3000, "frailty": 0}, 20
    worlds: dict[str, tuple[Practice, dict[str, Any], dict[str, Any]]] = {
        "a baseline confounder": (Practice(by_size=1.5, share=0.5, disease=disease), {"denominator": ["SEX"]}, {}),
        "the time of progression": (
            Practice(by_progression=1.5, share=0.5, disease=disease | {"dependence": 0.4}),
            {"progression_time": False},
            {},
        ),
        "withdrawal after progression": (Practice(withdrawal=0.5, share=0.5, disease=disease), {}, {"dropout": True}),
    }
    for cause, (practice, ignoring, including) in worlds.items():
        real = [practice.draw(number) for number in range(count)]
        designs = [Stressed("", fit_model(trial, ()), Breach(title="", text="")) for trial, _ in real[:4]]
        fitted = [list(map(as_trial, designs[number % 4].trial(1, number))) for number in range(count)]
        true, found, rest = _errors(real, ignoring), _errors(fitted, ignoring), _errors(fitted, including)
        # The process is logistic, which the fitted Cox model only approximates, so part of the bias may be missed.
        source = f"simulated truth: the process that produced the trial gives a bias of {true.mean():.3f}"
        test = f"IPCW that ignores {cause}: its bias as fitted, divided by its true bias"
        yield Observation(test, 1.0, found.mean() / true.mean(), source, 0.5)
        source = "simulated truth: the same trials without switching or withdrawal; 0.01 and three standard errors"
        tolerance = round(0.01 + 3 * float(rest.std(ddof=1)) / math.sqrt(count), 3)
        yield Observation(f"IPCW that allows for {cause}: bias", 0.0, rest.mean(), source, tolerance)
