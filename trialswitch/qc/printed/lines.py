"""What a person sees on a page, whichever format it came in."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from trialswitch import limits
from trialswitch.errors import InputError, refusal
from trialswitch.messages import Message
from trialswitch.qc.printed.text import shown, unpadded

Role = Literal["title", "heading", "row", "footnote"]
Span = tuple[int, int]
"""The first and the last column that a cell covers."""


class Cell(NamedTuple):
    """Text that reaches from `left` to `right`. A sheet's number also has its `value` and `number_format`."""

    text: str
    left: float = -math.inf
    right: float = math.inf
    value: float | None = None
    number_format: str = ""

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2


EMPTY = Cell("")


class Line:
    """A paragraph, a row of a table, or a line of a listing or PDF.

    A reader gives the `cells`, and `is_marked` if the file marks the row as a heading. A listing or PDF has no cells,
    so its reader gives `words` with positions in character widths, and words that stand close together form a cell.
    `filled` has the cells with text, and `key` their texts without padding. The later stages set the rest.
    """

    __slots__ = (
        *("cells", "filled", "key", "identity", "words", "in_table", "is_marked"),
        *("role", "spans", "headings", "page", "is_repeat", "carried"),
    )

    def __init__(
        self, cells: Iterable[Cell] = (), *, words: Sequence[Cell] = (), in_table: bool = False, is_marked: bool = False
    ) -> None:
        self.cells = _joined(words) if words else tuple(cells)
        self.words, self.in_table, self.is_marked = words, in_table, is_marked
        keys = [unpadded(cell.text) for cell in self.cells]
        self.key = tuple(filter(None, keys))
        self.filled = self.cells if all(keys) else tuple(c for c, key in zip(self.cells, keys, strict=True) if key)
        # Where words form cells depends on the padding, so only the whole text identifies such a line.
        self.identity = (unpadded(" ".join(self.key)),) if words else self.key
        self.role: Role = "row"
        self.spans: tuple[Span, ...] = ((0, 0),) * len(self.key)
        self.headings: tuple[Line, ...] = ()
        self.page = 0
        self.is_repeat = False
        self.carried = 0

    def with_texts(self, texts: Iterable[str]) -> Line:
        """Return this line with other texts in its words or, if it has none, in its cells."""
        parts = [part._replace(text=text) for part, text in zip(self.words or self.cells, texts, strict=True)]
        if self.words:
            return Line(words=[word for word in parts if word.text.strip()], is_marked=self.is_marked)
        return Line(parts, in_table=self.in_table, is_marked=self.is_marked)

    @property
    def text(self) -> str:
        return " | ".join(shown(cell.text) for cell in self.filled)

    @property
    def is_text(self) -> bool:
        """Whether the line has text in its first cell only."""
        return len(self.key) == 1 and self.filled[0] is self.cells[0] and not self.spans[0][0]

    @property
    def is_upper_heading(self) -> bool:
        """Whether the line is a heading above a more finely divided one."""
        return self.role == "heading" and len(self.key) < max((len(own.key) for own in self.headings), default=0)

    @property
    def signature(self) -> tuple[tuple[str, ...], tuple[Span, ...]]:
        """What must be equal for one line to repeat another."""
        has_columns = self.is_upper_heading if self.words else self.role in ("heading", "row") and not self.is_text
        return self.identity, self.spans if has_columns else ()


def paragraph(text: str) -> Line:
    return Line([Cell(text)])


def _joined(words: Sequence[Cell]) -> tuple[Cell, ...]:
    cells: list[Cell] = []
    for word in words:
        if cells and word.left - cells[-1].right < 1.5:
            cells[-1] = Cell(f"{cells[-1].text} {word.text}", cells[-1].left, word.right)
        else:
            cells.append(word)
    return tuple(cells)


@dataclass
class Page:
    """A PDF's page also has the `baselines` of its lines, and a digest of the `graphics` that it draws."""

    body: list[Line]
    header: list[Line] = field(default_factory=list)
    footer: list[Line] = field(default_factory=list)
    baselines: Sequence[int] = ()
    graphics: str = ""


@dataclass
class Document:
    """The pages of a file, as far as the file itself fixes its page breaks.

    In a grid, such as a sheet, a cell's edges are column numbers. A plain grid has no merged cells and no
    superscripts. `unread` describes content that was not interpreted and has no place in a line, and `hidden` has
    the text that the file holds but does not show.
    """

    pages: list[Page]
    is_grid: bool = False
    is_plain: bool = False
    unread: set[str] = field(default_factory=set)
    hidden: list[str] = field(default_factory=list)


def over_limit(source: str, what: str) -> InputError:
    """Return the refusal of a file that has `what`, such as "more than 5 pages"."""
    advice = "Split the file, or compare the datasets behind it."
    return refusal("LIMIT", source, Message(f"The file has {what}, which is over the limit.", advice=advice))


def damaged(source: str, kind: str, reason: str) -> InputError:
    """Return the refusal of a file that cannot be read."""
    finding = f"The file cannot be read as {kind}: {reason[:200].rstrip('.')}."
    return refusal("FILE", source, Message(finding, advice="Copy or export the file again."))


def refuse_too_many(source: str, cells: int, columns: int = 0) -> None:
    if cells > limits.PRINTED_CELLS:
        raise over_limit(source, f"more than {limits.PRINTED_CELLS:,} cells or words")
    if columns > limits.PRINTED_COLUMNS:
        raise over_limit(source, f"more than {limits.PRINTED_COLUMNS:,} columns")
