"""Two-stage estimation by g-estimation: at the true psi, survival without switching does not predict switching."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    CONTROL,
    INFINITE,
    Caution,
    Diagnostic,
    Estimate,
    EstimationError,
    Estimator,
    Floats,
    LogisticFit,
    Message,
    Review,
    Scan,
    Trial,
    critical_value,
    first_few,
    fit_cox,
    fit_logistic,
    hookimpl,
    normal_p,
)
from trialswitch_plugins.shared import assumptions, metadata
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.phases import after_progression
from trialswitch_plugins.shared.steps import StepOptions, cut_into_steps, restarted_steps
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.wording import REFINED, WITHOUT_NON_SWITCHERS, the_arm
from trialswitch_plugins.structural import description, variations
from trialswitch_plugins.structural.counterfactual import (
    PsiRange,
    Rescaling,
    psi_diagnostics,
    recensoring_times,
    root_diagnostics,
    solve_for_psi,
    unreached_limits,
)
from trialswitch_plugins.structural.two_stage import TwoStageOptions, day_before, first_stage_subjects, second_stage


class GestOptions(TwoStageOptions, StepOptions):
    psi_range: PsiRange = (-2.0, 2.0)
    """The interval that is searched for psi."""
    interval: float = Field(default=30.0, gt=0)
    """Length in days of the intervals of the switching model. The refined variant's default is 7."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        # Within a step, a switch says something of survival to the step's end, which longer steps take for an effect.
        return {"interval": 7.0}


def _effect_start(trial: Trial, options: GestOptions) -> Floats:
    return trial.switch if options.refined else day_before(trial.switch)


class _FirstStage:
    """The switching model of one arm, after progression."""

    def __init__(self, trial: Trial, options: GestOptions, arm: int) -> None:
        self.arm, self._options = trial.arm_names[arm], options
        progressed = first_stage_subjects(trial, options, arm)[0]
        if options.refined:
            phase = after_progression(trial, progressed, trial.progression, progression_time=options.progression_time)
            self._steps = restarted_steps(trial, phase, options)[0]
        else:
            grid, included = cut_into_steps(trial, arm, options.interval), np.zeros(len(trial), dtype=bool)
            included[progressed] = True
            used = grid.after_progression(trial) & included[grid.subject]
            self._steps = grid.model(trial, used, options)
            self._since_progression = grid.stop[used] - trial.progression[self._steps.subject]
        if self._steps.switches.all():
            raise EstimationError(
                Message(
                    f"In {the_arm(self.arm)}, every patient switched in the first interval after progression.",
                    "Positivity does not hold, so g-estimation has no non-switchers to compare them with.",
                    WITHOUT_NON_SWITCHERS,
                )
            )
        self._design = self._steps.design(options.confounders)
        if lacking := list(
            dict.fromkeys(trial.subjects[self._steps.subject[np.isnan(self._design.matrix).any(axis=1)]])
        ):
            raise EstimationError(
                Message(
                    f"For {first_few(lacking)}, a confounder has no value at the start of the interval in which they "
                    "progressed.",
                    "The switching model needs a value in every interval.",
                    (
                        "Give the confounder a baseline value, or set ",
                        REFINED,
                        ", whose intervals start at progression.",
                    ),
                )
            )
        who, self._owner = np.unique(self._steps.subject, return_inverse=True)
        origin = day_before(trial.progression[who])
        kept = np.where(trial.switched, _effect_start(trial, options), trial.time)[who]
        cutoff = recensoring_times(trial, options, (arm,))[who] - origin
        self._rescaling = Rescaling(kept - origin, trial.time[who] - kept, trial.event[who], cutoff, trial.arm[who])
        self._stratum, self._no_covariates = trial.strata(options.strata)[who], np.empty((len(who), 0))
        self.z = Scan(self._wald_z, *options.psi_range)
        self.psi = solve_for_psi(self.z if options.firth else self._score(), rising=False)

    def _residuals(self, psi: float) -> Floats:
        time, event = self._rescaling.at(psi, psi)
        return fit_cox(self._no_covariates, time, event, self._stratum, ties=self._options.ties).martingale_residuals

    def _score(self) -> Scan:
        """Return the residual's score in the model without it, which has the roots of z and needs only one fit."""
        steps = self._steps
        fit = fit_logistic(self._design.matrix, steps.switches, frequency=steps.frequency)
        excess = np.bincount(self._owner, steps.frequency * (steps.switches - fit.probability))
        if np.abs(excess).max() < 1e-6:
            raise EstimationError(
                Message(
                    f"In {the_arm(self.arm)}, the confounders predict switching perfectly (complete separation).",
                    "Positivity does not hold, so psi cannot be estimated.",
                    WITHOUT_NON_SWITCHERS,
                )
            )
        # Without any event the score is zero for want of information, which is no root.
        return Scan(lambda psi: float(excess @ self._residuals(psi)) or math.nan, *self._options.psi_range)

    def _model(self, psi: float) -> LogisticFit:
        design = np.column_stack((self._residuals(psi)[self._owner], self._design.matrix))
        return fit_logistic(design, self._steps.switches, firth=self._options.firth, frequency=self._steps.frequency)

    def _wald_z(self, psi: float) -> float:
        try:
            fit = self._model(psi)
        except EstimationError:
            return math.nan
        return float(fit.coefficients[0] / fit.standard_errors(self._owner)[0])

    @cached_property
    def limits(self) -> tuple[float, float]:
        return self.z.limits(critical_value(self._options.alpha), self.psi)

    def _waiting_time(self) -> Iterator[Caution]:
        """Warn if the time since progression predicts switching. It confounds, as only survivors reach late steps."""
        try:
            fit = fit_logistic(np.column_stack((self._since_progression, self._design.matrix)), self._steps.switches)
        except EstimationError:
            return
        if fit.state[0] == INFINITE or normal_p(fit.coefficients[0] / fit.standard_errors(self._owner)[0]) < 0.01:
            message = Message(
                f"In {the_arm(self.arm)}, the probability of switching depends on the time since progression "
                "(p < 0.01).",
                "The switching model does not include that time, so psi and the hazard ratio may be badly biased.",
                ("Set ", REFINED, ", whose switching model has a spline of the time since progression."),
            )
            yield Caution(message, assumption=assumptions.SWITCHING_MODEL)

    def diagnostics(self) -> Iterator[Diagnostic]:
        yield from psi_diagnostics(self.psi, self.limits, self.arm)
        yield from unreached_limits(self.limits, self.arm)
        if not self._options.refined:
            yield from self._waiting_time()
        model = self._steps.reported(self._model(self.psi), ("Martingale residual", *self._design.names), self._options)
        yield from model.diagnostics(
            "first_stage", "First-stage logistic model of switching, at the estimate of psi", self.arm
        )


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

    def causes(switching: Switching) -> list[Message]:
        return switching.died_waiting("The switching model leaves out the interval in which they died.")

    psi = {arm: stage.psi for arm, stage in stages.items()}
    difference = "a switching model on the time since progression"
    estimate = second_stage(
        trial, options, psi, _effect_start(trial, options), diagnose, causes, difference, at_root=True
    )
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
        describe=description.tse_gest,
        standard_variations=variations.tse_gest,
        references=[
            "Latimer, White, Tilling and Siebert (2020). Improved two-stage estimation to adjust for treatment "
            "switching in randomised trials: g-estimation to address time-dependent confounding. "
            "Statistical Methods in Medical Research 29"
        ],
        estimate=estimate,
        options=GestOptions,
        needs=["trial.switch", "trial.progression", "trial.time_unit"],
        example={"confounders": ["SLDBL"], "bootstrap": 0},
        reference_cases=metadata.reference_cases("crossover/options", "two_way/both"),
    )
