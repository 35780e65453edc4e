"""The report of a study: for each scenario, a table for each hypothesis and the paper's two figures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from trialswitch.estimator.binding import Method
from trialswitch.report.appendix import count, grouped_facts, inline
from trialswitch.report.elements import (
    Cell,
    Figure,
    Listing,
    Number,
    Output,
    Report,
    Row,
    Section,
    Table,
    in_parts,
    numbered,
)
from trialswitch.report.labels import label_analyses
from trialswitch.report.plots import Chart, Forest, Interval, Line
from trialswitch.report.wording import ForAssessors
from trialswitch.results.stats import rounded
from trialswitch.simulation.definition import StudyDefinition
from trialswitch.simulation.designs import DESIGNS
from trialswitch.simulation.summary import LEVEL

Summary = Mapping[Any, Any]

_HYPOTHESES = {"h1": ("with a treatment effect", "Power"), "h0": ("without a treatment effect", "Type I error")}
_REJECTION = (
    f"A trial rejects the null hypothesis if its hazard ratio is below 1 with a two-sided p-value below {LEVEL}, by "
    f"the robust score test where the method has one. The nominal type I error is therefore {LEVEL / 2}."
)
# As in the paper, larger error rates are drawn at this edge.
_LARGEST_ERROR_DRAWN = 0.1


def _value(summary: Summary, name: str, before: str = "", after: str = "") -> Number:
    return Number(summary[name], rounded(summary[name], 3), before, after)


def _with_error(summary: Summary, name: str) -> Cell:
    return _value(summary, name), _value(summary, f"{name}_mcse", "(", ")")


def performance(
    key: str, title: str, rate: str, summaries: Sequence[Summary], unit: str, labels: Mapping[str, str]
) -> Table:
    """Tabulate one scenario. `rate` is the name of the rejection rate, and `labels` name the analyses by id."""
    rows = []
    for s in summaries:
        ratio = (_value(s, "hr"),), _with_error(s, "bias"), (_value(s, "sd"),), (_value(s, "mean_se"),)
        rates = _with_error(s, "coverage"), _with_error(s, "rejection"), (_value(s, "warned"),)
        rows.append(Row([labels[s["analysis_id"]], count(s["failed"]), *ratio, *rates, _with_error(s, "rmst_bias")]))
    heads = ["Analysis", "Failed fits", "Hazard ratio", "Bias (MCSE)", "SD", "Mean SE", "Coverage (MCSE)"]
    return Table(
        key=key,
        title=title,
        heads=[*heads, f"{rate} (MCSE)", "Share warned", "RMST bias (MCSE)"],
        rows=rows,
        widths=[2.7, 0.68, 0.8, 0.95, 0.65, 0.65, 1.05, 0.9, 0.85, 0.95],
        footnotes=[
            "The hazard ratio is the geometric mean over the simulated trials. Bias is the mean log hazard ratio minus "
            "that of the same trials without switching; a negative bias overstates the benefit. SD and SE are the "
            "standard deviation and the standard error of the log hazard ratio. Coverage is the share of confidence "
            "intervals that contain the true value, and the share warned is the share of trials in which the analysis "
            f"gave a warning. {_REJECTION} RMST bias is the bias in the control arm's restricted mean survival time, "
            f"in {unit}, up to half of the longest follow-up. MCSE: Monte Carlo standard error."
        ],
    )


def failure_table(failures: Mapping[str, int]) -> Table:
    rows = [Row([reason, count(times)]) for reason, times in list(failures.items())[:100]] or [Row(["No fit failed."])]
    heads = ["Analysis id and reason", "Failed fits"]
    return Table(key="failures", title="Reasons for failed fits", heads=heads, rows=rows, widths=[6, 1])


def options_of(methods: Mapping[str, Method], labels: Mapping[str, str]) -> dict[str, str]:
    """Return each analysis's label and the options that it sets, by id."""
    return {
        name: f"{labels[name]}. Method {own.estimator.name}, "
        f"options {inline(own.options.model_dump(mode='json', exclude_defaults=True))}"
        for name, own in methods.items()
    }


def _estimates(key: str, title: str, summaries: Sequence[Summary], labels: Mapping[str, str]) -> list[Output]:
    rows = []
    for s in summaries:
        limits = s["hr"] * math.exp(-1.96 * s["sd"]), s["hr"] * math.exp(1.96 * s["sd"])
        text = f"{rounded(s['hr'], 3)} ({rounded(limits[0], 3)}, {rounded(limits[1], 3)})"
        rows.append(Interval(labels[s["analysis_id"]], s["hr"], *limits, text))
    truth = next((s["true_hr"] for s in summaries if s["true_hr"] > 0), 1.0)
    note = (
        "Each bar is the mean log hazard ratio ± 1.96 standard deviations (SD) of the simulated trials' estimates. The "
        f"vertical line is the true hazard ratio without switching, {rounded(truth, 3)}, from the first analysis's "
        "outcome model."
    )
    plot = Forest("Hazard ratio (log scale)", "Mean (± 1.96 SD)", rows, truth)
    return in_parts(Figure(key=key, title=f"Hazard ratio estimates: {title}", plot=plot, footnotes=[note]))


def _power(
    key: str, title: str, effect: Sequence[Summary], null: Sequence[Summary], labels: Mapping[str, str]
) -> list[Output]:
    points = []
    for power, error in zip(effect, null, strict=True):
        beyond = (
            f" (type I error {rounded(error['rejection'], 3)})" if error["rejection"] > _LARGEST_ERROR_DRAWN else ""
        )
        points.append(
            Line(
                labels[power["analysis_id"]] + beyond,
                [min(error["rejection"], _LARGEST_ERROR_DRAWN)],
                [power["rejection"]],
                "points",
            )
        )

    limits = (0, _LARGEST_ERROR_DRAWN)
    chart = Chart("Type I error", "Power", points, reference_x=(LEVEL / 2,), x_limits=limits, y_limits=(0, 1))
    note = (
        f"{_REJECTION} The vertical line marks that level. A type I error above {_LARGEST_ERROR_DRAWN} is drawn at the "
        "right edge, and its value is given in the legend."
    )
    return [Figure(key=key, title=f"Power against type I error: {title}", plot=chart, footnotes=[note])]


def _meaning(parameter: str) -> str:
    """Return a design parameter's description, without the markup that it has in the reference."""
    fields = (own.model_fields.get(parameter) for own in DESIGNS.values() if parameter != "design")
    return next((field.description or "" for field in fields if field), "").replace("`", "")


def study_report(
    study: StudyDefinition, summary: pd.DataFrame, failures: Mapping[str, int], versions: Mapping[str, str]
) -> Report:
    records, size = summary.to_dict("records"), len(study.methods)
    labels = label_analyses(study.analyses, "months", ForAssessors(str, ()).write)
    scenarios: dict[str, dict[str, Sequence[Summary]]] = {}
    for index, (factors, scenario) in enumerate(study.scenarios):
        title = (
            ", ".join(f"{name} = {value}" for name, value in factors.items() if name != "hypothesis")
            or "the default design"
        )
        scenarios.setdefault(title, {})[scenario.hypothesis] = records[index * size : (index + 1) * size]
    sections = []
    for number, (title, by_hypothesis) in enumerate(scenarios.items(), 1):
        outputs: list[Output] = []
        for hypothesis, summaries in by_hypothesis.items():
            setting, rate = _HYPOTHESES[hypothesis]
            outputs.append(
                performance(
                    f"scenario{number}.{hypothesis}",
                    f"Performance {setting}: {title}",
                    rate,
                    summaries,
                    "months",
                    labels,
                )
            )
        outputs += _estimates(
            f"scenario{number}.estimates", title, by_hypothesis.get("h1") or by_hypothesis["h0"], labels
        )
        if len(by_hypothesis) == 2:
            outputs += _power(f"scenario{number}.power", title, by_hypothesis["h1"], by_hypothesis["h0"], labels)
        for output in outputs:
            output.population = f"{study.file.replicates} simulated trials"
        sections.append(Section(title, outputs))
    facts = {
        f"Design: {label}": {
            name: ", ".join(study.file.scenarios.get(name, [str(field.default)]))
            for name, field in model.model_fields.items()
            if name != "design" and (field.default is not None or name in study.file.scenarios)
        }
        for label, model in DESIGNS.items()
        if any(isinstance(own, model) for _, own in study.scenarios)
    }
    facts |= {"Analyses": options_of(study.methods, labels), "Software": dict(versions)}
    closing = [failure_table(failures), grouped_facts("design", "Design, analyses and software", facts)]
    return Report(
        title=study.file.title,
        subtitle=f"{len(scenarios)} scenario{'s' * (len(scenarios) > 1)} of {study.file.replicates} simulated trials",
        heading=study.file.title,
        status="SIMULATED DATA",
        footing=f"trialswitch {versions['trialswitch']} · Seed {study.file.seed}",
        facts=[
            *(
                (name, f"{', '.join(values)}. {_meaning(name)}".strip())
                for name, values in study.file.scenarios.items()
            ),
            ("Analyses", "; ".join(labels.values())),
            (
                "Estimand",
                "Switching is an intercurrent event, handled by a hypothetical strategy. The true value is the hazard "
                "ratio of the same trials without switching, from each analysis's own outcome model.",
            ),
        ],
        sections=numbered([*sections, Section("Failed fits and design", closing)]),
        listings=[Listing("Summary", list(summary.columns), summary.to_numpy().tolist())],
    )
