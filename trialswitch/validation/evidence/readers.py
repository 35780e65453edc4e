"""Test the readers on one small dataset in every format, both complete and truncated."""

from __future__ import annotations

import datetime
import gzip
import io
import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.dates import show
from trialswitch.datasets.frames import read_frame
from trialswitch.datasets.reader import parse_dataset
from trialswitch.errors import InputError
from trialswitch.validation.observation import CASES, Observation

# Leading zeros, NA as a value, an accent, a zero, a leap day, and a missing value of each type.
_NAMES = ["USUBJID", "REGION", "AVAL", "ADT"]
_ROWS: list[list[str | float | None]] = [
    ["001", "NA", 0, "2021-03-01"],
    ["002", "Zürich", 1.5, "2020-02-29"],
    ["010", None, None, None],
]
EXPECTED = "001 NA 0.0 2021-03-01 | 002 Zürich 1.5 2020-02-29 | 010 nan"
_HAVEN = "written by R and its haven package (cases/formats/write.R)"


def summary(dataset: Dataset) -> str:
    days = map(show, dataset.dates("ADT").values)
    rows = zip(
        dataset.text("USUBJID"), dataset.text("REGION"), map(str, dataset.numbers("AVAL").values), days, strict=True
    )
    return " | ".join(" ".join(filter(None, row)) for row in rows)


def _frame() -> pd.DataFrame:
    return pd.DataFrame(_ROWS, columns=_NAMES).assign(ADT=lambda frame: pd.to_datetime(frame["ADT"]))


def _workbook() -> bytes:
    workbook, buffer = openpyxl.Workbook(), io.BytesIO()
    dated = [[*row[:3], row[3] and datetime.date.fromisoformat(str(row[3]))] for row in _ROWS]
    rows: list[list[Any]] = [["A title"], [], _NAMES, *dated]
    for row in rows:
        workbook.worksheets[0].append(row)
    workbook.save(buffer)
    return buffer.getvalue()


def _dataset_json() -> dict[str, bytes]:
    def columns(key: str, *types: str) -> list[dict[str, str]]:
        return [{"name": name, key: own} for name, own in zip(_NAMES, types, strict=True)]

    top = {
        "datasetJSONVersion": "1.1.0",
        "records": 3,
        "columns": columns("dataType", "string", "string", "decimal", "date"),
    }
    lines = "\n".join(map(json.dumps, (top, *_ROWS))).encode()
    items = [{"name": "ITEMGROUPDATASEQ", "type": "integer"}, *columns("type", "string", "string", "float", "integer")]
    # 22340 and 21974 days after 1 January 1960.
    data = [[1, "001", "NA", 0, 22340], [2, "002", "Zürich", " 1.50", 21974], [3, "010", "", None, None]]
    old = {
        "datasetJSONVersion": "1.0.0",
        "clinicalData": {"itemGroupData": {"IG": {"records": 3, "items": items, "itemData": data}}},
    }
    documents = {"v1.0.json": json.dumps(old).encode(), "v1.1.json": json.dumps(top | {"rows": _ROWS}).encode()}
    return documents | {"v1.1.ndjson": lines, "gzip.dsjc": gzip.compress(lines), "zlib.dsjc": zlib.compress(lines)}


def _text_files() -> dict[str, bytes]:
    return {
        "sas.csv": "USUBJID,REGION,AVAL,ADT\n001,NA,0,01MAR2021\n002,Zürich,1.5,29FEB2020\n010,,.,.\n".encode("cp1252"),
        "german.csv": (
            "Titel;;;\r\n\r\n usubjid "
            ";Region;aval;adt\r\n001;NA;0;01.03.2021\r\n002;Zürich;1,5;29.02.2020\r\n010;;;\r\n"
        ).encode("utf-8-sig"),
        "unicode.tsv": "USUBJID\tREGION\tAVAL\tADT\n001\tNA\t0\t44256\n002\tZürich\t1.5\t43890\n010\t\t\t\n".encode(
            "utf-16"
        ),
    }


def _shipped(*names: str) -> dict[str, bytes]:
    return {name: (CASES / "formats" / name).read_bytes() for name in names}


SAMPLES: dict[str, Callable[[], dict[str, bytes]]] = {
    "sas": lambda: _shipped("v5.xpt", "v8.xpt", "sample.sas7bdat"),
    "dataset_json": _dataset_json,
    "text": lambda: _shipped("r.csv") | _text_files(),
    "other": lambda: {"sample.xlsx": _workbook(), "sample.parquet": _frame().to_parquet()},
}


def _outcome(name: str, content: bytes) -> str:
    try:
        return summary(parse_dataset(content, name))
    except InputError as error:
        return f"refused: {error.findings[0].source}"


def _read(family: str) -> Iterator[Observation]:
    for name, content in SAMPLES[family]().items():
        observation = Observation(f"Reading the file {name}", EXPECTED, _outcome(name, content))
        yield replace(observation, source=_HAVEN) if (CASES / "formats" / name).exists() else observation


def sas(scratch: Path) -> Iterator[Observation]:
    return _read("sas")


def dataset_json(scratch: Path) -> Iterator[Observation]:
    return _read("dataset_json")


def text(scratch: Path) -> Iterator[Observation]:
    return _read("text")


def other(scratch: Path) -> Iterator[Observation]:
    yield from _read("other")
    yield Observation("Reading a DataFrame", EXPECTED, summary(read_frame(_frame(), "frame")))


def encodings(scratch: Path) -> Iterator[Observation]:
    city = "東京、"
    content = _shipped("v5.xpt")["v5.xpt"].replace("Zürich".encode(), city.encode("shift_jis").ljust(7))
    found = parse_dataset(content, "a.xpt", encoding="shift_jis").text("REGION")[1]
    yield Observation("A transport file in Shift-JIS, with its encoding given, is read exactly", True, found == city)
    try:
        advice = " ".join(parse_dataset(content, "a.xpt").remarks)
    except InputError as error:
        advice = str(error)
    yield Observation(
        "If the encoding of a Shift-JIS file is not given, the message names the plan key to set",
        True,
        "`encoding`" in advice,
    )


def truncated(scratch: Path) -> Iterator[Observation]:
    for family in SAMPLES.values():
        for name, content in family().items():
            yield Observation(
                f"Reading the file {name} without its last 5 bytes", f"refused: {name}", _outcome(name, content[:-5])
            )
