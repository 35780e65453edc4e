"""Time-varying weights: from each switch on, weighted external controls take the switcher's place."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import CONTROL, Estimate, Estimator, Rows, Trial, Use, cox_estimate, hookimpl, uses
from trialswitch_plugins.donors.external_donors import (
    NEEDS,
    ExternalDonorOptions,
    external_diagnostics,
    external_donors,
)
from trialswitch_plugins.donors.matching import Donors
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import censored_at_switch, nothing_to_adjust


class TvwOptions(ExternalDonorOptions):
    def variables(self) -> list[Use]:
        return [
            *super().variables(),
            *uses("strata", self.strata, external=True, factor=True),
            *uses("covariates", self.covariates, external=True),
        ]


def _donor_rows(donors: Donors, stretch: float) -> Rows:
    pool = donors.pool
    # By donor and then by switcher, who are in order of switch time.
    donor, switcher = np.nonzero(donors.weights.T)
    start, stop = pool.switch[switcher], donors.end_of_follow_up(switcher, donor, stretch)
    subject, event, arm = pool.subject[donor], pool.event[donor], np.full(len(donor), CONTROL)
    if pool.aligned or stretch != 1:
        # The donor's follow-up ends at a different time for each switcher served.
        return Rows(subject, stop, event, arm, start, donors.weights[switcher, donor])
    last = np.append(donor[1:] != donor[:-1], True)
    stop = np.where(last, stop, np.roll(start, -1))
    carried = donors.weights.cumsum(axis=0)[switcher, donor]
    return Rows(subject, stop, event & last, arm, start, carried).where(stop > start)


def estimate(trial: Trial, options: TvwOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    donors = external_donors(trial, options)
    rows = Rows.stack((censored_at_switch(trial), _donor_rows(donors, options.donor_time_factor)))
    return cox_estimate(trial, rows, options, lambda review: external_diagnostics(trial, options, donors, review))


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="tvw",
        version=metadata.VERSION,
        api_version=1,
        title="Time-varying balancing weights",
        strategy=metadata.NO_SWITCHING,
        assumptions=[
            metadata.COMPARABLE_COHORT,
            metadata.SIMILAR_PROGRESSION,
        ],
        references=[metadata.SHEN],
        estimate=estimate,
        options=TvwOptions,
        needs=NEEDS,
        example={"balance": ["SEX", "SLDBL"]},
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options"),
    )
