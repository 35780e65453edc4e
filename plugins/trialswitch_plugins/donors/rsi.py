"""Risk-set imputation: a switcher takes the outcome of a similar patient in the same arm."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.imputation import InternalImputationOptions, impute_from_own_arm
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: InternalImputationOptions, rng: np.random.Generator) -> Estimate:
    return impute_from_own_arm(trial, options, rng, from_curve=False)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="rsi",
        version=metadata.VERSION,
        api_version=1,
        title="Risk-set imputation",
        strategy=metadata.NO_SWITCHING,
        describe=description.rsi,
        standard_variations=variations.rsi,
        references=[metadata.ZHAO],
        estimate=estimate,
        options=InternalImputationOptions,
        needs=["trial.switch", "trial.progression"],
        example={"balance": ["SEX", "SLDBL"], "imputations": 20},
        reference_cases=metadata.reference_cases("crossover/imputation", "algebra/plan", "two_way/imputation"),
    )
