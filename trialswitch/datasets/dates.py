"""Read dates written as text or as counts. The result is in days since 1960, as in SAS."""

from __future__ import annotations

import datetime
import math
import re
import statistics
from collections.abc import Collection

from trialswitch.datasets import numbers
from trialswitch.messages import Either, Key, Message
from trialswitch.plan.cohort import date_order

EPOCH = datetime.datetime(1960, 1, 1)

NOT_A_DATE = Message("The value is not a date.", advice="Correct the value, or leave it empty if it is missing.")
PARTIAL = Message("The date lacks its day or its month.", advice="Impute the date in the dataset.")
AMBIGUOUS = Message(
    "The order of day, month and year is unclear.",
    advice=Either(("Set ", Key("date_format"), " to dmy, mdy or ymd."), "Convert the column to dates."),
)

# English, and where they differ German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "jan january janv ene gen jän",
    "feb february fév févr fev",
    "mar march mär mrz märz mars mrt",
    "apr april avr abr",
    "may mai mag mei",
    "jun june juin juni giu",
    "jul july juil juli lug",
    "aug august aoû août ago",
    "sep sept september set",
    "oct october okt ott out",
    "nov november",
    "dec december dez déc dic",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_CLOCK = (
    r"(?:(?:T|:|,?\s+)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
)
_WORD = r"(?P<m>[^\W\d_]{3,9})\.?"
_YEAR = r"(?P<y>[0-9]{4}|[0-9]{2})"
_SELF_EVIDENT = [
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        r"(?P<y>[0-9]{4})(?P<sep>[-/.])(?P<m>[0-9]{1,2})(?P=sep)(?P<d>[0-9]{1,2})",
        r"(?P<y>(?:19|20)[0-9]{2})(?P<m>0[0-9]|1[0-2])(?P<d>[0-3][0-9])",
        rf"(?P<d>[0-9]{{1,2}})[-/. ]{{0,2}}{_WORD}[-/ ]?{_YEAR}",
        rf"{_WORD} (?P<d>[0-9]{{1,2}}),? (?P<y>[0-9]{{4}})",
    )
]
_UNORDERED = re.compile(rf"(?P<a>[0-9]{{1,2}})(?P<sep>[-/.])(?P<b>[0-9]{{1,2}})(?P=sep){_YEAR}{_CLOCK}", re.IGNORECASE)
# As seconds these would be in the early 1960s, and as YYYYMMDD they would have no month.
_COMPACT = re.compile(rf"(?P<a>[0-3]?[0-9])(?P<b>[0-3][0-9])(?P<y>(?:19|20)[0-9]{{2}}){_CLOCK}")
_PARTIAL = re.compile(
    r"(19|20)\d\d([-/]\d\d?)?|\d{4}-(\d\d|-|[UX][NKX]+)-(\d\d|-|[UX][NKX]+)?"
    r"|\d\d?[-/](19|20)\d\d|(--|[UX][NKX]+)?[- ]?[A-Z]{3}[- ]?\d{4}",
    re.IGNORECASE,
)

_EXCEL_ORIGIN = -21916  # 30 December 1899
# As a SAS count this is 2040, and as an Excel serial 1980: trials lie between those years.
_FIRST_EXCEL_SERIAL = 29221
_FIRST_SECOND_COUNT = 1e6


def to_days(moment: datetime.date) -> float:
    if not isinstance(moment, datetime.datetime):
        return float((moment - EPOCH.date()).days)
    return (moment.replace(tzinfo=None) - EPOCH) / datetime.timedelta(days=1)


def show(days: float) -> str:
    """Write a date in ISO 8601, or "" for a missing one."""
    if math.isnan(days):
        return ""
    try:
        return (EPOCH + datetime.timedelta(seconds=round(days * 86400))).isoformat().removesuffix("T00:00:00")
    except OverflowError:
        return numbers.show(days)


def _from_parts(year: str, month: str, day: str, match: re.Match[str]) -> float | None:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    minute, second = int(match["minute"] or 0), float((match["second"] or "0").replace(",", "."))
    whole_year = int(year) if len(year) > 2 else (int(year) - 50) % 100 + 1950
    try:
        moment = datetime.datetime(whole_year, _MONTHS.get(month.lower()) or int(month), int(day), hour, minute)
    except ValueError:
        return None
    return to_days(moment) + min(second, 59.999) / 86400 if second < 61 else None


def _in_order(match: re.Match[str], order: str) -> float | None:
    if order == "ymd" and len(match["y"]) == 4:
        return None
    parts = dict(zip(order, (match["a"], match["b"], match["y"]), strict=True))
    return _from_parts(parts["y"], parts["m"], parts["d"], match)


def _by_pattern(text: str, pattern: str) -> float | None:
    try:
        return to_days(datetime.datetime.strptime(text, pattern))
    except (ValueError, re.error):
        return None


def _from_counts(counts: dict[str, float]) -> dict[str, float]:
    """Read counts as SAS days, SAS seconds or Excel serials, as their median suggests, for the years 1900 to 2099."""
    middle = statistics.median(counts.values())
    scale = 86400 if abs(middle) >= _FIRST_SECOND_COUNT else 1
    origin = _EXCEL_ORIGIN if scale == 1 and middle >= _FIRST_EXCEL_SERIAL else 0
    days = {
        text: count / scale + origin
        for text, count in counts.items()
        if scale == 1 or abs(count) >= _FIRST_SECOND_COUNT
    }
    return {text: day for text, day in days.items() if -21914 <= day < 51135}


def parse_column(texts: Collection[str], date_format: str | None = None) -> tuple[list[float], list[str]]:
    """Read texts as dates, and return the values and each one's problem.

    Day and month take the order that fits the whole column, unless `date_format` gives it.
    """
    days: dict[str, float | None] = {}
    problems: dict[str, str] = {}
    unordered: dict[str, re.Match[str]] = {}
    counts: dict[str, float] = {}
    pattern = date_format if date_format and "%" in date_format else None
    for text in texts:
        if numbers.is_missing(text):
            days[text] = math.nan
        elif pattern and (day := _by_pattern(text, pattern)) is not None:
            days[text] = day
        elif match := next(filter(None, (form.fullmatch(text) for form in _SELF_EVIDENT)), None):
            days[text] = _from_parts(match["y"], match["m"], match["d"], match)
        elif match := _UNORDERED.fullmatch(text):
            unordered[text] = match
        elif _PARTIAL.fullmatch(text):
            problems[text] = PARTIAL
        elif re.fullmatch(r"-?[0-9]{1,11}([.,][0-9]+)?([eE]\+?[0-9]{1,2})?", text) and not re.fullmatch(
            r"-?\d\d?[.,]\d{3}", text
        ):
            counts[text] = float(text.replace(",", "."))
    compact = {text: match for text in counts if (match := _COMPACT.fullmatch(text))}
    if len(compact) == len(counts):
        unordered |= compact
    else:
        days |= _from_counts(counts)
    if unordered:
        declared = date_order(re.sub("%[HMS]|[^%dmyY]", "", pattern).replace("%", "") if pattern else date_format or "")
        orders = [declared] if declared else ["dmy", "mdy", "ymd"]
        readings = [{text: _in_order(match, order) for text, match in unordered.items()} for order in orders]
        fitting = readings if declared else [reading for reading in readings if None not in reading.values()]
        if fitting and all(reading == fitting[0] for reading in fitting):
            days |= fitting[0]
        else:
            possible = (text for text in unordered if any(reading[text] is not None for reading in readings))
            problems |= dict.fromkeys(possible, AMBIGUOUS)
    values = [days.get(text) for text in texts]
    return (
        [math.nan if value is None else value for value in values],
        [problems.get(text, NOT_A_DATE) if value is None else "" for text, value in zip(texts, values, strict=True)],
    )
