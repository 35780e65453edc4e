"""From checked datasets to the trial that one analysis sees."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.checks.variables import (
    check_levels,
    check_measured_levels,
    check_measurements,
    check_one_unit,
    check_ranges,
)
from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.log import Unusable
from trialswitch.derive.measurements import derive_measurements, parameter_records
from trialswitch.derive.records import Records, among
from trialswitch.derive.subjects import count_lookups
from trialswitch.derive.variables import is_categorical, levels_of, sort_levels
from trialswitch.errors import first_few
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.plan.cohort import ExternalPlan, TrialPlan
from trialswitch.plan.fields import Use
from trialswitch.trial.cohort import CONTROL, Cohort, Trial
from trialswitch.trial.covariates import Covariates, History, Variable
from trialswitch_schemas import rules

SUBGROUPS = "subgroups"
_MOST_SUBGROUPS = 20
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Selection:
    """`excluded` are the subjects that `missing: exclude` dropped from this analysis."""

    trial: Trial
    excluded: tuple[str, ...]


class TrialBuilder:
    """Builds trials for one estimand, with or without the external cohort. Findings go to the cohorts' logs."""

    def __init__(self, plan: TrialPlan, sides: Sequence[CheckedCohort]) -> None:
        self._plan, self.sides, self._log = plan, sides, sides[0].log
        self._subjects = np.concatenate([side.adsl.subjects for side in sides])
        self._size = len(sides[0].adsl)
        self._declared = {name for side in sides for name in side.plan.categorical}
        self._declared |= {new for side in sides for old, new in side.plan.renamed.items() if old in self._declared}
        self._variables: dict[tuple[str, bool, bool, bool], Variable] = {}
        if len(sides) > 1:
            ours, theirs = sides[0].adsl, sides[1].adsl
            self._log.add_for(
                theirs.subjects[among(theirs.subjects, ours.subjects)], rules.IN_BOTH_COHORTS, theirs.source, "USUBJID"
            )
            for side in sides:
                with suppress(Unusable):
                    side.clock.require_unit("The two cohorts' times must be compared.")

    def build(self, uses: Sequence[Use]) -> Selection:
        """A variable that cannot be read is left out, so the trial is usable only if the log has no errors."""
        variables: dict[str, Variable] = {}
        dropped = np.zeros(len(self._subjects), dtype=bool)
        for name in dict.fromkeys(use.name for use in uses):
            own = [use for use in uses if use.name == name]
            with suppress(Unusable):
                variables[name] = self._variable(own)
                dropped |= self._check_missing(variables[name], own)
        trial = self._whole(self._covariates(variables))
        if dropped.any():
            external = trial.external and trial.external.select(np.flatnonzero(~dropped[self._size :]))
            trial = trial.take(np.flatnonzero(~dropped[: self._size]), external)
        return Selection(trial, tuple(self._subjects[dropped]))

    def describable(self, names: Sequence[str]) -> Trial:
        """Return all subjects, with those of the named ADSL variables that can be read."""
        return self._whole(self.readable(names))

    def readable(self, names: Sequence[str]) -> Covariates:
        """Read the named ADSL variables without logging anything, and leave out those that cannot be read."""
        variables = {}
        for name in dict.fromkeys(name for name in names if name in self.sides[0].adsl):
            sides = [side for side in self.sides if name in side.adsl]
            for cohorts, factor in ((sides, False), (sides[:1], False), (sides[:1], True)):
                with ExitStack() as stack:
                    logs = [stack.enter_context(side.log.aside()) for side in self.sides]
                    variable = self._baseline(name, cohorts, factor)
                if not any(log.errors for log in logs) and len(variable.levels or ()) <= _MOST_LEVELS:
                    variables[name] = variable
                    break
        return self._covariates(variables)

    def _covariates(self, variables: dict[str, Variable]) -> Covariates:
        return Covariates(self._subjects.tolist(), variables)

    def _whole(self, covariates: Covariates) -> Trial:
        rows = np.arange(len(self._subjects))

        def course(side: CheckedCohort, row: Ints) -> dict[str, Any]:
            plan, times = side.plan, side.timeline
            return {
                "time": times.time,
                "event": times.event,
                "progression": times.progression,
                "row": row,
                "covariates": covariates,
                "from_progression": isinstance(plan, ExternalPlan) and plan.time_zero == "progression",
                "progression_censored": times.progression_censored,
                "ignored_switch": times.ignored_switch if times.ignored_switch.any() else None,
                "entry": times.entry,
            }

        side, *others = self.sides
        times = side.timeline
        return Trial(
            **course(side, rows[: self._size]),
            arm=side.population.arm,
            switch=times.switch,
            cutoff=times.cutoff,
            exposure_end=times.exposure_end,
            arm_names=self._plan.arms.names,
            external=Cohort(**course(others[0], rows[self._size :])) if others else None,
        )

    def _variable(self, uses: list[Use]) -> Variable:
        name, longitudinal = uses[0].name, all(use.longitudinal for use in uses)
        external, factor = any(use.external for use in uses), all(use.factor for use in uses)
        key = name, longitudinal, external, factor
        if key not in self._variables:
            sides = self.sides if external else self.sides[:1]
            measured = [parameter_records(side.longitudinal, name, side.plan.renamed) for side in sides if longitudinal]
            if longitudinal and all(measured):
                if all(name in side.adsl.dataset or name in side.plan.derive for side in sides):
                    self._log.add(rules.UNCLEAR_SOURCE, sides[0].adsl.source, name)
                self._variables[key] = self._longitudinal(name, sides, measured)
            else:
                self._require(uses[0] if longitudinal else next(use for use in uses if not use.longitudinal), sides)
                self._variables[key] = self._baseline(name, sides, factor)
        return self._variables[key]

    @staticmethod
    def _require(use: Use, sides: Sequence[CheckedCohort]) -> None:
        where = "a variable of ADSL or ADTTE" + (
            " or a PARAMCD of each cohort's `longitudinal`" if use.longitudinal else ""
        )
        for side in sides:
            purpose = f"`{use.option}` names it, and takes {where}."
            for measured in (records for records in side.longitudinal if "PARAMCD" in records):
                purpose += f" {measured.source} has {first_few(sorted(set(measured.text('PARAMCD'))), 20)}."
            with suppress(Unusable):
                side.adsl.require(use.name, purpose=purpose)
        if not all(use.name in side.adsl for side in sides):
            raise Unusable

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate((values, np.full(len(self._subjects) - len(values), np.nan)))

    def _baseline(self, name: str, sides: Sequence[CheckedCohort], factor: bool) -> Variable:
        """The trial's ADSL decides the variable's type for both cohorts."""
        cohorts = [side.adsl for side in sides]
        column = cohorts[0].column(name)
        for adsl in cohorts:
            count_lookups(adsl, [name])
        if is_categorical(cohorts[0], name, name in self._declared, factor):
            texts = [levels_of(adsl, name) for adsl in cohorts]
            check_levels(self._log, name, cohorts, texts)
            levels = sort_levels(np.concatenate(texts), column.levels)
            return Variable(name, column.label, self._padded(_positions(np.concatenate(texts), levels)), levels)
        values = [adsl.numbers(name) for adsl in cohorts]
        check_one_unit(name, name + "U", cohorts)
        if len(cohorts) > 1:
            check_ranges(cohorts[1], name, *values)
        return Variable(name, column.label, self._padded(np.concatenate(values)))

    def _longitudinal(self, name: str, sides: Sequence[CheckedCohort], found: list[list[Records]]) -> Variable:
        declared = name in self._declared
        parts = [derive_measurements(own, name, side.clock, declared) for side, own in zip(sides, found, strict=True)]
        for side, part in zip(sides, parts, strict=True):
            check_measurements(part, name, side.adsl.subjects)
        check_one_unit(name, "AVALU", [own.records for part in parts for own in part.parts])
        owner = np.concatenate([part.owner + index * self._size for index, part in enumerate(parts)])
        day, value = np.concatenate([part.day for part in parts]), np.concatenate([part.value for part in parts])
        early, levels = np.concatenate([part.is_baseline for part in parts]), None
        if declared or value.dtype == object:
            texts = np.array([own if isinstance(own, str) else numbers.show(own) for own in value], dtype=object)
            check_measured_levels(parts, name, texts, self._subjects[owner], declared)
            value = _positions(texts, levels := sort_levels(texts))
        baseline = np.full(len(self._subjects), np.nan)
        last_early = early & ~np.append((owner[1:] == owner[:-1]) & early[1:], False)[: len(day)]
        baseline[owner[last_early]] = value[last_early]
        history = History(owner.searchsorted(np.arange(len(baseline) + 1)), np.where(early, -np.inf, day), value)
        return Variable(name, parts[0].label, baseline, levels, history)

    def _check_missing(self, variable: Variable, uses: list[Use]) -> Flags:
        """Who lacks a value that they need, and so leaves the analysis."""
        trial = self._whole(self._covariates({variable.name: variable}))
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
            plan = side.plan
            rule = rules.EXCLUDED if plan.missing == "exclude" else rules.MISSING_COVARIATE
            source, detail = _source(side, variable), ""
            if variable.history is not None:
                detail = "It has no value by day 1 or with ABLFL = Y, or by progression for a first stage."
            if isinstance(plan, ExternalPlan) and plan.missing != self._plan.missing:
                detail += " The external cohort has its own `missing` key."
            self._log.add_for(side.adsl.subjects[own], rule, source, variable.name, detail.strip())
        side = self.sides[0]
        unmodelled &= ~lacking[: self._size]
        self._log.add_for(
            side.adsl.subjects[unmodelled], rules.OUT_OF_FIRST_STAGE, _source(side, variable), variable.name
        )
        return lacking


def _positions(texts: Texts, levels: Sequence[str]) -> Floats:
    code = {level: float(index) for index, level in enumerate(levels)} | {"": np.nan}
    return np.array([code[text] for text in texts], dtype=np.float64)


def _source(side: CheckedCohort, variable: Variable) -> str:
    if variable.history is None or not side.longitudinal:
        return side.adsl.source_of(variable.name)
    return " and ".join(dict.fromkeys(records.source for records in side.longitudinal))
