"""Compare the simulated trials with the real one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trialswitch.kernels.compiler import Flags, Floats
from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.simulation.observed import Design, as_trial
from trialswitch.trial.cohort import Trial

CURVES = {"endpoint": "time to the endpoint", "progression": "progression-free survival", "switch": "time to switching"}
TRIALS, _POINTS, _FEWEST_AT_RISK = 100, 400, 0.1
# A gap matters if it is this wide, and is beyond chance at this many SDs of the simulated curves.
_WIDE, _SDS = 0.1, 3.0


@dataclass(frozen=True, kw_only=True)
class Likeness:
    """One arm's observed Kaplan-Meier curve at each of `days`, and the mean of the simulated trials' curves."""

    curve: str
    arm: int
    days: Floats
    observed: Floats
    simulated: Floats
    gap: float
    is_unlike: bool


def _times(trial: Trial, curve: str, arm: int) -> tuple[Floats, Flags]:
    time, event = {
        "endpoint": (trial.time, trial.event),
        "progression": trial.progression_free,
        "switch": (np.fmin(trial.switch, trial.time), trial.switched),
    }[curve]
    return time[trial.arm == arm], event[trial.arm == arm]


def _at(days: Floats, time: Floats, event: Flags) -> Floats:
    curve = kaplan_meier(time, event)
    return curve.at(np.minimum(days, curve.last_time))


def likeness(trial: Trial, design: Design, seed: int) -> Iterator[Likeness]:
    """Compare each of CURVES in each arm, for as long as a tenth of the arm is at risk."""
    trials = [as_trial(design.trial(seed, replicate)[0]) for replicate in range(TRIALS)]
    has_progression = any((own.recorded_progression > 0).any() for own in trials)
    for curve in (own for own in CURVES if own != "progression" or has_progression):
        for arm in trial.switching_arms if curve == "switch" else (0, 1):
            real = _times(trial, curve, arm)
            days = np.linspace(0, np.quantile(real[0], 1 - _FEWEST_AT_RISK), _POINTS)
            observed, drawn = _at(days, *real), np.array([_at(days, *_times(own, curve, arm)) for own in trials])
            gaps = np.abs(observed - drawn.mean(axis=0))
            yield Likeness(
                curve=curve,
                arm=arm,
                days=days,
                observed=observed,
                simulated=drawn.mean(axis=0),
                gap=float(gaps.max()),
                # In an arm without switching, progression has no bearing on any method.
                is_unlike=(curve == "endpoint" or arm in trial.switching_arms)
                and bool((gaps > np.maximum(_WIDE, _SDS * drawn.std(axis=0))).mean() > 0.1),
            )
