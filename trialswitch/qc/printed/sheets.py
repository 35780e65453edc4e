"""The cells of a workbook's sheets, or of a CSV file, as they show."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from trialswitch.datasets import grid, numbers
from trialswitch.datasets.dataset import Dataset, cell_text
from trialswitch.datasets.delimited import detect_delimiter
from trialswitch.datasets.excel import cell_value, sheet_dataset, sheets_with_data
from trialswitch.errors import InputError, describe, refusal
from trialswitch.files import decode
from trialswitch.qc.printed.lines import Cell, Document, Line, Page, refuse_too_many
from trialswitch.results.stats import rounded

_LITERAL = r'(?:"[^"]*"|\\.|[-+ ()%$])*'
_FORMAT = re.compile(rf"(?:\[<([\d.]+)\])?({_LITERAL})(?:([#,]*0+)(?:\.(0+))?(E\+00)?({_LITERAL}))?")


@dataclass(frozen=True)
class Sheet:
    """`rows` pair each cell's value with its number format."""

    source: str
    rows: Sequence[Sequence[tuple[object, str]]]

    def document(self) -> Document:
        refuse_too_many(self.source, sum(map(len, self.rows)), max(map(len, self.rows)))
        return _document([_cell(column, *cell) for column, cell in enumerate(row)] for row in self.rows)

    def dataset(self) -> Dataset | None:
        """None if it has lines above its header, which a dataset would lose, or is no dataset at all."""
        rows = [[value for value, _ in row] for row in self.rows]
        try:
            return sheet_dataset(rows, self.source) if grid.find_header(rows) == 0 else None
        except InputError:
            return None


def read_sheets(content: bytes, source: str) -> dict[str, Sheet]:
    def read(cell: Any) -> tuple[object, str]:
        return cell_value(cell), cell.number_format or "General"

    try:
        sheets = sheets_with_data(content, source, read)
    except InputError:
        raise
    except Exception as error:
        message = f"The file is damaged, or is no workbook ({describe(error)[:200]}). Copy or export it again."
        raise refusal("FILE", source, message) from error
    if not sheets:
        raise refusal("FILE", source, "The workbook has no table. Export it again.")
    return {title: Sheet(f"{source}, sheet {title}", rows) for title, rows in sheets.items()}


def read_cells(content: bytes, source: str) -> Document:
    text, _ = decode(content, source)
    delimiter = detect_delimiter(text)
    refuse_too_many(source, text.count(delimiter) + text.count("\n"))
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True))
    except csv.Error as error:
        raise refusal("FILE", source, f"The file cannot be read as CSV ({error}). Export it again.") from None
    refuse_too_many(source, 0, max(map(len, rows), default=0))
    return _document([Cell(cell, column, column + 1) for column, cell in enumerate(row)] for row in rows)


def _document(rows: Iterable[list[Cell]]) -> Document:
    return Document([Page([Line(tuple(row), in_table=True) for row in rows if row])], is_grid=True)


def _cell(column: int, value: object, number_format: str) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        text = value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else value
        return Cell(cell_text(text), column, column + 1)
    shown = _formatted(value, number_format)
    return Cell(shown or numbers.show(value), column, column + 1, float(value), general=shown is None)


def _formatted(value: float, number_format: str) -> str | None:
    """As Excel shows it; None for General, and for any format but fixed decimals with text around them."""
    first, *others = (_FORMAT.fullmatch(part) for part in re.findall(r'(?:"[^"]*"|\\.|[^;])+', number_format) or ["?"])
    if first is None:
        return None
    takes_second = value >= float(first[1]) if first[1] else value < 0
    section = others[0] if others and takes_second else first
    if section is None or (value == 0 and len(others) > 1):
        return None
    _, before, whole, decimals, exponent, after = section.groups("")
    size = abs(value) * (100 if "%" in re.sub(r'"[^"]*"|\\.', "", before + after) else 1)
    digits = f"{size:.{len(decimals)}e}" if exponent else rounded(size, len(decimals)) * bool(whole)
    if "," in whole:
        digits = re.sub(r"^\d+", lambda match: f"{int(match[0]):,}", digits)
    sign = "-" * (value < 0 and (section is first or bool(first[1])) and bool(digits.strip("0.")))
    before, after = (re.sub(r'"([^"]*)"|\\(.)', r"\1\2", text) for text in (before, after))
    return sign + before + digits + after
