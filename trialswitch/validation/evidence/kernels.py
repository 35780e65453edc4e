"""Test the numerical kernels on datasets that are small enough to solve by algebra."""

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
    """Fit a Cox model to one death in each arm on day 1, with one more control patient at risk."""
    arm, time, event = np.array([[1.0], [0.0], [0.0]]), np.array([1.0, 1.0, 2.0]), np.array([True, True, False])
    for rule, expected, likelihood in (
        ("breslow", 2, "r / (r + 2)^2"),
        ("efron", math.sqrt(6), "r / ((r + 2)(r + 3))"),
    ):
        fit = fit_cox(arm, time, event, np.zeros(3, np.int64), ties=rule)
        yield _algebra(
            f"Hazard ratio with {rule.capitalize()}'s method for ties",
            expected,
            math.exp(fit.coefficients[0]),
            f"the hazard ratio r maximises the partial likelihood {likelihood}",
        )


def curves(scratch: Path) -> Iterator[Observation]:
    curve = kaplan_meier(np.arange(1.0, 7), np.ones(6, dtype=bool), tau=3.0)
    yield _algebra(
        "Median survival of six patients who die on days 1 to 6",
        3.5,
        curve.quantile(0.5, 0.05, "log-log")[0],
        "the survival probability is 1/2 from day 3 to day 4",
    )
    yield _algebra(
        "Greenwood's variance on day 3, with deaths on days 1 to 6",
        1 / 24,
        curve.variance[2],
        "the binomial variance, p (1 - p) / n",
    )
    yield _algebra(
        "Restricted mean survival time (RMST) to day 3, with deaths on days 1 to 6",
        2.5,
        curve.restricted_mean,
        "1 + 5/6 + 4/6",
    )
    curve = kaplan_meier(np.arange(1.0, 5), np.array([True, False, False, False]))
    yield _algebra(
        "Median survival with one death among four patients",
        math.nan,
        curve.quantile(0.5, 0.05, "log-log")[0],
        "the survival probability stays at 3/4",
    )


def regressions(scratch: Path) -> Iterator[Observation]:
    group = np.array([[0.0]] * 4 + [[1.0]] * 3)
    outcome = np.array([True, False, False, False, True, True, False])
    yield _algebra(
        "Log odds ratio from logistic regression",
        math.log(6),
        fit_logistic(group, outcome).coefficients[0],
        "the odds ratio is (2/1) / (1/3)",
    )
    firth = fit_logistic(group, outcome, firth=True).coefficients[0]
    yield _algebra(
        "Log odds ratio from logistic regression with Firth's penalty",
        math.log(2.5 / 1.5 * 3.5 / 1.5),
        firth,
        "the penalty adds 1/2 to each cell of the two-by-two table",
    )
    aft = AftModel(group, "exponential").fit(np.arange(1.0, 8), outcome).coefficients[0]
    yield _algebra(
        "Log time ratio from an exponential accelerated failure time model",
        math.log(9 / 10),
        aft,
        "the ratio of follow-up time per event, (18/2) / (10/1)",
    )


def balancing(scratch: Path) -> Iterator[Observation]:
    weights = balancing_weights(np.array([[0.75]]), np.array([[0.0], [1.0]]), np.ones((1, 2), dtype=bool), 0.5)
    yield _algebra(
        "Balancing weight of the donor with value 1, if the other donor has 0 and the mean to match is 3/4",
        0.625,
        weights[0, 1],
        "the weight w minimises (w - 3/4)^2 + (w^2 + (1 - w)^2) / 2",
    )


def rounding(scratch: Path) -> Iterator[Observation]:
    source = "the rule that halves are rounded away from zero"
    for value, expected in ((6.25, "6.3"), (100 * 23 / 80, "28.8"), (-0.25, "-0.3"), (math.nan, "NE")):
        yield Observation(f"{value} rounded to one decimal place", expected, rounded(value, 1), source)
    yield Observation(
        "Printed form of a p-value of 0.00009",
        "<0.0001",
        p_value_text(0.00009),
        "the rule that p-values are printed with four decimal places",
    )
