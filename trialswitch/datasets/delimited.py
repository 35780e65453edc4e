"""Read CSV and TSV files, as SAS, R and Excel save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from trialswitch.datasets import encodings, grid
from trialswitch.datasets.dataset import Column, Dataset, refuse_oversized, refuse_too_long
from trialswitch.errors import refusal
from trialswitch.files import decode
from trialswitch.messages import Message

_DELIMITERS = ",;\t|"
# Marks a field that was quoted. Decoding refuses this character, so it cannot be in the data.
_QUOTED = "\0"


def read_delimited(content: bytes, source: str, encoding: str | None) -> Dataset:
    mended = encodings.without_stumps(content, encoding)
    text, used = decode(mended or content, source, encoding)
    refuse_too_long(source, max(text.count("\n"), text.count("\r")))
    remarks: list[str] = [encodings.CUT_CHARACTER] if mended else []
    if used == "cp1252" and encoding is None:
        remarks.append(encodings.READ_AS_WINDOWS)
    if not text.endswith(("\n", "\r")):
        finding = "The last line has no line ending, so the file may have been cut short."
        remarks.append(Message(finding, advice="Check that its last record is complete."))
    delimiter = detect_delimiter(text)
    refuse_oversized(source, text.count(delimiter), 1)
    records = _records(_mark_quotes(text, delimiter), delimiter, source)
    head = list(itertools.islice(records, grid.SEARCHED_ROWS))
    position = grid.find_header([[cell.removeprefix(_QUOTED) for cell in row] for _, row in head])
    if position is None:
        raise refusal("FILE", source, "The file is empty. Export the dataset again.")
    header = head[position][1]
    width = len(header)
    while not header[width - 1].strip():
        width -= 1
    rows = []
    for line, row in itertools.chain(head[position + 1 :], records):
        if len(row) < width or (len(row) > len(header) and "".join(row[len(header) :]).strip()):
            message = (
                f"The header has {width} fields and this line has {len(row)}. The file is cut short, has a footer, "
                f"or has an unquoted {delimiter!r} in a value. Export it again."
            )
            raise refusal("FILE", source, message, line)
        if "".join(row[width : len(header)]).strip():
            raise refusal(
                "FILE", source, "The line has a value in a column without a name. Name the column or remove it.", line
            )
        rows.append(row)
    columns = _columns(header[:width], rows)
    return Dataset.of(source, columns, point_is_usual=delimiter == ",", remarks=tuple(remarks))


def detect_delimiter(text: str) -> str:
    """Choose the delimiter that separates a key variable in the header, or else gives the most regular rows."""

    def merit(delimiter: str) -> tuple[bool, float, int]:
        reader = csv.reader(io.StringIO(text[:200_000], newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = list(itertools.islice(filter(grid.filled, reader), grid.SEARCHED_ROWS))
        except csv.Error:
            return False, 0, 0
        width, count = max(
            Counter(len(row) for row in rows if len(row) > 1).items(), key=lambda item: item[1], default=(0, 0)
        )
        return any(map(grid.has_key, rows)), count, width

    return max(_DELIMITERS, key=merit)


def _mark_quotes(text: str, delimiter: str) -> str:
    """Mark the quoted fields, and drop their padding and the = with which Excel users protect leading zeros."""
    if '"' not in text:
        return text
    edge = re.escape(delimiter) + r"\r\n"
    return re.sub(rf'(?<![^{edge}]) *+=?"((?:[^"]++|"")*+)" *+(?![^{edge}])', rf'"{_QUOTED}\1"', text)


def _records(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with its line number."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    line = 1
    try:
        for row in reader:
            if "".join(row).replace(_QUOTED, "").strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        message = f"The line cannot be read ({error}). The file is cut short or has a stray quote. Export it again."
        raise refusal("FILE", source, message, line) from None


def _columns(header: list[str], rows: list[list[str]]) -> list[Column]:
    cells = list(zip(*rows, strict=False)) if rows else [()] * len(header)
    distinct = [set(column) for column in cells[: len(header)]]
    # R quotes its header and all of its text, so there a bare NA is missing and a quoted number is text.
    like_r = all(name.startswith(_QUOTED) for name in header) and not any(
        re.fullmatch(r"(?!(?:NA|NaN|Inf|TRUE|FALSE)$)[^\W\d].*", cell) for values in distinct for cell in values
    )
    quotes_mean_text = like_r and any(cell and cell[0] != _QUOTED for values in distinct for cell in values)
    columns = []
    for position, (name, column, values) in enumerate(zip(header, cells, distinct, strict=False)):
        shown = {cell: "" if like_r and cell == "NA" else cell.replace(_QUOTED, "") for cell in values}
        quoted = [cell[0] == _QUOTED for cell in values if shown[cell]]
        is_text = quotes_mean_text and bool(quoted) and all(quoted)
        texts = np.array([shown[cell] for cell in column], dtype=object)
        columns.append(
            Column(grid.column_name(name.replace(_QUOTED, ""), position), "text" if is_text else "untyped", texts)
        )
    return columns
