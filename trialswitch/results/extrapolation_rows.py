"""An extrapolation's rows of results.csv."""

from __future__ import annotations

import math

import numpy as np

from trialswitch.kernels.compiler import Floats
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.parametric import Sample
from trialswitch.results.extrapolation import Arm, ArmFit, Extrapolation, Model
from trialswitch.results.stats import Sheet

_NOT_ESTIMABLE = (math.nan,) * 3
_BINS, _POINTS, _FEWEST_AT_RISK = 200, 50, 0.05


def record_extrapolation(sheet: Sheet, extrapolation: Extrapolation) -> None:
    days = sheet.presentation.days_per_unit
    for model in extrapolation.models:
        for arm, own in zip(extrapolation.arms, model.arms, strict=True):
            _record_arm(sheet, model, arm, own if isinstance(own, ArmFit) else None, extrapolation.plan.times)
        for name, value in zip(("difference", "lower", "upper"), model.difference, strict=True):
            sheet.add(model.variable, name, value * days, "time")
    for arm in extrapolation.arms:
        times, hazard = smoothed_hazard(arm.sample)
        sheet.add_series("smoothed_hazard", "x", times * days, "time", arm.name)
        sheet.add_series("smoothed_hazard", "y", hazard, "number", arm.name)


def _record_arm(sheet: Sheet, model: Model, arm: Arm, own: ArmFit | None, times: tuple[str, ...]) -> None:
    """A fit that failed has the same rows, all NE."""
    names, variable = DISTRIBUTIONS[model.name].parameters, model.variable
    values = own.fit.distribution.natural(own.fit.theta) if own else [math.nan] * len(names)
    for name, value in zip(names, values, strict=True):
        sheet.add(variable, name, value, "significant", arm.name)
    for place, knot in enumerate(own.fit.distribution.knots if own else ()):
        sheet.add(variable, f"knot{place}", knot, "significant", arm.name)
    loglik = own.loglik if own else math.nan
    costs = (2.0, math.log(arm.size)) if arm.size else (math.nan, math.nan)
    sheet.add(variable, "loglik", loglik, "size", arm.name)
    for name, cost in zip(("aic", "bic"), costs, strict=True):
        sheet.add(variable, name, cost * len(names) - 2 * loglik, "size", arm.name)
    for name, value in zip(("mean", "mean_lower", "mean_upper"), own.mean if own else _NOT_ESTIMABLE, strict=True):
        sheet.add(variable, name, value * sheet.presentation.days_per_unit, "time", arm.name)
    sheet.add(variable, "beyond_percent", 100 * own.beyond if own else math.nan, "percent", arm.name)
    for place, time in enumerate(times):
        for name, value in zip(
            ("estimate", "lower", "upper"), own.survival[place] if own else _NOT_ESTIMABLE, strict=True
        ):
            sheet.add(variable, name, value, "probability", arm.name, time)
    if own and own.draws is not None:
        sheet.add(variable, "failed_resamples", own.failed, "count", arm.name)


def smoothed_hazard(sample: Sample) -> tuple[Floats, Floats]:
    """Local likelihood with a log-linear hazard and a Gaussian kernel, which is not biased at the ends.

    It stops where the weight at risk has fallen to a twentieth of its peak.
    """
    edges = np.linspace(0, sample.stop.max(), _BINS + 1)

    def time_before_edges(times: Floats) -> Floats:
        place = edges.searchsorted(times)
        passed = np.bincount(place, sample.weight, _BINS + 1).cumsum()
        ended = np.bincount(place, sample.weight * times, _BINS + 1).cumsum()
        return np.asarray(ended + edges * (passed[-1] - passed))

    exposure = np.maximum(np.diff(time_before_edges(sample.stop) - time_before_edges(sample.start)), 0)
    deaths, weights = sample.events
    if len(deaths) < 5:
        return np.empty(0), np.empty(0)
    events, middles = np.histogram(deaths, edges, weights=weights)[0], (edges[1:] + edges[:-1]) / 2
    followed = middles[exposure >= _FEWEST_AT_RISK * exposure.max()]
    times = np.linspace(followed[0], followed[-1], _POINTS)
    distance = (middles - times[:, None]) / (0.3 * followed[-1] * len(deaths) ** -0.2)
    kernel, slope = np.exp(-(distance**2) / 2), np.zeros((_POINTS, 1))
    centre = (kernel * distance) @ events / np.maximum(kernel @ events, 1e-300)
    for _ in range(20):
        tilted = kernel * exposure * np.exp(slope * distance)
        total = tilted.sum(axis=1)
        first, second = ((tilted * distance**power).sum(axis=1) / total for power in (1, 2))
        slope = np.clip(slope + ((centre - first) / (second - first**2))[:, None], -3, 3)
    return times, kernel @ events / total
