"""Read numbers written as text, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import Literal

from trialswitch.messages import Either, Key, Message

Mark = Literal["point", "comma"]

NOT_A_NUMBER = Message("The text is not a number.", advice="Correct the value, or leave it empty if it is missing.")
AMBIGUOUS = Message(
    "The point or comma could separate either decimals or thousands.",
    advice=Either(
        ("Set ", Key("decimal_mark", "point"), " or ", Key("decimal_mark", "comma"), "."),
        "Convert the column to numbers.",
    ),
)

_MISSING = re.compile(r"|\.[a-z_]?|na|n/a|nan|nat|null|<na>", re.IGNORECASE)
_SPACES = " \u00a0\u202f'’"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMAR = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PYTHON = {"point": str.maketrans("−", "-", "," + _SPACES), "comma": str.maketrans("−,", "-.", "." + _SPACES)}


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def show(value: float) -> str:
    """Write the shortest text that reads back as the same number, or "" for a missing one."""
    return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")


def parse(text: str, mark: Mark) -> float | None:
    if not _GRAMMAR[mark].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else None


def _marks_shown(texts: Iterable[str]) -> set[Mark | None]:
    """Collect the decimal marks that some value requires. None stands for a value that is no number with either."""
    shown: set[Mark | None] = set()
    for text in texts:
        point, comma = parse(text, "point") is not None, parse(text, "comma") is not None
        if not (point and comma) and not is_missing(text):
            shown.add("point" if point else "comma" if comma else None)
    return shown


def evident_mark(texts: Iterable[str]) -> Mark | None:
    """Return the decimal mark of a wholly numeric column, if its values show which it is."""
    shown = _marks_shown(texts)
    return shown.pop() if len(shown) == 1 else None


def parse_column(
    texts: Collection[str], declared: Mark | None, of_file: Callable[[], Mark | None], point_is_usual: bool = False
) -> tuple[list[float], list[str]]:
    """Read texts as numbers, and return the values and each one's problem.

    The decimal mark is the declared one, else the one that the column shows, else the one that the file shows.
    If none of these settles it, 1.234 is read only where `point_is_usual`, and 1,234 never.
    Beside 715 and 401, 1,048 is likelier a thousand, so other columns do not make it a decimal.
    """
    shown = {declared} if declared else _marks_shown(texts) - {None}
    mixed = len(shown) > 1
    mark = shown.pop() if len(shown) == 1 else None
    has_whole = sum(text.isdigit() and len(text) > 1 for text in texts) > 1
    values, problems = [], list[str]()
    for text in texts:
        value, problem = parse(text, mark or "point"), ""
        if mark is None and value != parse(text, "comma"):
            usual: Mark | None = "point" if point_is_usual and "," not in text else None
            settled = None if mixed else of_file() or usual
            if has_whole and settled and settled != usual and ("," in text) == (settled == "comma"):
                settled = None
            value, problem = (parse(text, settled), "") if settled else (None, AMBIGUOUS)
        elif value is None and not is_missing(text):
            problem = NOT_A_NUMBER
        values.append(math.nan if value is None else value)
        problems.append(problem)
    return values, problems
