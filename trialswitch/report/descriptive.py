"""Tables of the data before adjustment."""

from __future__ import annotations

from collections.abc import Callable

from trialswitch.report.effects import MEDIAN_NOT_REACHED
from trialswitch.report.elements import Cell, Row, Table, heading, number, single, with_bracket, with_limits
from trialswitch.report.wording import Wording
from trialswitch.results.descriptive import Description
from trialswitch.results.run import DescribedEstimand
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


def _analysis_sets(words: Wording, estimand: DescribedEstimand, description: Description) -> Table:
    sheet, results = description.sheet, words.results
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
            key=name,
        )
        for name, label in labels.items()
        if any(sheet.get("analysis_set", name, group) for group in groups)
    ]
    blank = [""] * (len(groups) - 1)
    rows += [
        Row([arm, single(sheet.get("course", "n", arm)), *blank], indent=True, key="arms")
        for arm in description.cohorts
        if arm not in groups
    ]
    if reduced := [result for result in results.analyses_of(estimand) if result.id in results.excluded]:
        rows.append(heading("Further left out of single analyses for missing values, in either cohort", "missing"))
        rows += [
            Row(
                [words.analysis(result), single(result.sheet.get("analysis_set", "excluded_for_missing")), *blank],
                True,
                key="missing",
            )
            for result in reduced
        ]
    heads = ["", *("Trial" if group == TOTAL else _GROUP_NAMES[group] for group in groups)]
    notes = ["The workbook and the audit log name the subjects who were left out."]
    return Table(key="analysis_sets", title="Analysis sets and exclusions", heads=heads, rows=rows, footnotes=notes)


def _course(words: Wording, estimand: DescribedEstimand, description: Description) -> Table:
    sheet, groups, plan = description.sheet, description.cohorts, estimand.trial
    unit, unknown = words.unit, "A count needs times that could not be derived from the data."

    def row(key: str, label: str, cell: Callable[[str], Cell], indent: bool = False, why: str = unknown) -> Row:
        return Row([label, *map(cell, groups)], indent, key=key, why_ne=why)

    def share(label: str, level: str, indent: bool = False) -> Row:
        def cell(group: str) -> Cell:
            return with_bracket(*(sheet.get("course", name, group, level) for name in ("n", "percent")))

        return row(level, f"{label}, n (%)", cell, indent)

    def median(label: str, variable: str) -> Row:
        def cell(group: str) -> Cell:
            return with_limits(*(sheet.get(variable, f"median{end}", group) for end in ("", "_lower", "_upper")))

        return row(variable, f"{label} ({unit}) (95% CI)", cell, why=MEDIAN_NOT_REACHED)

    def summary(label: str, variable: str) -> list[Row]:
        def only_with_switchers(cell: Callable[[Sheet, str, str], Cell]) -> Callable[[str], Cell]:
            return lambda g: cell(sheet, variable, g) if sheet.value("course", "n", g, "switched") > 0 else ""

        if not any(sheet.value("course", "n", group, "switched") > 0 for group in groups):
            return []
        return [
            heading(f"{label} ({unit})", variable),
            row(variable, "Median (Q1, Q3)", only_with_switchers(_median_and_quartiles), True),
            row(variable, "Min, max", only_with_switchers(_range), True),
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
        "CI: confidence interval, after Brookmeyer and Crowley. Q1, Q3: quartiles."
        + " A switch before any recorded progression counts as one on that day."
        * bool(plan.switch and plan.progression)
    ]
    return Table(
        key="course",
        title="Progression, switching, events and follow-up",
        heads=_heads(sheet, "course", groups),
        rows=rows,
        widths=[1.7] + [1.0] * len(groups),
        footnotes=notes,
    )


def _baseline(words: Wording, description: Description) -> list[Table]:
    sheet, groups = description.sheet, description.baseline_groups
    rows: list[Row] = []
    for variable in description.variables:
        name = f"baseline:{variable.name}"
        levels = words.levels(
            variable.name, list(dict.fromkeys(level for g in groups for level in sheet.levels(name, g)))
        )
        rows.append(heading(words.heading(variable.name) + ", n (%)" * bool(levels), variable.name))
        lines: dict[str, list[Cell]] = {
            level: [with_bracket(*(sheet.get(name, stat, g, level) for stat in ("n", "percent"))) for g in groups]
            for level in levels
        }
        if not levels:
            lines["Mean (SD)"] = [with_bracket(sheet.get(name, "mean", g), sheet.get(name, "sd", g)) for g in groups]
            lines["Median (Q1, Q3)"] = [_median_and_quartiles(sheet, name, g) for g in groups]
            lines["Min, max"] = [_range(sheet, name, g) for g in groups]
        if any(sheet.value(name, "missing", group) for group in groups):
            lines["Missing, n"] = [single(sheet.get(name, "missing", group)) for group in groups]
        rows += [Row([label, *cells], True, key=variable.name) for label, cells in lines.items()]
    notes = ["Percentages are of N. Q1, Q3: quartiles. SD: standard deviation."]
    table = Table(
        key="baseline",
        title="Baseline characteristics",
        heads=_heads(sheet, "baseline", groups),
        rows=rows,
        widths=[1.15] + [1.0] * len(groups),
        footnotes=notes,
        why_ne="A standard deviation needs two values.",
    )
    return [table] if rows else []


def _derivations(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    """With those for an analysis's own `endpoint`, which are in that analysis's sheet."""
    results, rows = words.results, list[Row]()
    for own in (other for other in results.estimands if other.name == estimand.name):
        sheet = (own.description or next(result for result in results.analyses if result.id in own.analyses)).sheet
        for group, derivations in own.derivations.items():
            marks = [_GROUP_NAMES[EXTERNAL]] * (group == EXTERNAL) + [f"For {own.endpoint}"] * (own is not estimand)
            for derivation in derivations:
                rows.append(
                    heading(
                        ". ".join([*marks, derivation.text if words.technical else derivation.text.replace("`", "")])
                    )
                )
                rows += [
                    Row([count.label, single(sheet.get(f"derivation:{derivation.key}", "n", group, count.name))], True)
                    for count in derivation.counts
                ]
    notes = ["The workbook and the audit log name the subjects who were treated specially."]
    table = Table(
        key="derivations", title="Derivations", heads=["Derivation", "n"], rows=rows, widths=[6, 1], footnotes=notes
    )
    return [table] if rows else []


def describe(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    description = estimand.description
    assert description is not None
    return [
        _analysis_sets(words, estimand, description),
        _course(words, estimand, description),
        *_baseline(words, description),
        *_derivations(words, estimand),
    ]
