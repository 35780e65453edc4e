"""The tables that describe the data before any adjustment."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from trialswitch.plan.cohort import Switch
from trialswitch.report.effects import MEDIAN_NOT_REACHED
from trialswitch.report.elements import Cell, Row, Table, heading, number, single, with_bracket, with_limits
from trialswitch.report.wording import Wording
from trialswitch.results.descriptive import NO_THERAPY, Description, interval_options
from trialswitch.results.run import DescribedEstimand
from trialswitch.results.stats import EXTERNAL, TOTAL, Sheet

_GROUP_NAMES = {TOTAL: "Trial total", EXTERNAL: "External cohort"}
_TRANSFORMATIONS = {
    "log-log": "the log-log transformation",
    "log": "the log transformation",
    "plain": "no transformation",
}
_QUARTILES = "Q1, Q3: first and third quartiles."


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


def _share(sheet: Sheet, variable: str, group: str, level: str) -> Cell:
    return with_bracket(*(sheet.get(variable, name, group, level) for name in ("n", "percent")))


def _analysis_sets(words: Wording, estimand: DescribedEstimand, description: Description) -> Table:
    sheet, results = description.sheet, words.results
    groups = [group for group in (TOTAL, EXTERNAL) if group in description.cohorts]
    labels = {
        "in_dataset": "Patients in ADSL" if estimand.trial.adsl else "Patients in ADTTE",
        "outside_population": "Excluded: outside the analysis population",
        "outside_for_missing": "Outside the analysis population because a number or date in its definition is missing",
        "other_arms": "Excluded: in another treatment arm, or without an arm",
        "entered_after_cut": "Excluded: entered the study after the data cut",
        "never_at_risk": "Excluded: entered the database after the end of follow-up",
        "analysed": "Patients analysed",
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
        Row([f"{arm} arm", single(sheet.get("course", "n", arm)), *blank], indent=True, key="arms")
        for arm in description.cohorts
        if arm not in groups
    ]
    if reduced := [result for result in results.analyses_of(estimand) if result.id in results.excluded]:
        rows.append(
            heading("Patients of either cohort excluded from one analysis because a value is missing", "missing")
        )
        rows += [
            Row(
                [words.analysis(result), single(result.sheet.get("analysis_set", "excluded_for_missing")), *blank],
                True,
                key="missing",
            )
            for result in reduced
        ]
    heads = ["", *("Trial" if group == TOTAL else _GROUP_NAMES[group] for group in groups)]
    notes = ["The workbook and the audit log list any excluded patients."]
    if any(row.key == "outside_for_missing" for row in rows):
        notes.insert(0, "Patients with a missing number or date are also counted as outside the analysis population.")
    return Table(key="analysis_sets", title="Analysis sets and exclusions", heads=heads, rows=rows, footnotes=notes)


def course_level(words: Wording) -> str:
    """Return the confidence level of the table of progression, switching, events and follow-up."""
    return f"{100 * (1 - interval_options(words.results.plan.defaults).curve_alpha):.10g}%"


def _source_name(words: Wording, source: Switch) -> str:
    """Name a source of switches by its label, or else by its variable, dataset and condition."""
    name = words.variable(source.name) + (f" in {source.dataset}" if source.dataset else "")
    return source.label or name + (f" where {words.condition(source.where)}" if source.where else "")


def _sources(words: Wording, estimand: DescribedEstimand, description: Description) -> Iterator[Row]:
    """List the switchers by source, if there are several, and by therapy where the source names one."""
    sheet, sources = description.sheet, estimand.trial.switch.sources if estimand.trial.switch else ()
    is_mock = sheet.presentation.mock

    def row(label: str, variable: str, level: str) -> Row:
        # A mock has no sources, and any count serves to show the layout.
        shown, level = ("course", "switched") if is_mock else (variable, level)
        cells = [_share(sheet, shown, group, level) for group in description.cohorts]
        return Row([f"{label}, n (%)", *cells], indent=True, key=variable.partition(":")[0])

    for position, source in enumerate(sources, 1):
        name, variable = _source_name(words, source), f"switch_therapy:{position}"
        if len(sources) > 1 and (is_mock or sheet.levels("switch_source", TOTAL)):
            yield row(f"Switched by source {position}: {name}", "switch_source", str(position))
        therapies = ["therapy 1", "therapy 2"] if is_mock and source.therapy else sheet.levels(variable, TOTAL)
        origin = f" ({source.label or f'source {position}'})" * (len(sources) > 1)
        for therapy in therapies:
            shown = "an unrecorded therapy" if therapy == NO_THERAPY else therapy
            yield row(f"Switched to {shown}{origin}", variable, therapy)


def _course(words: Wording, estimand: DescribedEstimand, description: Description) -> Table:
    sheet, groups, plan = description.sheet, description.cohorts, estimand.trial
    unit, unknown = words.unit, "The times needed for this count could not be derived from the data."

    def row(key: str, label: str, cell: Callable[[str], Cell], indent: bool = False, why: str = unknown) -> Row:
        return Row([label, *map(cell, groups)], indent, key=key, why_ne=why)

    def share(label: str, level: str, indent: bool = False) -> Row:
        return row(level, f"{label}, n (%)", lambda group: _share(sheet, "course", group, level), indent)

    def median(label: str, variable: str) -> Row:
        def cell(group: str) -> Cell:
            return with_limits(*(sheet.get(variable, f"median{end}", group) for end in ("", "_lower", "_upper")))

        return row(variable, f"{label} ({unit}) ({course_level(words)} CI)", cell, why=MEDIAN_NOT_REACHED)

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
    rows += [share("Switched", "switched"), *_sources(words, estimand, description)] if plan.switch else []
    if any(sheet.get("course", "n", group, "switch_ignored") for group in groups):
        rows.append(share("Switched, but analysed as non-switchers", "switch_ignored"))
    rows.append(share("Events", "events"))
    if plan.switch:
        rows += [
            share("Events after a switch", "events_after_switch", True),
            *summary("Time to switch", "time_to_switch"),
        ]
        rows += summary("Time from progression to switch", "progression_to_switch") if plan.progression else []
    rows += [median("Median time to event", "observed_survival"), median("Median follow-up", "follow_up")]
    transformation = _TRANSFORMATIONS[interval_options(words.results.plan.defaults).conf_type]
    rules = [
        "A switch before or without a recorded progression counts as a progression on the day of the switch."
        * bool(plan.switch and plan.progression),
        "A patient with a switch in several sources is counted under the source with the earliest date."
        * bool(plan.switch and len(plan.switch.sources) > 1),
    ]
    notes = [
        " ".join(filter(None, ["Percentages are of N.", *rules])),
        "The median time to event is the Kaplan-Meier estimate, and the median follow-up is the reverse Kaplan-Meier "
        f"estimate. CI: confidence interval, by the Brookmeyer-Crowley method with {transformation}."
        + f" {_QUARTILES}"
        * any(own.key == "time_to_switch" for own in rows),
    ]
    return Table(
        key="course",
        title="Progression, switching, events and follow-up",
        heads=_heads(sheet, "course", groups),
        rows=rows,
        widths=[2.2] + [1.0] * len(groups),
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
            level: [_share(sheet, name, group, level) for group in groups] for level in levels
        }
        if not levels:
            lines["Mean (SD)"] = [with_bracket(sheet.get(name, "mean", g), sheet.get(name, "sd", g)) for g in groups]
            lines["Median (Q1, Q3)"] = [_median_and_quartiles(sheet, name, g) for g in groups]
            lines["Min, max"] = [_range(sheet, name, g) for g in groups]
        if any(sheet.value(name, "missing", group) for group in groups):
            lines["Missing, n"] = [single(sheet.get(name, "missing", group)) for group in groups]
        rows += [Row([label, *cells], True, key=variable.name) for label, cells in lines.items()]
    notes = ["Percentages are of N."] * any(row.heading and str(row.cells[0]).endswith("(%)") for row in rows)
    notes += [f"{_QUARTILES} SD: standard deviation."] * any(row.cells[0] == "Mean (SD)" for row in rows)
    table = Table(
        key="baseline",
        title="Baseline characteristics",
        heads=_heads(sheet, "baseline", groups),
        rows=rows,
        widths=[1.15] + [1.0] * len(groups),
        footnotes=[" ".join(notes)],
        why_ne="A standard deviation needs at least two values.",
    )
    return [table] if rows else []


def _derivations(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    """Tabulate the derivations, including those for an analysis's own `endpoint`, whose counts are in its sheet."""
    results, rows = words.results, list[Row]()
    for own in (other for other in results.estimands if other.name == estimand.name):
        sheet = (own.description or next(result for result in results.analyses if result.id in own.analyses)).sheet
        for group, derivations in own.derivations.items():
            marks = [_GROUP_NAMES[EXTERNAL]] * (group == EXTERNAL) + [f"For {own.endpoint}"] * (own is not estimand)
            for derivation in derivations:
                rows.append(heading(". ".join([*marks, words.plain(derivation.text)])))
                rows += [
                    Row(
                        [
                            words.plain(count.label),
                            single(sheet.get(f"derivation:{derivation.key}", "n", group, count.name)),
                        ],
                        True,
                    )
                    for count in derivation.counts
                ]
    notes = ["The workbook and the audit log list the patients whom a derivation rule affected."]
    table = Table(
        key="derivations",
        title="Derivation of the analysis data",
        heads=["Derivation", "Count"],
        rows=rows,
        widths=[6, 1],
        footnotes=notes,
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
