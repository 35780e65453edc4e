"""The analyses of an estimand side by side, and one analysis within subgroups."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from trialswitch.report.elements import (
    MARK,
    Cell,
    Figure,
    Output,
    Row,
    Table,
    heading,
    number,
    single,
    text_of,
    with_limits,
)
from trialswitch.report.estimands import confidence_levels, endpoint, key_of, of_estimand, scope
from trialswitch.report.plots import Forest, Interval
from trialswitch.report.settings import percent
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand
from trialswitch.results.stats import NOT_ESTIMABLE, Sheet
from trialswitch.trial.cohort import CONTROL

Item = TypeVar("Item", bound=Output)

MEDIAN_NOT_REACHED = "The curve, or its confidence band, does not fall far enough during follow-up."
_HR = ("hr", "hr_lower", "hr_upper")
_BY_ARM = ("n", "Events", "Median")


def confidence(results: Sequence[AnalysisResult]) -> str:
    """Return a heading such as "95% CI", or plain "CI" if the analyses differ in level."""
    levels = {f"{percent(result.method.options.effect_alpha)} CI" for result in results if result.method}
    return levels.pop() if len(levels) == 1 else "CI"


def hazard_ratio(sheet: Sheet, variable: str = "effect", group: str = "", level: str = "") -> Cell:
    return with_limits(*(sheet.get(variable, name, group, level) for name in _HR))


def mark(result: AnalysisResult) -> str:
    return MARK if result.warnings or result.failure else ""


def why_ne(words: Wording, result: AnalysisResult) -> str:
    """Say why an analysis's hazard ratio, confidence limits or medians may be missing."""
    if result.failure:
        return f"{words.analysis(result)} failed. {words.warning(result.failure)}"
    if any(math.isnan(result.sheet.value("effect", name)) for name in (*_HR, "se", "p_value")):
        return f"{words.analysis(result)} has no usable standard error."
    return MEDIAN_NOT_REACHED


def model_note(words: Wording, result: AnalysisResult) -> str:
    """Say how the hazard ratio, its interval and its p-value were obtained."""
    if result.effect is None or result.method is None:
        return f"The hazard ratio is not estimable. {words.warning(result.failure or '')}"
    options, effect = result.method.options, result.effect
    strata = f"stratified by {words.variables(options.strata)}" if options.strata else "unstratified"
    covariates = f", adjusted for {words.variables(options.covariates)}" if options.covariates else ""
    sides = "one-sided (for benefit)" if options.sides == 1 else "two-sided"
    return (
        f"The hazard ratio is from a Cox model ({options.ties.capitalize()} ties, {strata}{covariates}), with a "
        f"{percent(options.effect_alpha)} {effect.interval} interval (variance: {effect.variance}). "
        f"The {sides} p-value is from the {effect.test}."
    )


def direction(estimand: DescribedEstimand) -> str:
    control, experimental = estimand.trial.arms.names
    return f"The hazard ratio is for {experimental} versus {control}, so a value below 1 favours {experimental}."


def _counts_note(result: AnalysisResult) -> str:
    """Say whom an analysis's counts cover, if that is not simply the trial's patients."""
    size = len(result.trial) if result.trial else 0
    controls = [rows.subject[rows.arm == CONTROL] for rows in result.rows[:1]]
    if controls and len(controls[0]) and controls[0].min() >= size:
        return "Where external controls replace the whole control arm, they are counted in its place."
    if controls and controls[0].max(initial=0) >= size:
        return "Where external controls replace switchers, the counts cover only the trial's own patients."
    return "With multiple imputation, the events are averaged over the imputations." * (len(result.rows) > 1)


def name_among(
    words: Wording, result: AnalysisResult, among: Sequence[AnalysisResult], *, of_curves: bool = False
) -> str:
    """Label an analysis with its role, any warning, and whatever the column headings cannot say for all analyses."""
    marks: list[str | None] = [result.analysis.plan.role]
    marks += [result.analysis.plan.endpoint] if len({own.analysis.plan.endpoint for own in among}) > 1 else []
    if result.method and of_curves:
        levels = {own.method.options.curve_alpha for own in among if own.method}
        marks += [f"{percent(result.method.options.curve_alpha)} CI"] * (len(levels) > 1)
    elif result.method:
        marks += [confidence([result])] * (confidence(among) == "CI")
        marks += ["one-sided p-value"] * (result.method.options.sides == 1)
    label, given = words.analysis(result), ", ".join(filter(None, marks))
    if given:
        label = f"{label[:-1]}; {given})" if label.endswith(")") else f"{label} ({given})"
    return label + mark(result)


def interval(label: str, sheet: Sheet, variable: str = "effect", group: str = "", level: str = "") -> Interval:
    estimate, lower, upper = (sheet.value(variable, name, group, level) for name in _HR)
    return Interval(label, estimate, lower, upper, text_of(hazard_ratio(sheet, variable, group, level)))


def interval_heading(text: str, key: str = "") -> Interval:
    return Interval(text, math.nan, math.nan, math.nan, "", heading=True, key=key)


def _with_cells(row: Interval, cells: Sequence[Cell], key: str, reason: str, footnote: str) -> Interval:
    texts = list(map(text_of, cells))
    missing = NOT_ESTIMABLE in " ".join([row.text, *texts])
    return replace(row, cells=texts, key=key, why_ne=reason * missing, footnote=footnote)


def _whole(words: Wording, label: str, result: AnalysisResult, key: str) -> Interval:
    arms = words.results.estimand_of(result).trial.arms.names
    cells = [single(result.sheet.get("survival", name, arm)) for arm in arms for name in ("n", "events", "median")]
    row = replace(interval(label, result.sheet), main=result.analysis.plan.role == "main")
    return _with_cells(row, cells, key, why_ne(words, result), _counts_note(result))


def _forest(
    words: Wording, estimand: DescribedEstimand, key: str, title: str, rows: list[Interval], level: str
) -> Figure:
    control, experimental = estimand.trial.arms.names
    plot = Forest(
        "Hazard ratio (log scale)",
        f"Hazard ratio\n({level})",
        rows,
        columns=[(control, _BY_ARM), (experimental, _BY_ARM)],
        favours=(experimental, control),
    )
    note = f"{direction(estimand)} Medians are in {words.unit}."
    return Figure(key=key, title=title, plot=plot, footnotes=[note])


class SideBySide:
    """The outputs that compare an estimand's analyses."""

    def __init__(self, words: Wording, estimand: DescribedEstimand) -> None:
        self._words, self._estimand, results = words, estimand, words.results
        self._analyses = results.analyses_of(estimand)
        family = [own for own in results.estimands if own.name == estimand.name and own.analyses]
        # There are no headings unless some analyses have another endpoint.
        self._groups = [
            (
                endpoint(words, own) if len(family) > 1 else "",
                [one for one in results.analyses if one.id in own.analyses],
            )
            for own in family
        ]

    def _scoped(self, output: Item, levels: str | None = None) -> Item:
        words, first = self._words, self._words.results.estimand_of(self._analyses[0])
        levels = levels or confidence_levels(words, self._analyses)
        output.population = scope(words, first, levels, mixed=len(self._groups) > 1)
        output.key, output.title = key_of(self._estimand, output.key), of_estimand(words, self._estimand, output.title)
        output.analyses = [result.id for result in self._analyses]
        return output

    def _rows(
        self, cells: Callable[[AnalysisResult], list[Cell]], reason: str = "", *, of_curves: bool = False
    ) -> list[Row]:
        rows = []
        for title, members in self._groups:
            rows += [heading(title)] if title else []
            for result in members:
                name = name_among(self._words, result, self._analyses, of_curves=of_curves)
                why = why_ne(self._words, result)
                why = why if result.failure else reason or why
                rows.append(
                    Row(
                        [name, *cells(result)],
                        bool(title),
                        key=result.id,
                        alone=f"{title}: {name}" * bool(title),
                        why_ne=why,
                    )
                )
        return rows

    def overview(self) -> Table:
        arms = self._estimand.trial.arms.names

        def cells(result: AnalysisResult) -> list[Cell]:
            sheet = result.sheet
            numbers = [single(sheet.get("effect", name)) for name in ("log_hr", "se", "p_value")]
            return [hazard_ratio(sheet), *numbers, *(single(sheet.get("survival", "median", arm)) for arm in arms)]

        heads = ["Analysis", f"Hazard ratio\n({confidence(self._analyses)})", "Log hazard ratio", "SE", "P-value"]
        table = Table(
            key="overview",
            title="Results of all analyses",
            heads=[*heads, *(f"Median ({self._words.unit}),\n{arm}" for arm in arms)],
            rows=self._rows(cells),
            widths=[3.6, 2.1, 0.9, 0.75, 0.9, 1.45, 1.45],
            footnotes=[f"{direction(self._estimand)} SE: standard error of the log hazard ratio."],
        )
        return self._scoped(table)

    def _horizon(self) -> tuple[str, str, str] | None:
        """Find the longest restricted mean that every analysis has: its `variable`, `level` and printed time."""
        sheets = [result.sheet for result in self._analyses if result.sheet.get("rmst", "tau")]
        own = {(sheet.value("rmst", "tau"), math.isnan(sheet.value("rmst", "difference"))) for sheet in sheets}
        if len(own) == 1 and not own.pop()[1] and not self._words.results.presentation.mock:
            return "rmst", "", str(number(sheets[0].get("rmst", "tau")))
        shared = [
            level
            for level in (sheets[0].levels("rmst_at") if sheets else ())
            if all(level in s.levels("rmst_at") for s in sheets)
        ]
        return (
            ("rmst_at", shared[-1], "xx" if self._words.results.presentation.mock else shared[-1]) if shared else None
        )

    def means(self) -> list[Table]:
        if (horizon := self._horizon()) is None:
            return []
        (variable, level, time), arms = horizon, self._estimand.trial.arms.names

        def cells(result: AnalysisResult) -> list[Cell]:
            return [
                with_limits(*(result.sheet.get(variable, name, group, level) for name in (first, "lower", "upper")))
                or (number(None),)
                for group, first in ((arms[0], "estimate"), (arms[1], "estimate"), ("", "difference"))
            ]

        levels = sorted({percent(result.method.options.curve_alpha) for result in self._analyses if result.method})
        interval = f"({levels[0]} CI)" if len(levels) == 1 else "(CI)"
        reason = (
            "Where psi is estimated, a difference has a confidence interval only if the analysis has a usable "
            "bootstrap."
        )
        table = Table(
            key="means",
            title=f"Restricted mean survival time (RMST) up to {time} {self._words.unit}, by analysis",
            heads=["Analysis", *(f"{name}\n{interval}" for name in (*arms, "Difference"))],
            rows=self._rows(cells, reason, of_curves=True),
            widths=[2.3, 1.15, 1.15, 1.1],
            footnotes=[
                f"The difference is {arms[1]} minus {arms[0]}. All analyses use the same horizon of {time} "
                f"{self._words.unit}, which lies within the follow-up of each."
            ],
        )
        return [self._scoped(table, " or ".join(levels))]

    def models(self) -> Table:
        def cells(result: AnalysisResult) -> list[Cell]:
            return [result.method.estimator.strategy if result.method else "", model_note(self._words, result)]

        table = Table(
            key="models",
            title="Strategy for switching, and outcome model, by analysis",
            heads=["Analysis", "Strategy for switching", "Outcome model"],
            rows=self._rows(cells),
            widths=[1, 1, 2],
            text_columns=3,
            ruled=True,
        )
        return self._scoped(table)

    def forest(self) -> Figure:
        words, rows = self._words, []
        for title, members in self._groups:
            rows += [interval_heading(f"{title}:")] if title else []
            rows += [_whole(words, name_among(words, result, self._analyses), result, result.id) for result in members]
        return self._scoped(
            _forest(words, self._estimand, "forest", "Hazard ratios of all analyses", rows, confidence(self._analyses))
        )


def subgroups(words: Wording, result: AnalysisResult) -> list[Output]:
    sheet, level, estimand = result.sheet, confidence([result]), words.results.estimand_of(result)
    reason = "The subgroup has too few patients or events for the method, or its variable is missing."
    rows: list[Row] = []
    intervals = [_whole(words, "All patients", result, "all")]
    for name in result.analysis.plan.subgroups:
        label, test = words.variable(name), single(sheet.get("subgroup", "p_heterogeneity", name))
        rows.append(
            Row(
                [label, "", "", test],
                key=name,
                why_ne="The test of heterogeneity needs two subgroups with a hazard ratio.",
            )
        )
        for value in words.levels(name, sheet.levels("subgroup", name)):
            count = single(sheet.get("subgroup", "n", name, value))
            rows.append(Row([value, count, hazard_ratio(sheet, "subgroup", name, value), ""], True, key=name))
            names = (f"{arm}_{stat}" for arm in ("control", "experimental") for stat in ("n", "events", "median"))
            cells = [single(sheet.get("subgroup", stat, name, value)) for stat in names]
            own = interval(f"{label}: {value}", sheet, "subgroup", name, value)
            why = reason if math.isnan(own.upper) else MEDIAN_NOT_REACHED
            observed = "Where the adjustment failed in a subgroup, its patients and events are counted as observed."
            intervals.append(
                _with_cells(own, cells, name, why, observed * bool(sheet.get("subgroup", "as_observed", name, value)))
            )
    if not rows:
        return []
    notes = ["The whole estimation was repeated within each subgroup.", model_note(words, result)]
    table = Table(
        key=f"{result.id}.subgroups",
        title="Subgroups",
        heads=["Subgroup", "Patients analysed", f"Hazard ratio ({level})", "Heterogeneity p-value (Cochran's Q)"],
        rows=rows,
        footnotes=[f"{direction(estimand)} {notes[0]}", notes[1]],
        why_ne=reason,
    )
    figure = _forest(words, estimand, f"{result.id}.subgroup_forest", "Hazard ratios by subgroup", intervals, level)
    figure.footnotes = [*figure.footnotes, " ".join(notes)]
    return [table, figure]
