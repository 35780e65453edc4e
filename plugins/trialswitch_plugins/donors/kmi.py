"""Kaplan-Meier imputation: a switcher's outcome is drawn from the curve of similar patients in the same arm."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.imputation import InternalImputationOptions, impute_from_own_arm
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: InternalImputationOptions, rng: np.random.Generator) -> Estimate:
    return impute_from_own_arm(trial, options, rng, from_curve=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="kmi",
        version=metadata.VERSION,
        api_version=1,
        title="Kaplan-Meier imputation",
        strategy=metadata.NO_SWITCHING,
        describe=description.kmi,
        standard_variations=variations.kmi,
        references=[metadata.ZHAO],
        estimate=estimate,
        options=InternalImputationOptions,
        needs=["trial.switch", "trial.progression"],
        example={"balance": ["SEX", "SLDBL"], "imputations": 20},
        reference_cases=metadata.reference_cases("crossover/imputation", "algebra/plan", "two_way/imputation"),
    )
