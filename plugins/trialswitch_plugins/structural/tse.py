"""Two-stage estimation: the effect of switching is estimated from progression on, and then removed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    ESTIMATED,
    AftModel,
    Diagnostic,
    Estimate,
    EstimationError,
    Estimator,
    Review,
    Trial,
    critical_value,
    hookimpl,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.models import Distribution, model_diagnostics
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.structural.counterfactual import psi_diagnostics
from trialswitch_plugins.structural.two_stage import TwoStageOptions, day_before, second_stage, with_confounders


class TseOptions(TwoStageOptions):
    distribution: Distribution = "weibull"
    """Distribution of survival after progression."""


class _FirstStage:
    """Survival after progression in one arm, switchers against the others."""

    def __init__(self, trial: Trial, options: TseOptions, arm: int) -> None:
        self.arm, self._alpha = trial.arm_names[arm], options.alpha
        who = with_confounders(trial, options, arm)
        progression = trial.progression[who]
        confounders = trial.design(options.confounders, factors=options.strata, who=who, at=progression)
        self._terms = ("Switched", *confounders.names)
        design = np.column_stack((trial.switched[who] * 1.0, confounders.matrix))
        self._fit = AftModel(design, options.distribution).fit(trial.time[who] - progression + 1, trial.event[who])
        if self._fit.state[0] != ESTIMATED:
            raise EstimationError(
                f"The effect of switching cannot be estimated in the arm {self.arm}: among those who progressed, "
                "it needs deaths in both switchers and non-switchers."
            )
        self.psi = -float(self._fit.coefficients[0])

    def limits(self) -> tuple[float, float]:
        reach = critical_value(self._alpha) * float(self._fit.standard_errors()[0])
        return self.psi - reach, self.psi + reach

    def model(self) -> Iterator[Diagnostic]:
        fit, title = self._fit, "First-stage model of survival after progression"
        return model_diagnostics(
            "first_stage",
            title,
            self.arm,
            self._terms,
            fit.coefficients,
            fit.standard_errors(),
            fit.state,
            "Time ratio",
        )


def estimate(trial: Trial, options: TseOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    stages = {arm: _FirstStage(trial, options, arm) for arm in trial.switching_arms}

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        for arm, stage in stages.items():
            yield from psi_diagnostics(stage.psi, review.psi_limits if arm == CONTROL else stage.limits(), stage.arm)
            yield from stage.model()

    psi = {arm: stage.psi for arm, stage in stages.items()}
    estimate = second_stage(trial, options, psi, day_before(trial.progression), diagnose)
    if CONTROL in stages and not options.bootstrap:
        estimate.psi_limits = stages[CONTROL].limits
    return estimate


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="tse",
        version=metadata.VERSION,
        api_version=1,
        title="Two-stage estimation",
        strategy=metadata.NO_SWITCHING,
        assumptions=[
            "Subjects are at a similar stage of disease at progression, and switch soon after it.",
            metadata.NO_CONFOUNDING,
            "Survival after progression follows the chosen parametric distribution.",
        ],
        references=[
            "Latimer et al. (2017). Adjusting for treatment switching in randomised controlled trials: "
            "a simulation study and a simplified two-stage method. Statistical Methods in Medical Research 26"
        ],
        estimate=estimate,
        options=TseOptions,
        needs=["trial.switch", "trial.progression", "trial.time_unit"],
        example={"confounders": ["SLDBL"], "bootstrap": 0},
        reference_cases=metadata.reference_cases("crossover/options"),
    )
