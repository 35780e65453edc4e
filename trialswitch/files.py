"""Reading bytes and text as people save them, and naming files as every system allows."""

from __future__ import annotations

import codecs
import hashlib
import re
from collections.abc import Container
from pathlib import Path

from trialswitch.errors import InputError, refusal
from trialswitch.limits import MEGABYTE

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def portable_stem(stem: str) -> str:
    """Windows takes aux.1.csv for its device AUX, so that becomes aux~.1.csv. No id has a ~, so none collides."""
    return re.sub(r"(?i)^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?=\.|$)", r"\1~", stem)


SOURCES = "trace/sources.csv"


def model_data_name(analysis_id: str, written: Container[str] = ()) -> str:
    """Its path in a run folder. Give the outputs of an existing one as `written`: 0.1.0 named a file by the bare id."""
    return name if (name := f"data/{analysis_id}.csv") in written else f"data/{portable_stem(analysis_id)}.csv"


def too_large(source: object, limit: int) -> InputError:
    return refusal(
        "LIMIT", source, f"The content is over the limit of {limit / MEGABYTE:g} MB. Keep only what the analysis needs."
    )


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            problem = "This is not a file" if path.exists() else "The file does not exist"
            raise refusal("FILE", path, f"{problem}. Check the path; those in a plan are relative to the plan.")
        if path.stat().st_size > limit:
            raise too_large(path, limit)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise refusal("FILE", path, f"The file cannot be read ({error}). Check the path and permissions.") from None


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: the file's own mark, else `encoding`, else UTF-16, UTF-8 or Windows-1252."""
    marked = [name for mark, name in _MARKS if content.startswith(mark)]
    for name in marked[:1] or ([encoding] if encoding else _guesses(content)):
        try:
            text = content.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").removesuffix("\x1a"), name
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(
            "FILE", source, "There is a NUL character: the file is damaged or is not text. Export it again.", line
        )
    tried = marked[0] if marked else encoding or "UTF-8, UTF-16 or Windows-1252"
    raise refusal("FILE", source, f"The file is not {tried} text. Save it as UTF-8, or give its `encoding`.")


def _guesses(content: bytes) -> list[str]:
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]
