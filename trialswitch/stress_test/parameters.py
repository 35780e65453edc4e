"""model.csv: what was fitted. Where the illness-death design has a parameter, it has the same name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trialswitch.results.stats import Presentation
from trialswitch.simulation.course import Transition
from trialswitch.stress_test.estimands import Fitted
from trialswitch.stress_test.model import TRANSITIONS, Model
from trialswitch.units import DAYS_PER

TRIAL = "The trial"


def _rows(model: Model, days: float) -> Iterator[tuple[str, str, float]]:
    conduct, year = model.conduct, DAYS_PER["years"]
    yield TRIAL, "time_ratio", conduct.time_ratio
    yield TRIAL, "scan", conduct.scan
    yield TRIAL, "dropout", -math.expm1(-conduct.dropout * year)
    for name, rule in zip(model.arm_names, conduct.switching, strict=True):
        if rule.shares[-1] or rule.early:
            part = f"Switching in {name}"
            yield part, "p_switch", float(rule.shares[-1])
            yield part, "median_wait", float(rule.waits[np.searchsorted(rule.shares, rule.shares[-1] / 2)])
            yield part, "early_switching", rule.early * year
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
