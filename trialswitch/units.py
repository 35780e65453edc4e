"""Time units. Inside trialswitch every time is in days."""

import re
from typing import Literal

TimeUnit = Literal["days", "weeks", "months", "years"]

DAYS_PER: dict[TimeUnit, float] = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}

_SHORT = {"d": "day", "w": "week", "wk": "week", "mo": "month", "mon": "month", "y": "year", "yr": "year"}


def parse_unit(text: str) -> TimeUnit | None:
    stem = text.strip().lower().removesuffix("(s)").removesuffix("s")
    unit = _SHORT.get(stem, stem) + "s"
    return next((known for known in DAYS_PER if known == unit), None)


def named_unit(label: str) -> TimeUnit | None:
    """The unit in a label such as "Overall Survival (months)" or "Days to switch", but not in "Survival at 2 years"."""
    pattern = r"[(\[] *(?:in )?(\w{3,}|wk|mo|yr) *[)\]]|(?:\bin|,) (\w+s) *$|^(\w+s) (?:to|from|since|until)\b"
    units = {parse_unit("".join(words)) for words in re.findall(pattern, label, re.IGNORECASE)} - {None}
    return units.pop() if len(units) == 1 else None
