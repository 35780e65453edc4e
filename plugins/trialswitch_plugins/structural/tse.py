"""Two-stage estimation: the effect of switching is estimated from progression on, and then removed."""

from __future__ import annotations

import math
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
from trialswitch_plugins.shared.models import model_diagnostics
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.variants import refined_note
from trialswitch_plugins.structural import description, variations
from trialswitch_plugins.structural.counterfactual import Distribution, psi_diagnostics
from trialswitch_plugins.structural.two_stage import TwoStageOptions, day_before, first_stage_subjects, second_stage

_PRECISION, _MOST_STEPS, _LARGEST_PSI = 1e-6, 60, 10


class TseOptions(TwoStageOptions):
    distribution: Distribution = "weibull"
    """Distribution of survival after progression."""


class _FirstStage:
    """Survival after progression in one arm, switchers against the others."""

    def __init__(self, trial: Trial, options: TseOptions, arm: int) -> None:
        self.arm, self._options = trial.arm_names[arm], options
        self._who, self._confounders = who, confounders = first_stage_subjects(trial, options, arm)
        self._trial, self._time, self._event = trial, trial.time[who] - trial.progression[who] + 1, trial.event[who]
        design = np.concatenate((trial.switched[who][:, None], confounders.matrix), axis=1, dtype=np.float64)
        self._fit = AftModel(design, options.distribution).fit(self._time, self._event)
        if self._fit.state[0] != ESTIMATED:
            raise self._not_estimable()
        self.psi = -float(self._fit.coefficients[0])

    def _not_estimable(self) -> EstimationError:
        return EstimationError(
            f"The effect of switching cannot be estimated in the arm {self.arm}: among those who progressed, "
            "it needs deaths in both switchers and non-switchers."
        )

    def _standard_error(self) -> float:
        return float(self._fit.standard_errors()[0])

    def limits(self) -> tuple[float, float]:
        reach = critical_value(self._options.alpha) * self._standard_error()
        return self.psi - reach, self.psi + reach

    def model(self) -> Iterator[Diagnostic]:
        return self._table("First-stage model of survival after progression", ("Switched",))

    def _table(self, title: str, leading: tuple[str, ...]) -> Iterator[Diagnostic]:
        fit, terms = self._fit, leading + self._confounders.names
        return model_diagnostics(
            "first_stage", title, self.arm, terms, fit.coefficients, fit.standard_errors(), fit.state, "Time ratio"
        )


class _RefinedFirstStage(_FirstStage):
    """Only the time after the switch is rescaled. psi maximises the likelihood, starting from the published one."""

    def __init__(self, trial: Trial, options: TseOptions, arm: int) -> None:
        super().__init__(trial, options, arm)
        self._after = np.fmax(trial.time[self._who] - trial.switch[self._who], 0.0)
        self._before, self._deaths = self._time - self._after, int(np.count_nonzero(self._event & (self._after > 0)))
        self._model = AftModel(self._confounders.matrix, options.distribution)
        self.psi = self._maximise(self.psi)

    def _score(self, psi: float) -> float:
        """The slope of the profile log-likelihood, to which each switcher's death adds 1 through its Jacobian."""
        rescaled = self._after * math.exp(psi)
        time = self._before + rescaled
        return float(self._model.time_scores(time, self._event) @ (rescaled / time)) + self._deaths

    def _maximise(self, psi: float) -> float:
        """Secant steps uphill, which bisect once they would leave the bracket."""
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

    def model(self) -> Iterator[Diagnostic]:
        self._fit = self._model.fit(self._before + self._after * math.exp(self.psi), self._event)
        return self._table("First-stage model of survival after progression without switching, at psi", ())


def estimate(trial: Trial, options: TseOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    kind = _RefinedFirstStage if options.refined else _FirstStage
    stages = {arm: kind(trial, options, arm) for arm in trial.switching_arms}

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        if options.refined:
            yield refined_note(
                "The effect of switching starts at the switch, not at progression, so switchers may wait, and those "
                "who die waiting do not count against the non-switchers."
            )
        for arm, stage in stages.items():
            yield from psi_diagnostics(stage.psi, review.psi_limits if arm == CONTROL else stage.limits(), stage.arm)
            yield from stage.model()

    def causes(switching: Switching) -> list[str]:
        return switching.died_waiting("the first stage counts them against the non-switchers")

    psi = {arm: stage.psi for arm, stage in stages.items()}
    effect_start = trial.switch if options.refined else day_before(trial.progression)
    estimate = second_stage(trial, options, psi, effect_start, diagnose, causes)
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
