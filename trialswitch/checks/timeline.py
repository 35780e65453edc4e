"""The times around the endpoint."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from trialswitch.checks.death import check_death_is_no_event, check_descriptions
from trialswitch.checks.endpoint import check_parameter
from trialswitch.checks.units import check_time_unit
from trialswitch.derive.clock import Clock
from trialswitch.derive.population import Population
from trialswitch.derive.records import Flags, Records
from trialswitch.derive.timeline import Timeline
from trialswitch.derive.times import Time
from trialswitch.plan.cohort import CohortPlan
from trialswitch.units import DAYS_PER
from trialswitch_schemas import rules
from trialswitch_schemas.timeline import TIMELINE


def check_timeline(population: Population, clock: Clock, timeline: Timeline, plan: CohortPlan) -> None:
    adsl, times, sources = population.adsl, timeline.recorded, timeline.sources
    log, names = adsl.log, {key: time.source.name for key, time in sources.items()}
    for key, time in sources.items():
        if time.parameter:
            check_parameter(time.parameter, time.unit)
            check_descriptions(time.parameter)
            if key in ("progression", "switch") and not time.source.description:
                check_death_is_no_event(adsl, time)
        elif not time.source.dataset and not time.source.literal:
            _check_twins(adsl, time, clock)
            if time.source.time:
                check_time_unit(key, time, clock)
    log.apply(TIMELINE, pd.DataFrame({"USUBJID": adsl.subjects, **times}), adsl.source, names=names)
    if "cutoff" in sources and (times["cutoff"] - times["AVAL"] > DAYS_PER["years"]).all():
        log.add(rules.DISTANT_CUTOFF, adsl.source, names["cutoff"])
    if end := sources.get("exposure_end"):
        early = (population.arm == 0) & (timeline.exposure_end < timeline.switch)
        log.add_for(adsl.subjects[early], rules.EXPOSURE_BEFORE_SWITCH, end.file, end.source.name)
    if plan.cut_at:
        source, code = clock.endpoint.records.source, clock.endpoint.code
        if not clock.endpoint.is_overall_survival:
            log.add(rules.APPROXIMATE_CUT, source, code, at=("cut_at",))
        if not (clock.time > timeline.time).any():
            log.add(rules.IDLE_CUT, source, code, at=("cut_at",))


def _check_twins(adsl: Records, time: Time, clock: Clock) -> None:
    """ADaM may give one time as a date, a study day and a flag: XODT, XODY and XOFL."""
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
        warn(flag, adsl.equals(flag, "Y") != given, "One says that it happened, and the other not.")
    if (period := re.fullmatch(r"TR(\d\d)S", stem)) and adsl.has_values(treatment := f"TRT{period[1]}A"):
        warn(treatment, ~adsl.reads_as_missing(treatment) & ~given, "There is a treatment, but no date.")
