"""Parametric fits to the adjusted curves' rows, for the trial and its resamples. Times are in the report's unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Matrix
from trialswitch.kernels.distributions import DISTRIBUTIONS, Distribution
from trialswitch.kernels.parametric import Likelihood, Likelihoods, ParametricFit, Sample
from trialswitch.plan.extrapolation import ExtrapolationPlan

EVENTS_PER_PARAMETER = 5
MOST_PARAMETERS = max(len(distribution.parameters) for distribution in DISTRIBUTIONS.values())


def stacked(datasets: Sequence[Rows], days_per_unit: float, *, joint: bool = False) -> Sample:
    """Stack M completed datasets into one sample, in which each has the weight 1/M."""
    rows = Rows.stack(datasets)
    return Sample(
        start=np.zeros(len(rows)) if rows.start is None else rows.start / days_per_unit,
        stop=rows.stop / days_per_unit,
        event=rows.event,
        weight=(np.ones(len(rows)) if rows.weight is None else rows.weight) / len(datasets),
        arm=rows.arm if joint else None,
    )


def rows_by_fit(arms: Sequence[Sequence[Rows]], *, joint: bool) -> Sequence[Sequence[Rows]]:
    """Group the arms' completed datasets by the fit that they go into: one for each arm, or a joint one."""
    return [[Rows.stack(both) for both in zip(*arms, strict=True)]] if joint else arms


def effective_events(datasets: Sequence[Rows]) -> float:
    """Count the subjects' events by Kish's formula, so that neither the weights' scale nor their copies count."""

    def count(rows: Rows) -> float:
        weights = np.bincount(rows.subject, rows.event * (1.0 if rows.weight is None else rows.weight))
        return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0

    return float(np.mean([count(rows) for rows in datasets]))


def _too_few(holder: str, events: float, parameters: int) -> str:
    whole = f"{events:.0f} event{'s' * (events != 1)}"
    count = whole if events % 1 == 0 else f"weights or imputations that are worth {events:.1f} events"
    reason = f"{holder} {count}, and a fit needs {EVENTS_PER_PARAMETER} for each parameter"
    return reason * (events < EVENTS_PER_PARAMETER * parameters - 1e-9)


def _fit(distribution: Distribution, sample: Sample, events: Sequence[float]) -> ParametricFit | str:
    """Return the fit, or a clause that says why there is none. `events` are those of each arm in the sample."""
    size = len(distribution.parameters)
    if len(events) == 1:
        reason = _too_few("the arm has", events[0], size)
    else:
        reason = _too_few("one arm has", min(events), 1) or _too_few("the arms together have", sum(events), size + 1)
    if reason:
        return reason
    try:
        fit = ParametricFit.of(distribution, sample)
    except EstimationError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "the event times do not determine the parameters"
    return fit.distribution.redundancy(fit.theta) or fit


@dataclass(frozen=True)
class Fits:
    """For each distribution, `fits` has one entry for each arm, or a single entry for a joint model.

    An entry is a fit, or a clause that says why there is none.
    """

    plan: ExtrapolationPlan
    days_per_unit: float
    fits: dict[str, list[ParametricFit | str]]

    @classmethod
    def of(cls, arms: Sequence[Sequence[Rows]], plan: ExtrapolationPlan, days_per_unit: float) -> Fits:
        """Fit every distribution. `arms` has each arm's curve rows in each completed dataset."""
        counts = list(map(effective_events, arms))
        samples = [stacked(own, days_per_unit, joint=plan.joint) for own in rows_by_fit(arms, joint=plan.joint)]
        parts = list(zip(samples, [counts] if plan.joint else [counts[:1], counts[1:]], strict=True))
        names: Sequence[str] = plan.distributions
        return cls(plan, days_per_unit, {name: [_fit(DISTRIBUTIONS[name], *part) for part in parts] for name in names})

    def likelihoods(self, completed: Sequence[Rows]) -> list[Likelihood]:
        """Return a resample's likelihood for each entry of a distribution."""
        arms, joint = [[arm_rows(rows, arm) for rows in completed] for arm in (0, 1)], self.plan.joint
        return [stacked(own, self.days_per_unit, joint=joint).likelihood for own in rows_by_fit(arms, joint=joint)]

    def again(self, resamples: Sequence[Sequence[Likelihood]]) -> Matrix:
        """Fit the `likelihoods` of several resamples side by side.

        The result is by resample, distribution, entry and parameter. It is NaN where a fit failed.
        """
        found = np.full((len(resamples), len(self.fits), 2, MOST_PARAMETERS + 1), np.nan)
        for entry, samples in enumerate(zip(*resamples, strict=True)):
            usable = [own.has_events for own in samples]
            if any(usable):
                likelihoods = Likelihoods([own for own, kept in zip(samples, usable, strict=True) if kept])
                for place, fits in enumerate(self.fits.values()):
                    if isinstance(fit := fits[entry], ParametricFit):
                        found[usable, place, entry, : len(fit.theta)] = fit.again(likelihoods)
        return found
