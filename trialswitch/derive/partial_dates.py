"""The days that a partial or imputed date can stand for."""

from __future__ import annotations

import re

import numpy as np

from trialswitch.datasets import dates
from trialswitch.derive.records import Flags, Floats, Records

_EPOCH = np.datetime64(dates.EPOCH, "D")
_YEAR = re.compile(r"(?:19|20)\d\d")
_MONTH = re.compile(r"^\d{4}[-/](\d\d?)(?!\d)|^(\d\d?)[-/]\d{4}$|([A-Z]{3})[- ]?\d{4}$", re.IGNORECASE)


def period_around(days: Floats, whole_year: Flags | bool) -> tuple[Floats, Floats]:
    """Return the first and last day of each date's month or, where `whole_year` is set, of its year."""
    known = ~np.isnan(days)
    date = _EPOCH + days[known].astype("m8[D]")
    is_year = np.broadcast_to(whole_year, days.shape)[known]
    first = np.where(is_year, date.astype("M8[Y]"), date.astype("M8[M]"))

    def start(periods_later: int) -> Floats:
        found = np.full(days.shape, np.nan)
        month = first + periods_later * np.where(is_year, 12, 1)
        found[known] = (month.astype("M8[D]") - _EPOCH).astype(np.float64)
        return found

    return start(0), start(1) - 1


def partial_bounds(records: Records, name: str) -> tuple[Floats, Floats]:
    """Return the first and last possible day of each partial date, and NaN for every other value."""
    codes, texts = records.coded(name)
    day, whole_year = np.full(len(texts), np.nan), np.ones(len(texts), dtype=bool)
    for code in np.unique(codes[records.parsed_dates(name).problems == dates.PARTIAL]).tolist():
        if years := _YEAR.findall(texts[code]):
            month = next(filter(None, found.groups())) if (found := _MONTH.search(texts[code])) else "UNK"
            first = f"{years[0]}-{month}-01" if month.isdigit() else f"01{month}{years[0]}"
            (of_month, of_year), _ = dates.parse_column([first, f"{years[0]}-01-01"])
            whole_year[code] = np.isnan(of_month)
            day[code] = of_year if whole_year[code] else of_month
    first_day, last_day = period_around(day, whole_year)
    return first_day[codes], last_day[codes]
