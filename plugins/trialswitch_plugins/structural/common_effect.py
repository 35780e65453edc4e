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
    Key,
    LogRank,
    Message,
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
_FEW_UNDOSED = 0.1


class StructuralOptions(RecensorOptions):
    psi_range: PsiRange = (-2.0, 2.0)
    """The interval in which to search for psi."""
    distribution: Distribution = "weibull"
    """The distribution of the accelerated failure time model, where one is fitted."""
    switcher_effect: float = Field(default=1.0, ge=-5, le=5)
    """The treatment effect in control-arm switchers, as a multiple of psi. 1 is the common treatment effect."""
    exposure: Literal["treatment_group", "on_treatment"] = "treatment_group"
    """When the drug acts: from its start until the end of follow-up (`treatment_group`), or only on the days that
    `trial.exposure` or `trial.exposure_end` gives (`on_treatment`)."""
    lag: float = Field(default=0.0, ge=0, le=36525)
    """With `exposure: on_treatment`, the number of days for which the drug still acts after each dosing period."""
    tipping_point: bool = False
    """Tabulate the hazard ratio for several values of `switcher_effect`."""
    tipping_factors: tuple[float, ...] = Field(
        default=(0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5), min_length=2, max_length=50
    )
    """The values of `switcher_effect` to tabulate."""

    @property
    def on_treatment(self) -> bool:
        return self.exposure == "on_treatment"

    def needs(self) -> set[Need]:
        own: set[Need] = {"trial.exposure", "one-way switching"} if self.on_treatment else set()
        return super().needs() | own | ({"trial.time_unit"} if self.on_treatment and self.lag else set())


def _time_on_drug(trial: Trial, options: StructuralOptions) -> Floats:
    """Return the time for which the experimental drug acted on each patient."""
    if options.on_treatment and trial.exposure is not None:
        return trial.exposure.days(options.lag)[trial.row]
    end = trial.time
    if options.on_treatment:
        if (early := trial.exposure_end < trial.switch).any():
            raise EstimationError(
                Message(
                    f"The end of exposure is before the switch for {first_few(trial.subjects[early])}.",
                    advice=(
                        "For a switcher, ",
                        Key("trial.exposure_end"),
                        " must be the last day on the experimental drug.",
                    ),
                )
            )
        end = np.fmin(trial.exposure_end + options.lag, trial.time)
    before = np.fmin(trial.switch, end)
    return np.where(trial.arm, before, end - before)


def _rescaling(trial: Trial, options: StructuralOptions, *, untreated: bool) -> Rescaling:
    """Rescale the time on the experimental drug if `untreated`, and otherwise the time that a switch affected."""
    scaled, arms = _time_on_drug(trial, options), trial.switching_arms
    if not untreated:
        scaled = np.where(trial.arm, trial.time - np.fmin(trial.switch, trial.time), scaled)
    # A patient who is off the drug at any time has a censoring time that depends on prognosis, just as a switcher has.
    elif options.on_treatment and (scaled < trial.time)[trial.arm == EXPERIMENTAL].any():
        arms = (CONTROL, EXPERIMENTAL)
    cutoff = recensoring_times(trial, options, arms)
    return Rescaling(trial.time - scaled, scaled, trial.event, cutoff, trial.arm)


class StructuralModel:
    """The model in which a day on the experimental drug counts as exp(psi) days without it.

    The search for psi runs on the `distinct` subjects with their frequencies, which in a resample is less work.
    """

    def __init__(self, trial: Trial, options: StructuralOptions) -> None:
        self.trial, self.options = trial, options
        self.distinct, self._frequency = trial.distinct

    def untreated(self, subjects: Trial) -> Callable[[float], tuple[Floats, Flags]]:
        """Return a function of psi that gives the counterfactual times and events without the drug."""
        at, multiple = _rescaling(subjects, self.options, untreated=True).at, self.options.switcher_effect
        return lambda psi: at(multiple * psi, psi)

    def unswitched(self, subjects: Trial) -> Callable[[float], tuple[Floats, Flags]]:
        """Return a function of psi that gives the counterfactual times and events without any switch."""
        at, multiple = _rescaling(subjects, self.options, untreated=False).at, self.options.switcher_effect
        return lambda psi: at(multiple * psi, -psi)

    def aft(self) -> AftModel:
        """Set up the accelerated failure time model of arm, strata and covariates, for the distinct subjects."""
        covariates = self.distinct.design(self.options.covariates, factors=self.options.strata).matrix
        return AftModel(np.column_stack((self.distinct.arm, covariates)), self.options.distribution, self._frequency)

    def logrank(self) -> LogRank:
        """Set up the log-rank test of the arms, for the distinct subjects."""
        subjects = self.distinct
        return LogRank(subjects.arm, subjects.strata(self.options.strata), subjects.time, self._frequency)

    @cached_property
    def itt_z(self) -> float:
        return self.logrank().z(self.distinct.time, self.distinct.event)

    def estimate(self, psi: float, diagnostics: Callable[[Review], Iterable[Diagnostic]]) -> Estimate:
        """Fit the outcome model at psi, with an interval that keeps the ITT log-rank p-value."""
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
            yield from self._untreated_diagnostics(psi)
            yield from self._exposure_diagnostics()
            yield from jump_at_root(estimate.log_hr, log_hr_at, psi)
            if not options.bootstrap:
                yield from self._check_interval(review.effect)
            if options.tipping_point and not review.brief and CONTROL in trial.switching_arms:
                label, factors = "Effect in switchers, as a multiple of psi", options.tipping_factors
                locate = options.bootstrap > 0
                yield from tipping_point(
                    review, "switcher_effect", label, factors, options.switcher_effect, locate=locate
                )

        def trace() -> Iterator[TraceTable]:
            untreated = _rescaling(trial, options, untreated=True).uncensored(log_factors[CONTROL], psi)
            subjects = unswitched.trace(log_factors, untreated)
            if options.on_treatment:
                columns = {**subjects.columns, "time_on_drug": _time_on_drug(trial, options)}
                subjects = replace(subjects, columns=columns, times=(*subjects.times, "time_on_drug"))
            yield subjects
            if options.on_treatment and trial.exposure is not None:
                owner, start, stop = trial.exposure.extended(options.lag)
                position = np.full(len(trial.exposure.follow_up), -1)
                position[trial.row] = np.arange(len(trial))
                kept = np.flatnonzero(position[owner] >= 0)
                kept = kept[position[owner[kept]].argsort(kind="stable")]
                periods = {"USUBJID": position[owner[kept]], "start": start[kept], "stop": stop[kept]}
                yield TraceTable("exposure", periods, times=("start", "stop"))

        estimate = cox_estimate(trial, unswitched.rows(trial, *log_factors), options, diagnose)
        estimate.effect, estimate.psi, estimate.trace = effect, psi, trace
        return estimate

    def _untreated_diagnostics(self, psi: float) -> Iterator[Diagnostic]:
        """Compare the arms' counterfactual untreated times, which randomisation should make alike."""
        rows = Rows.of(self.trial, *self.untreated(self.trial)(psi))
        note = (
            "Each curve is the estimated survival of an arm without the experimental drug. If the model holds, the "
            "curves agree at all times. psi is chosen to make them agree overall, so agreement is no proof of it."
        )
        yield curves_by_arm(self.trial, rows, "Counterfactual untreated survival", note)
        try:
            log_hr = cox_estimate(self.trial, rows, self.options).log_hr
        except EstimationError:
            log_hr = math.nan
        # It has no interval: psi was fitted to these same times, so a Cox model's would not be valid.
        label = "Hazard ratio between the arms' counterfactual untreated times (1 is expected)"
        yield Value("counterfactual_hr", label, math.exp(log_hr), "ratio")

    def _exposure_diagnostics(self) -> Iterator[Diagnostic]:
        trial, options = self.trial, self.options
        if options.lag and not options.on_treatment:
            yield Caution(
                Message(
                    f"The lag of {options.lag:g} days has no effect on this analysis.",
                    "The analysis takes the experimental drug to act from its start until the end of follow-up.",
                    ("Set ", Key("exposure", "on_treatment"), " to use the lag, or else remove ", Key("lag"), "."),
                )
            )
        if options.on_treatment and trial.exposure is not None:
            undosed = trial.switched & (trial.exposure.days()[trial.row] == 0)
            if undosed.sum() > _FEW_UNDOSED * trial.switched.sum():
                yield Caution(
                    Message(
                        f"{undosed.sum()} of the {trial.switched.sum()} switchers have no dose of the drug.",
                        "The analysis removes no effect of their switch. If their doses are missing from the data, the "
                        "treatment effect is underestimated.",
                        ("Check that ", Key("trial.exposure"), " includes the doses after the switch."),
                    )
                )

    def _check_interval(self, effect: Effect) -> Iterator[Diagnostic]:
        """Warn where the test-based interval fails. An adjustment cannot be more precise than the ITT analysis."""
        try:
            itt_se = cox_estimate(self.trial, Rows.of(self.trial), self.options).effect().se
        except EstimationError:
            itt_se = math.nan
        yield Value("itt_se", "Standard error of the intention-to-treat log hazard ratio", itt_se)
        advice = "Set ", Key("bootstrap", 1000), " for a bootstrap confidence interval."
        if effect.log_hr * self.itt_z < 0:
            finding = "The adjusted effect and the intention-to-treat (ITT) effect are in opposite directions."
            consequence = "The test-based confidence interval keeps the ITT p-value, and so is not meaningful."
            yield Caution(Message(finding, consequence, advice))
        if effect.se < _NEARLY_AS_WIDE * itt_se:
            finding = (
                f"The test-based confidence interval implies a standard error of {effect.se:.3f}, which is less than "
                f"the {itt_se:.3f} of the intention-to-treat analysis."
            )
            consequence = "An adjustment for switching adds uncertainty, so this interval is too narrow."
            yield Caution(Message(finding, consequence, advice))
