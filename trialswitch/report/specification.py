"""What was done in an analysis: a paragraph for a study report, and a table of every option."""

from __future__ import annotations

from dataclasses import replace

from trialswitch.estimator.binding import Method
from trialswitch.messages import Phrase
from trialswitch.report.elements import Row, Table
from trialswitch.report.settings import CURVE_INTERVALS, named, percent, settings_of
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.outcome_model import OUTCOME_MODEL


def _is_weighted(result: AnalysisResult) -> bool:
    return any(rows.weight is not None for rows in result.rows)


def _outcome_model(result: AnalysisResult) -> str:
    """Name the model, unless a plugin got its hazard ratio in a way that the core cannot repeat."""
    if result.effect and not result.sheet.levels(OUTCOME_MODEL):
        return ""
    return "weighted " * _is_weighted(result) + "Cox proportional hazards model"


def _inference(words: Wording, result: AnalysisResult, method: Method) -> list[Phrase]:
    options, effect = method.options, result.effect
    control, experimental = words.results.estimand_of(result).trial.arms.names
    model: Phrase = (
        f"The hazard ratio for {experimental} versus {control} was estimated with a {_outcome_model(result)}",
        (", stratified by ", named(options.strata)) if options.strata else ", without stratification",
        (" and adjusted for ", named(options.covariates)) if options.covariates else "",
        f", with {options.ties.capitalize()}'s method for ties.",
    )
    sentences = [model if _outcome_model(result) else ""]
    if options.bootstrap:
        sentences.append(f"The whole estimation was repeated in each of {options.bootstrap} bootstrap resamples.")
    if effect:
        sentences.append(
            f"The {percent(options.effect_alpha)} confidence interval is a {effect.interval} interval (variance: "
            f"{effect.variance}), and the {'one' if options.sides == 1 else 'two'}-sided p-value is from the "
            f"{effect.test}."
        )
    if result.sheet.get("rmst", "tau"):
        scale = f"the {CURVE_INTERVALS[options.conf_type]} scale"
        scale = "bootstrap percentiles" if options.bootstrap and options.bootstrap_interval == "percentile" else scale
        sentences.append(
            f"Survival curves were estimated by the {'weighted ' * _is_weighted(result)}Kaplan-Meier method, with "
            f"confidence intervals based on {scale}."
        )
    if subgroups := result.analysis.plan.subgroups:
        sentences.append(("The whole analysis was repeated within the levels of ", named(subgroups), "."))
    return sentences


def methods_paragraph(words: Wording, result: AnalysisResult) -> str:
    """Describe the analysis as the methods section of an article would."""
    if (method := result.method) is None:
        return ""
    opening = method.description.paragraph or [f"The analysis used the method “{method.description.name}”."]
    failed = "This analysis failed, so this paragraph describes what was attempted." * bool(result.failure)
    return " ".join(filter(None, map(words.plain, [failed, *opening, *_inference(words, result, method)])))


def specification(words: Wording, result: AnalysisResult) -> list[Table]:
    """Tabulate every option with its value. Those that have no effect share the last row."""
    if (method := result.method) is None:
        return []
    plan, estimator, effect = result.analysis.plan, method.estimator, result.effect
    settings = settings_of(method, words.unit)
    if effect and not effect.variance.startswith(method.options.variance):
        # Weights, imputations, a bootstrap or a test-based interval have decided the variance instead.
        settings["variance"] = replace(settings["variance"], in_use=False)
    facts: dict[str, tuple[str, Phrase]] = {
        "method": ("Method", f"{estimator.title} (“{estimator.name}”, version {estimator.version})"),
        **{name: (own.label, own.text) for name, own in settings.items() if own.in_use},
    }
    if effect:
        inference = f"{effect.interval} interval; variance: {effect.variance}; p-value from the {effect.test}"
        facts["inference"] = "Inference for the hazard ratio", inference[0].upper() + inference[1:]
    if plan.subgroups:
        facts["subgroups"] = "Subgroups", named(plan.subgroups)
    if plan.endpoint:
        facts["endpoint"] = "Endpoint parameter", plan.endpoint
    facts["seed"] = "Random numbers", f"Seed {words.results.plan.seed}, with the stream named “{plan.seed or plan.id}”"
    if idle := [(f"{own.label}: ", own.text) for own in settings.values() if not own.in_use]:
        facts["not_used"] = "Settings without effect here", [(part, ". ") for part in idle]
    rows = [
        Row([label, words.exact(text).strip()], key=name.replace(" ", "_")) for name, (label, text) in facts.items()
    ]
    table = Table(
        key=f"{result.id}.specification",
        title="Specification",
        heads=["Item", "Setting"],
        rows=rows,
        widths=[1, 1.7],
        ruled=True,
        text_columns=2,
    )
    return [table]
