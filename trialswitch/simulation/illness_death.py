"""The illness-death design of `simulate` and `study`, in which each of the methods' assumptions can be broken."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trialswitch.estimator.apply import stream
from trialswitch.kernels.compiler import Ints
from trialswitch.simulation.course import MARKER, NO_SWITCHING, Conduct, Disease, Switching, Transition
from trialswitch.simulation.observed import Observed
from trialswitch.simulation.parameters import CASE_MIXES, LEVELS, Parameters, Positive, Ratio, Share, variables_of
from trialswitch.units import DAYS_PER

Shape = Annotated[float, Field(ge=0.2, le=10)]
Days = Annotated[int, Field(ge=1, le=365)]

_MONTH, _YEAR = DAYS_PER["months"], DAYS_PER["years"]
_SD_LOG_SLD = 0.5
# Of being 65 or older, female, BMRKR MEDIUM and HIGH, and each unit of SLDBL; and the trial's means of those.
LOG_TIME_RATIOS = np.array([-0.1, 0.2, 0.1, 0.2, -0.004])
_MEANS = np.array([0.5, 0.5, 1 / 3, 1 / 3, 80 * math.exp(_SD_LOG_SLD**2 / 2)])


class IllnessDeath(Parameters):
    VARIABLES: ClassVar[tuple[str, ...]] = (*LEVELS, MARKER)
    NO_EFFECT: ClassVar[dict[str, float | None]] = {"time_ratio": 1.0, "switch_time_ratio": None}

    design: Literal["illness_death"]
    """Selects the illness-death design."""
    time_ratio: Ratio = 1.5
    """The treatment's time ratio, exp(-psi). Treatment multiplies all of a patient's remaining times by it."""
    switch_time_ratio: Ratio | None = None
    """The time ratio after a switch. The default is `time_ratio`, which is a common treatment effect."""
    duration: Positive = 36
    """The time from the first patient's entry to the data cut-off, in months."""
    median_progression: Positive = 6
    """The median untreated time to progression in months, for an average patient whose ECOG stays 0."""
    median_after_progression: Positive = 12
    """The median untreated time from progression to death in months, for an average patient whose ECOG stays 0."""
    median_sudden_death: Positive = 48
    """The median untreated time to death without progression in months, for an average patient whose ECOG stays 0."""
    shape: Shape = 1.25
    """The Weibull shape of the times to progression and to death without progression."""
    shape_after_progression: Shape = 1.25
    """The Weibull shape of the time from progression to death."""
    dependence: float = Field(default=0.2, ge=-1, le=2)
    """Survival time after progression is proportional to the time to progression raised to this power."""
    frailty: float = Field(default=0.3, ge=0, le=2)
    """The standard deviation of an unmeasured frailty, which is added to the logarithm of each of a patient's times."""
    scan: Days = 56
    """The days between tumour assessments. Progression is recorded at the first assessment after it begins."""
    p_switch: Share = 0.6
    """The proportion of control patients who switch after progression, if they stay alive and their ECOG stays 0."""
    early_switching: float = Field(default=0, ge=0, le=100)
    """The rate of switching before progression, per patient-year."""
    fitter_switch: Ratio = 1
    """The odds ratio of switching per standard deviation of fitness, which is an unmeasured confounder."""
    visit: Days = 28
    """The days between the visits at which ECOG performance status is measured."""
    median_worsening: Positive = 12
    """The median time until ECOG worsens from 0 to 1, in months."""
    worsened_pace: Ratio = 2
    """Once ECOG has worsened, the remaining times to progression and death are divided by this factor."""
    worsened_switching: Ratio = 0.3
    """The hazard ratio of switching after progression, once a visit has shown that ECOG has worsened."""
    external_pace: Ratio = 1
    """All of the external controls' times are divided by this factor. Above 1, they are frailer than the trial's."""
    external_later_care: Ratio = 1
    """The external controls' survival time after progression is multiplied by this factor."""
    external_scan: Days | None = None
    """The days between the external controls' tumour assessments. The default is `scan`."""
    external_duration: Positive | None = None
    """The months from the first external control's entry to their data cut-off. The default is `duration`."""

    @model_validator(mode="after")
    def _accrued_in_time(self) -> Self:
        if min(self.duration, self.external_duration or math.inf) < self.accrual:
            raise ValueError("a `duration` is shorter than `accrual`")
        return self

    @property
    def disease(self) -> Disease:
        def transition(months: float, shape: float, *more: float) -> Transition:
            return Transition(median=months * _MONTH, shape=shape, coefficients=np.r_[LOG_TIME_RATIOS, more])

        return Disease(
            progression=transition(self.median_progression, self.shape),
            sudden=transition(self.median_sudden_death, self.shape),
            later=transition(self.median_after_progression, self.shape_after_progression, self.dependence),
        )

    def _observe(self, arm: Ints, rng: np.random.Generator, *, external: bool) -> tuple[Observed, Observed]:
        size, mix = len(arm), CASE_MIXES[self.external if external else "same"]
        older, female, marker, entry = rng.random((4, size))
        traits = mix.traits(older, female, marker, _SD_LOG_SLD * rng.standard_normal(size))
        pace = np.exp(self.frailty * rng.standard_normal(size)) * (self.external_pace if external else 1.0)
        lives = self.disease.draw(traits.T - _MEANS, rng, pace, self.external_later_care if external else 1.0)
        worse = rng.standard_exponential(size) * self.median_worsening * _MONTH / math.log(2) / pace
        window = round(self.switch_window * _MONTH)
        waits = np.arange(min(window, 1), window + 1.0)
        shares = self.p_switch * np.arange(1, len(waits) + 1) / len(waits)
        controls = Switching(waits=waits, shares=shares, early=self.early_switching / _YEAR)
        conduct = Conduct(
            time_ratio=self.time_ratio,
            switch_ratio=self.switch_time_ratio or self.time_ratio,
            switching=(NO_SWITCHING if external else controls, NO_SWITCHING),
            fitter=self.fitter_switch,
            marker=self.worsened_switching,
            dropout=-math.log1p(-self.dropout) / _YEAR,
            scan=(external and self.external_scan) or self.scan,
            visit=self.visit,
        )
        months = (external and self.external_duration) or self.duration
        cutoff = np.ceil(months * _MONTH) - np.floor(entry * self.accrual * _MONTH)
        return conduct.observe(lives.worsened(worse, self.worsened_pace), variables_of(traits), arm, cutoff, rng)

    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]:
        rng = np.random.default_rng(stream(seed, self.key(external=False), replicate))
        return self.effective()._observe(self.arms(rng), rng, external=False)

    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed:
        rng = np.random.default_rng(stream(seed, "external", self.key(external=True), replicate))
        return self._observe(np.zeros(self.n_external, np.int64), rng, external=True)[1]
