"""Two-stage estimation: estimate the effect of switching with progression as the secondary baseline, and remove it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    ESTIMATED,
    AftModel,
    Diagnostic,
    Estimate,
    EstimationError,
    Estimator,
    Message,
    Review,
    Trial,
    critical_value,
    hookimpl,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.models import FittedModel
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.phases import with_progression_time
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.wording import the_arm
from trialswitch_plugins.structural import description, variations
from trialswitch_plugins.structural.counterfactual import Distribution, psi_diagnostics
from trialswitch_plugins.structural.two_stage import TwoStageOptions, day_before, first_stage_subjects, second_stage

_PRECISION, _MOST_STEPS, _LARGEST_PSI = 1e-6, 60, 10
_SWITCHED = "Switched"


class TseOptions(TwoStageOptions):
    distribution: Distribution = "weibull"
    """Distribution of survival after progression in the first-stage accelerated failure time model."""


class _FirstStage:
    """Survival after progression in one arm, switchers against the others."""

    def __init__(self, trial: Trial, options: TseOptions, arm: int) -> None:
        self.arm, self._options = trial.arm_names[arm], options
        who, confounders = first_stage_subjects(trial, options, arm)
        if options.models_progression_time:
            confounders = with_progression_time(confounders, trial.progression[who])
        self._who, self._confounders = who, confounders
        self._time, self._event = trial.time[who] - trial.progression[who] + 1, trial.event[who]
        design = np.column_stack((trial.switched[who].astype(np.float64), confounders.matrix))
        self._fit = AftModel(design, options.distribution).fit(self._time, self._event)
        if self._fit.state[0] != ESTIMATED:
            raise self._not_estimable()
        self.psi = -float(self._fit.coefficients[0])

    def _not_estimable(self) -> EstimationError:
        return EstimationError(
            Message(
                f"The effect of switching cannot be estimated in {the_arm(self.arm)}.",
                "The first stage needs deaths after progression among both the switchers and the non-switchers.",
            )
        )

    def _standard_error(self) -> float:
        return float(self._fit.standard_errors()[0])

    def limits(self) -> tuple[float, float]:
        reach = critical_value(self._options.alpha) * self._standard_error()
        return self.psi - reach, self.psi + reach

    def model(self) -> FittedModel:
        return FittedModel.aft(self._fit, (_SWITCHED, *self._confounders.names), len(self._who))


class _RefinedFirstStage(_FirstStage):
    """Only the time after the switch is rescaled. psi maximises the likelihood, starting from the published one."""

    def __init__(self, trial: Trial, options: TseOptions, arm: int) -> None:
        super().__init__(trial, options, arm)
        self._after = np.fmax(trial.time[self._who] - trial.switch[self._who], 0.0)
        self._before, self._deaths = self._time - self._after, int(np.count_nonzero(self._event & (self._after > 0)))
        self._model = AftModel(self._confounders.matrix, options.distribution)
        self.psi = self._maximise(self.psi)

    def _score(self, psi: float) -> float:
        """Return the slope of the profile log-likelihood, to which the Jacobian adds 1 per switcher's death."""
        rescaled = self._after * math.exp(psi)
        time = self._before + rescaled
        return float(self._model.time_scores(time, self._event) @ (rescaled / time)) + self._deaths

    def _maximise(self, psi: float) -> float:
        """Find the maximum by secant steps, and bisect where a step would leave the bracket."""
        low, high, slope, score = -math.inf, math.inf, -max(self._deaths / 2, 1.0), self._score(psi)
        for _ in range(_MOST_STEPS):
            low, high = (psi, high) if score > 0 else (low, psi)
            step = min(max(-score / slope, -1.0), 1.0)
            if abs(step) < _PRECISION:
                return psi + step
            following = psi + step if low < psi + step < high else (low + high) / 2
            if abs(following) > _LARGEST_PSI:
                break
            earlier, score = score, self._score(following)
            psi, slope = following, min((score - earlier) / (following - psi), -1e-3)
        raise self._not_estimable()

    def _standard_error(self) -> float:
        information = (self._score(self.psi - 0.01) - self._score(self.psi + 0.01)) / 0.02
        return 1 / math.sqrt(information) if information > 0 else math.nan

    def model(self) -> FittedModel:
        """Describe the model with psi as one of its parameters, in the coefficients' variances and the likelihood."""
        below, above, at_psi = (
            FittedModel.aft(
                self._model.fit(self._before + self._after * math.exp(self.psi + shift), self._event),
                self._confounders.names,
                len(self._who),
            )
            for shift in (-0.01, 0.01, 0.0)
        )
        se, slope = self._standard_error(), (above.coefficients - below.coefficients) / 0.02
        return replace(
            at_psi,
            terms=(at_psi.terms[0], _SWITCHED, *at_psi.terms[1:]),
            coefficients=np.insert(at_psi.coefficients, 1, -self.psi),
            se=np.insert(np.hypot(at_psi.se, slope * se), 1, se),
            state=np.insert(at_psi.state, 1, ESTIMATED),
            supplementary=not (self._options.confounders or self._options.strata),
            loglik=at_psi.loglik + self._deaths * self.psi,
            note=f"{at_psi.note} The time ratio of switching applies only to the time after the switch.",
        )


def estimate(trial: Trial, options: TseOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    kind = _RefinedFirstStage if options.refined else _FirstStage
    stages = {arm: kind(trial, options, arm) for arm in trial.switching_arms}

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        for arm, stage in stages.items():
            yield from psi_diagnostics(stage.psi, review.psi_limits if arm == CONTROL else stage.limits(), stage.arm)
            title = "First-stage accelerated failure time model of survival after progression"
            yield from stage.model().diagnostics("first_stage", title, stage.arm)

    def causes(switching: Switching) -> list[Message]:
        return switching.died_waiting(
            "The first stage counts these early deaths among the non-switchers, so it overestimates the benefit "
            "of switching."
        )

    psi = {arm: stage.psi for arm, stage in stages.items()}
    effect_start = trial.switch if options.refined else day_before(trial.progression)
    difference = "an effect that starts at the switch and not at progression"
    estimate = second_stage(trial, options, psi, effect_start, diagnose, causes, difference)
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
        describe=description.tse,
        standard_variations=variations.tse,
        references=[
            "Latimer et al. (2017). Adjusting for treatment switching in randomised controlled trials: "
            "a simulation study and a simplified two-stage method. Statistical Methods in Medical Research 26"
        ],
        estimate=estimate,
        options=TseOptions,
        needs=["trial.switch", "trial.progression", "trial.time_unit"],
        example={"confounders": ["SLDBL"], "bootstrap": 0},
        reference_cases=metadata.reference_cases("crossover/options", "two_way/both"),
    )
