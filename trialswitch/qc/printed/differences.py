"""Compare two printed tables: their titles, cells and footnotes, as text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest

from trialswitch.datasets import numbers
from trialswitch.errors import first_few
from trialswitch.qc.findings import UNEQUAL, Difference, Rules, TableComparison
from trialswitch.qc.printed.alignment import Pair, align
from trialswitch.qc.printed.layout import is_value, lines_of
from trialswitch.qc.printed.lines import EMPTY, Cell, Document, Line, shown, unpadded

_LABEL_CELLS = 3


def compare_printed(base: Document, qc: Document, rules: Rules) -> TableComparison:
    dropped: dict[str, None] = {}
    ours, theirs = lines_of(base, dropped), lines_of(qc, dropped)
    _rename_headings(ours, theirs, rules)
    named = {line.headings: line for line in ours if rules.ignore and len(line.key) > 1 and line.role == "row"}.values()
    ignored = {name for line in named for cell in line.cells if rules.ignores(name := _heading(line, cell))}
    result, labels = TableComparison(), (_labels(ours), _labels(theirs))
    sides, reached, unpaired = (ours, theirs), [0, 0], 0

    def is_same(pair: Pair) -> bool:
        return pair[0] is not None and pair[1] is not None and ours[pair[0]].key == theirs[pair[1]].key

    for same, run in groupby(align(ours, theirs), is_same):
        pairs = list(run)
        rewrapped = not same and _same_prose(
            *([sides[side][position] for pair in pairs if (position := pair[side]) is not None] for side in (0, 1))
        )
        for pair in pairs:
            reached = [old if new is None else new + 1 for old, new in zip(reached, pair, strict=True)]
            if rewrapped:
                continue
            if pair[0] is not None and pair[1] is not None:
                one, other = ours[pair[0]], theirs[pair[1]]
                result.differences += _unequal(one, other, labels[0][pair[0]], rules)
                result.rows_compared += 1
                result.values_compared += max(len(one.key), len(other.key))
                continue
            side = int(pair[0] is None)
            line = sides[side][reached[side] - 1]
            if _is_repeat(line, sides[1 - side], reached[1 - side]):
                continue
            if side or not rules.subset:
                key = labels[side][reached[side] - 1] if line.role == "row" else ()
                values = ("", line.text) if side else (line.text, "")
                result.differences.append(Difference(f"{line.role} only in {('base', 'QC')[side]}", key, "", *values))
            else:
                unpaired += 1
    result.differences = _once(result.differences)
    result.left_out += [f"{unpaired} lines of base"] * bool(unpaired)
    result.left_out += [f"the time of the run ({first_few(dropped, 4)})"] * bool(dropped)
    result.left_out += [f"{first_few(sorted(ignored))} (ignored)"] * bool(ignored)
    result.left_out += ["pictures"] * bool(base.pictures or qc.pictures)
    if not result.values_compared and not result.differences:
        result.differences.append(Difference("nothing compared", cause="The tables share no line."))
    return result


def _once(differences: Sequence[Difference]) -> list[Difference]:
    """A title that several tables share is wrong once, and a block of footnotes is missing once."""
    kept, seen = list[Difference](), set[Difference]()
    for own in differences:
        if own.kind.startswith(("title", "heading", "footnote")):
            if own in seen:
                continue
            seen.add(own)
            if kept and kept[-1].kind == own.kind and own.kind.startswith(("title only", "footnote only")):
                last = kept.pop()
                own = replace(own, base=f"{last.base} {own.base}".strip(), qc=f"{last.qc} {own.qc}".strip())
        kept.append(own)
    return kept


def _rename_headings(ours: Sequence[Line], theirs: Sequence[Line], rules: Rules) -> None:
    headings = [[line for line in lines if line.role == "heading"] for lines in (ours, theirs)]
    names = rules.renaming.pair(*([shown(cell.text) for line in lines for cell in line.cells] for lines in headings))
    for line in headings[1] if names else ():
        line.cells, line.spread = (
            tuple(cell._replace(text=names.get(shown(cell.text), cell.text)) for cell in cells)
            for cells in (line.cells, line.spread)
        )
        del line.key


def _is_repeat(line: Line, others: Sequence[Line], position: int) -> bool:
    """Whether it only repeats a title, heading or footnote that the other side has in force here."""
    if line.key not in line.around or not others:
        return False
    at = position - 1 if line.role == "footnote" else position
    return line.key in others[min(max(at, 0), len(others) - 1)].around


def _same_prose(ours: Sequence[Line], theirs: Sequence[Line]) -> bool:
    """Whether the same text is only broken into other lines. LibreOffice drops some tabs, so those may be nothing."""
    if not all(line.is_text for line in (*ours, *theirs)) or any(is_value(line.key[0]) for line in (*ours, *theirs)):
        return False
    texts = [" ".join(line.cells[0].text for line in lines) for lines in (ours, theirs)]
    one, other = ({unpadded(text), unpadded(text.replace("\t", ""))} for text in texts)
    return bool(one & other)


def _labels(lines: Sequence[Line]) -> list[tuple[str, ...]]:
    """Each row's first cells, after the last line that stood alone above it, such as a visit."""
    labels, section = list[tuple[str, ...]](), tuple[str, ...]()
    for line in lines:
        texts = [shown(cell.text) for cell in line.cells[:_LABEL_CELLS]]
        own = [texts[0]]
        for text in texts[1 : len(line.cells) - 1]:
            if is_value(unpadded(text)):
                break
            own.append(text)
        if line.role != "row" or line.is_text:
            section = (texts[0],) if line.role == "row" else ()
            labels.append(section)
        else:
            labels.append((*section, *filter(None, own)))
    return labels


def _heading(line: Line, cell: Cell) -> str:
    """In a sheet, a heading that spans columns stands in the first of them."""
    middle, texts = (cell.left + cell.right) / 2, []
    for heading in line.headings:
        above = [own for own in heading.cells if own.left <= middle]
        if heading.cells[0].right == 1:
            above = [own for own in above if own.text.strip() and (own.left or middle < 1)]
        texts += [shown(own.text) for own in above[-1:]]
    return " / ".join(filter(None, texts))


def _agree(one: Cell, other: Cell, rules: Rules) -> bool:
    if one.value is not None and other.value is not None:
        return abs(one.value - other.value) <= rules.allowed(one.value, other.value)
    if one.text == other.text or unpadded(one.text) == unpadded(other.text):
        return True
    # A sheet that holds 0.130 as a number without a format cannot show its last zero.
    number, text = (one, other) if one.general else (other, one)
    return number.general and numbers.parse(shown(text.text), "point") == number.value


def _unequal(one: Line, other: Line, label: tuple[str, ...], rules: Rules) -> Iterator[Difference]:
    if {one.role, other.role} & {"title", "footnote"}:
        if not _same_prose([one], [other]) and unpadded(" ".join(one.key)) != unpadded(" ".join(other.key)):
            role = one.role if one.role in ("title", "footnote") else other.role
            yield Difference(f"{role} differs", base=one.text, qc=other.text)
        return
    layouts = [(a, b) for a in (one.cells, one.spread) for b in (other.cells, other.spread) if a and b]
    unequal = (
        [(n, a, b) for n, (a, b) in enumerate(zip_longest(*cells, fillvalue=EMPTY), 1) if not _agree(a, b, rules)]
        for cells in layouts
    )
    for column, a, b in min(unequal, key=len):
        heading = (_heading(other, b) if a is EMPTY else _heading(one, a)) or f"column {column}"
        if rules.ignores(heading):
            continue
        gap = math.nan if a.value is None or b.value is None else b.value - a.value
        texts = [shown(cell.text) for cell in (a, b)]
        if texts[0] == texts[1]:
            texts = [numbers.show(cell.value or 0) for cell in (a, b)]
        kind = "heading differs" if one.role == "heading" else UNEQUAL
        yield Difference(kind, label, heading, texts[0], texts[1], gap)
