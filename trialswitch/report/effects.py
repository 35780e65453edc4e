"""Hazard ratios side by side, and within subgroups."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from trialswitch.report.elements import (
    Cell,
    Figure,
    Output,
    Row,
    Table,
    heading,
    in_parts,
    single,
    text_of,
    with_limits,
)
from trialswitch.report.estimands import confidence_levels, endpoint, key_of, percent, scope
from trialswitch.report.plots import Forest, Interval
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.stats import Sheet

Item = TypeVar("Item", bound=Output)

_HR = ("hr", "hr_lower", "hr_upper")


def confidence(results: Sequence[AnalysisResult]) -> str:
    """ "95% CI", or plain "CI" if the analyses differ in level."""
    levels = {f"{percent(result.method.options.effect_alpha)} CI" for result in results if result.method}
    return levels.pop() if len(levels) == 1 else "CI"


def hazard_ratio(sheet: Sheet, variable: str = "effect", group: str = "", level: str = "") -> Cell:
    return with_limits(*(sheet.get(variable, name, group, level) for name in _HR))


def model_note(result: AnalysisResult) -> str:
    """How the hazard ratio, its interval and its p-value were obtained."""
    if result.effect is None or result.method is None:
        return "Not estimable; the table of warnings gives the reason."
    options, effect = result.method.options, result.effect
    strata = f"stratified by {', '.join(options.strata)}" if options.strata else "unstratified"
    covariates = f", adjusted for {', '.join(options.covariates)}" if options.covariates else ""
    sides = "One-sided p-value, for benefit" if options.sides == 1 else "Two-sided p-value"
    return (
        f"Cox model, {options.ties.capitalize()} ties, {strata}{covariates}. Variance: {effect.variance}. "
        f"Interval: {effect.interval}, {percent(options.effect_alpha)}. {sides}: {effect.test}."
    )


def _direction(estimand: DescribedEstimand) -> str:
    control, experimental = estimand.trial.arms.names
    return f"The hazard ratio is {experimental} over {control}; below 1 favours the former."


def _name(result: AnalysisResult, among: Sequence[AnalysisResult]) -> str:
    """With whatever a column's head cannot say for all."""
    marks: list[str | None] = [result.analysis.plan.role]
    marks += [result.analysis.plan.endpoint] if len({own.analysis.plan.endpoint for own in among}) > 1 else []
    marks += [confidence([result])] if result.method and confidence(among) == "CI" else []
    marks += ["one-sided p-value"] if result.method and result.method.options.sides == 1 else []
    return result.label + (f" ({', '.join(given)})" if (given := list(filter(None, marks))) else "")


def _by_endpoint(results: Results, estimand: DescribedEstimand) -> list[tuple[str, list[AnalysisResult]]]:
    """The estimand's analyses under their headings, of which there are none unless some have another endpoint."""
    family = [own for own in results.estimands if own.name == estimand.name and own.analyses]
    return [
        (endpoint(own) if len(family) > 1 else "", [result for result in results.analyses if result.id in own.analyses])
        for own in family
    ]


def _scoped(results: Results, estimand: DescribedEstimand, outputs: list[Item]) -> list[Item]:
    analyses, mixed = results.analyses_of(estimand), len(_by_endpoint(results, estimand)) > 1
    line = scope(results, results.estimand_of(analyses[0]), confidence_levels(analyses), mixed=mixed)
    for output in outputs:
        output.key, output.population = key_of(estimand, output.key), line
        output.title += f": {estimand.label}" if estimand.name else ""
    return outputs


def _rows(results: Results, estimand: DescribedEstimand, cells: Callable[[AnalysisResult], list[Cell]]) -> list[Row]:
    rows = []
    for title, members in _by_endpoint(results, estimand):
        rows += [heading(title)] if title else []
        rows += [Row(cells(result), indent=bool(title)) for result in members]
    return rows


def _overview(results: Results, estimand: DescribedEstimand) -> Table:
    arms, unit, analyses = estimand.trial.arms.names, results.presentation.unit_name, results.analyses_of(estimand)

    def cells(result: AnalysisResult) -> list[Cell]:
        sheet, flag = result.sheet, "\u00a0†" if result.warnings or result.failure else ""
        numbers = [single(sheet.get("effect", name)) for name in ("log_hr", "se", "p_value")]
        medians = [single(sheet.get("survival", "median", arm)) for arm in arms]
        return [_name(result, analyses) + flag, hazard_ratio(sheet), *numbers, *medians]

    heads = ["Analysis", f"Hazard ratio\n({confidence(analyses)})", "Log hazard ratio", "SE", "p-value"]
    notes = [
        f"{_direction(estimand)} SE: standard error of the log hazard ratio. NE: not estimable. "
        "The next table gives each analysis's ties rule, strata, variance, interval and test.",
        *(["† See the table of warnings."] if any(r.warnings or r.failure for r in analyses) else []),
    ]
    return Table(
        key="overview",
        title="All methods side by side",
        heads=[*heads, *(f"Median ({unit}),\n{arm}" for arm in arms)],
        rows=_rows(results, estimand, cells),
        widths=[3.9, 1.8, 0.9, 0.7, 0.8, 1.4, 1.4],
        footnotes=notes,
    )


def overviews(results: Results) -> list[Table]:
    """One for each estimand that has an analysis."""
    estimands = [own for own in results.estimands if own.description and results.analyses_of(own)]
    return [table for own in estimands for table in _scoped(results, own, [_overview(results, own)])]


def _interval(label: str, sheet: Sheet, variable: str = "effect", group: str = "", level: str = "") -> Interval:
    estimate, lower, upper = (sheet.value(variable, name, group, level) for name in _HR)
    return Interval(label, estimate, lower, upper, text_of(hazard_ratio(sheet, variable, group, level)))


def _forests(key: str, title: str, rows: list[Interval], level: str, notes: list[str]) -> list[Figure]:
    span = [limit for row in rows for limit in (row.lower, row.upper)]
    return in_parts(
        key,
        title,
        rows,
        lambda part: Forest("Hazard ratio (log scale)", f"Hazard ratio ({level})", part, span=span),
        notes,
    )


def side_by_side(results: Results, estimand: DescribedEstimand) -> list[Output]:
    if not (analyses := results.analyses_of(estimand)):
        return []

    def cells(result: AnalysisResult) -> list[Cell]:
        return [_name(result, analyses), result.method.estimator.strategy if result.method else "", model_note(result)]

    models = Table(
        key="models",
        title="Strategy for switching, and outcome model, by analysis",
        heads=["Analysis", "Strategy for switching", "Outcome model"],
        rows=_rows(results, estimand, cells),
        widths=[1, 1, 2],
        text_columns=3,
        ruled=True,
    )
    intervals = []
    for title, members in _by_endpoint(results, estimand):
        intervals += [Interval(f"{title}:", math.nan, math.nan, math.nan, "")] if title else []
        intervals += [_interval(_name(result, analyses), result.sheet) for result in members]
    notes = [f"{_direction(estimand)} An arrow marks an interval that goes beyond the axis. NE: not estimable."]
    forests = _forests("forest", "Hazard ratios by method", intervals, confidence(analyses), notes)
    return _scoped(results, estimand, [_overview(results, estimand), models, *forests])


def subgroups(results: Results, result: AnalysisResult) -> list[Output]:
    sheet, level = result.sheet, confidence([result])
    rows: list[Row] = []
    intervals = [_interval("All subjects", sheet)]
    for name in result.analysis.plan.subgroups:
        assert result.trial is not None
        label = result.trial.covariates[name].label or name
        rows.append(Row([label, "", "", single(sheet.get("subgroup", "p_heterogeneity", name))]))
        for value in sheet.levels("subgroup", name):
            count = single(sheet.get("subgroup", "n", name, value))
            rows.append(Row([value, count, hazard_ratio(sheet, "subgroup", name, value), ""], indent=True))
            intervals.append(_interval(f"{label}: {value} (n={text_of(count)})", sheet, "subgroup", name, value))
    if not rows:
        return []
    notes = [
        f"{_direction(results.estimand_of(result))} The whole estimation is repeated within each subgroup. "
        "NE: not estimable.",
        model_note(result),
    ]
    table = Table(
        key=f"{result.id}.subgroups",
        title=f"Subgroups: {result.label}",
        heads=["Subgroup", "Randomised subjects", f"Hazard ratio ({level})", "Heterogeneity p-value (Cochran's Q)"],
        rows=rows,
        footnotes=notes,
    )
    return [
        table,
        *_forests(
            f"{result.id}.subgroup_forest", f"Hazard ratios by subgroup: {result.label}", intervals, level, notes
        ),
    ]
