"""Check the source of each time: its records, its unit, and the other variables that hold the same time."""

from __future__ import annotations

import re

import numpy as np

from trialswitch.checks.dates import check_dates
from trialswitch.checks.death import check_death_is_no_event, check_descriptions
from trialswitch.checks.endpoint import check_parameter
from trialswitch.checks.units import check_time_unit
from trialswitch.derive.clock import Clock
from trialswitch.derive.records import Flags, Records, present
from trialswitch.derive.timeline import EVENTS
from trialswitch.derive.times import TIME_NAMES, Candidates, Time
from trialswitch.messages import Key, Message
from trialswitch.plan.cohort import place_of, role_of
from trialswitch_schemas import rules


def check_source(key: str, time: Time, clock: Clock) -> bool:
    """Check one of the plan's `times`. Returns False if its dates are misread, which makes further checks pointless."""
    adsl, source = clock.origin.subjects, time.source
    if time.parameter:
        _check_parameter(key, time, adsl)
    elif source.time:
        _check_twins(adsl, time, clock)
        check_time_unit(role_of(key), time, clock)
    elif not source.literal:
        if not check_dates(time.candidates.records if time.candidates else adsl, source.name, clock):
            return False
        if time.candidates:
            _check_candidates(key, time.candidates, source.name)
        else:
            _check_twins(adsl, time, clock)
    return True


def _check_parameter(key: str, time: Time, adsl: Records) -> None:
    parameter, records, wanted = time.parameter, time.records, time.source.description
    assert parameter is not None
    check_parameter(parameter, time.unit)
    check_descriptions(parameter)
    adsl.log.add_for(adsl.subjects[~parameter.found], rules.NO_SOURCE_RECORD, records.source, parameter.code)
    if time.deaths is not None:
        adsl.log.add_for(adsl.subjects[time.deaths], rules.DEATH_NOT_EVENT, records.source, parameter.code)
    if role_of(key) in EVENTS and not wanted:
        check_death_is_no_event(adsl, time)
    unmatched = [text for text in wanted if not records.equals("EVNTDESC", text).any()]
    for text in unmatched:
        detail = Message(
            f"No event is described as {text!r}. {present(records.text('EVNTDESC')[records.found])}",
            advice=("Check the spelling in ", Key("description"), "."),
        )
        rule = rules.UNMATCHED_VALUE if len(unmatched) < len(wanted) else rules.MISSING_VALUE
        adsl.log.add(rule, records.source, "EVNTDESC", detail)


def _check_candidates(key: str, candidates: Candidates, name: str) -> None:
    records, log = candidates.records, candidates.records.log
    detail = f"This concerns the time of {TIME_NAMES[role_of(key)]}."
    if not len(records):
        log.add(rules.NOTHING_SELECTED, records.source, name, detail, at=place_of(key))
    log.add_for(records[records.reads_as_missing(name)].subjects, rules.UNDATED_RECORD, records.source, name)
    log.add_for(records[candidates.early].subjects, rules.BEFORE_ORIGIN, records.source, name)


def _check_twins(adsl: Records, time: Time, clock: Clock) -> None:
    """Compare the variables that give one time as a date, a study day and a flag, such as XODT, XODY and XOFL."""
    name = time.source.name
    if not (parts := re.fullmatch(r"(.+?)(DTM|DTC|DT|DY)", name)):
        return
    stem, given = parts[1], ~time.is_blank

    def warn(twin: str, differs: Flags, detail: str = "") -> None:
        adsl.log.add_for(adsl.subjects[differs], rules.TIMES_DISAGREE, time.file, f"{name}, {twin}", detail)

    for twin in filter(adsl.has_values, (stem + ending for ending in ("DT", "DTM", "DTC", "DY"))):
        if twin == name:
            continue
        if name.endswith("DY") or twin.endswith("DY"):
            day_name, date_name = (name, twin) if name.endswith("DY") else (twin, name)
            day, date = adsl.parsed_numbers(day_name).values, adsl.dates_if_readable(date_name)
            differs = np.abs(day - (date - clock.origin.dates + 1)) > 0
            # A study day may count from the first dose, which does no harm unless it is the one that is used.
            differs &= (day_name == name) | (day != date - adsl.dates_if_readable("TRTSDT") + 1)
            differs &= day > 0
        else:
            differs = np.abs(adsl.dates_if_readable(name) - adsl.dates_if_readable(twin)) > 0
        warn(twin, differs | (~given & ~adsl.reads_as_missing(twin)))
    if adsl.has_values(flag := stem + "FL"):
        warn(
            flag,
            adsl.equals(flag, "Y") != given,
            "One variable says that the event happened, and the other that it did not.",
        )
    if (period := re.fullmatch(r"TR(\d\d)S", stem)) and adsl.has_values(treatment := f"TRT{period[1]}A"):
        warn(
            treatment,
            ~adsl.reads_as_missing(treatment) & ~given,
            "A treatment is recorded for that period, but no date.",
        )
