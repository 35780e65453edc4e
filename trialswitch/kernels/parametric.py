"""Maximum likelihood for a parametric survival distribution, with weights and late entry.

Derivatives are central differences, all from one call of the distribution. Several resamples are fitted side by side,
because the bookkeeping of a search takes longer than the arithmetic of one fit.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.distributions import Distribution

_STEP = 1e-4
_ITERATIONS = 150
# The last step is still taken, so the error left is about the square of this.
_SETTLED = 3e-4
_NOT_CONVERGED = "the fit did not converge"
# One call of a distribution gives about this many values. Larger arrays leave the processor's cache.
_AT_ONCE = 15_000
_PANEL, _NODES = 0.25, np.polynomial.legendre.leggauss(8)


class Term(NamedTuple):
    """A weighted sum of log densities if `of_events`, and otherwise of log survivals, with one arm's parameters."""

    arm: int
    of_events: bool
    times: Floats
    weights: Floats

    def values(self, distribution: Distribution, theta: Matrix) -> Matrix:
        function = distribution.log_density if self.of_events else distribution.log_survival
        return function(distribution.in_arm(theta, self.arm), self.times)


class Likelihood(NamedTuple):
    """All that a fit needs of a sample. `log_rate` is the exponential fit, from which a search starts."""

    terms: list[Term]
    log_rate: float

    @property
    def has_events(self) -> bool:
        """Whether every arm in the sample has an event."""
        return all(len(term.times) for term in self.terms if term.of_events)

    def starts(self, distribution: Distribution) -> Matrix:
        return np.array([start + [0.0] * self.terms[-1].arm for start in distribution.starts(self.log_rate)])


@dataclass(frozen=True, kw_only=True)
class Sample:
    """(start, stop] rows. The likelihood sees only their weights at each distinct time, so split rows cost nothing.

    The sample of a joint model has each row's `arm`.
    """

    start: Floats
    stop: Floats
    event: Flags
    weight: Floats
    arm: Ints | None = None

    @functools.cached_property
    def ends(self) -> Floats:
        """The stop times. Zero has no logarithm, so an event then counts as half the shortest other time."""
        shortest = self.stop[self.stop > 0].min(initial=np.inf)
        return np.where(self.event & (self.stop == 0), shortest / 2, self.stop)

    @functools.cached_property
    def events(self) -> tuple[Floats, Floats]:
        """The distinct event times, and the weight at each."""
        return _summed(self.ends[self.event], self.weight[self.event])

    @property
    def _by_arm(self) -> list[Flags]:
        return [np.ones(len(self.stop), np.bool_)] if self.arm is None else [self.arm == 0, self.arm == 1]

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        """The terms of the log-likelihood. A late entry is a survival with a negative weight."""
        terms = []
        for arm, rows in enumerate(self._by_arm):
            died, censored, late = rows & self.event, rows & ~self.event, rows & (self.start > 0)
            times = np.concatenate((self.stop[censored], self.start[late]))
            terms += [
                Term(arm, True, *_summed(self.ends[died], self.weight[died])),
                Term(arm, False, *_summed(times, np.concatenate((self.weight[censored], -self.weight[late])))),
            ]
        return Likelihood(terms, float(np.log(self.weight @ self.event / (self.weight @ (self.ends - self.start)))))

    def loglik(self, distribution: Distribution, theta: Matrix) -> Floats:
        return np.asarray(sum(term.values(distribution, theta) @ term.weights for term in self.likelihood.terms))

    def by_row(self, distribution: Distribution, theta: Matrix) -> Matrix:
        """Return each row's share of the log-likelihood."""
        shares = np.zeros((len(theta), len(self.stop)))
        for arm, own in enumerate(self._by_arm):
            for function, rows, times, sign in (
                (distribution.log_density, own & self.event, self.ends, 1),
                (distribution.log_survival, own & ~self.event & (self.stop > 0), self.stop, 1),
                (distribution.log_survival, own & (self.start > 0), self.start, -1),
            ):
                distinct, which = np.unique(times[rows], return_inverse=True)
                shares[:, rows] += sign * function(distribution.in_arm(theta, arm), distinct)[:, which]
        return shares * self.weight


def _summed(time: Floats, weight: Floats) -> tuple[Floats, Floats]:
    distinct, which = np.unique(time, return_inverse=True)
    total = np.bincount(which, weight, len(distinct))
    kept = (distinct > 0) & (total != 0)
    return distinct[kept], total[kept]


class Likelihoods:
    """The log-likelihoods of several samples, each of which has events in every arm that it holds."""

    def __init__(self, samples: Sequence[Likelihood]) -> None:
        self.samples, self._terms = samples, list[Term]()
        # A sample with fewer times than the longest repeats one of its own, with no weight.
        filler = np.array([sample.terms[0].times[:1] for sample in samples])
        for terms in zip(*(sample.terms for sample in samples), strict=True):
            times = filler.repeat(max(len(term.times) for term in terms), axis=1)
            weights = np.zeros_like(times)
            for row, term in enumerate(terms):
                times[row, : len(term.times)], weights[row, : len(term.times)] = term.times, term.weights
            self._terms.append(terms[0]._replace(times=times[:, None], weights=weights[:, :, None]))
        self.events = np.asarray(sum(term.weights.sum(axis=(1, 2)) for term in self._terms if term.of_events))

    def at(self, distribution: Distribution, which: Ints, theta: Matrix) -> Matrix:
        """Evaluate the samples at the positions `which`, each at its own points, which are the rows of `theta[i]`."""
        total = np.zeros(theta.shape[:2])
        for term in self._terms:
            size = max(_AT_ONCE // max(theta.shape[1] * term.times.shape[2], 1), 1)
            for part in (slice(first, first + size) for first in range(0, len(which), size)):
                values = term._replace(times=term.times[which[part]]).values(distribution, theta[part])
                total[part] += (values @ term.weights[which[part]])[..., 0]
        return total


@functools.cache
def _stencil(size: int) -> tuple[Matrix, Ints, Ints]:
    """Return the centre, then a step along each axis and each pair of axes, then the same steps backwards."""
    pairs = np.array(list(itertools.combinations(range(size), 2)), np.int64).reshape(-1, 2)
    forwards = np.vstack((np.eye(size), np.eye(size)[pairs].sum(axis=1)))
    return _STEP * np.vstack((np.zeros(size), forwards, -forwards)), pairs[:, 0], pairs[:, 1]


def _differences(values: Matrix, size: int) -> tuple[Matrix, Matrix]:
    """Return a score and an information matrix for each row of log-likelihoods at the stencil's points."""
    _, first, second = _stencil(size)
    changes = values[:, 1:] - values[:, :1]
    forwards, backwards = changes[:, : size + len(first)], changes[:, size + len(first) :]
    curvature = -(forwards + backwards) / _STEP**2
    information = curvature[:, :size, None] * np.eye(size)
    mixed = (curvature[:, size:] - curvature[:, first] - curvature[:, second]) / 2
    information[:, first, second] = information[:, second, first] = mixed
    return (forwards - backwards)[:, :size] / (2 * _STEP), information


def _climb(
    distribution: Distribution, likelihoods: Likelihoods, which: Ints, axes: Matrix, starts: Matrix
) -> tuple[Matrix, Floats, list[str]]:
    """Maximise by Newton's method, from a start for each of the samples `which`.

    Return where each search ended, the log-likelihood there, and the reason why that is no estimate, if it is not.
    """
    (count, size), theta, step = starts.shape, starts.copy(), np.zeros_like(starts)
    offsets, flat = _stencil(size)[0] @ axes, 1e-6 * likelihoods.events[which]
    best, searching, settled = np.full(count, -math.inf), np.ones(count, np.bool_), np.zeros(count, np.bool_)
    for _ in range(_ITERATIONS):
        if not len(own := searching.nonzero()[0]):
            break
        tried = theta[own] + step[own] @ axes
        values = likelihoods.at(distribution, which[own], tried[:, None] + offsets)
        rose = (np.abs(values) < 1e100).all(axis=1) & (values[:, 0] >= best[own] - 1e-11 * np.abs(best[own]))
        fell, own, values = own[~rose], own[rose], values[rose]
        step[fell] /= 2
        searching[fell] = np.abs(step[fell]).max(axis=1) >= 1e-9
        theta[own], best[own] = tried[rose], values[:, 0]
        score, information = _differences(values, size)
        # Away from the maximum the likelihood need not be concave; the size of each curvature still gives a way up.
        curvatures, directions = np.linalg.eigh(information)
        along = (score[:, None] @ directions)[:, 0] / np.maximum(np.abs(curvatures), flat[own, None])
        newton = (directions @ along[..., None])[..., 0]
        length = np.abs(newton).max(axis=1)
        step[own] = newton / np.maximum(length, 1.0)[:, None]
        lost = distribution.running_away(theta[own])
        ended = ~lost & (length < _SETTLED)
        theta[own[ended]] += newton[ended] @ axes
        searching[own], settled[own] = ~(lost | ended), ended & (curvatures[:, 0] >= flat[own])
    failed = ~(settled | distribution.running_away(theta))
    reasons = [
        _NOT_CONVERGED if own else distribution.objection(distribution.in_arm(end, 0))
        for end, own in zip(theta, failed, strict=True)
    ]
    # A search that ended higher without a maximum shows that any other found only a local one.
    return theta, best - 1e-3 * ~settled, reasons


def neighbours(theta: Floats, axes: Matrix) -> Matrix:
    """Return the points from whose values `gradient` is taken."""
    return theta + _STEP * np.vstack((axes, -axes))


def gradient(axes: Matrix, values: Matrix) -> Matrix:
    """Differentiate quantities that have a row for each of the `neighbours`. The result has one for each parameter."""
    forwards, backwards = np.split(values, 2)
    return np.asarray(np.linalg.inv(axes) @ (forwards - backwards) / (2 * _STEP))


@dataclass(frozen=True)
class ParametricFit:
    """A fit to one arm, or a joint fit, whose `theta` ends with the arm's effect. Times are in the sample's unit."""

    distribution: Distribution
    axes: Matrix
    theta: Floats

    @classmethod
    def of(cls, distribution: Distribution, sample: Sample) -> ParametricFit:
        """Fit the distribution. Raises EstimationError, whose message is a clause that says why there is no fit."""
        distribution, size = distribution.placed(*sample.events), len(distribution.parameters)
        starts = sample.likelihood.starts(distribution)
        axes = np.eye(starts.shape[1])
        axes[:size, :size] = distribution.axes(*sample.events)
        which = np.zeros(len(starts), np.int64)
        theta, heights, reasons = _climb(distribution, Likelihoods([sample.likelihood]), which, axes, starts)
        if reason := reasons[highest := int(heights.argmax())]:
            raise EstimationError(reason)
        return cls(distribution, axes, theta[highest])

    def again(self, likelihoods: Likelihoods) -> Matrix:
        """Fit each resample, with the same knots. Return a row of parameters for each, or NaN where the fit failed."""
        which = np.arange(len(likelihoods.samples))
        found = self._from(likelihoods, which, np.tile(self.theta, (len(which), 1)))
        if len(failed := which[np.isnan(found[:, 0])]):
            afresh = [likelihoods.samples[own].starts(self.distribution)[0] for own in failed]
            found[failed] = self._from(likelihoods, failed, np.array(afresh))
        return found

    def _from(self, likelihoods: Likelihoods, which: Ints, starts: Matrix) -> Matrix:
        theta, _, reasons = _climb(self.distribution, likelihoods, which, self.axes, starts)
        theta[[bool(reason) for reason in reasons]] = np.nan
        return theta

    def in_arm(self, arm: int) -> ParametricFit:
        """Return one arm's curve from a joint fit."""
        size = len(self.distribution.parameters)
        return ParametricFit(self.distribution, self.axes[:size, :size], self.distribution.in_arm(self.theta, arm))

    def loglik(self, sample: Sample) -> float:
        return float(sample.loglik(self.distribution, self.theta[None])[0])

    def inverse_information(self, sample: Sample) -> Matrix:
        """Invert the information. It comes from two long steps by Richardson's rule, since short ones round badly."""
        size = len(self.theta)

        def information(stretch: float) -> Matrix:
            points = self.theta + stretch * _stencil(size)[0] @ self.axes
            return np.asarray(_differences(sample.loglik(self.distribution, points)[None], size)[1][0] / stretch**2)

        for stretch in (100, 10, 1):
            fine, coarse = information(stretch), information(2 * stretch)
            if np.abs(fine - coarse).max() < 1e-3 * np.abs(fine).max():
                break
        return np.asarray(self.axes.T @ np.linalg.inv((4 * fine - coarse) / 3) @ self.axes)

    def scores(self, sample: Sample) -> Matrix:
        """Return the scores, with a row for each parameter and a column for each row of the sample."""
        return gradient(self.axes, sample.by_row(self.distribution, neighbours(self.theta, self.axes)))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.exp(self.log_survival(times)))

    def log_survival(self, times: Floats) -> Floats:
        return np.asarray(-self.distribution.cumulative_hazard(self.theta[None], times)[0])

    def hazard(self, times: Floats) -> Floats:
        return np.asarray(np.exp(self.distribution.log_density(self.theta[None], times)[0] - self.log_survival(times)))


@dataclass(frozen=True)
class Quadrature:
    """Times and weights for the area under a survival curve."""

    times: Floats
    weights: Floats

    @classmethod
    def up_to(cls, horizon: float, typical: float) -> Quadrature:
        """Return Gauss and Legendre's rule on panels of log time."""
        # Before a ten-thousandth of a typical event time, one point is enough.
        first = min(horizon, typical) * 1e-4
        edges = np.linspace(math.log(first), math.log(horizon), math.ceil(math.log(horizon / first) / _PANEL) + 1)
        half = (edges[1] - edges[0]) / 2
        times = np.exp(edges[:-1, None] + half * (1 + _NODES[0]))
        return cls(np.r_[first / 2, times.ravel()], np.r_[first, (half * _NODES[1] * times).ravel()])
