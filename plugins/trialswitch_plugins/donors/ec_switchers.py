"""Switchers are replaced by external controls who progressed, weighted to resemble them as a group."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors.drift import external_positions
from trialswitch_plugins.donors.population import PopulationOptions, weighted_to
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import nothing_to_adjust


def estimate(trial: Trial, options: PopulationOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    assert trial.external is not None
    pool = external_positions(trial)[trial.external.progressed]
    return weighted_to(trial, options, np.flatnonzero(trial.switched), pool, kept=~trial.switched)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ec_switchers",
        version=metadata.VERSION,
        api_version=1,
        title="External controls weighted to the switchers",
        strategy=metadata.NO_SWITCHING,
        assumptions=[
            metadata.COMPARABLE_COHORT,
            "The times of progression and of switching need not be matched.",
        ],
        references=[metadata.SHEN],
        estimate=estimate,
        options=PopulationOptions,
        needs=["trial.switch", "one-way switching", "external", "external.progression"],
        example={"balance": ["SEX", "SLDBL"]},
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options"),
    )
