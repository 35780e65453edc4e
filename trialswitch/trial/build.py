"""Build the trial that one analysis sees from the checked datasets."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.checks.measurements import check_measurements
from trialswitch.checks.terms import check_course, check_events_per_level
from trialswitch.checks.variables import (
    check_levels,
    check_measured_levels,
    check_one_unit,
    check_ranges,
)
from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.log import Unusable
from trialswitch.derive.measurements import derive_measurements, parameter_records
from trialswitch.derive.records import Records, among
from trialswitch.derive.subjects import count_lookups
from trialswitch.derive.variables import holds_dates, is_categorical, levels_of, sort_levels
from trialswitch.errors import EstimationError, first_few
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.messages import Either, Key, Message, Phrase, Var
from trialswitch.plan.cohort import ExternalPlan, TrialPlan
from trialswitch.plan.fields import AFTER_PROGRESSION, Use
from trialswitch.plan.terms import COURSE, PROGRESSION, Factor, resolve_term
from trialswitch.trial.cohort import CONTROL, Cohort, Trial
from trialswitch.trial.covariates import Covariates, History, Variable
from trialswitch.trial.missing import Gaps, MissingValues, count_missing, selection_warnings
from trialswitch.trial.periods import Periods
from trialswitch_schemas import model_rules, rules

SUBGROUPS = "subgroups"
_MOST_SUBGROUPS = 20
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Selection:
    """The trial that one analysis sees, with the exclusions and warnings that its selection caused.

    `excluded` are the subjects that `missing: exclude` dropped, and `missing` counts each predictor's missing values
    before that. `warnings` are about the exclusions, and belong with the analysis's own warnings.
    """

    trial: Trial
    excluded: tuple[str, ...]
    missing: tuple[MissingValues, ...] = ()
    warnings: tuple[Message, ...] = ()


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
                theirs.subjects[among(theirs.subjects, ours.subjects)],
                rules.IN_BOTH_COHORTS,
                theirs.source,
                theirs.identifier,
            )
            for side in sides:
                with suppress(Unusable):
                    side.clock.require_unit(
                        "The times of the trial and of the external cohort must be in the same unit."
                    )

    def build(self, uses: Sequence[Use]) -> Selection:
        """Read and check the variables, and exclude whoever lacks one. The trial is usable if the log has no errors."""
        factors = list(self._factors(uses))
        in_data = [use for use, _ in factors if use.name not in COURSE]
        by_name = {name: [use for use in in_data if use.name == name] for name in (use.name for use in in_data)}
        variables: dict[str, Variable] = {}
        for name, own in by_name.items():
            with suppress(Unusable):
                variables[name] = self._variable(own)
        trial = whole = self._whole(self._covariates(variables))
        gaps = {name: self._check_missing(whole, variable, by_name[name]) for name, variable in variables.items()}
        dropped = np.any([np.zeros(len(self._subjects), dtype=bool), *(own.excluded for own in gaps.values())], axis=0)
        if dropped.any():
            external = whole.external and whole.external.select(np.flatnonzero(~dropped[self._size :]))
            trial = whole.take(np.flatnonzero(~dropped[: self._size]), external)
        for use, factor in factors:
            if factor.name in variables or factor.name in COURSE:
                self._check_factor(trial, use, factor)
        warnings = () if self._log.errors else tuple(selection_warnings(whole, gaps))
        return Selection(trial, tuple(self._subjects[dropped]), tuple(count_missing(whole, gaps)), warnings)

    def _factors(self, uses: Sequence[Use]) -> Iterator[tuple[Use, Factor]]:
        """Yield each factor of the terms that can be computed, with its use under the name that it has in the data."""
        for use in uses:
            term = resolve_term(use.term, self._names) if use.term else (Factor(use.name),)
            if check_course(use, term, self.sides):
                yield from ((replace(use, name=factor.name), factor) for factor in term)

    @cached_property
    def _names(self) -> set[str]:
        """The names of the trial's variables and longitudinal parameters."""
        side = self.sides[0]
        measured = (records.folded("PARAMCD") for records in side.longitudinal if "PARAMCD" in records)
        return {*side.adsl.names, *(code.upper() for codes in measured for code in codes)}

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
        times, dosing = side.timeline, side.exposure
        return Trial(
            **course(side, rows[: self._size]),
            arm=side.population.arm,
            switch=times.switch,
            cutoff=times.cutoff,
            exposure_end=times.exposure_end,
            exposure=Periods(dosing.owner, dosing.start, dosing.stop, times.time) if dosing else None,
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
        for side in sides:
            purpose: list[Phrase] = [Key(use.option), " names it"]
            takes: Phrase = (", or a PARAMCD of each cohort's ", Key("longitudinal")) if use.longitudinal else ""
            purpose.append(Either((", and takes a variable of ADSL or ADTTE", takes, "."), "."))
            if re.search(r"[(:^+/]", use.name) and use.term and not use.factor:
                purpose.append(" A model term is written as A, A*B, A*A, log(A) or spline(A, df).")
            for measured in (records for records in side.longitudinal if "PARAMCD" in records):
                purpose.append(f" {measured.source} has {first_few(sorted(set(measured.text('PARAMCD'))), 20)}.")
            with suppress(Unusable):
                side.adsl.require(use.name, purpose=tuple(purpose))
        if not all(use.name in side.adsl for side in sides):
            raise Unusable

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate((values, np.full(len(self._subjects) - len(values), np.nan)))

    def _baseline(self, name: str, sides: Sequence[CheckedCohort], factor: bool) -> Variable:
        """Read a baseline variable. The trial's ADSL decides its type for both cohorts."""
        cohorts = [side.adsl for side in sides]
        column = cohorts[0].column(name)
        for adsl in cohorts:
            count_lookups(adsl, [name])
        is_date = not factor and name not in self._declared and holds_dates(cohorts[0], name)
        if is_date:
            self._log.add(model_rules.DATE_AS_DAYS, cohorts[0].source_of(name), name)
        elif is_categorical(cohorts[0], name, name in self._declared, factor):
            texts = [levels_of(adsl, name) for adsl in cohorts]
            check_levels(self._log, name, cohorts, texts)
            levels = sort_levels(np.concatenate(texts), column.levels)
            return Variable(name, column.label, self._padded(_positions(np.concatenate(texts), levels)), levels)
        values = [adsl.dates(name) if is_date else adsl.numbers(name) for adsl in cohorts]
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

    def _needing(self, trial: Trial, use: Use) -> Flags:
        """Flag the subjects of `trial.everyone` who need a value for this use."""
        both = bool(self._plan.switch and self._plan.switch.arms == "both")
        needed = (trial.arm == CONTROL) | both | (use.scope == "everyone")
        needed &= trial.progressed | (use.scope not in AFTER_PROGRESSION)
        return np.append(needed, np.full(len(trial.everyone) - len(trial), use.external))

    def _check_missing(self, trial: Trial, variable: Variable, uses: list[Use]) -> Gaps:
        """Log a variable's missing values, and flag the subjects who need it and those who lack it."""
        needed, lacking, unmodelled = np.zeros((3, len(self._subjects)), dtype=bool)
        for use in uses:
            if use.option == SUBGROUPS and len(variable.as_factor().levels or ()) > _MOST_SUBGROUPS:
                self._log.add(rules.TOO_MANY_LEVELS, self.sides[0].adsl.source, variable.name)
            if not use.optional:
                needed |= (own := self._needing(trial, use))
                missing = own & np.isnan(_first_values(trial, variable, use))
                # To drop them from the outcome model too would select on progression.
                stays = use.scope == "first_stage" and self._plan.missing == "exclude"
                (unmodelled if stays else lacking)[missing] = True
        for side, own in zip(self.sides, np.split(lacking, [self._size]), strict=False):
            plan, detail = side.plan, list[Phrase]()
            rule = rules.EXCLUDED if plan.missing == "exclude" else rules.MISSING_COVARIATE
            if variable.history is not None:
                detail.append(
                    "A longitudinal variable needs a value by day 1 or a record with ABLFL = Y. "
                    "In a first-stage model, it needs a value by the day of progression."
                )
            if isinstance(plan, ExternalPlan) and plan.missing != self._plan.missing:
                detail.append((" " * len(detail), "The external cohort has its own ", Key("missing"), " key."))
            self._log.add_for(side.adsl.subjects[own], rule, _source(side, variable), variable.name, tuple(detail))
        source = _source(self.sides[0], variable)
        self._log.add_for(self._subjects[unmodelled & ~lacking], rules.OUT_OF_FIRST_STAGE, source, variable.name)
        return Gaps(needed, lacking, unmodelled)

    def _check_factor(self, trial: Trial, use: Use, factor: Factor) -> None:
        """Check one factor of a term against the values of the subjects in its model."""
        if use.optional:
            return
        everyone, who = trial.everyone, np.flatnonzero(self._needing(trial, use))
        variable = trial.covariates.variables.get(factor.name)
        source = _source(self.sides[0], variable) if variable else self.sides[0].adsl.source
        if variable and (variable.levels or use.factor):
            if factor.log or factor.df:
                detail = "The term ", Var(str(factor)), " needs numbers, and the variable is categorical."
                self._log.add(model_rules.UNFIT_TERM, source, factor.name, detail)
            values = variable.values[everyone.row[who]]
            levels, events = len(np.unique(values[~np.isnan(values)])), int(everyone.event[who].sum())
            check_events_per_level(self._log, source, use, levels, events)
            return
        if factor.log:
            wrong = self._not_positive(trial, use, variable, who)
            for side, own in zip(self.sides, (wrong[wrong < len(trial)], wrong[wrong >= len(trial)]), strict=False):
                file = (
                    _source(side, variable) if variable else side.timeline.sources[PROGRESSION].file if len(own) else ""
                )
                self._log.add_for(everyone.subjects[own], model_rules.NOT_POSITIVE, file, factor.name)
        if factor.df:
            try:
                trial.design([str(factor)], who=who[:0])
            except EstimationError as error:
                self._log.add(model_rules.UNFIT_TERM, source, factor.name, error.message)

    @staticmethod
    def _not_positive(trial: Trial, use: Use, variable: Variable | None, who: Ints) -> Ints:
        """Find those of `who` with a value that is not positive and that their model reads. None is `progression`."""
        everyone = trial.everyone
        if variable is None:
            return who[everyone.progression[who] <= 0]
        wrong = who[_first_values(trial, variable, use)[who] <= 0]
        if use.scope in AFTER_PROGRESSION:
            return wrong
        owner, day = everyone.measurement_days([variable.name], who)
        end = np.append(np.fmin(trial.time, trial.switch), everyone.time[len(trial) :])[who][owner]
        return np.append(wrong, who[owner][(day < end) & (variable.at(everyone.row[who][owner], day, True) <= 0)])


def _first_values(trial: Trial, variable: Variable, use: Use) -> Floats:
    """Return the values of `trial.everyone` at the start of this use's model: at baseline, or at progression."""
    values = variable.values[trial.everyone.row]
    if use.scope in AFTER_PROGRESSION:
        values[: len(trial)] = variable.at(trial.row, trial.progression, inclusive=True)
    return values


def _positions(texts: Texts, levels: Sequence[str]) -> Floats:
    code = {level: float(index) for index, level in enumerate(levels)} | {"": np.nan}
    return np.array([code[text] for text in texts], dtype=np.float64)


def _source(side: CheckedCohort, variable: Variable) -> str:
    if variable.history is None or not side.longitudinal:
        return side.adsl.source_of(variable.name)
    return " and ".join(dict.fromkeys(records.source for records in side.longitudinal))
