"""The second stage that `tse` and `tse_gest` share: shrink switchers' times, then fit the outcome model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    MAX_RESAMPLES,
    Caution,
    Design,
    Diagnostic,
    Estimate,
    EstimationError,
    Floats,
    Ints,
    Key,
    Message,
    Review,
    Terms,
    TraceTable,
    Trial,
    Use,
    cox_estimate,
    uses,
)
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.confounders import omitted_confounders
from trialswitch_plugins.shared.dropout import informative_dropout
from trialswitch_plugins.shared.switching import Switching, require_stand_ins
from trialswitch_plugins.shared.variants import ProgressionOptions, against_refined
from trialswitch_plugins.shared.wording import REFINED, the_arm
from trialswitch_plugins.structural.counterfactual import (
    RecensorOptions,
    Rescaling,
    curves_by_arm,
    jump_at_root,
    recensoring_diagnostics,
    recensoring_times,
)

_IPCW = (Key("method", "ipcw"), " with ", REFINED)
_WEIGHT_FOR_DROPOUT = ("To weight for dropout, use ", _IPCW, " and ", Key("dropout", True), ".")


class TwoStageOptions(RecensorOptions, ProgressionOptions):
    confounders: Terms = ()
    """Confounders in the first-stage model: baseline or longitudinal variables that predict switching and survival."""
    bootstrap: int = Field(default=1000, ge=0, le=MAX_RESAMPLES)
    """Number of bootstrap resamples of both stages. With 0, the interval ignores the first stage's uncertainty."""

    def variables(self) -> list[Use]:
        return super().variables() + uses("confounders", self.confounders, longitudinal=True, scope="first_stage")


def first_stage_subjects(trial: Trial, options: TwoStageOptions, arm: int) -> tuple[Ints, Design]:
    """Return the subjects of an arm who progressed, with their strata and their confounders as measured by then.

    A subject who lacks a confounder is left out of the first stage only.
    """
    require_stand_ins(trial, arm)
    progression = trial.recorded_progression if options.refined else trial.progression
    who = np.flatnonzero((trial.arm == arm) & (progression >= 0))
    design = trial.design(options.confounders, factors=options.strata, who=who, at=progression[who])
    complete = ~np.isnan(design.matrix).any(axis=1)
    who, design = who[complete], Design(design.names, design.matrix[complete])
    if not trial.switched[who].any():
        raise EstimationError(
            Message(
                f"In {the_arm(trial.arm_names[arm])}, no switcher has both a progression before the switch and a value "
                "of every confounder.",
                "The first stage therefore cannot estimate the effect of switching.",
                ("Use ", Key("method", "rpsftm"), " or ", Key("method", "ipcw"), "."),
            )
        )
    return who, design


def day_before(day: Floats) -> Floats:
    """Convert a study day to the time at which that day starts."""
    return np.maximum(day - 1, 0.0)


def _mostly_before_progression(switching: Switching) -> Iterator[Caution]:
    consequence = "The effect that is removed from their survival was estimated only from switches after progression."
    advice = ("Compare the result with ", _IPCW, ", which models switches before progression separately.")
    for cause in switching.switched_first(consequence, 0.5):
        yield Caution(Message(cause.finding, consequence, advice), assumption=assumptions.SECONDARY_BASELINE)


def second_stage(
    trial: Trial,
    options: TwoStageOptions,
    psi: Mapping[int, float],
    effect_start: Floats,
    diagnostics: Callable[[Review], Iterable[Diagnostic]],
    causes: Callable[[Switching], list[Message]],
    difference: str,
    *,
    at_root: bool = False,
) -> Estimate:
    """Multiply each switcher's time after `effect_start` by their arm's exp(psi).

    `causes` finds what would bias the published variant in an arm, and `difference` says what the refined variant uses
    instead. `at_root` says that psi is the root of a step function.
    """
    kept = np.where(trial.switched, effect_start, trial.time)
    cutoff = recensoring_times(trial, options, trial.switching_arms)
    rescaling = Rescaling(kept, trial.time - kept, trial.event, cutoff, trial.arm)
    log_factors = psi.get(CONTROL, 0.0), psi.get(EXPERIMENTAL, 0.0)
    rows = rescaling.rows(trial, *log_factors)

    def log_hr_at(arm: int, own: float) -> float:
        changed = (log_factors[CONTROL], own) if arm else (own, log_factors[EXPERIMENTAL])
        return cox_estimate(trial, rescaling.rows(trial, *changed), options).log_hr

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from diagnostics(review)
        found: list[Message] = []
        for arm in trial.switching_arms:
            switching = Switching(trial, arm)
            yield from switching.positivity()
            yield from switching.timing()
            found += causes(switching)
            found += switching.switched_first("The first stage treats each such switch as a progression.")
            if options.refined:
                yield from _mostly_before_progression(switching)
            if at_root:
                yield from jump_at_root(estimate.log_hr, partial(log_hr_at, arm), psi[arm], switching.arm)
            modelled = options.models_progression_time
            yield from omitted_confounders(
                trial, arm, options, "confounders", options.confounders, progression_time=modelled
            )
        yield from against_refined(
            review, options, found, difference=difference, assumption=assumptions.SECONDARY_BASELINE
        )
        yield from informative_dropout(trial, _WEIGHT_FOR_DROPOUT)
        yield from recensoring_diagnostics(trial, rescaling, log_factors)
        yield curves_by_arm(trial, rows, "Counterfactual survival without switching", "")
        if not options.bootstrap:
            yield Caution(
                Message(
                    "The confidence interval treats the effect of switching as known, although it was estimated.",
                    "The interval is therefore too narrow.",
                    ("Set ", Key("bootstrap", 1000), " to include the uncertainty of the first stage."),
                )
            )

    def trace() -> Iterator[TraceTable]:
        # These methods say nothing of the experimental arm without its drug.
        yield rescaling.trace(log_factors, np.where(trial.arm == CONTROL, rescaling.uncensored(*log_factors), np.nan))

    estimate = cox_estimate(trial, rows, options, diagnose)
    estimate.psi, estimate.trace = psi.get(CONTROL, np.nan), trace
    return estimate
