"""What each output is about: its estimand's population, endpoint, cut-off and confidence level."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.plan.cohort import CohortPlan, TrialPlan
from trialswitch.report.elements import Row, Table, heading
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand, Results


def population(plan: CohortPlan) -> str:
    return str(plan.population or "All subjects")


def treatments(plan: TrialPlan) -> str:
    control, experimental = plan.arms.names
    pooled = [
        f"{name} is {' and '.join(values)}"
        for name, values in zip(plan.arms.names, (plan.arms.control, plan.arms.experimental), strict=True)
        if values and name != " + ".join(values)
    ]
    design = "as randomised" if plan.arms.control else "in a single-arm trial"
    return "; ".join([f"{experimental} against {control}, {design} ({plan.arms.variable})", *pooled])


def endpoint(estimand: DescribedEstimand) -> str:
    return estimand.endpoint + (f" ({estimand.trial.records})" if estimand.trial.records else "")


def title_of(results: Results, estimand: DescribedEstimand) -> str:
    """Empty unless there are several to tell apart."""
    return estimand.label or ("Main" if any(other.name for other in results.estimands) else "")


def key_of(estimand: DescribedEstimand, key: str) -> str:
    return f"{estimand.name}.{key}" if estimand.name else key


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def confidence_levels(analyses: Sequence[AnalysisResult], *, with_curves: bool = False) -> str:
    """Those of the hazard ratios, with the analyses if they differ."""
    options = {result.id: result.method.options for result in analyses if result.method}
    levels: dict[str, list[str]] = {}
    for name, own in options.items():
        level, curves = percent(own.effect_alpha), percent(own.curve_alpha)
        level += f" for the hazard ratio, {curves} for curves" if with_curves and curves != level else ""
        levels.setdefault(level, []).append(name)
    return "; ".join(level + f" ({', '.join(names)})" * (len(levels) > 1) for level, names in levels.items())


def scope(results: Results, estimand: DescribedEstimand, level: str = "", *, mixed: bool = False) -> str:
    """The line under a title. `mixed` is for an output that has a heading for each of several endpoints."""
    facts = {
        "Estimand": title_of(results, estimand),
        "Population": population(estimand.trial),
        "Endpoint": "as in each heading" if mixed else endpoint(estimand),
        "Data cut-off": estimand.cutoff if len({other.cutoff for other in results.estimands}) > 1 else "",
        "Confidence level": level,
    }
    return " ".join(f"{name}: {text}." for name, text in facts.items() if text)


def _switching(plan: TrialPlan) -> str:
    if (source := plan.switch) is None:
        return "Not given"
    text = source.name + (f" in {source.dataset}" if source.dataset else "")
    text += f" where {source.where}" if source.where else ""
    return text + (", in both arms" if source.arms == "both" else ", in the control arm")


def estimands(results: Results) -> list[Table]:
    rows = []
    for estimand in (own for own in results.estimands if own.description):
        facts = {
            "Population": population(estimand.trial),
            "Treatments": treatments(estimand.trial),
            "Endpoint": endpoint(estimand),
            "Switch": _switching(estimand.trial),
            "Data cut-off": estimand.cutoff,
            "External cohort": population(estimand.external) if estimand.external else "",
            "Analyses": ", ".join(result.id for result in results.analyses_of(estimand)) or "None",
        }
        name = f" [{estimand.name}]" if estimand.name != estimand.label else ""
        rows += [heading(title_of(results, estimand) + name), *(Row(list(f), True) for f in facts.items() if f[1])]
    table = Table(
        key="estimands", title="Estimands", heads=["Attribute", "Value"], rows=rows, widths=[1, 4], text_columns=2
    )
    return [table] if any(estimand.name for estimand in results.estimands) else []
