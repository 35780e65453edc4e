"""The trials that a design draws, and their conversion to what an estimator sees. Times are whole days, as in ADaM."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.trial.cohort import Cohort, Trial
from trialswitch.trial.covariates import Covariates, History, Variable

ARM_NAMES = ("Control", "Experimental")


@dataclass(frozen=True, kw_only=True)
class Observed:
    """The recorded follow-up of one cohort. `entry` is in days from the first possible entry."""

    variables: Mapping[str, Variable]
    arm: Ints
    entry: Floats
    time: Floats
    event: Flags
    progression: Floats
    switch: Floats
    cutoff: Floats
    arm_names: tuple[str, str] = ARM_NAMES


class Design(Protocol):
    """A source of trials. Each replicate depends on `seed`, its number and the design, and on nothing else."""

    def key(self, *, external: bool) -> str:
        """Return a text that identifies the design's trials, and with `external` its cohorts too."""

    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]:
        """Draw a trial, and the same trial without switching."""

    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed:
        """Draw that trial's external controls."""


@functools.lru_cache(maxsize=8)
def identifiers(prefix: str, count: int) -> list[str]:
    return [f"{prefix}-{number:0{max(4, len(str(count)))}d}" for number in range(1, count + 1)]


def _joined(parts: Sequence[Variable]) -> Variable:
    histories, history = [part.history for part in parts if part.history], None
    if histories:
        bounds = np.concatenate([[0], *(np.diff(own.bounds) for own in histories)]).cumsum()
        history = History(
            bounds, *(np.concatenate([getattr(own, name) for own in histories]) for name in ("day", "value"))
        )
    return replace(parts[0], values=np.concatenate([part.values for part in parts]), history=history)


def as_trial(trial: Observed, external: Observed | None = None, *, all_named: bool = False) -> Trial:
    """Return the trial that an estimator would see if the cohorts were written as ADaM and read again.

    With `all_named`, the plan is taken to name every variable, so the checks for omitted confounders see them all.
    """
    cohorts, size = [trial] + ([external] if external else []), len(trial.time)
    subjects = identifiers("SIM01", size) + (identifiers("EXT01", len(external.time)) if external else [])
    variables = {name: _joined([cohort.variables[name] for cohort in cohorts]) for name in trial.variables}
    covariates, rows = Covariates(subjects, variables), np.arange(len(subjects))

    def course(cohort: Observed, row: Ints) -> dict[str, Any]:
        first = ~np.isnan(cohort.switch) & ~(cohort.progression <= cohort.switch)
        return {
            "time": cohort.time,
            "event": cohort.event,
            "progression": np.fmin(cohort.progression, cohort.switch),
            "progression_censored": np.where(first, cohort.switch, np.nan) if first.any() else None,
            "row": row,
            "covariates": covariates,
            "from_progression": False,
        }

    return Trial(
        **course(trial, rows[:size]),
        arm=trial.arm,
        switch=trial.switch,
        cutoff=trial.cutoff,
        exposure_end=np.full(size, np.nan),
        arm_names=trial.arm_names,
        other_baseline=covariates if all_named else Covariates((), {}),
        external=Cohort(**course(external, rows[size:])) if external else None,
    )
