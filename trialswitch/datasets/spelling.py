"""Find values that look like misspellings of one another."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

# Numbers and signs carry meaning: Drug 10 mg is not Drug 20 mg, nor is <65 >=65.
_WORD = re.compile(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?|[^\W\d_]+|[<>=≤≥+%]|-(?![\w\s])")
_MARKUP = re.compile(r"</?\w+/?>|&\w+;|\x1b\[[\d;]*m|\*\*")


def words(text: str) -> list[str]:
    return _WORD.findall(_MARKUP.sub(" ", unicodedata.normalize("NFKC", text)).casefold())


class Spellings:
    """An index of values by their length, which keeps the search quick in a large drug dictionary."""

    def __init__(self, values: Iterable[str]) -> None:
        self._by_length: dict[int, list[tuple[str, list[str]]]] = {}
        for value in values:
            # What follows a tab or a line break has strayed into the cell.
            for text in {value, re.split(r"[\t\r\n]", value)[0]}:
                own = words(text)
                self._by_length.setdefault(sum(map(len, own)), []).append((value, own))

    def near(self, wanted: str) -> list[str]:
        """List the values that differ from `wanted` in spaces or punctuation only, or in one letter within a word."""
        ours = words(wanted)
        similar = (pair for step in (-1, 0, 1) for pair in self._by_length.get(sum(map(len, ours)) + step, ()))
        return [
            value for value, own in similar if ours and _is_near(ours, own) and value.casefold() != wanted.casefold()
        ]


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
