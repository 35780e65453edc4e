"""Dropout before the data cut-off, to which a patient who is replaced by donors must stay exposed.

Otherwise the replaced patients would make up too much of their arm late in follow-up.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import TIE, Diagnostic, Flags, Floats, Message, Note, Trial, Value
from trialswitch_plugins.shared.wording import the_arm

# Survivors are often censored at their last contact, within one of these numbers of days of the cut-off.
_CONTACT_INTERVALS = (7, 14, 31, 62, 92, 123, 184)
# In standard errors. Dropout that is unrelated to the cut-off passes this in under one trial in a thousand.
_CLEAR_EXCESS = 4.0


class Dropout:
    """G, the Kaplan-Meier probability that a patient of one arm has not dropped out, which falls at each of `times`.

    Censoring within `contact_interval` days of the cut-off is the end of the trial and not dropout. It comes `lag`
    days before the cut-off on average.
    """

    def __init__(self, trial: Trial, arm: int) -> None:
        here, self.arm, self._name = trial.arm == arm, arm, trial.arm_names[arm]
        time, cutoff = trial.time[here], np.where(np.isnan(trial.cutoff), np.inf, trial.cutoff)[here]
        early = ~trial.event[here] & (time < cutoff * (1 - 1e-9))
        self.contact_interval = _contact_interval(time, cutoff, early)
        gap = (cutoff - time)[~trial.event[here]]
        self.lag = float(gap[gap <= self.contact_interval].mean()) if self.contact_interval else 0.0
        self.times, self._counts = np.unique(time[early & (cutoff - time > self.contact_interval)], return_counts=True)
        self.remaining = np.append(1.0, np.cumprod(1 - self._counts / _at_least(time, self.times)))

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
        count = int(self._counts.sum())
        yield Value(
            "arm_dropouts",
            "Patients who dropped out before the data cut-off, switchers included",
            count,
            "count",
            group,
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


def _at_least(values: Floats, limits: Floats) -> Floats:
    return np.asarray(len(values) - np.sort(values).searchsorted(limits), dtype=np.float64)


def _contact_interval(time: Floats, cutoff: Floats, early: Flags) -> int:
    """Find the period before the cut-off in which censoring is clearly concentrated, or return 0.

    A replaced patient already ends at their own cut-off, so counting such censoring as dropout would count it twice.
    Each period gets a log-rank statistic: those who are within it against those who are not, at each early censoring.
    """
    days = time[early]
    at_risk, best, found = _at_least(time, days), _CLEAR_EXCESS, 0
    for interval in _CONTACT_INTERVALS if len(days) >= 10 else ():
        within = 1 - _at_least(np.minimum(time, cutoff - interval - 1e-6), days) / at_risk
        excess = np.count_nonzero(cutoff[early] - days <= interval) - within.sum()
        # The 1 keeps a few censorings in a period that few patients are in from passing for an excess.
        if (z := excess / np.sqrt(within @ (1 - within) + 1)) > best:
            best, found = z, interval
    return found
