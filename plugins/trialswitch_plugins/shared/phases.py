"""Stretches of follow-up in which a subject may switch, each with a clock of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trialswitch.plugin import Flags, Floats, Ints, Trial

JUST_BEFORE = 1 - 1e-9
"""Multiplies a time so that an interval which ends there leaves it out, and one which starts there holds it."""


@dataclass(frozen=True, kw_only=True)
class Phase:
    """`who` may switch from `entry` to `end`, on the trial's clock; the phase's own starts at their `origin`.

    `name` is empty, or ends a model's title.
    """

    name: str = ""
    who: Ints
    origin: Floats
    entry: Floats
    end: Floats
    switches: Flags

    def on_clock(self, member: Ints | slice, time: Floats) -> Floats:
        """Subtraction must not part two equal waits."""
        return (time - self.origin[member]).round(11) if self.origin.any() else time


def _until_switch(trial: Trial, who: Ints) -> Floats:
    """Nobody is seen to switch on their last day, so a non-switcher is not at risk on it."""
    return np.fmin(trial.switch[who], trial.time[who] * JUST_BEFORE)


def from_randomisation(trial: Trial, arm: int, *, only_after_progression: bool = False) -> Phase:
    """The one phase of the published methods."""
    entry = trial.progression * JUST_BEFORE if only_after_progression else np.zeros(len(trial))
    who = np.flatnonzero((trial.arm == arm) & ~np.isnan(entry))
    end = np.fmin(trial.switch, trial.time)[who]
    return Phase(who=who, origin=np.zeros(len(who)), entry=entry[who], end=end, switches=trial.switched[who])


def before_progression(trial: Trial, arm: int) -> Phase:
    who = np.flatnonzero(trial.arm == arm)
    progression, zeros = trial.recorded_progression[who], np.zeros(len(who))
    end = np.fmin(_until_switch(trial, who), progression * JUST_BEFORE)
    switches = trial.switched[who] & np.isnan(progression)
    return Phase(name="before progression", who=who, origin=zeros, entry=zeros, end=end, switches=switches)


def after_progression(trial: Trial, who: Ints, progression: Floats) -> Phase:
    """For those of `who` who were followed beyond their `progression`."""
    who = who[progression[who] < trial.time[who]]
    origin = progression[who]
    end = np.maximum(_until_switch(trial, who), origin)
    return Phase(name="after progression", who=who, origin=origin, entry=origin, end=end, switches=trial.switched[who])
