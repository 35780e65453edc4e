"""Compute the points of two figures: each switcher's course, and the time from progression to the switch."""

from __future__ import annotations

import numpy as np

from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.results.stats import Sheet
from trialswitch.trial.cohort import Trial

MOST_SWIMMERS = 150


def record_switchers(sheet: Sheet, trial: Trial) -> None:
    for arm in trial.switching_arms:
        name, who = trial.arm_names[arm], np.flatnonzero((trial.arm == arm) & trial.switched)
        progression = trial.recorded_progression
        who = who[np.lexsort((trial.event[who], progression[who], trial.time[who], trial.switch[who]))]
        shown = who[np.linspace(0, len(who) - 1, min(len(who), MOST_SWIMMERS)).round().astype(np.int64)]
        for stat_name, times in (("progression", progression), ("switch", trial.switch), ("end", trial.time)):
            sheet.add_series("swimmer", stat_name, times[shown].tolist(), "time", name)
        sheet.add_series("swimmer", "event", trial.event[shown].tolist(), "count", name)
        progressed = np.flatnonzero((trial.arm == arm) & ~np.isnan(progression))
        if trial.switched[progressed].any():
            _record_wait(sheet, name, trial.take(progressed, None))


def _record_wait(sheet: Sheet, arm: str, progressed: Trial) -> None:
    """Record the Aalen-Johansen cumulative incidence of switching, with the endpoint's event as a competing risk."""
    stay = (np.fmin(progressed.switch, progressed.time) - progressed.progression).round(9)
    waiting = kaplan_meier(stay, progressed.switched | progressed.event)
    times, switches = np.unique(stay[progressed.switched], return_counts=True)
    before = np.append(1.0, waiting.survival)[waiting.time.searchsorted(times)]
    share = np.cumsum(before * switches / (len(stay) - np.sort(stay).searchsorted(times)))
    sheet.add_series("wait_curve", "time", times.tolist(), "time", arm)
    sheet.add_series("wait_curve", "percent", (100 * share).tolist(), "percent", arm)
