"""A forest plot between columns of text, after the graph FSTG02 of the tern catalogue."""

from __future__ import annotations

import math
from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes

from trialswitch.report.plots import Forest
from trialswitch.writers.figures.canvas import GUIDE, Canvas, plain_log_axis

_GAP = 0.1
_THIN = {"color": "black", "linewidth": 0.6}


def draw_forest(canvas: Canvas, plot: Forest, tallest: float) -> Axes:
    heads = [head for _, own in plot.columns for head in own]
    widths = [
        _GAP
        + max(canvas.measure(head, bold=True), *(canvas.measure(row.cells[place]) for row in plot.rows if row.cells))
        for place, head in enumerate(heads)
    ]
    text_width = _GAP + max(canvas.measure(plot.text_head, bold=True), *(canvas.measure(row.text) for row in plot.rows))
    free = canvas.width - sum(widths) - text_width
    wanted = max(
        max(canvas.measure(row.label * (not row.heading), bold=row.main), canvas.measure(row.note)) for row in plot.rows
    )
    label_width = min(wanted + _GAP + 0.05, free * (0.6 if heads else 0.66))
    labels = [
        canvas.wrap(row.label, canvas.width if row.heading else label_width - _GAP, 6, bold=row.heading or row.main)
        for row in plot.rows
    ]
    notes = [canvas.wrap(row.note, label_width - _GAP, 4) for row in plot.rows]
    edges = list(accumulate(widths, initial=label_width))
    spans, first = [], 0
    for name, own in plot.columns:
        spans.append(
            (
                edges[first],
                edges[first + len(own)],
                canvas.wrap(name, sum(widths[first : first + len(own)]), 2, bold=True),
            )
        )
        first += len(own)
    top = max([canvas.tall(plot.text_head), *(canvas.tall(name) + canvas.line + 0.03 for *_, name in spans)]) + 0.05
    low, high = plot.limits
    left, right = edges[-1] + _GAP, canvas.width - text_width
    middle = left + math.log(plot.reference / low) / math.log(high / low) * (right - left)
    sides = [
        canvas.wrap(f"Favours {name}", min(room, 2.4) - 0.1, 2)
        for name, room in zip(plot.favours or (), (middle, canvas.width - middle), strict=False)
    ]
    foot = 0.42 + max(map(canvas.tall, sides), default=0)
    heights = [canvas.tall(label) + canvas.tall(note) or canvas.line for label, note in zip(labels, notes, strict=True)]
    padding = min(max((tallest - top - foot - sum(heights)) / len(heights), 0.02), 0.07)
    tops = list(accumulate((height + padding for height in heights), initial=top))
    canvas.open(tops[-1] + foot)
    axes = canvas.axes(left, top, right, tops[-1])
    for start, stop, name in spans:
        canvas.text((start + stop) / 2, top - 0.08 - canvas.line - canvas.tall(name), name, "center", weight="bold")
        canvas.rule([start + 0.04, stop - 0.04], top - 0.06 - canvas.line, **_THIN)
    centres = [edge + width / 2 for edge, width in zip(edges, widths, strict=False)]
    for centre, head in zip(centres, heads, strict=True):
        canvas.text(centre, top - 0.04 - canvas.line, head, "center", weight="bold")
    canvas.text(canvas.width - 0.02, top - 0.04 - canvas.tall(plot.text_head), plot.text_head, "right", weight="bold")
    canvas.rule([0, canvas.width], top, **_THIN)
    guide: list[float] = []
    for row, label, note, y, height in zip(plot.rows, labels, notes, tops, heights, strict=False):
        canvas.text(0, y + padding / 2, label, weight="bold" if row.heading or row.main else "normal")
        canvas.text(0, y + padding / 2 + canvas.tall(label), note, color="0.35")
        if row.heading:
            continue
        guide += [y, y + height + padding, math.nan]
        y += (height + padding) / 2
        for centre, cell in zip(centres, row.cells, strict=False):
            canvas.text(centre, y - canvas.line / 2, cell, "center")
        canvas.text(canvas.width - 0.02, y - canvas.line / 2, row.text, "right")
        look = {"color": canvas.colour(int(row.main)), "markersize": 4.5}
        axes.plot(np.clip([row.lower, row.upper], low, high), [y, y], **look)
        marks = (
            (low <= row.estimate <= high, row.estimate, "sD"[row.main]),
            (row.lower < low, low, "<"),
            (row.upper > high, high, ">"),
        )
        for _, x, marker in (own for own in marks if own[0]):
            axes.plot(x, y, marker, clip_on=False, **look)
    axes.plot([plot.reference] * len(guide), guide, gid="guide", **GUIDE)
    axes.set(xscale="log", xlim=(low, high), ylim=(tops[-1], top), yticks=[])
    plain_log_axis(axes.xaxis, low, high, max(int((right - left) / 0.3), 3))
    axes.spines[["left", "top", "right"]].set_visible(False)
    canvas.text((left + right) / 2, tops[-1] + foot - 0.03 - canvas.line, plot.x_label, "center")
    for text, offset, align in zip(sides, (-0.06, 0.06), ("right", "left"), strict=False):
        canvas.text(middle + offset, tops[-1] + 0.23, text, align, color="0.35")
    return axes
