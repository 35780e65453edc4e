"""Whether the external cohort is like the trial's controls: before progression, after it, and in its follow-up."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    Caution,
    Diagnostic,
    Effect,
    Estimate,
    EstimationError,
    Flags,
    Floats,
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
_LEVEL = 0.05
# Two like curves are this many standard errors apart somewhere in about 1% of trials.
_MARKED_GAP = 3.5
_MARKED_FOLLOW_UP = 1.5
_FEWEST_DONORS = 30


def external_positions(trial: Trial) -> Ints:
    return np.arange(len(trial), len(trial.everyone))


class Comparison:
    """Some of the trial's controls against some of the cohort, weighted to them, on one outcome."""

    def __init__(self, trial: Trial, options: MatchOptions, penalty: float, *, after_progression: bool = False) -> None:
        self._trial, self._options, everyone = trial, Options(ties=options.ties, alpha=options.alpha), trial.everyone
        (time, event), origin = everyone.progression_free, np.zeros(len(everyone))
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
            raise EstimationError("One of them has nobody to compare.")
        columns, who = BalanceColumns(everyone, options, controls, pool), np.concatenate((controls, pool))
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
        """The unstratified hazard ratio, external over trial, with the external times multiplied by `factor`."""
        rows = self._rows.where(np.arange(len(self._rows)))
        scale = np.where(rows.arm, factor, 1.0)
        rows.start, rows.stop = None if rows.start is None else rows.start * scale, rows.stop * scale
        return cox_estimate(self._trial, rows, self._options)

    def widest_gap(self) -> float:
        """The largest distance between the two curves in standard errors, if either may shift by a little in time."""
        curves = [self._rows.where(self._rows.arm == cohort).curve() for cohort in (0, 1)]
        slack, widest = 0.05 * float(np.median(self._rows.stop)), 0.0
        for lower, upper in (curves, curves[::-1]):
            times = lower.time[(lower.survival > 0.1) & (lower.survival < 0.95)]
            variance = lower.at(times, lower.variance) + upper.at(times + slack, upper.variance, start=0.0)
            gaps = (upper.at(times + slack) - lower.at(times)) / np.sqrt(variance)
            widest = max(widest, float(np.nanmax(gaps, initial=0.0)))
        return widest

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


def _report(name: str, label: str, outcome: str, effect: Effect) -> Iterator[Value]:
    hr, lower, upper = map(math.exp, (effect.log_hr, effect.lower, effect.upper))
    yield Value(f"{name}_hr", f"{label}: hazard ratio of {outcome}, external over trial controls", hr, "ratio")
    yield Value(f"{name}_hr_lower", f"{label}: lower limit", lower, "ratio")
    yield Value(f"{name}_hr_upper", f"{label}: upper limit", upper, "ratio")
    yield Value(f"{name}_p_value", f"{label}: p-value", effect.p_value, "p")


def _differs(trial: Trial, outcome: str, effect: Effect) -> str:
    hr, lower, upper = map(math.exp, (effect.log_hr, effect.lower, effect.upper))
    return (
        f"{outcome} differs between the external cohort and the arm {trial.arm_names[CONTROL]} (hazard ratio "
        f"{hr:.2f}, {lower:.2f} to {upper:.2f})"
    )


def _drift(trial: Trial, comparison: Comparison, advice: str) -> Iterator[Diagnostic]:
    effect, gap, outcome = comparison.compare().effect(), comparison.widest_gap(), "progression-free survival"
    yield from _report("drift", "Drift check", outcome, effect)
    yield Value("drift_gap", "Drift check: widest gap between the curves, in standard errors", gap)
    if effect.p_value < _LEVEL:
        yield Caution(f"Drift: {_differs(trial, outcome, effect)}, so they differ in something unmeasured. {advice}")
    elif gap > _MARKED_GAP:
        yield Caution(
            f"Progression is found at other times in the external cohort than in the arm {trial.arm_names[CONTROL]}: "
            f"their curves part by {gap:.1f} standard errors. With different schedules of scans, a progression is not "
            "the same stage of disease in both, which biases any matching on it. Compare the schedules."
        )


def _after_progression(trial: Trial, effect: Effect, advice: str) -> Iterator[Diagnostic]:
    outcome = "survival from progression"
    yield from _report("after_progression", "Check after progression", outcome, effect)
    if effect.p_value < _LEVEL:
        yield Caution(
            f"After progression: {_differs(trial, outcome, effect)}, with switchers censored. Either later care "
            "differs, which biases this result, or switching is selective, which gives the same sign of trouble. "
            f"Find out what treatment each cohort had, and {advice}."
        )


def likeness_checks(
    trial: Trial, options: MatchOptions, penalty: float, *, factor: float | None = None, adjustable: bool = False
) -> Iterator[Diagnostic]:
    """`factor` is that of a drift correction. `adjustable` says that the method has that and a tipping point."""
    assert trial.external is not None
    if not (trial.arm == CONTROL).any():
        yield Note("Without a control arm, nothing can show whether the external cohort is comparable.")
        return
    if not (trial.progressed.any() and trial.external.progressed.any()):
        yield Caution("The cohorts could not be checked for drift. Give `progression` under `trial` and `external`.")
        return
    otherwise = "show a method that uses the trial alone"
    remedy = "show a `drift_correction` or `tipping_point` analysis" if adjustable else otherwise
    advice = f"Balance more variables, or {remedy}."
    if factor is not None:
        advice = "The drift correction assumes that it acts on death alike."
    try:
        if trial.external.from_progression:
            yield Note("There is no drift check, because the external cohort's clock starts at progression.")
        else:
            yield from _drift(trial, Comparison(trial, options, penalty), advice)
    except EstimationError as error:
        yield Caution(f"The cohorts could not be checked for drift. {error}")
    try:
        effect = Comparison(trial, options, penalty, after_progression=True).compare(factor or 1.0).effect()
    except EstimationError as error:
        yield Caution(f"The cohorts' survival from progression could not be compared. {error}")
    else:
        yield from _after_progression(trial, effect, "show a `tipping_point` analysis" if adjustable else otherwise)


def _median_follow_up(time: Floats, event: Flags) -> float:
    """By the reverse Kaplan-Meier curve; the longest time if that never falls to a half."""
    curve = Rows(subject=np.arange(len(time)), stop=time, event=~event, arm=np.zeros(len(time), np.int64)).curve()
    return float(np.fmin(curve.quantile(0.5, _LEVEL, "plain")[0], time.max()))


def follow_up_check(trial: Trial, *, if_longer: str = "") -> Iterator[Diagnostic]:
    """`if_longer` is the advice for a method that a longer follow-up biases too."""
    assert trial.external is not None
    if trial.external.from_progression:
        return
    ratio = _median_follow_up(trial.external.time, trial.external.event) / _median_follow_up(trial.time, trial.event)
    yield Value("follow_up_ratio", "Median follow-up, external cohort over trial", ratio, "ratio")
    arm = trial.arm_names[CONTROL]
    seen = f"The external cohort's median follow-up is {ratio:.2f} times the trial's, so in the arm {arm}"
    if ratio < 1 / _MARKED_FOLLOW_UP:
        yield Caution(
            f"{seen} those taken from it are censored early, and late survival rests on the others or on nobody. Use a "
            "cohort with longer follow-up, or shorten the trial's with `cut_at`."
        )
    elif ratio > _MARKED_FOLLOW_UP and if_longer:
        yield Caution(
            f"{seen} those taken from it are followed for longer than the others, and count for too much. {if_longer}"
        )


def pool_size_check(trial: Trial, effective: float, needed: float, advice: str) -> Iterator[Diagnostic]:
    """`needed` is the effective number of external controls below which the method's interval fails."""
    yield Value("effective_pool", "Effective number of external controls in all", effective, "size")
    if effective < max(needed, _FEWEST_DONORS):
        yield Caution(
            f"Too few external controls: in the arm {trial.arm_names[CONTROL]}, an effective {effective:.1f} of them "
            f"carry all the weight, so the interval is too narrow. {advice}"
        )
