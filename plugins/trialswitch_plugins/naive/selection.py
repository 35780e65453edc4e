"""What the naive adjustments share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import Caution, Diagnostic, Rows, Trial
from trialswitch_plugins.shared.switching import Switching


def censored_at_switch(trial: Trial) -> Rows:
    return Rows.of(trial, np.fmin(trial.time, trial.switch), trial.event & ~trial.switched)


def selection_checks(trial: Trial, consequence: str) -> Iterator[Diagnostic]:
    """These methods take switching to be unrelated to prognosis. Following progression, it plainly is not."""
    for arm in trial.switching_arms:
        switching = Switching(trial, arm)
        yield from switching.timing()
        for text in switching.follows_progression(consequence):
            yield Caution(
                f"{text} The result is biased if progression predicts death. Prefer `ipcw` with `variant: refined`."
            )
