"""An analysis's time-to-event table and Kaplan-Meier figure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from trialswitch.report.effects import MEDIAN_NOT_REACHED, confidence, hazard_ratio, model_note, why_ne
from trialswitch.report.elements import (
    Cell,
    Figure,
    Number,
    Output,
    Row,
    Table,
    heading,
    number,
    single,
    text_of,
    with_bracket,
    with_limits,
)
from trialswitch.report.estimands import probability_of
from trialswitch.report.plots import RiskRow, SurvivalCurve, SurvivalPlot
from trialswitch.report.settings import CURVE_INTERVALS, percent
from trialswitch.report.wording import Wording
from trialswitch.results import counts
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.stats import NOT_ESTIMABLE

ROW_KEYS = (
    *("events", "event_kinds", "censored", "censoring_reasons", "donors", "weighted_events", "median", "q1", "q3"),
    *("landmarks", "rmst", "rmst_difference", "hr", "p_value", "p_score", "psi", "acceleration_factor", "time_ratio"),
    "proportional_hazards",
)
_QUARTILES = {"median": "Median", "q1": "25th percentile", "q3": "75th percentile"}
_LIMITS = ("estimate", "lower", "upper")
_ENDINGS = {
    counts.AT_SWITCH: "Censored at the switch",
    counts.AT_PROGRESSION: "Censored at progression",
    counts.RECENSORED: "Recensored",
    counts.IMPUTED: "Imputed",
    counts.OTHER: "Other, or not stated",
}
_BEYOND_FOLLOW_UP = "The time is beyond an arm's follow-up, or that arm's curve has reached zero."
_PSI_UNKNOWN = (
    "A difference has no confidence interval without a bootstrap, because the uncertainty of psi would be ignored."
)


def _curve_note(result: AnalysisResult) -> str:
    """Say how the curves, and all that is read from them, were estimated."""
    assert result.method is not None
    options = result.method.options
    weighted, imputed = any(rows.weight is not None for rows in result.rows), len(result.rows) > 1
    percentile = options.bootstrap and options.bootstrap_interval == "percentile"
    note = (
        f"Survival estimates are {'weighted ' * weighted}Kaplan-Meier estimates"
        f"{', averaged over the imputations,' * imputed} with "
        f"{'percentile' if percentile else CURVE_INTERVALS[options.conf_type]} confidence intervals."
    )
    if any(rows.curve_weight is not None for rows in result.rows):
        note += " Unlike the Cox model, they use unstabilised weights."
    if options.bootstrap:
        note += " The intervals come from the bootstrap, which repeats the whole estimation."
    else:
        note += " The intervals use a robust variance, which treats the weights as known." * weighted
        note += " The intervals follow Rubin's rules." * imputed
        if result.sheet.get("effect", "psi"):
            note += " The intervals treat the adjusted times as observed, and so ignore the uncertainty of psi."
    if any(rows.terms for rows in result.rows):
        note += " The estimates cover only the time before a switch."
    return note


def _counts_note(result: AnalysisResult) -> str:
    if any(row.stat_name == "donors" and row.variable == "survival" for row in result.sheet.rows):
        return "Counts cover the trial's own patients. Sums of weights also include the external controls."
    if any(rows.terms for rows in result.rows):
        return "Counts cover only the time before a switch."
    return "Counts are averaged over the imputations." * (len(result.rows) > 1)


def arm_labels(words: Wording, result: AnalysisResult) -> list[str]:
    """Name the arms. An arm that consists of external controls alone is called so."""
    arms, trial = words.results.estimand_of(result).trial.arms.names, result.trial
    if trial is None or not result.rows:
        return list(arms)
    rows = result.rows[0]
    return [
        name if (rows.subject[rows.arm == arm] < len(trial)).any() else "External controls"
        for arm, name in enumerate(arms)
    ]


class _Rows:
    """The rows of the time-to-event table, which follows TTET01 of the tern catalogue."""

    def __init__(self, words: Wording, result: AnalysisResult) -> None:
        assert result.method is not None
        self._words, self._result, self._sheet, self._options = words, result, result.sheet, result.method.options
        self._arms = words.results.estimand_of(result).trial.arms.names
        self._level = f"{percent(self._options.curve_alpha)} CI"
        unsure = self._sheet.get("effect", "psi") and not self._options.bootstrap
        no_spread = self._options.bootstrap and result.effect and not result.effect.se > 0
        self._why_no_interval = (
            _PSI_UNKNOWN
            if unsure
            else "The bootstrap resamples do not vary enough for an interval."
            if no_spread
            else ""
        )

    def _by_arm(self, key: str, label: str, cell: Callable[[str], Cell], alone: str = "", why: str = "") -> Row:
        return Row([label, *map(cell, self._arms)], bool(alone), key=key, alone=alone, why_ne=why)

    def _limits(self, variable: str, group: str, level: str = "") -> Cell:
        names = ("estimate" if group else "difference", "lower", "upper")
        return with_limits(*(self._sheet.get(variable, name, group, level) for name in names))

    def _difference(self, key: str, label: str, alone: str, variable: str, level: str = "") -> Row:
        cell = self._limits(variable, "", level)
        known = not isinstance(cell, str) and cell[0].text != NOT_ESTIMABLE
        why, note = (
            known * self._why_no_interval or _BEYOND_FOLLOW_UP,
            f"Differences are {self._arms[1]} minus {self._arms[0]}.",
        )
        return Row([label, "", cell], True, key=key, alone=alone, why_ne=why, footnote=note)

    def counts(self) -> Iterator[Row]:
        sheet, zero = self._sheet, (Number(0, "0"),)
        for name, variable in (("events", "event_kind"), ("censored", "censoring_reason")):
            label = name.capitalize()
            cells = [
                with_bracket(*(sheet.get("survival", own, arm) for own in (name, f"{name}_percent")))
                for arm in self._arms
            ]
            yield Row([f"{label}, n (%)", *cells], key=name, footnote=_counts_note(self._result))
            levels = list(dict.fromkeys(level for arm in self._arms for level in sheet.levels(variable, arm)))
            levels.sort(key=lambda level: level == counts.OTHER)
            for level in levels if levels != [counts.OTHER] else ():
                text = _ENDINGS.get(level, level.capitalize() if level.isupper() and len(level) > 4 else level)
                cells = [
                    with_bracket(sheet.get(variable, "n", arm, level), sheet.get(variable, "percent", arm, level))
                    or (zero if sheet.levels(variable, arm) else "")
                    for arm in self._arms
                ]
                yield Row([text, *cells], True, key=f"{variable}s", alone=f"{label}: {text}, n (%)")
        for name, label in (("donors", "External controls used, n"), ("weighted_events", "Weighted number of events")):
            if any(cells := [single(sheet.get("survival", name, arm)) for arm in self._arms]):
                yield Row([label, *cells], key=name)

    def times(self) -> Iterator[Row]:
        sheet, unit = self._sheet, self._words.unit
        scale = f"in {unit} ({self._level})"
        yield heading(f"Time to event {scale}")
        for name, label in _QUARTILES.items():
            cells = [
                with_limits(*(sheet.get("survival", name + end, arm) for end in ("", "_lower", "_upper")))
                for arm in self._arms
            ]
            yield Row([label, *cells], True, key=name, alone=f"{label} {scale}", why_ne=MEDIAN_NOT_REACHED)
        for time in sheet.levels("landmark", self._arms[0]):
            yield from self._landmark(time)
        mean = f"RMST up to {number(sheet.get('rmst', 'tau'))} {unit} ({self._level})"
        yield heading(mean)
        yield self._by_arm("rmst", "Restricted mean", lambda arm: self._limits("rmst", arm), mean, _BEYOND_FOLLOW_UP)
        yield self._difference("rmst_difference", "Difference in restricted means", f"{mean}: difference", "rmst")

    def _landmark(self, time: str) -> Iterator[Row]:
        sheet, key = self._sheet, "landmarks"
        yield heading(f"At {time} {self._words.unit}", key)
        for name, label in (("at_risk", "Number at risk"), ("weight_at_risk", "Sum of weights at risk")):
            if any(cells := [single(sheet.get("landmark", name, arm, time)) for arm in self._arms]):
                yield Row([label, *cells], True, key=key)
        cells = [self._limits("landmark", arm, time) for arm in self._arms]
        probability = probability_of(self._words.results.estimand_of(self._result))
        yield Row([f"{probability} ({self._level})", *cells], True, key=key, why_ne=_BEYOND_FOLLOW_UP)
        yield self._difference(key, f"Difference in probabilities ({self._level})", "", "landmark", time)

    def effect(self) -> Iterator[Row]:
        sheet, result, level = self._sheet, self._result, confidence([self._result])
        # Only the analysis's own test becomes one-sided.
        own, other = ("One-sided p-value", "Two-sided p-value") if self._options.sides == 1 else ("P-value", "P-value")
        reason, model = why_ne(self._words, result), model_note(self._words, result)
        no_psi = "A confidence limit of psi is outside the interval searched, or the control arm has no switchers."
        meaning = (
            "Treatment multiplies survival time by the time ratio, so a negative psi means that it is beneficial. "
            "The acceleration factor converts time on treatment into time without it."
        )

        if sheet.get("diagnostic", "psi", self._arms[1]):
            meaning += f" These values are for switching in the {self._arms[0]} arm; the other arm has its own."

        def row(key: str, label: str, cell: Cell, why: str, footnote: str = "") -> Row:
            return Row([label, "", cell], True, key=key, alone=label, why_ne=why, footnote=footnote)

        def limited(name: str) -> Cell:
            return with_limits(*(sheet.get("effect", name + end) for end in ("", "_lower", "_upper")))

        test = result.effect.test if result.effect else ""
        rows = [
            row("hr", f"Hazard ratio ({level})", hazard_ratio(sheet), reason, model),
            row("p_value", f"{own}, {test}", single(sheet.get("effect", "p_value")), reason, model),
            row(
                "p_score",
                f"{other}, robust score test",
                single(sheet.get("effect", "p_score")),
                "The score test has no variance.",
            ),
            row("psi", f"psi ({level})", limited("psi"), no_psi),
            row(
                "acceleration_factor",
                f"Acceleration factor, exp(psi) ({level})",
                limited("acceleration_factor"),
                no_psi,
                meaning,
            ),
            row("time_ratio", f"Time ratio, exp(−psi) ({level})", limited("time_ratio"), no_psi, meaning),
            row(
                "proportional_hazards",
                f"{other}, test of proportional hazards",
                single(sheet.get("proportional_hazards", "p_value")),
                "There are too few event times to test proportional hazards.",
            ),
        ]
        yield heading("Treatment effect")
        yield from (row for row in rows if row.cells[-1])


def time_to_event(words: Wording, result: AnalysisResult) -> list[Output]:
    sheet, rows, arms = result.sheet, _Rows(words, result), words.results.estimand_of(result).trial.arms.names
    has_curves, labels = sheet.get("survival", "n", arms[0]) is not None, arm_labels(words, result)
    sizes = [f"\n(N={number(sheet.get('survival', 'n', arm))})" * has_curves for arm in arms]
    note = f"{_curve_note(result)} Intervals of percentiles follow Brookmeyer and Crowley."
    times = [replace(row, footnote=row.footnote or note) for row in rows.times()] if has_curves else []
    table = Table(
        key=f"{result.id}.survival",
        title="Time to event",
        heads=["", *(label + size for label, size in zip(labels, sizes, strict=True))],
        rows=[*rows.counts(), *times, *rows.effect()] if has_curves else list(rows.effect()),
        widths=[1.8, 1, 1],
    )
    return [table, _kaplan_meier(words, result)] if has_curves else [table]


def curves_of(words: Wording, result: AnalysisResult) -> list[SurvivalCurve]:
    """Return the experimental arm's curve, the control arm's, and then the observed curve of each adjusted arm."""
    sheet, arms, labels = result.sheet, words.results.estimand_of(result).trial.arms.names, arm_labels(words, result)
    changed = [arm for arm in (0, 1) if sheet.get("observed_curve", "last_time", arms[arm])]
    curves = []
    for arm in (1, 0):
        time, estimate, lower, upper = (sheet.series("curve", name, arms[arm]) for name in ("time", *_LIMITS))
        median = with_limits(*(sheet.get("survival", f"median{end}", arms[arm]) for end in ("", "_lower", "_upper")))
        curves.append(
            SurvivalCurve(
                label=labels[arm] + ", adjusted" * (arm in changed and labels[arm] == arms[arm]),
                arm=arm,
                time=time,
                estimate=estimate,
                last_time=sheet.value("curve", "last_time", arms[arm]),
                median=sheet.value("survival", "median", arms[arm]),
                median_text=text_of(median),
                lower=lower,
                upper=upper,
                censored=sheet.series("censor_mark", "time", arms[arm]),
            )
        )
    for arm in changed:
        time, estimate = (sheet.series("observed_curve", name, arms[arm]) for name in ("time", "estimate"))
        last = sheet.value("observed_curve", "last_time", arms[arm])
        curves.append(
            SurvivalCurve(
                label=f"{arms[arm]}, observed", arm=arm, time=time, estimate=estimate, last_time=last, observed=True
            )
        )
    return curves


def _kaplan_meier(words: Wording, result: AnalysisResult) -> Figure:
    assert result.method is not None
    sheet, arms, curves = result.sheet, words.results.estimand_of(result).trial.arms.names, curves_of(words, result)
    ticks, at_risk = sheet.levels("curve_at_risk", arms[0]), []
    for curve in curves[:2]:
        for name, label in (("at_risk", curve.label), ("weight_at_risk", "  Sum of weights")):
            if all(stats := [sheet.get("curve_at_risk", name, arms[curve.arm], tick) for tick in ticks]):
                at_risk.append(RiskRow(label, curve.arm, [str(number(stat)) for stat in stats]))
    effect = f"Hazard ratio ({confidence([result])}): {text_of(hazard_ratio(sheet))}"
    level = f"{percent(result.method.options.curve_alpha)} CI"
    reasons = [MEDIAN_NOT_REACHED] * any(NOT_ESTIMABLE in curve.median_text for curve in curves)
    plot = SurvivalPlot(
        x_label=f"Time ({words.unit})",
        y_label=probability_of(words.results.estimand_of(result)),
        ticks=list(map(float, ticks)),
        curves=curves,
        at_risk=at_risk,
        median_head=f"Median ({level})",
        effect=effect,
        why_ne=" ".join(dict.fromkeys(reasons + [why_ne(words, result)] * (NOT_ESTIMABLE in effect))),
    )
    note = f"Ticks mark censored patients, and shading shows the pointwise {level}. {_curve_note(result)}"
    return Figure(
        key=f"{result.id}.curves",
        title="Kaplan-Meier curves",
        plot=plot,
        footnotes=[f"{note} {_counts_note(result)}".strip()],
    )
