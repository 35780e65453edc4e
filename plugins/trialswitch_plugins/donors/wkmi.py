"""Weighted Kaplan-Meier imputation: a switcher's outcome is drawn from their external donors' curve."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.external_donors import NEEDS
from trialswitch_plugins.donors.imputation import ExternalImputationOptions, impute_from_external
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: ExternalImputationOptions, rng: np.random.Generator) -> Estimate:
    return impute_from_external(trial, options, rng, from_curve=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="wkmi",
        version=metadata.VERSION,
        api_version=1,
        title="Weighted Kaplan-Meier imputation",
        strategy=metadata.NO_SWITCHING,
        describe=description.wkmi,
        standard_variations=variations.wkmi,
        references=[metadata.SHEN],
        estimate=estimate,
        options=ExternalImputationOptions,
        needs=NEEDS,
        example={"balance": ["SEX", "SLDBL"], "imputations": 20},
        handles=["late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options", "two_way/external"),
    )
