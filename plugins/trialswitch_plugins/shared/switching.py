"""When an arm's subjects switch, and whether enough non-switchers are left to represent them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Key,
    Message,
    Note,
    Phrase,
    Trial,
    Value,
    kernel,
    normal_p,
)
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.wording import WITHOUT_NON_SWITCHERS, the_arm

# With more switchers than this to each non-switcher, or fewer non-switchers than this, weights and donors run out.
_MOST_PER_STAND_IN, _FEWEST_STAND_INS = 5, 10
_NOTABLE_SHARE = 0.02


def require_stand_ins(trial: Trial, arm: int) -> None:
    """Fail if switching follows progression and no non-switcher shows what happens without it."""
    if _nobody_is_left(trial.arm, arm, trial.recorded_progression, trial.switch, trial.time):
        raise EstimationError(
            Message(
                f"In {the_arm(trial.arm_names[arm])}, every patient who progressed and lived long enough switched.",
                "Positivity does not hold: no patient shows survival after progression without switching.",
                WITHOUT_NON_SWITCHERS,
            )
        )


@kernel
def _nobody_is_left(arms: Ints, arm: int, progression: Floats, switch: Floats, time: Floats) -> bool:
    longest_wait = longest_stay = 0.0
    after = before = progressors = outliving = 0
    for i in range(len(arms)):
        if arms[i] == arm and progression[i] >= 0:
            progressors += 1
            if switch[i] >= 0:
                after += 1
                longest_wait = max(longest_wait, switch[i] - progression[i])
            else:
                longest_stay = max(longest_stay, time[i] - progression[i])
        elif arms[i] == arm and switch[i] >= 0:
            before += 1
    if longest_stay > longest_wait or after <= before:
        return False
    for i in range(len(arms)):
        outliving += arms[i] == arm and time[i] - progression[i] > longest_wait
    return longest_stay == 0 or 2 * outliving > progressors


def expected_after_progression(progression: Floats, end: Floats, event: Flags) -> tuple[int, float, float]:
    """Test whether an event depends on progression, for subjects who are at risk until `end`.

    Return how many events follow progression, how many would if the two were unrelated, and the log-rank p-value.
    """
    times, progressed = end[event], progression <= end
    at_risk = len(end) - np.sort(end).searchsorted(times)
    entered = np.sort(progression[progressed]).searchsorted(times, "right")
    share = (entered - np.sort(end[progressed]).searchsorted(times)) / at_risk
    seen, expected, variance = int((event & progressed).sum()), float(share.sum()), float(share @ (1 - share))
    return seen, expected, normal_p((seen - expected) / math.sqrt(variance)) if variance else 1.0


class Switching:
    """Switching in one arm.

    Each method that takes a `consequence` looks for one cause of bias. It returns a list with one message if the data
    show that cause, and an empty list otherwise.
    """

    def __init__(self, trial: Trial, arm: int) -> None:
        here, self.arm = trial.arm == arm, trial.arm_names[arm]
        self._progression, self._switch = trial.recorded_progression[here], trial.switch[here]
        self._end, self._switched = np.fmin(trial.time, trial.switch)[here], trial.switched[here]
        progressed = ~np.isnan(self._progression)
        self.known = bool(trial.progressed.any())
        self.before_progression = int((self._switched & ~progressed).sum())
        # Of those who progressed: the time from then until the switch or the end, and what happened at that time.
        self._stay = (self._end - self._progression)[progressed]
        self._lived = (trial.time[here] - self._progression)[progressed]
        self._left, self._died = self._switched[progressed], (trial.event[here] & ~self._switched)[progressed]
        self.waits, self.times = self._stay[self._left], self._switch[self._switched]

    @property
    def share_before_progression(self) -> float:
        return self.before_progression / int(self._switched.sum())

    @cached_property
    def share_died_waiting(self) -> float:
        """The share of the would-be switchers who died first, by the Kaplan-Meier curve of the wait."""
        if not len(self.waits):
            return 0.0
        times, counts = np.unique(self.waits, return_counts=True)
        at_risk = len(self._stay) - np.sort(self._stay).searchsorted(times)
        staying_from = np.append(np.cumprod((1 - counts / at_risk)[::-1])[::-1], 1.0)
        lost = float((1 - staying_from[times.searchsorted(self._stay[self._died])]).sum())
        return lost / (lost + len(self.waits))

    @cached_property
    def _against_chance(self) -> tuple[float, float]:
        """The share of switches that would follow progression if the two were unrelated, and the test's p-value."""
        _, expected, p_value = expected_after_progression(self._progression, self._end, self._switched)
        return expected / len(self.times), p_value

    def follows_progression(self, consequence: Phrase) -> list[Message]:
        expected, p_value = self._against_chance
        finding = (
            f"In {the_arm(self.arm)}, {1 - self.share_before_progression:.0%} of the switches come after progression, "
            f"where {expected:.0%} would be expected by chance."
        )
        return [Message(finding, consequence)] * (self.known and p_value < 0.01)

    def died_waiting(self, consequence: Phrase) -> list[Message]:
        finding = (
            f"In {the_arm(self.arm)}, an estimated {self.share_died_waiting:.0%} of the patients who would have "
            "switched died between progression and switching."
        )
        return [Message(finding, consequence)] * (self.share_died_waiting > _NOTABLE_SHARE)

    def switched_first(self, consequence: Phrase, share: float = _NOTABLE_SHARE) -> list[Message]:
        finding = (
            f"In {the_arm(self.arm)}, {self.before_progression} of the {self._switched.sum()} switchers switched "
            "before any recorded progression."
        )
        return [Message(finding, consequence)] * (self.known and self.share_before_progression > share)

    def timing(self) -> Iterator[Diagnostic]:
        """Report how switching relates to progression."""
        if not self.known:
            finding = "No times of progression were given, so the timing of switches and positivity were not checked."
            yield Note(Message(finding, advice=("To check them, give ", Key("trial.progression"), ".")))
            return
        expected, p_value = self._against_chance
        for name, label, share in (
            ("switched_before_progression", "Switchers who switched before progression", self.share_before_progression),
            ("expected_before_progression", "Switches expected before progression by chance", 1 - expected),
            ("died_waiting", "Would-be switchers who died between progression and switching", self.share_died_waiting),
        ):
            yield Value(name, f"{label} (%)", 100 * share, "percent", self.arm)
        label = "Test that switching is unrelated to progression (p-value)"
        yield Value("progression_p_value", label, p_value, "p", self.arm)

    def positivity(self) -> Iterator[Diagnostic]:
        """Count the non-switchers who progressed and were followed beyond the median wait, and warn if they are few."""
        if not len(self.waits):
            return
        stand_ins = self._stay[~self._left & (self._stay > np.median(self.waits))]
        share = 100 * len(self.waits) / len(self._stay)
        beyond = 100 * float(np.mean(self._lived[self._left] > self._stay.max()))
        left = float(np.median(stand_ins)) if len(stand_ins) else math.nan
        who = "who progressed and were followed beyond the median wait to switch"
        yield Value(
            "progressors_switched", "Patients with progression who then switched (%)", share, "percent", self.arm
        )
        yield Value("stand_ins", f"Non-switchers {who}", len(stand_ins), "count", self.arm)
        label = "Median follow-up after progression of non-switchers followed beyond the median wait"
        yield Value("stand_in_follow_up", label, left, "time", self.arm)
        label = "Switchers with longer follow-up after progression than any non-switcher (%)"
        yield Value("beyond_stand_ins", label, beyond, "percent", self.arm)
        if len(stand_ins) < max(len(self.waits) / _MOST_PER_STAND_IN, min(_FEWEST_STAND_INS, len(self.waits))):
            message = Message(
                f"Positivity is in doubt in {the_arm(self.arm)}, where {share:.0f}% of the patients who progressed "
                f"switched. The {len(self.waits)} switchers are represented by only {len(stand_ins)} "
                f"non-switcher{'s' * (len(stand_ins) != 1)}.",
                "The hazard ratio may be badly biased, and its confidence interval may be too narrow.",
                WITHOUT_NON_SWITCHERS,
            )
            yield Caution(message, assumption=assumptions.POSITIVITY)
