"""What a reader sees on a page, whichever format it came in."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from trialswitch import limits
from trialswitch.errors import refusal

Role = Literal["title", "heading", "row", "footnote"]

PAGE_FIELD = "\ue000"
"""Stands where a word processor fills in a page number."""

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\ufeff")) | {0x2011: "-"}
_PADDING = re.compile(r"(?<!\w) | (?!\w)")


def shown(text: str) -> str:
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).split())


@lru_cache(maxsize=4096)
def unpadded(text: str) -> str:
    """A space counts only between two words or numbers, so that 2.5 ( 5.80) is 2.5 (5.80)."""
    return _PADDING.sub("", shown(text))


class Cell(NamedTuple):
    """It reaches from `left` to `right`. A sheet's number has its `value`, and is `general` if it has no format."""

    text: str
    left: float = -math.inf
    right: float = math.inf
    value: float | None = None
    general: bool = False


EMPTY = Cell("")


@dataclass(eq=False)
class Line:
    """A paragraph, or a row of a table. `repeats` says that the file marks it as a heading.

    `spread` has a row's cells by column, where some span several. `headings` are the rows above it that name its
    columns, and `around` holds the keys of its page's titles, headings and footnotes.
    """

    cells: tuple[Cell, ...]
    in_table: bool = False
    repeats: bool = False
    role: Role = "row"
    spread: tuple[Cell, ...] = ()
    headings: tuple[Line, ...] = ()
    around: frozenset[tuple[str, ...]] = frozenset()

    @cached_property
    def key(self) -> tuple[str, ...]:
        return tuple(filter(None, (unpadded(cell.text) for cell in self.cells)))

    @property
    def text(self) -> str:
        return " | ".join(filter(None, (shown(cell.text) for cell in self.cells)))

    @property
    def is_text(self) -> bool:
        return len(self.key) == 1 and bool(self.cells[0].text.strip())


@dataclass
class Page:
    body: list[Line]
    header: list[Line] = field(default_factory=list)
    footer: list[Line] = field(default_factory=list)


@dataclass
class Document:
    """`is_grid` says that every row has a cell for each column, as in a sheet."""

    pages: list[Page]
    is_grid: bool = False
    pictures: int = 0

    @property
    def has_table(self) -> bool:
        return any(line.in_table and line.key for page in self.pages for line in page.body)


def refuse_too_many(source: str, cells: int, columns: int = 0) -> None:
    if cells > limits.PRINTED_CELLS or columns > limits.PRINTED_COLUMNS:
        size = f"{limits.PRINTED_CELLS:,} cells or {limits.PRINTED_COLUMNS:,} columns"
        raise refusal("LIMIT", source, f"There are over {size}. Split the file, or compare the datasets behind it.")
