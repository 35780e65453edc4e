"""The tables and figures of an analysis's diagnostics, for any estimator."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from trialswitch.estimator.diagnostics import DiagnosticPlot, DiagnosticTable, Measure, Value
from trialswitch.report.elements import Cell, Figure, Output, Row, Table, heading, single, with_limits
from trialswitch.report.estimands import probability_of
from trialswitch.report.plots import Chart, DotPlot, Line
from trialswitch.report.settings import percent
from trialswitch.report.survival import curves_of
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.outcome_model import ARM, OUTCOME_MODEL

_LONGEST_TABLE = 40
_LIMITS = ("", "_lower", "_upper")
_SURVIVAL = "Survival probability"


class Diagnostic(NamedTuple):
    """`is_detail` marks a listing, or a figure that repeats a table. A `supplementary` output is numbered last."""

    output: Output
    is_detail: bool = False
    supplementary: bool = False


def _with_unit(words: Wording, label: str, is_time: bool) -> str:
    return f"{label} ({words.unit})" if is_time else label


def _level(result: AnalysisResult) -> str:
    return f"{percent(result.method.options.effect_alpha)} CI" if result.method else "CI"


def value_label(words: Wording, value: Value) -> str:
    return _with_unit(words, value.label, value.kind == "time")


def value_cell(result: AnalysisResult, value: Value) -> Cell:
    """Return a diagnostic number, with its confidence limits if it has any."""
    stats = [result.sheet.get("diagnostic", value.name + end, value.group) for end in _LIMITS]
    return with_limits(*stats) if all(stats) else single(stats[0])


def _is_limit(name: str, names: set[str]) -> bool:
    """A limit shares its cell with its estimate."""
    return name.endswith(_LIMITS[1:]) and {name[:-6] + end for end in _LIMITS} <= names


def _values(words: Wording, result: AnalysisResult) -> Iterator[Table]:
    """Tabulate the single numbers: those of the whole analysis, and then each arm's."""
    values, rows = [item for item in result.layouts if isinstance(item, Value)], list[Row]()
    for group in sorted(dict.fromkeys(value.group for value in values), key=bool):
        own = {value.name: value for value in values if value.group == group}
        rows += [heading(f"{group} arm")] if group else []
        for value in (value for name, value in own.items() if not _is_limit(name, set(own))):
            cell = value_cell(result, value)
            label = value_label(words, value) + f" ({_level(result)})" * (len(cell) == 3)
            rows.append(Row([label, cell], bool(group), key=value.name, alone=f"{group} arm: {label}" * bool(group)))
    if rows:
        why = "The data are too sparse for this number, or a confidence limit lies outside the interval searched."
        key = f"{result.id}.diagnostics"
        yield Table(key=key, title="Diagnostics", heads=["Item", "Value"], rows=rows, widths=[3.2, 1], why_ne=why)


def diagnostics(words: Wording, result: AnalysisResult) -> Iterator[Diagnostic]:
    yield from map(Diagnostic, _values(words, result))
    tables = [item for item in result.layouts if isinstance(item, DiagnosticTable)]
    models = {(table.name, table.group) for table in tables if list(table.rows) != [""]}
    fits = {(table.name, table.group): table for table in tables if list(table.rows) == [""]}
    for item in result.layouts:
        if isinstance(item, DiagnosticPlot):
            yield Diagnostic(_plot(words, result, item), supplementary=item.supplementary)
        elif isinstance(item, DiagnosticTable) and (list(item.rows) != [""] or (item.name, item.group) not in models):
            table, *figures = _table(words, result, item, fits.get((item.name, item.group)))
            yield Diagnostic(table, item.listing or len(item.rows) > _LONGEST_TABLE, item.supplementary)
            yield from (Diagnostic(figure, True, item.supplementary) for figure in figures)
    if result.sheet.get("rmst", "tau") and all(item.name != "loglog" for item in result.layouts):
        yield Diagnostic(_log_log(words, result), supplementary=True)


def _table(words: Wording, result: AnalysisResult, item: DiagnosticTable, fit: DiagnosticTable | None) -> list[Output]:
    """Return the table with any fit statistics in its last rows, and then its dot plot if it has one."""
    sheet, arms = result.sheet, words.results.estimand_of(result).trial.arms.names
    key = ".".join(filter(None, (result.id, item.name, item.group)))
    title = item.title + (f", {item.group} arm" if item.group in arms else f", {item.group}" * bool(item.group))
    names = [] if item is fit else item.rows if item.listing else words.in_order(item.rows)
    labels = [row if item.listing else words.row(row) for row in names]
    if item.name == OUTCOME_MODEL and names[:1] == [ARM]:
        labels[0] = f"{arms[1]} versus {arms[0]}"
    measured = {measure.name for measure in item.measures}
    measures = [] if item is fit else [own for own in item.measures if not _is_limit(own.name, measured)]

    def has_limits(measure: Measure) -> bool:
        return _is_limit(f"{measure.name}_lower", measured)

    def cell(measure: Measure, row: str) -> Cell:
        stats = [sheet.get(item.name, measure.name + end, item.group, row) for end in _LIMITS]
        return with_limits(*stats) if has_limits(measure) else single(stats[0])

    heads = [
        _with_unit(words, own.label, own.kind == "time") + f" ({_level(result)})" * has_limits(own) for own in measures
    ]
    heads = heads or ["Value"]
    rows = [
        Row([label, *(cell(measure, row) for measure in measures)], key="" if item.listing else row)
        for label, row in zip(labels, names, strict=True)
    ]
    rows += [
        Row([own.label, single(sheet.get(item.name, own.name, item.group)), *[""] * (len(heads) - 1)], key=own.name)
        for own in (fit.measures if fit else ())
    ]
    notes = [words.plain(text) for text in dict.fromkeys((item.note, fit.note if fit else "")) if text]
    table = Table(
        key=key,
        title=title,
        heads=[item.row_label, *heads],
        rows=rows,
        widths=[2.0, *(1.6 if has_limits(own) else 1.0 for own in measures)] if measures else (),
        footnotes=notes,
        why_ne="The data do not determine this number, for example because a term is constant or has no events.",
    )
    series = [
        (own.label, [sheet.value(item.name, own.name, item.group, row) for row in names])
        for own in item.measures
        if own.name in item.dots
    ]
    if not (series and names):
        return [table]
    return [table, Figure(key=f"{key}.plot", title=title, plot=DotPlot(item.dot_axis, labels, series), footnotes=notes)]


def _plot(words: Wording, result: AnalysisResult, item: DiagnosticPlot) -> Figure:
    sheet = result.sheet
    lines = [
        Line(own.label, sheet.series(item.name, "x", own.label), sheet.series(item.name, "y", own.label), own.style)
        for own in item.series
    ]
    x_label = _with_unit(words, item.x_label, item.x_is_time)
    y_label = probability_of(words.results.estimand_of(result)) if item.y_label == _SURVIVAL else item.y_label
    chart = Chart(x_label, y_label, lines, item.log_y, reference_y=item.reference_y, half=True)
    notes = [words.plain(item.note)] if item.note else []
    return Figure(key=f"{result.id}.{item.name}", title=item.title, plot=chart, footnotes=notes)


def _log_log(words: Wording, result: AnalysisResult) -> Figure:
    """Draw the analysis's own Kaplan-Meier curves on the scale on which proportional hazards make them parallel."""
    lines = []
    for curve in curves_of(words, result)[:2]:
        points = [(time, own) for time, own in zip(curve.time, curve.estimate, strict=True) if time > 0 and 0 < own < 1]
        x, y = [math.log(time) for time, _ in points], [math.log(-math.log(own)) for _, own in points]
        lines.append(Line(curve.label, x, y, "step", arm=curve.arm))
    note = "Under proportional hazards, the two curves are parallel."
    if result.method and (result.method.options.strata or result.method.options.covariates):
        note += " The curves are not adjusted for the outcome model's strata or covariates."
    chart = Chart(f"Log of time in {words.unit}", "log(−log survival)", lines, half=True)
    return Figure(key=f"{result.id}.loglog", title="Log-log plot", plot=chart, footnotes=[note])
