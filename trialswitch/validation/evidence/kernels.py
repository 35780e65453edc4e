"""The numerical kernels on tiny datasets that algebra solves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trialswitch.kernels.aft import AftModel
from trialswitch.kernels.balancing import balancing_weights
from trialswitch.kernels.cox import fit_cox
from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.kernels.logistic import fit_logistic
from trialswitch.results.stats import p_value_text, rounded
from trialswitch.validation.observation import Observation


def _algebra(test: str, expected: float, observed: float, working: str) -> Observation:
    return Observation(test, expected, float(observed), f"algebra: {working}", 1e-7)


def ties(scratch: Path) -> Iterator[Observation]:
    """One death in each arm on day 1, with one more control at risk. r is the hazard ratio."""
    arm, time, event = np.array([[1.0], [0.0], [0.0]]), np.array([1.0, 1.0, 2.0]), np.array([True, True, False])
    for rule, expected, likelihood in (
        ("breslow", 2, "r / (r + 2)^2"),
        ("efron", math.sqrt(6), "r / ((r + 2)(r + 3))"),
    ):
        fit = fit_cox(arm, time, event, np.zeros(3, np.int64), ties=rule)
        yield _algebra(
            f"Hazard ratio with {rule.capitalize()} ties",
            expected,
            math.exp(fit.coefficients[0]),
            f"it maximises {likelihood}",
        )


def curves(scratch: Path) -> Iterator[Observation]:
    curve = kaplan_meier(np.arange(1.0, 7), np.ones(6, dtype=bool), tau=3.0)
    yield _algebra(
        "Median of deaths at 1 to 6", 3.5, curve.quantile(0.5, 0.05, "log-log")[0], "the curve is 1/2 from 3 to 4"
    )
    yield _algebra("Greenwood's variance at 3", 1 / 24, curve.variance[2], "binomial, p (1 - p) / n")
    yield _algebra("Restricted mean up to 3", 2.5, curve.restricted_mean, "1 + 5/6 + 4/6")
    curve = kaplan_meier(np.arange(1.0, 5), np.array([True, False, False, False]))
    yield _algebra(
        "Median with one death among four", math.nan, curve.quantile(0.5, 0.05, "log-log")[0], "the curve stays at 3/4"
    )


def regressions(scratch: Path) -> Iterator[Observation]:
    group = np.array([[0.0]] * 4 + [[1.0]] * 3)
    outcome = np.array([True, False, False, False, True, True, False])
    yield _algebra(
        "Logistic log odds ratio", math.log(6), fit_logistic(group, outcome).coefficients[0], "(2/1) / (1/3)"
    )
    firth = fit_logistic(group, outcome, firth=True).coefficients[0]
    yield _algebra(
        "The same with Firth's penalty", math.log(2.5 / 1.5 * 3.5 / 1.5), firth, "a half is added to each cell"
    )
    aft = AftModel(group, "exponential").fit(np.arange(1.0, 8), outcome).coefficients[0]
    yield _algebra("Exponential log time ratio", math.log(9 / 10), aft, "time per event, (18/2) / (10/1)")


def balancing(scratch: Path) -> Iterator[Observation]:
    weights = balancing_weights(np.array([[0.75]]), np.array([[0.0], [1.0]]), np.ones((1, 2), dtype=bool), 0.5)
    yield _algebra("Weight of the donor at 1", 0.625, weights[0, 1], "it minimises (w - 3/4)^2 + (w^2 + (1 - w)^2) / 2")


def rounding(scratch: Path) -> Iterator[Observation]:
    source = "halves round away from zero"
    for value, expected in ((6.25, "6.3"), (100 * 23 / 80, "28.8"), (-0.25, "-0.3"), (math.nan, "NE")):
        yield Observation(f"{value} to one decimal", expected, rounded(value, 1), source)
    yield Observation("A p-value of 0.00009", "<0.0001", p_value_text(0.00009), "p-values have four decimals")
