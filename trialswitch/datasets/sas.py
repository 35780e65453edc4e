"""Read SAS transport (versions 5 and 8) and sas7bdat files."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from trialswitch.datasets import encodings
from trialswitch.datasets.dataset import Column, Dataset, Kind, refuse_oversized
from trialswitch.errors import InputError, refusal

_CARD = 80
# Latin-1 keeps every byte, so Python can decode the text afterwards, with the same encodings as for a CSV file.
_BYTES = "ISO-8859-1"
_DATETIME_FORMAT = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|[EB]8601D[TNZX]|IS8601D[TNZ]|NLDATM")
_DATE_FORMAT = re.compile(r"DATE|DDMMYY|MMDDYY|YYMMDD|[EB]8601DA|IS8601DA|WORDDAT|WEEKDAT|NLDATE|EURDFD[DE]|MONYY")


def _damaged(source: str, how: str) -> InputError:
    return refusal("FILE", source, f"The file is cut short or damaged: {how}. Copy or export it again.")


def read_transport(content: bytes, source: str, encoding: str | None) -> Dataset:
    import pyreadstat

    members = [m for m in re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)", content) if m.start() % _CARD == 0]
    if len(members) > 1:
        raise refusal("FILE", source, "The transport file holds several datasets. Export each to its own file.")
    header = re.search(rb"HEADER RECORD\*{7}OBS(V8|  ) {3}HEADER RECORD!{7}(.{32})", content, re.DOTALL)
    if header is None or len(content) % _CARD:
        raise _damaged(source, "it is not a whole number of 80-byte records")
    # pyreadstat would return the rows that are there without a word, so the end is checked here.
    widths = _read(pyreadstat.read_xport, content, source, _BYTES, metadataonly=True)[1].variable_storage_width
    rows, left_over = divmod(len(content) - header.end(), max(sum(widths.values()), 1))
    if left_over >= _CARD or content[len(content) - left_over :].strip(b" \0"):
        raise _damaged(source, "it ends within an observation")
    refuse_oversized(source, rows, len(widths))
    dataset = _dataset(pyreadstat.read_xport, content, source, encoding)
    stated = header[2][:15].strip()
    if header[1] == b"V8" and stated.isdigit() and int(stated) > dataset.rows:
        raise _damaged(source, f"it has {dataset.rows} of its {int(stated)} observations")
    return dataset


def read_sas7bdat(content: bytes, source: str, encoding: str | None) -> Dataset:
    import pyreadstat

    stated = _read(pyreadstat.read_sas7bdat, content, source, _BYTES, metadataonly=True)[1]
    refuse_oversized(source, stated.number_rows or 0, stated.number_columns)
    return _dataset(pyreadstat.read_sas7bdat, content, source, encoding)


def _read(reader: Any, content: bytes, source: str, encoding: str | None, **options: bool) -> Any:
    """Return pyreadstat's frame and metadata, or None if the text is not in the encoding that the file implies."""
    import pyreadstat

    try:
        return reader(io.BytesIO(content), encoding=encoding, disable_datetime_conversion=True, **options)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if encoding is None and (isinstance(error, UnicodeDecodeError) or re.search("encoding|character", str(error))):
            return None
        raise _damaged(source, str(error)) from None


def _decode(frame: Any, meta: Any, source: str, encoding: str | None) -> tuple[dict[str, str], tuple[str, ...]]:
    """Map each text of a file that was read as bytes to its true spelling."""
    names = [name for name in meta.column_names if meta.readstat_variable_types[name] == "string"]
    texts = {text for name in names for text in frame[name].dropna()} | {*meta.column_names, *meta.column_labels}
    foreign = [text for text in texts if text and not text.isascii()]
    decoded, remarks = encodings.decode_values([text.encode("latin-1") for text in foreign], source, encoding)
    return dict(zip(foreign, decoded, strict=True)), remarks


def _dataset(reader: Any, content: bytes, source: str, encoding: str | None) -> Dataset:
    as_stated = None if encoding else _read(reader, content, source, None)
    frame, meta = as_stated or _read(reader, content, source, _BYTES)
    spelling, remarks = ({}, ()) if as_stated else _decode(frame, meta, source, encoding)
    columns = []
    for name, label in zip(meta.column_names, meta.column_labels, strict=True):
        kind: Kind = "text"
        if meta.readstat_variable_types[name] == "string":
            values = frame[name].fillna("").to_numpy(object)
            values = np.array([spelling.get(text, text) for text in values], dtype=object) if spelling else values
        else:
            values, display = frame[name].to_numpy(np.float64), (meta.original_variable_types[name] or "").upper()
            values = values / 86400 if _DATETIME_FORMAT.match(display) else values
            kind = "date" if _DATETIME_FORMAT.match(display) or _DATE_FORMAT.match(display) else "number"
        columns.append(Column(spelling.get(name, name), kind, values, spelling.get(label, label) or ""))
    return Dataset.of(source, columns, is_typed=True, remarks=remarks)
