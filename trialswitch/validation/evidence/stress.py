"""`stress` on trials drawn from the illness-death design, whose parameters are known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from trialswitch.plan.document import read_document
from trialswitch.simulation.example import simulate
from trialswitch.stress_test.model import TRANSITIONS, fit_model
from trialswitch.stress_test.practice import AFTER, BEFORE
from trialswitch.stress_test.stress import stress
from trialswitch.testing import simulated_trial
from trialswitch.trial.cohort import CONTROL
from trialswitch.units import DAYS_PER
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
    source = "simulated truth: the same trials with nobody switching; 0.02 and three standard errors"
    for row in summary[summary["scenario"] == "as_fitted"].to_dict("records"):
        tolerance = float(np.round(0.02 + 3 * row["bias_mcse"], 3))
        yield Observation(f"{row['analysis_id']}: bias as fitted", 0.0, row["bias"], source, tolerance)
