"""An analysis's assumptions and diagnostics, for any estimator."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.estimator.diagnostics import DiagnosticPlot, DiagnosticTable, Value
from trialswitch.report.elements import Figure, Output, Row, Table, heading, in_parts, single
from trialswitch.report.plots import Chart, DotPlot, Line
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.stats import Presentation


def _with_unit(label: str, is_time: bool, presentation: Presentation) -> str:
    return f"{label} ({presentation.unit_name})" if is_time else label


def assumptions(result: AnalysisResult) -> Table:
    """What the method assumes, and what was seen to fail."""
    texts: dict[str, list[str]] = {"Failure": [result.failure] if result.failure else []}
    if result.method:
        estimator = result.method.estimator
        texts["Method"] = [f"{estimator.title} ({estimator.name} {estimator.version}). {estimator.strategy}."]
        texts["Assumptions"], texts["References"] = list(estimator.assumptions), list(estimator.references)
    plan = result.analysis.plan
    texts["Prespecified"] = [] if plan.prespecified is None else ["Yes" if plan.prespecified else "No"]
    texts["Rationale"] = [plan.rationale] if plan.rationale else []
    texts |= {"Warnings": result.warnings, "Notes": result.notes}
    rows = [
        line
        for name, items in texts.items()
        if items
        for line in (heading(name), *(Row([item], True) for item in items))
    ]
    title = f"Assumptions and warnings: {result.label}"
    return Table(key=f"{result.id}.assumptions", title=title, heads=["Item"], rows=rows)


def _values(result: AnalysisResult) -> list[Output]:
    """The single numbers: those of the whole analysis, then each arm's."""
    values, rows = [item for item in result.layouts if isinstance(item, Value)], list[Row]()
    for group in sorted(dict.fromkeys(value.group for value in values), key=bool):
        rows += [heading(group)] if group else []
        for value in (value for value in values if value.group == group):
            label = _with_unit(value.label, value.kind == "time", result.sheet.presentation)
            rows.append(Row([label, single(result.sheet.get("diagnostic", value.name, group))], bool(group)))
    title, notes = (
        f"Diagnostics: {result.label}",
        ["Limits have the hazard ratio's confidence level. NE: not estimable."],
    )
    table = Table(
        key=f"{result.id}.diagnostics", title=title, heads=["Item", "Value"], rows=rows, widths=[3, 1], footnotes=notes
    )
    return [table] if rows else []


def diagnostics(result: AnalysisResult) -> list[Output]:
    outputs = _values(result)
    for item in result.layouts:
        if isinstance(item, DiagnosticTable):
            outputs += _table(result, item)
        elif isinstance(item, DiagnosticPlot):
            outputs.append(_plot(result, item))
    return outputs


def _table(result: AnalysisResult, item: DiagnosticTable) -> list[Output]:
    sheet = result.sheet
    key = ".".join(filter(None, (result.id, item.name, item.group)))
    title = f"{item.title}{', ' + item.group if item.group else ''}: {result.label}"
    heads = [item.row_label, *(_with_unit(m.label, m.kind == "time", sheet.presentation) for m in item.measures)]
    rows = [
        Row([row, *(single(sheet.get(item.name, m.name, item.group, row)) for m in item.measures)]) for row in item.rows
    ]
    notes = [item.note] if item.note else []
    drawn = [measure for measure in item.measures if measure.name in item.dots]

    def dots(part: Sequence[str]) -> DotPlot:
        return DotPlot(
            item.dot_axis,
            part,
            [(m.label, [sheet.value(item.name, m.name, item.group, row) for row in part]) for m in drawn],
        )

    figures = in_parts(f"{key}.plot", title, item.rows, dots, notes) if drawn else []
    return [Table(key=key, title=title, heads=heads, rows=rows, footnotes=notes), *figures]


def _plot(result: AnalysisResult, item: DiagnosticPlot) -> Figure:
    sheet = result.sheet
    lines = [
        Line(s.label, sheet.series(item.name, "x", s.label), sheet.series(item.name, "y", s.label), s.style)
        for s in item.series
    ]
    chart = Chart(
        _with_unit(item.x_label, item.x_is_time, sheet.presentation),
        item.y_label,
        lines,
        item.log_y,
        reference_y=item.reference_y,
    )
    return Figure(
        key=f"{result.id}.{item.name}",
        title=f"{item.title}: {result.label}",
        plot=chart,
        footnotes=[item.note] if item.note else [],
    )
