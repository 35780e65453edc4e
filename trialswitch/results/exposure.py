"""Summarise the exposure to the experimental drug by arm."""

from __future__ import annotations

import math

import numpy as np

from trialswitch.results.stats import Sheet
from trialswitch.trial.cohort import EXPERIMENTAL, Trial


def record_exposure(sheet: Sheet, trial: Trial) -> None:
    """Record who was dosed and for how long, if the plan reads dosing records. No lag is applied."""
    if trial.exposure is None:
        return
    owner, _, stop = trial.exposure.extended()
    size = len(trial.exposure.follow_up)
    periods, days = np.bincount(owner, minlength=size)[trial.row], trial.exposure.days()[trial.row]
    at_end = np.bincount(owner[stop >= trial.exposure.follow_up[owner]], minlength=size)[trial.row] > 0
    shares = {
        "dosed": periods > 0,
        "undosed": (periods == 0) & (trial.switched | (trial.arm == EXPERIMENTAL)),
        "interrupted": periods > 1,
        "on_drug_at_end": at_end,
    }
    for arm in np.unique(trial.arm):
        group, members = trial.arm_names[arm], trial.arm == arm
        sheet.add("exposure", "n", members.sum(), "count", group)
        for level, flags in shares.items():
            sheet.add("exposure", "n", flags[members].sum(), "count", group, level)
            sheet.add("exposure", "percent", 100 * flags[members].mean(), "percent", group, level)
        dosed = days[members & shares["dosed"]]
        for name, share in {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}.items():
            value = np.quantile(dosed, share, method="averaged_inverted_cdf") if len(dosed) else math.nan
            sheet.add("time_on_drug", name, float(value), "time", group)
        followed = trial.time[members].sum()
        sheet.add("time_on_drug", "percent", 100 * dosed.sum() / followed if followed else math.nan, "percent", group)
