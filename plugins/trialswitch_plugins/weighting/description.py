"""How the report describes IPCW and the marginal structural model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from trialswitch.plugin import Assumption, Description, Phrase, Setting, listing
from trialswitch_plugins.shared import assumptions, checklist
from trialswitch_plugins.shared import description as shared
from trialswitch_plugins.weighting.options import WeightOptions

if TYPE_CHECKING:
    from trialswitch_plugins.weighting.ipcw import IpcwOptions


def _name(abbreviation: str, options: WeightOptions) -> str:
    if not options.refined:
        return abbreviation
    if options.after_progression:
        return f"{abbreviation} with switching timed from progression"
    return f"{abbreviation} with separate switching models before and after progression"


def _percentile(options: WeightOptions) -> str:
    assert options.truncate is not None
    rank = f"{100 * max(options.truncate, 1 - options.truncate):.10g}"
    return f"the {rank}{ {'1': 'st', '2': 'nd', '3': 'rd'}.get(rank[-1], 'th') } percentile"


def _settings(options: WeightOptions, *, logistic: bool) -> dict[str, Setting]:
    untruncated, gap = options.truncate is None, options.dropout_gap
    return {
        "variant": shared.variant(options, "after progression, switching is modelled on the time since progression"),
        "denominator": shared.variables(
            "Predictors of switching, besides the strata", options.denominator, "predictors"
        ),
        "progression_time": shared.switch(
            "Log time to progression in the model after progression",
            options.progression_time,
            "the time to progression",
            in_use=options.refined or options.dropout,
        ),
        "after_progression": Setting(
            "At risk of switching",
            "From progression" if options.after_progression else "From randomisation",
            f"at risk of switching from {'progression' if options.after_progression else 'randomisation'}",
        ),
        **shared.steps(options, in_use=logistic),
        "stabilized": Setting(
            "Stabilised weights",
            "Yes" if options.stabilized else "No",
            f"with {'stabilised' if options.stabilized else 'unstabilised'} weights",
        ),
        "numerator": shared.variables(
            "Predictors in the numerator model", options.numerator, "numerator", in_use=options.stabilized
        ),
        "truncate": Setting(
            "Truncation of the weights",
            "None" if untruncated else f"At {_percentile(options)} within each arm",
            "without truncation" if untruncated else f"weights truncated at {_percentile(options)}",
        ),
        "dropout": shared.switch("Weights for dropout before the data cut-off", options.dropout, "weights for dropout"),
        "dropout_gap": Setting(
            "Censoring that counts as dropout",
            "Read from the data" if gap is None else f"Over {gap:.10g} days before the data cut-off",
            "dropout read from the data" if gap is None else f"dropout over {gap:.10g} days before the cut-off",
            options.dropout,
        ),
    }


def _weights(options: WeightOptions, *, logistic: bool) -> list[Phrase]:
    model = f"pooled logistic model in steps of {options.interval:.10g} days" if logistic else "Cox model"
    terms = shared.adjusted_for(options.denominator, options.strata if logistic else ())
    strata = (", stratified by ", shared.named(options.strata)) if options.strata and not logistic else ""
    timing = "Patients were at risk of switching only from progression." * options.after_progression
    if options.refined:
        timing = (
            "Patients were at risk of switching only from progression, and the model counted time from that day."
            if options.after_progression
            else "Switching after progression was modelled on the time since progression. Any switching before "
            "progression "
            "had a separate model, on the time since randomisation."
        )
    numerator = ("time and ", shared.named(options.numerator)) if options.numerator else "time"
    return [
        (
            f"In each arm with switchers, switching was modelled by a {model} on ",
            listing(terms, limit=len(terms)),
            strata,
            ".",
        ),
        timing,
        "The model after progression also included the logarithm of the time to progression."
        * (options.refined and options.progression_time),
        "The weights also included the inverse probability of not having dropped out before the data cut-off. "
        "Dropout was modelled in each arm by Cox models on the same predictors, separately before and after "
        "progression, and its weights were stabilised by the arm's hazard of dropout over time." * options.dropout,
        (
            "The weights for switching were stabilised by a model of switching on ",
            numerator,
            " within the strata" * bool(options.strata),
            ".",
        )
        if options.stabilized
        else "The weights for switching were not stabilised.",
        "The weights were not truncated."
        if options.truncate is None
        else f"The weights were truncated at {_percentile(options)}.",
        shared.UNPUBLISHED * options.refined,
    ]


def _assumptions(options: WeightOptions) -> list[Assumption]:
    progression = "progression" * (options.refined or options.after_progression)
    progression = "the time of progression" if options.refined and options.progression_time else progression
    predictors = shared.adjusted_for(options.denominator, options.strata, progression)
    censoring = "Dropout before the data cut-off is unrelated to prognosis" + (
        ", given progression and the predictors of the weight model." if options.dropout else "."
    )
    return [
        shared.no_unmeasured_confounding(predictors, shared.OMITTED),
        shared.POSITIVITY,
        Assumption(
            assumptions.SWITCHING_MODEL,
            "The switching model describes how switching depends on time and on the predictors. If it does, weighting "
            "restores the balance of the predictors among the patients at risk.",
            ("weight_mean", "weight_cv", "balance_at_risk", *checklist.SWITCHING_MODELS),
        ),
        Assumption(assumptions.INDEPENDENT_CENSORING, censoring, ("dropouts", "dropout_p_value"), testable=False),
    ]


def ipcw(options: IpcwOptions) -> Description:
    logistic = options.model == "logistic"
    model = "Pooled logistic regression" if logistic else "Cox model"
    return Description(
        name=_name("IPCW", options),
        abbreviation="IPCW",
        paragraph=[
            "Survival was adjusted for treatment switching by inverse probability of censoring weighting (IPCW).",
            "Switchers were censored at the switch, and the remaining patients were weighted by the inverse of their "
            "probability of not having switched.",
            *_weights(options, logistic=logistic),
        ],
        settings={
            "model": Setting("Switching model", model, f"{'logistic' if logistic else 'Cox'} switching model"),
            **_settings(options, logistic=logistic),
        },
        assumptions=_assumptions(options),
        compared_models=checklist.SWITCHING_MODELS,
        checklist=checklist.WEIGHTING,
    )


def msm(options: WeightOptions) -> Description:
    constant = Assumption(
        assumptions.SURVIVAL_MODEL, "Having switched multiplies the hazard by a constant.", ("outcome_model",), False
    )
    return Description(
        name=_name("MSM", options),
        abbreviation="MSM",
        paragraph=[
            "Survival was adjusted for treatment switching with a marginal structural model (MSM).",
            "Patients were weighted by the inverse probability of their observed switching history, and the outcome "
            "model included a time-varying indicator of having switched.",
            *_weights(options, logistic=True),
        ],
        settings={
            "model": Setting("Switching model", "Pooled logistic regression"),
            **_settings(options, logistic=True),
        },
        assumptions=[*_assumptions(options), constant],
        compared_models=checklist.SWITCHING_MODELS,
        checklist=checklist.WEIGHTING,
    )
