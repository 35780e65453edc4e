"""Intention to treat."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Options, Rows, Trial, cox_estimate, hookimpl
from trialswitch_plugins.naive import description, variations
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    return cox_estimate(trial, Rows.of(trial), options, logrank=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="itt",
        version=metadata.VERSION,
        api_version=1,
        title="Intention to treat",
        strategy="Treatment policy: switching is part of the randomised strategy",
        describe=description.itt,
        standard_variations=variations.outcome_model,
        references=["Cox (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34"],
        estimate=estimate,
        reference_cases=metadata.reference_cases(
            "crossover/paper", "crossover/options", "algebra/plan", "two_way/both"
        ),
    )
