"""Time-varying weights: from each switch on, weighted external controls take the switcher's place."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    Estimate,
    Estimator,
    Floats,
    Ints,
    Rows,
    Trial,
    Use,
    cox_estimate,
    hookimpl,
    kernel,
    uses,
)
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.external_donors import (
    NEEDS,
    ExternalDonorOptions,
    external_diagnostics,
    external_donors,
)
from trialswitch_plugins.donors.matching import Donors
from trialswitch_plugins.donors.outcomes import replaced_rows, until_replaced
from trialswitch_plugins.donors.trace import donor_trace
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import nothing_to_adjust


class TvwOptions(ExternalDonorOptions):
    def variables(self) -> list[Use]:
        """Add the donors' own strata and covariates, with which they enter the published outcome model."""
        own = uses("strata", self.strata, external=True, factor=True) + uses(
            "covariates", self.covariates, external=True
        )
        return super().variables() + ([] if self.refined else own)


def _published_rows(donors: Donors, stretch: float) -> Rows:
    pairs = donors.pairs
    # By donor and then by switcher, who are in order of switch time.
    order = pairs.place.argsort(kind="stable")
    rows = Rows(
        subject=pairs.subject,
        start=donors.start[pairs.owner],
        stop=donors.stretched(stretch),
        event=pairs.event,
        arm=np.full(len(order), CONTROL),
        weight=pairs.weight,
    ).where(order)
    if donors.pools[0].aligned or stretch != 1:
        # The donor's follow-up ends at a different time for each switcher served.
        return rows
    assert rows.start is not None and rows.weight is not None
    last = np.append(rows.subject[1:] != rows.subject[:-1], True)
    rows.stop, rows.event = np.where(last, rows.stop, np.roll(rows.start, -1)), rows.event & last
    rows.weight = _carried(rows.subject, rows.weight)
    return rows.where(rows.stop > rows.start)


@kernel
def _carried(subject: Ints, weight: Floats) -> Floats:
    total = weight.copy()
    for i in range(1, len(total)):
        total[i] += total[i - 1] * (subject[i] == subject[i - 1])
    return total


def estimate(trial: Trial, options: TvwOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    donors, stretch = external_donors(trial, options), options.donor_time_factor
    if options.refined:
        rows = replaced_rows(trial, options, [donors], stretch)
    else:
        rows = Rows.stack((until_replaced(trial, [donors]), _published_rows(donors, stretch)))
    estimate = cox_estimate(trial, rows, options, lambda review: external_diagnostics(trial, options, donors, review))
    estimate.trace = lambda: donor_trace(trial, options, [donors], stretch)
    return estimate


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="tvw",
        version=metadata.VERSION,
        api_version=1,
        title="Time-varying balancing weights",
        strategy=metadata.NO_SWITCHING,
        describe=description.tvw,
        standard_variations=variations.tvw,
        references=[metadata.SHEN],
        estimate=estimate,
        options=TvwOptions,
        needs=NEEDS,
        example={"balance": ["SEX", "SLDBL"]},
        handles=["late entry"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options", "two_way/external"),
    )
