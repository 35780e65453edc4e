"""The structural failure time model that `rpsftm` and `ipe` both fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    AftModel,
    Caution,
    Diagnostic,
    Effect,
    Estimate,
    EstimationError,
    Flags,
    Floats,
    LogRank,
    Need,
    Review,
    Rows,
    TraceTable,
    Trial,
    Value,
    cox_estimate,
    first_few,
    normal_p,
)
from trialswitch_plugins.shared.tipping import tipping_point
from trialswitch_plugins.structural.counterfactual import (
    Distribution,
    PsiRange,
    RecensorOptions,
    Rescaling,
    curves_by_arm,
    jump_at_root,
    recensoring_diagnostics,
    recensoring_times,
)

# The log-rank and the Wald test differ by a few percent even where nobody switches.
_NEARLY_AS_WIDE = 0.95


class StructuralOptions(RecensorOptions):
    psi_range: PsiRange = (-2.0, 2.0)
    """Where to look for psi."""
    distribution: Distribution = "weibull"
    """Distribution of the accelerated failure time model, where one is fitted."""
    switcher_effect: float = Field(default=1.0, ge=-5, le=5)
    """Control switchers get this multiple of psi."""
    exposure: Literal["treatment_group", "on_treatment"] = "treatment_group"
    """Whether the drug acts from its start onwards, or only up to the trial's `exposure_end`."""
    tipping_point: bool = False
    """Tabulate the hazard ratio over `switcher_effect`."""
    tipping_factors: tuple[float, ...] = Field(
        default=(0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5), min_length=2, max_length=50
    )
    """The values of `switcher_effect` to tabulate."""

    def needs(self) -> set[Need]:
        on_treatment: set[Need] = {"trial.exposure_end", "one-way switching"}
        return super().needs() | (on_treatment if self.exposure == "on_treatment" else set())


def _rescaling(trial: Trial, options: StructuralOptions, *, untreated: bool) -> Rescaling:
    """The time on the experimental drug if `untreated`; otherwise the time after the switch."""
    end = trial.time
    if options.exposure == "on_treatment":
        end = np.fmin(trial.exposure_end, trial.time)
        if (early := trial.switched & (end < trial.switch)).any():
            raise EstimationError(
                f"`exposure_end` is before the switch for {first_few(trial.subjects[early])}. "
                "For a switcher it must be the last day on the experimental drug."
            )
    before = np.fmin(trial.switch, end)
    scaled = np.where(trial.arm, before, end - before) if untreated else end - before
    arms = trial.switching_arms
    # Whoever stops the drug has a censoring time that depends on prognosis, just as a switcher has.
    if untreated and (end < trial.time)[trial.arm == EXPERIMENTAL].any():
        arms = (CONTROL, EXPERIMENTAL)
    cutoff = recensoring_times(trial, options, arms)
    return Rescaling(trial.time - scaled, scaled, trial.event, cutoff, trial.arm)


class StructuralModel:
    """Time on the experimental drug passes exp(psi) times as fast as time off it.

    The search for psi runs on the `distinct` subjects with their frequencies, which in a resample is less work.
    """

    def __init__(self, trial: Trial, options: StructuralOptions) -> None:
        self.trial, self.options = trial, options
        self.distinct, self._frequency = trial.distinct

    def untreated(self, subjects: Trial) -> Callable[[float], tuple[Floats, Flags]]:
        """For any psi, the times had nobody taken the experimental drug."""
        at, multiple = _rescaling(subjects, self.options, untreated=True).at, self.options.switcher_effect
        return lambda psi: at(multiple * psi, psi)

    def unswitched(self, subjects: Trial) -> Callable[[float], tuple[Floats, Flags]]:
        """For any psi, the times had everybody stayed on their randomised treatment."""
        at, multiple = _rescaling(subjects, self.options, untreated=False).at, self.options.switcher_effect
        return lambda psi: at(multiple * psi, -psi)

    def aft(self) -> AftModel:
        """The accelerated failure time model of the arm, the strata and the covariates, for the distinct subjects."""
        covariates = self.distinct.design(self.options.covariates, factors=self.options.strata).matrix
        return AftModel(np.column_stack((self.distinct.arm, covariates)), self.options.distribution, self._frequency)

    def logrank(self) -> LogRank:
        """The test, for the distinct subjects."""
        subjects = self.distinct
        return LogRank(subjects.arm, subjects.strata(self.options.strata), subjects.time, self._frequency)

    @cached_property
    def itt_z(self) -> float:
        return self.logrank().z(self.distinct.time, self.distinct.event)

    def estimate(self, psi: float, diagnostics: Callable[[Review], Iterable[Diagnostic]]) -> Estimate:
        """The outcome model at psi, with an interval that keeps the ITT log-rank p-value."""
        trial, options = self.trial, self.options
        unswitched, log_factors = _rescaling(trial, options, untreated=False), (options.switcher_effect * psi, -psi)

        def effect() -> Effect:
            se = abs(estimate.log_hr / self.itt_z) if self.itt_z else math.nan
            kept = Effect.from_se(
                estimate.log_hr,
                se or math.nan,
                options.alpha,
                variance="implied by the ITT log-rank test",
                interval="test-based",
                test="ITT log-rank test",
            )
            return replace(kept, p_value=normal_p(self.itt_z), p_logrank=normal_p(self.itt_z), direction=self.itt_z)

        def log_hr_at(psi: float) -> float:
            return cox_estimate(trial, unswitched.rows(trial, options.switcher_effect * psi, -psi), options).log_hr

        def diagnose(review: Review) -> Iterator[Diagnostic]:
            yield from diagnostics(review)
            yield from recensoring_diagnostics(trial, unswitched, log_factors)
            title, note = "Counterfactual untreated survival", "The two curves should agree if the model holds."
            yield curves_by_arm(trial, Rows.of(trial, *self.untreated(trial)(psi)), title, note)
            yield from jump_at_root(estimate.log_hr, log_hr_at, psi)
            if not options.bootstrap:
                yield from self._check_interval(review.effect)
            if options.tipping_point and not review.brief and CONTROL in trial.switching_arms:
                label, factors = "Switchers' multiple of psi", options.tipping_factors
                locate = options.bootstrap > 0
                yield from tipping_point(
                    review, "switcher_effect", label, factors, options.switcher_effect, locate=locate
                )

        def trace() -> Iterator[TraceTable]:
            untreated = _rescaling(trial, options, untreated=True).uncensored(log_factors[CONTROL], psi)
            yield unswitched.trace(log_factors, untreated)

        estimate = cox_estimate(trial, unswitched.rows(trial, *log_factors), options, diagnose)
        estimate.effect, estimate.psi, estimate.trace = effect, psi, trace
        return estimate

    def _check_interval(self, effect: Effect) -> Iterator[Diagnostic]:
        """An adjustment adds uncertainty, so it cannot be more precise than the trial as randomised."""
        try:
            itt_se = cox_estimate(self.trial, Rows.of(self.trial), self.options).effect().se
        except EstimationError:
            itt_se = math.nan
        yield Value("itt_se", "SE of the intention-to-treat log hazard ratio", itt_se)
        if effect.log_hr * self.itt_z < 0:
            yield Caution(
                "The adjusted and the ITT effect point in opposite directions, so an interval that keeps the "
                "ITT p-value means little. Use `bootstrap`."
            )
        if effect.se < _NEARLY_AS_WIDE * itt_se:
            yield Caution(
                f"The interval is too narrow: keeping the ITT p-value gives a standard error of {effect.se:.3f}, "
                f"under the ITT analysis's own {itt_se:.3f}. Use `bootstrap`."
            )
