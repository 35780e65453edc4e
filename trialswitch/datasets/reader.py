"""Choose the reader by what a file holds, whatever its name."""

from __future__ import annotations

from pathlib import PurePath

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.dataset_json import decompress, read_dataset_json
from trialswitch.datasets.delimited import read_delimited
from trialswitch.datasets.excel import read_excel
from trialswitch.datasets.frames import read_parquet
from trialswitch.datasets.sas import read_sas7bdat, read_transport
from trialswitch.errors import InputError, describe, refusal

_JSON = (".json", ".ndjson", ".dsjc")
_BINARY = (".xpt", ".xport", ".xpt5", ".xpt8", ".v8xpt", ".sas7bdat", ".xlsx", ".parquet")
SUFFIXES = (".csv", ".tsv", ".txt", *_JSON, *_BINARY)
_R = (".rdata", ".rda", ".rds")
# Files that may hold data, so that `init` can read them or say what they are.
OTHER_SUFFIXES = (*_R, ".dta", ".sav", ".xls", ".feather", ".cpt", ".stc", ".gz", ".bz2", ".xz")

_R_FILE = "an R data file. Export the table with haven::write_xpt() or write.csv()"
_UNSUPPORTED = {
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"), _R_FILE),
    **dict.fromkeys((b"BZh91AY", b"\xfd7zXZ"), "a bzip2 or xz archive. Unpack it"),
    b"<stata_dta>": "a Stata file. Export it with `export delimited`",
    b"$FL2": "an SPSS file. Export it as CSV",
    b"ARROW1\0": "a Feather file. Export it as Parquet",
    b"%PDF-": "a PDF document. Give the dataset itself",
    b"**COMPRESSED**": "a PROC CPORT file. Export it with the XPORT engine",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as a plain xlsx file",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself",
}
WORKBOOK = b"PK\x03\x04"
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"


def parse_dataset(content: bytes, source: str, *, encoding: str | None = None, role: str = "") -> Dataset:
    """Read a file's content as a table, or raise InputError. `role` picks the sheet of a workbook that has several."""
    try:
        return _dispatch(content, source, encoding, role)
    except InputError:
        raise
    except UnicodeDecodeError:
        message = "The file's text is not in the encoding that its format requires. Export it again in UTF-8."
        raise refusal("FILE", source, message) from None
    except MemoryError:
        raise refusal(
            "LIMIT", source, "The dataset does not fit in memory. Keep only the variables and rows needed."
        ) from None
    except Exception as error:
        # The libraries that read binary formats raise almost anything on damaged input.
        message = f"The file is cut short or damaged ({describe(error)[:200]}). Copy or export it again."
        raise refusal("FILE", source, message) from error


def _dispatch(content: bytes, source: str, encoding: str | None, role: str) -> Dataset:
    suffix = PurePath(source).suffix.lower()
    if suffix in _R:
        raise refusal("FILE", source, f"The file is {_R_FILE}.")
    if content.startswith(b"\x1f\x8b") or (suffix == ".dsjc" and content.startswith(b"x")):
        content = decompress(content, source)
    for signature, advice in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise refusal("FILE", source, f"The file is {advice}.")
    if content.startswith(b"HEADER RECORD*******LIB"):
        return read_transport(content, source, encoding)
    if content.startswith(_SAS7BDAT):
        return read_sas7bdat(content, source, encoding)
    if content.startswith(b"PAR1"):
        return read_parquet(content, source)
    if content.startswith(WORKBOOK):
        return read_excel(content, source, role)
    if suffix in _JSON or b"datasetJSONVersion" in content[:1000]:
        return read_dataset_json(content, source, encoding)
    if suffix in _BINARY:
        raise refusal("FILE", source, f"The file is empty, damaged or not a {suffix} file. Copy or export it again.")
    return read_delimited(content, source, encoding)
