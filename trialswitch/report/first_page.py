"""The first page: the estimand and the answer, or in a `full` report a cover. Every number is a result as printed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from trialswitch.report.effects import confidence, interval, interval_heading, mark, name_among, why_ne
from trialswitch.report.elements import ROWS_PER_FIGURE, Figure, number
from trialswitch.report.estimands import endpoint, population, scope, title_of, treatments
from trialswitch.report.plots import Forest, Interval
from trialswitch.report.survival import arm_labels
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.stats import NOT_ESTIMABLE

Facts = list[tuple[str, str]]


def _main(results: Results) -> AnalysisResult:
    return min(results.analyses, key=lambda own: (own.analysis.plan.role != "main", bool(own.analysis.estimand)))


def _described(results: Results, result: AnalysisResult) -> DescribedEstimand:
    return next(own for own in results.estimands if own.name == result.analysis.estimand)


def cover(words: Wording, where_warnings: str, where_estimands: str) -> Facts:
    """The plan's own estimand, or the main analysis's if that has another."""
    results = words.results
    estimand = _described(results, _main(results))
    family = [own for own in results.estimands if own.name == estimand.name]
    others = [own for own in results.estimands if own.description and own not in family]
    trial, external = estimand.trial, estimand.external
    strategies: dict[str, list[str]] = {}
    for result in results.analyses_of(estimand):
        if result.method:
            role = " (main)" if result.analysis.plan.role == "main" else ""
            strategies.setdefault(result.method.estimator.strategy, []).append(result.id + role)
    failed = [result.id for result in results.analyses if result.failure]
    outcome = f"{len(results.analyses) - len(failed)} of {len(results.analyses)} estimated."
    outcome += f" FAILED: {', '.join(failed)}." if failed else ""
    further = (
        "; ".join(title_of(words, own) for own in others) + "." + f" See {where_estimands}." * bool(where_estimands)
    )
    return [
        *([("Estimand", title_of(words, estimand))] if others else []),
        ("Population", population(words, trial)),
        ("Treatments", treatments(words, trial)),
        ("Endpoint", "; ".join(f"{endpoint(words, own)} [{own.trial.endpoint.name}]" for own in family)),
        *([("Data cut-off", estimand.cutoff)] if others else []),
        ("Handling of switching", "\n".join(f"{strategy} [{', '.join(ids)}]" for strategy, ids in strategies.items())),
        (
            "Summary measure",
            "Hazard ratio, experimental over control; also medians and the difference in restricted means",
        ),
        *(
            [("External cohort", f"{external.adsl or external.adtte}: {population(words, external)}")]
            if external
            else []
        ),
        *([("Other estimands", further)] if others else []),
        ("Analyses", outcome + f" Read the warnings in {where_warnings} before any result." * bool(where_warnings)),
    ]


def _main_result(words: Wording, result: AnalysisResult) -> str:
    sheet, name = result.sheet, words.analysis(result) + mark(result)
    if result.failure or result.method is None:
        return why_ne(words, result)
    hr, lower, upper, p = (str(number(sheet.get("effect", own))) for own in ("hr", "hr_lower", "hr_upper", "p_value"))
    limits = "no interval" if NOT_ESTIMABLE in (lower, upper) else f"{confidence([result])} {lower} to {upper}"
    test = f"; {'one-sided ' * (result.method.options.sides == 1)}p {f'< {p[1:]}' if p[0] == '<' else f'= {p}'}"
    text = f"{name}: the hazard ratio is {hr} ({limits}{test * (p != NOT_ESTIMABLE)})."
    medians: list[str] = []
    for arm, label in zip(words.results.estimand_of(result).trial.arms.names, arm_labels(words, result), strict=True):
        if stat := sheet.get("survival", "median", arm):
            time = (
                "not reached"
                if stat.stat_fmt == NOT_ESTIMABLE
                else f"{stat.stat_fmt} {words.results.presentation.unit or ''}"
            )
            medians.insert(0, f"{time.strip()} for {label}")
    return text + (f" The median is {' and '.join(medians)}." if medians else "")


def _switching(estimand: DescribedEstimand) -> str:
    assert estimand.description is not None
    sheet, parts = estimand.description.sheet, []
    if estimand.trial.switch is None:
        return "The analyses take no account of switching."
    for arm in estimand.trial.arms.names:
        for level, verb in (("switched", "switched"), ("switch_ignored", "switched, which no analysis adjusts for")):
            if sheet.value("course", "n", arm, level) > 0:
                count, share = (number(sheet.get("course", name, arm, level)) for name in ("n", "percent"))
                parts.append(f"{count} of {number(sheet.get('course', 'n', arm))} ({share}%) in the arm {arm} {verb}.")
    unknown = math.isnan(sheet.value("course", "n", estimand.trial.arms.names[1], "switched"))
    return " ".join(parts) or ("The times of switching could not be derived." if unknown else "Nobody switched.")


def _other_results(words: Wording, main: AnalysisResult) -> str:
    """Only those with the same population and endpoint can be set beside it."""
    alike = [own for own in words.results.analyses if words.results.estimand_of(own) is words.results.estimand_of(main)]
    others = sorted(
        (own for own in alike if own is not main and own.effect), key=lambda own: own.sheet.value("effect", "hr")
    )
    shown = [str(number(own.sheet.get("effect", "hr"))) for own in others]
    if len(others) < 2:
        return f"{words.analysis(others[0])}{mark(others[0])}: the hazard ratio is {shown[0]}." if others else ""
    return f"The {len(others)} other analyses of this estimand give hazard ratios from {shown[0]} to {shown[-1]}."


def _warnings(words: Wording, where: str) -> str:
    results = words.results
    if results.presentation.mock:
        return "xx of the analyses carry warnings, and are marked †."
    failed = sum(bool(result.failure) for result in results.analyses)
    warned, total = sum(bool(mark(result)) for result in results.analyses), len(results.analyses)
    text = (
        f"{warned} of {total} analyses {'carries' if warned == 1 else 'carry'} a warning, marked †"
        if warned
        else "No analysis carries a warning"
    )
    text += f"; {failed} of them failed." if failed else "."
    if findings := sum(finding.severity == "warning" for finding in results.findings):
        text += f" The data checks give {findings} warning{'s' * (findings > 1)}."
    if fits := sum(len(result.extrapolation.warnings) for result in results.analyses if result.extrapolation):
        text += f" The extrapolation gives {fits} warning{'s' * (fits > 1)}."
    return text + f" See {where}." * bool(where and (warned or findings or fits))


def answer(words: Wording, where_warnings: str, where_estimands: str) -> Facts:
    results, main = words.results, _main(words.results)
    estimand = results.estimand_of(main)
    what = {
        "Population": population(words, estimand.trial),
        "Treatments": treatments(words, estimand.trial),
        "Endpoint": endpoint(words, estimand),
        "Switching": main.method.estimator.strategy if main.method else "",
        "Summary": "hazard ratio",
    }
    others = sum(bool(own.description) for own in results.estimands) - 1
    further = f"{others}, each with outputs of its own." + f" See {where_estimands}." * bool(where_estimands)
    facts = [
        ("Estimand", " ".join(f"{name}: {text}." for name, text in what.items() if text)),
        ("Main result" if main.analysis.plan.role == "main" else "First analysis", _main_result(words, main)),
        ("Switching", _switching(_described(results, main))),
        ("Other methods", _other_results(words, main)),
        ("Other estimands", further * bool(others)),
        ("Warnings", _warnings(words, where_warnings)),
    ]
    return [fact for fact in facts if fact[1]]


def _rows(words: Wording, analyses: Sequence[AnalysisResult]) -> list[Interval]:
    rows = []
    for result in analyses:
        row = interval(name_among(words, result, analyses), result.sheet)
        assumed = next(iter(result.method.estimator.assumptions), "") if result.method else ""
        reason = why_ne(words, result) * (NOT_ESTIMABLE in row.text)
        rows.append(replace(row, note=assumed, main=result.analysis.plan.role == "main", key=result.id, why_ne=reason))
    return rows


def summary_figure(words: Wording) -> Figure:
    """Every analysis that fits on the page; with several estimands, each under its heading."""
    results, main = words.results, _main(words.results)
    estimands = sorted((own for own in results.estimands if own.analyses), key=lambda own: main.id not in own.analyses)
    rows: list[Interval] = []
    for estimand in estimands:
        analyses = sorted(
            (own for own in results.analyses if own.id in estimand.analyses), key=lambda own: own is not main
        )
        own_rows = _rows(words, analyses)
        if len(estimands) > 1:
            control, experimental = estimand.trial.arms.names
            own_rows.insert(0, interval_heading(f"{scope(words, estimand)} {experimental} against {control}."))
            # A level that differs between estimands must stand beside each analysis.
            own_rows[1:] = [
                replace(row, label=name_among(words, own, results.analyses))
                for row, own in zip(own_rows[1:], analyses, strict=True)
            ]
        if not rows or len(rows) + len(own_rows) <= ROWS_PER_FIGURE:
            rows += own_rows[:ROWS_PER_FIGURE]
    shown = [row.key for row in rows if not row.heading]
    arms = {own.trial.arms.names for own in estimands}
    control, experimental = arms.pop() if len(arms) == 1 else ("control", "experimental")
    note = "Under each method is its key assumption. CI: confidence interval. "
    note += "An arrow marks an interval that goes beyond the axis."
    note += f" {len(shown)} of {len(results.analyses)} analyses are shown." * (len(shown) < len(results.analyses))
    plot = Forest(
        "Hazard ratio (log scale)",
        f"Hazard ratio\n({confidence(results.analyses)})",
        rows,
        favours=(experimental, control),
    )
    return Figure(key="summary", title="Hazard ratios by method", plot=plot, footnotes=[note], analyses=shown)
