"""The first page: the estimand and the answer, or in a `full` report a cover. Every number is a result as printed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from trialswitch.report.effects import confidence, interval, interval_heading, mark, name_among, why_ne
from trialswitch.report.elements import Figure, number
from trialswitch.report.estimands import endpoint, population, scope, title_of, treatments
from trialswitch.report.plots import Forest, Interval
from trialswitch.report.sensitivity import hazard_ratio_range
from trialswitch.report.survival import arm_labels
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.stats import NOT_ESTIMABLE

Facts = list[tuple[str, str]]

_MOST_ROWS = 10


def _main(results: Results) -> AnalysisResult:
    return min(results.analyses, key=lambda own: (own.analysis.plan.role != "main", bool(own.analysis.estimand)))


def _described(results: Results, result: AnalysisResult) -> DescribedEstimand:
    return next(own for own in results.estimands if own.name == result.analysis.estimand)


def cover(words: Wording, where_warnings: str, where_estimands: str) -> Facts:
    """List the attributes of the main analysis's estimand, for the cover of a `full` report."""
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
    varied = sorted(
        (own for own in results.analyses if own.variations), key=lambda own: own.analysis.plan.role != "main"
    )
    ranges = " ".join(f"{words.analysis(own)}: {hazard_ratio_range(own)}" for own in varied[:1])
    failed = [result.id for result in results.analyses if result.failure]
    outcome = f"{len(results.analyses) - len(failed)} of {len(results.analyses)} were estimated."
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
        (
            "Strategy for the intercurrent event of switching",
            "\n".join(f"{strategy} [{', '.join(ids)}]" for strategy, ids in strategies.items()),
        ),
        (
            "Summary measure",
            "Hazard ratio, experimental versus control; also the medians and the difference in restricted means",
        ),
        *(
            [("External cohort", f"{external.adsl or external.adtte}: {population(words, external)}")]
            if external
            else []
        ),
        *([("Sensitivity analyses", ranges)] if ranges else []),
        *([("Other estimands", further)] if others else []),
        ("Analyses", outcome + f" Read the warnings in {where_warnings} before any result." * bool(where_warnings)),
    ]


def _result(words: Wording, result: AnalysisResult) -> str:
    """State one analysis's hazard ratio and medians, and the range of its sensitivity analyses."""
    plan, sheet = result.analysis.plan, result.sheet
    if result.failure or result.method is None:
        return why_ne(words, result)
    role = " ".join(filter(None, ("prespecified" * bool(plan.prespecified), "main" * (plan.role == "main"))))
    name = words.analysis(result) + mark(result) + f", the {role} analysis" * (plan.role == "main")
    hr, lower, upper, p = (str(number(sheet.get("effect", own))) for own in ("hr", "hr_lower", "hr_upper", "p_value"))
    limits = "no interval" if NOT_ESTIMABLE in (lower, upper) else f"{confidence([result])} {lower} to {upper}"
    test = f"; {'one-sided ' * (result.method.options.sides == 1)}p {f'{p[0]} {p[1:]}' if p[0] in '<>' else f'= {p}'}"
    sentences = [f"{name}: the hazard ratio is {hr} ({limits}{test * (p != NOT_ESTIMABLE)})."]
    medians: list[str] = []
    for arm, label in zip(words.results.estimand_of(result).trial.arms.names, arm_labels(words, result), strict=True):
        if stat := sheet.get("survival", "median", arm):
            time = f"{stat.stat_fmt} {words.results.presentation.unit or ''}".strip()
            medians.insert(0, f"{'not reached' if stat.stat_fmt == NOT_ESTIMABLE else time} for {label}")
    sentences += [f"The median is {' and '.join(medians)}." * bool(medians), hazard_ratio_range(result)]
    return " ".join(filter(None, sentences))


def _results(words: Wording, analyses: Sequence[AnalysisResult]) -> str:
    """State the result of the main analysis of one estimand, if it has one, and the range of its other analyses."""
    if not analyses:
        return "No analysis in this report estimates it."
    ranked = [own for own in analyses if own.analysis.plan.role == "main"] or [
        own for own in analyses if own.variations
    ]
    # Without a main analysis, the first of several adjustments has no claim to stand for them all.
    is_unadjusted = analyses[0].method is not None and analyses[0].method.estimator.is_treatment_policy
    lead = ranked[0] if ranked else analyses[0] if len(analyses) == 1 or is_unadjusted else None
    others = [own for own in analyses if own is not lead and own.effect]
    others.sort(key=lambda own: own.sheet.value("effect", "hr"))
    shown, rest = [str(number(own.sheet.get("effect", "hr"))) for own in others], ""
    if len(others) == 1:
        rest = f"{words.analysis(others[0])}{mark(others[0])}: the hazard ratio is {shown[0]}."
    elif others:
        rest = (
            f"The {len(others)} {'other ' * bool(lead)}{'ITT' if is_unadjusted else 'adjusted'} analyses give hazard "
            f"ratios from {shown[0]} to {shown[-1]}."
        )
    return " ".join(filter(None, (_result(words, lead) if lead else "", rest))) or "Every analysis of it failed."


def _switching(estimand: DescribedEstimand) -> str:
    assert estimand.description is not None
    sheet, parts = estimand.description.sheet, []
    if estimand.trial.switch is None:
        return "Treatment switching. The analysis data do not record who switched."
    for arm in estimand.trial.arms.names:
        for level, end in (("switched", ""), ("switch_ignored", ", and no analysis adjusts for those switches")):
            if sheet.value("course", "n", arm, level) > 0:
                count, share = (number(sheet.get("course", name, arm, level)) for name in ("n", "percent"))
                size = number(sheet.get("course", "n", arm))
                parts.append(f"In the {arm} arm, {count} of {size} patients ({share}%) switched{end}.")
    unknown = math.isnan(sheet.value("course", "n", estimand.trial.arms.names[1], "switched"))
    nobody = "The times of switching could not be derived." if unknown else "No patient switched."
    return f"Treatment switching. {' '.join(parts) or nobody}"


def _warnings(words: Wording, where: str) -> str:
    results = words.results
    if results.presentation.mock:
        return "xx of the analyses have warnings, and are marked †."
    failed = sum(bool(result.failure) for result in results.analyses)
    warned, total = sum(bool(mark(result)) for result in results.analyses), len(results.analyses)
    text = f"{warned} of {total} analyses {'has' if warned == 1 else 'have'} a warning, marked †"
    text = (text if warned else "No analysis has a warning") + (f"; {failed} of them failed." if failed else ".")
    counts = {
        "the data": sum(finding.severity == "warning" for finding in results.findings),
        "the extrapolation": sum(len(own.extrapolation.warnings) for own in results.analyses if own.extrapolation),
        "the sensitivity analyses": sum(len(own.variation_warnings) for own in results.analyses),
    }
    for subject, count in counts.items():
        text += f" There {'are' if count > 1 else 'is'} {count} warning{'s' * (count > 1)} about {subject}." * bool(
            count
        )
    return text + f" See {where}." * bool(where and (warned or any(counts.values())))


def answer(words: Wording, where_warnings: str, where_estimands: str) -> Facts:
    """State the estimands of the main analysis's population and endpoint, with the attributes of ICH E9(R1)."""
    results, main = words.results, _main(words.results)
    estimand = results.estimand_of(main)
    alike = [(own, own.method.estimator) for own in results.analyses if own.method and own.id in estimand.analyses]
    policy = [own for own, estimator in alike if estimator.is_treatment_policy]
    hypothetical = [own for own, estimator in alike if estimator.is_hypothetical]
    others = [
        f"{words.analysis(own)}{mark(own)} ({estimator.strategy}): the hazard ratio is "
        f"{number(own.sheet.get('effect', 'hr'))}. {hazard_ratio_range(own)}".strip()
        for own, estimator in alike
        if own not in policy + hypothetical
    ]
    further = sum(bool(own.description) for own in results.estimands) - 1
    facts = [
        ("Population", population(words, estimand.trial)),
        ("Treatments", treatments(words, estimand.trial)),
        ("Endpoint", endpoint(words, estimand)),
        ("Summary measure", "Hazard ratio"),
        ("Intercurrent event", _switching(_described(results, main))),
        (
            "Estimand as randomised",
            "Treatment policy estimand: the effect of being assigned to a treatment, whether or not patients later "
            "switch.\n" + _results(words, policy),
        ),
        (
            "Estimand without switching",
            "Hypothetical estimand: the effect if no patient had switched.\n" + _results(words, hypothetical),
        ),
        ("Other strategies", " ".join(others[:3]) + f" There are {len(others) - 3} more." * (len(others) > 3)),
        (
            "Further estimands",
            f"The report has {further} more, with other populations, endpoints or data "
            f"cuts.{f' See {where_estimands}.' * bool(where_estimands)}" * bool(further),
        ),
        ("Warnings", _warnings(words, where_warnings)),
    ]
    return [fact for fact in facts if fact[1]]


def _rows(words: Wording, analyses: Sequence[AnalysisResult]) -> list[Interval]:
    rows = []
    for result in analyses:
        row = interval(name_among(words, result, analyses), result.sheet)
        first = next(iter(result.analysis.description.assumptions), None)
        assumed = (first.name or words.plain(first.statement)) if first else ""
        reason = why_ne(words, result) * (NOT_ESTIMABLE in row.text)
        rows.append(replace(row, note=assumed, main=result.analysis.plan.role == "main", key=result.id, why_ne=reason))
    return rows


def summary_figure(words: Wording) -> Figure:
    """Draw as many analyses as fit on the page, each under its estimand's heading if there are several."""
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
            own_rows.insert(0, interval_heading(f"{scope(words, estimand)} {experimental} versus {control}."))
            # A level that differs between estimands must stand beside each analysis.
            own_rows[1:] = [
                replace(row, label=name_among(words, own, results.analyses))
                for row, own in zip(own_rows[1:], analyses, strict=True)
            ]
        if not rows or len(rows) + len(own_rows) <= _MOST_ROWS:
            rows += own_rows[:_MOST_ROWS]
    shown = [row.key for row in rows if not row.heading]
    arms = {own.trial.arms.names for own in estimands}
    control, experimental = arms.pop() if len(arms) == 1 else ("control", "experimental")
    note = "The key assumption of each analysis stands under its name." * any(row.note for row in rows)
    note += f" The figure shows {len(shown)} of the {len(results.analyses)} analyses." * (
        len(shown) < len(results.analyses)
    )
    plot = Forest(
        "Hazard ratio (log scale)",
        f"Hazard ratio\n({confidence(results.analyses)})",
        rows,
        favours=(experimental, control),
    )
    return Figure(
        key="summary",
        title="Hazard ratios of all analyses",
        plot=plot,
        footnotes=[note.strip()] * bool(note),
        analyses=shown,
    )
