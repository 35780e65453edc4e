"""Dropout before the data cut-off, to which a patient who is replaced by donors must stay exposed.

Otherwise the replaced patients would make up too much of their arm late in follow-up.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import TIE, Diagnostic, Floats, Key, Message, Note, Trial, Value
from trialswitch_plugins.shared.dropout import at_least, contact_interval
from trialswitch_plugins.shared.switching import expected_after_progression
from trialswitch_plugins.shared.wording import REFINED, the_arm

_LEVEL = 0.01

FOR_DROPOUT = "Also report ", Key("method", "ipcw"), " with ", REFINED, " and ", Key("dropout", True), "."
"""The advice when dropout depends on progression."""


class Dropout:
    """G, the Kaplan-Meier probability that a patient of one arm has not dropped out, which falls at each of `times`.

    Censoring within `contact_interval` days of the cut-off is the end of the trial and not dropout. It comes `lag`
    days before the cut-off on average. If all `progressors` are replaced and dropout depends on progression, G is
    that `before_progression`, since only the patients who have not progressed are left to be matched.
    """

    def __init__(self, trial: Trial, arm: int, *, progressors: bool = False) -> None:
        here, self.arm, self._name = trial.arm == arm, arm, trial.arm_names[arm]
        time, cutoff = trial.time[here], np.where(np.isnan(trial.cutoff), np.inf, trial.cutoff)[here]
        early = ~trial.event[here] & (time < cutoff * (1 - 1e-9))
        self.contact_interval = contact_interval(time, cutoff, early)
        gap = (cutoff - time)[~trial.event[here]]
        self.lag = float(gap[gap <= self.contact_interval].mean()) if self.contact_interval else 0.0
        dropped, progression = early & (cutoff - time > self.contact_interval), trial.progression[here]
        self._count = int(dropped.sum())
        self.before_progression = progressors and expected_after_progression(progression, time, dropped)[2] < _LEVEL
        if self.before_progression:
            time, dropped = np.fmin(time, progression), dropped & ~(progression < time)
        self.times, counts = np.unique(time[dropped], return_counts=True)
        self.remaining = np.append(1.0, np.cumprod(1 - counts / at_least(time, self.times)))

    def after(self, times: Floats) -> Floats:
        """Return G(t), which counts the dropouts at t."""
        return self.remaining[self.times.searchsorted(times * (1 + TIE), side="right")]

    def before(self, times: Floats) -> Floats:
        """Return G(t-), which does not count the dropouts at t."""
        return self.remaining[self.times.searchsorted(times * (1 - TIE))]

    def draw(self, start: Floats, uniform: Floats) -> Floats:
        """Draw a dropout time after each `start`, which is infinite for a patient who never drops out."""
        return np.append(self.times, np.inf)[
            (-self.remaining[1:]).searchsorted(-uniform * self.after(start) * (1 - TIE))
        ]

    def diagnostics(self, group: str = "") -> Iterator[Diagnostic]:
        yield Value(
            "arm_dropouts",
            "Patients who dropped out before the data cut-off, switchers included",
            self._count,
            "count",
            group,
        )
        if self.before_progression:
            yield Note(
                f"In {the_arm(self._name)}, dropout depends on progression. Every patient who progressed was replaced, "
                "so the probability of dropout was estimated from the follow-up before progression."
            )
        if self.contact_interval:
            yield Note(
                Message(
                    f"In {the_arm(self._name)}, censoring is concentrated in the last {self.contact_interval} days "
                    "before the data cut-off, as it is when survivors are censored at their last contact. Censoring in "
                    "that period was therefore not counted as dropout, and the follow-up of a replaced patient ends "
                    f"{self.lag:.0f} days before the cut-off, which is the mean for those censored in that period."
                )
            )
