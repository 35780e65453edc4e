"""The uncertainty of adjusted curves and of what is read from them: from formulae, or from the resamples."""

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
    """The curve as a step at each landmark, NaN beyond follow-up."""
    times = adjusted.landmarks
    return Curve(times, curve.at(times), curve.at(times, curve.variance, start=0.0), curve.last_time)


@dataclass(frozen=True)
class Summaries:
    """By arm: the curve, and its values at the landmarks. By time: each arm's restricted mean, and their difference.

    Differences are experimental less control. An `Effect` here holds a mean or a difference, not a log ratio.
    """

    curves: list[Curve]
    landmarks: list[Curve]
    means: list[list[Effect]]
    landmark_differences: list[Effect]


def summarise(application: Application, adjusted: AdjustedCurves) -> Summaries:
    alpha, curves = application.options.curve_alpha, list(adjusted.curves)
    landmarks = [_at_landmarks(adjusted, curve) for curve in curves]
    reachable = adjusted.taus * (1 - 1e-9) <= min(curve.horizon for curve in curves)
    means = np.where(reachable, [curves[0].means, curves[1].means, curves[1].means - curves[0].means], np.nan).T
    if application.resamples is not None:
        return _from_resamples(application.resamples, adjusted, landmarks, means, alpha)

    def wald(estimate: float, variance: float) -> Effect:
        se = math.nan if math.isnan(estimate) else math.sqrt(variance)
        return Effect.from_se(float(estimate), se, alpha, variance="", interval="", test="")

    # An interval that took an estimated psi as known could exclude zero where the trial shows no effect at all.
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
        """Nothing is known of a value beyond follow-up, though a resample's curve is carried there."""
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
