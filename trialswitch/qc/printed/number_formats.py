"""Show a cell's value as its Excel number format does."""

from __future__ import annotations

import datetime
import operator
import re
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache

from trialswitch.datasets import numbers
from trialswitch.qc.printed.text import HIDDEN, marked, unread

GENERAL = "General"

_TOKEN = re.compile(
    r'(?i)"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|general|am/pm|y+|m+|d+|h+|s+|[0#?,.]*[0#?][0#?,.]*(?:e[-+]0+)?|.', re.DOTALL
)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(-?\d*\.?\d+(?:[eE][-+]?\d{1,3})?)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "<>": operator.ne}
_DIGITS = re.compile(r"([#?,]*[0,]*?)(?:(\.)(0*)([#?]*))?(,*)(?:([eE])\+(0+))?")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
# Excel shows these in the reader's own regional form.
_REGIONAL = {"mm-dd-yy", "m/d/yyyy", "m/d/yy h:mm", "m/d/yyyy h:mm", "yyyy-mm-dd h:mm:ss"}

_Token = tuple[str, bool]
"""A part of a format, and whether it is literal text."""


@lru_cache(maxsize=512)
def _sections(number_format: str) -> list[list[_Token]]:
    sections: list[list[_Token]] = [[]]
    for match in _TOKEN.finditer(number_format[:255]):
        if match[0] == ";":
            sections.append([])
        elif match.lastindex:
            sections[-1].append((match[match.lastindex], True))
        elif match[0][0] in "_*":
            sections[-1].append((" ", True))
        elif currency := re.fullmatch(r"\[\$([^-\]]*).*", match[0]):
            sections[-1].append((currency[1], True))
        elif not re.fullmatch(r"(?i)\[(?:black|blue|cyan|green|magenta|red|yellow)\]", match[0]):
            sections[-1].append((match[0], not re.match(r"(?i)[\[0#?@%/a-z]|[,.]+[0#?]", match[0])))
    return sections


def displayed(value: object, number_format: str) -> str:
    """Return the text of a cell. A format that is not understood gives the value with a placeholder for the format."""
    sections = _sections(number_format)
    if isinstance(value, str):
        own = sections[3] if len(sections) > 3 else sections[-1] if ("@", False) in sections[-1] else [("@", False)]
        text: str | None = "".join(value if token == ("@", False) else token[0] for token in own)
        plain = value
    elif isinstance(value, datetime.datetime):
        plain = value.isoformat(" ").removesuffix(" 00:00:00")
        text = plain if number_format.replace("\\", "") in _REGIONAL else _date(value, sections[0])
    elif isinstance(value, int | float):
        plain, text = numbers.show(value), _number(value, sections)
    else:
        plain, text = str(value), None
    if text is None:
        return plain + unread("number format " + ";".join("".join(part for part, _ in own) for own in sections))
    return text if text.strip() else marked(plain, HIDDEN)


def _number(value: float, sections: list[list[_Token]]) -> str | None:
    conditions = [_CONDITION.fullmatch(own[0][0]) if own and not own[0][1] else None for own in sections[:2]]
    if any(conditions):
        holds = [own is None or _TESTS[own[1]](value, float(own[2])) for own in conditions]
        chosen = holds.index(True) if any(holds) else 2
        if chosen >= len(sections):
            return None
        section, is_signed = sections[chosen][chosen < 2 and bool(conditions[chosen]) :], True
    else:
        chosen = 1 if value < 0 and len(sections) > 1 else 2 if value == 0 and len(sections) > 2 else 0
        section, is_signed = sections[chosen], not chosen
    codes = [text for text, is_literal in section if not is_literal and text != "%"]
    if not codes:
        return "".join(text for text, _ in section)
    if codes in (["@"], [GENERAL], [GENERAL.upper()]):
        digits = numbers.show(float(f"{abs(value):.12g}")) if value % 1 else numbers.show(abs(value))
    elif len(codes) == 1 and (pattern := _DIGITS.fullmatch(codes[0])):
        digits = _digits(Decimal(f"{abs(value):.15g}") * 100 ** section.count(("%", False)), *pattern.groups(""))
    else:
        return None
    sign = "-" * (value < 0 and is_signed and bool(digits.strip("0.,")))
    return sign + "".join(digits if token == (codes[0], False) else token[0] for token in section)


def _digits(
    size: Decimal, whole: str, point: str, fixed: str, optional: str, scale: str, letter: str, power: str
) -> str:
    size, places, ending = size / 1000 ** len(scale), len(fixed + optional), ""
    if letter:
        exponent = Context(prec=places + 1, rounding=ROUND_HALF_UP).plus(size).adjusted() if size else 0
        size, ending = size.scaleb(-exponent), f"e{exponent:+0{len(power) + 1}d}"
    rounded = size.quantize(Decimal(1).scaleb(-places), context=Context(prec=2_000, rounding=ROUND_HALF_UP))
    before, _, after = f"{rounded:{',' * (',' in whole)}f}".partition(".")
    before = before.lstrip("0").zfill(whole.count("0"))
    return before + point + after[: len(fixed)] + after[len(fixed) :].rstrip("0") + ending


def _date(value: datetime.datetime, section: list[_Token]) -> str | None:
    codes = [text.lower() for text, is_literal in section if not is_literal and text != "/"]
    hour = (value.hour % 12 or 12) if "am/pm" in codes else value.hour
    month = _MONTHS[value.month - 1]
    known = {
        "yyyy": f"{value.year}",
        "yy": f"{value.year % 100:02}",
        "mmmm": month,
        "mmm": month[:3],
        "/": "/",
        "am/pm": "AM" if value.hour < 12 else "PM",
    }
    parts, position = [], 0
    for text, is_literal in section:
        code = text.lower()
        if is_literal or code in known:
            parts.append(text if is_literal else known[code])
        elif code in ("m", "mm", "d", "dd", "h", "hh", "s", "ss"):
            is_minute = "".join(codes[position - 1 : position])[:1] == "h" or "".join(codes[position + 1 :])[:1] == "s"
            number = {"m": value.minute if is_minute else value.month, "d": value.day, "h": hour, "s": value.second}
            parts.append(f"{number[code[0]]:0{len(code)}}")
        else:
            return None
        position += not is_literal and text != "/"
    return "".join(parts)
