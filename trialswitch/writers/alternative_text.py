"""Describe a figure in words, for a reader who cannot see it."""

from __future__ import annotations

from trialswitch.report.elements import Figure
from trialswitch.report.plots import Chart, DotPlot, Forest, Grid, Plot, SurvivalPlot

_LONGEST = 1500


def describe_figure(figure: Figure) -> str:
    """Return the figure's title, its kind, its axes and series, and the estimates that it prints."""
    text = " ".join(f"{figure.title_line}. {_content(figure.plot)}".split())
    return text if len(text) <= _LONGEST else text[:_LONGEST].rpartition(" ")[0] + " …"


def _content(plot: Plot) -> str:
    if isinstance(plot, Forest):
        rows = (row.label if row.heading else f"{row.label}: {row.text}" for row in plot.rows)
        return f"Forest plot of {plot.text_head}. {'; '.join(rows)}."
    if isinstance(plot, DotPlot):
        series = "; ".join(label for label, _ in plot.series)
        return f"Dot plot. Horizontal axis: {plot.x_label}. Rows: {'; '.join(plot.rows)}. Series: {series}."
    if isinstance(plot, Grid):
        rows = (f"{row.label}: {', '.join(cell.text for cell in row.cells)}" for row in plot.rows)
        return f"Shaded table. Columns: {'; '.join(plot.columns)}. Rows: {'; '.join(rows)}."
    axes = f"Horizontal axis: {plot.x_label}. Vertical axis: {plot.y_label}."
    if isinstance(plot, SurvivalPlot):
        curves = (own.label + f", median {own.median_text}" * bool(own.median_text) for own in plot.curves)
        return f"Kaplan-Meier plot. {axes} Curves: {'; '.join(curves)}. {plot.effect}"
    if isinstance(plot, Chart):
        kind = "Histogram" if any(line.style == "bars" for line in plot.lines) else "Chart"
        return f"{kind}. {axes} Series: {'; '.join(line.label for line in plot.lines if line.label)}."
    return f"Swimmer plot with one bar for each subject. {axes}"
