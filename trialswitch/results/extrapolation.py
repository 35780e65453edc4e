"""An analysis's parametric fits, with the uncertainty of their means and survival. Times are in the report's unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from trialswitch.estimator.apply import Application
from trialswitch.estimator.effect import critical_value
from trialswitch.estimator.extrapolation import MOST_PARAMETERS, Fits, stacked
from trialswitch.estimator.resamples import Resamples
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats, Matrix
from trialswitch.kernels.kaplan_meier import Curve
from trialswitch.kernels.newton import sum_by_cluster
from trialswitch.kernels.parametric import ParametricFit, Quadrature, Sample
from trialswitch.plan.extrapolation import ExtrapolationPlan

# The resamples in which a fit fails are not a random part of them.
MOST_FAILED = 0.25
NO_LIMITS = math.nan, math.nan


@dataclass(frozen=True, kw_only=True)
class Arm:
    """`curve` is in days. `size` counts the subjects, and is None where information criteria do not apply."""

    name: str
    sample: Sample
    curve: Curve
    size: int | None

    @property
    def last_time(self) -> float:
        return float(self.sample.stop.max())


@dataclass(frozen=True, kw_only=True)
class ArmFit:
    """`mean` and each of `survival` are an estimate and its limits. `beyond` is the mean's share after the last time.

    `draws` has each successful resample's `theta` and then its mean, NaN where this fit failed.
    """

    fit: ParametricFit
    loglik: float
    mean: tuple[float, float, float]
    survival: list[tuple[float, float, float]]
    beyond: float
    draws: Matrix | None

    @property
    def failed(self) -> int:
        return 0 if self.draws is None else int(np.isnan(self.draws[:, 0]).sum())


@dataclass(frozen=True, kw_only=True)
class Model:
    """One distribution in both arms: each a fit, or a clause that says why there is none.

    `covariance` is of the fitted arms' `theta`, the control arm's first. The `difference` is experimental less control.
    """

    name: str
    arms: list[ArmFit | str]
    covariance: Matrix | None
    difference: tuple[float, float, float]

    @property
    def variable(self) -> str:
        return f"extrapolation:{self.name}"

    @property
    def fitted(self) -> dict[int, ArmFit]:
        return {arm: own for arm, own in enumerate(self.arms) if isinstance(own, ArmFit)}


@dataclass(frozen=True, kw_only=True)
class Extrapolation:
    """`uncertainty` says in a sentence where the intervals come from, or why there are none."""

    plan: ExtrapolationPlan
    arms: list[Arm]
    models: list[Model]
    uncertainty: str
    has_intervals: bool
    warnings: list[str] = field(default_factory=list)


def covariance(fit: ParametricFit, datasets: Sequence[Rows], days_per_unit: float) -> Matrix:
    """The model's own, or clustered by subject if weighted. Imputations add their variance by Rubin's rules.

    Each imputation's estimate is taken one Newton step from the stacked one.
    """
    inverse, within, steps = fit.inverse_information(stacked(datasets, days_per_unit)), [], []
    for rows in datasets:
        influence = inverse @ sum_by_cluster(fit.scores(stacked([rows], days_per_unit)), rows.subject)
        within.append(inverse if rows.weight is None else influence @ influence.T)
        steps.append(influence.sum(axis=1))
    between = np.atleast_2d(np.cov(np.array(steps).T)) * (1 + 1 / len(steps)) if len(steps) > 1 else 0.0
    return np.asarray(np.mean(within, axis=0) + between)


class _Inference:
    """Intervals are made on scales without bounds: the logit of the mean over the horizon, and log(−log S)."""

    def __init__(self, application: Application, fits: Fits, arms: Sequence[Arm], *, by_formula: bool) -> None:
        assert application.curves is not None
        self._rows, self._fits, self._arms = application.curves.rows, fits, arms
        self._resamples: Resamples | None = application.resamples
        self._alpha, self._by_formula = application.options.curve_alpha, by_formula

    def _unbounded(self, measures: Matrix) -> Matrix:
        share = np.clip(measures[:, :1] / self._fits.plan.horizon, 1e-15, 1 - 1e-15)
        return np.hstack((logit(share), np.log(np.clip(measures[:, 1:], 1e-300, 1e300))))

    def _limits(self, estimate: float, variance: float, draws: Floats | None) -> tuple[float, float]:
        if self._resamples is None or draws is None:
            reach = critical_value(self._alpha) * math.sqrt(variance) if variance >= 0 else math.nan
            return estimate - reach, estimate + reach
        if np.isnan(draws).mean() > MOST_FAILED:
            return NO_LIMITS
        found = self._resamples.infer(estimate, draws[~np.isnan(draws)], self._alpha)
        return found.lower, found.upper

    def _arm(self, fit: ParametricFit, arm: int, place: int) -> tuple[ArmFit, Matrix, float]:
        """With the covariance by formula, and the variance of the mean; NaN if the formula does not apply."""
        fits, size, horizon = self._fits, len(fit.theta), self._fits.plan.horizon
        measures, nearby = (fits.measures(fit.distribution, theta) for theta in (fit.theta[None], fit.neighbours))
        own = (
            covariance(fit, self._rows[arm], fits.days_per_unit) if self._by_formula else np.full((size, size), np.nan)
        )
        gradient = fit.gradient(np.hstack((nearby[:, :1], self._unbounded(nearby))))
        of_mean, *variances = np.einsum("ij,ik,kj->j", gradient, own, gradient)
        drawn = None if not self._resamples or self._resamples.fits is None else self._resamples.fits[:, place, arm]
        columns = [None] * len(variances) if drawn is None else list(self._unbounded(drawn[:, MOST_PARAMETERS:]).T)
        limits = np.array(list(map(self._limits, self._unbounded(measures)[0], variances, columns)))
        survival = np.exp(-np.column_stack((measures[0, 1:], np.exp(limits[1:, ::-1]))))
        mean, last = float(measures[0, 0]), min(self._arms[arm].last_time, horizon)
        seen = Quadrature.up_to(last, float(np.median(self._arms[arm].sample.events[0])))
        found = ArmFit(
            fit=fit,
            loglik=fit.loglik(self._arms[arm].sample),
            mean=(mean, horizon * expit(limits[0, 0]), horizon * expit(limits[0, 1])),
            survival=list(map(tuple, survival.tolist())),
            beyond=max(1 - float(seen.area(fit.distribution, fit.theta[None])[0]) / mean, 0.0),
            draws=None if drawn is None else drawn[:, [*range(size), MOST_PARAMETERS]],
        )
        return found, own, float(of_mean)

    def model(self, place: int, name: str) -> Model:
        from scipy.linalg import block_diag

        fits = self._fits.fits[name]
        parts = {arm: self._arm(fit, arm, place) for arm, fit in enumerate(fits) if isinstance(fit, ParametricFit)}
        arms = [fit if isinstance(fit, str) else parts[arm][0] for arm, fit in enumerate(fits)]
        draws = [own.draws for own, *_ in parts.values() if own.draws is not None]
        joint = block_diag(*(own for _, own, _ in parts.values())) if parts and self._by_formula else None
        if draws and self._resamples and self._resamples.usable:
            thetas = np.hstack([own[:, :-1] for own in draws])
            whole = ~np.isnan(thetas).any(axis=1)
            joint = np.atleast_2d(np.cov(thetas[whole].T)) if whole.mean() >= 1 - MOST_FAILED else None
        difference = math.nan, *NO_LIMITS
        if len(parts) == 2:
            gap, variance = parts[1][0].mean[0] - parts[0][0].mean[0], parts[0][2] + parts[1][2]
            difference = gap, *self._limits(gap, variance, draws[1][:, -1] - draws[0][:, -1] if draws else None)
        return Model(name=name, arms=arms, covariance=joint, difference=difference)


def _uncertainty(application: Application) -> tuple[str, bool]:
    rows, resamples = application.estimate.rows, application.resamples
    if resamples is not None:
        if not resamples.usable:
            return "There are no intervals, since the bootstrap has no usable spread.", False
        return (
            f"Intervals are from {len(resamples.log_hr)} resamples, each of which repeats the adjustment and the fits.",
            True,
        )
    if application.estimate.psi is not None:
        return "There are no intervals, since without a bootstrap they would leave out the uncertainty of psi.", False
    weighted = ", which is clustered by subject and takes the weights as known" * any(map(_is_weighted, rows))
    imputed = ", with Rubin's rules for the imputations" * (len(rows) > 1)
    return f"Intervals are by the delta method from each fit's covariance{weighted}{imputed}.", True


def _is_weighted(rows: Rows) -> bool:
    return rows.weight is not None or rows.curve_weight is not None


def extrapolate(application: Application) -> Extrapolation | None:
    fits, adjusted = application.fits, application.curves
    if fits is None or adjusted is None:
        return None
    plain = len(application.estimate.rows) == 1 and not _is_weighted(application.estimate.rows[0])
    arms = [
        Arm(
            name=name,
            sample=stacked(datasets, fits.days_per_unit),
            curve=curve,
            size=len(np.unique(datasets[0].subject)) if plain else None,
        )
        for name, datasets, curve in zip(application.trial.arm_names, adjusted.rows, adjusted.curves, strict=True)
    ]
    uncertainty, has_intervals = _uncertainty(application)
    inference = _Inference(application, fits, arms, by_formula=has_intervals and application.resamples is None)
    models = [inference.model(place, name) for place, name in enumerate(fits.fits)]
    return Extrapolation(plan=fits.plan, arms=arms, models=models, uncertainty=uncertainty, has_intervals=has_intervals)
