"""The workbook: a linked index, a sheet per table and figure, and the listings."""

from __future__ import annotations

import functools
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink

from trialswitch.report.elements import Figure, Listing, Margin, Number, Output, Report, Table
from trialswitch.writers.text import printable

_PAGE_CHARACTERS = 135
_LONGEST_TEXT, _MOST_ROWS = 32_000, 1_000_000
_BOLD, _LINK = (
    Font(name="Calibri", size=11, bold=True),
    Font(name="Calibri", size=11, underline="single", color="0563C1"),
)
_RULE = Border(bottom=Side(style="thin"))


def write_excel(report: Report, png: Callable[[Figure], bytes], path: Path) -> None:
    workbook = Workbook()
    workbook.properties.creator, workbook.properties.title = "trialswitch", printable(report.title)
    workbook.properties.created = report.created.replace(tzinfo=None)
    index = workbook.worksheets[0]
    index.title = "Index"
    links = []
    for output in (*filter(None, [report.summary]), *report.outputs, *report.annex):
        content = output.file or output.key.replace(".", " ").replace("_", " ")
        sheet = _new_sheet(workbook, output.caption if report.numbered_sheets else content, report)
        if isinstance(output, Figure):
            _write_figure(sheet, report, output, png(output))
        else:
            _write_table(sheet, report, output)
        links.append(
            (
                sheet.title,
                sheet.title,
                f"{output.caption}  {output.title_line}"
                if output.number and not report.numbered_sheets
                else output.title_line,
                output.key,
            )
        )
    for listing in report.listings:
        for first in range(0, max(len(listing.rows), 1), _MOST_ROWS):
            sheet = _new_sheet(workbook, listing.name, report)
            write_listing(sheet, listing, listing.rows[first : first + _MOST_ROWS])
            links.append((sheet.title, sheet.title, "Listing", ""))
    _write_index(_set_up(index, report), report, links)
    buffer = io.BytesIO()
    workbook.save(buffer)
    path.write_bytes(buffer.getvalue())


def _new_sheet(workbook: Workbook, name: str, report: Report) -> Any:
    """Add a sheet. Excel allows a name of 31 characters, and openpyxl may need three to tell two names apart."""
    name = re.sub(r"[^\w .-]", "_", name)
    name = f"{name[:13]}…{name[-14:]}" if len(name) > 28 else name
    return _set_up(workbook.create_sheet(name + "_" * (name.lower() == "history")), report)


def _set_up(sheet: Any, report: Report) -> Any:
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.page_setup.paperSize = sheet.PAPERSIZE_A4 if report.paper == "a4" else sheet.PAPERSIZE_LETTER
    for printed, margin in ((sheet.oddHeader, report.top), (sheet.oddFooter, report.bottom)):
        # The lines that do not number the pages are in the cells, where they show on the screen too.
        for side, lines in margin.columns.items():
            if paged := [line for line in lines if not all(isinstance(part, str) for part in line)]:
                codes = (
                    printable(part)[:60].replace("&", "&&") if isinstance(part, str) else "&N" if part.total else "&P"
                    for part in paged[0]
                )
                getattr(printed, side).text = "".join(codes)
    return sheet


def put_text(sheet: Any, row: int, column: int, text: str) -> Any:
    """Store text as a string. Otherwise =1+1 would become a formula, #N/A an error, and _x0041_ the letter A."""
    text = printable(text) if len(text) <= _LONGEST_TEXT else printable(text[:_LONGEST_TEXT]) + " …"
    cell = sheet.cell(row, column)
    cell.value = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text) if "_x" in text else text or None
    cell.data_type = "s" if text else "n"
    if text.startswith(("=", "+", "@")):
        cell.quotePrefix = True
    return cell


@functools.cache
def _alignment(side: str, *, wrap: bool | None = None, indent: int = 0) -> Alignment:
    return Alignment(horizontal=side, vertical="top", wrap_text=wrap, indent=indent)


def _put_block(
    sheet: Any,
    row: int,
    columns: range,
    text: str,
    *,
    centred: bool = False,
    indent: bool = False,
    font: Font | None = None,
) -> Any:
    """Write wrapped text over one or more columns, and set the row's height, which Excel omits for merged cells."""
    cell = put_text(sheet, row, columns[0], text)
    cell.alignment = _alignment("center" if centred else "left", wrap=True, indent=int(indent))
    if font:
        cell.font = font
    if len(columns) > 1:
        sheet.merge_cells(start_row=row, end_row=row, start_column=columns[0], end_column=columns[-1])
    width = sum(sheet.column_dimensions[get_column_letter(column)].width for column in columns)
    room = max(int(width) - 2 - 2 * indent, 1)
    lines = sum(1 if len(line) <= room else len(textwrap.wrap(line, room)) or 1 for line in text.split("\n"))
    sheet.row_dimensions[row].height = max(sheet.row_dimensions[row].height or 0, min(409, 15 * lines))
    return cell


def _put_number(sheet: Any, row: int, column: int, number: Number, align: str) -> None:
    """Store the full value, with a format that shows it as printed."""
    if number.after == "," or (number.after and not number.before):
        # Half a pair of brackets would stand in a cell of its own, so a range reads: 0.59 | to 0.88.
        number = replace(number, before="" if number.after == "," else "to ", after="")
    if not math.isfinite(number.value) or "x" in number.text:
        cell = put_text(sheet, row, column, " " * (align == "left") + str(number))
    else:
        cell = sheet.cell(row, column, number.value)
        places = len(number.text.partition(".")[2])
        digits = "0.00E+00" if "e" in number.text else f"0.{'0' * places}" if places else "0"
        before, after = (
            f'"{text}"' if text else "" for text in (" " * (align == "left") + number.before, number.after)
        )
        cell.number_format = f"{before}{digits}{after};{before}{'-' * number.text.startswith('-')}{digits}{after}"
        if number.text.startswith(("<", ">")):
            cell.number_format = f'[{number.text}]"{number}";{digits}'
    cell.alignment = _alignment(align)


def _set_widths(sheet: Any, widths: Sequence[float]) -> range:
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    return range(1, len(widths) + 1)


def _lines(margin: Margin) -> list[str]:
    return [line for lines in margin.unpaged().values() for line in lines if line]


def _write_top(sheet: Any, report: Report, output: Output, columns: range) -> int:
    """Write the link to the index and the titles, and return the first free row."""
    back = _put_block(sheet, 1, columns, " · ".join(["Index", *_lines(report.top)]), font=_LINK)
    back.hyperlink = Hyperlink(ref=back.coordinate, location="Index!A1")
    _put_block(sheet, 2, columns, f"{output.caption}  {output.title}" if output.number else output.title, font=_BOLD)
    _put_block(sheet, 3, columns, output.population)
    return 4


def _write_bottom(sheet: Any, report: Report, output: Output, columns: range, row: int) -> None:
    for offset, note in enumerate((*output.footnotes, *_lines(report.bottom))):
        _put_block(sheet, row + offset, columns, note)


def _write_table(sheet: Any, report: Report, table: Table) -> None:
    """Write a table. A cell such as 0.72 (0.59, 0.88) becomes a column for each of its numbers."""
    whole_rows = [row.cells for row in table.rows if len(row.cells) == len(table.heads)]
    parts = [
        max([1] + [len(cells[i]) for cells in whole_rows if not isinstance(cells[i], str)])
        for i in range(len(table.heads))
    ]
    # LibreOffice does not shrink a sheet of one column to fit the page.
    parts = parts if sum(parts) > 1 else [2]
    widths = [
        max(share * _PAGE_CHARACTERS / count, 10)
        for share, count in zip(table.shares, parts, strict=True)
        for _ in range(count)
    ]
    columns = _set_widths(sheet, widths)
    spans = [range(end - count + 1, end + 1) for end, count in zip(accumulate(parts), parts, strict=True)]
    top = _write_top(sheet, report, table, columns)
    for line, paragraph in enumerate(table.introduction, top):
        _put_block(sheet, line, columns, paragraph)
    top += len(table.introduction)
    for position, (span, head) in enumerate(zip(spans, table.heads, strict=True)):
        _put_block(sheet, top, span, head, centred=position >= table.text_columns, font=_BOLD)
    if table.introduction:
        # Frozen paragraphs would fill the screen.
        sheet.print_title_rows = f"{top}:{top}"
    else:
        sheet.freeze_panes, sheet.print_title_rows = f"A{top + 1}", f"1:{top}"
    for line, row in enumerate(table.rows, top + 1):
        for position, (span, cell) in enumerate(
            zip(spans if len(row.cells) > 1 else [columns], row.cells, strict=True)
        ):
            if isinstance(cell, str):
                font = _BOLD if row.heading else None
                _put_block(
                    sheet,
                    line,
                    span,
                    cell,
                    centred=position >= table.text_columns,
                    indent=row.indent and not position,
                    font=font,
                )
                continue
            for offset, number in enumerate(cell):
                number = replace(number, before="to ") if len(cell) == 2 and offset and cell[0].after else number
                align = (
                    "center"
                    if len(span) == 1
                    else "right"
                    if offset == 0 or (offset == 1 and len(cell) == 3)
                    else "left"
                )
                _put_number(sheet, line, span[offset], number, align)
    last = top + len(table.rows)
    for line in range(top, last + 1) if table.ruled else (top, last):
        for column in columns:
            sheet.cell(line, column).border = _RULE
    _write_bottom(sheet, report, table, columns, last + 1)


def _write_figure(sheet: Any, report: Report, figure: Figure, png: bytes) -> None:
    columns = _set_widths(sheet, [_PAGE_CHARACTERS / 2] * 2)
    sheet.page_setup.fitToHeight = 1
    row, image = _write_top(sheet, report, figure, columns), Image(io.BytesIO(png))
    # A row is at most 409 points high.
    scale = min(900 / image.width, 530 / image.height)
    image.width, image.height = round(scale * image.width), round(scale * image.height)
    sheet.add_image(image, f"A{row}")
    sheet.row_dimensions[row].height = 0.75 * image.height + 10
    _write_bottom(sheet, report, figure, columns, row + 1)


def write_listing(sheet: Any, listing: Listing, rows: Sequence[Sequence[str | float]]) -> None:
    sample = [listing.heads, *rows[:: max(len(rows) // 500, 1)]]
    _set_widths(sheet, [min(max(len(str(row[i])) for row in sample) + 4, 70) for i in range(len(listing.heads))])
    for column, head in enumerate(listing.heads, 1):
        put_text(sheet, 1, column, head).font = _BOLD
    for line, row in enumerate(rows, 2):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                if value:
                    put_text(sheet, line, column, value)
            elif math.isfinite(value):
                sheet.cell(line, column, value)
    sheet.sheet_view.showGridLines = True
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(listing.heads))}{len(rows) + 1}"


def _write_index(sheet: Any, report: Report, links: Sequence[tuple[str, str, str, str]]) -> None:
    columns = _set_widths(sheet, [30, 100, 36])
    for row, text in enumerate(
        (report.title, report.subtitle, " · ".join(_lines(report.top)), " · ".join(_lines(report.bottom))), 1
    ):
        _put_block(sheet, row, columns, text, font=_BOLD if row == 1 else None)
    for row, (name, value) in enumerate(report.facts, 6):
        _put_block(sheet, row, columns[:1], name, font=_BOLD)
        _put_block(sheet, row, columns[1:], value)
    top = len(report.facts) + 7
    for column, head in enumerate(("Sheet", "Title", "Name in the plan"), 1):
        _put_block(sheet, top, range(column, column + 1), head, font=_BOLD).border = _RULE
    for row, (target, caption, title, key) in enumerate(links, top + 1):
        link = _put_block(sheet, row, columns[:1], caption, font=_LINK)
        link.hyperlink = Hyperlink(ref=link.coordinate, location=f"'{target}'!A1")
        _put_block(sheet, row, columns[1:2], title)
        _put_block(sheet, row, columns[2:], key)
