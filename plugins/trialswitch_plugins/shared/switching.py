"""When an arm's subjects switch, and who is left to stand in for them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trialswitch.plugin import Caution, Diagnostic, EstimationError, Floats, Ints, Note, Trial, Value, kernel, normal_p

# With more switchers than this to each stand-in, or fewer stand-ins than this, weights and donors run out.
_MOST_PER_STAND_IN, _FEWEST_STAND_INS = 5, 10
_NOTABLE_SHARE = 0.02


def require_stand_ins(trial: Trial, arm: int) -> None:
    """Fail if switching follows progression and nobody shows what happens without it. No model can mend that."""
    if _nobody_is_left(trial.arm, arm, trial.recorded_progression, trial.switch, trial.time):
        raise EstimationError(
            f"In the arm {trial.arm_names[arm]}, everybody who progressed and lived long enough switched, so nobody "
            "is left to show survival without switching. Use a method that needs no such subjects: `rpsftm`, or one "
            "with external controls."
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


class Switching:
    """One arm. Each of its causes is a list with one sentence if the data shows it, and otherwise empty."""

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
        """Of those who would have switched after progression, by the Kaplan-Meier curve of not having switched."""
        if not len(self.waits):
            return 0.0
        times, counts = np.unique(self.waits, return_counts=True)
        at_risk = len(self._stay) - np.sort(self._stay).searchsorted(times)
        staying_from = np.append(np.cumprod((1 - counts / at_risk)[::-1])[::-1], 1.0)
        lost = float((1 - staying_from[times.searchsorted(self._stay[self._died])]).sum())
        return lost / (lost + len(self.waits))

    @cached_property
    def _against_chance(self) -> tuple[float, float]:
        """The share of switches that would follow progression if the two were unrelated, and the test of that."""
        times, unprogressed = self.times, np.fmin(self._progression, self._end)
        at_risk = len(self._end) - np.sort(self._end).searchsorted(times)
        never = np.isnan(self._progression)
        waiting = (~never).sum() - np.sort(unprogressed[~never]).searchsorted(times, "right")
        share = 1 - (waiting + never.sum() - np.sort(self._end[never]).searchsorted(times)) / at_risk
        variance = float(share @ (1 - share))
        return float(share.mean()), normal_p((len(self.waits) - share.sum()) / math.sqrt(variance)) if variance else 1.0

    def follows_progression(self, consequence: str) -> list[str]:
        expected, p_value = self._against_chance
        seen = 1 - self.share_before_progression
        text = (
            f"In the arm {self.arm}, {seen:.0%} of switches come after progression, where chance would give "
            f"{expected:.0%}, and {consequence}."
        )
        return [text] * (self.known and p_value < 0.01)

    def died_waiting(self, consequence: str) -> list[str]:
        text = (
            f"In the arm {self.arm}, about {self.share_died_waiting:.0%} of those who would have switched died while "
            f"waiting, and {consequence}."
        )
        return [text] * (self.share_died_waiting > _NOTABLE_SHARE)

    def switched_first(self, consequence: str, share: float = _NOTABLE_SHARE) -> list[str]:
        text = (
            f"In the arm {self.arm}, {self.before_progression} of {self._switched.sum()} switchers switched before "
            f"any recorded progression, and {consequence}."
        )
        return [text] * (self.known and self.share_before_progression > share)

    def timing(self) -> Iterator[Diagnostic]:
        if not self.known:
            yield Note("Without `progression` in the plan, the timing of switches and positivity are not checked.")
            return
        expected, p_value = self._against_chance
        for name, label, share in (
            ("switched_before_progression", "Switches before progression (%)", self.share_before_progression),
            ("expected_before_progression", "Switches before progression, if unrelated to it (%)", 1 - expected),
            ("died_waiting", "Would have switched, but died waiting (%)", self.share_died_waiting),
        ):
            yield Value(name, label, 100 * share, "percent", self.arm)
        yield Value("progression_p_value", "Switching is unrelated to progression: p-value", p_value, "p", self.arm)

    def positivity(self) -> Iterator[Diagnostic]:
        """Stand-ins are those who progressed, never switched, and were followed beyond the median wait."""
        if not len(self.waits):
            return
        stand_ins = self._stay[~self._left & (self._stay > np.median(self.waits))]
        share = 100 * len(self.waits) / len(self._stay)
        beyond = float(np.mean(self._lived[self._left] > self._stay.max()))
        left = float(np.median(stand_ins)) if len(stand_ins) else math.nan
        yield Value("progressors_switched", "Progressors who switched (%)", share, "percent", self.arm)
        yield Value("stand_ins", "Progressors left to stand in", len(stand_ins), "count", self.arm)
        yield Value("stand_in_follow_up", "Their median follow-up from progression", left, "time", self.arm)
        yield Value(
            "beyond_stand_ins", "Switchers followed longer than all of them (%)", 100 * beyond, "percent", self.arm
        )
        if len(stand_ins) < max(len(self.waits) / _MOST_PER_STAND_IN, min(_FEWEST_STAND_INS, len(self.waits))):
            yield Caution(
                f"Positivity: in the arm {self.arm}, {share:.0f}% of those who progressed switched, which leaves "
                f"{len(stand_ins)} to stand in for {len(self.waits)}. The result may be badly biased and its interval "
                "too narrow. Prefer `rpsftm`, or a method with external controls."
            )
