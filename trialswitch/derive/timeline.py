"""A subject's times taken together: which of them count, also at an earlier data cut."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
from trialswitch.derive.log import Unusable
from trialswitch.derive.population import Population
from trialswitch.derive.records import Flags, Floats
from trialswitch.derive.times import Time
from trialswitch.plan.cohort import CohortPlan, ExternalPlan
from trialswitch_schemas import rules

_KEYS = ("progression", "switch", "cutoff", "exposure_end", "entry")
_EVENTS = ("progression", "switch")


@dataclass(frozen=True)
class Timeline:
    """`sources` say where each time came from. `recorded` has them before a switch counts as progression."""

    sources: Mapping[str, Time]
    recorded: Mapping[str, Floats]
    time: Floats
    event: Flags
    progression: Floats
    switch: Floats
    cutoff: Floats
    exposure_end: Floats
    entry: Floats | None
    progression_censored: Floats
    ignored_switch: Flags


def drop_later_entrants(population: Population, clock: Clock, plan: CohortPlan) -> Population:
    assert plan.cut_at is not None
    origin, adsl = clock.origin, population.adsl
    later = clock.start(np.zeros(len(adsl))) > to_days(plan.cut_at)
    source, name = origin.records.source_of(origin.name or ""), origin.name or ""
    adsl.log.add_for(adsl.subjects[later], rules.ENTERED_AFTER_CUT, source, name)
    if any(later[population.arm == arm].all() for arm in np.unique(population.arm)):
        adsl.log.add(rules.MISSING_VALUE, source, name, f"A whole arm entered after {plan.cut_at}.", at=("cut_at",))
        raise Unusable
    return population.without(later, "entered_after_cut")


def drop_never_at_risk(population: Population, timeline: Timeline) -> Population:
    assert timeline.entry is not None
    adsl, entry = population.adsl, timeline.sources["entry"]
    never = (timeline.entry > 0) & (timeline.entry >= timeline.time)
    adsl.log.add_for(adsl.subjects[never], rules.NEVER_AT_RISK, entry.file, entry.source.name)
    if never.all():
        adsl.log.add(rules.MISSING_VALUE, entry.file, entry.source.name, "Nobody is ever at risk.", at=("entry",))
        raise Unusable
    return population.without(never, "never_at_risk")


def derive_timeline(
    plan: CohortPlan, population: Population, clock: Clock, sources: Mapping[str, Time], endpoint_is_changed: bool
) -> Timeline:
    log, subjects, unknown = population.adsl.log, population.adsl.subjects, np.full(len(population.adsl), np.nan)
    times = {"AVAL": clock.time} | {key: sources[key].days if key in sources else unknown for key in _KEYS}
    assessed = sources["progression"].last_assessed if "progression" in sources else None
    times["last_assessed"] = unknown if assessed is None else assessed
    # Such times may go on after this endpoint's follow-up; any other that does is a fault.
    ongoing = [key for key in _EVENTS if key in sources and (endpoint_is_changed or sources[key].source.dataset)]
    for key in {"cutoff", *_EVENTS}.intersection(sources).difference(ongoing):
        excess = (times[key] - clock.time) * (-1 if key == "cutoff" else 1)
        times[key] = np.where((excess > 0) & (excess <= sources[key].rounding), clock.time, times[key])
    times["cut"] = _day_of_cut(plan, clock) if plan.cut_at else unknown
    _merge_near_ties(times)
    event = _cut(plan, clock, times) if plan.cut_at else clock.endpoint.event
    last_assessed = times.pop("last_assessed")

    def drop(key: str, concerned: Flags, rule: rules.Rule) -> Flags:
        dropped = concerned & ~np.isnan(times[key])
        if key in sources:
            log.add_for(subjects[dropped], rule, sources[key].file, sources[key].source.name)
            times[key] = np.where(concerned, np.nan, times[key])
        return dropped

    def drop_late(key: str) -> None:
        dropped = drop(key, times[key] > times["AVAL"], rules.AFTER_ENDPOINT)
        if sources[key].source.dataset:
            log.add_count(key, ("after_follow_up", "Of those, ignored as after the end of follow-up", dropped.sum()))

    for key in ongoing:
        if sources[key].source.dataset:
            drop_late(key)
    if isinstance(plan, ExternalPlan):
        ignored_switch = drop("switch", np.ones(len(subjects), dtype=bool), rules.FOLLOW_UP_AFTER_SWITCH)
    else:
        uncounted = (population.arm == 1) & bool(plan.switch and plan.switch.arms == "control")
        ignored_switch = drop("switch", uncounted, rules.EXPERIMENTAL_SWITCH)
    for key in ongoing:
        if not sources[key].source.dataset:
            drop_late(key)
    recorded = dict(times)
    drop("switch", times["switch"] == times["AVAL"], rules.LAST_DAY_SWITCH)
    switched = ~np.isnan(times["switch"])
    first = switched & ~(times["progression"] <= times["switch"])
    censored = np.where(last_assessed < times["AVAL"], np.maximum(last_assessed, 0.0), np.nan)
    if "progression" in sources and "switch" in sources:
        log.add_for(subjects[first], rules.SWITCH_AS_PROGRESSION, sources["switch"].file, sources["switch"].source.name)
        times["progression"] = np.fmin(times["progression"], times["switch"])
    if end := sources.get("exposure_end"):
        open_ended = (switched | (population.arm == 1)) & np.isnan(times["exposure_end"])
        log.add_for(subjects[open_ended], rules.STILL_EXPOSED, end.file, end.source.name)
    from_progression = isinstance(plan, ExternalPlan) and plan.time_zero == "progression"
    return Timeline(
        sources=sources,
        recorded=recorded,
        time=times["AVAL"],
        event=event,
        progression=np.zeros(len(subjects)) if from_progression else times["progression"],
        switch=times["switch"],
        cutoff=times["cutoff"],
        exposure_end=times["exposure_end"],
        entry=_entry(population, sources["entry"], times["entry"]) if "entry" in sources else None,
        progression_censored=np.where(first, np.fmin(censored, times["switch"]), censored),
        ignored_switch=ignored_switch,
    )


def _day_of_cut(plan: CohortPlan, clock: Clock) -> Floats:
    assert plan.cut_at is not None
    day = clock.of_dates(np.full(len(clock.time), to_days(plan.cut_at)), may_follow=True)
    is_last_day = np.isnan(clock.endpoint.end) & (np.abs(day - clock.time) <= clock.rounding)
    return np.where(is_last_day, clock.time, day)


def _cut(plan: CohortPlan, clock: Clock, times: dict[str, Floats]) -> Flags:
    """Change the times to what was known on the day of the cut, and return the events."""
    cut, endpoint = times["cut"], clock.endpoint
    censored, later = times["AVAL"] > cut, {key: times[key] > cut for key in _EVENTS}
    for key in _EVENTS:
        times[key] = np.where(later[key], np.nan, times[key])
    for key in ("AVAL", "exposure_end"):
        times[key] = np.where(times[key] > cut, cut, times[key])
    times["cutoff"] = np.fmin(times["cutoff"], cut)
    endpoint.records.log.count(
        "cut_at",
        f"The data as on {plan.cut_at}",
        ("censored", "Subjects censored on that date", censored.sum()),
        ("events", "Later events dropped", (censored & endpoint.event).sum()),
        *((key, f"Subjects whose later {key} is dropped", later[key].sum()) for key in _EVENTS if key in plan.times),
    )
    return endpoint.event & ~censored


def _entry(population: Population, source: Time, days: Floats) -> Floats:
    adsl = population.adsl
    adsl.log.add_for(adsl.subjects[source.is_blank], rules.NO_ENTRY, source.file, source.source.name)
    adsl.log.count(
        "entry.at_risk",
        f"At risk only after {source.source.name}",
        ("late", "Subjects at risk from then", (days > 0).sum()),
        ("from_start", "Subjects at risk from the start", (~(days > 0)).sum()),
    )
    return np.fmax(days, 0.0)


def _merge_near_ties(times: dict[str, Floats]) -> None:
    """0.1 + 0.2 and 0.3 become one time."""
    distinct = np.unique(np.concatenate(list(times.values())))
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct):
        first = np.r_[True, np.diff(distinct) > 1e-9 * np.abs(distinct[1:])]
        merged = np.r_[distinct[first][np.cumsum(first) - 1], np.nan]
        for key, values in times.items():
            times[key] = merged[distinct.searchsorted(values)]
