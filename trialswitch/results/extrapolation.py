"""An analysis's extrapolated curves and means, with their uncertainty. Times are in the report's unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from trialswitch.errors import EstimationError
from trialswitch.estimator.apply import Application
from trialswitch.estimator.effect import critical_value
from trialswitch.estimator.extrapolation import Fits, rows_by_fit, stacked
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats, Matrix
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.extrapolation import Arms, Projection
from trialswitch.kernels.kaplan_meier import Curve
from trialswitch.kernels.newton import sum_by_cluster
from trialswitch.kernels.parametric import ParametricFit, Sample, gradient, neighbours
from trialswitch.plan.extrapolation import ExtrapolationPlan
from trialswitch.units import DAYS_PER

# The resamples in which a fit fails are not a random part of them.
MOST_FAILED = 0.25
_DRAWS_AT_ONCE = 25


class Interval(NamedTuple):
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Arm:
    """One arm's data. `curve` is in days. `size` counts the subjects, and is None where AIC and BIC do not apply."""

    name: str
    sample: Sample
    curve: Curve
    size: int | None

    @property
    def last_time(self) -> float:
        return float(self.sample.stop.max())


@dataclass(frozen=True, kw_only=True)
class ArmFit:
    """One arm's fit, and what is read from its extrapolated curve.

    `beyond` is the mean's share after the last observation. `population_from` is the time from which the general
    population's hazard applies. `draws` has each successful resample's `theta`, mean and discounted mean, which are
    NaN where this fit failed.
    """

    fit: ParametricFit
    loglik: float
    mean: Interval
    discounted_mean: Interval
    survival: list[Interval]
    beyond: float
    population_from: float
    draws: Matrix | None

    @property
    def failed(self) -> int:
        return 0 if self.draws is None else int(np.isnan(self.draws[:, 0]).sum())


@dataclass(frozen=True, kw_only=True)
class Model:
    """One distribution in both arms. Each arm has a fit, or a clause that says why there is none.

    `covariance` is that of `theta`, which has the fitted arms' parameters in turn, or a joint model's. The
    `arm_effect` is a joint model's last parameter. Contrasts are of the experimental arm with the control arm.
    """

    name: str
    arms: list[ArmFit | str]
    curves: Arms
    theta: Floats
    covariance: Matrix | None
    difference: Interval
    discounted_difference: Interval
    hazard_ratios: list[Interval]
    arm_effect: Interval

    @property
    def variable(self) -> str:
        return f"extrapolation:{self.name}"

    @property
    def title(self) -> str:
        return DISTRIBUTIONS[self.name].title

    @property
    def fitted(self) -> dict[int, ArmFit]:
        return {arm: own for arm, own in enumerate(self.arms) if isinstance(own, ArmFit)}


@dataclass(frozen=True, kw_only=True)
class Extrapolation:
    """An analysis's models. `uncertainty` says in a sentence where the intervals come from, or why there are none."""

    plan: ExtrapolationPlan
    projection: Projection
    arms: list[Arm]
    models: list[Model]
    uncertainty: str
    has_intervals: bool
    warnings: list[str] = field(default_factory=list)


def covariance(fit: ParametricFit, datasets: Sequence[Rows], days_per_unit: float) -> Matrix:
    """Return the model-based covariance, or a robust one clustered by subject if the rows are weighted.

    Imputations add their variance by Rubin's rules. Each one's estimate is taken one Newton step from the stacked one.
    """
    joint, within, steps = len(fit.theta) > len(fit.distribution.parameters), [], []
    inverse = fit.inverse_information(stacked(datasets, days_per_unit, joint=joint))
    for rows in datasets:
        influence = inverse @ sum_by_cluster(fit.scores(stacked([rows], days_per_unit, joint=joint)), rows.subject)
        within.append(inverse if rows.weight is None else influence @ influence.T)
        steps.append(influence.sum(axis=1))
    between = np.atleast_2d(np.cov(np.array(steps).T)) * (1 + 1 / len(steps)) if len(steps) > 1 else 0.0
    return np.asarray(np.mean(within, axis=0) + between)


def _block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    from scipy.linalg import block_diag

    return np.asarray(block_diag(*blocks)) if blocks else np.empty((0, 0))


class _Inference:
    """Makes intervals for any function of one distribution's parameters, by the bootstrap or the delta method.

    They are made on scales without bounds: the logit of a mean over the horizon, log(−log S), and a ratio's log.
    """

    def __init__(self, application: Application, fits: Fits, name: str, projection: Projection) -> None:
        assert application.curves is not None
        self._name, self._entries, self._projection = name, list(fits.fits[name]), projection
        if projection.waning and [isinstance(fit, str) for fit in self._entries] == [True, False]:
            self._entries[1] = "waning needs the control arm's hazard, which is not estimable"
        self._resamples, self._alpha = application.resamples, application.options.curve_alpha
        fitted = {entry: fit for entry, fit in enumerate(self._entries) if isinstance(fit, ParametricFit)}
        self._theta = np.concatenate([np.empty(0), *(fit.theta for fit in fitted.values())])
        self._axes = _block_diagonal([fit.axes for fit in fitted.values()])
        self._covariance: Matrix | None = None
        others = np.empty((0, len(self._theta)))
        if fitted and self._resamples and self._resamples.fits is not None:
            drawn = self._resamples.fits[:, list(fits.fits).index(name)]
            others = np.hstack([drawn[:, entry, : len(fit.theta)] for entry, fit in fitted.items()])
            whole = ~np.isnan(others).any(axis=1)
            if self._resamples.usable and whole.mean() >= 1 - MOST_FAILED:
                self._covariance = np.atleast_2d(np.cov(others[whole].T))
        elif fitted and application.estimate.psi is None:
            rows = rows_by_fit(application.curves.rows, joint=fits.plan.joint)
            blocks = [covariance(fit, rows[entry], fits.days_per_unit) for entry, fit in fitted.items()]
            self._covariance, others = _block_diagonal(blocks), neighbours(self._theta, self._axes)
        # The estimate comes first. The resamples follow, or else the points for a derivative.
        self._points = np.vstack((self._theta, others))

    def _curves(self, points: Matrix) -> Arms:
        """Split parameters into those of each arm, which are NaN for an arm without a fit."""
        curves, left = [], points
        for fit in self._entries:
            if isinstance(fit, str):
                curves += [(DISTRIBUTIONS["exponential"], np.full((len(points), 1), np.nan))] * (3 - len(self._entries))
            elif len(self._entries) == 1:
                curves += [(fit.distribution, fit.distribution.in_arm(points, arm)) for arm in (0, 1)]
            else:
                curves.append((fit.distribution, left[:, : len(fit.theta)]))
                left = left[:, len(fit.theta) :]
        return curves

    def _interval(self, values: Floats) -> Interval:
        """Make the interval of a quantity from its value at each point."""
        estimate, others = float(values[0]), values[1:]
        if not len(others) or not math.isfinite(estimate):
            return Interval(estimate)
        if self._resamples is None:
            slope = gradient(self._axes, others[:, None])[:, 0]
            reach = critical_value(self._alpha) * float(np.sqrt(slope @ np.asarray(self._covariance) @ slope))
            return Interval(estimate, estimate - reach, estimate + reach)
        if (~np.isfinite(others)).mean() > MOST_FAILED:
            return Interval(estimate)
        found = self._resamples.infer(estimate, others[np.isfinite(others)], self._alpha)
        return Interval(estimate, found.lower, found.upper)

    def _mean(self, means: Floats) -> Interval:
        horizon = self._projection.horizon
        _, *limits = self._interval(logit(np.clip(means / horizon, 1e-15, 1 - 1e-15)))
        return Interval(float(means[0]), *(horizon * expit(limits)).tolist())

    def _survival(self, cumulative_hazards: Floats) -> Interval:
        _, lower, upper = np.exp(self._interval(np.log(np.clip(cumulative_hazards, 1e-300, 1e300))))
        return Interval(*np.exp([-cumulative_hazards[0], -upper, -lower]).tolist())

    def model(self, arms: Sequence[Arm]) -> Model:
        projection, points, joint = self._projection, self._points, len(self._entries) == 1
        parts = [points[first : first + _DRAWS_AT_ONCE] for first in range(0, len(points), _DRAWS_AT_ONCE)]
        *by_arm, log_ratios = zip(*(projection.measures(self._curves(part)) for part in parts), strict=True)
        means, discounted, cumulative = (np.concatenate(own, axis=1) for own in by_arm)
        curves, drawn = self._curves(points[:1]), self._curves(points)
        starts = projection.population_from(curves) if projection.population else [math.nan] * 2
        found: list[ArmFit | str] = []
        for place, arm in enumerate(arms):
            fit = self._entries[0 if joint else place]
            if isinstance(fit, str):
                found.append(fit)
            else:
                fit, typical = fit.in_arm(place) if joint else fit, float(np.median(arm.sample.events[0]))
                observed = replace(projection, horizon=min(arm.last_time, projection.horizon), typical=typical)
                draws = np.column_stack((drawn[place][1], means[place], discounted[place]))[1:]
                own = ArmFit(
                    fit=fit,
                    loglik=fit.loglik(arm.sample),
                    mean=self._mean(means[place]),
                    discounted_mean=self._mean(discounted[place]),
                    survival=list(map(self._survival, cumulative[place].T)),
                    beyond=max(1 - float(observed.measures(curves).mean[place, 0] / means[place, 0]), 0.0),
                    population_from=starts[place],
                    draws=draws if self._resamples else None,
                )
                found.append(own)
        complete = not any(isinstance(own, str) for own in found)
        known = np.where(complete, 1, np.nan)
        return Model(
            name=self._name,
            arms=found,
            curves=curves,
            theta=self._theta,
            covariance=self._covariance,
            difference=self._interval(known * (means[1] - means[0])),
            discounted_difference=self._interval(known * (discounted[1] - discounted[0])),
            hazard_ratios=[Interval(*np.exp(self._interval(own))) for own in known * np.concatenate(log_ratios).T],
            arm_effect=self._interval(points[:, -1]) if joint and complete else Interval(),
        )


def _uncertainty(application: Application) -> tuple[str, bool]:
    """Say where the confidence intervals come from, and whether there are any."""
    rows, resamples = application.estimate.rows, application.resamples
    if resamples is not None:
        if not resamples.usable:
            return "There are no confidence intervals, because the bootstrap resamples vary too little.", False
        count = f"{len(resamples.log_hr)} bootstrap resamples"
        return f"Confidence intervals are from {count}, each of which repeats the adjustment and the fits.", True
    if application.estimate.psi is not None:
        reason = "without a bootstrap they would leave out the uncertainty of psi"
        return f"There are no confidence intervals, because {reason}.", False
    weighted = " The covariance is clustered by patient, and treats the weights as known."
    imputed = " Imputations are combined by Rubin's rules."
    source = "Confidence intervals are by the delta method, from the covariance of the fitted parameters."
    return source + weighted * any(map(_is_weighted, rows)) + imputed * (len(rows) > 1), True


def _is_weighted(rows: Rows) -> bool:
    return rows.weight is not None or rows.curve_weight is not None


def _projection(application: Application, fits: Fits, arms: Sequence[Arm]) -> Projection:
    plan = fits.plan
    if plan.life_table and application.population is None:
        raise EstimationError("The extrapolation names a life table, but the table was not read.")
    medians = [float(np.median(times)) for times, _ in (arm.sample.events for arm in arms) if len(times)]
    return Projection(
        horizon=plan.horizon,
        times=tuple(map(float, plan.times)),
        year=DAYS_PER["years"] / fits.days_per_unit,
        typical=min(medians, default=plan.horizon),
        waning=plan.waning.period if plan.waning else None,
        population=application.population if plan.life_table else None,
        cured_after=plan.cured_after,
        discount=plan.discount or 0.0,
    )


def extrapolate(application: Application) -> Extrapolation | None:
    """Extrapolate an analysis, if its options ask for that and it has adjusted curves."""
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
    projection, (uncertainty, has_intervals) = _projection(application, fits, arms), _uncertainty(application)
    with np.errstate(all="ignore"):
        models = [_Inference(application, fits, name, projection).model(arms) for name in fits.fits]
    return Extrapolation(
        plan=fits.plan,
        projection=projection,
        arms=arms,
        models=models,
        uncertainty=uncertainty,
        has_intervals=has_intervals,
    )
