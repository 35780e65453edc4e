"""SAS transport (versions 5 and 8) and sas7bdat files."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from trialswitch.datasets import cut_text
from trialswitch.datasets.dataset import Column, Dataset, refuse_oversized
from trialswitch.errors import InputError, refusal

_CARD = 80
_DATETIME_FORMAT = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|[EB]8601D[TNZX]|IS8601D[TNZ]|NLDATM")
_DATE_FORMAT = re.compile(r"DATE|DDMMYY|MMDDYY|YYMMDD|[EB]8601DA|IS8601DA|WORDDAT|WEEKDAT|NLDATE|EURDFD[DE]|MONYY")
_ICONV_NAMES = {"utf-8": "UTF-8", "cp1252": "WINDOWS-1252", "iso8859-1": "ISO-8859-1", "shift_jis": "SHIFT_JIS"}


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
    widths = _read(pyreadstat.read_xport, content, source, encoding, metadataonly=True)[1].variable_storage_width
    rows, left_over = divmod(len(content) - header.end(), max(sum(widths.values()), 1))
    if left_over >= _CARD or content[len(content) - left_over :].strip(b" \0"):
        raise _damaged(source, "it ends within an observation")
    refuse_oversized(source, rows, len(widths))
    dataset = _dataset(source, *_read(pyreadstat.read_xport, content, source, encoding))
    stated = header[2][:15].strip()
    if header[1] == b"V8" and stated.isdigit() and int(stated) > dataset.rows:
        raise _damaged(source, f"it has {dataset.rows} of its {int(stated)} observations")
    return dataset


def read_sas7bdat(content: bytes, source: str, encoding: str | None) -> Dataset:
    import pyreadstat

    stated = _read(pyreadstat.read_sas7bdat, content, source, encoding, metadataonly=True)[1]
    refuse_oversized(source, stated.number_rows or 0, stated.number_columns)
    return _dataset(source, *_read(pyreadstat.read_sas7bdat, content, source, encoding))


def _read(
    reader: Any, content: bytes, source: str, encoding: str | None, **options: bool
) -> tuple[Any, Any, tuple[str, ...]]:
    import pyreadstat

    def attempt(name: str | None) -> Any:
        codec = name and _ICONV_NAMES.get(name, name.upper().replace("ISO8859", "ISO-8859").replace("_", "-"))
        return reader(io.BytesIO(content), encoding=codec, disable_datetime_conversion=True, **options)

    try:
        frame, meta = attempt(encoding)
        return frame, meta, ()
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise _damaged(source, str(error)) from None
    if encoding in (None, "utf-8") and (mended := _without_stumps(encoding, *attempt("iso8859-1"))):
        return *mended, (cut_text.REMARK,)
    if encoding is not None:
        raise refusal("FILE", source, f"The text is not {encoding}. Correct `encoding`.")
    remark = "The text is not UTF-8, and was read as Windows-1252. If accents look wrong, set `encoding`."
    frame, meta = attempt("cp1252")
    return frame, meta, (remark,)


def _without_stumps(encoding: str | None, frame: Any, meta: Any) -> tuple[Any, Any] | None:
    """From a reading as Latin-1, which keeps every byte."""
    names = [name for name, kind in meta.readstat_variable_types.items() if kind == "string" and name in frame]
    texts = sorted({text for name in names for text in frame[name].dropna()} | {*filter(None, meta.column_labels)})
    mended = cut_text.without_stumps("\0".join(texts).encode("latin-1"), encoding)
    if mended is None:
        return None
    spelling = dict(zip(texts, mended.decode().split("\0"), strict=True))
    meta.column_labels = [spelling.get(label) for label in meta.column_labels]
    return frame.assign(**{name: frame[name].map(spelling) for name in names}), meta


def _dataset(source: str, frame: Any, meta: Any, remarks: tuple[str, ...]) -> Dataset:
    columns = []
    for name, label in zip(meta.column_names, meta.column_labels, strict=True):
        if meta.readstat_variable_types[name] == "string":
            columns.append(Column(name, "text", frame[name].fillna("").to_numpy(object), label or ""))
            continue
        values, display = frame[name].to_numpy(np.float64), (meta.original_variable_types[name] or "").upper()
        if _DATETIME_FORMAT.match(display):
            columns.append(Column(name, "date", values / 86400, label or ""))
        else:
            columns.append(Column(name, "date" if _DATE_FORMAT.match(display) else "number", values, label or ""))
    return Dataset.of(source, columns, is_typed=True, remarks=remarks)
