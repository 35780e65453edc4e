"""The report of `stress`: a grid of analyses by scenario, the fitted model, and a table for each scenario."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from trialswitch.engine.prepare import Prepared
from trialswitch.messages import Message, Phrase
from trialswitch.report.appendix import grouped_facts
from trialswitch.report.elements import Figure, Listing, Output, Report, Row, Section, Table, numbered
from trialswitch.report.labels import label_analyses
from trialswitch.report.plots import Grid, GridCell, GridRow
from trialswitch.report.wording import ADAM_LABELS, ForAssessors
from trialswitch.results.stats import NOT_ESTIMABLE, rounded
from trialswitch.simulation.report import Summary, failure_table, options_of, performance
from trialswitch.simulation.study import StudyResult
from trialswitch.stress_test.estimands import Fitted
from trialswitch.stress_test.likeness import Likeness
from trialswitch.stress_test.model_outputs import ModelOutputs
from trialswitch.stress_test.scenarios import Breach

CAVEAT = "The results show the consequences of each assumption. They are not evidence that any scenario is true."
_ROWS_ON_THE_FIRST_PAGE, _ROWS_PER_GRID = 8, 15
_SHADES = (0.02, 0.05, 0.1)
_MANY_FAILED = 0.1


class Evidence(NamedTuple):
    """What is known of the model behind the results: the `curves` by estimand, its warnings, and model.csv."""

    curves: Mapping[str, Sequence[Likeness]]
    cautions: Sequence[Message]
    table: pd.DataFrame


def earlier_model(release: str) -> Message:
    """Warn that the stored results come from another release's model."""
    return Message(
        f"These results were simulated from the model of trialswitch {release}, which this report does not describe.",
        "In that model, switching and dropout were at random, so the results cannot show the bias of an analysis that "
        "omits a measured confounder or ignores informative withdrawal." * (release == "0.2.0"),
        "Run the stress test again with a new --out.",
    )


def _cell(summary: Summary) -> GridCell:
    """Make one cell of the grid. A bias within two Monte Carlo standard errors of zero is not shaded."""
    bias, failed = summary["bias"], summary["failed"] / summary["replicates"]
    if math.isnan(bias):
        return GridCell(NOT_ESTIMABLE, "all failed", 0)
    shade = sum(abs(bias) >= limit for limit in _SHADES) * (abs(bias) > 2 * summary["bias_mcse"])
    text = ("+" if bias >= 0.005 else "") + rounded(bias, 2).replace("-", "−") + " ‡" * (failed > _MANY_FAILED)
    return GridCell(
        text, f"{100 * summary['coverage']:.0f} / {100 * summary['warned']:.0f}", int(math.copysign(shade, bias))
    )


def _grid_note(rows: Sequence[GridRow]) -> str:
    low, middle, high = _SHADES
    return (
        "The first line of a cell is the bias in the log hazard ratio, compared with the same trials without switching "
        "or informative withdrawal. The second line is the coverage of the confidence interval (%) / the trials in "
        f"which the analysis gave a warning (%). Shading starts at a bias of {low} and darkens at {middle} and {high}, "
        "if the bias exceeds two Monte Carlo standard errors. A dark cell with few warnings is a bias that would go "
        "unnoticed. Two biases can cancel, so compare each column with the first."
        + " * Simulated without its bootstrap, so the coverage may be lower than that of the planned interval."
        * any(row.label.endswith(" *") for row in rows)
        + f" ‡ More than {_MANY_FAILED:.0%} of the fits failed."
        * any("‡" in cell.text for row in rows for cell in row.cells)
    )


def _grids(
    labels: Mapping[str, str], fitted: Sequence[Fitted], scenarios: Mapping[str, Breach], summary: pd.DataFrame
) -> Iterator[Figure]:
    """Draw the grid, in parts of which the first fits on the first page."""
    lowered, rows = {name: options for own in fitted for name, options in own.analyses.lowered.items()}, []
    for name, label in labels.items():
        if own := summary[summary["analysis_id"] == name].to_dict("records"):
            rows.append(GridRow(name + " *" * ("bootstrap" in lowered[name]), label, list(map(_cell, own))))
    grid = Grid([own.title for own in scenarios.values()], rows, ("Overstates the benefit", "Understates the benefit"))
    starts = [0, *range(_ROWS_ON_THE_FIRST_PAGE, len(rows), _ROWS_PER_GRID), len(rows)]
    for part, (first, last) in enumerate(pairwise(starts), 1):
        more = " The other analyses are in Figure 1.1." * (part == 1 and last < len(rows))
        yield Figure(
            key=f"grid.{part}",
            title="Bias by analysis and scenario" + ", continued" * (part > 1),
            plot=replace(grid, rows=rows[first:last]),
            footnotes=[_grid_note(rows[first:last]) + more],
        )


def _writer(prepared: Prepared, fitted: Sequence[Fitted]) -> Callable[[Phrase], str]:
    """Return a function that writes variables by their labels, as the report of a run does."""
    data = {name: one for own in fitted for name, one in own.trial.covariates.variables.items()}
    labels = ADAM_LABELS | {name: own.label for name, own in data.items() if own.label}
    labels |= {name: label for own in prepared.estimands for name, label in own.labels.items()}
    labels |= prepared.plan.report.labels
    return ForAssessors(lambda name: labels.get(name, name), data).write


def _method(fitted: Sequence[Fitted], replicates: int) -> str:
    ratios = "; ".join(f"{own.model.conduct.time_ratio:.2f}" + f" ({own.name})" * bool(own.name) for own in fitted)
    return (
        f"The plan's analyses were run on {replicates} simulated trials in each scenario. The trials come from an "
        "illness-death model that was fitted to this trial. Survival, switching and dropout can depend on the baseline "
        f"variables in the plan and on the time of progression. The treatment's time ratio is {ratios}. "
        "Each scenario below changes one thing in the model as fitted."
    )


def stress_report(
    prepared: Prepared,
    fitted: Sequence[Fitted],
    scenarios: Mapping[str, Breach],
    evidence: Evidence | None,
    result: StudyResult,
    versions: Mapping[str, str],
) -> Report:
    """Build the report. It has no `evidence` if the results were stored by another release."""
    plan, presentation, summary = prepared.plan, prepared.presentation, result.summary
    replicates, unit, write = int(summary["replicates"].iloc[0]), presentation.unit_name, _writer(prepared, fitted)
    labels = label_analyses(prepared.analyses, unit, write)
    for own in (own for own in fitted if own.name):
        labels |= {name: f"{labels[name]} ({own.label})" for name in own.analyses.methods}

    def for_assessors(message: Message) -> str:
        return write(Message(message.finding, message.consequence))

    first, *grids = _grids(labels, fitted, scenarios, summary)
    details: list[Output] = []
    for name, breach in scenarios.items():
        rate, rows = "Type I error" if breach.effect == 0 else "Power", summary[summary["scenario"] == name]
        details.append(performance(name, f"Scenario: {breach.title}", rate, rows.to_dict("records"), unit, labels))
        details[-1].population = breach.text
    limits = [(labels[name], text) for own in fitted for name, text in own.changes.items()]
    likeness, model = list[Output](), list[Output]()
    for own in fitted if evidence else ():
        outputs = ModelOutputs(own, presentation, write)
        likeness += outputs.likeness(evidence.curves[own.name] if evidence else ())
        model += [outputs.transitions(), outputs.conduct()]
        limits += [("All analyses" + f" ({own.label})" * bool(own.name), note) for note in own.model.notes]
    departures = Table(
        key="departures",
        title="How the simulation differs from the plan and the trial",
        heads=["Analysis", "Difference"],
        rows=[Row([label, for_assessors(text)]) for label, text in limits] or [Row(["There is no difference."])],
        widths=[1, 2],
        text_columns=2,
        ruled=True,
    )
    facts = {
        "Analyses as simulated": options_of(
            {n: one for own in fitted for n, one in own.analyses.methods.items()}, labels
        ),
        "Inputs (SHA-256)": {file.name: file.sha256 for file in prepared.inputs},
        "Software": versions,
    }
    software = grouped_facts("design", "Analyses, inputs and software", facts)
    sections = numbered(
        [
            Section("Further analyses", grids),
            Section("Resemblance to the trial", likeness),
            Section("The fitted model", [*model, departures]),
            Section("Results by scenario", details),
            Section("Failed fits and software", [failure_table(result.failures), software]),
        ]
    )
    cautions = evidence.cautions if evidence else [earlier_model(versions["trialswitch"])]
    about = [
        ("Method", _method(fitted, replicates) if evidence else ""),
        ("Warning", " ".join(map(for_assessors, cautions))),
        *((own.title, own.text) for own in scenarios.values()),
        ("Limits", CAVEAT + f" {departures.caption} lists what was left out of the simulation." * bool(limits)),
    ]
    listed = {"Summary": summary} | ({"Model": evidence.table} if evidence else {})
    return Report(
        title="Stress test of the planned analyses",
        subtitle=f"{plan.study.id}: {plan.study.title}",
        heading=" · ".join(filter(None, (plan.study.sponsor, f"Study {plan.study.id}"))),
        status="SIMULATED",
        footing=f"trialswitch {versions['trialswitch']} · Seed {plan.seed} · {replicates} trials per scenario",
        facts=[fact for fact in about if fact[1]],
        summary=first,
        sections=sections,
        listings=[Listing(name, list(own.columns), own.to_numpy().tolist()) for name, own in listed.items()],
        paper=plan.report.paper,
        flow=True,
        contents=False,
        numbered_sheets=False,
    )
