"""Read files in any common encoding, hash them, and choose file names that every system allows."""

from __future__ import annotations

import codecs
import hashlib
import re
from collections.abc import Container
from pathlib import Path

from trialswitch.errors import InputError, refusal
from trialswitch.limits import MEGABYTE
from trialswitch.messages import Key, Message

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
    """Avoid the device names of Windows: aux.1 becomes aux~.1. No analysis id contains ~, so names stay unique."""
    return re.sub(r"(?i)^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?=\.|$)", r"\1~", stem)


SOURCES = "trace/sources.csv"


def model_data_name(analysis_id: str, written: Container[str] = ()) -> str:
    """Return the path of an analysis's model data. Pass an existing run's outputs, as 0.1.0 used the bare id."""
    return name if (name := f"data/{analysis_id}.csv") in written else f"data/{portable_stem(analysis_id)}.csv"


def too_large(source: object, limit: int) -> InputError:
    finding = f"The content of the file is over the limit of {limit / MEGABYTE:g} MB."
    return refusal("LIMIT", source, Message(finding, advice="Keep only what the analysis needs."))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            finding = "This is not a file." if path.exists() else "The file does not exist."
            advice = "Check the path. A path in a plan is relative to the folder of the plan."
            raise refusal("FILE", path, Message(finding, advice=advice))
        if path.stat().st_size > limit:
            raise too_large(path, limit)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        message = Message(f"The file cannot be read ({error}).", advice="Check the path and the permissions.")
        raise refusal("FILE", path, message) from None


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the text and its encoding. A byte order mark decides, then `encoding`, and then a guess."""
    marked = [name for mark, name in _MARKS if content.startswith(mark)]
    for name in marked[:1] or ([encoding] if encoding else _guesses(content)):
        try:
            text = content.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").removesuffix("\x1a"), name
        line = text.count("\n", 0, text.index("\0")) + 1
        finding = "The file contains a NUL character, so it is damaged or is not a text file."
        raise refusal("FILE", source, Message(finding, advice="Export it again."), line)
    tried = marked[0] if marked else encoding or "UTF-8, UTF-16 or Windows-1252"
    advice = ("Save it as UTF-8, or give its ", Key("encoding"), ".")
    raise refusal("FILE", source, Message(f"The file is not {tried} text.", advice=advice))


def _guesses(content: bytes) -> list[str]:
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]
