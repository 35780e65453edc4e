"""Switchers are left out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    Estimate,
    Estimator,
    Message,
    Options,
    Rows,
    Trial,
    Value,
    cox_estimate,
    hookimpl,
)
from trialswitch_plugins.naive import description, variations
from trialswitch_plugins.naive.selection import USE_IPCW, selection_checks
from trialswitch_plugins.shared import assumptions, metadata
from trialswitch_plugins.shared.wording import the_arm

_NOTABLE_SHARE = 0.05


def _diagnostics(trial: Trial) -> Iterator[Diagnostic]:
    yield Value("excluded", "Switchers excluded", int(trial.switched.sum()), "count")
    for arm in trial.switching_arms:
        share = float(trial.switched[trial.arm == arm].mean())
        if share > _NOTABLE_SHARE:
            message = Message(
                f"Excluding the switchers removes {share:.0%} of {the_arm(trial.arm_names[arm])}, which breaks the "
                "randomisation.",
                "Switchers had to survive until their switch and the remaining patients did not, so the hazard ratio "
                "may be biased.",
                USE_IPCW,
            )
            yield Caution(message, assumption=assumptions.RANDOM_SWITCHING)
    consequence = (
        "The exclusions therefore depend on progression, and the hazard ratio is biased if progression predicts death."
    )
    yield from selection_checks(trial, consequence)


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    rows = Rows.of(trial).where(~trial.switched)
    return cox_estimate(trial, rows, options, lambda review: _diagnostics(trial), logrank=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="exclude_switchers",
        version=metadata.VERSION,
        api_version=1,
        title="Switchers excluded",
        strategy=metadata.NO_SWITCHING,
        describe=description.exclude_switchers,
        standard_variations=variations.outcome_model,
        references=[metadata.NICE],
        estimate=estimate,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/options", "algebra/plan"),
    )
