"""Weight the arms, fit the outcome model, and check what the weights assume."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    Caution,
    Diagnostic,
    Estimate,
    Floats,
    Key,
    Message,
    Review,
    Rows,
    Trial,
    Value,
    Var,
    cox_estimate,
    listing,
)
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.confounders import omitted_confounders
from trialswitch_plugins.shared.dropout import informative_dropout, usual_gap
from trialswitch_plugins.shared.observed import CHECK_THE_SWITCH, NOBODY_SWITCHED, nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching, require_stand_ins
from trialswitch_plugins.shared.variants import against_refined
from trialswitch_plugins.shared.wording import the_arm
from trialswitch_plugins.weighting.diagnostics import balance_at_risk, weight_diagnostics, weight_plots
from trialswitch_plugins.weighting.dropout import with_dropout
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.trace import weight_trace
from trialswitch_plugins.weighting.weights import WeightedArm, from_hazards, from_steps, unweighted


def weighted_estimate(
    trial: Trial, options: WeightOptions, *, logistic: bool, keep_switchers: bool = False
) -> Estimate:
    """Fit the weighted outcome model. Switchers are censored at the switch, or kept with a "has switched" term."""
    if not (trial.switching_arms or options.dropout):
        return nothing_to_adjust(trial, options)
    in_steps = logistic and not options.refined
    subjects, frequency = trial.distinct if in_steps and not options.dropout else (trial, np.ones(len(trial)))
    arms, gap = {}, _gap(trial, options) if options.dropout else 0.0
    for arm in trial.switching_arms:
        require_stand_ins(subjects, arm)
        if in_steps:
            arms[arm] = from_steps(subjects, frequency, arm, options, keep_switchers=keep_switchers)
        else:
            arms[arm] = from_hazards(trial, arm, options, logistic=logistic, keep_switchers=keep_switchers)
    if options.dropout:
        arms = {
            arm: with_dropout(
                trial, arm, arms.get(arm) or unweighted(trial, arm), options, gap, keep_switchers=keep_switchers
            )
            for arm in (CONTROL, EXPERIMENTAL)
        }
    untruncated = {arm: weighted.weight for arm, weighted in arms.items()}
    for weighted in arms.values():
        _finish(weighted, options)
    rows = Rows.stack(
        [arms[arm].rows if arm in arms else Rows.of(subjects).where(subjects.arm == arm) for arm in (0, 1)]
    )
    if subjects is not trial:
        rows = _repeated(rows, frequency)
    estimate = cox_estimate(subjects, rows, options, partial(_diagnostics, subjects, options, arms, logistic))
    estimate.trace = lambda: (
        weight_trace(
            subjects, options, arms[arm], untruncated[arm], gap, in_steps=in_steps, keep_switchers=keep_switchers
        )
        for arm in arms
    )
    return estimate


def _gap(trial: Trial, options: WeightOptions) -> float:
    return usual_gap(trial) if options.dropout_gap is None else options.dropout_gap


def _finish(weighted: WeightedArm, options: WeightOptions) -> None:
    if options.truncate is not None and (spans := weighted.spans()).any():
        cap = np.quantile(np.repeat(weighted.weight, spans), max(options.truncate, 1 - options.truncate))
        weighted.weight = np.minimum(weighted.weight, cap)
    weighted.rows.weight = weighted.weight
    # A numerator leaves in the confounding by its variables, which the outcome model removes and a curve does not.
    if options.stabilized and (options.strata or options.numerator):
        weighted.rows.curve_weight = weighted.weight / weighted.numerator


def _repeated(rows: Rows, frequency: Floats) -> Rows:
    """Expand the rows to all copies of each subject. Events are repeated for Efron's rule; other rows weigh more."""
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
    if not trial.switching_arms:
        yield Caution(Message(NOBODY_SWITCHED, "The weights adjust only for dropout.", CHECK_THE_SWITCH))
    causes: list[Message] = []
    for arm, weighted in arms.items():
        if arm in trial.switching_arms:
            switching = Switching(trial, arm)
            yield from switching.positivity()
            yield from switching.timing()
            causes += _causes(switching, options, logistic)
        yield from weighted.diagnostics()
        yield from weight_diagnostics(weighted, trial.arm_names[arm])
    yield from weight_plots({trial.arm_names[arm]: weighted for arm, weighted in arms.items()})
    for arm in trial.switching_arms:
        yield from balance_at_risk(trial, arm, arms[arm], options)
        yield from omitted_confounders(
            trial, arm, options, "denominator", options.denominator, progression_time=options.models_progression_time
        )
    gap, advice = _gap(trial, options), ("To weight for dropout too, set ", Key("dropout", True), ".")
    if options.dropout:
        yield Value("dropout_gap", "Longest time from censoring to the cut-off that is not dropout", gap, "time")
    yield from informative_dropout(trial, None if options.dropout else advice, gap)
    if trial.progressed.any():
        yield from against_refined(
            review,
            options,
            causes,
            difference="separate switching models before and after progression",
            assumption=assumptions.SWITCHING_MODEL,
            after_progression=False,
        )
    if options.stabilized:
        yield from _numerator_check(trial, options)


def _numerator_check(trial: Trial, options: WeightOptions) -> Iterator[Caution]:
    """Warn of terms in the numerator that the outcome model does not adjust for."""
    adjusted = set(trial.design(options.covariates + options.strata, who=np.arange(1)).names)
    left = [
        term
        for term in options.numerator
        if trial.varies([term]) or not adjusted.issuperset(trial.design([term], who=np.arange(1)).names)
    ]
    if left:
        names = listing(list(map(Var, left)))
        instead = "" if trial.varies(left) else (", or list the same terms under ", Key("covariates"))
        message = Message(
            ("The numerator of the weights includes ", names, ", for which the outcome model does not adjust."),
            "The weights do not remove confounding by a variable in their numerator, so the hazard ratio "
            "may be biased.",
            ("Remove ", names, " from ", Key("numerator"), instead, "."),
        )
        yield Caution(message, assumption=assumptions.NO_CONFOUNDING)


def _causes(switching: Switching, options: WeightOptions, logistic: bool) -> list[Message]:
    """Find what the published switching model misses in this arm."""
    if options.after_progression:
        causes = switching.follows_progression("The switching model ignores the time since progression.")
        causes += switching.switched_first("The switching model treats each such switch as a progression.")
    else:
        causes = switching.follows_progression(
            "The switching model allows for progression only through its covariates."
        )
    usual = float(np.median(switching.waits if options.after_progression and len(switching.waits) else switching.times))
    if logistic and options.interval > usual / 4:
        finding = (
            f"In {the_arm(switching.arm)}, the switching model's intervals of {options.interval:g} days are long "
            f"compared with the median of {usual:.0f} days until switching."
        )
        causes.append(Message(finding, "The weights change only between intervals, so they lag behind the switches."))
    return causes
