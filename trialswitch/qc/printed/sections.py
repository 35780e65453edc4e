"""Assemble the rows and pages of a word processor's document, for the RTF and Word readers."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

from trialswitch.qc.printed.lines import Cell, Document, Line, Page, paragraph, refuse_too_many
from trialswitch.qc.printed.text import HIDDEN, marked, unpadded

_MOST_HEADINGS = 10


class RowCell(NamedTuple):
    """A cell as the file defines it, which may be merged with the one to its left or above it."""

    cell: Cell
    joins_left: bool
    joins_above: bool


class Table:
    """Merges the cells of successive rows. Text that a merge hides is added to `hidden`."""

    def __init__(self, hidden: list[str]) -> None:
        self._hidden, self._above = hidden, dict[float, str]()

    def row(self, defined: Iterable[RowCell], *, is_marked: bool, is_hidden: bool) -> Line:
        cells: list[Cell] = []
        for cell, joins_left, joins_above in defined:
            if joins_left and cells:
                # Word hides this text and LibreOffice shows it, so it always counts.
                is_copy = unpadded(cell.text) in ("", unpadded(cells[-1].text))
                text = cells[-1].text + ("" if is_copy else " " + marked(cell.text, HIDDEN))
                cells[-1] = Cell(text, cells[-1].left, cell.right)
            elif joins_above and self._above:
                if unpadded(cell.text) not in ("", unpadded(self._above.get(cell.left, ""))):
                    self._hidden.append(f" {cell.text} ")
                cells.append(Cell("", cell.left, cell.right))
            else:
                cells.append(cell._replace(text=marked(cell.text, HIDDEN)) if is_hidden else cell)
        self._above = {cell.left: cell.text or self._above.get(cell.left, "") for cell in cells}
        return Line(cells, in_table=True, is_marked=is_marked)


class Pages:
    """Collects pages. `margins` maps ("header" or "footer", "default", "first" or "even") to the lines in force."""

    def __init__(self, source: str) -> None:
        self.document, self.notes = Document([]), list[Line]()
        self.margins: dict[tuple[str, str], list[Line]] = {}
        self.has_title_page = self.has_even_pages = False
        self._source, self._cells, self._is_first, self._headings = source, 0, True, list[Line]()

    def end_page(self, lines: list[Line], *, splits_table: bool = False) -> None:
        """Add a page. If the break splits a table, the next page repeats the rows that are marked as headings."""
        if not any(line.key for line in lines):
            return
        lines, self._headings = [*map(_copy, self._headings), *lines], []
        if splits_table:
            table = list(takewhile(lambda line: line.in_table, lines[::-1]))[::-1]
            self._headings = list(takewhile(lambda line: line.is_marked, table[:_MOST_HEADINGS]))
        (header, others), (footer, more) = self._margin("header"), self._margin("footer")
        page = Page(lines, [*others, *more, *header], footer)
        self._cells += sum(len(line.cells) + len(line.cells[0].text) // 100 for line in page.header + page.footer)
        refuse_too_many(self._source, self._cells)
        self.document.pages.append(page)
        self._is_first = False

    def end_section(self, lines: list[Line]) -> None:
        self.end_page(lines)
        self._is_first = True

    def finish(self, lines: list[Line]) -> Document:
        self.end_page(lines)
        if not self.document.pages:
            self.document.pages.append(Page([], self._margin("header")[0], self._margin("footer")[0]))
        self.document.pages[-1].footer[:0] = self.notes
        return self.document

    def _margin(self, name: str) -> tuple[list[Line], list[Line]]:
        """Return this page's header or footer, and labelled lines for those of the section's other pages.

        Only a word processor knows how many pages a section fills. The section's first page therefore lists every
        header and footer that differs from the usual one.
        """
        usual, first, even = (
            [_copy(line) for line in self.margins.get((name, pages), ()) if line.key]
            for pages in ("default", "first", "even")
        )
        if not self._is_first:
            return usual, []
        variants = {"First": first} if self.has_title_page and usual else {}
        variants |= {"Even": even} if self.has_even_pages else {}
        others = [
            paragraph(f"{pages} page {name}\t{text}")
            for pages, own in variants.items()
            if [line.key for line in own] != [line.key for line in usual]
            for text in ["\t".join(cell.text for cell in line.filled) for line in own] or ["(empty)"]
        ]
        return first if self.has_title_page and not usual else usual, others


def _copy(line: Line) -> Line:
    return Line(line.cells, in_table=line.in_table, is_marked=line.is_marked)
