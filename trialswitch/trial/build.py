"""From checked datasets to the trial that one analysis sees."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialswitch.checks.cohort import CheckedCohort, FollowUp
from trialswitch.checks.variables import check_levels, check_measurements, check_ranges
from trialswitch.datasets import numbers
from trialswitch.derive.log import Unusable
from trialswitch.derive.measurements import parameter_records, read_measurements
from trialswitch.derive.population import Population
from trialswitch.derive.records import Records, among
from trialswitch.derive.variables import is_categorical, levels_of, sort_levels
from trialswitch.errors import first_few
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.plan.fields import Use
from trialswitch.plan.model import ExternalPlan, TrialPlan
from trialswitch.trial.cohort import CONTROL, Cohort, Trial
from trialswitch.trial.covariates import Covariates, History, Variable
from trialswitch_schemas import rules

SUBGROUPS = "subgroups"
_MOST_SUBGROUPS = 20
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Side:
    """A cohort whose population and endpoint could be read."""

    cohort: CheckedCohort
    population: Population
    follow_up: FollowUp

    @classmethod
    def of(cls, cohort: CheckedCohort, endpoint: str) -> Side:
        follow_up = cohort.follow_up(endpoint)
        if cohort.population is None or follow_up is None:
            raise Unusable
        return cls(cohort, cohort.population, follow_up)

    @property
    def adsl(self) -> Records:
        return self.population.adsl


@dataclass(frozen=True)
class Selection:
    """`excluded` are the subjects that `missing: exclude` dropped from this analysis."""

    trial: Trial
    excluded: tuple[str, ...]


class TrialBuilder:
    """Builds trials for one endpoint, with or without the external cohort. Findings go to the cohorts' log."""

    def __init__(self, plan: TrialPlan, sides: Sequence[Side]) -> None:
        self._plan, self.sides, self._log = plan, sides, sides[0].cohort.log
        self._subjects = np.concatenate([side.adsl.subjects for side in sides])
        self._size = len(sides[0].adsl)
        self._declared = {name for side in sides for name in side.cohort.plan.categorical}
        self._declared |= {new for side in sides for old, new in side.cohort.renamed.items() if old in self._declared}
        self._variables: dict[tuple[str, bool, bool, bool], Variable] = {}
        if len(sides) > 1:
            ours, theirs = sides[0].adsl, sides[1].adsl
            self._log.add_for(
                theirs.subjects[among(theirs.subjects, ours.subjects)], rules.IN_BOTH_COHORTS, theirs.source, "USUBJID"
            )
            for side in sides:
                with suppress(Unusable):
                    side.follow_up.clock.require_unit("The two cohorts' times must be compared.")

    def build(self, uses: Sequence[Use]) -> Selection:
        """A variable that cannot be read is left out, so the trial is usable only if the log has no errors."""
        variables: dict[str, Variable] = {}
        dropped = np.zeros(len(self._subjects), dtype=bool)
        for name in dict.fromkeys(use.name for use in uses):
            own = [use for use in uses if use.name == name]
            with suppress(Unusable):
                variables[name] = self._variable(own)
                dropped |= self._check_missing(variables[name], own)
        trial = self._whole(variables)
        if dropped.any():
            external = trial.external and trial.external.select(np.flatnonzero(~dropped[self._size :]))
            trial = trial.take(np.flatnonzero(~dropped[: self._size]), external)
        return Selection(trial, tuple(self._subjects[dropped]))

    def describable(self, names: Sequence[str]) -> Trial:
        """Everybody, with those of the ADSL variables that can be read. Describing them must not stop a run."""
        variables = {}
        for name in dict.fromkeys(name for name in names if name in self.sides[0].adsl):
            sides = [side for side in self.sides if name in side.adsl]
            for cohorts, factor in ((sides, False), (sides[:1], False), (sides[:1], True)):
                with self._log.aside() as findings:
                    variable = self._baseline(name, cohorts, factor)
                if (
                    all(finding.severity != "error" for finding in findings)
                    and len(variable.levels or ()) <= _MOST_LEVELS
                ):
                    variables[name] = variable
                    break
        return self._whole(variables)

    def _whole(self, variables: dict[str, Variable]) -> Trial:
        covariates, rows = Covariates(self._subjects.tolist(), variables), np.arange(len(self._subjects))

        def course(side: Side, row: Ints) -> dict[str, Any]:
            plan, times = side.cohort.plan, side.follow_up.timeline
            return {
                "time": times.time,
                "event": side.follow_up.clock.endpoint.event,
                "progression": times.progression,
                "row": row,
                "covariates": covariates,
                "from_progression": isinstance(plan, ExternalPlan) and plan.time_zero == "progression",
                "progression_censored": times.progression_censored,
                "ignored_switch": times.ignored_switch if times.ignored_switch.any() else None,
            }

        side, *others = self.sides
        times = side.follow_up.timeline
        return Trial(
            **course(side, rows[: self._size]),
            arm=side.population.arm,
            switch=times.switch,
            cutoff=times.cutoff,
            exposure_end=times.exposure_end,
            arm_names=(self._plan.arms.control, self._plan.arms.experimental),
            external=Cohort(**course(others[0], rows[self._size :])) if others else None,
        )

    def _variable(self, uses: list[Use]) -> Variable:
        name, longitudinal = uses[0].name, all(use.longitudinal for use in uses)
        external, factor = any(use.external for use in uses), all(use.factor for use in uses)
        key = name, longitudinal, external, factor
        if key not in self._variables:
            sides = self.sides if external else self.sides[:1]
            measured = (
                [parameter_records(side.cohort.longitudinal, name, side.cohort.renamed) for side in sides]
                if longitudinal
                else [None]
            )
            if all(records is not None for records in measured):
                if all(name in side.adsl for side in sides):
                    self._log.add(rules.UNCLEAR_SOURCE, sides[0].adsl.source, name)
                self._variables[key] = self._longitudinal(name, sides, [records for records in measured if records])
            else:
                self._require(uses[0] if longitudinal else next(use for use in uses if not use.longitudinal), sides)
                self._variables[key] = self._baseline(name, sides, factor)
        return self._variables[key]

    @staticmethod
    def _require(use: Use, sides: Sequence[Side]) -> None:
        where = "an ADSL variable" + (" or a PARAMCD of each cohort's `longitudinal`" if use.longitudinal else "")
        for side in sides:
            purpose, measured = f"`{use.option}` names it, and takes {where}.", side.cohort.longitudinal
            if measured is not None and "PARAMCD" in measured:
                purpose += f" {measured.source} has {first_few(sorted(set(measured.text('PARAMCD'))), 20)}."
            with suppress(Unusable):
                side.adsl.require(use.name, purpose=purpose)
        if not all(use.name in side.adsl for side in sides):
            raise Unusable

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate((values, np.full(len(self._subjects) - len(values), np.nan)))

    def _baseline(self, name: str, sides: Sequence[Side], factor: bool) -> Variable:
        """The trial's ADSL decides the variable's type for both cohorts."""
        cohorts = [side.adsl for side in sides]
        label = cohorts[0].dataset.columns[name].label
        if is_categorical(cohorts[0], name, name in self._declared, factor):
            texts = [levels_of(adsl, name) for adsl in cohorts]
            check_levels(self._log, name, cohorts, texts)
            levels = sort_levels(np.concatenate(texts))
            code = {level: float(index) for index, level in enumerate(levels)} | {"": np.nan}
            return Variable(name, label, self._padded(np.array([code[text] for text in np.concatenate(texts)])), levels)
        values = [adsl.numbers(name) for adsl in cohorts]
        if len(cohorts) > 1:
            check_ranges(cohorts[1], name, *values)
        return Variable(name, label, self._padded(np.concatenate(values)))

    def _longitudinal(self, name: str, sides: Sequence[Side], records: list[Records]) -> Variable:
        parts = [
            read_measurements(own, name, side.adsl.subjects, side.follow_up.clock)
            for side, own in zip(sides, records, strict=True)
        ]
        for part in parts:
            check_measurements(part, name)
        owner = np.concatenate([part.owner + index * self._size for index, part in enumerate(parts)])
        day, value = np.concatenate([part.day for part in parts]), np.concatenate([part.value for part in parts])
        levels = None
        if name in self._declared:
            distinct, codes = np.unique(value, return_inverse=True)
            levels, value = tuple(map(numbers.show, distinct)), codes.astype(np.float64)
        baseline = np.full(len(self._subjects), np.nan)
        last_early = (day <= 1) & ~np.append((owner[1:] == owner[:-1]) & (day[1:] <= 1), False)[: len(day)]
        baseline[owner[last_early]] = value[last_early]
        history = History(owner.searchsorted(np.arange(len(baseline) + 1)), np.where(day <= 1, -np.inf, day), value)
        return Variable(name, parts[0].label, baseline, levels, history)

    def _check_missing(self, variable: Variable, uses: list[Use]) -> Flags:
        """Who lacks a value that they need, and so leaves the analysis."""
        trial = self._whole({variable.name: variable})
        may_switch = (trial.arm == CONTROL) | bool(self._plan.switch and self._plan.switch.arms == "both")
        lacking, unmodelled = np.zeros(len(self._subjects), dtype=bool), np.zeros(self._size, dtype=bool)
        for use in uses:
            if use.option == SUBGROUPS and len(variable.as_factor().levels or ()) > _MOST_SUBGROUPS:
                self._log.add(rules.TOO_MANY_LEVELS, self.sides[0].adsl.source, variable.name)
            if use.optional:
                continue
            needed, values = may_switch | (use.scope == "everyone"), variable.values[: self._size]
            if use.scope in ("progressed", "first_stage"):
                needed &= trial.progressed
                values = variable.at(trial.row, trial.progression, inclusive=True)
            if use.scope == "first_stage" and self._plan.missing == "exclude":
                # To drop them from the outcome model too would select on progression.
                unmodelled |= needed & np.isnan(values)
                continue
            lacking[: self._size] |= needed & np.isnan(values)
            lacking[self._size :] |= use.external & np.isnan(variable.values[self._size :])
        for side, own in zip(self.sides, np.split(lacking, [self._size]), strict=False):
            plan = side.cohort.plan
            rule = rules.EXCLUDED if plan.missing == "exclude" else rules.MISSING_COVARIATE
            source, detail = side.adsl.source, ""
            if variable.history is not None:
                source, detail = (
                    plan.longitudinal or source,
                    "It has no value by day 1, or by progression for a first stage.",
                )
            if isinstance(plan, ExternalPlan) and plan.missing != self._plan.missing:
                detail += " The external cohort has its own `missing` key."
            self._log.add_for(side.adsl.subjects[own], rule, source, variable.name, detail.strip())
        adsl = self.sides[0].adsl
        source = (self._plan.longitudinal if variable.history is not None else None) or adsl.source
        unmodelled &= ~lacking[: self._size]
        self._log.add_for(adsl.subjects[unmodelled], rules.OUT_OF_FIRST_STAGE, source, variable.name)
        return lacking
