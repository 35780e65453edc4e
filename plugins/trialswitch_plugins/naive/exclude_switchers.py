"""Switchers are left out."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Options, Rows, Trial, Value, cox_estimate, hookimpl
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    excluded = Value("excluded", "Switchers excluded", int(trial.switched.sum()), "count")
    return cox_estimate(trial, Rows.of(trial).where(~trial.switched), options, lambda review: [excluded], logrank=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="exclude_switchers",
        version=metadata.VERSION,
        api_version=1,
        title="Switchers excluded",
        strategy=metadata.NO_SWITCHING,
        assumptions=[
            "Switchers are a random sample of their arm, although they had to survive until the switch.",
        ],
        references=[metadata.LATIMER],
        estimate=estimate,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/options", "algebra/plan"),
    )
