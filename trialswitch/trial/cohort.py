"""The trial and its external cohort."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.plan.terms import COURSE, PROGRESSED, PROGRESSION
from trialswitch.trial.covariates import Covariates, Design, Progressions, Variable, frozen
from trialswitch.trial.periods import Periods

Value = TypeVar("Value")

CONTROL, EXPERIMENTAL = 0, 1
# A switch on the day of progression follows it, so `progressed` turns to 1 just before that time.
_JUST_BEFORE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Cohort:
    """The follow-up of a group of subjects, in days from the time origin, as read-only arrays.

    NaN is an event that was not observed. `row` is each subject's row in `covariates`.
    `progression` counts a switch before progression as a progression on that day, and `recorded_progression` does not.
    `from_progression` says that the clock starts at progression, so that `progression` is 0 for all subjects.
    `progression_censored` is when observation for progression ended, if none was recorded by then and follow-up went
    on: at the last assessment, or at a switch.
    `ignored_switch` flags the subjects who switched, but whose switch the plan does not count.
    `entry` is when each subject came under observation, in a cohort with late entry. They are at risk only after it.
    """

    time: Floats
    event: Flags
    progression: Floats
    row: Ints
    covariates: Covariates
    from_progression: bool
    progression_censored: Floats | None = field(default=None, kw_only=True)
    ignored_switch: Flags | None = field(default=None, kw_only=True)
    entry: Floats | None = field(default=None, kw_only=True)
    _progressions: Progressions | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self._progressions is None:
            object.__setattr__(self, "_progressions", Progressions(self.progression))
        for value in vars(self).values():
            if type(value) is np.ndarray:
                value.setflags(write=False)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def subjects(self) -> NDArray[Any]:
        """The identifiers. A resample repeats some, and each position is then a subject of its own."""
        return self.covariates.subjects[self.row]

    @property
    def progressed(self) -> Flags:
        return ~np.isnan(self.progression)

    @cached_property
    def recorded_progression(self) -> Floats:
        if self.progression_censored is None:
            return self.progression
        recorded = self.progression.copy()
        recorded[self.progression_censored >= 0] = np.nan
        return frozen(recorded)

    @property
    def progression_free(self) -> tuple[Floats, Flags]:
        """The time and the event of progression-free survival, censored at a switch before progression."""
        time, event = np.fmin(self.progression, self.time), self.progressed | self.event
        if self.progression_censored is None:
            return time, event
        return np.fmin(time, self.progression_censored), event & np.isnan(self.progression_censored)

    def variable(self, name: str) -> Variable:
        """Return a variable's baseline values for these subjects."""
        whole = self.covariates[name]
        return Variable(whole.name, whole.label, whole.values[self.row], whole.levels)

    def strata(self, names: Sequence[str]) -> Ints:
        """Return a number for each combination of the variables' values, the same in both cohorts."""
        return self.covariates.strata(tuple(names))[self.row]

    def design(
        self,
        terms: Sequence[str],
        *,
        factors: Sequence[str] = (),
        who: Ints | None = None,
        at: Floats | None = None,
        inclusive: bool = True,
    ) -> Design:
        """Build the model matrix of `factors` (always categorical) and `terms`, for the subjects at positions `who`.

        Longitudinal variables are as last measured on or before each row's time `at` (before it, unless
        `inclusive`), or else at baseline. `progressed` is 1 from the time of a recorded progression on.
        `progression` does not depend on `at`, and is NaN for a subject who never progressed.
        """
        index = slice(None) if who is None else who

        def course(name: str) -> Floats:
            if name == PROGRESSION:
                return self.progression[index]
            return np.asarray(self._progressed_from[index] <= (0.0 if at is None else at), dtype=np.float64)

        rows = self.row[index]
        return self.covariates.design(rows, tuple(terms), tuple(factors), at, inclusive, course, self._progressions)

    @property
    def _progressed_from(self) -> Floats:
        return self.recorded_progression * _JUST_BEFORE

    def _names_in(self, terms: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(factor.name for term in terms for factor in self.covariates.resolve(term)))

    def variables_in(self, terms: Sequence[str]) -> list[str]:
        """List the variables of the data that the terms read. `progression` and `progressed` are not among them."""
        return [name for name in self._names_in(terms) if name not in COURSE]

    def main_effects(self, terms: Sequence[str]) -> list[str]:
        """List the factors of the terms, each as a term of its own: `AGE*log(LDH)` gives `AGE` and `log(LDH)`."""
        return [str(effect[0]) for effect in self.covariates.expand(terms) if len(effect) == 1]

    def varies(self, terms: Sequence[str]) -> bool:
        """Say whether any of the terms changes during follow-up."""
        measured = any(self.covariates[name].history is not None for name in self.variables_in(terms))
        return measured or PROGRESSED in self._names_in(terms)

    def before_progression(self, terms: Sequence[str]) -> tuple[str, ...]:
        """Return the terms without `progression` and `progressed`, for a model of subjects who have not progressed."""
        kept = ([factor for factor in self.covariates.resolve(term) if factor.name not in COURSE] for term in terms)
        return tuple(dict.fromkeys("*".join(map(str, factors)) for factors in kept if factors))

    def measurement_days(self, terms: Sequence[str], who: Ints) -> tuple[Ints, Floats]:
        """Return when the terms may change after baseline: positions in `who`, and days."""
        owners, days = [np.empty(0, np.int64)], [np.empty(0)]
        for name in self.variables_in(terms):
            if (history := self.covariates[name].history) is not None:
                first = history.bounds[self.row[who]]
                owner, offset = spread(history.bounds[self.row[who] + 1] - first)
                owners.append(owner)
                days.append(history.day[first[owner] + offset])
        if PROGRESSED in self._names_in(terms):
            owners.append(np.arange(len(who)))
            days.append(self._progressed_from[who])
        owner, day = np.concatenate(owners), np.concatenate(days)
        return owner[day > 0], day[day > 0]

    def select(self, index: Ints) -> Cohort:
        """Return the subjects at these positions."""
        return Cohort(**self._values_at(Cohort, index))

    def _values_at(self, kind: type[Cohort], index: Ints) -> dict[str, Any]:
        """Return the arguments with which `kind` holds only the subjects at these positions."""
        values = {own.name: getattr(self, own.name) for own in fields(kind) if own.init}
        return {name: value[index] if isinstance(value, np.ndarray) else value for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class Trial(Cohort):
    """The randomised subjects. `arm` is CONTROL or EXPERIMENTAL, and indexes `arm_names`.

    `switch` is always before `time`. `cutoff` is the time of the data cut-off.
    `other_baseline` has every readable baseline variable that the plan names anywhere, whether or not this analysis
    uses it, for checks of omitted confounders. `row` indexes its values, which may be missing.
    `exposure` has the periods on the experimental drug, if the plan reads them from dosing records.
    """

    arm: Ints
    switch: Floats
    cutoff: Floats
    exposure_end: Floats
    arm_names: tuple[str, str]
    external: Cohort | None = None
    exposure: Periods | None = field(default=None, kw_only=True)
    other_baseline: Covariates = field(default=Covariates((), {}), kw_only=True)
    _memory: dict[Hashable, object] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def switched(self) -> Flags:
        return frozen(~np.isnan(self.switch))

    @cached_property
    def switching_arms(self) -> tuple[int, ...]:
        """The arms in which somebody switched."""
        arms = self.arm[self.switched]
        experimental = int(np.count_nonzero(arms))
        return (CONTROL,) * (len(arms) > experimental) + (EXPERIMENTAL,) * (experimental > 0)

    @cached_property
    def everyone(self) -> Cohort:
        """The trial's subjects followed by the external cohort's. `Rows.subject` holds positions in it."""
        if self.external is None:
            return self
        cohorts = self, self.external
        columns = {
            name: np.concatenate([getattr(cohort, name) for cohort in cohorts])
            for name in ("time", "event", "progression", "row")
        }
        censored = [
            np.full(len(cohort), np.nan) if cohort.progression_censored is None else cohort.progression_censored
            for cohort in cohorts
        ]
        entry = None if self.external.entry is None else np.concatenate((np.zeros(len(self)), self.external.entry))
        return Cohort(
            **columns,
            covariates=self.covariates,
            from_progression=False,
            progression_censored=np.concatenate(censored),
            entry=entry,
            _progressions=self._progressions,
        )

    def take(self, index: Ints, external: Cohort | None) -> Trial:
        """Return the subjects at these positions, with the given external cohort."""
        values = self._values_at(Trial, index)
        values["external"] = external
        return Trial(**values)

    @cached_property
    def distinct(self) -> tuple[Trial, Floats]:
        """Each subject once, and how often they occur. A resample has about a third fewer distinct subjects."""
        frequency = np.bincount(self.row)
        rows, position = frequency.nonzero()[0], np.empty(len(frequency), np.int64)
        if len(rows) == len(self):
            return self, np.ones(len(self))
        position[self.row] = np.arange(len(self))
        return self.take(position[rows], self.external), frequency[rows].astype(np.float64)

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Share work between the analyses of one simulated trial. `key` must hold all that the value depends on."""
        if key not in self._memory:
            self._memory[key] = compute()
        return cast(Value, self._memory[key])


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Give owner i `counts[i]` rows, and return each row's owner and its position among that owner's rows."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
