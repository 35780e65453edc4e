"""Switchers are censored at the switch."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Options, Trial, cox_estimate, hookimpl
from trialswitch_plugins.naive import description, variations
from trialswitch_plugins.naive.selection import censored_at_switch, selection_checks
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    consequence = (
        "Censoring switchers is therefore informative, and the hazard ratio is biased if progression predicts death."
    )
    rows = censored_at_switch(trial)
    return cox_estimate(trial, rows, options, lambda review: selection_checks(trial, consequence), logrank=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="censor_switchers",
        version=metadata.VERSION,
        api_version=1,
        title="Switchers censored",
        strategy=metadata.NO_SWITCHING,
        describe=description.censor_switchers,
        standard_variations=variations.outcome_model,
        references=[metadata.NICE],
        estimate=estimate,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/paper", "algebra/plan", "two_way/both"),
    )
