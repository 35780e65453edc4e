"""Words for the options and assumptions that several families of methods have."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.plugin import Assumption, Phrase, Setting, Var, listing
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.steps import StepOptions
from trialswitch_plugins.shared.variants import VariantOptions

UNPUBLISHED = "This modification of the published method is specific to trialswitch and has not been peer reviewed."

OMITTED = ("omitted_variables", "omitted_confounders")
POSITIVITY = Assumption(
    assumptions.POSITIVITY,
    "Whatever their characteristics, patients had some chance of not switching, so that every switcher resembles some "
    "non-switchers.",
    evidence=("progressors_switched", "stand_ins", "beyond_stand_ins", "weight_largest_share", "weight_histogram"),
)


def named(terms: Sequence[str]) -> Phrase:
    """List every term, for a sentence or a table."""
    return listing([Var(term) for term in terms], limit=len(terms))


def variables(label: str, terms: Sequence[str], role: str, *, in_use: bool = True) -> Setting:
    """Describe an option that lists variables. `role` introduces them in an analysis's label."""
    return Setting(label, named(terms) if terms else "None", (f"{role}: ", named(terms)), in_use)


def switch(label: str, is_on: bool, feature: str, *, in_use: bool = True) -> Setting:
    """Describe an option that is either on or off."""
    return Setting(label, "Yes" if is_on else "No", f"{'with' if is_on else 'without'} {feature}", in_use)


def variant(options: VariantOptions, difference: str) -> Setting:
    """Describe the variant. `difference` says what the refined one does."""
    if options.refined:
        return Setting("Variant", f"Refined (unpublished): {difference}", f"refined variant, in which {difference}")
    return Setting("Variant", "As published", "published variant")


def steps(options: StepOptions, *, in_use: bool = True) -> dict[str, Setting]:
    """Describe the options of a pooled logistic switching model."""
    interval, df = f"{options.interval:.10g}", options.spline_df
    spline = f"Natural cubic spline with {df} degree{'s' * (df > 1)} of freedom" if df else "None"
    return {
        "interval": Setting("Time step of the logistic model", f"{interval} days", f"{interval}-day steps", in_use),
        "spline_df": Setting(
            "Effect of time in the logistic model",
            spline,
            f"time spline with {df} df" if df else "without a time spline",
            in_use,
        ),
        "firth": switch("Firth's penalty", options.firth, "Firth's penalty", in_use=in_use),
    }


def tipping(is_on: bool, factors: Sequence[float]) -> dict[str, Setting]:
    """Describe the options of a tipping-point analysis."""
    values = ", ".join(f"{factor:.10g}" for factor in factors)
    return {
        "tipping_point": switch("Tipping-point analysis", is_on, "a tipping-point analysis", in_use=is_on),
        "tipping_factors": Setting("Tipping-point factors", values, f"tipping-point factors {values}", is_on),
    }


def no_unmeasured_confounding(predictors: Sequence[Phrase], evidence: Sequence[str]) -> Assumption:
    """State the assumption for the predictors that the analysis adjusts for."""
    given = ("Apart from ", listing(predictors, limit=len(predictors)), ", nothing") if predictors else "Nothing"
    statement = (given, " predicts both switching and survival.")
    return Assumption(assumptions.NO_CONFOUNDING, statement, evidence, testable=False)


def adjusted_for(terms: Sequence[str], strata: Sequence[str], *others: str) -> list[Phrase]:
    """List a model's terms, its strata and any further predictors, each once."""
    return [*map(Var, dict.fromkeys((*terms, *strata))), *filter(None, others)]
