"""Read each analysed patient's time to an event, from an ADTTE parameter or from ADSL, and find its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from trialswitch.derive.log import Unusable
from trialswitch.derive.records import NO_ROW, Flags, Floats, Records, present
from trialswitch.derive.selection import Selection
from trialswitch.messages import Key, Message, Phrase
from trialswitch.plan.conditions import Condition
from trialswitch.units import DAYS_PER, TimeUnit, named_unit, parse_unit
from trialswitch_schemas import rules
from trialswitch_schemas.rules import sentences

STARTS = ("STARTDT", "STARTDTM")

_TO_DEATH = re.compile(r"overall survival|time to death|mortality|^(death|survival)\b", re.IGNORECASE)
_NOT_EVERY_DEATH = re.compile(r"specific|censor|cancer|cardio|related|due to|\bor\b", re.IGNORECASE)
_UNIT = r"(?:(?:day|week|wk|month|mon|mo|mth|year|yr)(?:s|\(s\))?)"
_WITHOUT_UNIT = {
    rf"\s*[(\[]\s*(?:(?:time )?in )?(?:{_UNIT}|[dwy])\s*[)\]]": "",
    rf"(?<=[(\[])(?:in )?{_UNIT},? (?=\w)|[,;] (?:in )?{_UNIT}(?=[)\]])": "",
    rf"(?:,? in |\s*[,:/] ?|\s+[-–] ){_UNIT}$|(?<=survival) {_UNIT}$": "",
    rf"^{_UNIT}(?= (?:to|from|since|until)\b)": "Time",
}


@dataclass(frozen=True)
class Parameter:
    """A time to an event, with one entry per analysed patient. `candidates` are all their records, ideally one each.

    `variable` gave `aval`, which counts from the date `start` to the date `end`. `stated_label` may name a unit.
    """

    code: str
    stated_label: str
    variable: str
    records: Records
    candidates: Records
    aval: Floats
    event: Flags
    start: Floats
    end: Floats

    @property
    def label(self) -> str:
        """The name without its time unit, since results may be in another unit."""
        label = self.stated_label
        for pattern, replacement in _WITHOUT_UNIT.items():
            label = re.sub(pattern, replacement, label, flags=re.IGNORECASE)
        return label.strip() or self.code

    @property
    def found(self) -> Flags:
        return self.records.found

    @property
    def is_in_adtte(self) -> bool:
        return self.variable != self.code

    @property
    def detail(self) -> Phrase:
        return f"The parameter is {self.code}." if self.is_in_adtte else ""

    @property
    def is_overall_survival(self) -> bool:
        named = re.fullmatch(r"OS(_\w+|\d*|DY|DAYS?|MO|MONTHS?|TIME|DT)|OVS|DEATH|TTDEATH|TTDTH", self.code)
        return bool(named or _TO_DEATH.search(self.label)) and not _NOT_EVERY_DEATH.search(self.label)

    def days_by_dates(self) -> Floats:
        return self.end - self.start + 1


def select_records(adtte: Records, code: str, condition: Condition | None, adsl: Records | None) -> Records:
    """Return the rows of one parameter that meet the plan's `records`."""
    adtte.require_subjects()
    adtte.require("PARAMCD", "AVAL", "CNSR")
    records = adtte[adtte.upper("PARAMCD") == code]
    if not len(records):
        adtte.log.add(rules.MISSING_PARAMETER, adtte.source, code, present(adtte.text("PARAMCD")))
        raise Unusable
    if condition is None:
        return records
    selection = Selection.of(records, condition, ("records",), adsl)
    if not selection.kept.any():
        detail = Message(("None of its records meets ", Key("records"), "."), advice="Correct the condition.")
        adtte.log.add(rules.MISSING_PARAMETER, adtte.source, code, detail, at=("records",))
        raise Unusable
    adtte.log.count(
        f"records.{code}",
        f"The parameter {code} comes from the records of {adtte.source} where {condition}",
        *selection.counts,
    )
    return records[selection.kept]


def read_parameter(records: Records, code: str, subjects: Records) -> Parameter:
    """Take each patient's first record among `records`, which all belong to one parameter."""
    own = records.first_of(subjects.subjects)
    aval = own.numbers("AVAL")
    return Parameter(
        code=code,
        stated_label=min(filter(None, own.text("PARAM")), default=code) if "PARAM" in own else code,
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
    """Return the unit that PARAM names, or else the unit in the variable's label."""
    return named_unit(parameter.stated_label) or named_unit(parameter.records.column(parameter.variable).label)


def time_unit(parameter: Parameter, declared: TimeUnit | None) -> TimeUnit | None:
    """Return the declared unit, else AVALU, else the only unit that agrees with the dates, else the labelled unit."""
    records, stated = parameter.records, stated_units(parameter)
    if len(stated) > 1:
        detail = sentences(parameter.detail, present(records.text("AVALU")[parameter.found]))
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
    """Return the largest error, in days, that the rounding of AVAL can cause."""
    return float(0.5 * 10.0 ** -_places(aval) * DAYS_PER[unit] + 1e-6)


def evident_rounding(values: Floats, unit: TimeUnit | None) -> float:
    """Return `rounding_error`, or zero if all values are whole numbers and may therefore be exact."""
    return rounding_error(values, unit or "days") if _places(values) else 0.0


def roughly(aval: Floats, days: Floats, unit: TimeUnit) -> Flags:
    """Flag where AVAL equals `days`, apart from rounding, the added day or another length of a month."""
    return np.abs(aval * DAYS_PER[unit] - days) <= 1 + rounding_error(aval, unit) + (unit != "days") * 0.015 * days


def in_days(values: Floats, unit: TimeUnit | None) -> Floats:
    """Convert to days. Whole days stay whole, so that ties survive a change of unit."""
    if unit in (None, "days"):
        return values
    days = values * DAYS_PER[unit or "days"]
    return np.where(np.abs(days - days.round()) < 1e-6, days.round(), days)
