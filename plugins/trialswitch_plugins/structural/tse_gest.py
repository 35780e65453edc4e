"""Two-stage estimation by g-estimation: at the true psi, survival without switching does not predict switching."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    INFINITE,
    Caution,
    Diagnostic,
    Estimate,
    EstimationError,
    Estimator,
    Floats,
    Ints,
    Review,
    Scan,
    Trial,
    critical_value,
    fit_cox,
    fit_logistic,
    hookimpl,
    normal_p,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.models import model_diagnostics
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.steps import StepDesigns, StepOptions, cut_into_steps
from trialswitch_plugins.structural.counterfactual import (
    PsiRange,
    Rescaling,
    psi_diagnostics,
    recensoring_times,
    root_diagnostics,
    solve_for_psi,
    unreached_limits,
)
from trialswitch_plugins.structural.two_stage import TwoStageOptions, day_before, second_stage


class GestOptions(TwoStageOptions, StepOptions):
    psi_range: PsiRange = (-2.0, 2.0)
    """Where to look for psi."""


class _FirstStage:
    """The switching model of one arm, on the steps that end on or after progression."""

    def __init__(self, trial: Trial, options: GestOptions, arm: int) -> None:
        self.arm, self._options = trial.arm_names[arm], options
        self._steps = StepDesigns(trial, cut_into_steps(trial, arm, options.interval, after_progression=True), options)
        if self._steps.switches.all():
            raise EstimationError(
                f"Everybody in the arm {self.arm} switched straight after progression, so g-estimation has no "
                "comparison."
            )
        self._since_progression = self._steps.stop - trial.progression[self._steps.subject]
        self._design = self._steps.of(options.confounders)
        who, self._owner = np.unique(self._steps.subject, return_inverse=True)
        origin = day_before(trial.progression[who])
        kept = np.where(trial.switched[who], day_before(trial.switch[who]), trial.time[who])
        cutoff = recensoring_times(trial, options, (arm,))[who] - origin
        self._rescaling = Rescaling(kept - origin, trial.time[who] - kept, trial.event[who], cutoff, trial.arm[who])
        self._stratum, self._no_covariates = trial.strata(options.strata)[who], np.empty((len(who), 0))
        self.z = Scan(self._wald_z, *options.psi_range)
        self.psi = solve_for_psi(self.z if options.firth else self._score(), rising=False)

    def _residuals(self, psi: float) -> Floats:
        time, event = self._rescaling.at(psi, psi)
        return fit_cox(self._no_covariates, time, event, self._stratum, ties=self._options.ties).martingale_residuals

    def _score(self) -> Scan:
        """The residual's score in the model without it. It has the sign and the roots of z, and needs one fit."""
        fit = fit_logistic(self._design.matrix, self._steps.switches)
        excess = np.bincount(self._owner, self._steps.switches - fit.probability)
        if np.abs(excess).max() < 1e-6:
            raise EstimationError(
                f"The switching model separates the arm {self.arm} completely. "
                "Use fewer `confounders`, or `firth: true`."
            )
        # Without any event the score is zero for want of information, which is no root.
        return Scan(lambda psi: float(excess @ self._residuals(psi)) or math.nan, *self._options.psi_range)

    def _model(self, psi: float) -> tuple[Floats, Floats, Ints]:
        design = np.column_stack((self._residuals(psi)[self._owner], self._design.matrix))
        fit = fit_logistic(design, self._steps.switches, firth=self._options.firth)
        return fit.coefficients, fit.standard_errors(self._owner), fit.state

    def _wald_z(self, psi: float) -> float:
        try:
            coefficients, se, _ = self._model(psi)
        except EstimationError:
            return math.nan
        return float(coefficients[0] / se[0])

    @cached_property
    def limits(self) -> tuple[float, float]:
        return self.z.limits(critical_value(self._options.alpha), self.psi)

    def _waiting_time(self) -> Iterator[Caution]:
        """Long survivors have the most steps long after progression, so that time confounds unless it is modelled."""
        try:
            fit = fit_logistic(np.column_stack((self._since_progression, self._design.matrix)), self._steps.switches)
        except EstimationError:
            return
        if fit.state[0] == INFINITE or normal_p(fit.coefficients[0] / fit.standard_errors(self._owner)[0]) < 0.01:
            yield Caution(
                f"In the arm {self.arm}, the chance of switching depends on the time since progression (p < 0.01), "
                "which the switching model lacks, so psi may be badly biased. Add a longitudinal variable that "
                "captures it to `confounders`, or prefer another method."
            )

    def diagnostics(self) -> Iterator[Diagnostic]:
        yield from psi_diagnostics(self.psi, self.limits, self.arm)
        yield from unreached_limits(self.limits)
        yield from self._waiting_time()
        terms, title = ("Martingale residual", *self._design.names), "First-stage model of switching, at psi"
        yield from model_diagnostics("first_stage", title, self.arm, terms, *self._model(self.psi), "Odds ratio")


def estimate(trial: Trial, options: GestOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    stages = {arm: _FirstStage(trial, options, arm) for arm in trial.switching_arms}

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        for stage in stages.values():
            yield from stage.diagnostics()
        yield from root_diagnostics(
            {stage.arm: stage.z for stage in stages.values()}, "Z", critical_value(options.alpha)
        )

    psi = {arm: stage.psi for arm, stage in stages.items()}
    estimate = second_stage(trial, options, psi, day_before(trial.switch), diagnose)
    if CONTROL in stages:
        estimate.psi_limits = lambda: stages[CONTROL].limits
    return estimate


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="tse_gest",
        version=metadata.VERSION,
        api_version=1,
        title="Two-stage estimation with g-estimation",
        strategy=metadata.NO_SWITCHING,
        assumptions=[
            metadata.NO_CONFOUNDING,
            "Switching stretches the remaining survival time by one factor.",
            "The switching model is correctly specified.",
        ],
        references=[
            "Latimer, White, Tilling and Siebert (2020). Improved two-stage estimation to adjust for treatment "
            "switching in randomised trials: g-estimation to address time-dependent confounding. "
            "Statistical Methods in Medical Research 29"
        ],
        estimate=estimate,
        options=GestOptions,
        needs=["trial.switch", "trial.progression", "trial.time_unit"],
        example={"confounders": ["SLDBL"], "bootstrap": 0},
        reference_cases=metadata.reference_cases("crossover/options"),
    )
