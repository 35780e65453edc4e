"""What each output is about: its estimand's population, endpoint, cut-off and confidence level."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.plan.cohort import CohortPlan, Switch, TrialPlan
from trialswitch.report.elements import Row, Table, heading
from trialswitch.report.settings import percent
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand


def population(words: Wording, plan: CohortPlan) -> str:
    return words.condition(plan.population) if plan.population else "All patients"


def treatments(words: Wording, plan: TrialPlan) -> str:
    control, experimental = plan.arms.names
    pooled = [
        f"{name} comprises {' and '.join(values)}"
        for name, values in zip(plan.arms.names, (plan.arms.control, plan.arms.experimental), strict=True)
        if values and name != " + ".join(values)
    ]
    design = "as randomised" if plan.arms.control else "in a single-arm trial"
    return "; ".join(
        [f"{experimental} versus {control}, {design}" + f" ({plan.arms.variable})" * words.technical, *pooled]
    )


def endpoint(words: Wording, estimand: DescribedEstimand) -> str:
    """Name the endpoint, with the condition on its records only where that tells two endpoints apart."""
    records = estimand.trial.records
    differs = records != words.results.estimands[0].trial.records
    return estimand.endpoint + (f" ({words.condition(records)})" if records and (words.technical or differs) else "")


def title_of(words: Wording, estimand: DescribedEstimand) -> str:
    """Return the estimand's title, which is empty unless there are several estimands."""
    if not estimand.name:
        return "Main" if any(other.name for other in words.results.estimands) else ""
    if words.technical or estimand.label != estimand.name:
        return estimand.label
    return estimand.name[:1].upper() + estimand.name[1:].replace("_", " ")


def of_estimand(words: Wording, estimand: DescribedEstimand, title: str) -> str:
    return f"{title}: {title_of(words, estimand)}" if estimand.name else title


def key_of(estimand: DescribedEstimand, key: str) -> str:
    return f"{estimand.name}.{key}" if estimand.name else key


def probability_of(estimand: DescribedEstimand) -> str:
    """Name what a survival curve shows, such as "Overall Survival probability"."""
    name = estimand.endpoint
    return f"{name} probability" if name.casefold().endswith("survival") else f"Event-free probability ({name})"


def confidence_levels(words: Wording, analyses: Sequence[AnalysisResult], *, with_curves: bool = False) -> str:
    """State the confidence levels of the hazard ratios, with the analyses if the levels differ."""
    levels: dict[str, list[str]] = {}
    for result in analyses:
        if result.method:
            level, curves = percent(result.method.options.effect_alpha), percent(result.method.options.curve_alpha)
            level += f" for the hazard ratio, {curves} for curves" if with_curves and curves != level else ""
            levels.setdefault(level, []).append(result.id)
    if len(levels) > 1 and not words.technical:
        return f"{' or '.join(levels)}, as marked"
    return "; ".join(level + f" ({', '.join(names)})" * (len(levels) > 1) for level, names in levels.items())


def scope(words: Wording, estimand: DescribedEstimand, level: str = "", *, mixed: bool = False) -> str:
    """Return the line under a title. `mixed` is for an output that has a heading for each of several endpoints."""
    facts = {
        "Estimand": title_of(words, estimand),
        "Population": population(words, estimand.trial),
        "Endpoint": "as in each heading" if mixed else endpoint(words, estimand),
        "Data cut-off": estimand.cutoff if len({other.cutoff for other in words.results.estimands}) > 1 else "",
        "Confidence level": level,
    }
    return " ".join(f"{name}: {text}." for name, text in facts.items() if text)


def switch_definition(words: Wording, plan: TrialPlan) -> str:
    """Say which records define a switch."""

    def described(source: Switch) -> str:
        text = words.variable(source.name) + (f" in {source.dataset}" if source.dataset else "")
        text += f" where {words.condition(source.where)}" if source.where else ""
        text += ", in either arm" if source.arms == "both" else ", in the control arm"
        return f"{source.label} ({text})" if source.label else text

    sources = list(map(described, plan.switch.sources)) if plan.switch else ["Not defined"]
    return sources[0] if len(sources) == 1 else f"The earliest of: {'; '.join(sources)}"


def estimands(words: Wording) -> list[Table]:
    rows, results = [], words.results
    for estimand in (own for own in results.estimands if own.description):
        analyses = [
            result.id if words.technical else words.analysis(result) for result in results.analyses_of(estimand)
        ]
        facts = {
            "Population": population(words, estimand.trial),
            "Treatments": treatments(words, estimand.trial),
            "Endpoint": endpoint(words, estimand),
            "Treatment switch": switch_definition(words, estimand.trial),
            "Data cut-off": estimand.cutoff,
            "External cohort": population(words, estimand.external) if estimand.external else "",
            "Analyses": (", " if words.technical else "; ").join(analyses) or "None",
        }
        key, name = (
            estimand.name or "main",
            f" [{estimand.name}]" * (words.technical and estimand.name != estimand.label),
        )
        rows.append(heading(title_of(words, estimand) + name, key))
        rows += [Row(list(fact), True, key=key) for fact in facts.items() if fact[1]]
    table = Table(
        key="estimands", title="Estimands", heads=["Attribute", "Definition"], rows=rows, widths=[1, 4], text_columns=2
    )
    return [table] if any(estimand.name for estimand in results.estimands) else []
