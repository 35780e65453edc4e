"""Weight each arm with switchers, fit the outcome model, and check what the weights assume."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticPlot,
    Estimate,
    Floats,
    Review,
    Rows,
    Series,
    Trial,
    cox_estimate,
    first_few,
)
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching, require_stand_ins
from trialswitch_plugins.shared.variants import against_refined, refined_note
from trialswitch_plugins.weighting.diagnostics import balance_at_risk, weight_diagnostics
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.trace import weight_trace
from trialswitch_plugins.weighting.weights import WeightedArm, from_hazards, from_steps


def weighted_estimate(
    trial: Trial, options: WeightOptions, *, logistic: bool, keep_switchers: bool = False
) -> Estimate:
    """Switchers are censored at the switch or, if kept, get a last row with a "has switched" term."""
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    subjects, frequency = trial.distinct if logistic and not options.refined else (trial, None)
    arms, untruncated = {}, {}
    for arm in trial.switching_arms:
        require_stand_ins(subjects, arm)
        if frequency is None:
            arms[arm] = from_hazards(trial, arm, options, logistic=logistic, keep_switchers=keep_switchers)
        else:
            arms[arm] = from_steps(subjects, frequency, arm, options, keep_switchers=keep_switchers)
        untruncated[arm] = arms[arm].weight
        _finish(arms[arm], options)
    rows = Rows.stack(
        [arms[arm].rows if arm in arms else Rows.of(subjects).where(subjects.arm == arm) for arm in (0, 1)]
    )
    if frequency is not None and subjects is not trial:
        rows = _repeated(rows, frequency)
    estimate = cox_estimate(subjects, rows, options, partial(_diagnostics, subjects, options, arms, logistic))
    estimate.trace = lambda: (
        weight_trace(subjects, options, arms[arm], untruncated[arm], in_steps=frequency is not None) for arm in arms
    )
    return estimate


def _finish(weighted: WeightedArm, options: WeightOptions) -> None:
    if options.truncate is not None and (spans := weighted.spans()).any():
        cap = np.quantile(np.repeat(weighted.weight, spans), max(options.truncate, 1 - options.truncate))
        weighted.weight = np.minimum(weighted.weight, cap)
    weighted.rows.weight = weighted.weight
    # A numerator leaves in the confounding by its variables, which the outcome model removes and a curve does not.
    if options.stabilized and (options.strata or options.numerator):
        weighted.rows.curve_weight = weighted.weight / weighted.numerator


def _repeated(rows: Rows, frequency: Floats) -> Rows:
    """Rows for all copies of each subject. Events are repeated, as Efron's rule counts them; the rest weigh more."""
    copies, died = frequency[rows.subject], rows.event.nonzero()[0]
    further = died.repeat(copies[died].astype(np.int64) - 1)
    copies[died] = 1.0
    for weight in (rows.weight, rows.curve_weight):
        if weight is not None:
            weight *= copies
    return rows.where(np.concatenate((np.arange(len(rows)), further)))


def _diagnostics(
    trial: Trial, options: WeightOptions, arms: dict[int, WeightedArm], logistic: bool, review: Review
) -> Iterator[Diagnostic]:
    if options.refined:
        yield refined_note(
            "Switching has two hazards: before progression on the time since randomisation, and after it on the time "
            "since progression."
        )
    series: list[Series] = []
    causes: list[str] = []
    for arm, weighted in arms.items():
        switching = Switching(trial, arm)
        yield from switching.positivity()
        yield from switching.timing()
        yield from weighted.diagnostics()
        yield from weight_diagnostics(weighted, trial.arm_names[arm], series)
        causes += _causes(switching, options, logistic)
    note = "Among the subjects at risk."
    yield DiagnosticPlot("weight_curve", "Weights over time", "Time", "Weight", series, True, True, note=note)
    for arm, weighted in arms.items():
        yield from balance_at_risk(trial, arm, weighted, options)
    if trial.progressed.any():
        yield from against_refined(review, options, causes, after_progression=False)
    unadjusted = [term for term in options.numerator if term not in options.covariates + options.strata]
    if options.stabilized and unadjusted:
        yield Caution(
            f"The numerator's {first_few(unadjusted)} is not in the outcome model, so the weights leave its "
            "confounding in place. Add it to `covariates`, or remove it from `numerator`."
        )


def _causes(switching: Switching, options: WeightOptions, logistic: bool) -> list[str]:
    """What the published switching model misses in this arm."""
    if options.after_progression:
        causes = switching.follows_progression("the switching model ignores the time since progression")
        causes += switching.switched_first("the switching model counts their switch as one")
    else:
        causes = switching.follows_progression("the switching model knows of progression only through its covariates")
    usual = float(np.median(switching.waits if options.after_progression and len(switching.waits) else switching.times))
    if logistic and options.interval > usual / 4:
        causes.append(
            f"In the arm {switching.arm}, steps of {options.interval:g} days are long against a median of {usual:.0f} "
            "days until the switch, and weights change only between steps."
        )
    return causes
