"""Switchers are replaced by external controls who progressed, weighted to resemble them as a group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import CONTROL, Caution, Diagnostic, Estimate, Estimator, Message, Trial, hookimpl
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.cohort_checks import follow_up_check
from trialswitch_plugins.donors.comparison import external_progressors
from trialswitch_plugins.donors.dropout import FOR_DROPOUT
from trialswitch_plugins.donors.population import ALIGNED_METHOD, PopulationOptions, weighted_to
from trialswitch_plugins.shared import assumptions, metadata
from trialswitch_plugins.shared.dropout import informative_dropout
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching

_BETTER = "Use ", ALIGNED_METHOD, "."


class SwitcherOptions(PopulationOptions):
    AFTER_PROGRESSION = True


def estimate(trial: Trial, options: PopulationOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)

    def timing() -> Iterator[Diagnostic]:
        switching = Switching(trial, CONTROL)
        yield from switching.timing()
        yield from follow_up_check(trial, if_longer=_BETTER)
        yield from informative_dropout(trial, FOR_DROPOUT)
        causes = switching.died_waiting(
            "Switchers had to survive that interval and the external controls who replace them did not, so the "
            "treatment effect may be overestimated."
        )
        causes += switching.switched_first(
            "They were replaced by external controls who progressed, so the treatment effect may be overestimated."
        )
        for cause in causes:
            yield Caution(Message(cause.finding, cause.consequence, _BETTER), assumption=assumptions.COMPARABLE_DONORS)

    target, pool = np.flatnonzero(trial.switched), external_progressors(trial)
    return weighted_to(trial, options, "the switchers", target, pool, ~trial.switched, timing)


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
        options=SwitcherOptions,
        needs=["trial.switch", "one-way switching", "external", "external.progression"],
        example={"balance": ["SEX", "SLDBL"]},
        handles=["late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options"),
    )
