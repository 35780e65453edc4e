"""Progression, switch, cut-off and end of exposure, on the endpoint's clock."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
from trialswitch.derive.log import Unusable
from trialswitch.derive.parameter import (
    Parameter,
    in_days,
    read_parameter,
    stated_units,
    time_unit,
)
from trialswitch.derive.population import Population
from trialswitch.derive.records import Flags, Floats, Records, present
from trialswitch.plan.model import CohortPlan, Cutoff, ExternalPlan, TimeSource
from trialswitch_schemas import rules

_KEYS = ("progression", "switch", "cutoff", "exposure_end")


@dataclass(frozen=True)
class Timeline:
    """`recorded` has the times before a switch counts as progression, and `names` the variables that gave them."""

    recorded: dict[str, Floats]
    names: dict[str, str]
    parameters: tuple[Parameter, ...]
    time: Floats
    progression: Floats
    switch: Floats
    cutoff: Floats
    exposure_end: Floats
    cutoff_dates: Floats
    progression_censored: Floats
    ignored_switch: Flags


def read_timeline(plan: CohortPlan, population: Population, adtte: Records, clock: Clock, main: Clock) -> Timeline:
    """`main` is the clock of the plan's own endpoint, which `time:` variables are on."""
    adsl, endpoint = population.adsl, clock.endpoint
    log, subjects = adsl.log, adsl.subjects
    sources: dict[str, TimeSource] = {key: source for key in _KEYS if (source := getattr(plan, key))}
    from_progression = isinstance(plan, ExternalPlan) and plan.time_zero == "progression"
    if from_progression:
        sources.pop("progression", None)
    times = {"AVAL": in_days(endpoint.aval, clock.unit)} | {key: np.full(len(adsl), np.nan) for key in _KEYS}
    times["last_assessed"] = np.full(len(adsl), np.nan)
    parameters: list[Parameter] = []
    for key, source in sources.items():
        with suppress(Unusable):
            times[key], censored = _read_source(source, adsl, adtte, clock, main, plan, parameters)
            times["last_assessed"] = censored if key == "progression" else times["last_assessed"]
    _merge_near_ties(times)
    last_assessed, recorded_switch = times.pop("last_assessed"), ~np.isnan(times["switch"])

    def drop(key: str, concerned: Flags, rule: rules.Rule) -> None:
        if key in sources:
            log.add_for(subjects[concerned & ~np.isnan(times[key])], rule, adsl.source, sources[key].name)
            times[key] = np.where(concerned, np.nan, times[key])

    if isinstance(plan, ExternalPlan):
        drop("switch", np.ones(len(adsl), dtype=bool), rules.FOLLOW_UP_AFTER_SWITCH)
    elif plan.switch and plan.switch.arms == "control":
        drop("switch", population.arm == 1, rules.EXPERIMENTAL_SWITCH)
    ignored_switch = recorded_switch & np.isnan(times["switch"])
    if endpoint.code != plan.endpoint:
        for key in ("progression", "switch"):
            drop(key, times[key] > times["AVAL"], rules.AFTER_ENDPOINT)
    names = {key: source.name for key, source in sources.items()}
    recorded = dict(times)
    drop("switch", times["switch"] == times["AVAL"], rules.LAST_DAY_SWITCH)
    switched = ~np.isnan(times["switch"])
    first = switched & ~(times["progression"] <= times["switch"])
    censored = np.where(last_assessed < times["AVAL"], np.maximum(last_assessed, 0.0), np.nan)
    censored = np.where(first, np.fmin(censored, times["switch"]), censored)
    if "progression" in sources:
        log.add_for(subjects[first], rules.SWITCH_AS_PROGRESSION, adsl.source, names.get("switch", ""))
        times["progression"] = np.fmin(times["progression"], times["switch"])
    if "exposure_end" in sources:
        open_ended = (switched | (population.arm == 1)) & np.isnan(times["exposure_end"])
        log.add_for(subjects[open_ended], rules.STILL_EXPOSED, adsl.source, names["exposure_end"])
    progression = np.zeros(len(adsl)) if from_progression else times["progression"]
    cutoff_dates = np.empty(0)
    if plan.cutoff and plan.cutoff.date:
        literal = plan.cutoff.literal
        cutoff_dates = np.array([to_days(literal)]) if literal else adsl.dates_if_readable(plan.cutoff.date)
    return Timeline(
        recorded=recorded,
        names=names,
        parameters=tuple(parameters),
        time=times["AVAL"],
        progression=progression,
        switch=times["switch"],
        cutoff=times["cutoff"],
        exposure_end=times["exposure_end"],
        cutoff_dates=cutoff_dates,
        progression_censored=censored,
        ignored_switch=ignored_switch,
    )


def _read_source(
    source: TimeSource,
    adsl: Records,
    adtte: Records,
    clock: Clock,
    main: Clock,
    plan: CohortPlan,
    read: list[Parameter],
) -> tuple[Floats, Floats]:
    """When it happened and, from a parameter that was censored, until when it is known not to have."""
    is_cutoff, unknown = isinstance(source, Cutoff), np.full(len(adsl), np.nan)
    if isinstance(source, Cutoff) and source.literal:
        return clock.of_dates(np.full(len(adsl), to_days(source.literal)), may_follow=True), unknown
    if source.paramcd is None:
        adsl.require(source.name)
        if source.time:
            return in_days(adsl.numbers(source.time), main.unit) + np.nan_to_num(main.origin - clock.origin), unknown
        return clock.of_dates(adsl.dates(source.name), may_follow=is_cutoff), unknown

    parameter = read_parameter(adtte, source.paramcd, adsl.subjects)
    read.append(parameter)
    records = parameter.records
    adsl.log.add_for(adsl.subjects[~parameter.found], rules.NO_SOURCE_RECORD, records.source, parameter.code)
    counts = parameter.found if is_cutoff else parameter.event
    if source.description:
        records.require("EVNTDESC")
        matches = [
            parameter.lined_up(records.equals("EVNTDESC", text).astype(float)) == 1 for text in source.description
        ]
        for text, match in zip(source.description, matches, strict=True):
            if not match.any():
                rule = rules.UNMATCHED_VALUE if np.any(matches) else rules.MISSING_VALUE
                adsl.log.add(
                    rule,
                    records.source,
                    "EVNTDESC",
                    f"`description` names {text!r}. {present(records.text('EVNTDESC'))}",
                )
        counts = counts & np.any(matches, axis=0)
    own_unit = time_unit(parameter, None if stated_units(parameter) else plan.time_unit) or clock.unit
    if own_unit != clock.unit:
        clock.require_unit(f"{parameter.code} is in {own_unit}.")
    censored = parameter.found & ~parameter.event
    times = np.where(counts | censored, in_days(parameter.aval, own_unit), np.nan)
    own_start, start = Clock(parameter, own_unit).origin, clock.origin
    if own_unit != clock.unit or (np.abs(own_start - start) > 0).any():
        # The parameter has another origin or is rounded differently, so its dates are the safer source.
        dates = parameter.lined_up(records.dates_if_readable("ADT"))
        by_dates = clock.of_dates(np.where(counts, dates, np.nan), may_follow=is_cutoff)
        times = np.where(np.isnan(by_dates), times + np.nan_to_num(own_start - start), by_dates)
    times, last_assessed = np.where(counts, times, np.nan), np.where(censored, times, np.nan)
    if not is_cutoff and not source.description:
        last_day = in_days(main.endpoint.aval, main.unit) + np.nan_to_num(main.origin - start)
        death = main.endpoint.event & np.isclose(times, last_day, rtol=1e-9, atol=0)
        adsl.log.add_for(adsl.subjects[death], rules.DEATH_NOT_EVENT, records.source, parameter.code)
        times[death] = np.nan
    return times, last_assessed


def _merge_near_ties(times: dict[str, Floats]) -> None:
    """0.1 + 0.2 and 0.3 become one time."""
    distinct = np.unique(np.concatenate(list(times.values())))
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct):
        first = np.r_[True, np.diff(distinct) > 1e-9 * np.abs(distinct[1:])]
        merged = np.r_[distinct[first][np.cumsum(first) - 1], np.nan]
        for key, values in times.items():
            times[key] = merged[distinct.searchsorted(values)]
