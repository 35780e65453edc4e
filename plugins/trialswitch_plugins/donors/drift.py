"""Drift between the cohorts, seen in progression-free survival, which switching cannot affect."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    Caution,
    Diagnostic,
    Estimate,
    EstimationError,
    Ints,
    Note,
    Options,
    Rows,
    Trial,
    Value,
    balancing_weights,
    cox_estimate,
    refine,
)
from trialswitch_plugins.donors.balance import BalanceColumns, MatchOptions

_WIDEST_LOG_FACTOR = 3.0


def external_positions(trial: Trial) -> Ints:
    return np.arange(len(trial), len(trial.everyone))


class Drift:
    """The external cohort, weighted to the trial's control arm, against that arm."""

    def __init__(self, trial: Trial, options: MatchOptions, penalty: float) -> None:
        self._trial, self._options = trial, Options(ties=options.ties, alpha=options.alpha)
        everyone, controls, pool = trial.everyone, np.flatnonzero(trial.arm == CONTROL), external_positions(trial)
        columns = BalanceColumns(everyone, options, controls, pool)
        target, allowed = columns.target.mean(axis=0)[None, :], np.ones((1, len(pool)), dtype=bool)
        weight = np.r_[
            np.ones(len(controls)), len(controls) * balancing_weights(target, columns.pool, allowed, penalty)[0]
        ]
        who = np.concatenate((controls, pool))
        time, event = np.fmin(everyone.progression, everyone.time), everyone.progressed | everyone.event
        self._rows = Rows(who, time[who], event[who], np.where(who < len(trial), 0, 1), weight=weight).validated()

    def compare(self, factor: float = 1.0) -> Estimate:
        """The unstratified hazard ratio, external over trial, with the external times multiplied by `factor`."""
        rows = self._rows
        time = np.where(rows.arm, rows.stop * factor, rows.stop)
        return cox_estimate(
            self._trial, Rows(rows.subject, time, rows.event, rows.arm, weight=rows.weight), self._options
        )

    def correction(self) -> float:
        """The factor at which that hazard ratio is 1."""

        def log_hr(log_factor: float) -> float:
            return self.compare(math.exp(log_factor)).log_hr

        direction = 1.0 if log_hr(0.0) > 0 else -1.0
        for near in np.arange(0, _WIDEST_LOG_FACTOR, 0.25):
            low, high = sorted((direction * near, direction * (near + 0.25)))
            if (log_hr(high if direction > 0 else low) > 0) != (direction > 0):
                return math.exp(refine(log_hr, low, high, False, 1e-6))
        raise EstimationError("No factor between 0.05 and 20 removes the drift. Check that both cohorts use one clock.")


def drift_check(
    trial: Trial, options: MatchOptions, penalty: float, *, corrected: bool = False
) -> Iterator[Diagnostic]:
    assert trial.external is not None
    if trial.external.from_progression:
        yield Note("There is no drift check, because the external cohort's clock starts at progression.")
        return
    if not (trial.progressed.any() and trial.external.progressed.any()):
        yield Caution("The cohorts could not be checked for drift. Give `progression` under `trial` and `external`.")
        return
    try:
        effect = Drift(trial, options, penalty).compare().effect()
    except EstimationError as error:
        yield Caution(f"The cohorts could not be checked for drift. {error}")
        return
    hr, lower, upper = map(math.exp, (effect.log_hr, effect.lower, effect.upper))
    yield Value(
        "drift_hr", "Drift check: progression-free survival hazard ratio, external over trial controls", hr, "ratio"
    )
    yield Value("drift_hr_lower", "Drift check: lower limit", lower, "ratio")
    yield Value("drift_hr_upper", "Drift check: upper limit", upper, "ratio")
    yield Value("drift_p_value", "Drift check: p-value", effect.p_value, "p")
    if not lower <= 1 <= upper:
        advice = (
            "The drift correction assumes that it acts on death alike."
            if corrected
            else ("Balance more variables, or show a `drift_correction` or `tipping_point` analysis.")
        )
        yield Caution(
            f"Drift: progression-free survival differs between the external cohort and the trial's controls (hazard "
            f"ratio {hr:.2f}, {lower:.2f} to {upper:.2f}), so they differ in something unmeasured. {advice}"
        )
