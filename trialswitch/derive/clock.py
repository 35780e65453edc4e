"""Derive the endpoint and its clock, which counts days since the origin. The origin is day 1."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialswitch.derive.conditions import Outcome
from trialswitch.derive.files import Files
from trialswitch.derive.log import Unusable
from trialswitch.derive.parameter import (
    STARTS,
    Parameter,
    evident_rounding,
    in_days,
    read_parameter,
    roughly,
    rounding_error,
    select_records,
    stated_units,
    time_unit,
)
from trialswitch.derive.records import Floats, Records
from trialswitch.derive.selection import count_unknown
from trialswitch.messages import Key, Phrase, Var
from trialswitch.units import DAYS_PER, TimeUnit
from trialswitch_schemas import rules

RANDOMISATION = "RANDDT"


@dataclass(frozen=True)
class Origin:
    """The date from which times count. It is the variable `name` of `records`, if the data have one."""

    subjects: Records
    records: Records
    name: str | None
    is_planned: bool = False

    @classmethod
    def find(cls, planned: str | None, subjects: Records, row: Records) -> Origin:
        """Find the origin in the plan, on each patient's `row` of the endpoint, or in ADSL."""
        if planned:
            subjects.require(planned, purpose=(Key("origin"), " names it."), at=("origin",))
            return cls(subjects, subjects, planned, is_planned=True)
        places = [*((own, name) for own in (row, subjects) for name in STARTS), (subjects, RANDOMISATION)]
        return cls(subjects, *next(((own, name) for own, name in places if own.has_values(name)), (row, None)))

    @property
    def is_stated(self) -> bool:
        return self.is_planned or self.name in STARTS

    @cached_property
    def dates(self) -> Floats:
        return self.records.dates_if_readable(self.name or "")

    def require(self, needed: Floats) -> Floats:
        """Return the dates, and log an error where one is missing although `needed` is not NaN."""
        log, name = self.subjects.log, self.name
        if name is None:
            log.add(rules.NO_ORIGIN, self.records.source, "STARTDT")
            raise Unusable
        source, concerned = self.records.source_of(name), ~np.isnan(needed) & self.records.found
        self.records[concerned].dates(name)
        blank = concerned & self.records.reads_as_missing(name)
        log.add_for(self.subjects.subjects[blank], rules.UNREADABLE, source, name, "The start date is missing.")
        if not self.is_stated:
            log.add(rules.ORIGIN_AT_RANDOMISATION, source, name)
        if self.is_planned or name != "STARTDT":
            dated = ("found", "Patients with a date of origin", (~np.isnan(self.dates)).sum())
            log.count("origin", ("Times count from ", Var(name), f" in {source}, which is day 1"), dated)
        return self.dates


@dataclass(frozen=True)
class Clock:
    """Turns dates and other parameters into days since the origin."""

    endpoint: Parameter
    unit: TimeUnit | None
    origin: Origin

    @cached_property
    def time(self) -> Floats:
        """Each patient's end of follow-up, in days."""
        return in_days(self.endpoint.aval, self.unit) + self.lag(self.endpoint)

    @cached_property
    def rounding(self) -> float:
        return evident_rounding(self.endpoint.aval, self.unit)

    def lag(self, parameter: Parameter) -> Floats:
        """Return the number of days by which a parameter starts after the origin."""
        return np.nan_to_num(parameter.start - self.origin.dates)

    def require_unit(self, why: Phrase) -> None:
        if self.unit is None:
            records, name = self.endpoint.records, self.endpoint.variable
            records.log.add(rules.UNKNOWN_UNIT, records.source_of(name), name, why)
            raise Unusable

    def start(self, needed: Floats) -> Floats:
        """Return the dates of origin, which must exist wherever `needed` is not NaN."""
        dates = self.origin.require(needed)
        self.require_unit("Dates must be compared with the endpoint.")
        return dates

    def of_dates(self, dates: Floats, *, may_follow: bool) -> Floats:
        """Convert dates to days. A date keeps its order relative to ADT, however AVAL was rounded."""
        if np.isnan(dates).all():
            return dates
        start, endpoint, time = self.start(dates), self.endpoint, self.time
        assert self.unit is not None
        days, last_day = dates - start + 1, endpoint.end - start + 1
        crossed = (
            (days == last_day) | ((days < last_day) & (days > time)) | (may_follow & (days > last_day) & (days < time))
        )
        days = np.where(crossed & roughly(endpoint.aval, endpoint.days_by_dates(), self.unit), time, days)
        # There is no day 0: a date before the origin must come out negative.
        return np.where(dates < start, np.minimum(days, 0) - 1, days)


def derive_clock(files: Files, subjects: Records, *, unit_is_inherited: bool = False) -> Clock:
    """Read the endpoint. With `unit_is_inherited`, `time_unit` describes another endpoint, so AVALU overrides it."""
    plan, code = files.plan, files.plan.endpoint.paramcd
    if code is None:
        origin = Origin.find(plan.origin, subjects, subjects)
        endpoint = _read_from_adsl(files, subjects, origin)
    else:
        endpoint = read_parameter(select_records(files.adtte(), code, plan.records, files.adsl()), code, subjects)
        origin = Origin.find(plan.origin, subjects, endpoint.records)
    start = np.where(np.isnan(endpoint.start), origin.dates, endpoint.start)
    endpoint = replace(endpoint, start=start, stated_label=plan.endpoint.label or endpoint.stated_label)
    declared = None if unit_is_inherited and stated_units(endpoint) else plan.endpoint.unit or plan.time_unit
    clock = Clock(endpoint, time_unit(endpoint, declared or ("days" if plan.endpoint.date else None)), origin)
    return _move_origin(clock) if clock.lag(endpoint).any() else clock


def _read_from_adsl(files: Files, subjects: Records, origin: Origin) -> Parameter:
    source, name = files.plan.endpoint, files.plan.endpoint.name
    subjects.require(name, purpose=(Key("endpoint"), " names it."), at=("endpoint",))
    assert source.event is not None
    outcome = Outcome(subjects, source.event, ("endpoint", "event"))
    outcome.report(subjects.found, must_select=True, missing=rules.UNKNOWN_EVENT)
    if source.date:
        end = subjects.dates(name)
        days = end - origin.require(end) + 1
        aval = np.where(days > 0, days / DAYS_PER[files.plan.time_unit or "days"], np.nan)
    else:
        end, aval = np.full(len(subjects), np.nan), subjects.numbers(name)
    subjects.log.count(
        "endpoint",
        ("The endpoint is ", Var(name), f" in {subjects.source}, with an event where {source.event}"),
        ("events", "Patients with an event", outcome.true.sum()),
        ("censored", "Censored patients", (~outcome.true).sum()),
        *count_unknown("Patients censored", outcome.unknown),
    )
    return Parameter(
        code=name,
        stated_label=subjects.column(name).label or name,
        variable=name,
        records=subjects,
        candidates=subjects,
        aval=np.where(aval >= 0, aval, np.nan),
        event=outcome.true,
        start=origin.dates,
        end=end,
    )


def _move_origin(clock: Clock) -> Clock:
    """Count AVAL from an `origin` that is not STARTDT, unless ADT shows that it already counts from there."""
    clock.require_unit((Key("origin"), " differs from the start date of the endpoint."))
    endpoint, origin = clock.endpoint, clock.origin
    assert clock.unit is not None
    days = in_days(endpoint.aval, clock.unit)
    by_origin, by_start = (np.abs(days - (endpoint.end - own + 1)) for own in (origin.dates, endpoint.start))
    counts_from_it = (by_origin <= rounding_error(endpoint.aval, clock.unit)) & (by_origin < by_start)
    clock = replace(clock, endpoint=replace(endpoint, start=np.where(counts_from_it, origin.dates, endpoint.start)))
    origin.require(endpoint.aval)
    moved = ("moved", "Patients whose time changed", (clock.lag(clock.endpoint) != 0).sum())
    origin.subjects.log.count("origin.AVAL", ("The endpoint is counted from ", Var(origin.name or "")), moved)
    return clock
