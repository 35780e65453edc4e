"""An analysis's time-to-event table and Kaplan-Meier figure."""

from __future__ import annotations

from collections.abc import Callable

from trialswitch.report.effects import confidence, hazard_ratio, model_note
from trialswitch.report.elements import (
    Cell,
    Figure,
    Output,
    Row,
    Table,
    heading,
    number,
    single,
    with_bracket,
    with_limits,
)
from trialswitch.report.estimands import percent
from trialswitch.report.plots import SurvivalCurve, SurvivalPlot
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results
from trialswitch.results.stats import Sheet

_QUARTILES = {"q1": "25th percentile", "median": "Median", "q3": "75th percentile"}
_LIMITS = ("estimate", "lower", "upper")


def _curve_note(result: AnalysisResult) -> str:
    assert result.method is not None
    options = result.method.options
    weighted, imputed = any(rows.weight is not None for rows in result.rows), len(result.rows) > 1
    percentile = options.bootstrap and options.bootstrap_interval == "percentile"
    note = f"Kaplan-Meier estimates with {'percentile' if percentile else options.conf_type} intervals."
    note += " Estimates are weighted; counts are of subjects." * weighted
    note += " Estimates and counts are averages over the imputations." * imputed
    if options.bootstrap:
        note += " Intervals come from the resamples, each of which repeats the adjustment."
    else:
        note += " The variance is robust, and takes the weights as known." * weighted
        note += " The variance is Rubin's." * imputed
        if result.sheet.get("effect", "psi"):
            note += " These intervals take the adjusted times as observed, and so leave out the uncertainty of psi."
    if any(rows.terms for rows in result.rows):
        note += " Curves and counts cover the time before a switch."
    if result.trial and any(rows.subject.max() >= len(result.trial) for rows in result.rows):
        note += " The control column includes external controls."
    return note


def time_to_event(results: Results, result: AnalysisResult) -> list[Output]:
    assert result.method is not None
    sheet, options, unit = result.sheet, result.method.options, results.presentation.unit_name
    arms, level = results.estimand_of(result).trial.arms.names, f"{percent(options.curve_alpha)} CI"
    # Only the analysis's own test becomes one-sided.
    own_p, other_p = ("One-sided p-value", "Two-sided p-value") if options.sides == 1 else ("p-value", "p-value")

    def row(label: str, cell: Callable[[str], Cell], indent: bool = True) -> Row:
        return Row([label, *map(cell, arms)], indent)

    def share(label: str, name: str) -> Row:
        return row(
            label, lambda arm: with_bracket(*(sheet.get("survival", n, arm) for n in (name, f"{name}_percent"))), False
        )

    def quartile(name: str) -> Row:
        return row(
            _QUARTILES[name],
            lambda arm: with_limits(*(sheet.get("survival", name + end, arm) for end in ("", "_lower", "_upper"))),
        )

    def difference(label: str, variable: str, time: str = "") -> Row:
        stats = (sheet.get(variable, name, level=time) for name in ("difference", "lower", "upper"))
        return Row([label, "", with_limits(*stats)], True)

    def landmark(time: str) -> list[Row]:
        return [
            row(f"At {time}: number at risk", lambda arm: single(sheet.get("landmark", "at_risk", arm, time))),
            row(
                f"At {time}: event-free rate ({level})",
                lambda arm: with_limits(*(sheet.get("landmark", n, arm, time) for n in _LIMITS)),
            ),
            difference(f"At {time}: difference ({level})", "landmark", time),
        ]

    rows, has_curves = [], sheet.get("survival", "n", arms[0]) is not None
    if has_curves:
        rows += [share("Events, n (%)", "events"), share("Censored, n (%)", "censored")]
        rows += [heading(f"Time to event ({unit}) ({level})"), *map(quartile, _QUARTILES)]
        if times := sheet.levels("landmark", arms[0]):
            rows += [heading(f"Landmarks ({unit})"), *(line for time in times for line in landmark(time))]
        rows.append(heading(f"Restricted mean up to {number(sheet.get('rmst', 'tau'))} ({unit}) ({level})"))
        rows.append(row("Mean", lambda arm: with_limits(*(sheet.get("rmst", name, arm) for name in _LIMITS))))
        rows.append(difference("Difference", "rmst"))
    rows.append(Row([f"Hazard ratio ({confidence([result])})", "", hazard_ratio(sheet)]))
    rows.append(
        Row(
            [f"{own_p}, {result.effect.test if result.effect else ''}", "", single(sheet.get("effect", "p_value"))],
            True,
        )
    )
    if sheet.get("effect", "p_score"):
        rows.append(Row([f"{other_p}, robust score test", "", single(sheet.get("effect", "p_score"))], True))
    if test := sheet.get("proportional_hazards", "p_value"):
        rows.append(Row([f"{other_p}, test of proportional hazards", "", single(test)], True))
    notes = [
        model_note(result),
        f"{_curve_note(result)} Percentile limits are Brookmeyer and Crowley's. CI: confidence interval. NE: "
        "not estimable.",
    ]
    if has_curves and sheet.get("effect", "psi") and not sheet.get("diagnostic", "resamples"):
        notes.append("Without a bootstrap, differences have no interval: it would leave out the uncertainty of psi.")
    heads = ["", *(f"{arm}\n(N={number(sheet.get('survival', 'n', arm))})" if has_curves else arm for arm in arms)]
    table = Table(
        key=f"{result.id}.survival",
        title=f"Time to event: {result.label}",
        heads=heads,
        rows=rows,
        widths=[1.3, 1, 1],
        footnotes=notes,
    )
    return [table, _kaplan_meier(result, arms, unit, level)] if has_curves else [table]


def _curve(sheet: Sheet, variable: str, arm: str, label: str) -> SurvivalCurve:
    time, estimate, lower, upper = (sheet.series(variable, name, arm) for name in ("time", *_LIMITS))
    at_risk = [
        str(number(sheet.get(f"{variable}_at_risk", "at_risk", arm, tick)))
        for tick in sheet.levels(f"{variable}_at_risk", arm)
    ]
    censored = sheet.series("censor_mark", "time", arm) if variable == "curve" else []
    return SurvivalCurve(
        label, time, estimate, sheet.value(variable, "last_time", arm), at_risk, lower, upper, censored
    )


def _kaplan_meier(result: AnalysisResult, arms: tuple[str, str], unit: str, level: str) -> Figure:
    sheet, (control, experimental) = result.sheet, arms
    adjusted = [arm for arm in (control, experimental) if sheet.get("observed_curve", "last_time", arm)]
    curves = [_curve(sheet, "curve", arm, arm + ", adjusted" * (arm in adjusted)) for arm in (experimental, control)]
    curves += [_curve(sheet, "observed_curve", arm, f"{arm}, observed") for arm in adjusted]
    ticks = [float(tick) for tick in sheet.levels("curve_at_risk", control)]
    return Figure(
        key=f"{result.id}.curves",
        title=f"Kaplan-Meier curves: {result.label}",
        plot=SurvivalPlot(f"Time ({unit})", ticks, curves),
        footnotes=[
            f"Ticks mark censoring, and shading the pointwise {level}. {_curve_note(result).replace('column', 'curve')}"
        ],
    )
