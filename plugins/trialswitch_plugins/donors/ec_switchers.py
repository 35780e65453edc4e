"""Switchers are replaced by external controls who progressed, weighted to resemble them as a group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import CONTROL, Caution, Diagnostic, Estimate, Estimator, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.cohort_checks import (
    external_positions,
    follow_up_check,
)
from trialswitch_plugins.donors.population import PopulationOptions, weighted_to
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching

_BETTER = "Prefer `tvw` with `variant: refined`."


def estimate(trial: Trial, options: PopulationOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    assert trial.external is not None
    pool = external_positions(trial)[trial.external.progressed]

    def timing() -> Iterator[Diagnostic]:
        switching = Switching(trial, CONTROL)
        yield from switching.timing()
        yield from follow_up_check(trial, if_longer=_BETTER)
        causes = switching.died_waiting("those put in the switchers' place need not have lived as long")
        causes += switching.switched_first("they are replaced by subjects who progressed")
        if causes:
            yield Caution(f"{' '.join(causes)} {_BETTER}")

    return weighted_to(trial, options, np.flatnonzero(trial.switched), pool, ~trial.switched, timing)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ec_switchers",
        version=metadata.VERSION,
        api_version=1,
        title="External controls weighted to the switchers",
        strategy=metadata.NO_SWITCHING,
        describe=description.ec_switchers,
        standard_variations=variations.ec_switchers,
        references=[metadata.SHEN],
        estimate=estimate,
        options=PopulationOptions,
        needs=["trial.switch", "one-way switching", "external", "external.progression"],
        example={"balance": ["SEX", "SLDBL"]},
        handles=["late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options"),
    )
