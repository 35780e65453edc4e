"""Draw a plot onto axes that the caller owns, in the caller's own matplotlib style."""

from __future__ import annotations

from typing import TYPE_CHECKING

from trialswitch.report.plots import Chart, DotPlot, Forest, Plot, SurvivalPlot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE = {"color": "0.6", "linewidth": 0.8, "zorder": 0}


def _literal(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics."""
    return text.replace("$", r"\$")


def _survival(axes: Axes, plot: SurvivalPlot) -> None:
    colours: dict[int, object] = {}
    for curve in plot.curves:
        look = {"color": colours[curve.arm], "linestyle": ":"} if curve.observed else {}
        (line,) = axes.step(curve.line.x, curve.line.y, where="post", label=_literal(curve.label), **look)  # type: ignore[arg-type]
        colours.setdefault(curve.arm, line.get_color())
        if curve.lower:
            lower, upper = ([1.0, *limit, limit[-1]] for limit in (curve.lower, curve.upper))
            axes.fill_between(curve.line.x, lower, upper, step="post", color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set(xlabel=_literal(plot.x_label), ylabel=_literal(plot.y_label), ylim=(0, 1.02))


def _chart(axes: Axes, plot: Chart) -> None:
    for line in plot.lines:
        if line.style == "points":
            axes.plot(line.x, line.y, ".", label=_literal(line.label))
        elif line.style == "bars":
            axes.stairs(line.y[:-1], line.x, fill=True, alpha=0.5, label=_literal(line.label))
        else:
            axes.plot(
                line.x,
                line.y,
                drawstyle="steps-post" if line.style == "step" else "default",
                label=_literal(line.label),
            )
    for x in plot.reference_x:
        axes.axvline(x, **_GUIDE)  # type: ignore[arg-type]
    for y in plot.reference_y:
        axes.axhline(y, **_GUIDE)  # type: ignore[arg-type]
    axes.set(xlabel=_literal(plot.x_label), ylabel=_literal(plot.y_label), yscale="log" if plot.log_y else "linear")
    axes.set(**{name: limits for name, limits in (("xlim", plot.x_limits), ("ylim", plot.y_limits)) if limits})


def _by_row(axes: Axes, plot: Forest | DotPlot) -> None:
    places = range(len(plot.rows))
    if isinstance(plot, Forest):
        (points,) = axes.plot([row.estimate for row in plot.rows], places, "s")
        axes.hlines(places, [row.lower for row in plot.rows], [row.upper for row in plot.rows], points.get_color())
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("{x:g}")
    else:
        for label, values in plot.series:
            axes.plot(values, places, "o", label=_literal(label))
    axes.axvline(plot.reference if isinstance(plot, Forest) else 0, **_GUIDE)  # type: ignore[arg-type]
    axes.set_yticks(places, [_literal(row if isinstance(row, str) else row.label) for row in plot.rows])
    axes.set(xlabel=_literal(plot.x_label), ylim=(len(plot.rows) - 0.5, -0.5))


def draw_on(axes: Axes, plot: Plot) -> None:
    """Draw any kind of plot that an analysis has."""
    if isinstance(plot, SurvivalPlot):
        _survival(axes, plot)
    elif isinstance(plot, Chart):
        _chart(axes, plot)
    else:
        assert isinstance(plot, Forest | DotPlot)
        _by_row(axes, plot)
    if not isinstance(plot, Forest):
        axes.legend()
