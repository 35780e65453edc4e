"""The treatment indicator flips at the switch."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Note, Options, Rows, Trial, cox_estimate, hookimpl
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import censored_at_switch


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    who = np.flatnonzero(trial.switched)
    after = Rows(who, trial.time[who], trial.event[who], 1 - trial.arm[who], start=trial.switch[who])
    note = Note("Counts and curves are by the treatment being taken, so a switcher counts under both.")
    return cox_estimate(trial, Rows.stack((censored_at_switch(trial), after)), options, lambda review: [note])


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="time_varying_treatment",
        version=metadata.VERSION,
        api_version=1,
        title="Treatment as a time-varying covariate",
        strategy="As treated: by the treatment being taken at each time",
        assumptions=[
            "Switching is unrelated to prognosis.",
            "A switch is to the other arm's treatment, which acts at once.",
        ],
        references=[metadata.LATIMER],
        estimate=estimate,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/options"),
    )
