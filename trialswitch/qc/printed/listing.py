"""Read a fixed-width listing, as SAS writes it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from trialswitch import limits
from trialswitch.files import decode, too_large
from trialswitch.qc.printed.lines import Cell, Document, Line, Page, over_limit, refuse_too_many
from trialswitch.qc.printed.text import MARKS, PLACEHOLDERS

# SAS draws rules with ƒ unless FORMCHAR is set.
_RULE_CHARACTERS = "-_=ƒ─═—"
_RULE = re.compile(f"[{_RULE_CHARACTERS}]{{3,}}")
_WORD = re.compile(rf"(?:{PLACEHOLDERS.pattern}|\S)+")
_COLUMNS = re.compile(r"\S(?:\t|  )\s*\S")


def read_listing(content: bytes, source: str) -> Document:
    if len(content) > limits.LISTING_BYTES:
        raise too_large(source, limits.LISTING_BYTES)
    text, _ = decode(content, source)
    pages = [re.split(r"\r\n?|\n", page) for page in text.split("\f") if page.strip()]
    if max((len(line) for page in pages for line in page), default=0) > limits.LISTING_WIDTH:
        raise over_limit(source, f"a line of more than {limits.LISTING_WIDTH:,} characters")
    refuse_too_many(source, sum(len(line.split()) for page in pages for line in page))
    return Document([Page(_lines(line.expandtabs() for line in page)) for page in pages])


def as_listing(paragraphs: Sequence[Line], least: int = 2) -> list[Line]:
    """Read paragraphs as a listing if at least so many lines have columns. Otherwise return no lines."""
    texts = [text for line in paragraphs for cell in line.cells for text in cell.text.split("\n")]
    if sum(bool(_COLUMNS.search(text)) for text in texts) < least:
        return []
    # A tab leads to the next column, however long the text before it is.
    return _lines(text.expandtabs(100) for text in texts)


def _lines(texts: Iterable[str]) -> list[Line]:
    lines = []
    for text in texts:
        words, marks = [], 0
        for match in _WORD.finditer(text):
            left = match.start() - marks
            marks += 0 if match[0].isascii() else sum(map(match[0].count, MARKS))
            words.append(Cell(match[0], left, match.end() - marks))
        if words:
            lines.append(Line(words=words))
    return [line for line in lines if line.key]


def without_rules(lines: Sequence[Line]) -> list[Line]:
    """Treat rules of dashes as borders. A rule marks the line above it, and shows which columns a heading spans."""
    kept: list[Line] = []
    for line in lines:
        if not line.words or not _RULE.search(line.identity[0]):
            kept.append(line)
        elif not _is_rule(line):
            kept.append(line.with_texts(_RULE.sub("---", word.text) for word in line.words))
        elif kept:
            above = kept[-1]
            above.is_marked = True
            under = [[cell for cell in above.cells if rule.left <= cell.middle <= rule.right] for rule in line.cells]
            wider = {own[0]: rule for own, rule in zip(under, line.cells, strict=True) if len(own) == 1}
            above.cells = above.filled = tuple(
                Cell(cell.text, min(cell.left, wider[cell].left), max(cell.right, wider[cell].right))
                if cell in wider
                else cell
                for cell in above.filled
            )
    return kept


def _is_rule(line: Line) -> bool:
    """A few dashes alone may stand for a missing value."""
    texts = [word.text for word in line.words]
    return not "".join(texts).strip(_RULE_CHARACTERS + "+|") and max(map(len, texts)) > 4
