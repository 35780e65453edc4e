"""One time of the plan, such as the switch, on the endpoint's clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
from trialswitch.derive.conditions import select, with_subjects
from trialswitch.derive.files import Files
from trialswitch.derive.parameter import (
    Parameter,
    evident_rounding,
    in_days,
    read_parameter,
    select_records,
    stated_units,
    time_unit,
)
from trialswitch.derive.records import NO_ROW, Flags, Floats, Records, present
from trialswitch.plan.cohort import TimeSource
from trialswitch.units import TimeUnit, named_unit
from trialswitch_schemas import rules

_TITLES = {"progression": "Progression", "switch": "Switch", "exposure_end": "End of exposure", "entry": "Entry"}


@dataclass(frozen=True, kw_only=True)
class Time:
    """`days` is NaN where it was not observed. `records` has each subject's source record, if they have one.

    `rounding` is by how many days it may pass the end of follow-up for no other reason than rounding.
    `last_assessed` is until when a censored `parameter` shows that it had not happened.
    """

    source: TimeSource
    days: Floats
    records: Records
    rounding: Floats | float = 0.0
    unit: TimeUnit | None = None
    parameter: Parameter | None = None
    last_assessed: Floats | None = None

    @property
    def file(self) -> str:
        return self.records.source_of(self.source.name)

    @property
    def is_blank(self) -> Flags:
        """Whose source has no value, as against one that cannot be used."""
        if self.source.literal or self.parameter:
            return ~self.records.found
        return self.records.reads_as_missing(self.source.name)


def derive_time(key: str, files: Files, clock: Clock, main: Callable[[], Clock]) -> Time:
    """`main` gives the clock of the plan's own endpoint, which `time:` variables are on."""
    source, subjects = files.plan.times[key], clock.origin.subjects
    if source.paramcd:
        return _from_parameter(key, source, files, clock, main)
    if source.time:
        subjects.require(source.time)
        values, unit = subjects.numbers(source.time), source.unit or named_unit(subjects.column(source.time).label)
        if source.unit:
            clock.require_unit(f"{source.time} is in {source.unit}.")
        unit = (unit if clock.unit else None) or main().unit
        days = in_days(values, unit) + clock.lag(main().endpoint)
        rounding = max(clock.rounding, evident_rounding(values, unit))
        return Time(source=source, days=days, records=subjects, rounding=rounding, unit=unit)
    if source.literal:
        records, dates = subjects, np.full(len(subjects), to_days(source.literal))
    else:
        records = _pick_records(key, source, files, clock) if source.dataset else subjects
        records.require(source.name)
        dates = records.dates(source.name)
    days = clock.of_dates(dates, may_follow=key == "cutoff" or source.dataset is not None)
    # Where there is an ADT, it has settled the order.
    return Time(source=source, days=days, records=records, rounding=np.isnan(clock.endpoint.end) * clock.rounding)


def _pick_records(key: str, source: TimeSource, files: Files, clock: Clock) -> Records:
    """Each subject's first record on or after the origin, or for the end of exposure their last."""
    records, subjects, name = files.of_time(key), clock.origin.subjects, source.name
    records.require("USUBJID", name, at=(key,))
    records = records[records.positions_in(subjects.subjects) != NO_ROW]
    records = records[select(with_subjects(records, source.where, subjects), source.where, (key, "where"))]
    if not len(records):
        files.log.add(rules.NOTHING_SELECTED, records.source, name, f"It is that of `{key}`.", at=(key,))
    owner, dates = records.positions_in(subjects.subjects), records.dates(name)
    blank = records.reads_as_missing(name)
    files.log.add_for(records[blank].subjects, rules.UNDATED_RECORD, records.source, name)
    start = clock.start(np.where(np.bincount(owner, minlength=len(subjects)) > 0, 0.0, np.nan))
    early = dates < start[owner]
    files.log.add_for(records[early].subjects, rules.BEFORE_ORIGIN, records.source, name)
    usable, is_last = np.flatnonzero(dates >= start[owner]), key == "exposure_end"
    usable = usable[np.argsort(-dates[usable] if is_last else dates[usable], kind="stable")]
    owners, first = np.unique(owner[usable], return_index=True)
    picked = np.full(len(subjects), NO_ROW)
    picked[owners] = usable[first]
    files.log.count(
        key,
        f"{_TITLES[key]}: the {'last' if is_last else 'first'} {name} on or after the origin in {records.source}"
        + (f" where {source.where}" if source.where else ""),
        ("records", "Such records of analysed subjects", len(records)),
        ("undated", "Records skipped for want of a date", blank.sum()),
        ("before_origin", "Records skipped as before the origin", early.sum()),
        ("found", "Subjects with a date", len(owners)),
    )
    return records[picked]


def _from_parameter(key: str, source: TimeSource, files: Files, clock: Clock, main: Callable[[], Clock]) -> Time:
    plan, subjects, code, is_cutoff = files.plan, clock.origin.subjects, source.name, key == "cutoff"
    parameter = read_parameter(select_records(files.adtte(), code, plan.records, files.adsl()), code, subjects)
    records = parameter.records
    files.log.add_for(subjects.subjects[~parameter.found], rules.NO_SOURCE_RECORD, records.source, code)
    counts = parameter.found if is_cutoff else parameter.event
    if source.description:
        counts = counts & _described(records, source)
    unit = time_unit(parameter, None if stated_units(parameter) else plan.time_unit) or clock.unit
    if unit != clock.unit:
        clock.require_unit(f"{code} is in {unit}.")
    censored = parameter.found & ~parameter.event
    days, lag = np.where(counts | censored, in_days(parameter.aval, unit), np.nan), clock.lag(parameter)
    if unit != clock.unit or lag.any():
        # The parameter has another origin or is rounded differently, so its dates are the safer source.
        by_dates = clock.of_dates(np.where(counts, parameter.end, np.nan), may_follow=is_cutoff)
        days = np.where(np.isnan(by_dates), days + lag, by_dates)
    days, last_assessed = np.where(counts, days, np.nan), np.where(censored, days, np.nan)
    if not is_cutoff and not source.description:
        # Deaths are the events of the plan's own endpoint, unless that is this very parameter or another is survival.
        is_survival = clock.endpoint.is_overall_survival and not main().endpoint.is_overall_survival
        deaths = clock if is_survival or main().endpoint.code == code else main()
        last_day = in_days(deaths.endpoint.aval, deaths.unit) + clock.lag(deaths.endpoint)
        death = deaths.endpoint.event & np.isclose(days, last_day, rtol=1e-9, atol=0)
        files.log.add_for(subjects.subjects[death], rules.DEATH_NOT_EVENT, records.source, code)
        days[death] = np.nan
    return Time(
        source=source,
        days=days,
        records=records,
        rounding=max(clock.rounding, evident_rounding(parameter.aval, unit)),
        unit=unit,
        parameter=parameter,
        last_assessed=last_assessed,
    )


def _described(records: Records, source: TimeSource) -> Flags:
    records.require("EVNTDESC")
    matches = [records.equals("EVNTDESC", text) for text in source.description]
    for text, match in zip(source.description, matches, strict=True):
        if not match.any():
            rule = rules.UNMATCHED_VALUE if np.any(matches) else rules.MISSING_VALUE
            detail = f"`description` names {text!r}. {present(records.text('EVNTDESC')[records.found])}"
            records.log.add(rule, records.source, "EVNTDESC", detail)
    return np.asarray(np.any(matches, axis=0))
