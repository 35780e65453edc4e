"""Find out why dates lie outside follow-up: a study day, another program's date origin, a placeholder or imputation."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets import dates
from trialswitch.derive.clock import Clock
from trialswitch.derive.partial_dates import period_around
from trialswitch.derive.records import NO_ROW, Flags, Floats, Records
from trialswitch.messages import Either, Key, Message, Phrase, Var
from trialswitch.units import DAYS_PER
from trialswitch_schemas import rules

_YEAR = DAYS_PER["years"]
# The days between the date origins of two programs.
_ORIGINS = {
    3653: "SAS (1960) and of R or Python (1970)",
    21916: "Excel (1900) and of SAS (1960)",
    25569: "Excel (1900) and of R or Python (1970)",
}
# No trial has dates before 1910 or after 2090.
_EARLIEST, _LATEST = -50 * _YEAR, 130 * _YEAR


@dataclass(frozen=True)
class Dated:
    """A date variable beside the first and last day of each record's follow-up. `horizon` is after all follow-up."""

    records: Records
    name: str
    days: Floats
    start: Floats
    end: Floats
    horizon: float

    @classmethod
    def of(cls, records: Records, name: str, clock: Clock) -> Dated:
        """Take the records of analysed patients. The dates of any other record are NaN."""
        owner, start = records.positions_in(clock.origin.subjects.subjects), np.append(clock.origin.dates, np.nan)
        end = start + np.append(clock.time, np.nan) - 1
        days = np.where((owner == NO_ROW) | np.isnan(start[owner]), np.nan, records.parsed_dates(name).values)
        return cls(records, name, days, start[owner], end[owner], np.nanmax(np.append(end, -np.inf)) + _YEAR)

    def in_study(self, shift: float = 0.0) -> Flags:
        return (self.days + shift >= self.start) & (self.days + shift <= self.horizon)

    def misreading(self, concerned: Flags) -> Message | None:
        """Explain these records' dates if they are study days, or count from another program's origin."""
        concerned = concerned & ~np.isnan(self.days)
        if not concerned.any() or self.in_study()[concerned].mean() > 0.1:
            return None
        days, variable = self.days[concerned], Var(self.name)
        span = f"They are read as {dates.show(days.min())} to {dates.show(days.max())}. "
        if np.median(np.abs(days)) < 10 * _YEAR < np.median(self.start[concerned]) - 10 * _YEAR:
            return Message(
                (span, variable, " probably holds a study day or another time, and not a date."),
                advice=(
                    "Name a date variable",
                    Either((", or give a time variable of ADSL as ", Key("time")), (", or give it as ", Key("time"))),
                    ".",
                ),
            )
        # A few dates could fit by chance, unless they are stored as plain numbers.
        if len(days) >= 3 or self.records.is_numeric(self.name):
            for shift in (sign * size for size in _ORIGINS for sign in (1, -1)):
                if self.in_study(shift)[concerned].mean() >= 0.5:
                    return Message(
                        f"{span}They probably use a different date origin from the start of follow-up, since they fit "
                        f"if moved by {abs(shift):,} days. That is the gap between the origins of "
                        f"{_ORIGINS[abs(shift)]}.",
                        advice="Export all dates again as dates, or as text in the form YYYY-MM-DD.",
                    )
        return None

    def imputed_outside(self) -> tuple[Flags, Phrase]:
        """Flag the dates that imputation may have moved out of follow-up, and say what shows the imputation."""
        outside = (self.days < self.start) | (self.days > self.end)

        def overlaps(whole_year: Flags | bool) -> Flags:
            first, last = period_around(np.where(outside, self.days, np.nan), whole_year)
            return (first <= self.end) & (last >= self.start)

        if self.records.has_values(flag := re.sub("DT[MC]$", "DT", self.name) + "F"):
            level = self.records.upper(flag)
            is_imputed = outside & ~self.records.reads_as_missing(flag) & (level != "N")
            evidence = ("The imputation flag ", Var(flag), " marks these dates.")
            return is_imputed & ((level == "Y") | overlaps(level != "D")), evidence
        year, month = period_around(self.days, whole_year=True), period_around(self.days, whole_year=False)
        by_year = overlaps(whole_year=True) & ((self.days == year[0]) | (self.days == year[1]))
        by_month = overlaps(whole_year=False) & (np.isin(self.days - month[0], (0, 14)) | (self.days == month[1]))
        # Without a flag, so many dates must fall on these days that chance does not explain them.
        typical = by_year | by_month
        evidence_of_days = "These dates look imputed, since they fall on the usual days, such as 1 January."
        return typical & (typical.sum() >= min(outside.sum() / 2, 3 + outside.sum() / 20)), evidence_of_days

    def cause(self, concerned: Flags) -> Message | None:
        """Name the likely reason why these records' dates lie outside follow-up, if the dates show one."""
        days = self.days[concerned & ~np.isnan(self.days)]
        if misreading := self.misreading(concerned):
            return misreading
        if len(placeholders := days[(days < _EARLIEST) | (days > _LATEST)]):
            return Message(
                f"The date {dates.show(placeholders[0])} is probably a placeholder for an unknown date.",
                advice="Give the real date, or leave the value empty if the event did not happen.",
            )
        imputed, evidence = self.imputed_outside()
        if (imputed & concerned).any():
            return Message(evidence, advice="Impute a date that lies within the patient's follow-up.")
        return None


def check_dates(records: Records, name: str, clock: Clock) -> bool:
    """Log an error if a date variable as a whole is misread, and return whether it is sound."""
    dated = Dated.of(records, name, clock)
    if cause := dated.misreading(records.found):
        wrong = records[~np.isnan(dated.days) & ~dated.in_study()]
        records.log.add(rules.MISREAD_DATES, records.source_of(name), name, cause, wrong.subjects)
    return cause is None


def check_visit_dates(records: Records, clock: Clock) -> None:
    """Warn if the dates of a longitudinal dataset are misread. Where there is an ADY, ADT is compared with that."""
    is_dated = records.identifier in records and "ADT" in records and "ADY" not in records
    if is_dated and (cause := Dated.of(records, "ADT", clock).misreading(records.found)):
        records.log.add(rules.MISDATED_VISITS, records.source, "ADT", cause)
