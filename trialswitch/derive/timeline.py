"""Take each patient's times together, and decide which of them count, also at an earlier data cut."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialswitch.datasets.dataset import Texts
from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
from trialswitch.derive.population import Population
from trialswitch.derive.records import Flags, Floats
from trialswitch.derive.times import Time
from trialswitch.messages import Var
from trialswitch.plan.cohort import CohortPlan, ExternalPlan, Switch, role_of

Reason = Literal["after_follow_up", "external", "start_of_treatment", "experimental_arm", "last_day"]

EVENTS = ("progression", "switch")

_ROLES = (*EVENTS, "cutoff", "exposure_end", "entry")
# A first dose comes within this many days, and within this share of the usual follow-up.
_FIRST_DAYS, _FIRST_SHARE = 14, 0.05


@dataclass(frozen=True)
class Switchers:
    """The patients whose counted switch came from one source, and each patient's `therapy` if the source names it."""

    members: Flags
    therapy: Texts | None


@dataclass(frozen=True)
class Timeline:
    """The times that count. `sources`, `recorded` and `ignored` have the keys of the plan's `times`.

    `recorded` has the times before a switch counts as progression, and `ignored` flags those that do not count.
    `switchers` has an entry for each source of switches, in the plan's order.
    """

    sources: Mapping[str, Time]
    recorded: Mapping[str, Floats]
    ignored: Mapping[tuple[str, Reason], Flags]
    time: Floats
    event: Flags
    progression: Floats
    switch: Floats
    cutoff: Floats
    exposure_end: Floats
    entry: Floats | None
    progression_censored: Floats
    ignored_switch: Flags
    switched_first: Flags
    switchers: tuple[Switchers, ...]


def drop_later_entrants(population: Population, clock: Clock, plan: CohortPlan) -> Population:
    assert plan.cut_at is not None
    return population.without(clock.start(np.zeros(len(population.adsl))) > to_days(plan.cut_at), "entered_after_cut")


def drop_never_at_risk(population: Population, timeline: Timeline) -> Population:
    assert timeline.entry is not None
    return population.without((timeline.entry > 0) & (timeline.entry >= timeline.time), "never_at_risk")


def counts_switches(time: Time, population: Population, plan: CohortPlan) -> Flags:
    """Flag the patients for whom a switch from this source would count."""
    in_both_arms = isinstance(time.source, Switch) and time.source.arms == "both"
    return np.asarray(((population.arm == 0) | in_both_arms) & (not isinstance(plan, ExternalPlan)))


def at_start(time: Time, clock: Clock, arm: Flags, share: float = 0.5) -> Flags:
    """Flag the switch times in an arm that are zero or, if over that share of the arm has one, in the first days."""
    early = arm & (time.days <= max(min(_FIRST_DAYS, _FIRST_SHARE * _median(clock.time)), bool(time.source.date)))
    return early if early.sum() > share * arm.sum() else arm & (time.days <= 0)


def _median(values: Floats) -> float:
    return float(np.median(known)) if len(known := values[~np.isnan(values)]) else 0.0


def derive_timeline(
    plan: CohortPlan, population: Population, clock: Clock, sources: Mapping[str, Time], endpoint_is_changed: bool
) -> Timeline:
    unknown = np.full(len(population.adsl), np.nan)
    events, switches = ([key for key in sources if role_of(key) in roles] for roles in (EVENTS, ["switch"]))
    times = {"AVAL": clock.time} | dict.fromkeys(_ROLES, unknown) | {key: own.days for key, own in sources.items()}
    assessed = sources["progression"].last_assessed if "progression" in sources else None
    times["last_assessed"] = unknown if assessed is None else assessed
    # Such times may go on after this endpoint's follow-up; any other that does is a fault.
    ongoing = [key for key in events if endpoint_is_changed or sources[key].source.dataset]
    for key in {"cutoff", *events}.intersection(sources).difference(ongoing):
        excess = (times[key] - clock.time) * (-1 if key == "cutoff" else 1)
        times[key] = np.where((excess > 0) & (excess <= sources[key].rounding), clock.time, times[key])
    times["cut"] = _day_of_cut(plan, clock) if plan.cut_at else unknown
    _merge_near_ties(times)
    event = _cut(plan, clock, times, events) if plan.cut_at else clock.endpoint.event
    last_assessed, ignored = times.pop("last_assessed"), dict[tuple[str, Reason], Flags]()

    def ignore(key: str, reason: Reason, concerned: Flags) -> Flags:
        dropped = concerned & ~np.isnan(times[key])
        ignored[key, reason], times[key] = (
            dropped | ignored.get((key, reason), False),
            np.where(dropped, np.nan, times[key]),
        )
        return dropped

    for key in ongoing:
        if sources[key].source.dataset:
            late = ignore(key, "after_follow_up", times[key] > times["AVAL"])
            label = "Patients whose date is not counted because it is after the end of follow-up"
            population.adsl.log.add_count(key, ("after_follow_up", label, late.sum()))
    uncounted = np.zeros(len(unknown), dtype=bool)
    for key in switches:
        others = ~counts_switches(sources[key], population, plan)
        # Neither is a switch, so neither may count among the switches that the plan ignores.
        ignore(key, "last_day", others & (times[key] == times["AVAL"]))
        if isinstance(plan, ExternalPlan):
            uncounted |= ignore(key, "external", others)
        else:
            ignore(key, "start_of_treatment", at_start(sources[key], clock, others))
            uncounted |= ignore(key, "experimental_arm", others)
    for key in ongoing:
        ignore(key, "after_follow_up", times[key] > times["AVAL"])
    times["switch"] = np.fmin.reduce([unknown, *(times[key] for key in switches)])
    recorded = dict(times)
    for key in switches:
        ignore(key, "last_day", (times[key] == times["AVAL"]) & (times[key] == recorded["switch"]))
    switch = np.where(recorded["switch"] == times["AVAL"], np.nan, recorded["switch"])
    first = ~np.isnan(switch) & ~(times["progression"] <= switch)
    censored = np.where(last_assessed < times["AVAL"], np.maximum(last_assessed, 0.0), np.nan)
    progression = np.fmin(times["progression"], switch) if "progression" in sources else unknown
    from_progression = isinstance(plan, ExternalPlan) and plan.time_zero == "progression"
    return Timeline(
        sources=sources,
        recorded=recorded,
        ignored=ignored,
        time=times["AVAL"],
        event=event,
        progression=np.zeros(len(unknown)) if from_progression else progression,
        switch=switch,
        cutoff=times["cutoff"],
        exposure_end=times["exposure_end"],
        entry=_entry(population, sources["entry"], times["entry"]) if "entry" in sources else None,
        progression_censored=np.where(first, np.fmin(censored, switch), censored),
        ignored_switch=uncounted & np.isnan(switch),
        switched_first=first,
        switchers=_switchers({key: sources[key] for key in switches}, times, switch),
    )


def _switchers(sources: Mapping[str, Time], times: Mapping[str, Floats], switch: Floats) -> tuple[Switchers, ...]:
    """Attribute each switch to its source. Of two sources with the same day, the one listed first has it."""
    found, taken = [], np.zeros(len(switch), dtype=bool)
    for key, time in sources.items():
        found.append(Switchers((times[key] == switch) & ~taken, time.therapy))
        taken |= found[-1].members
    return tuple(found)


def _day_of_cut(plan: CohortPlan, clock: Clock) -> Floats:
    assert plan.cut_at is not None
    day = clock.of_dates(np.full(len(clock.time), to_days(plan.cut_at)), may_follow=True)
    is_last_day = np.isnan(clock.endpoint.end) & (np.abs(day - clock.time) <= clock.rounding)
    return np.where(is_last_day, clock.time, day)


def _cut(plan: CohortPlan, clock: Clock, times: dict[str, Floats], events: list[str]) -> Flags:
    """Change the times to what was known on the day of the cut, and return the endpoint's events."""
    cut, endpoint = times["cut"], clock.endpoint
    censored = times["AVAL"] > cut
    later = {
        role: np.fmin.reduce([times[role], *(times[key] for key in events if role_of(key) == role)]) > cut
        for role in EVENTS
        if role in map(role_of, plan.times)
    }
    for key in events:
        times[key] = np.where(times[key] > cut, np.nan, times[key])
    for key in ("AVAL", "exposure_end"):
        times[key] = np.where(times[key] > cut, cut, times[key])
    times["cutoff"] = np.fmin(times["cutoff"], cut)
    endpoint.records.log.count(
        "cut_at",
        f"The data are cut on {plan.cut_at}",
        ("censored", "Patients censored on the date of the cut", censored.sum()),
        ("events", "Events after the cut, which are not counted", (censored & endpoint.event).sum()),
        *((role, f"Patients whose {role} after the cut is not counted", own.sum()) for role, own in later.items()),
    )
    return endpoint.event & ~censored


def _entry(population: Population, source: Time, days: Floats) -> Floats:
    population.adsl.log.count(
        "entry.at_risk",
        ("Patients are at risk only after their entry into the database, given by ", Var(source.source.name)),
        ("late", "Patients at risk from a later entry", (days > 0).sum()),
        ("from_start", "Patients at risk from the start", (~(days > 0)).sum()),
    )
    return np.fmax(days, 0.0)


def _merge_near_ties(times: dict[str, Floats]) -> None:
    """Make times equal that differ only by floating-point error, such as 0.1 + 0.2 and 0.3."""
    distinct = np.unique(np.concatenate(list(times.values())))
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct):
        first = np.r_[True, np.diff(distinct) > 1e-9 * np.abs(distinct[1:])]
        merged = np.r_[distinct[first][np.cumsum(first) - 1], np.nan]
        for key, values in times.items():
            times[key] = merged[distinct.searchsorted(values)]
