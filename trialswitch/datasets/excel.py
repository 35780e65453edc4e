"""Read Excel workbooks."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, TypeVar

from trialswitch import limits
from trialswitch.datasets import grid
from trialswitch.datasets.dataset import Dataset, column_of, refuse_oversized
from trialswitch.errors import first_few, refusal
from trialswitch.files import too_large

Value = TypeVar("Value")


def sheets_with_data(content: bytes, source: str, read: Callable[[Any], Value]) -> dict[str, list[list[Value]]]:
    """Return each sheet's rows that are not empty, with what `read` takes from each cell."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise too_large(source, limits.FILE_BYTES)
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and _has_uncomputed_formula(archive.read(member)):
                raise refusal("FILE", source, "A formula has no stored value. Open the workbook in Excel and save it.")
    with warnings.catch_warnings(action="ignore"):
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: _rows(sheet, source, read) for sheet in workbook.worksheets}
    return {title: rows for title, rows in sheets.items() if rows}


def read_excel(content: bytes, source: str, role: str) -> Dataset:
    """Read the only sheet with data or, if there are several, the one named after the dataset or the file."""
    sheets = sheets_with_data(content, source, cell_value)
    named = [title for title in sheets if title.strip().upper() in (role.upper(), PurePath(source).stem.upper())]

    def having(keys: frozenset[str]) -> list[str]:
        return [
            title for title in sheets if any(grid.has_key(row, keys) for row in sheets[title][: grid.SEARCHED_ROWS])
        ]

    chosen = named or having(grid.KEY_NAMES - {"SUBJID"}) or having(grid.KEY_NAMES) or list(sheets)
    if not chosen:
        raise refusal("FILE", source, "The workbook is empty. Export the dataset again.")
    if len(chosen) > 1:
        advice = f"Keep only one, or name the right sheet {role.upper() or PurePath(source).stem}."
        raise refusal("FILE", source, f"Several sheets hold data: {first_few(sheets)}. {advice}")
    return sheet_dataset(sheets[chosen[0]], source)


def sheet_dataset(rows: list[list[object]], source: str) -> Dataset:
    table = rows[grid.find_header(rows) or 0 :]
    refuse_oversized(source, len(table), max(map(len, table)))
    columns = [
        column_of(grid.column_name(head, position), cells)
        for position, (head, *cells) in enumerate(itertools.zip_longest(*table))
        if grid.filled((head, *cells))
    ]
    return Dataset.of(source, columns, point_is_usual=False)


def _has_uncomputed_formula(xml: bytes) -> bool:
    # Such a cell would read as missing. A formula whose value is empty text has the type "str".
    return bool(re.search(rb'<c (?![^>]*t="str")[^>]*><f[^<]*+(?:</f>)?+(?:<v ?/>|<v></v>)?</c>', xml))


def _rows(sheet: Any, source: str, read: Callable[[Any], Value]) -> list[list[Value]]:
    # Some writers state the wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += len(row) + 1
        refuse_oversized(source, cells, 1)
        if grid.filled([cell.value for cell in row]):
            rows.append([read(cell) for cell in row])
    return rows


def cell_value(cell: Any) -> object:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
