"""A marginal structural model: switchers stay in, weighted, with a term for having switched."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.weighting import description, variations
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.outcome import weighted_estimate


def estimate(trial: Trial, options: WeightOptions, rng: np.random.Generator) -> Estimate:
    return weighted_estimate(trial, options, logistic=True, keep_switchers=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="msm",
        version=metadata.VERSION,
        api_version=1,
        title="Marginal structural model",
        strategy=metadata.NO_SWITCHING,
        describe=description.msm,
        standard_variations=variations.msm,
        references=[
            "Hernán, Brumback and Robins (2000). Marginal structural models to estimate the causal effect of "
            "zidovudine on the survival of HIV-positive men. Epidemiology 11"
        ],
        estimate=estimate,
        options=WeightOptions,
        needs=["trial.switch", "trial.time_unit"],
        example={"denominator": ["SLDBL"]},
        reference_cases=metadata.reference_cases("crossover/options", "two_way/both"),
    )
