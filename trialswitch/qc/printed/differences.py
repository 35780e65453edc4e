"""Compare two documents line by line, and name each difference."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from trialswitch.errors import first_few
from trialswitch.qc.findings import Difference, Key, Rules, TableComparison
from trialswitch.qc.printed.alignment import Pair, align
from trialswitch.qc.printed.columns import is_value
from trialswitch.qc.printed.judge import PICTURE_CAUSE, UNREAD_CAUSE, UNREAD_DIFFERS, Judge, named, same_prose
from trialswitch.qc.printed.layout import laid_out
from trialswitch.qc.printed.lines import Document, Line
from trialswitch.qc.printed.repeats import mark_repeats
from trialswitch.qc.printed.stamps import Ignored
from trialswitch.qc.printed.text import (
    PICTURES,
    PLACEHOLDERS,
    shown,
    unpadded,
    without_scripts,
)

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
    judge = Judge(
        rules, ignored, knows_spans=not is_flat, are_sheets=base.is_grid and qc.is_grid, has_same_pages=has_same_pages
    )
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
    judge: Judge,
    excuses: _Excuses | None,
    result: TableComparison,
) -> None:
    ours, theirs = lines
    labels, reached, unpaired, found = [_Labels(own) for own in lines], [0, 0], 0, list[Difference]()

    def is_same(pair: Pair) -> bool:
        return pair[0] is not None and pair[1] is not None and ours[pair[0]].identity == theirs[pair[1]].identity

    for same, group in groupby(pairs, is_same):
        run = list(group)
        is_rewrapped = not same and same_prose(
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
                only = Difference(
                    f"{line.role} only in {_SIDES[side]}", key, "", line.text * (1 - side), line.text * side
                )
                found.append(named(only, *texts) if len(line.key) == 1 else only)
    result.differences += _once(found)
    result.left_out += [f"lines that only base has ({unpaired})"] * bool(unpaired)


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
        ours, theirs = (
            shown(" ".join(sorted(a - b)[:20])) for a, b in ((base.unread, qc.unread), (qc.unread, base.unread))
        )
        yield Difference(UNREAD_DIFFERS, base=ours, qc=theirs, cause=UNREAD_CAUSE)
    hidden = [dict.fromkeys(shown("".join(own.hidden)).split()) for own in (base, qc)]
    if all(hidden) and hidden[0].keys() != hidden[1].keys():
        ours, theirs = (" ".join([word for word in a if word not in b][:40]) for a, b in (hidden, hidden[::-1]))
        yield Difference("hidden text differs", base=ours, qc=theirs)
    elif any(hidden) and not all(hidden):
        ignored["hidden text that only one side has"] = hidden[0] | hidden[1]


def _graphics(base: Document, qc: Document, pages: Sequence[Sequence[Sequence[Line]]]) -> Iterator[Difference]:
    """A PDF does not say whether a line is a border or part of a chart, so all lines count if no text has moved."""
    for number, (one, other, ours, theirs) in enumerate(zip(base.pages, qc.pages, *pages, strict=False), 1):
        starts = [[line.cells[0] for line in own] for own in (ours, theirs)]
        if one.graphics != other.graphics and one.baselines == other.baselines and starts[0] == starts[1]:
            cause = f"The lines or shaded areas differ. {PICTURE_CAUSE}"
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
