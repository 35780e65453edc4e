"""Time units. Inside trialswitch every time is in days."""

import re
from typing import Literal

TimeUnit = Literal["days", "weeks", "months", "years"]

DAYS_PER: dict[TimeUnit, float] = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}

_SHORT = {"d": "day", "w": "week", "wk": "week", "mo": "month", "mon": "month", "y": "year", "yr": "year"}


def parse_unit(text: str) -> TimeUnit | None:
    """Convert a spelling such as "DAYS", "wk" or "Month(s)" to a time unit. Return None if it is not a time unit."""
    stem = text.strip().lower().removesuffix("(s)").removesuffix("s")
    unit = _SHORT.get(stem, stem) + "s"
    return next((known for known in DAYS_PER if known == unit), None)


def named_unit(label: str) -> TimeUnit | None:
    """Find the time unit that a variable's label states, or return None.

    "Overall Survival (months)" and "Days to switch" state a unit, but "Survival at 2 years" does not.
    """
    pattern = r"[(\[] *(?:in )?(\w{3,}|wk|mo|yr) *[)\]]|(?:\bin|,) (\w+s) *$|^(\w+s) (?:to|from|since|until)\b"
    units = {parse_unit("".join(words)) for words in re.findall(pattern, label, re.IGNORECASE)} - {None}
    return units.pop() if len(units) == 1 else None
