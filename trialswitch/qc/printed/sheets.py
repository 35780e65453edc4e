"""Read a workbook's sheets, or a CSV file, as they show on the screen and in print."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from trialswitch import limits
from trialswitch.datasets import grid
from trialswitch.datasets.dataset import Dataset, refuse_oversized
from trialswitch.datasets.delimited import detect_delimiter
from trialswitch.datasets.excel import sheet_dataset
from trialswitch.errors import InputError
from trialswitch.files import decode
from trialswitch.qc.printed import office
from trialswitch.qc.printed.lines import Cell, Document, Line, Page, damaged, over_limit, paragraph, refuse_too_many
from trialswitch.qc.printed.number_formats import GENERAL, displayed
from trialswitch.qc.printed.office import Element, Part, name_of
from trialswitch.qc.printed.sections import Pages
from trialswitch.qc.printed.sheet_styles import Styles, print_margin, rich_text
from trialswitch.qc.printed.text import HIDDEN, LOWERED, MARKS, RAISED, SMALLEST_POINTS, marked, shown, unread

# The parts of a sheet that only set how it is viewed, edited or laid out on paper.
_SETTINGS = {
    *("", "sheetPr", "dimension", "sheetViews", "sheetFormatPr", "sheetData", "sheetCalcPr", "sheetProtection"),
    *("protectedRanges", "autoFilter", "sortState", "customSheetViews", "phoneticPr", "dataValidations", "hyperlinks"),
    *("printOptions", "pageMargins", "pageSetup", "colBreaks", "customProperties", "ignoredErrors", "tableParts"),
    *("legacyDrawing", "cellWatches", "webPublishItems", "smartTags"),
}
_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,7})")
_TRUE = ("1", "true")
_LAST_COLUMN = 16_384


class Entry(NamedTuple):
    """A cell's stored value, and how the cell shows."""

    value: object
    cell: Cell


@dataclass
class Sheet:
    """`rows` has the filled cells by row number. The other fields hold what the sheet shows around the cells."""

    source: str
    rows: dict[int, list[Entry]] = field(default_factory=dict)
    drawings: dict[int, list[str]] = field(default_factory=dict)
    breaks: set[int] = field(default_factory=set)
    margins: Element | None = None
    name: str = ""
    unread: set[str] = field(default_factory=set)
    hidden: list[str] = field(default_factory=list)

    def values(self, row_count: int | None = None) -> list[list[object]]:
        rows = []
        for entries in islice(self.rows.values(), row_count):
            row: list[object] = [None] * int(entries[-1].cell.left + 1)
            for value, cell in entries:
                row[int(cell.left)] = value
            rows.append(row)
        return rows

    def dataset(self) -> Dataset | None:
        """Return the sheet as a dataset, or None if it has lines above its header or is no dataset at all."""
        rows = self.values()
        try:
            return sheet_dataset(rows, self.source) if grid.find_header(rows) == 0 else None
        except InputError:
            return None

    def document(self, row_count: int | None = None) -> Document:
        """Return the sheet as printed. With `row_count`, it has only that many rows, and all that surrounds them."""
        rows = dict(islice(self.rows.items(), row_count))
        widest = max((entries[-1].cell.left for entries in rows.values()), default=0)
        refuse_too_many(self.source, sum(map(len, rows.values())), int(widest))
        pages, lines = Pages(self.source), list[Line]()
        if self.margins is not None:
            pages.has_title_page = self.margins.get("differentFirst") in _TRUE
            pages.has_even_pages = self.margins.get("differentOddEven") in _TRUE
            for own in self.margins:
                if found := re.fullmatch("(odd|even|first)(Header|Footer)", name_of(own)):
                    key = found[2].lower(), found[1].replace("odd", "default")
                    pages.margins[key] = list(map(paragraph, print_margin(own.text or "", self.name)))
        for number in sorted({*rows, *self.drawings, *self.breaks}):
            lines += [Line([entry.cell for entry in rows[number]], in_table=True)] if number in rows else []
            lines += map(paragraph, self.drawings.get(number, ()))
            if number in self.breaks:
                pages.end_page(lines)
                lines = []
        document = pages.finish(lines)
        cells = (entry.cell for entries in rows.values() for entry in entries)
        document.is_plain = not any(
            own.right - own.left > 1 or RAISED in own.text or LOWERED in own.text for own in cells
        )
        document.is_grid, document.unread, document.hidden = True, self.unread, self.hidden
        return document


def read_cells(content: bytes, source: str, row_count: int | None = None) -> Document:
    """Read a CSV file, or its first rows, as a plain grid."""
    text, _ = decode(content, source)
    delimiter = detect_delimiter(text)
    if row_count is None:
        refuse_too_many(source, text.count(delimiter) + text.count("\n"))
    lines: list[Line] = []
    try:
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=row_count is None):
            if len(lines) == row_count:
                break
            refuse_too_many(source, 0, 0 if row_count else len(row))
            if cells := [Cell(cell, column, column + 1) for column, cell in enumerate(row) if cell.strip()]:
                lines.append(Line(cells, in_table=True))
    except csv.Error as error:
        raise damaged(source, "CSV", str(error)) from None
    return Document([Page(lines)], is_grid=True, is_plain=True)


def read_sheets(content: bytes, source: str) -> dict[str, Sheet]:
    """Read the sheets that show anything, or raise an InputError."""
    sheets = {}
    with office.main_part(content, source, "a workbook", limits.FILE_BYTES) as book:
        root, styles, cells, seen = office.root_of(book), Styles(book), 0, set[Part]()
        strings = [rich_text(own) for part in office.related(book, "sharedStrings") for own in office.root_of(part)]
        areas = {
            own.get("localSheetId"): own.text
            for own in root.iter("{*}definedName")
            if own.get("name") == "_xlnm.Print_Area"
        }
        for position, entry in enumerate(root.iter("{*}sheet")):
            if (part := office.target(book, entry)) is None or part in seen:
                raise damaged(source, "a workbook", f"the sheet {entry.get('name')} is missing")
            seen.add(part)
            reader = _SheetReader(
                Sheet(f"{source}, sheet {entry.get('name')}", name=entry.get("name")), part, styles, strings, cells
            )
            sheet, cells = reader.read(areas.get(str(position)) or ""), reader.cells
            if sheet.rows or sheet.drawings or sheet.unread:
                sheet.unread |= {unread("hidden sheet")} if entry.get("state", "visible") != "visible" else set()
                sheets[sheet.name] = sheet
    if not sheets:
        raise damaged(source, "a workbook", "it has no table")
    return sheets


def _address(text: str) -> tuple[int, int]:
    """Return the row and the column, of which the first is 0."""
    if not (match := _ADDRESS.fullmatch(text)):
        raise ValueError(f"{text[:20]} is not a cell")
    column = 0
    for letter in match[1].upper():
        column = 26 * column + ord(letter) - 64
    return int(match[2]), column - 1


class _SheetReader:
    """Streams one sheet's XML. openpyxl's streaming mode leaves out merges, hidden rows and print headers."""

    def __init__(
        self, sheet: Sheet, part: Part, styles: Styles, strings: Sequence[tuple[str, str]], cells: int
    ) -> None:
        self._sheet, self._part, self._styles, self._strings, self.cells = sheet, part, styles, strings, cells
        self._widths, self._merges, self._row = dict[int, float](), list[str](), 0
        self._overflowing = set[tuple[int, int]]()

    def read(self, print_area: str) -> Sheet:
        from lxml import etree

        sheet = self._sheet
        events = etree.iterparse(io.BytesIO(self._part.blob), tag=("{*}row", "{*}cols"), resolve_entities=False)
        for _, element in events:
            (self._cells if name_of(element) == "row" else self._columns)(element)
            element.clear()
        for element in events.root:
            self._surroundings(element)
        for comments in map(office.root_of, office.related(self._part, "comments")):
            for own in comments.iter("{*}comment"):
                text = " ".join("".join(part.text or "" for part in own.iter("{*}t")).split())
                sheet.unread.add(unread(f"comment on {own.get('ref')}: {text[:60]}", text))
        sheet.rows = dict(sorted(sheet.rows.items()))
        self._merge()
        if corners := [_address(own[0]) for own in _ADDRESS.finditer(re.sub(r"('[^']*'|[^,!']*)!", "", print_area))]:
            (top, left), (bottom, right) = corners[0], corners[min(1, len(corners) - 1)]
            filled = ((number, entry.cell.left) for number, entries in sheet.rows.items() for entry in entries)
            if not all(top <= row <= bottom and left <= column <= right for row, column in filled):
                sheet.unread.add(unread("print area that leaves out cells", corners))
        return sheet

    def _columns(self, element: Element) -> None:
        for own in element[:_LAST_COLUMN]:
            width = 0 if own.get("hidden") in _TRUE else float(own.get("width", math.inf))
            first, last = int(own.get("min", 1)), min(int(own.get("max", 1)), limits.PRINTED_COLUMNS + 1)
            self._widths |= dict.fromkeys(range(max(first, 1) - 1, last), width)

    def _cells(self, row: Element) -> None:
        self._row, column, entries = int(row.get("r", self._row + 1)), -1, list[Entry]()
        is_hidden = row.get("hidden") in _TRUE or float(row.get("ht", math.inf)) <= SMALLEST_POINTS
        for element in row.iterfind("{*}c"):
            column = _address(address)[1] if (address := element.get("r")) else column + 1
            style = self._styles[int(element.get("s", 0))]
            value, text = self._value(element, style.is_date)
            if not text.strip():
                if style.is_centred_across and entries and entries[-1].cell.right == column:
                    entries[-1] = Entry(entries[-1].value, entries[-1].cell._replace(right=column + 1))
                continue
            is_number = isinstance(value, float) and math.isfinite(value)
            text = displayed(value if is_number or isinstance(value, datetime.datetime) else text, style.number_format)
            width = self._widths.get(column, math.inf)
            marks = style.marks if not is_hidden and width >= 0.5 else HIDDEN + style.marks.replace(HIDDEN, "")
            if text[0] in MARKS and style.marks:
                marks = HIDDEN * (HIDDEN in marks)
            needed = len(text.partition(".")[0] if style.number_format == GENERAL else text.strip())
            if is_number and needed > 1.3 * width + 1 and not style.shrinks and HIDDEN not in marks:
                self._overflowing.add((self._row, column))
            number = value if isinstance(value, float) and is_number else None
            number_format = marks + style.number_format if is_number else "@"
            if is_number and re.fullmatch("00+", style.number_format):
                value = text
            entries.append(Entry(value, Cell(marked(text, marks), column, column + 1, number, number_format)))
        self.cells += column + 2
        refuse_oversized(self._sheet.source, self.cells, 1)
        if entries:
            self._sheet.rows[self._row] = sorted(
                [*self._sheet.rows.get(self._row, ()), *entries], key=lambda own: own.cell.left
            )

    def _value(self, element: Element, is_date: bool) -> tuple[object, str]:
        """Return a cell's value, and its text with any formatting of single characters."""
        kind, stored = element.get("t", "n"), element.findtext("{*}v")
        if kind == "inlineStr":
            return rich_text(element.find("{*}is"))
        if not stored:
            formula = element.find("{*}f")
            text = "" if formula is None or kind == "str" else unread("formula without a stored value", formula.text)
            return shown(text), text
        if kind == "s":
            return self._strings[int(stored)]
        if kind == "b":
            return stored in _TRUE, "TRUE" if stored in _TRUE else "FALSE"
        if kind == "d":
            return datetime.datetime.fromisoformat(stored), stored
        if kind != "n":
            return stored, stored
        return self._styles.date(float(stored)) if is_date else float(stored), stored

    def _surroundings(self, element: Element) -> None:
        sheet, name = self._sheet, name_of(element)
        if name == "mergeCells":
            self._merges += [own.get("ref", "") for own in element]
        elif name == "headerFooter":
            sheet.margins = element
        elif name == "rowBreaks":
            sheet.breaks = {int(own.get("id", 0)) for own in element}
        elif name == "drawing" and (part := office.target(self._part, element)) is not None:
            for anchor in office.root_of(part):
                texts = ("".join(own.text or "" for own in line.iter("{*}t")) for line in anchor.iter("{*}p"))
                row = int(anchor.findtext("{*}from/{*}row") or 0) + 1
                sheet.drawings.setdefault(row, []).extend(filter(None, (office.drawing(anchor, part), *texts)))
        elif name == "conditionalFormatting":
            for rule in element.iterfind("{*}cfRule"):
                facts = [
                    rule.get("type"),
                    rule.get("operator"),
                    rule.get("text") or None,
                    [own.text for own in rule.iter("{*}formula")],
                ]
                look = self._styles.conditional(rule.get("dxfId"))
                sheet.unread.add(unread(f"conditional format of {element.get('sqref', '')[:40]}", facts, look))
        elif name == "sheetViews" and any(own.get("showZeros") in ("0", "false") for own in element):
            sheet.unread.add(unread("setting that hides zeros"))
        elif name not in _SETTINGS and name != "cols":
            sheet.unread.add(unread(f"sheet element {name[:40]}", office.content_digest(element, self._part)))

    def _merge(self) -> None:
        """Widen merged cells, take out the text that they cover, and mark numbers that show as ###."""
        sheet, numbers, work = self._sheet, list(self._sheet.rows), 0
        for merge in self._merges:
            (top, left), (bottom, right) = (
                _address(own) for own in (merge.partition(":")[0], merge.rpartition(":")[2])
            )
            for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                if (work := work + len(sheet.rows[number]) + 1) > limits.CELLS:
                    raise over_limit(sheet.source, f"merged ranges of more than {limits.CELLS:,} cells")
                sheet.rows[number] = list(self._merged(sheet.rows[number], number == top, left, right))
            self._overflowing.discard((top, left))
        sheet.rows = {number: entries for number, entries in sheet.rows.items() if entries}
        for number, column in self._overflowing:
            for position, (value, cell) in enumerate(sheet.rows.get(number, ())):
                if cell.left == column:
                    hidden = cell._replace(text=marked(cell.text, HIDDEN), number_format=HIDDEN + cell.number_format)
                    sheet.rows[number][position] = Entry(value, hidden)

    def _merged(self, entries: Sequence[Entry], is_top: bool, left: int, right: int) -> Iterator[Entry]:
        for value, cell in entries:
            if is_top and cell.left == left:
                yield Entry(value, cell._replace(right=max(right, left) + 1))
            elif left <= cell.left <= right:
                self._sheet.hidden.append(f" {cell.text} ")
            else:
                yield Entry(value, cell)
