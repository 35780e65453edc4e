"""Compare two lines that the alignment has paired, cell by cell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialswitch.datasets import numbers
from trialswitch.qc.findings import UNEQUAL, Difference, Rules
from trialswitch.qc.printed.columns import heading_of, is_value, moved_words
from trialswitch.qc.printed.lines import EMPTY, Cell, Line
from trialswitch.qc.printed.number_formats import GENERAL
from trialswitch.qc.printed.stamps import Ignored
from trialswitch.qc.printed.text import (
    NESTED_CELL,
    PICTURE,
    PLACEHOLDERS,
    UNREAD,
    shown,
    unpadded,
)

UNREAD_DIFFERS = "unread content differs"
UNREAD_CAUSE = "trialswitch cannot interpret this content, and it is not the same on both sides. Check it by eye."
PICTURE_CAUSE = "Check the pictures by eye. To leave pictures out, give --ignore-pictures."


def named(difference: Difference, ours: str, theirs: str) -> Difference:
    """Name a difference after the pictures or unread content in it, if the rest of the text agrees."""
    if unpadded(PLACEHOLDERS.sub("", ours)) != unpadded(PLACEHOLDERS.sub("", theirs)):
        return difference
    if UNREAD in ours + theirs:
        return replace(difference, kind=UNREAD_DIFFERS, cause=UNREAD_CAUSE)
    if PICTURE in ours + theirs:
        return replace(difference, kind="picture differs", cause=PICTURE_CAUSE)
    return difference


def same_prose(ours: Sequence[Line], theirs: Sequence[Line]) -> bool:
    """Tell whether the same text is only broken into other lines."""
    for line in (*ours, *theirs):
        if line.role not in ("title", "footnote") and (not line.is_text or is_value(line.key[0])):
            return False
    # Two labels in a table are not one label.
    if len(ours) != len(theirs) and any(line.role == "row" and len(line.cells) > 1 for line in (*ours, *theirs)):
        return False
    texts = [" ".join(cell.text for line in lines for cell in line.filled) for lines in (ours, theirs)]
    # LibreOffice drops the tabs that align text to a margin.
    one, other = ({unpadded(text), unpadded(text.replace("\t", ""))} for text in texts)
    return bool(one & other)


class Judge:
    """Compares pairs of lines. `knows_spans` is False if one side is a plain grid, which cannot show them."""

    def __init__(
        self, rules: Rules, ignored: Ignored, *, knows_spans: bool, are_sheets: bool, has_same_pages: bool
    ) -> None:
        self.rules, self._has_same_pages = rules, has_same_pages
        self._ignored, self._knows_spans, self._are_sheets = ignored, knows_spans, are_sheets
        self._headings_seen = set[tuple[Line, ...]]()

    def differences(self, one: Line, other: Line) -> list[Difference]:
        if self.rules.ignore and one.headings not in self._headings_seen:
            self._headings_seen.add(one.headings)
            for column in {first for line in (one, *one.headings) for first, _ in line.spans}:
                self._ignores(heading_of(one, column))
        found = list(self._between(one, other))
        if not found or self._has_same_pages:
            return found
        for line, rest in ((one, other), (other, one)):
            for count in range(1, line.carried + 1):
                if not any(self._between(_without_labels(line, count), rest)):
                    self._ignored.setdefault("group labels that a page repeats", {})[shown(line.filled[0].text)] = None
                    return []
        return found

    def _ignores(self, heading: str) -> bool:
        if is_ignored := bool(heading) and self.rules.ignores(heading):
            self._ignored.setdefault("columns given to --ignore", {})[heading] = None
        return is_ignored

    def _between(self, one: Line, other: Line) -> Iterator[Difference]:
        roles = [line.role for line in (one, other) if line.role in ("title", "footnote")]
        are_listed = bool(one.words and other.words)
        if are_listed and one.identity == other.identity:
            yield from self._moved(one, other)
        elif roles or (bool(one.words) != bool(other.words) and (one.key != other.key or len(one.key) == 1)):
            yield from self._as_text(one, other, roles[0] if roles else "row")
        elif are_listed:
            if len(one.key) != len(other.key):
                yield from self._as_text(one, other, one.role)
                return
            for a, b, (column, _) in zip(one.filled, other.filled, one.spans, strict=True):
                yield from self._cells(a, b, one, column)
        elif one.filled != other.filled or one.spans != other.spans:
            yield from self._by_column(one, other)

    def _as_text(self, one: Line, other: Line, role: str) -> Iterator[Difference]:
        texts = [" ".join(cell.text for cell in line.filled) for line in (one, other)]
        if unpadded(texts[0]) != unpadded(texts[1]) and not same_prose([one], [other]):
            yield named(Difference(f"{role} differs", base=one.text, qc=other.text), *texts)
        elif len(one.cells) == len(other.cells) > 3 and one.in_table and other.in_table:
            # A table in a page's header or footer has columns too.
            ours, theirs = (" | ".join(shown(cell.text) for cell in line.cells) for line in (one, other))
            if unpadded(ours) != unpadded(theirs):
                yield Difference(f"{role} differs", base=ours, qc=theirs)

    def _moved(self, one: Line, other: Line) -> Iterator[Difference]:
        for text, ours, theirs in moved_words(one, other):
            places = [
                heading_of(one, ours) or f"column {ours + 1}",
                heading_of(other, theirs) or f"column {theirs + 1}",
            ]
            kind = "heading in another column" if one.role == "heading" else "value in another column"
            if places[0] == places[1] or one.role == "heading":
                yield Difference(kind, (), text, cause="The text stands further to the left or right.")
            else:
                yield Difference(kind, (), text, places[0], places[1])

    def _by_column(self, one: Line, other: Line) -> Iterator[Difference]:
        ours, theirs = _columns(one), _columns(other)
        for column in sorted(ours.keys() | theirs.keys()):
            (a, a_last), (b, b_last) = ours.get(column, (EMPTY, 0)), theirs.get(column, (EMPTY, 0))
            found = list(self._cells(a, b, one if heading_of(one, column) or a is not EMPTY else other, column))
            yield from found
            # It does not show whether a label in the first column spans the empty cells beside it.
            if not found and column and a_last != b_last and self._knows_spans and EMPTY not in (a, b):
                one_span, other_span = (
                    f"columns {column + 1} to {n + 1}" if n > column else f"column {n + 1}" for n in (a_last, b_last)
                )
                kind = "heading" if one.role == "heading" else "value"
                yield Difference(f"{kind} spans other columns", (), shown(a.text), one_span, other_span)

    def _cells(self, a: Cell, b: Cell, line: Line, column: int) -> Iterator[Difference]:
        is_close = None
        if a.value is not None and b.value is not None:
            is_close = abs(a.value - b.value) <= self.rules.allowed(a.value, b.value)
            if is_close and (a.text == b.text or a.number_format == b.number_format):
                return
        elif a.text == b.text or unpadded(a.text) == unpadded(b.text) or self._is_unformatted(a, b):
            return
        heading = heading_of(line, column) or f"column {column + 1}"
        if self._ignores(heading):
            return
        gap = math.nan if a.value is None or b.value is None or is_close else b.value - a.value
        texts = [shown(a.text), shown(b.text)]
        if texts[0] == texts[1] and is_close is not None:
            texts = [numbers.show(cell.value or 0) for cell in (a, b)]
        kind = "heading differs" if line.role == "heading" else "format differs" if is_close else UNEQUAL
        yield named(
            Difference(kind, (), heading * (len(line.key) > 1 or bool(column)), texts[0], texts[1], gap), a.text, b.text
        )

    def _is_unformatted(self, a: Cell, b: Cell) -> bool:
        """A sheet that holds 0.130 as a number without a format cannot show its last zero."""
        number, text = (a, b) if a.number_format == GENERAL else (b, a)
        is_text_in_sheet = self._are_sheets and bool(text.number_format)
        return (
            number.number_format == GENERAL
            and not is_text_in_sheet
            and numbers.parse(shown(text.text), "point") == number.value
        )


def _columns(line: Line) -> dict[int, tuple[Cell, int]]:
    """Return the cell that starts in each column, with its last column."""
    found: dict[int, tuple[Cell, int]] = {}
    for cell, (first, last) in zip(line.filled, line.spans, strict=True):
        found[first] = Cell(found[first][0].text + NESTED_CELL + cell.text) if first in found else cell, last
    return found


def _without_labels(line: Line, count: int) -> Line:
    edge = line.filled[count].left
    rest = Line(line.filled[count:], words=[word for word in line.words if word.left >= edge], in_table=line.in_table)
    rest.spans, rest.headings = line.spans[count:], line.headings
    return rest
