"""Estimate the uncertainty of adjusted curves and their summaries, from formulae or from bootstrap resamples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.estimator.curves import AdjustedCurves
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.resamples import Resamples, percentiles
from trialswitch.kernels.compiler import Floats, Matrix
from trialswitch.kernels.kaplan_meier import Curve


def _at_landmarks(adjusted: AdjustedCurves, curve: Curve) -> Curve:
    """Reduce a curve to its values at the landmark times, with NaN beyond the end of follow-up."""
    times = adjusted.landmarks
    return Curve(times, curve.at(times), curve.at(times, curve.variance, start=0.0), curve.last_time)


@dataclass(frozen=True)
class Summaries:
    """The adjusted curves and their summaries, each with its uncertainty.

    `curves` and `landmarks` are by arm. For each horizon, `means` has each arm's restricted mean and then their
    difference. Differences are experimental minus control. An `Effect` here holds a mean or a difference, and not a log
    hazard ratio.
    """

    curves: list[Curve]
    landmarks: list[Curve]
    means: list[list[Effect]]
    landmark_differences: list[Effect]


def summarise(application: Application, adjusted: AdjustedCurves) -> Summaries:
    """Estimate the uncertainty from the analysis's bootstrap resamples if it has any, and otherwise from formulae."""
    alpha, curves = application.options.curve_alpha, list(adjusted.curves)
    landmarks = [_at_landmarks(adjusted, curve) for curve in curves]
    reachable = adjusted.taus * (1 - 1e-9) <= min(curve.horizon for curve in curves)
    means = np.where(reachable, [curves[0].means, curves[1].means, curves[1].means - curves[0].means], np.nan).T
    if application.resamples is not None:
        return _from_resamples(application.resamples, adjusted, landmarks, means, alpha)

    def wald(estimate: float, variance: float) -> Effect:
        se = math.nan if math.isnan(estimate) else math.sqrt(variance)
        return Effect.from_se(float(estimate), se, alpha, variance="", interval="", test="")

    # Differences get no interval if psi is estimated: treating psi as known could exclude zero without any effect.
    unknown = 0.0 if application.estimate.psi is None else math.nan
    gaps = landmarks[1].survival - landmarks[0].survival
    control, experimental = (curve.mean_variances for curve in curves)
    variances = np.column_stack((control, experimental, control + experimental + unknown))
    return Summaries(
        curves=curves,
        landmarks=landmarks,
        means=[list(map(wald, *pair)) for pair in zip(means, variances, strict=True)],
        landmark_differences=list(map(wald, gaps, landmarks[0].variance + landmarks[1].variance + unknown)),
    )


def _from_resamples(
    resamples: Resamples, adjusted: AdjustedCurves, landmarks: list[Curve], means: Matrix, alpha: float
) -> Summaries:
    assert resamples.curves is not None
    draws, times = resamples.curves, adjusted.grid.times

    def resampled(arm: int, curve: Curve) -> Curve:
        if not resamples.usable:
            return replace(curve, variance=np.full(len(curve.time), np.nan))
        own = draws[:, arm, times.searchsorted(curve.time)]
        limits = percentiles(own, alpha) if resamples.percentile and len(curve.time) else None
        return replace(curve, variance=own.var(axis=0, ddof=1), limits=limits)

    def infer(estimate: float, values: Floats) -> Effect:
        """Make a bootstrap interval. A value beyond follow-up gets none, although resampled curves extend that far."""
        return resamples.infer(float(estimate), values[:0] if math.isnan(estimate) else values, alpha)

    gaps = landmarks[1].survival - landmarks[0].survival
    points = times.searchsorted(adjusted.landmarks)
    areas = draws[:, :, len(times) + adjusted.grid.taus.searchsorted(adjusted.taus)].T
    return Summaries(
        curves=[resampled(*pair) for pair in enumerate(adjusted.curves)],
        landmarks=[resampled(*pair) for pair in enumerate(landmarks)],
        means=[list(map(infer, own, (*pair, pair[1] - pair[0]))) for own, pair in zip(means, areas, strict=True)],
        landmark_differences=list(map(infer, gaps, (draws[:, 1, points] - draws[:, 0, points]).T)),
    )
