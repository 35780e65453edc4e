"""The report of a study: per scenario a table for each hypothesis, and the paper's two figures."""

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
from trialswitch.report.plots import Chart, Forest, Interval, Line
from trialswitch.results.stats import rounded
from trialswitch.simulation.definition import StudyDefinition
from trialswitch.simulation.designs import DESIGNS
from trialswitch.simulation.summary import LEVEL

Summary = Mapping[Any, Any]

_HYPOTHESES = {"h1": ("with a treatment effect", "Power"), "h0": ("without a treatment effect", "Type I error")}
_REJECTION = (
    f"A rejection is a hazard ratio below 1 with a two-sided p below {LEVEL} (the robust score test, where "
    "there is one), "
    f"so the nominal type I error is {LEVEL / 2}."
)
# As in the paper, larger error rates are drawn at this edge.
_LARGEST_ERROR_DRAWN = 0.1


def _value(summary: Summary, name: str, before: str = "", after: str = "") -> Number:
    return Number(summary[name], rounded(summary[name], 3), before, after)


def _with_error(summary: Summary, name: str) -> Cell:
    return _value(summary, name), _value(summary, f"{name}_mcse", "(", ")")


def performance(key: str, title: str, rate: str, summaries: Sequence[Summary], unit: str) -> Table:
    """`rate` is what the rejections are called."""
    rows = []
    for s in summaries:
        ratio = (_value(s, "hr"),), _with_error(s, "bias"), (_value(s, "sd"),), (_value(s, "mean_se"),)
        rates = _with_error(s, "coverage"), _with_error(s, "rejection"), (_value(s, "warned"),)
        rows.append(Row([s["analysis_id"], count(s["failed"]), *ratio, *rates, _with_error(s, "rmst_bias")]))
    heads = ["Analysis", "Failed", "Hazard ratio", "Bias (MCSE)", "SD", "Mean SE", "Coverage (MCSE)", f"{rate} (MCSE)"]
    return Table(
        key=key,
        title=title,
        heads=[*heads, "Warned", "RMST bias (MCSE)"],
        rows=rows,
        widths=[1.75, 0.68, 0.8, 1.38, 0.62, 0.62, 1.3, 1.3, 0.85, 1.38],
        footnotes=[
            "The hazard ratio is the geometric mean. Bias is the mean log hazard ratio less that of the same trials "
            f"with nobody switching. RMST bias is the same for the control arm's restricted mean, in {unit}, up to "
            "half of the longest follow-up. Warned is the share of trials with any warning. MCSE: Monte Carlo standard "
            f"error. {_REJECTION}"
        ],
    )


def failure_table(failures: Mapping[str, int]) -> Table:
    rows = [Row([reason, count(times)]) for reason, times in list(failures.items())[:100]] or [Row(["No fit failed."])]
    return Table(
        key="failures", title="Why fits failed", heads=["Analysis and reason", "Fits"], rows=rows, widths=[6, 1]
    )


def options_of(methods: Mapping[str, Method]) -> dict[str, str]:
    return {
        name: f"{own.estimator.name} {inline(own.options.model_dump(mode='json', exclude_defaults=True))}"
        for name, own in methods.items()
    }


def _estimates(key: str, title: str, summaries: Sequence[Summary]) -> list[Output]:
    rows = []
    for s in summaries:
        limits = s["hr"] * math.exp(-1.96 * s["sd"]), s["hr"] * math.exp(1.96 * s["sd"])
        text = f"{rounded(s['hr'], 3)} ({rounded(limits[0], 3)}, {rounded(limits[1], 3)})"
        rows.append(Interval(s["analysis_id"], s["hr"], *limits, text))
    truth = next((s["true_hr"] for s in summaries if s["true_hr"] > 0), 1.0)
    note = (
        "Bars are the mean log hazard ratio ± 1.96 SD. The line is the first analysis's hazard ratio with nobody "
        f"switching, {rounded(truth, 3)}."
    )
    plot = Forest("Hazard ratio (log scale)", "Mean (± 1.96 SD)", rows, truth)
    return in_parts(Figure(key=key, title=f"Hazard ratio estimates: {title}", plot=plot, footnotes=[note]))


def _power(key: str, title: str, effect: Sequence[Summary], null: Sequence[Summary]) -> list[Output]:
    points = []
    for power, error in zip(effect, null, strict=True):
        beyond = f" (error {rounded(error['rejection'], 3)})" if error["rejection"] > _LARGEST_ERROR_DRAWN else ""
        points.append(
            Line(
                power["analysis_id"] + beyond,
                [min(error["rejection"], _LARGEST_ERROR_DRAWN)],
                [power["rejection"]],
                "points",
            )
        )

    limits = (0, _LARGEST_ERROR_DRAWN)
    chart = Chart("Type I error", "Power", points, reference_x=(LEVEL / 2,), x_limits=limits, y_limits=(0, 1))
    note = (
        f"{_REJECTION} The line marks it. An error above {_LARGEST_ERROR_DRAWN} is drawn at the edge, and given in "
        "the legend."
    )
    return [Figure(key=key, title=f"Power against type I error: {title}", plot=chart, footnotes=[note])]


def study_report(
    study: StudyDefinition, summary: pd.DataFrame, failures: Mapping[str, int], versions: Mapping[str, str]
) -> Report:
    records, size = summary.to_dict("records"), len(study.methods)
    scenarios: dict[str, dict[str, Sequence[Summary]]] = {}
    for index, (factors, scenario) in enumerate(study.scenarios):
        title = (
            ", ".join(f"{name} {value}" for name, value in factors.items() if name != "hypothesis")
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
                    f"scenario{number}.{hypothesis}", f"Performance {setting}: {title}", rate, summaries, "months"
                )
            )
        outputs += _estimates(f"scenario{number}.estimates", title, by_hypothesis.get("h1") or by_hypothesis["h0"])
        if len(by_hypothesis) == 2:
            outputs += _power(f"scenario{number}.power", title, by_hypothesis["h1"], by_hypothesis["h0"])
        for output in outputs:
            output.population = f"{study.file.replicates} replicates"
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
    facts |= {"Analyses": options_of(study.methods), "Software": dict(versions)}
    closing = [failure_table(failures), grouped_facts("design", "Design, analyses and software", facts)]
    return Report(
        title=study.file.title,
        subtitle=f"{len(scenarios)} scenarios, {study.file.replicates} replicates each",
        heading=study.file.title,
        status="SIMULATED DATA",
        footing=f"trialswitch {versions['trialswitch']} · Seed {study.file.seed}",
        facts=[
            *((name, ", ".join(values)) for name, values in study.file.scenarios.items()),
            ("Analyses", ", ".join(study.methods)),
            (
                "Estimand",
                "The hazard ratio of the same trials with nobody switching, from each analysis's own outcome model",
            ),
        ],
        sections=numbered([*sections, Section("Failures and design", closing)]),
        listings=[Listing("Summary", list(summary.columns), summary.to_numpy().tolist())],
    )
