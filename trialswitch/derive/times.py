"""Derive one time of the plan, such as the switch, on the endpoint's clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.datasets.dataset import Texts
from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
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
from trialswitch.derive.partial_dates import partial_bounds
from trialswitch.derive.records import NO_ROW, Flags, Floats, Ints, Records
from trialswitch.derive.selection import Selection
from trialswitch.messages import Key, Var
from trialswitch.plan.cohort import Switch, TimeSource, place_of, role_of
from trialswitch.units import TimeUnit, named_unit

TIME_NAMES = {
    "progression": "progression",
    "switch": "the switch",
    "cutoff": "the data cut-off",
    "exposure_end": "the end of exposure",
    "entry": "entry into the database",
}


@dataclass(frozen=True)
class Candidates:
    """The records of another dataset from which a time is picked. `owner` is a position among the analysed patients.

    `dates` are NaN for a record that cannot be picked, because it is `early`, undated or unreadable.
    `undecided` flags the patients with a record that a missing number or date kept from being a candidate.
    """

    records: Records
    owner: Ints
    dates: Floats
    early: Flags
    undecided: Flags

    def patients(self, flags: Flags) -> Flags:
        """Flag the patients who have one of these records."""
        return np.bincount(self.owner[flags], minlength=len(self.undecided)) > 0


@dataclass(frozen=True, kw_only=True)
class Time:
    """A time for each patient, which is NaN where it was not observed. `records` has each patient's source record.

    `rounding` is the number of days by which rounding alone can put it after the end of follow-up.
    With a `parameter`, `last_assessed` is the censoring time, and `deaths` flags the events that were the death.
    """

    source: TimeSource
    days: Floats
    records: Records
    rounding: Floats | float = 0.0
    unit: TimeUnit | None = None
    parameter: Parameter | None = None
    last_assessed: Floats | None = None
    deaths: Flags | None = None
    candidates: Candidates | None = None
    therapy: Texts | None = None

    @property
    def file(self) -> str:
        return self.records.source_of(self.source.name)

    @property
    def is_blank(self) -> Flags:
        """Flag the patients whose source has no value, as opposed to a value that cannot be used."""
        if self.source.literal or self.parameter:
            return ~self.records.found
        return self.records.reads_as_missing(self.source.name)


def derive_time(key: str, files: Files, clock: Clock, main: Callable[[], Clock]) -> Time:
    """Derive one of the plan's `times`. `main` gives the clock of the plan's own endpoint, which `time:` counts on."""
    time = _read_time(key, files, clock, main)
    return replace(time, therapy=_therapy(key, time, clock.origin.subjects))


def _read_time(key: str, files: Files, clock: Clock, main: Callable[[], Clock]) -> Time:
    source, subjects, candidates = files.plan.times[key], clock.origin.subjects, None
    if source.paramcd:
        return _from_parameter(key, source, files, clock, main)
    if source.time:
        subjects.require(source.time)
        values, unit = subjects.numbers(source.time), source.unit or named_unit(subjects.column(source.time).label)
        if source.unit:
            clock.require_unit((Var(source.time), f" is in {source.unit}."))
        unit = (unit if clock.unit else None) or main().unit
        days = in_days(values, unit) + clock.lag(main().endpoint)
        rounding = max(clock.rounding, evident_rounding(values, unit))
        return Time(source=source, days=days, records=subjects, rounding=rounding, unit=unit)
    if source.literal:
        records, dates = subjects, np.full(len(subjects), to_days(source.literal))
    elif source.dataset:
        candidates, picked = _pick_records(key, source, files, clock)
        records, dates = candidates.records[picked], np.append(candidates.dates, np.nan)[picked]
    else:
        subjects.require(source.name)
        records, dates = subjects, subjects.dates(source.name)
    return Time(
        source=source,
        days=clock.of_dates(dates, may_follow=key == "cutoff" or source.dataset is not None),
        records=records,
        # Where there is an ADT, it has settled the order.
        rounding=np.isnan(clock.endpoint.end) * clock.rounding,
        candidates=candidates,
    )


def _pick_records(key: str, source: TimeSource, files: Files, clock: Clock) -> tuple[Candidates, Ints]:
    """Find each patient's first record on or after the origin or, for the end of exposure, their last record."""
    records, subjects, name, is_last = files.of_time(key), clock.origin.subjects, source.name, key == "exposure_end"
    records.require_subjects(at=place_of(key))
    records.require(name, at=place_of(key))
    records = records[records.positions_in(subjects.subjects) != NO_ROW]
    selection = Selection.of(records, source.where, (*place_of(key), "where"), subjects)
    undecided = subjects.positions_in(records[selection.unknown].subjects) != NO_ROW
    records = records[selection.kept]
    owner = records.positions_in(subjects.subjects)
    start = clock.start(np.where(np.bincount(owner, minlength=len(subjects)) > 0, 0.0, np.nan))
    dates, early = _usable_dates(records, name, owner, start, start + clock.time - 1, is_last)
    usable = np.flatnonzero(~np.isnan(dates))
    usable = usable[np.argsort(-dates[usable] if is_last else dates[usable], kind="stable")]
    owners, first = np.unique(owner[usable], return_index=True)
    picked = np.full(len(subjects), NO_ROW)
    picked[owners] = usable[first]
    files.log.count(
        key,
        (
            f"The time of {TIME_NAMES[role_of(key)]} is the {'last' if is_last else 'first'} ",
            Var(name),
            f" on or after the origin in {records.source}" + (f" where {source.where}" if source.where else ""),
        ),
        ("records", "Selected records of analysed patients", len(records)),
        *selection.unknown_counts,
        ("undated", "Records skipped because they have no date", records.reads_as_missing(name).sum()),
        ("before_origin", "Records skipped because they are before the origin", early.sum()),
        ("found", "Patients with a date", len(owners)),
    )
    return Candidates(records, owner, dates, early, undecided), picked


def _usable_dates(
    records: Records, name: str, owner: Ints, start: Floats, end: Floats, is_last: bool
) -> tuple[Floats, Flags]:
    """Return the dates on or after each patient's `start`, and flag the records before it.

    A partial date is an error only if the day that it stands for could change the patient's time.
    """
    dates, (first, last) = records.parsed_dates(name).values, partial_bounds(records, name)
    early = np.fmin(dates, last) < start[owner]
    dates, best = np.where(early, np.nan, dates), np.full(len(start), np.nan)
    (np.fmax if is_last else np.fmin).at(best, owner, dates)
    if is_last:
        harmless = last <= best[owner]
    else:
        is_late = (first > end[owner]) & (first >= start[owner])
        harmless, dates = is_late | (first >= best[owner]), np.where(is_late & np.isnan(best[owner]), first, dates)
    records[~early & ~harmless].dates(name)
    return dates, early


def _from_parameter(key: str, source: TimeSource, files: Files, clock: Clock, main: Callable[[], Clock]) -> Time:
    plan, subjects, code, is_cutoff = files.plan, clock.origin.subjects, source.name, key == "cutoff"
    parameter = read_parameter(select_records(files.adtte(), code, plan.records, files.adsl()), code, subjects)
    records, deaths = parameter.records, None
    counts = parameter.found if is_cutoff else parameter.event
    if source.description:
        records.require("EVNTDESC")
        counts = counts & np.any([records.equals("EVNTDESC", text) for text in source.description], axis=0)
    unit = time_unit(parameter, None if stated_units(parameter) else plan.time_unit) or clock.unit
    if unit != clock.unit:
        clock.require_unit(f"The parameter {code} is in {unit}.")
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
        survival = clock if is_survival or main().endpoint.code == code else main()
        last_day = in_days(survival.endpoint.aval, survival.unit) + clock.lag(survival.endpoint)
        deaths = survival.endpoint.event & np.isclose(days, last_day, rtol=1e-9, atol=0)
        days[deaths] = np.nan
    return Time(
        source=source,
        days=days,
        records=records,
        rounding=max(clock.rounding, evident_rounding(parameter.aval, unit)),
        unit=unit,
        parameter=parameter,
        last_assessed=last_assessed,
        deaths=deaths,
    )


def _therapy(key: str, time: Time, subjects: Records) -> Texts | None:
    """Return the treatment to which each patient switched. Drugs that start on the same day are a combination."""
    if not isinstance(time.source, Switch) or (name := time.source.therapy) is None:
        return None
    records, owner = time.records, np.arange(len(subjects))
    if candidates := time.candidates:
        first = np.full(len(subjects), np.nan)
        np.fmin.at(first, candidates.owner, candidates.dates)
        on_the_day = candidates.dates == first[candidates.owner]
        records, owner = candidates.records[on_the_day], candidates.owner[on_the_day]
    records = records.join(subjects[owner])
    records.require(name, purpose=(Key("therapy"), " names it."), at=(*place_of(key), "therapy"))
    texts = records.text(name)
    spelling = {text.casefold(): text for text in sorted(set(texts), reverse=True)}
    drugs: list[set[str]] = [set() for _ in range(len(subjects))]
    for patient, text in zip(owner, texts, strict=True):
        drugs[patient].add(spelling[text.casefold()])
    return np.array([" + ".join(sorted(own - {""})) for own in drugs], dtype=object)
