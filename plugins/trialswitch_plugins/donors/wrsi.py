"""Weighted risk-set imputation: a switcher takes the outcome of an external control drawn by weight."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.external_donors import NEEDS
from trialswitch_plugins.donors.imputation import ExternalImputationOptions, impute_from_external
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: ExternalImputationOptions, rng: np.random.Generator) -> Estimate:
    return impute_from_external(trial, options, rng, from_curve=False)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="wrsi",
        version=metadata.VERSION,
        api_version=1,
        title="Weighted risk-set imputation",
        strategy=metadata.NO_SWITCHING,
        describe=description.wrsi,
        standard_variations=variations.wrsi,
        references=[metadata.SHEN],
        estimate=estimate,
        options=ExternalImputationOptions,
        needs=NEEDS,
        example={"balance": ["SEX", "SLDBL"], "imputations": 20},
        handles=["late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "two_way/external"),
    )
