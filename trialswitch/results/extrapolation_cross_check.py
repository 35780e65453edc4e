"""Maximise an extrapolation's likelihoods again with lifelines, for `--cross-check`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from trialswitch.errors import describe
from trialswitch.kernels.parametric import ParametricFit, Sample
from trialswitch.results.extrapolation import Arm, Model

_JOINT_FITTERS = {
    "weibull": "WeibullAFTFitter",
    "loglogistic": "LogLogisticAFTFitter",
    "lognormal": "LogNormalAFTFitter",
}


def fit_again(model: Model, arms: Sequence[Arm], *, joint: bool) -> tuple[float, float, float] | str:
    """Return our log-likelihood, lifelines' and their distance, for the fit that differs most, or why there is none."""
    if not model.fitted:
        return "There is no fit."
    if model.name in ("gompertz", "gamma") or (joint and model.name not in _JOINT_FITTERS):
        return f"lifelines is not used for this distribution{' in a joint model' * joint}."
    try:
        with warnings.catch_warnings(action="ignore"):
            if joint:
                pairs = [(sum(own.loglik for own in model.fitted.values()), _of_both_arms(model, arms))]
            else:
                pairs = [
                    (own.loglik, _of_arm(own.fit, model.name, arms[arm].sample)) for arm, own in model.fitted.items()
                ]
    except Exception as error:
        return describe(error).splitlines()[0]
    return max(((ours, theirs, abs(ours - theirs)) for ours, theirs in pairs), key=lambda pair: pair[2])


def _frame(sample: Sample) -> pd.DataFrame:
    frame = pd.DataFrame({"stop": sample.ends, "event": sample.event, "entry": sample.start, "weight": sample.weight})
    return frame[(sample.ends > sample.start) | sample.event]


def _of_arm(fit: ParametricFit, name: str, sample: Sample) -> float:
    """Refit one arm with lifelines.

    It starts at our estimate, because from its own start it often stops short. It moves on if ours is not a maximum.
    """
    import lifelines

    theta, natural, rows = fit.theta, fit.distribution.natural(fit.theta), _frame(sample)
    fitter, start = {
        "exponential": (lifelines.ExponentialFitter, 1 / natural),
        "weibull": (lifelines.WeibullFitter, natural[::-1]),
        "loglogistic": (lifelines.LogLogisticFitter, natural[::-1]),
        "lognormal": (lifelines.LogNormalFitter, natural),
        "gengamma": (lifelines.GeneralizedGammaFitter, theta),
    }.get(name, (partial(lifelines.SplineFitter, np.exp(fit.distribution.knots)), theta))
    fitted = fitter().fit(rows.stop, rows.event, entry=rows.entry, weights=rows.weight, initial_point=np.array(start))
    return float(fitted.log_likelihood_)


def _of_both_arms(model: Model, arms: Sequence[Arm]) -> float:
    import lifelines

    rows = pd.concat([_frame(arm.sample).assign(arm=place) for place, arm in enumerate(arms)], ignore_index=True)
    location = model.fitted[0].fit.distribution.location
    # lifelines has the arm's effect per standard deviation, the intercept and then the shape.
    start = model.theta[[2, location, 1 - location]] * (rows["arm"].std(), 1, 1)
    fitter = getattr(lifelines, _JOINT_FITTERS[model.name])()
    fitter.fit(rows, "stop", "event", entry_col="entry", weights_col="weight", initial_point=start)
    return float(fitter.log_likelihood_)
