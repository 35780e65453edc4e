"""Lines and points, dots by row, and the swimmer plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trialswitch.report.plots import Chart, DotPlot, SwimmerPlot
from trialswitch.writers.figures.canvas import DASHES, GUIDE, Canvas, plain_log_axis
from trialswitch.writers.text import printable

_MARKERS = "osD^v<>"
_DATA = {"color": "black", "linewidth": 1.6, "zorder": 3}
# A cloud of points stays in the background of the line that summarises it.
_FEW_POINTS = 40
_CLOUD = {"markersize": 2.2, "markeredgewidth": 0, "markerfacecolor": "0.62", "zorder": 1, "clip_on": True}
_LEFT, _FOOT = 0.65, 0.42


def _under_legend(
    canvas: Canvas,
    entries: Sequence[tuple[str, dict[str, Any]]],
    height: float,
    left: float = _LEFT,
    foot: float = _FOOT,
) -> Axes:
    """Draw the legend, and return axes below it, so that no line can run into the legend."""
    is_half = canvas.width < 4
    places, top = canvas.flow([label for label, _ in entries], 0.05 if is_half else min(left, _LEFT))
    # A half-width chart grows with its legend, which may take many lines.
    canvas.open(max(height, top + foot + (height - 0.75 if is_half else 1.25)))
    for (x, y, label), (_, look) in zip(places, entries, strict=True):
        canvas.key(x, y, label, look)
    return canvas.axes(left, top + 0.1, canvas.width - 0.15, canvas.height - foot)


def looks(canvas: Canvas, plot: Chart) -> list[dict[str, Any]]:
    found, lines, points = [], 0, 0
    for series in plot.lines:
        if series.style == "points":
            colour = canvas.colour(points + 1)
            fill = ("white", colour)[points // len(_MARKERS) % 2]
            found.append(
                {
                    "linestyle": "none",
                    "marker": _MARKERS[points % len(_MARKERS)],
                    "color": colour,
                    "markerfacecolor": fill,
                    "clip_on": False,
                }
                | (_CLOUD if len(series.x) > _FEW_POINTS else {})
            )
            points += 1
        else:
            steps = "default" if series.style == "line" else "steps-post"
            own = series.look if series.look is not None else lines if series.arm is None else 1 - series.arm
            usual = 0 if series.data else own % len(DASHES)
            dashes = DASHES[usual if series.dashed is None else series.dashed]
            look = {"linestyle": dashes, "color": canvas.colour(own), "drawstyle": steps}
            found.append(
                look | _DATA if series.data else look | {"linewidth": 0.9} if series.look is not None else look
            )
            lines += 1
    return found


def draw_chart(canvas: Canvas, plot: Chart, height: float) -> Axes:
    entries = list(zip((series.label for series in plot.lines), looks(canvas, plot), strict=True))
    x_label = canvas.wrap(plot.x_label, canvas.width - _LEFT - 0.15, 2)
    y_label = canvas.wrap(plot.y_label + " (log scale)" * plot.log_y, height - 0.65, 3)
    left, foot = (room + canvas.line * label.count("\n") for room, label in ((_LEFT, y_label), (_FOOT, x_label)))
    axes = _under_legend(canvas, entries if plot.legend else (), height, left, foot)
    for place, (series, (_, look)) in enumerate(zip(plot.lines, entries, strict=True)):
        if series.style == "bars":
            # Outlines with different dashes tell overlapping histograms apart on a grey printer.
            axes.fill_between(series.x, series.y, step="post", color=look["color"], alpha=0.22, linewidth=0)
            axes.plot([*series.x[:1], *series.x], [0, *series.y], gid=f"series-{place}", **look)[0].sticky_edges.y[
                :
            ] = [0]
        else:
            axes.plot(series.x, series.y, gid=f"series-{place}", **look)
    for x in plot.reference_x:
        axes.axvline(x, gid="guide", **GUIDE)
    for y in plot.reference_y:
        axes.axhline(y, gid="guide", **GUIDE)
    if plot.log_y and any(y > 0 for series in plot.lines for y in series.y):
        axes.set_yscale("log")
        plain_log_axis(axes.yaxis, *axes.get_ylim())
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set(**{name: limits for name, limits in (("xlim", plot.x_limits), ("ylim", plot.y_limits)) if limits})
    return axes


def draw_dots(canvas: Canvas, plot: DotPlot, tallest: float) -> Axes:
    labels, entries = [canvas.wrap(label, canvas.width * 0.4, 2) for label in plot.rows], []
    for place, (label, _) in enumerate(plot.series):
        colour = canvas.colour(len(plot.series) - 1 - place)
        fill = colour if place == len(plot.series) - 1 else "white"
        entries.append(
            (
                label,
                {
                    "linestyle": "none",
                    "marker": _MARKERS[place % len(_MARKERS)],
                    "color": colour,
                    "markerfacecolor": fill,
                },
            )
        )
    axes = _under_legend(
        canvas, entries, min(tallest, 0.9 + 0.36 * len(labels)), max(map(canvas.measure, labels)) + 0.15
    )
    for (_, values), (_, look) in zip(plot.series, entries, strict=True):
        axes.plot(values, range(len(values)), **look)
    axes.axvline(0, gid="guide", **GUIDE)
    axes.grid(axis="y", color="0.9")
    axes.set(xlabel=printable(plot.x_label), ylim=(len(labels) - 0.4, -0.6))
    axes.set_yticks(range(len(labels)), labels)
    axes.tick_params(axis="y", length=0)
    return axes


def draw_swimmers(canvas: Canvas, plot: SwimmerPlot, height: float) -> Axes:
    switch, end, count = np.array(plot.switch), np.array(plot.end), len(plot.switch)
    progression, rows = np.fmin(plot.progression, switch), np.arange(count)
    phases = [
        ("Before progression", "0.78", np.zeros(count), progression),
        ("From progression to the switch", canvas.colour(1), progression, switch),
        ("After the switch", canvas.colour(0), switch, end),
    ]
    bars: list[tuple[str, dict[str, Any]]] = [
        (label, {"color": colour, "linewidth": 4, "solid_capstyle": "butt"}) for label, colour, *_ in phases
    ]
    event: dict[str, Any] = {
        "linestyle": "none",
        "marker": "o",
        "markersize": 2.2,
        "color": "black",
        "markeredgewidth": 0,
    }
    axes = _under_legend(canvas, [*bars, ("Event", event | {"markersize": 3.5})], height)
    thickness = min(5.0, 0.75 * 72 * (height - 0.8) / count)
    for (*_, start, stop), (_, look) in zip(phases, bars, strict=True):
        broken = np.column_stack((start, stop, start * np.nan)).ravel()
        axes.plot(broken, rows.repeat(3), **look)[0].set_linewidth(thickness)
    died = np.array(plot.event) > 0
    axes.plot(end[died], rows[died], **event)[0].set_markersize(max(2.2, thickness + 1))
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, yticks=[], ylim=(count + 0.5, -1.5), xlim=(0, 1.02 * end.max()))
    return axes
