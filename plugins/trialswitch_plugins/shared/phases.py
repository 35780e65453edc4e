"""Phases of follow-up, such as the time after progression. Each has its own clock, and its own model of an event."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from trialswitch.plugin import Design, Flags, Floats, Ints, Trial

JUST_BEFORE = 1 - 1e-9
"""Multiplies a time so that an interval which ends there leaves it out, and one which starts there holds it."""

BEFORE, AFTER, AFTER_SWITCH = "before progression", "after progression", "after switch"
PROGRESSION_TIME = "Log time of progression"


def log_time(time: Floats) -> Floats:
    """Return the logarithms of times. Zero counts as half a day, or as half the shortest other time if less."""
    return np.asarray(np.log(np.maximum(time, time[time > 0].min(initial=1.0) / 2)))


def with_progression_time(design: Design, progression: Floats) -> Design:
    """Add the logarithm of each row's time of progression, unless it is constant or the design already has it."""
    column = log_time(progression)[:, None]
    if not len(column) or column.min() == column.max() or (np.abs(design.matrix - column) < 1e-9).all(axis=0).any():
        return design
    return Design((*design.names, PROGRESSION_TIME), np.concatenate((design.matrix, column), axis=1))


def _without_progressed(design: Design) -> Design:
    """Drop the columns of `progressed` that say nothing new among subjects who have all progressed."""
    flagged = np.array(["progressed" in name.split(" * ") for name in design.names], dtype=bool)
    if not flagged.any():
        return design
    known = np.column_stack((np.ones(len(design.matrix)), design.matrix[:, ~flagged]))
    kept = ~flagged | [not (known == column[:, None]).all(axis=0).any() for column in design.matrix.T]
    return Design(tuple(compress(design.names, kept)), np.ascontiguousarray(design.matrix[:, kept]))


@dataclass(frozen=True, kw_only=True)
class Phase:
    """The subjects `who` are at risk from `entry` to `end`, and `events` says whose risk ends with the event.

    Times are on the trial's clock, and the phase's own clock starts at each subject's `origin`. `name` is empty, or
    ends a model's title. With `progression_time`, the origin is progression, and the phase's models include it.
    """

    name: str = ""
    who: Ints
    origin: Floats
    entry: Floats
    end: Floats
    events: Flags
    progression_time: bool = False

    def on_clock(self, member: Ints | slice, time: Floats) -> Floats:
        """Convert times to the phase's clock. Rounding keeps equal waits equal after the subtraction."""
        return (time - self.origin[member]).round(11) if self.origin.any() else time

    def on_time_alone(self) -> Phase:
        """Return this phase for a model without covariates."""
        return replace(self, progression_time=False)

    def named(self, stem: str) -> str:
        """Return the name in results.csv of a table about this phase."""
        return "_".join((stem, *self.name.split()))

    def design(
        self, trial: Trial, terms: tuple[str, ...], member: Ints, at: Floats, factors: tuple[str, ...] = ()
    ) -> Design:
        """Return the model matrix for rows of the given members, with each variable as it was at the time `at`."""
        if self.name in (BEFORE, AFTER_SWITCH):
            terms = trial.before_progression(terms)
        design = trial.design(terms, factors=factors, who=self.who[member], at=at)
        if self.name == AFTER:
            design = _without_progressed(design)
        return with_progression_time(design, self.origin[member]) if self.progression_time else design

    def rows(self, trial: Trial, terms: tuple[str, ...]) -> tuple[Ints, Floats, Floats, Flags]:
        """Cut the phase wherever a covariate is measured. Return each row's member, start, stop and event."""
        member, day = trial.measurement_days(terms, self.who)
        inside = (day > self.entry[member]) & (day < self.end[member])
        if not inside.any():
            return np.arange(len(self.who)), self.entry, self.end, self.events
        member = np.concatenate((np.arange(len(self.who)), member[inside]))
        start = np.concatenate((self.entry, day[inside]))
        order = np.lexsort((start, member))
        member, start = member[order], start[order]
        last = np.append(member[1:] != member[:-1], True)
        stop = np.where(last, self.end[member], np.append(start[1:], 0.0))
        keep = last | (stop > start)
        return member[keep], start[keep], stop[keep], (last & self.events[member])[keep]


def _until_switch(trial: Trial, who: Ints) -> Floats:
    """Return the end of the risk of switching. A switch on the last day of follow-up is not seen."""
    return np.fmin(trial.switch[who], trial.time[who] * JUST_BEFORE)


def from_randomisation(trial: Trial, arm: int, *, only_after_progression: bool = False) -> Phase:
    """Return the single phase of switching that the published methods use."""
    entry = trial.progression * JUST_BEFORE if only_after_progression else np.zeros(len(trial))
    who = np.flatnonzero((trial.arm == arm) & ~np.isnan(entry))
    end = np.fmin(trial.switch, trial.time)[who]
    return Phase(who=who, origin=np.zeros(len(who)), entry=entry[who], end=end, events=trial.switched[who])


def before_progression(trial: Trial, arm: int) -> Phase:
    """Return the phase of switching before a recorded progression."""
    who = np.flatnonzero(trial.arm == arm)
    progression, zeros = trial.recorded_progression[who], np.zeros(len(who))
    end = np.fmin(_until_switch(trial, who), progression * JUST_BEFORE)
    switches = trial.switched[who] & np.isnan(progression)
    return Phase(name=BEFORE, who=who, origin=zeros, entry=zeros, end=end, events=switches)


def after_progression(trial: Trial, who: Ints, progression: Floats, *, progression_time: bool) -> Phase:
    """Return the phase of switching after `progression`, for those of `who` who were followed beyond it."""
    who = who[progression[who] < trial.time[who]]
    origin = progression[who]
    return Phase(
        name=AFTER,
        who=who,
        origin=origin,
        entry=origin,
        end=np.maximum(_until_switch(trial, who), origin),
        events=trial.switched[who],
        progression_time=progression_time,
    )


def around_progression(trial: Trial, arm: int, *, progression_time: bool) -> list[Phase]:
    """Return the phases of switching before and after a recorded progression, if anybody switches in them."""
    members = np.flatnonzero(trial.arm == arm)
    after = after_progression(trial, members, trial.recorded_progression, progression_time=progression_time)
    return [phase for phase in (before_progression(trial, arm), after) if phase.events.any()]
