"""What the core computes for any estimator from its rows: curves, quartiles, landmarks and restricted means."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.diagnostics import Caution, Kind
from trialswitch.estimator.effect import Effect, normal_p
from trialswitch.estimator.options import Options
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Flags, Floats
from trialswitch.kernels.kaplan_meier import Curve
from trialswitch.results.stats import Sheet
from trialswitch.results.uncertainty import summarise
from trialswitch.trial.cohort import Trial

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def _subjects(datasets: Sequence[Rows], which: Sequence[Flags]) -> float:
    """Distinct subjects, averaged over the completed datasets."""
    counts = [np.count_nonzero(np.bincount(rows.subject[flags])) for rows, flags in zip(datasets, which, strict=True)]
    return float(np.mean(counts))


def record_survival(sheet: Sheet, application: Application, landmarks: Mapping[str, float]) -> Iterator[Caution]:
    """`landmarks` gives each one's days by its text in the plan."""
    trial, options, adjusted = application.trial, application.options, application.curves
    if adjusted is None:
        yield Caution("There are no adjusted curves, because an arm has no rows in which all time-varying terms are 0.")
        return
    found = summarise(application, adjusted)
    longest = max(trial.time.max(), *(curve.last_time for curve in found.curves))
    ticks = _ticks(longest / sheet.presentation.days_per_unit, sheet.presentation.unit)
    for name, datasets, curve, at_landmarks in zip(
        trial.arm_names, adjusted.rows, found.curves, found.landmarks, strict=True
    ):
        _record_counts(sheet, name, datasets)
        record_quartiles(sheet, "survival", name, curve, options)
        _record_landmarks(sheet, name, datasets, at_landmarks, options, landmarks)
        _record_curve(sheet, "curve", name, datasets, curve, ticks)
        for stat_name, limit in zip(
            ("lower", "upper"), curve.band(options.curve_alpha, options.conf_type), strict=True
        ):
            sheet.add_series("curve", stat_name, limit.tolist(), "probability", name)
    for text, time in landmarks.items():
        difference = found.landmark_differences[adjusted.landmarks.searchsorted(time)]
        _record_interval(sheet, "landmark", difference, "probability", level=text)
        sheet.add("landmark", "p_value", difference.p_value, "p", level=text)
    for arm, curve in enumerate(found.curves):
        observed = arm_rows(Rows.of(trial), arm)
        if len(observed) and not _same(unadjusted := observed.curve(), curve):
            _record_curve(sheet, "observed_curve", trial.arm_names[arm], [observed], unadjusted, ticks)
    if math.isnan(found.mean_difference.log_hr):
        yield Caution("`tau` is beyond an arm's follow-up, so the restricted mean is not estimable. Lower it.")
    sheet.add("rmst", "tau", adjusted.tau, "time")
    for group, mean in zip((*trial.arm_names, ""), (*found.means, found.mean_difference), strict=True):
        _record_interval(sheet, "rmst", mean, "time", group)
        sheet.add("rmst", "se", mean.se, "time", group)
    sheet.add("rmst", "p_value", found.mean_difference.p_value, "p")


def _record_interval(sheet: Sheet, variable: str, found: Effect, kind: Kind, group: str = "", level: str = "") -> None:
    """An arm's estimate or, without a group, the difference between the arms."""
    named = {"estimate" if group else "difference": found.log_hr, "lower": found.lower, "upper": found.upper}
    for name, value in named.items():
        sheet.add(variable, name, value, kind, group, level)


def _same(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.time, other.time) and np.allclose(one.survival, other.survival)


def _record_counts(sheet: Sheet, arm: str, datasets: Sequence[Rows]) -> None:
    n = _subjects(datasets, [np.ones(len(rows), dtype=bool) for rows in datasets])
    events = _subjects(datasets, [rows.event for rows in datasets])
    sheet.add("survival", "n", n, "count", arm)
    for name, count in (("events", events), ("censored", n - events)):
        sheet.add("survival", name, count, "count", arm)
        sheet.add("survival", f"{name}_percent", 100 * count / n, "percent", arm)
    if weighted := [rows.weight @ rows.event for rows in datasets if rows.weight is not None]:
        sheet.add("survival", "weighted_events", float(np.mean(weighted)), "size", arm)


def record_quartiles(sheet: Sheet, variable: str, group: str, curve: Curve, options: Options) -> None:
    for name, fraction in QUARTILES.items():
        values = curve.quantile(fraction, options.curve_alpha, options.conf_type)
        for suffix, value in zip(("", "_lower", "_upper"), values, strict=True):
            sheet.add(variable, name + suffix, value, "time", group)


def _record_landmarks(
    sheet: Sheet, arm: str, datasets: Sequence[Rows], curve: Curve, options: Options, landmarks: Mapping[str, float]
) -> None:
    """`curve` has a step at each landmark."""
    lower, upper = curve.band(options.curve_alpha, options.conf_type)
    for text, time in landmarks.items():
        at_risk = _subjects(datasets, [rows.at_risk(time) for rows in datasets])
        sheet.add("landmark", "at_risk", at_risk, "count", arm, text)
        for name, values in (("estimate", curve.survival), ("lower", lower), ("upper", upper)):
            sheet.add("landmark", name, values[curve.time.searchsorted(time)], "probability", arm, text)


def _record_curve(
    sheet: Sheet, variable: str, arm: str, datasets: Sequence[Rows], curve: Curve, ticks: list[float]
) -> None:
    sheet.add(variable, "last_time", curve.last_time, "time", arm)
    sheet.add_series(variable, "time", curve.time.tolist(), "time", arm)
    sheet.add_series(variable, "estimate", curve.survival.tolist(), "probability", arm)
    for tick in ticks:
        at_risk = _subjects(datasets, [rows.at_risk(tick * sheet.presentation.days_per_unit) for rows in datasets])
        sheet.add(f"{variable}_at_risk", "at_risk", math.floor(at_risk + 0.5), "count", arm, f"{tick:.10g}")
    if variable == "curve":
        size = max(rows.subject.max() for rows in datasets) + 1
        left = np.array([_censoring_times(rows, size) for rows in datasets])
        # Of imputed datasets, only the censorings that all of them share are marked.
        sheet.add_series("censor_mark", "time", np.unique(left[0, (left == left[0]).all(axis=0)]).tolist(), "time", arm)


def _censoring_times(rows: Rows, subjects: int) -> Floats:
    """When each subject leaves without an event; NaN for the others."""
    last = np.full(subjects, -1.0)
    np.maximum.at(last, rows.subject, rows.stop)
    last[rows.subject[rows.event]] = -1.0
    return np.where(last >= 0, last, np.nan)


def _ticks(longest: float, unit: str | None) -> list[float]:
    """Round times for the axis and the at-risk table, at most 13 of them."""
    magnitude = 10.0 ** math.floor(math.log10(longest / 12)) if longest > 0 else 1.0
    steps = [magnitude * multiple for multiple in (1, 2, 5, 10, 20)]
    if unit == "months" and 6 < longest <= 288:
        steps = [1, 2, 3, 6, 12, 24]
    step = next(step for step in steps if longest / step <= 12)
    return [index * step for index in range(int(longest / step + 1e-9) + 1)]


def proportional_hazards_p(trial: Trial, rows: Rows, options: Options) -> float:
    """Grambsch and Therneau's test of the arm, against the Kaplan-Meier transform of time."""
    fit, curve = fit_outcome(trial, rows, options).cox, rows.curve()
    before = np.r_[1.0, curve.survival][curve.time.searchsorted(fit.sets.time * (1 - 1e-9))]
    return normal_p(fit.proportionality_z(1 - before))
