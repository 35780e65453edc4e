"""From pages to one run of lines: titles, headings, rows and footnotes, without what each page repeats."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from trialswitch.qc.printed.lines import EMPTY, Cell, Document, Line, Page, Role
from trialswitch.qc.printed.stamps import without_page_numbers, without_stamps

_VALUE = re.compile(r"[^\w]*+\d[\d\W]*+|NE|NA")
_MOST_HEADINGS = 6


def is_value(key: str) -> bool:
    return _VALUE.fullmatch(key) is not None


def lines_of(document: Document, dropped: dict[str, None]) -> list[Line]:
    """A page with a new title or heading starts a table. Its top is kept there, and a footnote where it ends."""
    pages = [_parts(page, document.is_grid, dropped) for page in document.pages]
    lines, before, headings = list[Line](), set[tuple[str, ...]](), tuple[Line, ...]()
    for number, (top, rows, bottom) in enumerate(pages):
        starts = any(line.key not in before for line in top)
        in_force = {line.key for line in top} if starts else before
        next_top, _, next_bottom = pages[number + 1] if number + 1 < len(pages) else ([], [], [])
        goes_on = all(line.key in in_force for line in next_top)
        following = {line.key for line in next_bottom if goes_on}
        around = frozenset(in_force | {line.key for line in bottom})
        headings = _name_columns(rows, tuple(line for line in top if line.role == "heading") or headings)
        if not document.is_grid:
            _spread([*top, *rows])
        for line in (*top, *rows, *bottom):
            line.around = around
        lines += top if starts else []
        lines += [*rows, *(line for line in bottom if line.key not in following)]
        before = in_force
    return lines


def _split(lines: Iterable[Line], is_grid: bool) -> Iterator[Line]:
    """A line for each line of a paragraph, or of a cell that has the row to itself."""
    for line in lines:
        own = replace(line, cells=tuple(_unnumbered(cell, alone=len(line.key) == 1) for cell in line.cells))
        if own.is_text and (is_grid or len(own.cells) == 1) and "\n" in own.cells[0].text:
            parts = (replace(own, cells=(own.cells[0]._replace(text=text),)) for text in own.cells[0].text.split("\n"))
            yield from (part for part in parts if part.key)
        elif own.key:
            yield own


def _unnumbered(cell: Cell, *, alone: bool) -> Cell:
    """Beside other cells, a text such as "CRF page 3 of 5" is data."""
    text = without_page_numbers(cell.text)
    return cell._replace(text=text) if text != cell.text and (alone or not text.strip()) else cell


def _as(role: Role, lines: Iterable[Line], dropped: dict[str, None]) -> list[Line]:
    """Titles or footnotes. Where their cells stand does not count, and neither does a header for left pages."""
    found: dict[tuple[str, ...], Line] = {}
    for line in lines:
        texts = (without_stamps(cell.text, dropped) for cell in line.cells)
        own = Line((Cell("\t".join(text for text in texts if text.strip())),), role=role)
        if own.key:
            found.setdefault(own.key, own)
    return list(found.values())


def _parts(page: Page, is_grid: bool, dropped: dict[str, None]) -> tuple[list[Line], list[Line], list[Line]]:
    header, body, footer = (list(_split(lines, is_grid)) for lines in (page.header, page.body, page.footer))

    def is_prose(line: Line) -> bool:
        return len(line.key) == 1 and (len(line.cells) == 1 or (is_grid and line.is_text))

    # pharmaRTF puts the column headings in the page's header, where SAS may put titles in cells.
    widest, first = max((len(line.cells) for line in body), default=0), len(header)
    if header and len(header[-1].cells) == widest > 1 and not any(line.repeats for line in body):
        while first and len(header[first - 1].cells) > 1:
            first -= 1
    start, end = 0, len(body)
    if first < len(header):
        titles, headings = header[:first], header[first:]
    else:
        while start < end and (is_prose(body[start]) or _leads_to_heading(body, start)):
            start += 1
        titles, headings = header + body[:start], _leading_headings(body[start : start + _MOST_HEADINGS])
        start += len(headings)
    while end > start and is_prose(body[end - 1]):
        end -= 1
    if start == len(body) and not headings:
        # A table of one column has rows, though they look like titles.
        titles, start, end = header, 0, len(body)
        while start < end and (body[start].repeats or not body[start].in_table):
            titles, start = [*titles, body[start]], start + 1
        while end > start and not body[end - 1].in_table:
            end -= 1
    for line in headings:
        line.role = "heading"
    return _as("title", titles, dropped) + headings, body[start:end], _as("footnote", body[end:] + footer, dropped)


def _leads_to_heading(body: Sequence[Line], position: int) -> bool:
    """SAS can put a title's left, middle and right parts in cells above the table."""
    line = body[position]
    if line.repeats or len(line.key) > 3 or any(map(is_value, line.key)):
        return False
    return any(line.repeats for line in body[position : position + _MOST_HEADINGS])


def _leading_headings(rows: Sequence[Line]) -> list[Line]:
    """Those that are marked; or the first row, and each next one of words that has more cells or no label."""
    found: list[Line] = []
    for line in rows:
        if rows[0].repeats:
            fits = line.repeats
        elif found:
            divides = len(line.key) > len(found[-1].key) or not line.cells[0].text.strip()
            fits = divides and not any(map(is_value, line.key))
        else:
            fits = not all(map(is_value, line.key[1:] or line.key))
        if not fits:
            break
        found.append(line)
    return found


def _name_columns(rows: Sequence[Line], headings: tuple[Line, ...]) -> tuple[Line, ...]:
    """A row of words that has other columns than the row before it heads a further table."""
    width, run = 0, False
    for line in rows:
        if len(line.key) > 1:
            own = max(position for position, cell in enumerate(line.cells, 1) if cell.text.strip())
            own = own if line.cells[0].right == 1 else len(line.cells)
            heads = (line.repeats or width not in (0, own)) and not any(map(is_value, line.key))
            if heads:
                headings = (*headings[-_MOST_HEADINGS:], line) if run else (line,)
            width, run = own, heads
        line.headings = headings
    return headings


def _spread(lines: Sequence[Line]) -> None:
    """Put each spanning cell in the first of its columns, as a sheet does."""
    for in_table, run in groupby(lines, lambda line: line.in_table):
        rows = list(run)
        middles = sorted((cell.left + cell.right) / 2 for cell in max(rows, key=lambda row: len(row.cells)).cells)
        for row in rows if in_table else ():
            if 1 < len(row.cells) < len(middles) <= 100 * len(row.cells):
                columns = {bisect_left(middles, cell.left): cell for cell in row.cells}
                if len(columns) == len(row.cells):
                    row.spread = tuple(columns.get(column, EMPTY) for column in range(max(columns) + 1))
