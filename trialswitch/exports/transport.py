"""Write a dataset as a SAS transport file of version 5, and as Dataset-JSON 1.1."""

from __future__ import annotations

import errno
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from trialswitch import limits
from trialswitch.report.elements import report_time
from trialswitch.version import __version__

NAME_BYTES, LABEL_BYTES, VALUE_BYTES = 8, 40, 200
# IBM floating point holds no number beyond these.
SMALLEST, LARGEST = 1e-78, 7e75
_CARD, _HEADER_BYTES, _VARIABLE_BYTES = 80, 720, 140
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Item:
    """A variable, as define.xml describes it."""

    name: str
    label: str
    type: Literal["string", "integer", "double"]
    origin: Literal["Predecessor", "Derived", "Assigned"]
    derivation: str


def length(column: pd.Series[str]) -> int:
    return max([1, *(len(text.encode()) for text in column.unique())])


def write_transport(path: Path, label: str, items: Sequence[Item], frame: pd.DataFrame) -> None:
    """Write a transport file, or raise OSError as any other failed write does."""
    import pyreadstat

    # pyreadstat would silently cut these.
    for item in items:
        too_long = len(item.name.encode()) > NAME_BYTES or len(item.label.encode()) > LABEL_BYTES
        if too_long or (item.type == "string" and length(frame[item.name]) > VALUE_BYTES):
            raise ValueError(f"{item.name} does not fit a transport file.")
    with suppress(pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        pyreadstat.write_xport(
            frame,
            str(path),
            file_label=label,
            column_labels=[item.label for item in items],
            table_name=path.stem.upper(),
            file_format_version=5,
        )
        # On a full disk, pyreadstat may leave a file that is cut short without any error.
        if size := path.stat().st_size:
            widths = pyreadstat.read_xport(str(path), metadataonly=True)[1].variable_storage_width.values()
            parts = _HEADER_BYTES, _VARIABLE_BYTES * len(items), sum(widths) * len(frame)
            if size == sum(math.ceil(part / _CARD) * _CARD for part in parts):
                return
    # pyreadstat also hides the system's reason. Writing to the file again raises it.
    with path.open("ab") as file:
        file.write(bytes(limits.MEGABYTE))
    raise OSError(errno.EIO, "The transport file was not written completely", str(path))


def write_dataset_json(
    path: Path, label: str, items: Sequence[Item], frame: pd.DataFrame, study: str, keys: Sequence[str]
) -> None:
    name = path.stem.upper()
    columns = [
        {"itemOID": f"IT.{name}.{item.name}", "name": item.name, "label": item.label, "dataType": item.type}
        | ({"length": length(frame[item.name])} if item.type == "string" else {})
        | ({"keySequence": keys.index(item.name) + 1} if item.name in keys else {})
        for item in items
    ]
    head = {
        "datasetJSONCreationDateTime": report_time().strftime("%Y-%m-%dT%H:%M:%SZ"),
        "datasetJSONVersion": "1.1.0",
        "sourceSystem": {"name": "trialswitch", "version": __version__},
        "studyOID": study,
        "itemGroupOID": f"IG.{name}",
        "records": len(frame),
        "name": name,
        "label": label,
        "columns": columns,
    }
    whole = {item.name: "Int64" for item in items if item.type == "integer"}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(json.dumps(head, ensure_ascii=False).removesuffix("}") + ', "rows": [\n')
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[first : first + _ROWS_AT_ONCE].astype(whole)
            rows = np.where(part.isna(), np.array(None), part.astype(object)).tolist()
            file.write(",\n" * bool(first) + json.dumps(rows, ensure_ascii=False, allow_nan=False)[1:-1])
        file.write("\n]}\n")
