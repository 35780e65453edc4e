"""Compare two documents line by line, and name each difference."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from trialswitch.datasets import numbers
from trialswitch.errors import first_few
from trialswitch.qc.findings import UNEQUAL, Difference, Key, Rules, TableComparison
from trialswitch.qc.printed.alignment import Pair, align
from trialswitch.qc.printed.columns import heading_of, is_value, moved_words
from trialswitch.qc.printed.layout import laid_out
from trialswitch.qc.printed.lines import EMPTY, Cell, Document, Line
from trialswitch.qc.printed.number_formats import GENERAL
from trialswitch.qc.printed.repeats import mark_repeats
from trialswitch.qc.printed.stamps import Ignored
from trialswitch.qc.printed.text import (
    NESTED_CELL,
    PICTURE,
    PICTURES,
    PLACEHOLDERS,
    UNREAD,
    shown,
    unpadded,
    without_scripts,
)

UNREAD_DIFFERS = "unread content differs"
_UNREAD_CAUSE = "trialswitch cannot interpret this content, and it is not the same on both sides. Check it by eye."
_PICTURE_CAUSE = "Check the pictures by eye. To leave pictures out, give --ignore-pictures."
_SIDES = ("base", "QC")
_LABEL_CELLS = 3


def compare_printed(base: Document, qc: Document, rules: Rules) -> TableComparison:
    """Compare everything that the two documents show."""
    ignored: Ignored = {}
    result = TableComparison()
    is_flat = base.is_grid != qc.is_grid and (base.is_plain or qc.is_plain)

    def change(text: str) -> str:
        if rules.ignore_pictures:
            text = PICTURES.sub("", text)
        if is_flat and text != (flat := without_scripts(text)):
            ignored.setdefault("superscripts and subscripts, since one side has plain cells", {})[shown(text)] = None
            return flat
        return text

    pages = [laid_out(own, ignored, change if is_flat or rules.ignore_pictures else None) for own in (base, qc)]
    in_force = [mark_repeats(own) for own in pages]
    _rename_headings(pages, rules)
    lines = [[line for page in own for line in page if not line.is_repeat] for own in pages]
    pairs = align(*lines)
    # Repeated lines are excused by pagination only. If the page breaks are the same, every page is compared whole.
    has_same_pages = len(pages[0]) == len(pages[1]) and all(
        lines[0][i].page == lines[1][j].page
        for i, j in pairs
        if i is not None and j is not None and lines[0][i].role == lines[1][j].role == "row"
    )
    if has_same_pages and len(pages[0]) > 1:
        lines = [[line for page in own for line in page] for own in pages]
        pairs = _page_by_page(pages)
    elif not has_same_pages:
        repeated = {line.text: None for own in pages for page in own for line in page if line.is_repeat}
        ignored |= {f"page breaks ({len(pages[0])} pages in base and {len(pages[1])} in QC)": {}}
        ignored |= {"lines that a page repeats": repeated} if repeated else {}
    judge = _Judge(rules, ignored, knows_spans=not is_flat, are_sheets=base.is_grid and qc.is_grid)
    judge.has_same_pages = has_same_pages
    _compare_lines(lines, pairs, judge, None if has_same_pages else _Excuses(pages, lines, in_force), result)
    result.differences += _unplaced(base, qc, ignored)
    if has_same_pages and not result.differences and not rules.ignore_pictures:
        result.differences += _graphics(base, qc, pages)
    result.left_out += [f"{kind} ({first_few(own, 4)})" if own else kind for kind, own in ignored.items()]
    return result


def _page_by_page(pages: Sequence[Sequence[Sequence[Line]]]) -> list[Pair]:
    pairs, ours, theirs = list[Pair](), 0, 0
    for one, other in zip(*pages, strict=True):
        pairs += [(i if i is None else i + ours, j if j is None else j + theirs) for i, j in align(one, other)]
        ours, theirs = ours + len(one), theirs + len(other)
    return pairs


class _Excuses:
    """Decides whether pagination explains a line that only one side has."""

    def __init__(
        self,
        pages: Sequence[Sequence[Sequence[Line]]],
        lines: Sequence[Sequence[Line]],
        in_force: Sequence[Sequence[set[Hashable]]],
    ) -> None:
        self._lines, self._in_force = lines, in_force
        self._skipped = [defaultdict[int, Counter[Hashable]](Counter) for _ in pages]
        for own, skipped in zip(pages, self._skipped, strict=True):
            position = 0
            for line in (line for page in own for line in page):
                if line.is_repeat:
                    skipped[position][line.identity] += 1
                position += not line.is_repeat

    def covers(self, line: Line, side: int, position: int) -> bool:
        """`position` is that of the other side's next line."""
        others, skipped = self._lines[1 - side], self._skipped[1 - side][position]
        if skipped[line.identity]:
            skipped[line.identity] -= 1
            return True
        if (
            not others
            or line.signature not in self._in_force[side][line.page]
            or (line.role == "row" and line.in_table)
        ):
            return False
        near = others[min(max(position - (line.role == "footnote"), 0), len(others) - 1)]
        return line.signature in self._in_force[1 - side][near.page]


def _compare_lines(
    lines: Sequence[Sequence[Line]],
    pairs: Sequence[Pair],
    judge: _Judge,
    excuses: _Excuses | None,
    result: TableComparison,
) -> None:
    ours, theirs = lines
    labels, reached, unpaired, found = [_Labels(own) for own in lines], [0, 0], 0, list[Difference]()

    def is_same(pair: Pair) -> bool:
        return pair[0] is not None and pair[1] is not None and ours[pair[0]].identity == theirs[pair[1]].identity

    for same, group in groupby(pairs, is_same):
        run = list(group)
        is_rewrapped = not same and _same_prose(
            *([lines[side][position] for pair in run if (position := pair[side]) is not None] for side in (0, 1))
        )
        for i, j in run:
            reached = [reached[0] if i is None else i + 1, reached[1] if j is None else j + 1]
            if is_rewrapped:
                result.values_compared += 1
            elif i is not None and j is not None:
                for own in judge.differences(ours[i], theirs[j]):
                    found.append(replace(own, key=labels[0].of(i)) if ours[i].role == "row" else own)
                result.rows_compared += 1
                result.values_compared += max(len(ours[i].key), len(theirs[j].key))
            else:
                side = int(i is None)
                line = lines[side][reached[side] - 1]
                if excuses and excuses.covers(line, side, reached[1 - side]):
                    continue
                if judge.rules.subset and not side:
                    unpaired += 1
                    continue
                key = labels[side].of(reached[side] - 1) if line.role == "row" else ()
                texts = ("", line.identity[0]) if side else (line.identity[0], "")
                only = Difference(f"{line.role} only in {_SIDES[side]}", key, "", *(own and line.text for own in texts))
                found.append(_named(only, *texts) if len(line.key) == 1 else only)
    result.differences += _once(found)
    result.left_out += [f"lines that only base has ({unpaired})"] * bool(unpaired)


def _named(difference: Difference, ours: str, theirs: str) -> Difference:
    """Name a difference after the pictures or unread content in it, if the rest of the text agrees."""
    if unpadded(PLACEHOLDERS.sub("", ours)) != unpadded(PLACEHOLDERS.sub("", theirs)):
        return difference
    if UNREAD in ours + theirs:
        return replace(difference, kind=UNREAD_DIFFERS, cause=_UNREAD_CAUSE)
    if PICTURE in ours + theirs:
        return replace(difference, kind="picture differs", cause=_PICTURE_CAUSE)
    return difference


def _once(differences: Sequence[Difference]) -> list[Difference]:
    """Report a title that is wrong on many pages once, and a missing block of footnotes as one difference."""
    kept, seen = list[Difference](), set[Difference]()
    for own in differences:
        if own.kind.startswith(("title", "heading", "footnote", "picture")):
            if own in seen:
                continue
            seen.add(own)
            is_block = own.kind.startswith(("title only", "footnote only"))
            if is_block and kept and kept[-1].kind == own.kind and len(kept[-1].base + kept[-1].qc) < 1_000:
                last = kept.pop()
                own = replace(own, base=f"{last.base} {own.base}".strip(), qc=f"{last.qc} {own.qc}".strip())
        kept.append(own)
    return kept


def _unplaced(base: Document, qc: Document, ignored: Ignored) -> Iterator[Difference]:
    """Compare the content that has no place in a line."""
    if base.unread != qc.unread:
        ours, theirs = ("; ".join(sorted(a - b)[:20]) for a, b in ((base.unread, qc.unread), (qc.unread, base.unread)))
        yield Difference(UNREAD_DIFFERS, base=ours, qc=theirs, cause=_UNREAD_CAUSE)
    hidden = [dict.fromkeys(shown("".join(own.hidden)).split()) for own in (base, qc)]
    if all(hidden) and hidden[0].keys() != hidden[1].keys():
        ours, theirs = (" ".join([word for word in a if word not in b][:40]) for a, b in (hidden, hidden[::-1]))
        yield Difference("hidden text differs", base=ours, qc=theirs)
    elif any(hidden) and not all(hidden):
        ignored["hidden text that only one side has"] = hidden[0] | hidden[1]


def _graphics(base: Document, qc: Document, pages: Sequence[Sequence[Sequence[Line]]]) -> Iterator[Difference]:
    """A PDF does not say whether a line is a border or part of a chart, so all lines count if no text has moved."""
    for number, (one, other, ours, theirs) in enumerate(zip(base.pages, qc.pages, *pages, strict=False), 1):
        has_same_layout = one.baselines == other.baselines and [own.cells[0] for own in ours] == [
            own.cells[0] for own in theirs
        ]
        if has_same_layout and one.graphics != other.graphics:
            cause = f"The lines or shaded areas differ. {_PICTURE_CAUSE}"
            yield Difference("picture differs", (f"page {number}",), cause=cause)


def _rename_headings(pages: Sequence[Sequence[Sequence[Line]]], rules: Rules) -> None:
    if not rules.renaming.pairs:
        return
    headings = [[line for page in own for line in page if line.role == "heading"] for own in pages]
    names = rules.renaming.pair(*({shown(cell.text) for line in own for cell in line.filled} for own in headings))
    for line in headings[1]:
        line.filled = tuple(cell._replace(text=names.get(shown(cell.text), cell.text)) for cell in line.filled)
        line.key = tuple(unpadded(cell.text) for cell in line.filled)
        line.identity = (unpadded(" ".join(line.key)),) if line.words else line.key


def _same_prose(ours: Sequence[Line], theirs: Sequence[Line]) -> bool:
    """Tell whether the same text is only broken into other lines."""
    for line in (*ours, *theirs):
        if line.role not in ("title", "footnote") and (not line.is_text or is_value(line.key[0])):
            return False
    # Two labels in a table are not one label.
    if len(ours) != len(theirs) and any(line.role == "row" and len(line.cells) > 1 for line in (*ours, *theirs)):
        return False
    texts = [" ".join(cell.text for line in lines for cell in line.filled) for lines in (ours, theirs)]
    # LibreOffice drops the tabs that align text to a margin.
    one, other = ({unpadded(text), unpadded(text.replace("\t", ""))} for text in texts)
    return bool(one & other)


def _is_label(line: Line) -> bool:
    return line.is_text and not PLACEHOLDERS.search(line.key[0])


class _Labels:
    """Names a row by its first cells, after the last line that stood alone above it, such as a visit."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._lines, self._sections = lines, list[Line | None]()
        section = None
        for line in lines:
            section = None if line.role != "row" else line if _is_label(line) else section
            self._sections.append(section)

    def of(self, position: int) -> Key:
        line, section = self._lines[position], self._sections[position]
        label = [shown(section.filled[0].text)[:80]] if section else []
        for cell, (column, _), key in zip(line.filled[:-1], line.spans, line.key, strict=False):
            if column >= _LABEL_CELLS or (column and is_value(key)):
                break
            label.append(shown(cell.text))
        return tuple(label)


class _Judge:
    """Compares two lines that the alignment has paired."""

    def __init__(self, rules: Rules, ignored: Ignored, *, knows_spans: bool, are_sheets: bool) -> None:
        self.rules, self.has_same_pages = rules, False
        self._ignored, self._knows_spans, self._are_sheets = ignored, knows_spans, are_sheets
        self._headings_seen = set[tuple[Line, ...]]()

    def differences(self, one: Line, other: Line) -> list[Difference]:
        if self.rules.ignore and one.headings not in self._headings_seen:
            self._headings_seen.add(one.headings)
            for column in {first for line in (one, *one.headings) for first, _ in line.spans}:
                self._ignores(heading_of(one, column))
        found = list(self._between(one, other))
        if not found or self.has_same_pages:
            return found
        for line, rest in ((one, other), (other, one)):
            for count in range(1, line.carried + 1):
                if not any(self._between(_without_labels(line, count), rest)):
                    self._ignored.setdefault("group labels that a page repeats", {})[shown(line.filled[0].text)] = None
                    return []
        return found

    def _ignores(self, heading: str) -> bool:
        if is_ignored := bool(heading) and self.rules.ignores(heading):
            self._ignored.setdefault("columns given to --ignore", {})[heading] = None
        return is_ignored

    def _between(self, one: Line, other: Line) -> Iterator[Difference]:
        roles = [line.role for line in (one, other) if line.role in ("title", "footnote")]
        are_listed = bool(one.words and other.words)
        if are_listed and one.identity == other.identity:
            yield from self._moved(one, other)
        elif roles or (bool(one.words) != bool(other.words) and (one.key != other.key or len(one.key) == 1)):
            yield from self._as_text(one, other, roles[0] if roles else "row")
        elif are_listed:
            if len(one.key) != len(other.key):
                yield from self._as_text(one, other, one.role)
                return
            for a, b, (column, _) in zip(one.filled, other.filled, one.spans, strict=True):
                yield from self._cells(a, b, one, column)
        elif one.filled != other.filled or one.spans != other.spans:
            yield from self._by_column(one, other)

    def _as_text(self, one: Line, other: Line, role: str) -> Iterator[Difference]:
        texts = [" ".join(cell.text for cell in line.filled) for line in (one, other)]
        if unpadded(texts[0]) != unpadded(texts[1]) and not _same_prose([one], [other]):
            yield _named(Difference(f"{role} differs", base=one.text, qc=other.text), *texts)
        elif len(one.cells) == len(other.cells) > 3 and one.in_table and other.in_table:
            # A table in a page's header or footer has columns too.
            ours, theirs = (" | ".join(shown(cell.text) for cell in line.cells) for line in (one, other))
            if unpadded(ours) != unpadded(theirs):
                yield Difference(f"{role} differs", base=ours, qc=theirs)

    def _moved(self, one: Line, other: Line) -> Iterator[Difference]:
        for text, ours, theirs in moved_words(one, other):
            places = [
                heading_of(one, ours) or f"column {ours + 1}",
                heading_of(other, theirs) or f"column {theirs + 1}",
            ]
            kind = "heading in another column" if one.role == "heading" else "value in another column"
            if places[0] == places[1] or one.role == "heading":
                yield Difference(kind, (), text, cause="The text stands further to the left or right.")
            else:
                yield Difference(kind, (), text, *places)

    def _by_column(self, one: Line, other: Line) -> Iterator[Difference]:
        ours, theirs = _columns(one), _columns(other)
        for column in sorted(ours.keys() | theirs.keys()):
            (a, a_last), (b, b_last) = ours.get(column, (EMPTY, 0)), theirs.get(column, (EMPTY, 0))
            found = list(self._cells(a, b, one if heading_of(one, column) or a is not EMPTY else other, column))
            yield from found
            # It does not show whether a label in the first column spans the empty cells beside it.
            if not found and column and a_last != b_last and self._knows_spans and EMPTY not in (a, b):
                spans = (
                    f"columns {column + 1} to {n + 1}" if n > column else f"column {n + 1}" for n in (a_last, b_last)
                )
                kind = "heading" if one.role == "heading" else "value"
                yield Difference(f"{kind} spans other columns", (), shown(a.text), *spans)

    def _cells(self, a: Cell, b: Cell, line: Line, column: int) -> Iterator[Difference]:
        is_close = None
        if a.value is not None and b.value is not None:
            is_close = abs(a.value - b.value) <= self.rules.allowed(a.value, b.value)
            if is_close and (a.text == b.text or a.number_format == b.number_format):
                return
        elif a.text == b.text or unpadded(a.text) == unpadded(b.text) or self._is_unformatted(a, b):
            return
        heading = heading_of(line, column) or f"column {column + 1}"
        if self._ignores(heading):
            return
        gap = math.nan if a.value is None or b.value is None or is_close else b.value - a.value
        texts = [shown(a.text), shown(b.text)]
        if texts[0] == texts[1] and is_close is not None:
            texts = [numbers.show(cell.value or 0) for cell in (a, b)]
        kind = "heading differs" if line.role == "heading" else "format differs" if is_close else UNEQUAL
        yield _named(
            Difference(kind, (), heading * (len(line.key) > 1 or bool(column)), *texts[:2], gap), a.text, b.text
        )

    def _is_unformatted(self, a: Cell, b: Cell) -> bool:
        """A sheet that holds 0.130 as a number without a format cannot show its last zero."""
        number, text = (a, b) if a.number_format == GENERAL else (b, a)
        is_text_in_sheet = self._are_sheets and bool(text.number_format)
        return (
            number.number_format == GENERAL
            and not is_text_in_sheet
            and numbers.parse(shown(text.text), "point") == number.value
        )


def _columns(line: Line) -> dict[int, tuple[Cell, int]]:
    """Return the cell that starts in each column, with its last column."""
    found: dict[int, tuple[Cell, int]] = {}
    for cell, (first, last) in zip(line.filled, line.spans, strict=True):
        found[first] = Cell(found[first][0].text + NESTED_CELL + cell.text) if first in found else cell, last
    return found


def _without_labels(line: Line, count: int) -> Line:
    edge = line.filled[count].left
    rest = Line(line.filled[count:], words=[word for word in line.words if word.left >= edge], in_table=line.in_table)
    rest.spans, rest.headings = line.spans[count:], line.headings
    return rest
