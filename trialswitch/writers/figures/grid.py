"""A table whose cells are shaded by the sign and size of a number."""

from __future__ import annotations

from itertools import accumulate

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle

from trialswitch.report.plots import Grid
from trialswitch.writers.figures.canvas import Canvas

# Light enough for black text.
_TINTS = (0.0, 0.15, 0.35, 0.6)
_WIDEST_CELL, _NARROWEST_LABEL, _PADDING, _SWATCH = 0.85, 2.35, 0.05, 0.16


def draw_grid(canvas: Canvas, plot: Grid) -> Axes:
    width = min(_WIDEST_CELL, (canvas.width - _NARROWEST_LABEL) / len(plot.columns))
    left = canvas.width - width * len(plot.columns)
    notes = [canvas.wrap(row.note, left, 2) for row in plot.rows]
    heights = [canvas.line + canvas.tall(note) + _PADDING for note in notes]
    heads = [canvas.wrap(head, min(width, _WIDEST_CELL - 2 * _PADDING), bold=True) for head in plot.columns]
    top = max(map(canvas.tall, heads)) + _PADDING
    bottom = top + sum(heights)
    canvas.open(bottom + canvas.line + 2 * _PADDING)
    axes = canvas.axes(0, 0, canvas.width, canvas.height)
    axes.set(xlim=(0, canvas.width), ylim=(canvas.height, 0))
    axes.set_axis_off()

    def shade(x: float, y: float, across: float, down: float, level: int) -> None:
        tint, colour = _TINTS[abs(level)], to_rgb(canvas.colour(int(level < 0)))
        # Two greys would pass for two sizes, so without colour the sign is left to the number.
        colour = (0.3, 0.3, 0.3) if len(set(colour)) == 1 else colour
        fill = [1 - tint * (1 - part) for part in colour]
        axes.add_patch(Rectangle((x, y), across, down, facecolor=fill, edgecolor="0.75", linewidth=0.4, clip_on=False))

    for place, head in enumerate(heads):
        canvas.text(left + (place + 0.5) * width, top - _PADDING - canvas.tall(head), head, "center", weight="bold")
    for row, note, height, y in zip(
        plot.rows, notes, heights, accumulate(heights, initial=top + _PADDING / 2), strict=False
    ):
        canvas.text(0, y, canvas.wrap(row.label, left - _PADDING, 1, bold=True), weight="bold")
        canvas.text(0, y + canvas.line, note, color="0.3")
        for place, cell in enumerate(row.cells):
            shade(left + place * width, y - _PADDING / 2, width, height, cell.shade)
            canvas.text(left + (place + 0.5) * width, y, cell.text, "center", weight="bold")
            canvas.text(left + (place + 0.5) * width, y + canvas.line, cell.note, "center")
    middle, y, most = (left + canvas.width) / 2, bottom + 1.5 * _PADDING, len(_TINTS) - 1
    for level in range(-most, most + 1):
        shade(middle + (level - 0.5) * _SWATCH, y, _SWATCH, canvas.line, level)
    for text, side, align in zip(plot.sides, (-1, 1), ("right", "left"), strict=True):
        canvas.text(middle + side * ((most + 0.5) * _SWATCH + _PADDING), y, text, align)
    return axes
