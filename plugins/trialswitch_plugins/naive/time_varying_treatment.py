"""The treatment indicator flips at the switch."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Estimate, Estimator, Note, Options, Rows, Trial, cox_estimate, hookimpl
from trialswitch_plugins.naive import description, variations
from trialswitch_plugins.naive.selection import censored_at_switch, selection_checks
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: Options, rng: np.random.Generator) -> Estimate:
    who = np.flatnonzero(trial.switched)
    after = Rows(
        subject=who, start=trial.switch[who], stop=trial.time[who], event=trial.event[who], arm=1 - trial.arm[who]
    )
    note = Note("Counts and curves are by the treatment being taken, so a switcher is counted under both treatments.")
    rows = Rows.stack((censored_at_switch(trial), after))
    consequence = (
        "The effect of progression is attributed to the new treatment, so the hazard ratio is biased if progression "
        "predicts death."
    )
    return cox_estimate(trial, rows, options, lambda review: [note, *selection_checks(trial, consequence)])


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="time_varying_treatment",
        version=metadata.VERSION,
        api_version=1,
        title="Treatment as a time-varying covariate",
        strategy="As treated: by the treatment being taken at each time",
        describe=description.time_varying_treatment,
        standard_variations=variations.outcome_model,
        references=[metadata.NICE],
        estimate=estimate,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/options", "two_way/both"),
    )
