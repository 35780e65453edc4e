"""The report of `stress`: a grid of analyses by scenario, the likeness of the simulated trials, and the details."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from trialswitch.engine.prepare import Prepared
from trialswitch.errors import first_few
from trialswitch.estimator.binding import Method
from trialswitch.report.appendix import grouped_facts
from trialswitch.report.elements import Cell, Figure, Listing, Number, Output, Report, Row, Section, Table, numbered
from trialswitch.report.plots import Chart, Grid, GridCell, GridRow, Line
from trialswitch.results.stats import NOT_ESTIMABLE, Presentation, rounded
from trialswitch.simulation.report import Summary, failure_table, options_of, performance
from trialswitch.simulation.study import StudyResult
from trialswitch.stress_test.estimands import Fitted
from trialswitch.stress_test.likeness import CURVES, Likeness
from trialswitch.stress_test.model import TRANSITIONS
from trialswitch.stress_test.scenarios import Breach

CAVEAT = "These are consequences of assumptions, not evidence for them: the data cannot say which scenario is true."
_ROWS_ON_THE_FIRST_PAGE, _ROWS_PER_GRID = 13, 18
_SHADES = (0.02, 0.05, 0.1)
_MANY_FAILED = 0.1
_LABELS = {
    "time_ratio": "The drug's time ratio, by RPSFTM",
    "scan": "Days between scans (1 if no schedule shows)",
    "dropout": "Share who drop out in a year",
    "p_switch": "Share who would switch after progression",
    "median_wait": "Their median wait in days",
    "early_switching": "Yearly rate of switching before progression",
    "events": "Events before any switch",
    "median": "Median at the mean covariates",
    "shape": "Weibull shape",
    "dependence": "Power of the time to progression",
}


def _cell(summary: Summary) -> GridCell:
    """A bias within two Monte Carlo errors of zero is not coloured."""
    bias, failed = summary["bias"], summary["failed"] / summary["replicates"]
    if math.isnan(bias):
        return GridCell(NOT_ESTIMABLE, "all failed", 0)
    shade = sum(abs(bias) >= limit for limit in _SHADES) * (abs(bias) > 2 * summary["bias_mcse"])
    text = ("+" if bias >= 0.005 else "") + rounded(bias, 2).replace("-", "−") + " ‡" * (failed > _MANY_FAILED)
    return GridCell(
        text, f"{100 * summary['coverage']:.0f} / {100 * summary['warned']:.0f}", int(math.copysign(shade, bias))
    )


def _grid(
    prepared: Prepared, fitted: Sequence[Fitted], scenarios: Mapping[str, Breach], summary: pd.DataFrame
) -> Figure:
    rows, unbootstrapped = (
        [],
        {name for own in fitted for name, options in own.analyses.lowered.items() if "bootstrap" in options},
    )
    for analysis in prepared.analyses:
        own = summary[summary["analysis_id"] == analysis.id].to_dict("records")
        if own and isinstance(method := analysis.method, Method):
            marks = ", ".join(
                filter(None, (analysis.id + " *" * (analysis.id in unbootstrapped), method.options.qualifier()))
            )
            rows.append(GridRow(marks, analysis.plan.label or method.estimator.title, list(map(_cell, own))))
    low, middle, high = _SHADES
    notes = [
        "Each cell has the bias in the log hazard ratio, against the same trials with nobody switching; below zero, "
        "a method overstates the drug's benefit. Under it are the percentages of trials whose interval, at the "
        f"analysis's own level, held the truth, and that had a warning. Shades begin at {low}, {middle} and {high}, "
        "beyond two Monte Carlo errors. The dangerous cells are dark, with few warnings. Two biases can cancel, "
        "so read each column against the first."
        + " * Run without its bootstrap, so its interval may cover less often than the plan's." * bool(unbootstrapped)
        + f" ‡ Over {_MANY_FAILED:.0%} of the fits failed."
        * any("‡" in cell.text for row in rows for cell in row.cells)
    ]
    plot = Grid([own.title for own in scenarios.values()], rows, ("Overstates the benefit", "Understates it"))
    return Figure(key="grid", title="Bias by analysis and scenario", plot=plot, footnotes=notes)


def _grid_parts(figure: Figure) -> Iterator[Figure]:
    """The first page takes what fits under its facts."""
    grid = figure.plot
    assert isinstance(grid, Grid)
    starts = [0, *range(_ROWS_ON_THE_FIRST_PAGE, len(grid.rows), _ROWS_PER_GRID), len(grid.rows)]
    for part, (first, last) in enumerate(pairwise(starts), 1):
        more = ["The other analyses follow the curves."] * (part == 1 and last < len(grid.rows))
        title, plot = figure.title + ", continued" * (part > 1), replace(grid, rows=grid.rows[first:last])
        yield replace(
            figure, key=f"grid.{part}", title=title, plot=plot, footnotes=[" ".join([*figure.footnotes, *more])]
        )


def _of(fitted: Fitted, title: str) -> str:
    return f"{title}: {fitted.name}" if fitted.name else title


def _likeness(fitted: Fitted, curves: Sequence[Likeness], presentation: Presentation) -> Iterator[Figure]:
    for name, label in CURVES.items():
        own, lines = [curve for curve in reversed(curves) if curve.curve == name], []
        for curve in own:
            arm, times = fitted.trial.arm_names[curve.arm], (curve.days / presentation.days_per_unit).tolist()
            lines.append(Line(f"{arm}, observed", times, curve.observed.tolist(), "step", curve.arm, dashed=False))
            lines.append(Line(f"{arm}, simulated", times, curve.simulated.tolist(), arm=curve.arm, dashed=True))
        if own:
            gaps = "; ".join(f"{fitted.trial.arm_names[curve.arm]} {curve.gap:.2f}" for curve in own)
            yield Figure(
                key=".".join(filter(None, (fitted.name, "likeness", name))),
                title=_of(fitted, f"{label}, simulated as fitted and observed"),
                plot=Chart(f"Time ({presentation.unit_name})", "Probability", lines, y_limits=(0, 1.02)),
                footnotes=[
                    f"Kaplan-Meier curves; the simulated one is the mean of 100 trials. Widest gaps: {gaps}."
                    + " Deaths are censored." * (name == "switch")
                ],
            )


def _model(fitted: Fitted, table: pd.DataFrame, presentation: Presentation) -> Iterator[Table]:
    def label(parameter: str) -> str:
        unit = f" ({presentation.unit_name})" * (parameter == "median")
        return _LABELS.get(parameter, parameter.replace("log_time_ratio:", "Log time ratio, ")) + unit

    def cell(parameter: str, value: float | None) -> Cell:
        kind = "count" if parameter in ("events", "scan", "median_wait") else "time" if parameter == "median" else None
        return "" if value is None else (Number(value, presentation.text(value, kind or "number")),)  # type: ignore[arg-type]

    values = {
        (part, name): value for estimand, part, name, value in table.itertuples(index=False) if estimand == fitted.name
    }
    parts = list(TRANSITIONS.values())
    names = dict.fromkeys(name for part, name in values if part in parts)
    rows = [Row([label(name), *(cell(name, values.get((part, name))) for part in parts)]) for name in names]
    note = "Weibull models of the time off the drug, censored at the switch. A term without enough events is blank."
    yield Table(
        key=".".join(filter(None, (fitted.name, "transitions"))),
        title=_of(fitted, "The fitted transitions"),
        heads=["", *parts],
        rows=rows,
        widths=[1.8, 1, 1.2, 1.1],
        footnotes=[" ".join([note, *fitted.model.notes])],
    )
    rows = []
    for part in dict.fromkeys(part for part, _ in values if part not in parts):
        rows.append(Row([part], heading=True))
        rows += [Row([label(name), cell(name, value)], True) for (own, name), value in values.items() if own == part]
    key = ".".join(filter(None, (fitted.name, "conduct")))
    yield Table(key=key, title=_of(fitted, "The fitted drug effect and switching"), heads=["", "Value"], rows=rows)


def stress_report(
    prepared: Prepared,
    fitted: Sequence[Fitted],
    scenarios: Mapping[str, Breach],
    curves: Mapping[str, Sequence[Likeness]],
    cautions: Sequence[str],
    table: pd.DataFrame,
    result: StudyResult,
    versions: Mapping[str, str],
) -> Report:
    plan, presentation, summary = prepared.plan, prepared.presentation, result.summary
    replicates = int(summary["replicates"].iloc[0])
    first, *grids = _grid_parts(_grid(prepared, fitted, scenarios, summary))
    details: list[Output] = []
    for name, breach in scenarios.items():
        rate, own = "Type I error" if breach.effect == 0 else "Power", summary[summary["scenario"] == name]
        details.append(
            performance(name, f"Performance: {breach.title}", rate, own.to_dict("records"), presentation.unit_name)
        )
        details[-1].population = breach.text
    changes = {name: text for own in fitted for name, text in own.changes.items()}
    facts = {
        "Analyses as simulated": options_of(
            {name: method for own in fitted for name, method in own.analyses.methods.items()}
        ),
        "Departures from the plan": changes,
        "Inputs (SHA-256)": {file.name: file.sha256 for file in prepared.inputs},
        "Software": versions,
    }
    sections = [
        Section("Likeness", [figure for own in fitted for figure in _likeness(own, curves[own.name], presentation)]),
        Section("Further analyses", grids),
        Section("The fitted model", [part for own in fitted for part in _model(own, table, presentation)]),
        Section("Scenarios", details),
        Section(
            "Failures and software",
            [failure_table(result.failures), grouped_facts("design", "Analyses, inputs and software", facts)],
        ),
    ]
    broken = " ".join(f"{own.title}: {own.text[0].lower()}{own.text[1:]}" for own in scenarios.values())
    lacking = f"Run without something that the plan has: {first_few(changes)}. The last table says what." * bool(
        changes
    )
    ratios = "; ".join(f"{own.model.conduct.time_ratio:.2f}" + f" ({own.name})" * bool(own.name) for own in fitted)
    about = [
        (
            "What this is",
            f"The plan's analyses on {replicates} simulated trials for each scenario, from an "
            f"illness-death model fitted to this trial, in which the drug multiplies time by {ratios}. {CAVEAT}",
        ),
        ("Warning", " ".join(cautions).replace("`", "")),
        ("Scenarios", broken),
        ("Limits", lacking),
    ]
    return Report(
        title="The plan's methods with one assumption broken at a time",
        subtitle=f"{plan.study.id}: {plan.study.title}",
        heading=" · ".join(filter(None, (plan.study.sponsor, f"Study {plan.study.id}"))),
        status="SIMULATED",
        footing=f"trialswitch {versions['trialswitch']} · Seed {plan.seed} · {replicates} replicates",
        facts=[fact for fact in about if fact[1]],
        summary=first,
        sections=numbered(sections),
        listings=[
            Listing(name, list(own.columns), own.to_numpy().tolist())
            for name, own in (("Summary", summary), ("Model", table))
        ],
        paper=plan.report.paper,
        flow=True,
        contents=False,
        numbered_sheets=False,
    )
