"""How the report describes the RPSFTM, IPE and the two-stage methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from trialswitch.plugin import Assumption, Description, Phrase, Setting, listing
from trialswitch_plugins.shared import assumptions, checklist
from trialswitch_plugins.shared import description as shared

if TYPE_CHECKING:
    from trialswitch_plugins.structural.common_effect import StructuralOptions
    from trialswitch_plugins.structural.counterfactual import RecensorOptions
    from trialswitch_plugins.structural.rpsftm import RpsftmOptions
    from trialswitch_plugins.structural.tse import TseOptions
    from trialswitch_plugins.structural.tse_gest import GestOptions
    from trialswitch_plugins.structural.two_stage import TwoStageOptions

_DISTRIBUTIONS = {
    "weibull": "Weibull",
    "exponential": "exponential",
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
}


def _distribution(label: str, name: str, *, in_use: bool = True) -> Setting:
    text = _DISTRIBUTIONS[name]
    return Setting(label, text[0].upper() + text[1:], f"{text} model", in_use)


def _search(bounds: tuple[float, float]) -> Setting:
    span = f"{bounds[0]:.10g} to {bounds[1]:.10g}"
    return Setting("Search interval for psi", f"{span}; the root nearest to 0 is used", f"psi searched from {span}")


def _recensoring(options: RecensorOptions) -> Setting:
    text = "Yes: the time to the data cut-off is multiplied by the factor on switchers' times, if that is below 1"
    return Setting(
        "Recensoring", text if options.recensor else "No", f"with{'' if options.recensor else 'out'} recensoring"
    )


def _recensoring_sentence(options: RecensorOptions) -> str:
    if not options.recensor:
        return "The counterfactual times were not recensored."
    return (
        "To keep censoring independent of prognosis, the counterfactual times in an arm with switchers were recensored "
        "at the earliest time at which the data cut-off could have censored them."
    )


def _censoring(options: RecensorOptions) -> Assumption:
    if options.recensor:
        statement = (
            "Censoring before the data cut-off is unrelated to prognosis. Recensoring deals with censoring at the "
            "cut-off, at the cost of late follow-up."
        )
        evidence = ("events_recensored", "dropout_p_value")
        return Assumption(assumptions.INDEPENDENT_CENSORING, statement, evidence, testable=False)
    statement = (
        "Censoring of the counterfactual times is unrelated to prognosis. Without recensoring, a switcher's censoring "
        "time is rescaled too, so this is doubtful when switching depends on prognosis."
    )
    return Assumption(assumptions.INDEPENDENT_CENSORING, statement, testable=False)


def _share(options: StructuralOptions) -> str:
    return f"{100 * options.switcher_effect:.10g}%"


def _exposure(options: StructuralOptions) -> str:
    if options.exposure == "treatment_group":
        return "from the start of the experimental treatment to the end of follow-up or a switch away from it"
    extended = f", with each dosing period extended by {options.lag:.10g} days" * bool(options.lag)
    return f"on the days on the experimental treatment{extended}"


def _structural_settings(options: StructuralOptions) -> dict[str, Setting]:
    approach, lag = options.exposure.replace("_", " "), f"{options.lag:.10g} days"
    return {
        "structural model": Setting(
            "Structural model", "Counterfactual untreated time = time unexposed + exp(psi) × time exposed"
        ),
        "exposure": Setting(
            "Exposure", f"“{approach.capitalize()}” approach: exposed {_exposure(options)}", f"“{approach}” exposure"
        ),
        "lag": Setting(
            "Effect after a dosing period",
            f"Lasts {lag}",
            f"effect lagged by {lag}",
            options.on_treatment,
        ),
        "switcher_effect": Setting(
            "Effect in control patients who switched",
            f"{_share(options)} of psi",
            f"switchers' effect {_share(options)}",
        ),
        "psi_range": _search(options.psi_range),
        "recensor": _recensoring(options),
        **shared.tipping(options.tipping_point, options.tipping_factors),
    }


def _structural_paragraph(method: str, estimation: str, options: StructuralOptions) -> list[Phrase]:
    effect = (
        "The same effect was assumed in patients who switched as in patients randomised to the experimental treatment."
        if options.switcher_effect == 1
        else f"In control patients who switched, psi was taken to be {_share(options)} of its value in patients "
        "randomised to the experimental treatment."
    )
    return [
        f"Survival was adjusted for treatment switching with {method}.",
        "A patient's counterfactual time without the experimental treatment is the time unexposed plus the time "
        "exposed multiplied by the acceleration factor, exp(psi).",
        f"Patients counted as exposed {_exposure(options)}.",
        effect,
        estimation,
        "The switchers' times were then replaced by their counterfactual times without switching.",
        "The experimental arm was analysed as observed, including its time off the treatment." * options.on_treatment,
        _recensoring_sentence(options),
    ]


def _structural_assumptions(options: StructuralOptions, *others: Assumption) -> list[Assumption]:
    name, statement = (
        (
            assumptions.COMMON_EFFECT,
            "The experimental treatment multiplies survival time by the same factor whether it is started at "
            "randomisation or after a switch, and switchers received the other arm's treatment.",
        )
        if options.switcher_effect == 1
        else (
            "Known relative effect in switchers",
            f"In control patients who switched, psi is {_share(options)} of its value in the experimental arm. This "
            "share was specified and not estimated.",
        )
    )
    randomisation = Assumption(
        assumptions.RANDOMISATION,
        "Without the experimental treatment, survival would have been the same in both arms. If the model is right, "
        "the counterfactual curves agree at all times, and one value of psi solves the estimating equation.",
        ("counterfactual_hr", "roots", "counterfactual", "estimating_function"),
    )
    effect = Assumption(name, statement, ("tipping_factor", "tipping_point"), testable=False)
    return [effect, randomisation, *others, _censoring(options)]


def _parametric(statement: str, evidence: Sequence[str]) -> Assumption:
    return Assumption(assumptions.SURVIVAL_MODEL, statement, evidence)


def rpsftm(options: RpsftmOptions) -> Description:
    model = f"{_DISTRIBUTIONS[options.distribution]} accelerated failure time model"
    test, brief = {
        "logrank": ("log-rank test", "log-rank test"),
        "cox": ("Wald test of a Cox model", "Cox model test"),
        "aft": (f"Wald test of the {model}", "accelerated failure time test"),
    }[options.test]
    terms = "strata" * bool(options.strata), "covariates" * bool(options.covariates and options.test != "logrank")
    test += f", with the {' and '.join(filter(None, terms))} of the outcome model" * any(terms)
    estimation = (
        "The value of psi was found by g-estimation, as the value at which the counterfactual times did not differ "
        f"between the randomised arms by the {test}."
    )
    return Description(
        name="RPSFTM",
        abbreviation="RPSFTM",
        paragraph=_structural_paragraph(
            "a rank-preserving structural failure time model (RPSFTM)", estimation, options
        ),
        settings={
            **_structural_settings(options),
            "test": Setting("Test for g-estimation", test[0].upper() + test[1:], brief),
            "distribution": _distribution(
                "Distribution of that test", options.distribution, in_use=options.test == "aft"
            ),
            "interval of psi": Setting("Confidence interval of psi", "The values that this test does not reject"),
        },
        assumptions=_structural_assumptions(options),
        checklist=checklist.COMMON_EFFECT,
    )


def ipe(options: StructuralOptions) -> Description:
    name = _DISTRIBUTIONS[options.distribution]
    estimation = (
        f"The value of psi was the fixed point at which the {name} accelerated failure time model, fitted to the times "
        "adjusted by psi, returned the same treatment effect."
    )
    if options.on_treatment:
        estimation = (
            f"The value of psi was that at which the {name} accelerated failure time model found no difference between "
            "the arms' counterfactual times."
        )
    interval = "From the bootstrap" if options.bootstrap else "Test-based, keeping the ITT log-rank p-value"
    return Description(
        name="IPE",
        abbreviation="IPE",
        paragraph=_structural_paragraph("iterative parameter estimation (IPE)", estimation, options),
        settings={
            **_structural_settings(options),
            "distribution": _distribution("Accelerated failure time model", options.distribution),
            "interval of psi": Setting("Confidence interval of psi", interval),
        },
        assumptions=_structural_assumptions(
            options, _parametric(f"Survival times follow the {name} distribution.", ["aft_model"])
        ),
        compared_models=("aft_model",),
        checklist=checklist.COMMON_EFFECT,
    )


def _confounders(options: TwoStageOptions) -> list[Phrase]:
    onset = "the logarithm of the time to progression" * (options.refined and options.progression_time)
    return shared.adjusted_for(options.confounders, options.strata, onset)


def _first_stage_terms(options: TwoStageOptions, when: str) -> Phrase:
    if not (terms := _confounders(options)):
        return "The first-stage model had no covariates."
    return ("The first-stage model was adjusted for ", listing(terms, limit=len(terms)), f", as last measured {when}.")


def _two_stage_settings(options: TwoStageOptions, difference: str) -> dict[str, Setting]:
    return {
        "variant": shared.variant(options, difference),
        "secondary baseline": Setting("Secondary baseline", "Progression"),
        "confounders": shared.variables(
            "First-stage covariates, besides the strata", options.confounders, "first-stage covariates"
        ),
        "progression_time": shared.switch(
            "Log time to progression in the first stage",
            options.progression_time,
            "the time to progression",
            in_use=options.refined,
        ),
        "recensor": _recensoring(options),
    }


def _second_stage(options: TwoStageOptions, start: str) -> list[Phrase]:
    return [
        f"In the second stage, each switcher's time after {start} was multiplied by the acceleration factor, exp(psi), "
        "to give the counterfactual time without switching.",
        _recensoring_sentence(options),
        shared.UNPUBLISHED * options.refined,
    ]


_CONSTANT_EFFECT = Assumption(
    "Constant effect of switching",
    "Switching multiplies the remaining survival time of every switcher in an arm by the same factor. The factor may "
    "differ from the effect of treatment from randomisation.",
    testable=False,
)


def tse(options: TseOptions) -> Description:
    name = _DISTRIBUTIONS[options.distribution]
    start = "the switch" if options.refined else "progression"
    waiting = (
        "Prognosis does not change between progression and the switch in a way that influences switching."
        if options.refined
        else "Patients switch at progression or very soon after it."
    )
    return Description(
        name="TSE" + " with the effect starting at the switch" * options.refined,
        abbreviation="TSE",
        paragraph=[
            "Survival was adjusted for treatment switching by two-stage estimation (TSE), with progression as the "
            "secondary baseline.",
            f"In the first stage, the effect of switching (psi) was estimated with the {name} accelerated failure time "
            "model for survival after progression, in each arm with switchers.",
            "The effect was taken to start on the day of the switch, so that patients who died before they could "
            "switch did not bias it." * options.refined,
            _first_stage_terms(options, "by the day of progression"),
            *_second_stage(options, start),
        ],
        settings={
            **_two_stage_settings(options, "the effect of switching starts at the switch, not at progression"),
            "distribution": _distribution("First-stage accelerated failure time model", options.distribution),
        },
        assumptions=[
            shared.no_unmeasured_confounding(_confounders(options), shared.OMITTED),
            Assumption(
                assumptions.SECONDARY_BASELINE,
                f"All patients are at a similar stage of disease at progression. {waiting}",
                ("switched_before_progression", "died_waiting", "course"),
            ),
            shared.POSITIVITY,
            _CONSTANT_EFFECT,
            _parametric(f"Survival after progression follows the {name} distribution.", ["first_stage"]),
            _censoring(options),
        ],
        compared_models=("first_stage",),
        checklist=checklist.TSE,
    )


def tse_gest(options: GestOptions) -> Description:
    clock = "progression" if options.refined else "randomisation"
    return Description(
        name="TSE by g-estimation" + " with switching timed from progression" * options.refined,
        abbreviation="TSE",
        paragraph=[
            "Survival was adjusted for treatment switching by two-stage estimation (TSE) with g-estimation, with "
            "progression as the secondary baseline.",
            "In the first stage, switching after progression was modelled by pooled logistic regression, in steps of "
            f"{options.interval:.10g} days from {clock}.",
            "The effect of switching (psi) was the value at which the martingale residual of the counterfactual "
            "survival time did not predict switching.",
            _first_stage_terms(options, "by the start of each step"),
            *_second_stage(options, "the switch"),
        ],
        settings={
            **_two_stage_settings(options, "the switching model counts time from progression, not from randomisation"),
            **shared.steps(options),
            "test": Setting("Test for g-estimation", "Robust Wald test of the martingale residual"),
            "psi_range": _search(options.psi_range),
        },
        assumptions=[
            shared.no_unmeasured_confounding(_confounders(options), shared.OMITTED),
            Assumption(
                assumptions.SECONDARY_BASELINE,
                "Patients can switch only after progression.",
                ("switched_before_progression", "course"),
            ),
            shared.POSITIVITY,
            _CONSTANT_EFFECT,
            Assumption(
                assumptions.SWITCHING_MODEL,
                "The logistic model describes how switching depends on time and on the covariates.",
                ("roots", "first_stage", "estimating_function"),
            ),
            _censoring(options),
        ],
        compared_models=("first_stage",),
        checklist=checklist.TSE_GEST,
    )
