"""Compare the experimental arm with external controls who are weighted to resemble it."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import EXPERIMENTAL, Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.cohort_checks import follow_up_check
from trialswitch_plugins.donors.comparison import external_positions
from trialswitch_plugins.donors.population import PopulationOptions, weighted_to
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.wording import the_arm


def estimate(trial: Trial, options: PopulationOptions, rng: np.random.Generator) -> Estimate:
    treated, name = trial.arm == EXPERIMENTAL, the_arm(trial.arm_names[EXPERIMENTAL])
    target, pool = np.flatnonzero(treated), external_positions(trial)
    return weighted_to(trial, options, name, target, pool, treated, lambda: follow_up_check(trial))


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ec_treated",
        version=metadata.VERSION,
        api_version=1,
        title="External controls weighted to the experimental arm",
        strategy="Hypothetical: external controls in place of the control arm",
        describe=description.ec_treated,
        standard_variations=variations.ec_treated,
        references=[metadata.SHEN],
        estimate=estimate,
        options=PopulationOptions,
        needs=["external"],
        example={"balance": ["SEX", "SLDBL"]},
        handles=["single arm", "late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options"),
    )
