"""The trial as observed."""

from __future__ import annotations

from trialswitch.plugin import Caution, Estimate, Options, Rows, Trial, cox_estimate


def nothing_to_adjust(trial: Trial, options: Options) -> Estimate:
    """The answer of any adjustment when nobody switched."""
    caution = Caution(
        "Nobody switched, so there is nothing to adjust and this is the intention-to-treat result. "
        "If subjects did switch, check `switch` in the plan."
    )
    return cox_estimate(trial, Rows.of(trial), options, lambda review: [caution], logrank=True)
