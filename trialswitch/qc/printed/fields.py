"""The fields of a word processor, which RTF and Word files write alike."""

from __future__ import annotations

import re

from trialswitch.qc.printed.text import CLOCK_FIELD, PAGE_FIELD, in_sign_font, unread

_PAGE = {"PAGE", "NUMPAGES", "SECTIONPAGES"}
_CLOCK = {"DATE", "TIME", "CREATEDATE", "SAVEDATE", "PRINTDATE"}
_SILENT = {"", "XE", "TC", "TA", "RD", "SET", "HYPERLINK", "TOC", "PRIVATE", "ADDIN"}
_SYMBOL = re.compile(r'(?i)\s*SYMBOL\s+(\d{1,5}|0x[\da-f]{1,4})\b(?:.*\\f\s*"([^"]*)")?')


def filled_in(instruction: str, *, is_locked: bool = False) -> str | None:
    """Return the text that replaces a field's stored result, or None if the stored result is what a reader sees."""
    name = "".join(instruction.upper().split()[:1])
    # The numbers in a table of contents are the document's own pagination. Any other cited page is content.
    if name in _PAGE or re.match(r"\s*PAGEREF\s+_+(?:Toc|RefHeading)", instruction):
        return PAGE_FIELD
    if name in _CLOCK and not is_locked:
        return CLOCK_FIELD
    if symbol := _SYMBOL.match(instruction):
        code = int(symbol[1], 16 if "x" in symbol[1].lower() else 10)
        return in_sign_font(chr(code), symbol[2] or "Symbol")
    return None


def without_result(instruction: str) -> str:
    """Return the placeholder for a field that stores no result, which a word processor would have to compute."""
    words = instruction.split()
    return "" if "".join(words[:1]).upper() in _SILENT else unread(f"field {words[0][:20]}", words)
