"""A time to an event for each analysed subject, from an ADTTE parameter or from ADSL, and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from trialswitch.derive.conditions import select, with_subjects
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import NO_ROW, Flags, Floats, Records, present
from trialswitch.plan.conditions import Condition
from trialswitch.units import DAYS_PER, TimeUnit, named_unit, parse_unit
from trialswitch_schemas import rules

STARTS = ("STARTDT", "STARTDTM")

_TO_DEATH = re.compile(r"overall survival|time to death|mortality|^(death|survival)\b", re.IGNORECASE)
_NOT_EVERY_DEATH = re.compile(r"specific|censor|cancer|cardio|related|due to|\bor\b", re.IGNORECASE)


@dataclass(frozen=True)
class Parameter:
    """Everything has a place for each analysed subject, but `candidates`: all their records, one each if all is well.

    `variable` is the one that gave `aval`, which counts from the date `start` to the date `end`.
    """

    code: str
    label: str
    variable: str
    records: Records
    candidates: Records
    aval: Floats
    event: Flags
    start: Floats
    end: Floats

    @property
    def found(self) -> Flags:
        return self.records.found

    @property
    def is_in_adtte(self) -> bool:
        return self.variable != self.code

    @property
    def detail(self) -> str:
        return f"PARAMCD is {self.code}." if self.is_in_adtte else ""

    @property
    def is_overall_survival(self) -> bool:
        named = re.fullmatch(r"OS(_\w+|\d*|DY|DAYS?|MO|MONTHS?|TIME|DT)|OVS|DEATH|TTDEATH|TTDTH", self.code)
        return bool(named or _TO_DEATH.search(self.label)) and not _NOT_EVERY_DEATH.search(self.label)

    def days_by_dates(self) -> Floats:
        return self.end - self.start + 1


def select_records(adtte: Records, code: str, condition: Condition | None, adsl: Records | None) -> Records:
    """The rows of one parameter that meet the plan's `records`."""
    adtte.require("USUBJID", "PARAMCD", "AVAL", "CNSR")
    records = adtte[adtte.upper("PARAMCD") == code]
    if not len(records):
        adtte.log.add(rules.MISSING_PARAMETER, adtte.source, code, present(adtte.text("PARAMCD")))
        raise Unusable
    if condition is None:
        return records
    kept = select(with_subjects(records, condition, adsl), condition, ("records",))
    if not kept.any():
        adtte.log.add(rules.MISSING_PARAMETER, adtte.source, code, "None of them meets `records`.", at=("records",))
        raise Unusable
    adtte.log.count(
        f"records.{code}",
        f"{code}: the records of {adtte.source} where {condition}",
        ("kept", "Records kept", kept.sum()),
        ("dropped", "Records left out", (~kept).sum()),
    )
    return records[kept]


def read_parameter(records: Records, code: str, subjects: Records) -> Parameter:
    """`records` are those of the one parameter."""
    own = records.first_of(subjects.subjects)
    aval = own.numbers("AVAL")
    return Parameter(
        code=code,
        label=min(filter(None, own.text("PARAM")), default=code) if "PARAM" in own else code,
        variable="AVAL",
        records=own,
        candidates=records[records.positions_in(subjects.subjects) != NO_ROW],
        aval=np.where(aval >= 0, aval, np.nan),
        event=own.numbers("CNSR") == 0,
        start=own.dates_if_readable(*STARTS),
        end=own.dates_if_readable("ADT", "ADTM"),
    )


def stated_units(parameter: Parameter) -> set[str]:
    if not parameter.is_in_adtte or "AVALU" not in parameter.records:
        return set()
    return {parse_unit(text) or text for text in set(parameter.records.text("AVALU")) if text}


def labelled_unit(parameter: Parameter) -> TimeUnit | None:
    """The unit that PARAM names, or else the variable's label."""
    return named_unit(parameter.label) or named_unit(parameter.records.column(parameter.variable).label)


def time_unit(parameter: Parameter, declared: TimeUnit | None) -> TimeUnit | None:
    """The plan's unit, else AVALU, else the only one with which AVAL agrees with the dates, else the labelled one."""
    records, stated = parameter.records, stated_units(parameter)
    if len(stated) > 1:
        detail = f"{parameter.detail} {present(records.text('AVALU')[parameter.found])}"
        records.log.add(rules.UNKNOWN_UNIT, records.source, "AVALU", detail)
    if unit := declared or (parse_unit(min(stated)) if stated else None):
        return unit
    days = parameter.days_by_dates()
    dated = ~np.isnan(days + parameter.aval)
    fitting = [unit for unit in DAYS_PER if dated.any() and roughly(parameter.aval, days, unit)[dated].mean() >= 0.8]
    return fitting[0] if len(fitting) == 1 else labelled_unit(parameter)


def _places(values: Floats) -> int:
    known = values[~np.isnan(values)]
    return next((n for n in range(7) if np.allclose(known, known.round(n), rtol=0, atol=1e-9)), 7)


def rounding_error(aval: Floats, unit: TimeUnit) -> float:
    """How many days the rounding of AVAL can amount to."""
    return float(0.5 * 10.0 ** -_places(aval) * DAYS_PER[unit] + 1e-6)


def evident_rounding(values: Floats, unit: TimeUnit | None) -> float:
    """As `rounding_error`, but whole numbers may be exact, and excuse nothing."""
    return rounding_error(values, unit or "days") if _places(values) else 0.0


def roughly(aval: Floats, days: Floats, unit: TimeUnit) -> Flags:
    """Whether AVAL is `days` but for rounding, the added day, or another length of a month."""
    return np.abs(aval * DAYS_PER[unit] - days) <= 1 + rounding_error(aval, unit) + (unit != "days") * 0.015 * days


def in_days(values: Floats, unit: TimeUnit | None) -> Floats:
    """Whole days stay whole through the conversion, so that ties survive a change of unit."""
    if unit in (None, "days"):
        return values
    days = values * DAYS_PER[unit or "days"]
    return np.where(np.abs(days - days.round()) < 1e-6, days.round(), days)
