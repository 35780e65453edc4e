"""Maximum likelihood for a parametric survival distribution, with weights and late entry.

Derivatives are central differences, all from one call of the distribution. scipy's optimisers take longer over their
own bookkeeping than a resample's whole fit does here.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.distributions import Distribution

_STEP = 1e-4
_ITERATIONS = 150
# The last step is still taken, so the error left is about the square of this.
_SETTLED = 3e-4
_NOT_CONVERGED = "the fit did not converge"
_PANEL, _NODES = 0.25, np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """(start, stop] rows. The likelihood sees only their weights at each distinct time, so split rows cost nothing."""

    start: Floats
    stop: Floats
    event: Flags
    weight: Floats

    @functools.cached_property
    def ends(self) -> Floats:
        """A time of zero has no logarithm, so an event then counts as half the shortest other time."""
        shortest = self.stop[self.stop > 0].min(initial=np.inf)
        return np.where(self.event & (self.stop == 0), shortest / 2, self.stop)

    @functools.cached_property
    def events(self) -> tuple[Floats, Floats]:
        """The distinct event times, and the weight at each."""
        return _summed(self.ends[self.event], self.weight[self.event])

    @functools.cached_property
    def _survivals(self) -> tuple[Floats, Floats]:
        """The times at which the likelihood has a survival function, and its power: negative for an entry."""
        censored = ~self.event
        return _summed(np.r_[self.stop[censored], self.start], np.r_[self.weight[censored], -self.weight])

    @property
    def log_rate(self) -> float:
        return float(np.log(self.events[1].sum() / (self.weight @ (self.ends - self.start))))

    def loglik(self, distribution: Distribution, theta: Matrix) -> Floats:
        (deaths, died), (times, powers) = self.events, self._survivals
        return distribution.log_density(theta, deaths) @ died + distribution.log_survival(theta, times) @ powers

    def by_row(self, distribution: Distribution, theta: Matrix) -> Matrix:
        """Each row's share of the log-likelihood."""
        shares = np.zeros((len(theta), len(self.stop)))
        for function, rows, times, sign in (
            (distribution.log_density, self.event, self.ends, 1),
            (distribution.log_survival, ~self.event & (self.stop > 0), self.stop, 1),
            (distribution.log_survival, self.start > 0, self.start, -1),
        ):
            distinct, which = np.unique(times[rows], return_inverse=True)
            shares[:, rows] += sign * function(theta, distinct)[:, which]
        return shares * self.weight


def _summed(time: Floats, weight: Floats) -> tuple[Floats, Floats]:
    distinct, which = np.unique(time, return_inverse=True)
    total = np.bincount(which, weight, len(distinct))
    kept = (distinct > 0) & (total != 0)
    return distinct[kept], total[kept]


@functools.cache
def _stencil(size: int) -> tuple[Matrix, Ints, Ints]:
    """The centre, then a step along each axis and each pair of axes, then the same backwards."""
    pairs = np.array(list(itertools.combinations(range(size), 2)), np.int64).reshape(-1, 2)
    forwards = np.vstack((np.eye(size), np.eye(size)[pairs].sum(axis=1)))
    return _STEP * np.vstack((np.zeros(size), forwards, -forwards)), pairs[:, 0], pairs[:, 1]


def _differences(values: Floats, size: int) -> tuple[Floats, Matrix]:
    """The score and the information along the axes, from the log-likelihood at the stencil's points."""
    _, first, second = _stencil(size)
    forwards, backwards = (values[1:] - values[0]).reshape(2, -1)
    curvature = -(forwards + backwards) / _STEP**2
    information = np.diag(curvature[:size])
    mixed = (curvature[size:] - curvature[first] - curvature[second]) / 2
    information[first, second] = information[second, first] = mixed
    return (forwards - backwards)[:size] / (2 * _STEP), information


def _climb(distribution: Distribution, sample: Sample, axes: Matrix, theta: Floats) -> tuple[Floats, float, str]:
    """Newton's method: where it ended, the log-likelihood there, and why that is no maximum if it is not."""
    size, best, step = len(theta), -math.inf, np.zeros(len(theta))
    offsets, unit = _stencil(size)[0] @ axes, sample.events[1].sum()
    for _ in range(_ITERATIONS):
        values = sample.loglik(distribution, theta + step @ axes + offsets)
        if not (np.isfinite(values).all() and values[0] >= best - 1e-11 * abs(best)):
            if np.abs(step := step / 2).max() < 1e-9:
                break
            continue
        theta, best = theta + step @ axes, float(values[0])
        if reason := distribution.running_away(theta):
            return theta, best, reason
        score, information = _differences(values, size)
        # Away from the maximum the likelihood need not be concave; the size of each curvature still gives a way up.
        curvatures, directions = np.linalg.eigh(information)
        step = directions @ (score @ directions / np.maximum(np.abs(curvatures), 1e-6 * unit))
        length = np.abs(step).max()
        if length < _SETTLED:
            return theta + step @ axes, best, _NOT_CONVERGED * bool(curvatures[0] < 1e-6 * unit)
        step /= max(length, 1.0)
    return theta, best, _NOT_CONVERGED


@dataclass(frozen=True)
class ParametricFit:
    """Times are in the sample's unit."""

    distribution: Distribution
    axes: Matrix
    theta: Floats

    @classmethod
    def of(cls, distribution: Distribution, sample: Sample) -> ParametricFit:
        """Raises EstimationError, whose message is a clause that says why there is no fit."""
        distribution = distribution.placed(*sample.events)
        return cls._search(
            distribution, sample, distribution.axes(*sample.events), distribution.starts(sample.log_rate)
        )

    @classmethod
    def _search(
        cls, distribution: Distribution, sample: Sample, axes: Matrix, starts: list[list[float]]
    ) -> ParametricFit:
        ends = [_climb(distribution, sample, axes, np.array(start)) for start in starts]
        # A search that ended higher without a maximum shows that the others found only a local one.
        theta, _, reason = max(ends, key=lambda end: end[1] - 1e-3 * bool(end[2]))
        if reason := reason or distribution.objection(theta):
            raise EstimationError(reason)
        return cls(distribution, axes, theta)

    def again(self, sample: Sample) -> ParametricFit:
        """The fit to a resample, with the same knots."""
        if not len(sample.events[0]):
            raise EstimationError("there are no events")
        try:
            return self._search(self.distribution, sample, self.axes, [self.theta.tolist()])
        except EstimationError:
            return self._search(self.distribution, sample, self.axes, self.distribution.starts(sample.log_rate)[:1])

    def loglik(self, sample: Sample) -> float:
        return float(sample.loglik(self.distribution, self.theta[None])[0])

    def inverse_information(self, sample: Sample) -> Matrix:
        """From two long steps by Richardson's rule, since rounding in short ones would differ between processors."""
        size = len(self.theta)

        def information(stretch: float) -> Matrix:
            points = self.theta + stretch * _stencil(size)[0] @ self.axes
            return _differences(sample.loglik(self.distribution, points), size)[1] / stretch**2

        for stretch in (100, 10, 1):
            fine, coarse = information(stretch), information(2 * stretch)
            if np.abs(fine - coarse).max() < 1e-3 * np.abs(fine).max():
                break
        return np.asarray(self.axes.T @ np.linalg.inv((4 * fine - coarse) / 3) @ self.axes)

    @property
    def neighbours(self) -> Matrix:
        """The points from whose values `gradient` is taken."""
        return self.theta + _STEP * np.vstack((self.axes, -self.axes))

    def gradient(self, values: Matrix) -> Matrix:
        """A row for each parameter, from any quantities' values with a row for each of the `neighbours`."""
        forwards, backwards = np.split(values, 2)
        return np.asarray(np.linalg.inv(self.axes) @ (forwards - backwards) / (2 * _STEP))

    def scores(self, sample: Sample) -> Matrix:
        """A row for each parameter, and a column for each row of the sample."""
        return self.gradient(sample.by_row(self.distribution, self.neighbours))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.exp(self.log_survival(times)))

    def log_survival(self, times: Floats) -> Floats:
        return np.asarray(-self.distribution.cumulative_hazard(self.theta[None], times)[0])

    def hazard(self, times: Floats) -> Floats:
        return np.asarray(np.exp(self.distribution.log_density(self.theta[None], times)[0] - self.log_survival(times)))


@dataclass(frozen=True)
class Quadrature:
    """The area under a survival curve, by Gauss and Legendre's rule on panels of log time."""

    times: Floats
    weights: Floats

    @classmethod
    def up_to(cls, horizon: float, typical: float) -> Quadrature:
        """Before a ten-thousandth of a `typical` event time, one point is enough."""
        first = min(horizon, typical) * 1e-4
        edges = np.linspace(math.log(first), math.log(horizon), math.ceil(math.log(horizon / first) / _PANEL) + 1)
        half = (edges[1] - edges[0]) / 2
        times = np.exp(edges[:-1, None] + half * (1 + _NODES[0]))
        return cls(np.r_[first / 2, times.ravel()], np.r_[first, (half * _NODES[1] * times).ravel()])

    def area(self, distribution: Distribution, theta: Matrix) -> Floats:
        return np.asarray(np.exp(distribution.log_survival(theta, self.times)) @ self.weights)
