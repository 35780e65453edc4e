"""Trials from an illness-death model, in which what would have happened without switching is known.

Each subject has a clock that runs more slowly on the drug. Progression and death fall at fixed readings of it, so a
switch changes only when they come. Progression is found at the next scan.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trialswitch.kernels.compiler import Floats, Ints
from trialswitch.simulation.generate import Observed, as_trial
from trialswitch.trial.cohort import Trial
from trialswitch.units import DAYS_PER

_MONTH = DAYS_PER["months"]


@dataclass(frozen=True, kw_only=True)
class IllnessDeath:
    """Medians and follow-up are in months, and waits and scans in days. Ratios above 1 lengthen life."""

    n: int = 800
    n_external: int = 1000
    time_ratio: float = 1.5
    median_progression: float = 5.0
    median_after_progression: float = 8.0
    median_death_without_progression: float = 40.0
    shape: float = 1.25
    scan: int = 56
    p_switch: float = 0.55
    longest_wait: float = 45.0
    yearly_early_switching: float = 0.0
    follow_up: tuple[float, float] = (24.0, 36.0)
    external_follow_up: tuple[float, float] = (24.0, 36.0)
    external_scan: int = 56
    external_pace: float = 1.0
    external_later_care: float = 1.0

    def draw(self, rng: np.random.Generator) -> tuple[Trial, Trial]:
        """The trial with its external cohort, and the same trial had nobody switched."""
        trial = _Subjects(self, rng, np.arange(self.n) % 2, external=False)
        cohort = _Subjects(self, rng, np.zeros(self.n_external, np.int64), external=True)
        return as_trial(trial.observe(switching=True), cohort.observe(switching=False)), as_trial(
            trial.observe(switching=False)
        )


class _Subjects:
    def __init__(self, design: IllnessDeath, rng: np.random.Generator, arm: Ints, *, external: bool) -> None:
        size = len(arm)
        self._arm, self._ratio, self._scan = arm, design.time_ratio, design.external_scan if external else design.scan
        male, tumour = rng.integers(2, size=size).astype(np.float64), np.round(rng.gamma(5, 16, size), 1)
        self._covariates: dict[str, Floats] = {
            "AGEGR1": np.zeros(size),
            "SEX": male,
            "BMRKR": np.zeros(size),
            "SLDBL": tumour,
        }
        pace = np.exp(0.25 * (male - 0.5) + 0.005 * (tumour - 80) + rng.normal(0, 0.3, size))
        pace *= design.external_pace if external else 1.0

        def weibull(median: float) -> Floats:
            return np.asarray(
                (rng.standard_exponential(size) / math.log(2)) ** (1 / design.shape) * median * _MONTH / pace
            )

        onset, other_death = weibull(design.median_progression), weibull(design.median_death_without_progression)
        later = weibull(design.median_after_progression * (design.external_later_care if external else 1.0))
        self._onset = np.where(onset < other_death, onset, np.inf)
        self._death = np.where(onset < other_death, onset + later, other_death)
        found = self._next_scan(self._onset)
        planned = np.where(
            rng.random(size) < design.p_switch, found + np.rint(rng.uniform(0, design.longest_wait, size)), np.inf
        )
        early = np.ceil(rng.standard_exponential(size) * DAYS_PER["years"] / max(design.yearly_early_switching, 1e-12))
        self._switch = np.where(arm == 0, np.where(early < found, early, planned), np.inf)
        self._cutoff = np.rint(
            rng.uniform(*(design.external_follow_up if external else design.follow_up), size) * _MONTH
        )

    def _next_scan(self, day: Floats) -> Floats:
        return np.asarray(np.ceil(day / self._scan) * self._scan)

    def observe(self, *, switching: bool) -> Observed:
        on_drug_from = np.where(self._arm == 1, 0.0, self._switch if switching else np.inf)

        def day_of(reading: Floats) -> Floats:
            off_drug = np.minimum(reading, on_drug_from)
            return np.asarray(self._ratio * reading - (self._ratio - 1) * np.minimum(off_drug, 1e12))

        death, found = np.ceil(day_of(self._death)), self._next_scan(day_of(self._onset))
        time = np.minimum(death, self._cutoff)
        return Observed(
            covariates=self._covariates,
            arm=self._arm,
            entry=self._cutoff.max() - self._cutoff,
            time=time,
            event=death <= self._cutoff,
            progression=np.where(found < time, found, np.nan),
            switch=np.where(switching & (self._switch < time), self._switch, np.nan),
            cutoff=self._cutoff,
        )
