"""One ADTTE parameter, lined up with the analysed subjects, and its time unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trialswitch.datasets.dataset import Texts
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Flags, Floats, Records, among, present
from trialswitch.units import DAYS_PER, TimeUnit, parse_unit
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Parameter:
    """`records` belong to the analysed subjects that are `found`; the arrays have a place for every one of them.

    `candidates` are all of their records, of which there should be one each.
    """

    code: str
    records: Records
    candidates: Records
    found: Flags
    aval: Floats
    event: Flags

    def lined_up(self, values: Floats) -> Floats:
        """The records' values, with NaN for subjects without a record."""
        whole = np.full(len(self.found), np.nan)
        whole[self.found] = values
        return whole

    @property
    def label(self) -> str:
        return (
            min(filter(None, self.records.text("PARAM")), default=self.code) if "PARAM" in self.records else self.code
        )

    def days_by_dates(self) -> Floats:
        return self.lined_up(self.records.dates_if_readable("ADT") - self.records.dates_if_readable("STARTDT") + 1)


def records_of(adtte: Records, code: str) -> Records:
    adtte.require("USUBJID", "PARAMCD", "AVAL", "CNSR")
    records = adtte[adtte.upper("PARAMCD") == code]
    if not len(records):
        adtte.log.add(rules.MISSING_PARAMETER, adtte.source, code, present(adtte.text("PARAMCD")))
        raise Unusable
    return records


def read_parameter(adtte: Records, code: str, subjects: Texts) -> Parameter:
    """`subjects` are sorted and distinct."""
    records = records_of(adtte, code)
    records = records[among(records.subjects, subjects)]
    aval, cnsr = records.numbers("AVAL"), records.numbers("CNSR")
    first = np.unique(records.subjects, return_index=True)[1]
    found = among(subjects, records.subjects)
    times, events = np.full(len(subjects), np.nan), np.zeros(len(subjects), dtype=bool)
    times[found], events[found] = np.where(aval >= 0, aval, np.nan)[first], cnsr[first] == 0
    return Parameter(code, records[first], records, found, times, events)


def stated_units(parameter: Parameter) -> set[str]:
    if "AVALU" not in parameter.records:
        return set()
    return {parse_unit(text) or text for text in parameter.records.text("AVALU") if text}


def time_unit(parameter: Parameter, declared: TimeUnit | None) -> TimeUnit | None:
    """The plan's unit, else AVALU, else the only one with which AVAL agrees with the dates."""
    records, stated = parameter.records, stated_units(parameter)
    if len(stated) > 1:
        records.log.add(
            rules.UNKNOWN_UNIT,
            records.source,
            "AVALU",
            f"PARAMCD is {parameter.code}. {present(records.text('AVALU'))}",
        )
    from_avalu = parse_unit(min(stated)) if stated else None
    if declared and from_avalu and declared != from_avalu:
        records.log.add(rules.UNIT_AGAINST_AVALU, records.source, "AVALU", f"They are {declared} and {from_avalu}.")
    if declared or from_avalu:
        return declared or from_avalu
    days = parameter.days_by_dates()
    dated = ~np.isnan(days + parameter.aval)
    fitting = [unit for unit in DAYS_PER if dated.any() and roughly(parameter.aval, days, unit)[dated].mean() >= 0.8]
    return fitting[0] if len(fitting) == 1 else None


def rounding_error(aval: Floats, unit: TimeUnit) -> float:
    """How many days the rounding of AVAL can amount to."""
    known = aval[~np.isnan(aval)]
    places = next((n for n in range(7) if np.allclose(known, known.round(n), rtol=0, atol=1e-9)), 7)
    return float(0.5 * 10.0**-places * DAYS_PER[unit] + 1e-6)


def roughly(aval: Floats, days: Floats, unit: TimeUnit) -> Flags:
    """Whether AVAL is `days` but for rounding, the added day, or another length of a month."""
    return np.abs(aval * DAYS_PER[unit] - days) <= 1 + rounding_error(aval, unit) + (unit != "days") * 0.015 * days


def in_days(values: Floats, unit: TimeUnit | None) -> Floats:
    """Whole days stay whole through the conversion, so that ties survive a change of unit."""
    if unit in (None, "days"):
        return values
    days = values * DAYS_PER[unit or "days"]
    return np.where(np.abs(days - days.round()) < 1e-6, days.round(), days)
