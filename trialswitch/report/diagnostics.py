"""An analysis's assumptions and diagnostics, for any estimator."""

from __future__ import annotations

from collections.abc import Iterator

from trialswitch.estimator.diagnostics import DiagnosticPlot, DiagnosticTable, Value
from trialswitch.report.elements import Figure, Output, Row, Table, heading, single, with_limits
from trialswitch.report.plots import Chart, DotPlot, Line
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult

ASSUMPTION_KEYS = ("failure", "method", "assumptions", "references", "prespecified", "rationale", "warnings", "notes")
_LONGEST_TABLE = 40
_WHY_NE = "The data is too sparse for this number, or a limit lies outside the range searched."


def _with_unit(words: Wording, label: str, is_time: bool) -> str:
    return f"{label} ({words.unit})" if is_time else label


def assumptions(words: Wording, result: AnalysisResult) -> Table:
    """What the method assumes, and what was seen to fail."""
    texts: dict[str, list[str]] = {"Failure": [words.warning(result.failure)] if result.failure else []}
    if result.method:
        estimator = result.method.estimator
        texts["Method"] = [
            f"{estimator.title}{f' ({estimator.name} {estimator.version})' * words.technical}. {estimator.strategy}."
        ]
        texts["Assumptions"], texts["References"] = list(estimator.assumptions), list(estimator.references)
    plan = result.analysis.plan
    texts["Prespecified"] = [] if plan.prespecified is None else ["Yes" if plan.prespecified else "No"]
    texts["Rationale"] = [plan.rationale] if plan.rationale else []
    texts |= {"Warnings": list(map(words.warning, result.warnings)), "Notes": list(map(words.warning, result.notes))}
    rows = [
        Row([name * (place == 0), item], key=name.lower())
        for name, items in texts.items()
        for place, item in enumerate(items)
    ]
    return Table(
        key=f"{result.id}.assumptions",
        title="Assumptions and warnings",
        heads=["Item", "Statement"],
        rows=rows,
        widths=[1, 6.5],
        text_columns=2,
    )


def _values(words: Wording, result: AnalysisResult) -> Iterator[Table]:
    """The single numbers: those of the whole analysis, then each arm's. A number shares its row with its limits."""
    values, rows = [item for item in result.layouts if isinstance(item, Value)], list[Row]()
    for group in sorted(dict.fromkeys(value.group for value in values), key=bool):
        own = {value.name: value for value in values if value.group == group}
        limited = {name for name in own if {f"{name}_lower", f"{name}_upper"} <= set(own)}
        rows += [heading(group)] if group else []
        for name, value in own.items():
            if name.endswith(("_lower", "_upper")) and name[:-6] in limited:
                continue
            stats = [result.sheet.get("diagnostic", name + end, group) for end in ("", "_lower", "_upper")]
            label = _with_unit(words, value.label, value.kind == "time")
            cell = with_limits(*stats) if name in limited else single(stats[0])
            rows.append(Row([label, cell], bool(group), key=name, alone=f"{group}: {label}" * bool(group)))
    notes = ["Limits, in brackets, have the hazard ratio's confidence level."]
    if rows:
        yield Table(
            key=f"{result.id}.diagnostics",
            title="Diagnostics",
            heads=["Item", "Value"],
            rows=rows,
            widths=[3.2, 1],
            footnotes=notes * any(len(row.cells[-1]) == 3 for row in rows if not row.heading),
            why_ne=_WHY_NE,
        )


def diagnostics(words: Wording, result: AnalysisResult) -> Iterator[tuple[Output, bool]]:
    """Each output, and whether it is a detail: a listing, or a figure that repeats a table."""
    yield from ((table, False) for table in _values(words, result))
    for item in result.layouts:
        if isinstance(item, DiagnosticTable):
            table, *figures = _table(words, result, item)
            yield table, item.listing or len(item.rows) > _LONGEST_TABLE
            yield from ((figure, True) for figure in figures)
        elif isinstance(item, DiagnosticPlot):
            yield _plot(words, result, item), False


def _table(words: Wording, result: AnalysisResult, item: DiagnosticTable) -> list[Output]:
    sheet = result.sheet
    key = ".".join(filter(None, (result.id, item.name, item.group)))
    title = ", ".join(filter(None, (item.title, item.group)))
    names = item.rows if item.listing else words.in_order(item.rows)
    labels = [row if item.listing else words.term(row) for row in names]
    heads = [item.row_label, *(_with_unit(words, m.label, m.kind == "time") for m in item.measures)]
    rows = [
        Row([label, *(single(sheet.get(item.name, m.name, item.group, row)) for m in item.measures)])
        for label, row in zip(labels, names, strict=True)
    ]
    notes = [words.plain(item.note)] if item.note else []
    why = "A term is constant or separated, or a row has no such value."
    outputs: list[Output] = [Table(key=key, title=title, heads=heads, rows=rows, footnotes=notes, why_ne=why)]
    series = [
        (m.label, [sheet.value(item.name, m.name, item.group, row) for row in names])
        for m in item.measures
        if m.name in item.dots
    ]
    if series and item.rows:
        outputs.append(
            Figure(key=f"{key}.plot", title=title, plot=DotPlot(item.dot_axis, labels, series), footnotes=notes)
        )
    return outputs


def _plot(words: Wording, result: AnalysisResult, item: DiagnosticPlot) -> Figure:
    sheet = result.sheet
    lines = [
        Line(s.label, sheet.series(item.name, "x", s.label), sheet.series(item.name, "y", s.label), s.style)
        for s in item.series
    ]
    x_label = _with_unit(words, item.x_label, item.x_is_time)
    chart = Chart(x_label, item.y_label, lines, item.log_y, reference_y=item.reference_y)
    notes = [words.plain(item.note)] if item.note else []
    return Figure(key=f"{result.id}.{item.name}", title=item.title, plot=chart, footnotes=notes)
