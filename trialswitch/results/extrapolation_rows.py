"""An extrapolation's rows of results.csv."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from trialswitch.estimator.diagnostics import Kind
from trialswitch.kernels.compiler import Floats
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.parametric import Sample
from trialswitch.results.extrapolation import Arm, Extrapolation, Interval, Model
from trialswitch.results.stats import Sheet

GENERAL_POPULATION = "general_population"
_BINS, _POINTS, _FEWEST_AT_RISK = 200, 50, 0.05


def interval_names(name: str) -> tuple[str, str, str]:
    """Return the stat names of an estimate and its confidence limits."""
    prefix = "" if name in ("estimate", "difference") else f"{name}_"
    return name, f"{prefix}lower", f"{prefix}upper"


class _Recorder:
    """Adds one variable's rows to a sheet. Unlike the sheet, it takes times in the report's unit."""

    def __init__(self, sheet: Sheet, variable: str) -> None:
        self._sheet, self._variable = sheet, variable

    def value(self, name: str, value: float, kind: Kind, group: str = "", level: str = "") -> None:
        scale = self._sheet.presentation.days_per_unit if kind == "time" else 1
        self._sheet.add(self._variable, name, value * scale, kind, group, level)

    def interval(self, name: str, values: Sequence[float], kind: Kind, group: str = "", level: str = "") -> None:
        for own, value in zip(interval_names(name), values, strict=True):
            self.value(own, value, kind, group, level)

    def criteria(self, loglik: float, parameters: int, arms: Sequence[Arm], group: str = "") -> None:
        size = sum(arm.size or 0 for arm in arms)
        self.value("loglik", loglik, "size", group)
        for name, cost in (("aic", 2.0), ("bic", math.log(size or 1))):
            self.value(name, cost * parameters - 2 * loglik if size else math.nan, "size", group)


def record_extrapolation(sheet: Sheet, extrapolation: Extrapolation) -> None:
    """Add the extrapolation's rows. A fit that failed has the same rows as any other, all NE."""
    plan = extrapolation.plan
    for model in extrapolation.models:
        add = _Recorder(sheet, model.variable)
        for arm in (0, 1):
            _record_arm(add, extrapolation, model, arm)
        add.interval("difference", model.difference, "time")
        if plan.discount is not None:
            add.interval("discounted_difference", model.discounted_difference, "time")
        for time, ratio in zip(plan.times, model.hazard_ratios, strict=True):
            add.interval("implied_hr", ratio, "ratio", level=time)
        if plan.joint:
            _record_joint(add, extrapolation, model)
    if extrapolation.projection.population:
        _record_population(_Recorder(sheet, GENERAL_POPULATION), extrapolation)
    for own in extrapolation.arms:
        times, hazard = smoothed_hazard(own.sample)
        sheet.add_series("smoothed_hazard", "x", times * sheet.presentation.days_per_unit, "time", own.name)
        sheet.add_series("smoothed_hazard", "y", hazard, "number", own.name)


def _record_arm(add: _Recorder, extrapolation: Extrapolation, model: Model, place: int) -> None:
    plan, arm, own = extrapolation.plan, extrapolation.arms[place], model.fitted.get(place)
    names = DISTRIBUTIONS[model.name].parameters
    values = own.fit.distribution.natural(own.fit.theta) if own else [math.nan] * len(names)
    for name, value in zip(names, values, strict=True):
        add.value(name, value, "significant", arm.name)
    for number, knot in enumerate(own.fit.distribution.knots if own else ()):
        add.value(f"knot{number}", knot, "significant", arm.name)
    if not plan.joint:
        add.criteria(own.loglik if own else math.nan, len(names), [arm], arm.name)
    add.interval("mean", own.mean if own else Interval(), "time", arm.name)
    if plan.discount is not None:
        add.interval("discounted_mean", own.discounted_mean if own else Interval(), "time", arm.name)
    add.value("beyond_percent", 100 * own.beyond if own else math.nan, "percent", arm.name)
    if plan.life_table:
        add.value("population_hazard_from", own.population_from if own else math.nan, "time", arm.name)
    for number, time in enumerate(plan.times):
        add.interval("estimate", own.survival[number] if own else Interval(), "probability", arm.name, time)
    if own and own.draws is not None:
        add.value("failed_resamples", own.failed, "count", arm.name)


def _record_joint(add: _Recorder, extrapolation: Extrapolation, model: Model) -> None:
    distribution = DISTRIBUTIONS[model.name]
    loglik = sum(own.loglik for own in model.fitted.values()) if model.fitted else math.nan
    add.criteria(loglik, len(distribution.parameters) + 1, extrapolation.arms)
    add.interval("arm_effect", model.arm_effect, "significant")
    ratio, *limits = np.exp(distribution.sign * np.array(model.arm_effect)).tolist()
    add.interval(distribution.ratio, (ratio, *limits[:: distribution.sign]), "ratio")


def _record_population(add: _Recorder, extrapolation: Extrapolation) -> None:
    plan, projection = extrapolation.plan, extrapolation.projection
    mean, discounted = projection.population_means()
    add.value("mean", mean, "time")
    if plan.discount is not None:
        add.value("discounted_mean", discounted, "time")
    for time, hazard in zip(plan.times, projection.of_population(np.array(projection.times)), strict=True):
        add.value("estimate", math.exp(-hazard), "probability", level=time)


def smoothed_hazard(sample: Sample) -> tuple[Floats, Floats]:
    """Smooth the hazard by local log-linear likelihood with a Gaussian kernel, which is not biased at the ends.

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
