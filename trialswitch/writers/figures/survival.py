"""Kaplan-Meier curves with their medians, hazard ratio and numbers at risk, after KMG01 of the tern catalogue."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trialswitch.report.plots import SurvivalCurve, SurvivalPlot
from trialswitch.writers.figures.canvas import DASHES, GUIDE, Canvas


def _look(canvas: Canvas, curve: SurvivalCurve) -> dict[str, Any]:
    if curve.observed:
        return {"color": "0.55", "linestyle": DASHES[2 + curve.arm], "linewidth": 0.9, "zorder": 1}
    return {"color": canvas.colour(1 - curve.arm), "linestyle": DASHES[1 - curve.arm]}


def _draw_curve(axes: Axes, curve: SurvivalCurve, look: dict[str, Any]) -> None:
    line = curve.line
    axes.plot(line.x, line.y, drawstyle="steps-post", **look)
    if curve.lower:
        limits = np.array([[1.0, *own, own[-1]] for own in (curve.lower, curve.upper)])
        # In so faint a band, a step too small to see needs no corner.
        keep = np.ones(2 * len(line.x) - 1, bool)
        keep[1::2] = ~(np.abs(np.diff(limits)).max(axis=0) < 0.008)
        lower, upper = limits.repeat(2, axis=1)[:, :-1][:, keep]
        axes.fill_between(np.repeat(line.x, 2)[1:][keep], lower, upper, color=look["color"], alpha=0.11, linewidth=0)
    if marks := [mark for mark in curve.censored if mark <= curve.last_time]:
        # One broken line, which is much lighter than a marker for each.
        heights = np.array(line.y)[np.searchsorted(curve.time, marks, side="right")]
        ys = (heights[:, None] + [-0.012, 0.012, np.nan]).ravel()
        axes.plot(np.repeat(marks, 3), ys, color=look["color"], linewidth=0.5, solid_capstyle="butt")
    if not math.isnan(curve.median):
        axes.plot([0, curve.median, curve.median], [0.5, 0.5, 0], **GUIDE)[0].set_linewidth(0.5)


def draw_survival(canvas: Canvas, plot: SurvivalPlot, height: float) -> Axes:
    risk_labels = [canvas.wrap(row.label.strip(), 1.5, 2) for row in plot.at_risk]
    left = max(0.55, 0.2 + max(map(canvas.measure, risk_labels), default=0))
    medians = canvas.width - max(
        canvas.measure(plot.median_head, bold=True), *(canvas.measure(c.median_text) for c in plot.curves)
    )
    labels = [canvas.wrap(curve.label, medians - left - 0.6, 2) for curve in plot.curves]
    medians = min(medians, left + 0.7 + max(map(canvas.measure, labels)))
    beside = medians + 1.5 + canvas.measure(plot.effect, bold=True) < canvas.width
    top = canvas.line * (1 + (not beside)) + sum(map(canvas.tall, labels)) + 0.1
    bottom = height - 0.48 - canvas.line - sum(map(canvas.tall, risk_labels))
    canvas.open(height)
    axes = canvas.axes(left, top, canvas.width - 0.05, max(bottom, top + 0.5))
    canvas.text(medians, 0, plot.median_head, weight="bold")
    canvas.text(canvas.width - 0.05, 0 if beside else top - 0.1 - canvas.line, plot.effect, "right", weight="bold")
    y = canvas.line
    for curve, label in zip(plot.curves, labels, strict=True):
        _draw_curve(axes, curve, look := _look(canvas, curve))
        canvas.key(left, y, label, look)
        canvas.text(medians, y, curve.median_text)
        y += canvas.tall(label)
    end = max(plot.ticks[-1], *(curve.last_time for curve in plot.curves)) or 1.0
    axes.set(xlim=(-0.025 * end, 1.025 * end), ylim=(0, 1.02), xlabel=plot.x_label, ylabel=plot.y_label)
    axes.set_xticks(plot.ticks, [f"{tick:g}" for tick in plot.ticks])
    axes.set_yticks([0, 0.25, 0.5, 0.75, 1], ["0.00", "0.25", "0.50", "0.75", "1.00"])
    y = bottom + 0.45
    canvas.text(0, y - 0.04, "Number at risk", weight="bold")
    for row, label in zip(plot.at_risk, risk_labels, strict=True):
        y += canvas.line
        canvas.text(0.08 * row.label.startswith(" "), y, label, color=canvas.colour(1 - row.arm))
        for tick, count in zip(plot.ticks, row.counts, strict=True):
            canvas.text(left + (tick / end + 0.025) / 1.05 * (canvas.width - 0.05 - left), y, count, "center")
        y += canvas.tall(label) - canvas.line
    return axes
