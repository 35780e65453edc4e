"""Values that look like slips of the pen for one another."""

from __future__ import annotations

import re
from collections.abc import Iterable

# Numbers and signs carry meaning: Drug 10 mg is not Drug 20 mg, nor is <65 >=65.
_WORD = re.compile(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?|[^\W\d_]+|[<>=≤≥+%]|-(?![\w\s])")


def words(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def near_misses(wanted: str, values: Iterable[str]) -> list[str]:
    """The values that differ from `wanted` in spaces or punctuation only, or in one letter within a word."""
    own, folded = words(wanted), wanted.casefold()
    similar = (value for value in values if value and abs(len(value) - len(wanted)) <= 3 and value.casefold() != folded)
    return [value for value in similar if own and _is_near(own, words(value))]


def _is_near(ours: list[str], theirs: list[str]) -> bool:
    if ours == theirs or ("".join(ours) == "".join(theirs) and "".join(ours).isalpha()):
        return True
    differing = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    return len(ours) == len(theirs) and len(differing) == 1 and _is_slip(*differing[0])


def _is_slip(first: str, second: str) -> bool:
    short, long = sorted((first, second), key=len)
    if len(short) < 4 or not (short + long).isalpha() or short[0] != long[0]:
        return False
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :]
    # Another last letter is how arms and stages are told apart, as in DrugA and DrugB.
    replaced = at < len(short) - 1 and short[at + 1 :] == long[at + 1 :]
    return replaced or short == long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
