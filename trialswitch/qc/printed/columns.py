"""Work out the column in which each cell stands, and the headings above it."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from trialswitch.qc.printed.lines import Cell, Line, Span
from trialswitch.qc.printed.text import normalised, shown, unpadded

_VALUE = re.compile(r"[^\w]*+\d[\d\W]*+|NE|NA")
_MOST_HEADINGS = 6
_TWIPS = 30  # Edges that are this close are one edge.


def is_value(key: str) -> bool:
    return _VALUE.fullmatch(key) is not None


@dataclass
class _Block:
    """Adjacent rows on one page, with the column headings among them."""

    headings: list[Line] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    @property
    def finest(self) -> Line:
        return max((*self.headings, *self.rows), key=lambda line: len(line.cells))


def place_cells(pages: Sequence[Sequence[Line]], is_grid: bool) -> None:
    """Set each line's `spans` and `headings`."""
    tables: list[list[_Block]] = []
    headings: tuple[Line, ...] = ()
    for block in (block for page in pages for block in _blocks(page, is_grid)):
        if not tables or not _continues(block, tables[-1][-1], headings, is_grid):
            tables.append([])
            headings = ()
        headings = tuple(block.headings[-_MOST_HEADINGS:]) or headings
        tables[-1].append(block)
        for line in (*block.headings, *block.rows):
            line.headings = headings
    for table in tables:
        finest = max((block.finest for block in table), key=lambda line: len(line.cells))
        for block in table:
            # Column widths may change from page to page.
            own = block.finest
            grid = (own if len(own.cells) == len(finest.cells) else finest).cells
            middles = [cell.middle for cell in grid]
            for line in (*block.headings, *block.rows):
                if line.words:
                    anchors = _anchors(line)
                    line.spans = tuple(
                        _listed_span(cell, anchors, is_upper=line.is_upper_heading) for cell in line.filled
                    )
                elif is_grid:
                    line.spans = tuple((int(cell.left), int(cell.right) - 1) for cell in line.filled)
                else:
                    line.spans = tuple(_span(cell, grid, middles) for cell in line.filled)
                    if len(line.cells) == 1 and line.spans[0][0] < line.spans[0][1] and not is_value(line.key[0]):
                        line.spans = ((0, line.spans[0][1]),)


def _span(cell: Cell, grid: Sequence[Cell], middles: Sequence[float]) -> Span:
    first, end = bisect_left(middles, cell.left), bisect_left(middles, cell.right)
    if first < end:
        return first, end - 1
    column = bisect_right(grid, cell.middle, key=lambda own: own.right)
    return column, column


def _listed_span(cell: Cell, anchors: Sequence[Cell], *, is_upper: bool) -> Span:
    """An upper heading spans the columns that its rule covers, or the two between which it is centred."""
    column = _nearest(cell, anchors)
    if not is_upper:
        return column, column
    covered = [n for n, own in enumerate(anchors) if cell.left <= own.middle <= cell.right] or [column]
    if len(covered) == 1 and not anchors[column].left - 1 <= cell.middle <= anchors[column].right + 1:
        covered.append(min(max(column + (1 if cell.middle > anchors[column].middle else -1), 0), len(anchors) - 1))
    return min(covered), max(covered)


def _blocks(page: Sequence[Line], is_grid: bool) -> Iterator[_Block]:
    block = _Block()
    for position, line in enumerate(page):
        is_placed = line.role in ("heading", "row") and bool(line.in_table or line.words)
        starts = is_placed and line.role == "row" and _heads_further_table(line, block, page, position, is_grid)
        if (not is_placed or (starts and block.rows)) and (block.rows or (block.headings and line.role != "row")):
            yield block
            block = _Block()
        if is_placed:
            (block.headings if starts or line.role == "heading" else block.rows).append(line)
    if block.rows or block.headings:
        yield block


def _heads_further_table(line: Line, block: _Block, page: Sequence[Line], position: int, is_grid: bool) -> bool:
    """Tell whether a row of words, below other rows or a paragraph, names the columns of the rows under it."""
    if len(line.key) < 2 or not position or any(map(is_value, line.key)):
        return False
    above, below = page[position - 1], page[min(position + 1, len(page) - 1)]
    if not line.words and (line.is_marked or (above.role == "row" and not above.in_table)):
        return True
    if not block.rows:
        return False
    previous = next((own for own in block.rows[:-4:-1] if len(own.key) > 1), above)
    has_values_below = any(map(is_value, below.key))
    if line.words or is_grid:
        return has_values_below and len(line.key) == len(below.key) != len(previous.key) and len(line.key) > 2
    if len(line.cells) == len(previous.cells) or len(line.cells) != len(line.key):
        return False
    return (has_values_below and len(line.cells) == len(below.cells)) or not (
        divides(previous, line) or divides(line, previous)
    )


def divides(finer: Line, coarser: Line) -> bool:
    """Tell whether one row has every edge that the other has."""
    edges = [cell.right for cell in finer.cells]
    return all(
        bisect_left(edges, own.right - _TWIPS) < bisect_right(edges, own.right + _TWIPS) for own in coarser.cells
    )


def _continues(block: _Block, before: _Block, headings: Sequence[Line], is_grid: bool) -> bool:
    if block.headings:
        return [line.key for line in block.headings[-_MOST_HEADINGS:]] == [line.key for line in headings]
    ours, theirs = block.finest, max((before.finest, *headings), key=lambda line: len(line.cells))
    if is_grid or ours.words or theirs.words or len(ours.cells) >= len(theirs.cells):
        return bool(ours.words) == bool(theirs.words)
    return divides(theirs, ours)


def heading_of(line: Line, column: int) -> str:
    """Return the headings above a column. In a sheet, a heading that spans columns may stand in the first of them."""
    texts = []
    for heading in line.headings:
        may_spill = heading is not line.headings[-1] and not heading.words and heading.cells[-1].right < 1_001
        above = [
            cell
            for cell, (first, last) in zip(heading.filled, heading.spans, strict=True)
            if first <= column <= last or (may_spill and 0 < first <= column)
        ]
        texts += [shown(cell.text) for cell in above[-1:]]
    return " / ".join(texts)


def _anchors(line: Line) -> Sequence[Cell]:
    """Return the cells of the most finely divided heading above a line of a listing or PDF."""
    return max(line.headings[::-1], key=lambda own: len(own.key)).filled if line.headings else ()


def _nearest(cell: Cell, anchors: Sequence[Cell]) -> int:
    start = max(bisect_right(anchors, cell.left, key=lambda own: own.left) - 1, 0)
    near = range(start, min(start + 3, len(anchors)))
    return min(near, key=lambda n: max(anchors[n].left, cell.left) - min(anchors[n].right, cell.right), default=0)


def moved_words(one: Line, other: Line) -> Iterator[tuple[str, int, int]]:
    """Find text that stands in another column, in two lines of a listing or PDF that read the same.

    Each result has the text and its column on either side. Where the two tables have other column widths, the text
    must be nearest to the same heading. Otherwise it must keep its place, since a heading may cover several values.
    """
    anchors = _anchors(one), _anchors(other)
    is_margin = one.role in ("title", "footnote") and other.role in ("title", "footnote")
    if (one.filled == other.filled and (anchors[0] == anchors[1] or is_margin)) or (is_margin and len(one.key) < 2):
        return
    are_alike = [unpadded(cell.text) for cell in anchors[0]] == [unpadded(cell.text) for cell in anchors[1]]
    shifts = [b.middle - a.middle for a, b in zip(*anchors, strict=True)] if are_alike and anchors[0] else [0.0]
    has_same_widths = max(shifts) - min(shifts) < 1
    for position, (ours, theirs) in enumerate(_pieces(one, other)):
        sides = list(zip((ours, theirs), anchors, strict=True))
        columns = [_nearest(cell, own) for cell, own in sides]
        gap = max(ours.left + shifts[0], theirs.left) - min(ours.right + shifts[0], theirs.right)
        if not position and (is_margin or (not is_value(ours.text) and _is_label(sides, gap, has_same_widths))):
            continue
        covered = [[cell.left <= anchor.middle <= cell.right for anchor in own] for cell, own in sides]
        if are_alike and one.role == "heading" and max(map(sum, covered)) > 1 and (one.is_marked or "---" in ours.text):
            has_moved = covered[0] != covered[1]
        elif has_same_widths:
            is_off = are_alike and columns[0] != columns[1] and abs(theirs.middle - ours.middle - shifts[0]) > 2
            has_moved = gap > 1 or is_off
        else:
            # A heading that is centred over two columns is as near to one as to the other.
            has_moved = abs(columns[0] - columns[1]) > one.is_upper_heading
        if has_moved:
            yield shown(ours.text), columns[0], columns[1]


def _is_label(sides: Sequence[tuple[Cell, Sequence[Cell]]], gap: float, has_same_widths: bool) -> bool:
    """Tell whether text starts in the first column on both sides, and differs at most by its indentation."""
    starts = [_nearest(cell._replace(right=cell.left), anchors) for cell, anchors in sides]
    return gap < 1 or (not any(starts) and (gap < 8 or not has_same_widths))


def _pieces(one: Line, other: Line) -> Iterator[tuple[Cell, Cell]]:
    """Pair the parts of two lines that read the same, cutting wherever either line starts a cell."""
    if one.key == other.key:
        yield from zip(one.filled, other.filled, strict=True)
        return

    def ends(cells: Sequence[Cell]) -> list[int]:
        return list(accumulate(len(normalised(cell.text).replace(" ", "")) for cell in cells))

    word_ends = ends(one.words), ends(other.words)
    cuts = sorted({*ends(one.filled), *ends(other.filled)} & {*word_ends[0]} & {*word_ends[1]})
    for start, end in zip([0, *cuts], cuts, strict=False):
        ours, theirs = (
            line.words[bisect_right(own, start) : bisect_right(own, end)]
            for line, own in zip((one, other), word_ends, strict=True)
        )
        if ours and theirs:
            text = " ".join(word.text for word in ours)
            yield Cell(text, ours[0].left, ours[-1].right), Cell(text, theirs[0].left, theirs[-1].right)
