"""Parametric fits to each arm's curve rows, for the trial itself and for a resample. Times are in the report's unit."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Matrix
from trialswitch.kernels.distributions import DISTRIBUTIONS, Distribution
from trialswitch.kernels.parametric import ParametricFit, Quadrature, Sample
from trialswitch.plan.extrapolation import ExtrapolationPlan

EVENTS_PER_PARAMETER = 5
MOST_PARAMETERS = max(len(distribution.parameters) for distribution in DISTRIBUTIONS.values())


def stacked(datasets: Sequence[Rows], days_per_unit: float) -> Sample:
    """Each of M completed datasets has the weight 1/M."""
    rows = Rows.stack(datasets)
    return Sample(
        start=np.zeros(len(rows)) if rows.start is None else rows.start / days_per_unit,
        stop=rows.stop / days_per_unit,
        event=rows.event,
        weight=(np.ones(len(rows)) if rows.weight is None else rows.weight) / len(datasets),
    )


def effective_events(datasets: Sequence[Rows]) -> float:
    """Kish's number for the subjects' events, so that neither the weights' scale nor their copies count."""

    def count(rows: Rows) -> float:
        weights = np.bincount(rows.subject, rows.event * (1.0 if rows.weight is None else rows.weight))
        return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0

    return float(np.mean([count(rows) for rows in datasets]))


def _fit(distribution: Distribution, sample: Sample, events: float) -> ParametricFit | str:
    needed = EVENTS_PER_PARAMETER * len(distribution.parameters)
    if events < needed - 1e-9:
        count = (
            f"{events:.3g} events" if events % 1 == 0 else f"weights or imputations that are worth {events:.1f} events"
        )
        return f"the arm has {count}, and a fit needs {EVENTS_PER_PARAMETER} for each parameter"
    try:
        fit = ParametricFit.of(distribution, sample)
    except EstimationError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "the event times do not determine the parameters"
    return fit.distribution.redundancy(fit.theta) or fit


@dataclass(frozen=True)
class Fits:
    """`fits` are by distribution and arm: each a fit, or a clause that says why there is none."""

    plan: ExtrapolationPlan
    days_per_unit: float
    fits: dict[str, list[ParametricFit | str]]
    quadrature: Quadrature

    @classmethod
    def of(cls, arms: Sequence[Sequence[Rows]], plan: ExtrapolationPlan, days_per_unit: float) -> Fits:
        """`arms` has each one's curve rows in each completed dataset."""
        samples = [(stacked(datasets, days_per_unit), effective_events(datasets)) for datasets in arms]
        names: Sequence[str] = plan.distributions
        fits = {name: [_fit(DISTRIBUTIONS[name], *sample) for sample in samples] for name in names}
        typical = min((float(np.median(own.events[0])) for own, events in samples if events), default=plan.horizon)
        return cls(plan, days_per_unit, fits, Quadrature.up_to(plan.horizon, typical))

    def measures(self, distribution: Distribution, theta: Matrix) -> Matrix:
        """For each row of `theta`, the mean and then the cumulative hazard at each of the plan's times."""
        hazards = distribution.cumulative_hazard(theta, np.array(self.plan.times, dtype=np.float64))
        return np.column_stack((self.quadrature.area(distribution, theta), hazards))

    def read(self, completed: Sequence[Rows]) -> Matrix:
        """By distribution and arm, a resample's `theta` in MOST_PARAMETERS places and then its measures, or NaN."""
        found = np.full((len(self.fits), 2, MOST_PARAMETERS + 1 + len(self.plan.times)), np.nan)
        for arm in (0, 1):
            sample = stacked([arm_rows(rows, arm) for rows in completed], self.days_per_unit)
            for place, fits in enumerate(self.fits.values()):
                if isinstance(fit := fits[arm], ParametricFit):
                    with suppress(EstimationError, np.linalg.LinAlgError):
                        theta = fit.again(sample).theta
                        found[place, arm, : len(theta)] = theta
                        found[place, arm, MOST_PARAMETERS:] = self.measures(fit.distribution, theta[None])[0]
        return found
