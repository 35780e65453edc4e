"""Built-in double programming: lifelines fits the models again, and cvxpy solves the weights again."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.errors import EstimationError, describe
from trialswitch.estimator.options import Options
from trialswitch.estimator.outcome import OutcomeFit, fit_outcome, outcome_design
from trialswitch.kernels.balancing import solve_with_cvxpy
from trialswitch.kernels.newton import ESTIMATED
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.extrapolation_cross_check import fit_again
from trialswitch.trial.cohort import Trial

AGREES, DISAGREES, NOT_CHECKABLE = "agrees", "disagrees", "not checkable"
TOLERANCE = 1e-5


@dataclass(frozen=True)
class CrossCheck:
    """The outcome of comparing one quantity of an analysis with independent software.

    The numbers are in the analysis's results, where `variable` is "cross_check" and `level` is the quantity.
    """

    analysis_id: str
    quantity: str
    software: str
    status: str
    reason: str = ""


def cross_check(result: AnalysisResult) -> list[CrossCheck]:
    """Repeat an analysis's fits with independent software, and add both sets of numbers to its results."""
    checks = []
    for quantity, software, outcome in _comparisons(result):
        if isinstance(outcome, str):
            checks.append(CrossCheck(result.id, quantity, software, NOT_CHECKABLE, outcome))
            continue
        for name, value in zip(("ours", "theirs", "difference"), outcome, strict=True):
            result.sheet.add("cross_check", name, value, "precise", level=quantity)
        checks.append(CrossCheck(result.id, quantity, software, AGREES if outcome[2] <= TOLERANCE else DISAGREES))
    return checks


def _comparisons(result: AnalysisResult) -> Iterator[tuple[str, str, tuple[float, float, float] | str]]:
    """Yield each quantity and software, with both values and their difference or the reason for not comparing."""
    if result.effect is None or result.trial is None or result.method is None or not result.rows:
        yield "log_hr", "lifelines", "The analysis has no outcome model."
        return
    trial, options, effect = result.trial, result.method.options, result.effect
    try:
        fits = [fit_outcome(trial, rows, options) for rows in result.rows]
        if options.ties != "efron" and any(fit.cox.sets.events.max() > 1 for fit in fits):
            raise EstimationError("The data have tied event times, and lifelines offers only Efron's method for ties.")
        reason = _why_no_se(result, fits)
        refits = [_refit(trial, fit, options, robust=not reason and effect.variance != "model-based") for fit in fits]
    except Exception as error:
        yield "log_hr", "lifelines", describe(error).splitlines()[0]
    else:
        log_hr, se = float(np.mean([refit[0] for refit in refits])), refits[0][1]
        yield "log_hr", "lifelines", (effect.log_hr, log_hr, abs(effect.log_hr - log_hr))
        yield "se", "lifelines", reason or (effect.se, se, abs(effect.se - se))
    if result.balancing:
        yield "weights", "cvxpy", _solve_again(result)
    for model in result.extrapolation.models if result.extrapolation else ():
        assert result.extrapolation is not None
        yield (
            f"loglik:{model.name}",
            "lifelines",
            fit_again(model, result.extrapolation.arms, joint=result.extrapolation.plan.joint),
        )


def _why_no_se(result: AnalysisResult, fits: list[OutcomeFit]) -> str:
    """Say why lifelines cannot check the standard error, or return "" if it can."""
    assert result.effect is not None
    if result.effect.interval != "Wald":
        return (
            f"The analysis uses a {result.effect.interval} confidence interval, and not the Cox model's Wald interval."
        )
    rows = fits[0].rows
    if result.effect.variance != "model-based" and (rows.start is not None or fits[0].cox.sets.events.max() > 1):
        return "The robust variance of lifelines is not valid with tied event times or delayed entry."
    return ""


def _refit(trial: Trial, fit: OutcomeFit, options: Options, robust: bool) -> tuple[float, float]:
    from lifelines import CoxPHFitter, CoxTimeVaryingFitter

    rows = fit.rows
    design = outcome_design(trial, rows, options)[0].matrix[:, fit.cox.state == ESTIMATED]
    frame = pd.DataFrame(design).add_prefix("x").assign(stop=rows.stop.round(9), event=rows.event, stratum=fit.stratum)
    settings: dict[str, Any] = {
        "event_col": "event",
        "strata": ["stratum"],
        "fit_options": {"precision": 1e-14, "r_precision": 1e-16},
    }
    if rows.weight is not None:
        frame["weight"], settings["weights_col"] = rows.weight, "weight"
    with warnings.catch_warnings(action="ignore"):
        if rows.start is None:
            model = CoxPHFitter().fit(frame, duration_col="stop", robust=robust, **settings)
        else:
            frame["start"] = np.where(rows.start > 0, rows.start.round(9), -1.0)
            model = CoxTimeVaryingFitter().fit(frame, start_col="start", stop_col="stop", **settings)
    return float(model.params_["x0"]), float(model.standard_errors_["x0"])


def _solve_again(result: AnalysisResult) -> tuple[float, float, float] | str:
    """Solve for the balancing weights with cvxpy, and return the two weights that differ most and their difference."""
    worst = (math.nan, math.nan, -1.0)
    for problem in result.balancing:
        for target, allowed, weights in zip(problem.targets, problem.allowed, problem.weights, strict=True):
            if not allowed.any() or (problem.max_weight and weights.max() >= problem.max_weight * (1 - 1e-6)):
                continue
            try:
                ours, theirs = weights[allowed], solve_with_cvxpy(target, problem.donors[allowed], problem.penalty)
            except EstimationError:
                return "The cvxpy solver did not converge."
            at = np.abs(ours - theirs).argmax()
            worst = max(worst, (ours[at], theirs[at], abs(ours[at] - theirs[at])), key=lambda pair: pair[2])
    return worst if worst[2] >= 0 else "The capped weights were computed with cvxpy, so it cannot check them."
