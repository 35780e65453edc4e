"""Derive one cohort step by step, and judge each step."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.checks.arms import check_arms
from trialswitch.checks.conformance import check_conformance, check_repeated_variables
from trialswitch.checks.datasets import check_datasets
from trialswitch.checks.death import check_deaths
from trialswitch.checks.endpoint import check_endpoint, check_parameter, check_selection, check_subjects
from trialswitch.checks.timeline import check_timeline
from trialswitch.datasets.store import Store
from trialswitch.derive.clock import Clock, derive_clock
from trialswitch.derive.files import Files
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.measurements import select_longitudinal
from trialswitch.derive.parameter import read_parameter, select_records
from trialswitch.derive.population import Population, count_pooled_arms, select_population, selecting_variables
from trialswitch.derive.records import Records
from trialswitch.derive.subjects import count_categories, count_lookups, list_subjects
from trialswitch.derive.timeline import Timeline, derive_timeline, drop_later_entrants, drop_never_at_risk
from trialswitch.derive.times import derive_time
from trialswitch.plan.cohort import CohortPlan, TrialPlan
from trialswitch.plan.estimands import Variation
from trialswitch_schemas import rules

# Faults of the data, as against a plan that names what is not there.
_DATA_FAULTS = {
    rule.id
    for rule in (
        rules.DUPLICATE_RECORD,
        rules.BAD_AVAL,
        rules.BAD_CNSR,
        rules.UNREADABLE,
        rules.UNKNOWN_UNIT,
        rules.BEFORE_START,
        rules.AFTER_FOLLOW_UP,
        rules.PAST_CUTOFF,
        rules.NO_ORIGIN,
    )
}


@dataclass(frozen=True)
class CheckedCohort:
    """A cohort whose population and endpoint could be derived. It is usable only if its log has no errors."""

    plan: CohortPlan
    log: Log
    population: Population
    clock: Clock
    timeline: Timeline
    longitudinal: list[Records]

    @property
    def adsl(self) -> Records:
        return self.population.adsl

    @property
    def unread(self) -> set[str]:
        """The plan's times that were faulty, and that no analysis needs."""
        return set(self.plan.times) - set(self.timeline.sources)


def check_cohort(variation: Variation[CohortPlan], store: Store, log: Log, needed: Collection[str]) -> CheckedCohort:
    """`needed` are the times that an analysis reads. Raises Unusable once all that can be checked has been."""
    plan = variation.plan
    files = Files(store, plan, log)
    check_datasets(files)
    population = _population(files)
    follow_up = _FollowUp(variation, files, population)
    if plan.cut_at:
        follow_up = _FollowUp(variation, files, drop_later_entrants(population, follow_up.clock, plan))
    if "entry" in plan.times:
        with log.aside():
            timeline = follow_up.timeline(["entry"])
        if timeline.entry is not None:
            follow_up = _FollowUp(variation, files, drop_never_at_risk(follow_up.population, timeline))
    population, clock = follow_up.population, follow_up.clock
    adsl, longitudinal = population.adsl, list[Records]()
    check_endpoint(adsl, clock, plan)
    check_conformance(adsl, files)
    check_repeated_variables(adsl, [name for name in adsl.dataset.columns if name not in selecting_variables(plan)])
    check_deaths(adsl, clock, plan)
    if isinstance(plan, TrialPlan):
        check_arms(population, plan.arms)
        count_pooled_arms(adsl, plan.arms)
    count_categories(adsl, plan)
    conditions = [condition for levels in plan.derive.values() for condition in levels.values()]
    named = {name for own in conditions for name in own.names} | selecting_variables(plan)
    count_lookups(adsl, sorted(named | {own.name for own in plan.times.values() if not (own.paramcd or own.dataset)}))
    with suppress(Unusable):
        longitudinal = select_longitudinal(files, adsl)
    return CheckedCohort(
        plan=plan,
        log=log,
        population=population,
        clock=clock,
        timeline=follow_up.usable_timeline(needed),
        longitudinal=longitudinal,
    )


def _population(files: Files) -> Population:
    plan, code, adtte, rows = files.plan, files.plan.endpoint.paramcd, None, None
    try:
        if (adsl := files.adsl()) is not None:
            adsl.require("USUBJID")
    except Unusable:
        _check_alone(files)
        raise
    if code:
        with suppress(Unusable):
            rows = select_records(adtte := files.adtte(), code, plan.records, adsl)
    if code and rows is None:
        # The population can still be checked, unless it needs the endpoint's rows.
        if adsl is not None and all(name in adsl for name in selecting_variables(plan)):
            select_population(adsl, plan.model_copy(update={"derive": {}}))
        raise Unusable
    subjects = list_subjects(adsl, adtte, rows)
    if rows is not None:
        check_selection(subjects, rows, plan)
        check_repeated_variables(subjects, selecting_variables(plan))
    try:
        population = select_population(subjects, plan)
    except Unusable:
        _check_alone(files)
        raise
    check_subjects(population)
    return population


def _check_alone(files: Files) -> None:
    """Without a population, the endpoint's records can still be checked on their own."""
    if (code := files.plan.endpoint.paramcd) and not files.plan.records:
        rows = select_records(files.adtte(), code, None, None)
        check_parameter(read_parameter(rows, code, rows.first_of(np.unique(rows.subjects))))


class _FollowUp:
    """A population's endpoint, and the times around it."""

    def __init__(self, variation: Variation[CohortPlan], files: Files, population: Population) -> None:
        self._variation, self._files, self.population = variation, files, population
        plan, base = variation.plan, variation.base
        self._has_own_endpoint = plan.endpoint == base.endpoint
        inherited = not self._has_own_endpoint and plan.time_unit == base.time_unit
        self.clock = derive_clock(files, population.adsl, unit_is_inherited=inherited)

    @functools.cached_property
    def _main(self) -> Clock:
        """The clock of the plan's own endpoint."""
        if self._has_own_endpoint:
            return self.clock
        plan, base, log = self._variation.plan, self._variation.base, self._files.log
        keys = ["endpoint", "records", "time_unit", *(["adtte"] if plan.adsl == base.adsl else [])]
        files = replace(self._files, plan=plan.model_copy(update={key: getattr(base, key) for key in keys}))
        # What it took to derive that clock is told with the plan's own estimand.
        try:
            with log.aside() as apart:
                return derive_clock(files, self.population.adsl)
        finally:
            log.extend(apart.errors)

    def timeline(self, keys: Iterable[str]) -> Timeline:
        plan, sources = self._variation.plan, {}
        for key in keys:
            with suppress(Unusable):
                sources[key] = derive_time(key, self._files, self.clock, lambda: self._main)
        timeline = derive_timeline(plan, self.population, self.clock, sources, self._variation.changes_endpoint)
        check_timeline(self.population, self.clock, timeline, plan)
        return timeline

    def usable_timeline(self, needed: Collection[str]) -> Timeline:
        """A faulty time that no analysis needs is left out, with a warning."""
        log, times = self._files.log, self._variation.plan.times
        with log.aside() as whole:
            timeline = self.timeline(times)
        if not whole.errors:
            log.keep(whole)
            return timeline
        usable = list(times)
        for key in [key for key in times if key not in needed]:
            with log.aside() as alone:
                self.timeline([key])
            if alone.errors and all(error.rule in _DATA_FAULTS for error in alone.errors):
                usable.remove(key)
                for error in alone.errors:
                    detail = f"It is `{key}`: {error.message.removesuffix(rules.RULES[error.rule].next_step).strip()}"
                    log.add(rules.UNUSED_TIME, error.source, error.variable, detail, error.subjects)
        return self.timeline(usable)
