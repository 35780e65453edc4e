"""Take one cohort through the stages: derive each part, and then check it."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.checks.conformance import check_conformance, check_repeated_variables
from trialswitch.checks.datasets import check_datasets
from trialswitch.checks.dates import check_visit_dates
from trialswitch.checks.death import check_deaths
from trialswitch.checks.endpoint import check_endpoint, check_parameter, check_selection
from trialswitch.checks.exposure import check_exposure
from trialswitch.checks.population import (
    check_allocation,
    check_arms,
    check_later_entrants,
    check_never_at_risk,
    check_subjects,
)
from trialswitch.checks.timeline import check_timeline, excuse_unused_time
from trialswitch.datasets.store import Store
from trialswitch.derive.clock import Clock, derive_clock
from trialswitch.derive.exposure import derive_exposure
from trialswitch.derive.files import Files
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.measurements import select_longitudinal
from trialswitch.derive.parameter import read_parameter, select_records
from trialswitch.derive.population import (
    Population,
    allocate,
    count_pooled_arms,
    select_population,
    selecting_variables,
)
from trialswitch.derive.records import Records
from trialswitch.derive.subjects import count_categories, count_lookups, list_subjects
from trialswitch.derive.timeline import Timeline, derive_timeline, drop_later_entrants, drop_never_at_risk
from trialswitch.derive.times import derive_time
from trialswitch.plan.cohort import CohortPlan, TrialPlan, role_of
from trialswitch.plan.estimands import Variation


def derive_cohort(variation: Variation[CohortPlan], store: Store, log: Log, needed: Collection[str]) -> CheckedCohort:
    """Derive and check a cohort. `needed` are the plan keys of the times that an analysis reads.

    Raises Unusable, once everything that can be checked has been, if there is no population or no endpoint.
    """
    plan = variation.plan
    files = Files(store, plan, log)
    check_datasets(files)
    follow_up = _at_risk(variation, files, _population(files))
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
    for records in longitudinal:
        check_visit_dates(records, clock)
    timeline, exposure = follow_up.usable_timeline(needed), None
    if isinstance(plan, TrialPlan) and plan.exposure:
        with suppress(Unusable):
            exposure = derive_exposure(plan.exposure, files, clock, timeline.time, timeline.event)
            check_exposure(exposure, population, timeline)
    return CheckedCohort(
        plan=plan,
        log=log,
        population=population,
        clock=clock,
        timeline=timeline,
        longitudinal=longitudinal,
        exposure=exposure,
    )


def _population(files: Files) -> Population:
    plan, code, adtte, rows = files.plan, files.plan.endpoint.paramcd, None, None
    try:
        if (adsl := files.adsl()) is not None:
            adsl.require_subjects()
    except Unusable:
        _check_endpoint_alone(files)
        raise
    if code:
        with suppress(Unusable):
            rows = select_records(adtte := files.adtte(), code, plan.records, adsl)
    if code and rows is None:
        # The population can still be checked, unless it needs the endpoint's rows.
        if adsl is not None and all(name in adsl for name in selecting_variables(plan)):
            check_allocation(allocate(adsl, plan), plan)
        raise Unusable
    subjects = list_subjects(adsl, adtte, rows)
    if rows is not None:
        check_selection(subjects, rows, plan)
        check_repeated_variables(subjects, selecting_variables(plan))
    try:
        check_allocation(allocation := allocate(subjects, plan), plan)
        population = select_population(allocation, plan)
    except Unusable:
        _check_endpoint_alone(files)
        raise
    check_subjects(population)
    return population


def _check_endpoint_alone(files: Files) -> None:
    """Check the endpoint's records although there is no population, so that all errors come at once."""
    if (code := files.plan.endpoint.paramcd) and not files.plan.records:
        rows = select_records(files.adtte(), code, None, None)
        check_parameter(read_parameter(rows, code, rows.first_of(np.unique(rows.subjects))))


def _at_risk(variation: Variation[CohortPlan], files: Files, population: Population) -> _FollowUp:
    """Leave out the patients who entered after the data cut, or after the end of their follow-up."""
    plan, follow_up = variation.plan, _FollowUp(variation, files, population)
    if plan.cut_at:
        remaining = drop_later_entrants(population, follow_up.clock, plan)
        check_later_entrants(population, remaining, follow_up.clock.origin, plan)
        follow_up = _FollowUp(variation, files, remaining)
    if "entry" in plan.times:
        with files.log.aside():
            timeline = follow_up.timeline(["entry"])
        if timeline.entry is not None:
            remaining = drop_never_at_risk(follow_up.population, timeline)
            check_never_at_risk(remaining, timeline.sources["entry"], follow_up.clock)
            follow_up = _FollowUp(variation, files, remaining)
    return follow_up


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
        # The plan's own estimand reports the counts and warnings of that clock.
        try:
            with log.aside() as apart:
                return derive_clock(files, self.population.adsl)
        finally:
            log.extend(apart.errors)

    def timeline(self, keys: Iterable[str]) -> Timeline:
        plan, is_changed, sources = self._variation.plan, self._variation.changes_endpoint, {}
        for key in keys:
            with suppress(Unusable):
                sources[key] = derive_time(key, self._files, self.clock, lambda: self._main)
        timeline = derive_timeline(plan, self.population, self.clock, sources, is_changed)
        check_timeline(self.population, self.clock, timeline, plan, is_changed)
        return timeline

    def usable_timeline(self, needed: Collection[str]) -> Timeline:
        """Derive the timeline. A faulty time that no analysis needs is left out of it, with a warning."""
        log, times = self._files.log, self._variation.plan.times
        with log.aside() as whole:
            timeline = self.timeline(times)
        if not whole.errors:
            log.keep(whole)
            return timeline
        excused = set()
        for role in dict.fromkeys(role for role in map(role_of, times) if role not in needed):
            with log.aside() as alone:
                self.timeline(key for key in times if role_of(key) == role)
            if excuse_unused_time(log, role, alone.errors):
                excused.add(role)
        return self.timeline(key for key in times if role_of(key) not in excused)
