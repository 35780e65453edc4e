"""From two fitted curves to the extrapolated ones: waning, the general population's hazard, cure and discounting.

Times are in the report's unit. The assumptions act on the increments of the cumulative hazard over steps of at most
half a month, and means are by Simpson's rule on those steps. extrapolation.xlsx repeats this calculation in formulae.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.kernels.distributions import Distribution
from trialswitch.kernels.parametric import Quadrature

STEPS_PER_YEAR = 24
TINY = 1e-300
DEAD = 690.0
"""The cumulative hazard at which survival reaches TINY. A curve beyond it gains this much in every step."""
_YEARS = 125

Arms: TypeAlias = Sequence[tuple[Distribution, Matrix]]
"""The control arm's and the experimental arm's distribution, each with a row of parameters for every draw."""


@dataclass(frozen=True)
class GeneralPopulation:
    """The expected survival of people of the subjects' age and sex, at every half month since randomisation.

    The hazard is constant between these times, and the last hazard continues.
    """

    survival: Floats

    @classmethod
    def of(cls, groups: Sequence[tuple[Floats, Floats]]) -> GeneralPopulation:
        """Average the survival of all subjects.

        Each group has the annual probabilities of death of one sex, and its subjects' ages in years since the first
        age of those probabilities. The last probability continues.
        """
        years, total = np.arange(_YEARS * STEPS_PER_YEAR + 1) / STEPS_PER_YEAR, np.zeros(_YEARS * STEPS_PER_YEAR + 1)
        for q, ages in groups:
            # A probability of 1 has an infinite hazard. This one leaves nobody alive an hour later.
            hazards = np.where(q < 1, -np.log1p(-np.where(q < 1, q, 0)), 1e6)
            birthdays = np.append(np.arange(len(q)), len(q) + 2 * _YEARS)
            cumulative = np.append(0, np.cumsum(hazards * np.diff(birthdays)))
            for age, count in zip(*np.unique(ages, return_counts=True), strict=True):
                reached = np.interp(age + years, birthdays, cumulative)
                total += count * np.exp(reached[0] - reached)
        return cls(np.maximum(total / total[0], TINY))

    def _step(self, years: Floats) -> tuple[Ints, Floats, Floats]:
        step = np.minimum(years * STEPS_PER_YEAR + 1e-9, len(self.survival) - 2).astype(np.int64)
        return step, -np.log(self.survival[step]), np.log(self.survival[step] / self.survival[step + 1])

    def cumulative_hazard(self, years: Floats) -> Floats:
        step, reached, gain = self._step(years)
        return np.asarray(reached + (years * STEPS_PER_YEAR - step) * gain)

    def hazard(self, years: Floats) -> Floats:
        """Return the hazard per year."""
        return self._step(years)[2] * STEPS_PER_YEAR


def standard_edges(end: float, year: float) -> Floats:
    """Return the edges of Simpson's panels, from zero to beyond `end`. `year` is a year in the unit of time.

    They are monthly, so that whole years are among them, but closer in the first months and wider after 100 years.
    """
    later = math.ceil(math.log(max(end / year / 100, 1)) / math.log(1.01)) + 1
    months = np.r_[0, 10 * 1.1 ** np.arange(-100, 0), np.arange(10, 1200), 1200 * 1.01 ** np.arange(later + 1)]
    edges = months * year / 12
    return np.asarray(edges[: edges.searchsorted(end, "right") + 1])


def simpson(edges: Floats, horizon: float) -> Quadrature:
    """Return the edges with their midpoints, and the weights that give an area up to `horizon`, which is an edge."""
    widths, times, weights = np.diff(np.minimum(edges, horizon)), np.repeat(edges, 2)[1:], np.empty(2 * len(edges) - 1)
    times[1::2] = (edges[1:] + edges[:-1]) / 2
    weights[1::2], weights[::2] = widths * 4 / 6, (np.append(0, widths) + np.append(widths, 0)) / 6
    return Quadrature(times, weights)


class Measures(NamedTuple):
    """What is read from extrapolated curves. The axes are the arm, the draw and the time, as far as they apply."""

    mean: Matrix
    discounted_mean: Matrix
    cumulative_hazard: Matrix
    log_hazard_ratio: Matrix


@dataclass(frozen=True, kw_only=True)
class Projection:
    """The assumptions of an extrapolation. `year` is a year in the unit of time, and `typical` a usual event time.

    Curves can be read up to the `horizon` or the last of `times`. Results are by arm, draw and time.
    """

    horizon: float
    times: tuple[float, ...] = ()
    year: float
    typical: float
    waning: tuple[float, float] | None = None
    population: GeneralPopulation | None = None
    cured_after: float | None = None
    discount: float = 0.0

    @property
    def alters_curves(self) -> bool:
        return self.waning is not None or self.population is not None

    @cached_property
    def _quadrature(self) -> Quadrature:
        if not self.alters_curves:
            return Quadrature.up_to(self.horizon, self.typical)
        end = max((self.horizon, *self.times))
        edges = np.r_[standard_edges(end, self.year), self.horizon, self.waning or (), self.cured_after or ()]
        return simpson(np.unique(np.minimum(edges, end)), self.horizon)

    def discount_factor(self, times: Floats) -> Floats:
        return np.asarray((1 + self.discount) ** (-times / self.year))

    def retained(self, times: Floats) -> Floats:
        """Return the weight r of the experimental arm's own hazard."""
        start, end = self.waning or (math.inf, math.inf)
        return np.clip((end - times) / (end - start), 0, 1) if start < end else np.where(times < end, 1.0, 0.0)

    def of_population(self, times: Floats) -> Floats:
        """Return the general population's cumulative hazard, which is zero without a life table."""
        return self.population.cumulative_hazard(times / self.year) if self.population else np.zeros(len(times))

    def population_hazard(self, times: Floats) -> Floats:
        return self.population.hazard(times / self.year) / self.year if self.population else np.zeros(len(times))

    def _assumed(self, fitted: Matrix, floor: Floats, times: Floats) -> Matrix:
        """Apply waning, the floor and cure to hazards, or to increments of the cumulative hazard."""
        control, experimental = fitted
        if self.waning:
            own = self.retained(times)
            experimental = own * experimental + (1 - own) * control
        floored = np.maximum((control, experimental), floor)
        return floored if self.cured_after is None else np.where(times > self.cured_after, floor, floored)

    def _gained(self, start: Floats, stop: Floats, before: Matrix, after: Matrix) -> Matrix:
        """Return the extrapolated cumulative hazard between two times, from the fitted one at each."""
        floor = self.of_population(stop) - self.of_population(start)
        return self._assumed(np.where(after >= DEAD, DEAD, after - before), floor, (start + stop) / 2)

    def along(self, arms: Arms, steps: Floats, times: Floats) -> tuple[Matrix, Matrix]:
        """Return the cumulative hazards at `steps`, which ascend from zero, and at any `times` among them."""
        fitted, wanted = fitted_cumulative_hazards(arms, steps), fitted_cumulative_hazards(arms, times)
        if not self.alters_curves:
            return fitted, wanted
        total = np.zeros_like(fitted)
        gains = self._gained(steps[:-1], steps[1:], fitted[..., :-1], fitted[..., 1:])
        np.cumsum(gains, axis=-1, out=total[..., 1:])
        last = steps.searchsorted(times, "right") - 1
        return total, total[..., last] + self._gained(steps[last], times, fitted[..., last], wanted)

    def survival(self, arms: Arms, times: Floats) -> Matrix:
        return np.exp(-self.along(arms, self._quadrature.times, times)[1])

    def hazards(self, arms: Arms, times: Floats) -> Matrix:
        """Return the hazards, which are NaN at time zero and once a fitted curve has reached zero."""
        logs = np.array([own.log_density(theta, np.where(times > 0, times, np.nan)) for own, theta in arms])
        cumulative = fitted_cumulative_hazards(arms, times)
        fitted = np.where(cumulative < DEAD, np.exp(logs + cumulative), np.nan)
        return self._assumed(fitted, self.population_hazard(times), times)

    def measures(self, arms: Arms) -> Measures:
        rule, times = self._quadrature, np.array(self.times, dtype=np.float64)
        on_steps, at_times = self.along(arms, rule.times, times)
        survival, (control, experimental) = np.exp(-on_steps), np.log(self.hazards(arms, times))
        discounted = rule.weights * self.discount_factor(rule.times)
        return Measures(survival @ rule.weights, survival @ discounted, at_times, experimental - control)

    def population_means(self) -> tuple[float, float]:
        """Return the general population's mean and discounted mean."""
        rule = self._quadrature
        areas = rule.weights * np.exp(-self.of_population(rule.times))
        return float(areas.sum()), float(areas @ self.discount_factor(rule.times))

    def population_from(self, arms: Arms) -> list[float]:
        """Return the time from which each arm has the general population's hazard, or NaN if it never has.

        Many fitted hazards start from zero, so a first stretch that ends before the typical event time does not count.
        """
        times, starts = np.linspace(0, self.horizon, 20_001), []
        cure = math.inf if self.cured_after is None else self.cured_after
        for hazards in self.hazards(arms, times)[:, 0]:
            applies = hazards <= self.population_hazard(times)
            later = (applies & (times >= min(self.typical, self.horizon))).nonzero()[0]
            start = times[(~applies[: later[0]]).nonzero()[0].max(initial=0)] if len(later) else math.nan
            starts.append(cure if abs(start - cure) < 1.5 * times[1] else float(start))
        return starts


def fitted_cumulative_hazards(arms: Arms, times: Floats) -> Matrix:
    """Return the cumulative hazards of the fitted curves themselves."""
    return np.array([distribution.cumulative_hazard(theta, times) for distribution, theta in arms])
