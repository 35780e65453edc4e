"""Trials in which switching and withdrawal depend on what was measured, for checks against a known answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trialswitch.estimator.apply import stream
from trialswitch.simulation.designs import design_of
from trialswitch.simulation.observed import as_trial
from trialswitch.trial.cohort import CONTROL, Trial
from trialswitch.trial.covariates import Covariates

_DISEASE = {"design": "illness_death", "n": 600, "dropout": 0, "worsened_pace": 1}


@dataclass(frozen=True, kw_only=True)
class Practice:
    """Switching and withdrawal, imposed on the control arm of an illness-death trial in which nobody switched.

    `share` of the typical controls switch within `wait` days of progression. Their log odds rise by `by_size` for each
    SD of SLDBL, and by `by_progression` for each unit of the log time of progression. A switch multiplies the
    remaining time by `benefit`, which is at least 1. `withdrawal` is the share of the others who leave within eight
    weeks of progression. `disease` changes the design.
    """

    share: float = 0.6
    wait: int = 42
    by_size: float = 0.0
    by_progression: float = 0.0
    benefit: float = 1.5
    withdrawal: float = 0.0
    disease: Mapping[str, object] = field(default_factory=dict)

    def draw(self, number: int) -> tuple[Trial, Trial]:
        """Return a trial, and the same trial with nobody switching or withdrawing."""
        without = design_of({**_DISEASE, **self.disease}).trial(1, number)[1]
        rng = np.random.default_rng(stream("practice", number))
        time, progression, size = without.time, without.progression, without.variables["SLDBL"].values
        odds = np.log(self.share / (1 - self.share)) + self.by_size * (size - size.mean()) / size.std()
        odds += self.by_progression * np.log(progression / np.nanmedian(progression))
        eligible = (without.arm == CONTROL) & (progression < time)
        chosen = eligible & (rng.logistic(size=len(time)) < odds)
        switch = progression + rng.integers(1, self.wait + 1, len(time))
        switch = np.where(chosen & (switch < time), switch, np.nan)
        stretched = np.ceil(time + (self.benefit - 1) * np.fmax(time - switch, 0))
        leaves = eligible & ~chosen & (rng.random(len(time)) < self.withdrawal)
        end = np.minimum(without.cutoff, np.where(leaves, progression + rng.integers(0, 57, len(time)), np.inf))
        seen = replace(
            without, time=np.minimum(stretched, end), event=without.event & (stretched <= end), switch=switch
        )
        trial = as_trial(seen)
        baseline = {name: variable for name, variable in seen.variables.items() if variable.history is None}
        return replace(trial, other_baseline=Covariates(trial.subjects.tolist(), baseline)), as_trial(without)
