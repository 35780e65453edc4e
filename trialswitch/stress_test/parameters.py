"""The fitted parameters, as model.csv lists them. Those of the illness-death design keep their names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trialswitch.results.stats import Presentation
from trialswitch.simulation.course import Transition
from trialswitch.stress_test.estimands import Fitted
from trialswitch.stress_test.hazards import Hazard
from trialswitch.stress_test.model import TRANSITIONS, Model
from trialswitch.stress_test.practice import AFTER, BEFORE, SWITCHED
from trialswitch.units import DAYS_PER

TRIAL = "The trial"


def hazard_ratios(hazard: Hazard, model: Model, phase: str) -> dict[str, float]:
    """Return the log hazard ratio of each column that a model of switching or dropout uses."""
    terms = [*model.terms, "log(switch)" if phase == SWITCHED else "log(progression)"]
    return {terms[index]: float(hazard.coefficients[index]) for index in np.flatnonzero(hazard.used)}


def median_wait(hazard: Hazard) -> float:
    return float(hazard.waits[np.searchsorted(hazard.shares, hazard.shares[-1] / 2)])


def _rows(model: Model, days: float) -> Iterator[tuple[str, str, float]]:
    practice, year = model.practice, DAYS_PER["years"]
    yield TRIAL, "time_ratio", model.conduct.time_ratio
    yield TRIAL, "scan", model.conduct.scan
    yield TRIAL, "dropout", -math.expm1(-practice.dropout * year)
    for arm, name in enumerate(model.arm_names):
        early, late = (practice.switching.get((arm, phase)) for phase in (BEFORE, AFTER))
        if early or late:
            part = f"Switching in {name}"
            yield part, "p_switch", float(late.shares[-1]) if late else 0.0
            yield part, "median_wait", median_wait(late) if late else 0.0
            yield part, "early_switching", early.rate * year if early else 0.0
    for what, hazards in (("Switching", practice.switching), ("Dropout", practice.withdrawal)):
        for (arm, phase), hazard in hazards.items():
            part = f"{what} {phase} in {model.arm_names[arm]}"
            yield part, "events", hazard.events
            yield part, "yearly_rate", hazard.rate * year
            for term, value in hazard_ratios(hazard, model, phase).items():
                yield part, f"log_hazard_ratio:{term}", value
    for name, part in TRANSITIONS.items():
        transition: Transition = getattr(model.disease, name)
        yield part, "events", model.events[name]
        if not model.events[name]:
            continue
        yield part, "median", transition.median / days
        yield part, "shape", transition.shape
        for term, used, coefficient in zip(
            model.terms, model.used[name], transition.coefficients.tolist(), strict=False
        ):
            if used:
                yield part, f"log_time_ratio:{term}", coefficient
    if model.events["later"]:
        yield TRANSITIONS["later"], "dependence", float(model.disease.later.coefficients[-1])


def parameters(fitted: Sequence[Fitted], presentation: Presentation) -> pd.DataFrame:
    rows = [(own.name, *row) for own in fitted for row in _rows(own.model, presentation.days_per_unit)]
    return pd.DataFrame(rows, columns=["estimand", "part", "parameter", "value"])
