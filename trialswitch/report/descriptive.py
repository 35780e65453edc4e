"""Tables of the data before adjustment."""

from __future__ import annotations

import math
from collections.abc import Callable

from trialswitch.report.elements import Cell, Row, Table, heading, number, single, with_bracket, with_limits
from trialswitch.report.estimands import key_of, scope
from trialswitch.results.descriptive import Description
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.stats import EXTERNAL, TOTAL, Sheet

_GROUP_NAMES = {TOTAL: "Trial total", EXTERNAL: "External cohort"}


def _heads(sheet: Sheet, variable: str, groups: tuple[str, ...]) -> list[str]:
    return [
        "",
        *(f"{_GROUP_NAMES.get(group, group)}\n(N={number(sheet.get(variable, 'n', group))})" for group in groups),
    ]


def _range(sheet: Sheet, variable: str, group: str) -> Cell:
    smallest = sheet.get(variable, "min", group)
    return (number(smallest, after=","), number(sheet.get(variable, "max", group))) if smallest else ""


def _median_and_quartiles(sheet: Sheet, variable: str, group: str) -> Cell:
    return with_limits(*(sheet.get(variable, name, group) for name in ("median", "q1", "q3")))


def _analysis_sets(results: Results, estimand: DescribedEstimand, description: Description) -> Table:
    sheet = description.sheet
    groups = [group for group in (TOTAL, EXTERNAL) if group in description.cohorts]
    labels = {
        "in_dataset": "Subjects in ADSL" if estimand.trial.adsl else "Subjects in ADTTE",
        "outside_population": "Outside the population",
        "other_arms": "In another arm, or in none",
        "entered_after_cut": "Entered after the data cut",
        "never_at_risk": "Entered the database after the end of follow-up",
        "analysed": "Analysed",
    }
    rows = [
        Row(
            [label, *(single(sheet.get("analysis_set", name, group)) for group in groups)],
            indent=name not in ("in_dataset", "analysed"),
        )
        for name, label in labels.items()
        if any(sheet.get("analysis_set", name, group) for group in groups)
    ]
    blank = [""] * (len(groups) - 1)
    rows += [
        Row([arm, single(sheet.get("course", "n", arm)), *blank], indent=True)
        for arm in description.cohorts
        if arm not in groups
    ]
    if reduced := [result for result in results.analyses_of(estimand) if result.id in results.excluded]:
        rows.append(heading("Further left out of single analyses for missing values, in either cohort"))
        rows += [
            Row([result.label, single(result.sheet.get("analysis_set", "excluded_for_missing")), *blank], indent=True)
            for result in reduced
        ]
    heads = ["", *("Trial" if group == TOTAL else _GROUP_NAMES[group] for group in groups)]
    notes = ["The data-check findings name the subjects who were left out."]
    return Table(key="analysis_sets", title="Analysis sets and exclusions", heads=heads, rows=rows, footnotes=notes)


def _course(results: Results, estimand: DescribedEstimand, description: Description) -> Table:
    sheet, groups, plan = description.sheet, description.cohorts, estimand.trial
    unit = results.presentation.unit_name

    def row(label: str, cell: Callable[[str], Cell], indent: bool = False) -> Row:
        return Row([label, *map(cell, groups)], indent)

    def share(label: str, level: str, indent: bool = False) -> Row:
        return row(
            f"{label}, n (%)",
            lambda g: with_bracket(*(sheet.get("course", name, g, level) for name in ("n", "percent"))),
            indent,
        )

    def median(label: str, variable: str) -> Row:
        return row(
            f"{label} ({unit}) (95% CI)",
            lambda g: with_limits(*(sheet.get(variable, f"median{end}", g) for end in ("", "_lower", "_upper"))),
        )

    def summary(label: str, variable: str) -> list[Row]:
        def only_with_switchers(cell: Callable[[Sheet, str, str], Cell]) -> Callable[[str], Cell]:
            return lambda g: cell(sheet, variable, g) if sheet.value("course", "n", g, "switched") > 0 else ""

        return [
            heading(f"{label} ({unit})"),
            row("Median (Q1, Q3)", only_with_switchers(_median_and_quartiles), True),
            row("Min, max", only_with_switchers(_range), True),
        ]

    rows = [share("Progressed", "progressed")] if plan.progression else []
    rows += [share("Switched", "switched")] if plan.switch else []
    if any(sheet.get("course", "n", group, "switch_ignored") for group in groups):
        rows.append(share("Switched, but ignored by the plan", "switch_ignored"))
    rows.append(share("Events", "events"))
    if plan.switch:
        rows += [share("After a switch", "events_after_switch", True), *summary("Time to switch", "time_to_switch")]
        rows += summary("Time from progression to switch", "progression_to_switch") if plan.progression else []
    rows += [median("Median time to event", "observed_survival"), median("Median follow-up", "follow_up")]
    notes = [
        f"Events are those of {estimand.endpoint}. "
        "Median follow-up is the reverse Kaplan-Meier estimate. "
        "CI: confidence interval, after Brookmeyer and Crowley. NE: not estimable."
    ]
    if any(row.variable == "course" and math.isnan(row.stat) for row in sheet.rows):
        notes.append("A count is not estimable where its times could not be derived; the warnings give the reason.")
    return Table(
        key="course",
        title="Progression, switching, events and follow-up",
        heads=_heads(sheet, "course", groups),
        rows=rows,
        footnotes=notes,
    )


def _baseline(description: Description) -> list[Table]:
    sheet, groups = description.sheet, description.baseline_groups
    rows: list[Row] = []
    for variable in description.variables:
        name = f"baseline:{variable.name}"
        title = f"{variable.label} ({variable.name})" if variable.label else variable.name
        rows.append(heading(title if variable.levels is None else f"{title}, n (%)"))
        lines: dict[str, list[Cell]] = {
            level: [with_bracket(*(sheet.get(name, stat, g, level) for stat in ("n", "percent"))) for g in groups]
            for level in variable.levels or ()
        }
        if variable.levels is None:
            lines["Mean (SD)"] = [with_bracket(sheet.get(name, "mean", g), sheet.get(name, "sd", g)) for g in groups]
            lines["Median (Q1, Q3)"] = [_median_and_quartiles(sheet, name, g) for g in groups]
            lines["Min, max"] = [_range(sheet, name, g) for g in groups]
        if any(sheet.value(name, "missing", group) for group in groups):
            lines["Missing, n"] = [single(sheet.get(name, "missing", group)) for group in groups]
        rows += [Row([label, *cells], indent=True) for label, cells in lines.items()]
    notes = ["Percentages are of N. Q1, Q3: quartiles. SD: standard deviation."]
    heads, widths = _heads(sheet, "baseline", groups), [1.4] + [1.0] * len(groups)
    return (
        [
            Table(
                key="baseline", title="Baseline characteristics", heads=heads, rows=rows, widths=widths, footnotes=notes
            )
        ]
        if rows
        else []
    )


def _derivations(results: Results, estimand: DescribedEstimand) -> list[Table]:
    """With those for an analysis's own `endpoint`, which are in that analysis's sheet."""
    rows: list[Row] = []
    for own in (other for other in results.estimands if other.name == estimand.name):
        sheet = (own.description or next(result for result in results.analyses if result.id in own.analyses)).sheet
        for group, derivations in own.derivations.items():
            marks = [_GROUP_NAMES[EXTERNAL]] * (group == EXTERNAL) + [f"For {own.endpoint}"] * (own is not estimand)
            for derivation in derivations:
                rows.append(heading(". ".join([*marks, derivation.text])))
                rows += [
                    Row([count.label, single(sheet.get(f"derivation:{derivation.key}", "n", group, count.name))], True)
                    for count in derivation.counts
                ]
    notes = ["The data-check findings name the subjects who were treated specially."]
    table = Table(
        key="derivations", title="Derivations", heads=["Derivation", "n"], rows=rows, widths=[6, 1], footnotes=notes
    )
    return [table] if rows else []


def describe(results: Results, estimand: DescribedEstimand) -> list[Table]:
    description = estimand.description
    assert description is not None
    course = _course(results, estimand, description)
    tables = [
        _analysis_sets(results, estimand, description),
        course,
        *_baseline(description),
        *_derivations(results, estimand),
    ]
    for table in tables:
        table.key, table.population = key_of(estimand, table.key), scope(results, estimand, "95%" * (table is course))
        table.title += f": {estimand.label}" if estimand.name else ""
    return tables
