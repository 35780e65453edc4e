"""The trial as observed."""

from __future__ import annotations

from trialswitch.plugin import Caution, Estimate, Key, Message, Options, Rows, Trial, cox_estimate

NOBODY_SWITCHED = "No patient switched treatment."
CHECK_THE_SWITCH = ("If patients did switch, check ", Key("trial.switch"), ".")


def nothing_to_adjust(trial: Trial, options: Options) -> Estimate:
    """Return the intention-to-treat result, which is the answer of any adjustment when nobody switched."""
    consequence = "There is nothing to adjust for, so this is the intention-to-treat result."
    caution = Caution(Message(NOBODY_SWITCHED, consequence, CHECK_THE_SWITCH))
    return cox_estimate(trial, Rows.of(trial), options, lambda review: [caution], logrank=True)
