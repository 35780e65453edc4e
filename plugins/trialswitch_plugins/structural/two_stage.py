"""The second stage that `tse` and `tse_gest` share: shrink switchers' times, then fit the outcome model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    MAX_RESAMPLES,
    Caution,
    Diagnostic,
    Estimate,
    Floats,
    Ints,
    Review,
    Terms,
    Trial,
    Use,
    cox_estimate,
    uses,
)
from trialswitch_plugins.structural.counterfactual import (
    RecensorOptions,
    Rescaling,
    curves_by_arm,
    recensoring_diagnostics,
    recensoring_times,
)


class TwoStageOptions(RecensorOptions):
    confounders: Terms = ()
    """Baseline or longitudinal variables of the first-stage model."""
    bootstrap: int = Field(default=1000, ge=0, le=MAX_RESAMPLES)
    """Resamples of the whole estimation; with 0 the interval ignores the first stage."""

    def variables(self) -> list[Use]:
        return super().variables() + uses("confounders", self.confounders, longitudinal=True, scope="first_stage")


def with_confounders(trial: Trial, options: TwoStageOptions, arm: int) -> Ints:
    """Those of an arm who progressed and have every confounder by then. The others leave the first stage only."""
    who = ((trial.arm == arm) & trial.progressed).nonzero()[0]
    values = trial.design(options.confounders, who=who, at=trial.progression[who]).matrix
    return np.compress(~np.isnan(values).any(axis=1), who)


def day_before(day: Floats) -> Floats:
    """When a day began: a clock restarted on day d has run for one day by its end."""
    return np.maximum(day - 1, 0.0)


def second_stage(
    trial: Trial,
    options: TwoStageOptions,
    psi: Mapping[int, float],
    effect_start: Floats,
    diagnostics: Callable[[Review], Iterable[Diagnostic]],
) -> Estimate:
    """Multiply each switcher's time after `effect_start` by their arm's exp(psi)."""
    kept = np.where(trial.switched, effect_start, trial.time)
    cutoff = recensoring_times(trial, options, trial.switching_arms)
    rescaling = Rescaling(kept, trial.time - kept, trial.event, cutoff, trial.arm)
    log_factors = psi.get(CONTROL, 0.0), psi.get(EXPERIMENTAL, 0.0)
    rows = rescaling.rows(trial, *log_factors)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from diagnostics(review)
        yield from recensoring_diagnostics(trial, rescaling, log_factors)
        yield curves_by_arm(trial, rows, "Counterfactual survival without switching", "")
        if not options.bootstrap:
            yield Caution("The interval ignores the first stage's uncertainty and is too narrow. Use `bootstrap`.")

    estimate = cox_estimate(trial, rows, options, diagnose)
    estimate.psi = psi.get(CONTROL, np.nan)
    return estimate
