"""What the simple adjustments share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import Caution, Diagnostic, Key, Message, Rows, Trial
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.wording import REFINED

USE_IPCW = ("Use ", Key("method", "ipcw"), " with ", REFINED, ", which models switching before and after progression.")


def censored_at_switch(trial: Trial) -> Rows:
    return Rows.of(trial, np.fmin(trial.time, trial.switch), trial.event & ~trial.switched)


def selection_checks(trial: Trial, consequence: str) -> Iterator[Diagnostic]:
    """Warn if switching depends on progression, since these methods assume that it is independent of prognosis."""
    for arm in trial.switching_arms:
        switching = Switching(trial, arm)
        yield from switching.timing()
        for cause in switching.follows_progression(consequence):
            yield Caution(Message(cause.finding, consequence, USE_IPCW), assumption=assumptions.RANDOM_SWITCHING)
