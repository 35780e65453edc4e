"""Read CDISC Dataset-JSON 1.0 and 1.1: one document, newline-delimited, or compressed."""

from __future__ import annotations

import json
import re
import zlib
from dataclasses import replace
from typing import Any

from trialswitch import limits
from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Column, Dataset, column_of, refuse_oversized, refuse_too_long
from trialswitch.errors import InputError, refusal
from trialswitch.files import decode, too_large

_NUMERIC_TYPES = ("integer", "float", "double", "decimal")
_SEQUENCE_COLUMN = "ITEMGROUPDATASEQ"
_SPACE = re.compile(r"\s*")


def _invalid(source: str, how: str, line: int | None = None) -> InputError:
    return refusal("FILE", source, f"The file is not complete Dataset-JSON: {how}. Copy or export it again.", line)


def decompress(content: bytes, source: str) -> bytes:
    """Unpack gzip, which CDISC's own files use, or zlib, which the standard specifies."""
    parts, size = [], 0
    while content:
        stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
        try:
            while not stream.eof and (part := stream.decompress(content, 16 * limits.MEGABYTE)):
                parts.append(part)
                content = stream.unconsumed_tail
                if (size := size + len(part)) > limits.FILE_BYTES:
                    raise too_large(source, limits.FILE_BYTES)
        except zlib.error as error:
            raise refusal("FILE", source, f"The compressed data is damaged ({error}). Copy the file again.") from None
        if not stream.eof:
            raise refusal("FILE", source, "The compressed data is cut short. Copy the file again.")
        content = stream.unused_data
    return b"".join(parts)


def read_dataset_json(content: bytes, source: str, encoding: str | None) -> Dataset:
    refuse_oversized(source, content.count(b",") + content.count(b"{"), 1)
    refuse_too_long(source, content.count(b"["))
    top, *lines = _documents(decode(content, source, encoding)[0], source)
    if not isinstance(top, dict):
        raise _invalid(source, "it does not start with the dataset's metadata")
    version = str(top.get("datasetJSONVersion"))
    if re.fullmatch(r"1\.0(\..*)?", version):
        data = top.get("clinicalData") or top.get("referenceData")
        groups = data.get("itemGroupData") if isinstance(data, dict) else None
        if (
            not isinstance(groups, dict)
            or len(groups) != 1
            or not isinstance(group := next(iter(groups.values())), dict)
        ):
            raise _invalid(source, "itemGroupData must hold one dataset")
        variables, rows = group.get("items"), group.get("itemData", [])
    elif re.fullmatch(r"1\.1(\..*)?", version):
        group, variables, rows = top, top.get("columns"), top.get("rows", [])
    else:
        raise refusal(
            "FILE", source, f"The file's datasetJSONVersion is {version}. Export it as Dataset-JSON 1.0 or 1.1."
        )
    if not isinstance(variables, list) or not all(
        isinstance(v, dict) and isinstance(v.get("name"), str) for v in variables
    ):
        raise _invalid(source, "its columns are not all described")
    if not isinstance(rows, list) or group.get("records") not in (len(rows := rows + lines), str(len(rows))):
        raise _invalid(source, f"it states {group.get('records')} records, which is not the number it holds")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(variables) or not {*map(type, row)}.isdisjoint((list, dict)):
            raise _invalid(source, f"record {number} is not a list of {len(variables)} values")
    columns = [
        _column(variable, [row[position] for row in rows])
        for position, variable in enumerate(variables)
        if variable["name"] != _SEQUENCE_COLUMN
    ]
    return Dataset.of(source, columns, is_typed=True)


def _documents(text: str, source: str) -> list[Any]:
    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise _invalid(source, "an object repeats a key")
        return found

    decoder, documents, position = json.JSONDecoder(object_pairs_hook=unique_keys), list[Any](), 0
    try:
        while not documents or _after_space(text, position) < len(text):
            document, position = decoder.raw_decode(text, _after_space(text, position))
            if documents and not isinstance(document, list):
                raise _invalid(source, f"record {len(documents)} is not a list of values")
            documents.append(document)
    except json.JSONDecodeError as error:
        raise _invalid(source, error.msg.lower(), error.lineno) from None
    except (RecursionError, ValueError):
        raise _invalid(source, "a value is nested too deeply or is too long") from None
    return documents


def _after_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _column(variable: dict[str, Any], cells: list[Any]) -> Column:
    declared = variable.get("dataType") or variable.get("type")
    if declared in _NUMERIC_TYPES:
        cells = [_number(cell) for cell in cells]
    # Half of a surrogate pair can be escaped in JSON, but could not be written to any output.
    cells = [cell.encode(errors="replace").decode() if isinstance(cell, str) else cell for cell in cells]
    label = str(variable.get("label") or "")
    column = column_of(variable["name"], cells, label, strings="text" if declared == "string" else "untyped")
    if declared in ("date", "datetime") and variable.get("targetDataType") == "integer":
        parsed = Dataset(column.name, {column.name: column}, len(cells)).dates(column.name)
        return column if any(parsed.problems) else replace(column, kind="date", values=parsed.values)
    return replace(column, mark="point") if declared in _NUMERIC_TYPES else column


def _number(cell: Any) -> Any:
    """Read a decimal, which is a string that may be padded. A point marks decimals and a comma thousands."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    value = numbers.parse(text, "point")
    return None if numbers.is_missing(text) else cell if value is None else value
