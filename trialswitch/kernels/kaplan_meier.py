"""Kaplan-Meier curves on weighted (start, stop] rows: bands, quantiles and restricted means."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix, kernel
from trialswitch.kernels.risk_sets import risk_sets

ROUNDING = 1e-9


@dataclass(frozen=True)
class Curve:
    """A step function that is 1 until `time[0]`, with the variance of each step's value.

    `limits`, lower and upper, take the place of those that the variance would give. `means` are restricted
    to each of the times asked for.
    """

    time: Floats
    survival: Floats
    variance: Floats
    last_time: float
    means: Floats = field(default_factory=lambda: np.full(1, np.nan))
    mean_variances: Floats = field(default_factory=lambda: np.full(1, np.nan))
    limits: Matrix | None = None

    @property
    def restricted_mean(self) -> float:
        return float(self.means[0])

    @property
    def restricted_mean_variance(self) -> float:
        return float(self.mean_variances[0])

    @property
    def horizon(self) -> float:
        """The last time with an estimate: the last observation, unless the curve has reached zero."""
        return math.inf if len(self.time) and self.survival[-1] == 0 else self.last_time

    def at(self, times: Floats, values: Floats | None = None, start: float = 1.0) -> Floats:
        """The curve at `times`, or else other `values` that step with it from `start`."""
        steps = np.concatenate(([start], self.survival if values is None else values))
        found = steps[self.time.searchsorted(times * (1 + ROUNDING), side="right")]
        return np.where(times * (1 - ROUNDING) <= self.horizon, found, np.nan)

    def band(self, alpha: float, conf_type: str) -> tuple[Floats, Floats]:
        """Pointwise limits; NaN where the curve is zero."""
        if self.limits is not None:
            lower, upper = np.where(self.survival > 0, self.limits, np.nan)
            return lower, upper
        survival = np.where(self.survival > 0, self.survival, np.nan)
        reach = NormalDist().inv_cdf(1 - alpha / 2) * np.sqrt(self.variance)
        if conf_type == "plain":
            lower, upper = survival - reach, survival + reach
        elif conf_type == "log":
            lower, upper = survival * np.exp(-reach / survival), survival * np.exp(reach / survival)
        else:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                power = np.exp(reach / survival / -np.log(survival))
                lower, upper = survival**power, survival ** (1 / power)
        return np.clip(lower, 0, 1), np.clip(upper, 0, 1)

    def quantile(self, fraction: float, alpha: float, conf_type: str) -> tuple[float, float, float]:
        """The time by which `fraction` have had the event, with Brookmeyer and Crowley's limits."""
        lower, upper = self.band(alpha, conf_type)
        lower = np.where(self.survival > 0, lower, 0 * self.variance)
        level = 1 - fraction
        return self._crossing(self.survival, level), self._crossing(lower, level), self._crossing(upper, level)

    def _crossing(self, values: Floats, level: float) -> float:
        below = np.flatnonzero(values < level - ROUNDING)
        if not len(below):
            return math.nan
        on_level = np.flatnonzero(values[: below[0]] <= level + ROUNDING)
        return float(self.time[below[0]] + self.time[on_level[0] if len(on_level) else below[0]]) / 2


def kaplan_meier(
    stop: Floats,
    event: Flags,
    *,
    start: Floats | None = None,
    weight: Floats | None = None,
    cluster: Ints | None = None,
    tau: float | Floats = math.nan,
) -> Curve:
    """Greenwood's variance; with `weight` and `cluster`, the infinitesimal jackknife. `tau` restricts the mean."""
    entry, exit, time, _ = risk_sets(start, stop, event, np.zeros(len(stop), np.int64))
    slots, case = len(time), np.ones(len(stop)) if weight is None else weight

    def still_at_risk(amount: Floats) -> Floats:
        return np.cumsum((np.bincount(exit, amount, slots) - np.bincount(entry, amount, slots))[::-1])[::-1]

    at_risk, deaths = still_at_risk(case), np.bincount(exit, case * event, slots).astype(np.float64)
    # Whether anyone survives an event time is settled by counting rows, which has no rounding error.
    survivors = still_at_risk(np.ones(len(stop))) > np.bincount(exit, event, slots)
    at_risk[0] = 1.0
    hazard = np.where(survivors | (deaths == 0), np.minimum(deaths / at_risk, 1.0), 1.0)
    survival = np.cumprod(1 - hazard)
    per_survivor = np.divide(1, at_risk * (1 - hazard), out=np.zeros(slots), where=hazard < 1)
    # A mean is the whole steps before its time, and a part of the step in which that falls.
    taus = np.atleast_1d(np.asarray(tau, dtype=np.float64))
    area, last = survival * np.diff(time, append=time[-1]), np.maximum(time.searchsorted(taus, "right") - 1, 0)
    part, before = survival[last] * (taus - time[last]), np.cumsum(area) - area
    means = before[last] + part
    if weight is None or cluster is None:
        greenwood = hazard * per_survivor
        log_variance, mean_variances = np.cumsum(greenwood), np.maximum(means[:, None] - before, 0) ** 2 @ greenwood
    else:
        rows = entry, exit, event, weight, cluster, cluster.argsort(kind="stable")
        log_variance, mean_variances = _jackknife(*rows, hazard, per_survivor, area, last, part)
    variance = survival**2 * log_variance
    return Curve(
        time=time[1:],
        survival=survival[1:],
        variance=variance[1:],
        last_time=float(stop.max()),
        means=means,
        mean_variances=mean_variances,
    )


@kernel
def _jackknife(
    entry: Ints,
    exit: Ints,
    event: Flags,
    weight: Floats,
    cluster: Ints,
    order: Ints,
    hazard: Floats,
    per_survivor: Floats,
    area: Floats,
    last: Ints,
    part: Floats,
) -> tuple[Floats, Floats]:
    """Each cluster's influence on the log of the curve and on its area, squared and summed."""
    slots = len(hazard)
    log_variance, mean_variances = np.zeros(slots), np.zeros(len(last))
    influences, on_means = np.zeros(slots), np.zeros(slots)
    change, died = np.zeros(slots + 1), np.zeros(slots)
    for position in range(len(order)):
        i = order[position]
        change[entry[i] + 1] += weight[i]
        change[exit[i] + 1] -= weight[i]
        died[exit[i]] += weight[i] * event[i]
        if position + 1 == len(order) or cluster[order[position + 1]] != cluster[i]:
            at_risk = influence = on_mean = 0.0
            for k in range(1, slots):
                at_risk += change[k]
                influence += (at_risk * hazard[k] - died[k]) * per_survivor[k]
                log_variance[k] += influence**2
                influences[k], on_means[k] = influence, on_mean
                on_mean += influence * area[k]
                change[k] = died[k] = 0.0
            for j in range(len(last)):
                mean_variances[j] += (on_means[last[j]] + influences[last[j]] * part[j]) ** 2
    return log_variance, mean_variances


def pool_curves(curves: Sequence[Curve]) -> Curve:
    """Rubin's rules at every event time of any completed dataset, as far as all of them have an estimate."""
    if len(curves) == 1:
        return curves[0]
    last_time = min(min(curve.horizon for curve in curves), max(curve.last_time for curve in curves))
    time = np.unique(np.concatenate([curve.time for curve in curves]))
    time = time[time <= last_time]
    survival = np.array([curve.at(time) for curve in curves])
    within = np.mean([curve.at(time, curve.variance, start=0.0) for curve in curves], axis=0)
    means = np.array([curve.means for curve in curves])
    inflation = 1 + 1 / len(curves)
    return Curve(
        time=time,
        survival=survival.mean(axis=0),
        variance=within + inflation * survival.var(axis=0, ddof=1),
        last_time=last_time,
        means=means.mean(axis=0),
        mean_variances=np.mean([curve.mean_variances for curve in curves], axis=0)
        + inflation * means.var(axis=0, ddof=1),
    )
