"""Set the rows of a table as scenes, for the PDF of a flowing report.

WeasyPrint takes half a millisecond for each line of each cell, which makes tables most of a report's cost. With the
built-in templates their look is known, so the cells are set here, and WeasyPrint only places the strips on the pages.
The measures are those of `.flow .data` in report.css, which a sponsor's templates and other scripts still use.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path

from trialswitch.report.elements import Row, Table, text_of
from trialswitch.writers.figures.as_pdf import glyph
from trialswitch.writers.figures.scene import Label, Scene, Shape
from trialswitch.writers.layout import kept_with_next
from trialswitch.writers.text import printable

# In points.
_SIZE, _LINE, _BASELINE, _SIDE, _INDENT = 9.0, 10.35, 7.9, 2.7, 14.4
_TIGHT, _LOOSE, _ABOVE_HEADING = 0.36, 1.35, 2.7
# Each strip has its own cost, so rows are joined up to this height. A page can break only between strips.
_LOWEST_STRIP = 3 * _LINE
_FONTS = {
    weight: FontProperties(family=["STIXGeneral"], style="normal", weight=weight, size=_SIZE)
    for weight in ("normal", "bold")
}
_BLACK, _GREY = (0.0, 0.0, 0.0, 1.0), (0.6, 0.6, 0.6, 1.0)


def table_strips(table: Table, width: float) -> list[Scene]:
    """Return the column headings, and then the rows in strips. `width` is in points."""
    strips, rows = [_Strip(table, width)], zip(table.rows, kept_with_next(table), strict=True)
    strips[0].rule(0.75, _BLACK)
    strips[0].add(Row(table.heads), _LOOSE, _LOOSE, head=True)
    strips[0].rule(0.5, _BLACK)
    padding, may_break = _LOOSE if table.ruled else _TIGHT, True
    for place, (row, keep) in enumerate(rows):
        if may_break:
            strips.append(_Strip(table, width))
        if table.ruled and place:
            strips[-1].rule(0.25, _GREY)
        strips[-1].add(row, _ABOVE_HEADING if row.heading else padding, padding)
        may_break = not keep and strips[-1].height >= _LOWEST_STRIP
    return [strip.scene() for strip in strips]


class _Strip:
    def __init__(self, table: Table, width: float) -> None:
        self._table, self._width, self.height = table, width, 0.0
        self._edges = [0.0, *itertools.accumulate(width * share for share in table.shares)]
        # Until the strip's height is known, places count from its top.
        self._texts: list[tuple[str, float, float, float, str]] = []
        self._rules: list[tuple[float, float, tuple[float, ...]]] = []

    def rule(self, thickness: float, colour: tuple[float, ...]) -> None:
        self._rules.append((self.height + thickness / 2, thickness, colour))
        self.height += thickness

    def add(self, row: Row, above: float, below: float, *, head: bool = False) -> None:
        weight, spans = "bold" if head or row.heading else "normal", len(row.cells) == 1
        cells = []
        for place, (cell, (left, right)) in enumerate(zip(row.cells, itertools.pairwise(self._edges), strict=False)):
            left, right = (
                left + (_INDENT if row.indent and not place else _SIDE),
                (self._width if spans else right) - _SIDE,
            )
            centred = place >= self._table.text_columns and (head or not spans)
            lines = list(_wrap(printable(text_of(cell)), right - left, weight))
            cells.append((lines, (left + right) / 2 if centred else left, 0.5 * centred))
        count = max(len(lines) for lines, *_ in cells)
        for lines, x, anchor in cells:
            # Column headings stand on the rule under them.
            for number, line in enumerate(lines, (count - len(lines)) * head):
                self._texts.append((line, x, self.height + above + number * _LINE + _BASELINE, anchor, weight))
        self.height += above + count * _LINE + below

    def scene(self) -> Scene:
        labels = (
            Label(text, x, self.height - y, anchor, 0, _FONTS[weight], _BLACK)
            for text, x, y, anchor, weight in self._texts
            if text
        )
        rules = (
            Shape(path=Path([(0, self.height - y), (self._width, self.height - y)]), stroke=colour, width=thickness)
            for y, thickness, colour in self._rules
        )
        return Scene(self._width, self.height, [*rules, *labels])


@functools.lru_cache(8192)
def _length(word: str, weight: str) -> float:
    return _SIZE * sum(glyph(weight, character)[1] for character in word) / 1000


def _pieces(word: str, room: float, weight: str) -> Sequence[str]:
    """Split a word that is longer than a line."""
    pieces, used = [""], 0.0
    for character in word if _length(word, weight) > room else [word]:
        if pieces[-1] and used + _length(character, weight) > room:
            pieces, used = [*pieces, ""], 0.0
        pieces[-1] += character
        used += _length(character, weight)
    return pieces


def _wrap(text: str, room: float, weight: str) -> Iterator[str]:
    space = _length(" ", weight)
    for paragraph in text.removesuffix("\n").split("\n"):
        line, used = list[str](), 0.0
        for word in paragraph.split(" "):
            for place, piece in enumerate(_pieces(word, room, weight)):
                if line and (place or used + _length(piece, weight) > room):
                    yield " ".join(line)
                    line, used = [], 0.0
                line.append(piece)
                used += _length(piece, weight) + space
        yield " ".join(line)
