"""The second stage that `tse` and `tse_gest` share: shrink switchers' times, then fit the outcome model."""

from __future__ import annotations

import math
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
    Review,
    Terms,
    TraceTable,
    Trial,
    Use,
    cox_estimate,
    uses,
)
from trialswitch_plugins.shared.switching import Switching, require_stand_ins
from trialswitch_plugins.shared.variants import VariantOptions, against_refined
from trialswitch_plugins.structural.counterfactual import (
    RecensorOptions,
    Rescaling,
    curves_by_arm,
    jump_at_root,
    recensoring_diagnostics,
    recensoring_times,
)


class TwoStageOptions(RecensorOptions, VariantOptions):
    confounders: Terms = ()
    """Baseline or longitudinal variables of the first-stage model."""
    bootstrap: int = Field(default=1000, ge=0, le=MAX_RESAMPLES)
    """Resamples of the whole estimation; with 0 the interval ignores the first stage."""

    def variables(self) -> list[Use]:
        return super().variables() + uses("confounders", self.confounders, longitudinal=True, scope="first_stage")


def first_stage_subjects(trial: Trial, options: TwoStageOptions, arm: int) -> tuple[Ints, Design]:
    """Those of an arm who progressed, with their strata and their confounders as measured by then.

    Whoever lacks a confounder leaves the first stage only.
    """
    require_stand_ins(trial, arm)
    progression = trial.recorded_progression if options.refined else trial.progression
    who = ((trial.arm == arm) & (progression >= 0)).nonzero()[0]
    design = trial.design(options.confounders, factors=options.strata, who=who, at=progression[who])
    # argmax finds a NaN, and is the quickest way to.
    if design.matrix.size and math.isnan(design.matrix.flat[design.matrix.argmax()]):
        complete = ~np.isnan(design.matrix).any(axis=1)
        who, design = who[complete], Design(design.names, design.matrix[complete])
    if not np.count_nonzero(trial.switched[who]):
        raise EstimationError(
            f"In the arm {trial.arm_names[arm]}, no switcher has a recorded progression before the switch and every "
            "confounder, so there is no first stage. Use `rpsftm` or `ipcw`."
        )
    return who, design


def day_before(day: Floats) -> Floats:
    """When a day began: a clock restarted on day d has run for one day by its end."""
    return np.maximum(day - 1, 0.0)


def second_stage(
    trial: Trial,
    options: TwoStageOptions,
    psi: Mapping[int, float],
    effect_start: Floats,
    diagnostics: Callable[[Review], Iterable[Diagnostic]],
    causes: Callable[[Switching], list[str]],
    *,
    at_root: bool = False,
) -> Estimate:
    """Multiply each switcher's time after `effect_start` by their arm's exp(psi).

    `causes` are what would bias the published variant in an arm. `at_root` says that psi solves a step function.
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
        found: list[str] = []
        for arm in trial.switching_arms:
            switching = Switching(trial, arm)
            yield from switching.positivity()
            yield from switching.timing()
            found += causes(switching) + switching.switched_first(
                "the first stage takes their switch for a progression"
            )
            if options.refined:
                for text in switching.switched_first(
                    "the effect that is removed from them is that of later switches", 0.5
                ):
                    yield Caution(f"{text} Show `rpsftm` or `ipcw` beside it.")
            if at_root:
                yield from jump_at_root(estimate.log_hr, partial(log_hr_at, arm), psi[arm], switching.arm)
        yield from against_refined(review, options, found)
        yield from recensoring_diagnostics(trial, rescaling, log_factors)
        yield curves_by_arm(trial, rows, "Counterfactual survival without switching", "")
        if not options.bootstrap:
            yield Caution("The interval ignores the first stage's uncertainty and is too narrow. Use `bootstrap`.")

    def trace() -> Iterator[TraceTable]:
        # These methods say nothing of the experimental arm without its drug.
        yield rescaling.trace(log_factors, np.where(trial.arm == CONTROL, rescaling.uncensored(*log_factors), np.nan))

    estimate = cox_estimate(trial, rows, options, diagnose)
    estimate.psi, estimate.trace = psi.get(CONTROL, np.nan), trace
    return estimate
