"""Compare the external cohort with the trial's own controls, on outcomes that switching does not affect."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    Estimate,
    EstimationError,
    Flags,
    Ints,
    Key,
    Message,
    Options,
    Rows,
    Trial,
    balancing_weights,
    cox_estimate,
    refine,
)
from trialswitch_plugins.donors.balance import BalanceColumns, MatchOptions

Outcome = Literal["drift", "early_death", "after_progression"]
"""Progression-free survival, death without a recorded progression, and survival from progression until any switch."""

_WIDEST_LOG_FACTOR = 3.0


def external_positions(trial: Trial) -> Ints:
    """Return the positions of the external controls in `trial.everyone`."""
    return np.arange(len(trial), len(trial.everyone))


def external_progressors(trial: Trial) -> Ints:
    """Return the positions of the external controls who progressed, or fail if there are none."""
    assert trial.external is not None
    if not trial.external.progressed.any():
        advice = "Check ", Key("external.progression"), "."
        raise EstimationError(Message("No external control has a recorded progression.", advice=advice))
    return external_positions(trial)[trial.external.progressed]


class Comparison:
    """The trial's controls versus the external controls, who are weighted to them, on one outcome."""

    def __init__(self, trial: Trial, options: MatchOptions, penalty: float, outcome: Outcome = "drift") -> None:
        self._trial, self._options, everyone = trial, Options(ties=options.ties, alpha=options.alpha), trial.everyone
        (time, event), origin = everyone.progression_free, np.zeros(len(everyone))
        after_progression = outcome == "after_progression"
        if outcome == "early_death":
            event = event & ~everyone.progressed
        if after_progression:
            switch = np.append(trial.switch, np.full(len(everyone) - len(trial), np.nan))
            time, event, origin = (
                np.fmin(everyone.time, switch),
                everyone.event & np.isnan(switch),
                everyone.recorded_progression,
            )
        seen: Flags = origin >= 0
        if everyone.entry is not None:
            seen &= (everyone.entry < time) | (everyone.entry <= 0)
        controls = np.flatnonzero((trial.arm == CONTROL) & seen[: len(trial)])
        pool = external_positions(trial)[seen[len(trial) :]]
        if not (len(controls) and len(pool)):
            raise EstimationError("One of the two groups has no patients who can be compared.")
        columns = BalanceColumns(everyone, options, controls, pool, before_progression=not after_progression)
        who = np.concatenate((controls, pool))
        scaled = columns.of(who)
        if after_progression and origin[pool].any() and (spread := (onset := np.log1p(origin[who])).std()) > 0:
            scaled = np.column_stack((scaled, onset / spread))
        target, allowed = scaled[: len(controls)].mean(axis=0)[None, :], np.ones((1, len(pool)), dtype=bool)
        share = balancing_weights(target, scaled[len(controls) :], allowed, penalty)[0]
        self._rows = Rows(
            subject=who,
            start=None if everyone.entry is None else np.maximum(everyone.entry - origin, 0)[who],
            stop=(time - origin)[who],
            event=event[who],
            arm=np.where(who < len(trial), 0, 1),
            weight=np.append(np.ones(len(controls)), len(controls) * share),
        ).validated()

    def compare(self, factor: float = 1.0) -> Estimate:
        """Estimate the hazard ratio of external versus trial controls, with external times multiplied by `factor`."""
        rows = self._rows.where(np.arange(len(self._rows)))
        scale = np.where(rows.arm, factor, 1.0)
        rows.start, rows.stop = None if rows.start is None else rows.start * scale, rows.stop * scale
        try:
            return cox_estimate(self._trial, rows, self._options)
        except EstimationError as error:
            raise EstimationError("One of the two groups has too few events for a comparison.") from error

    def widest_gap(self) -> float:
        """Return the largest distance between the two curves in standard errors, allowing a small shift in time."""
        curves = [self._rows.where(self._rows.arm == cohort).curve() for cohort in (0, 1)]
        slack, widest = 0.05 * float(np.median(self._rows.stop)), 0.0
        for lower, upper in (curves, curves[::-1]):
            times = lower.time[(lower.survival > 0.1) & (lower.survival < 0.95)]
            variance = lower.at(times, lower.variance) + upper.at(times + slack, upper.variance, start=0.0)
            gaps = (upper.at(times + slack) - lower.at(times)) / np.sqrt(variance)
            widest = max(widest, float(np.nanmax(gaps, initial=0.0)))
        return widest

    def correction(self) -> float:
        """Find the factor on the external times at which the hazard ratio is 1."""

        def log_hr(log_factor: float) -> float:
            return self.compare(math.exp(log_factor)).log_hr

        direction = 1.0 if log_hr(0.0) > 0 else -1.0
        for near in np.arange(0, _WIDEST_LOG_FACTOR, 0.25):
            low, high = sorted((direction * near, direction * (near + 0.25)))
            if (log_hr(high if direction > 0 else low) > 0) != (direction > 0):
                return math.exp(refine(log_hr, low, high, False, 1e-6))
        raise EstimationError(
            Message(
                "No factor between 0.05 and 20 on the external times makes progression-free survival agree with that "
                "of the trial's controls.",
                advice="Check that both cohorts have the same time origin and time unit.",
            )
        )
