"""What the core computes for any estimator from its rows: curves, quartiles, landmarks and restricted means."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from trialswitch.estimator.apply import Application
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.diagnostics import Caution, Kind
from trialswitch.estimator.effect import Effect, normal_p
from trialswitch.estimator.options import Options
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.kaplan_meier import Curve
from trialswitch.results.counts import Counts
from trialswitch.results.stats import Presentation, Sheet
from trialswitch.results.uncertainty import summarise
from trialswitch.trial.cohort import Trial

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def round_times(longest: float, presentation: Presentation) -> dict[str, float]:
    """Round times up to `longest` days, at most 13 of them from zero: each one's days by its text."""
    longest /= presentation.days_per_unit
    magnitude = 10.0 ** math.floor(math.log10(longest / 12)) if longest > 0 else 1.0
    steps = [magnitude * multiple for multiple in (1, 2, 5, 10, 20)]
    if presentation.unit == "months" and 6 < longest <= 288:
        steps = [1, 2, 3, 6, 12, 24]
    step = next(step for step in steps if longest / step <= 12)
    times = (index * step for index in range(int(longest / step + 1e-9) + 1))
    return {f"{time:.10g}": time * presentation.days_per_unit for time in times}


def record_survival(
    sheet: Sheet, application: Application, landmarks: Mapping[str, float], descriptions: NDArray[np.str_] | None
) -> Iterator[Caution]:
    """`landmarks` gives each one's days by its text in the plan."""
    trial, options, adjusted = application.trial, application.options, application.curves
    if adjusted is None:
        yield Caution("There are no adjusted curves, because an arm has no rows in which all time-varying terms are 0.")
        return
    found = summarise(application, adjusted)
    longest = max(trial.time.max(), *(curve.last_time for curve in found.curves))
    ticks = round_times(longest, sheet.presentation)
    for name, datasets, curve, at_landmarks in zip(
        trial.arm_names, adjusted.rows, found.curves, found.landmarks, strict=True
    ):
        counts = Counts(trial, datasets)
        counts.record(sheet, name, descriptions)
        record_quartiles(sheet, "survival", name, curve, options)
        _record_landmarks(sheet, name, counts, at_landmarks, options, landmarks)
        _record_curve(sheet, "curve", name, counts, curve, ticks)
        sheet.add_series("censor_mark", "time", counts.censoring_times().tolist(), "time", name)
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
            _record_curve(sheet, "observed_curve", trial.arm_names[arm], Counts(trial, [observed]), unadjusted, ticks)
    groups, (means, *further) = (*trial.arm_names, ""), found.means
    if math.isnan(means[2].log_hr):
        yield Caution("`tau` is beyond an arm's follow-up, so the restricted mean is not estimable. Lower it.")
    sheet.add("rmst", "tau", adjusted.taus[0], "time")
    for group, mean in zip(groups, means, strict=True):
        _record_interval(sheet, "rmst", mean, "time", group)
        sheet.add("rmst", "se", mean.se, "time", group)
    sheet.add("rmst", "p_value", means[2].p_value, "p")
    for time, means in zip(adjusted.taus[1:], further, strict=True):
        for group, mean in () if math.isnan(means[2].log_hr) else zip(groups, means, strict=True):
            _record_interval(sheet, "rmst_at", mean, "time", group, f"{time / sheet.presentation.days_per_unit:.10g}")


def _record_interval(sheet: Sheet, variable: str, found: Effect, kind: Kind, group: str = "", level: str = "") -> None:
    """An arm's estimate or, without a group, the difference between the arms."""
    named = {"estimate" if group else "difference": found.log_hr, "lower": found.lower, "upper": found.upper}
    for name, value in named.items():
        sheet.add(variable, name, value, kind, group, level)


def _same(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.time, other.time) and np.allclose(one.survival, other.survival)


def record_quartiles(sheet: Sheet, variable: str, group: str, curve: Curve, options: Options) -> None:
    for name, fraction in QUARTILES.items():
        values = curve.quantile(fraction, options.curve_alpha, options.conf_type)
        for suffix, value in zip(("", "_lower", "_upper"), values, strict=True):
            sheet.add(variable, name + suffix, value, "time", group)


def _record_landmarks(
    sheet: Sheet, arm: str, counts: Counts, curve: Curve, options: Options, landmarks: Mapping[str, float]
) -> None:
    """`curve` has a step at each landmark."""
    lower, upper = curve.band(options.curve_alpha, options.conf_type)
    for text, time in landmarks.items():
        sheet.add("landmark", "at_risk", counts.at_risk(time), "count", arm, text)
        if (weight := counts.weight_at_risk(time)) is not None:
            sheet.add("landmark", "weight_at_risk", weight, "size", arm, text)
        for name, values in (("estimate", curve.survival), ("lower", lower), ("upper", upper)):
            sheet.add("landmark", name, values[curve.time.searchsorted(time)], "probability", arm, text)


def _record_curve(
    sheet: Sheet, variable: str, arm: str, counts: Counts, curve: Curve, ticks: Mapping[str, float]
) -> None:
    sheet.add(variable, "last_time", curve.last_time, "time", arm)
    sheet.add_series(variable, "time", curve.time.tolist(), "time", arm)
    sheet.add_series(variable, "estimate", curve.survival.tolist(), "probability", arm)
    for text, time in ticks.items():
        for name, value in (("at_risk", counts.at_risk(time)), ("weight_at_risk", counts.weight_at_risk(time))):
            if value is not None:
                sheet.add(f"{variable}_at_risk", name, math.floor(value + 0.5), "count", arm, text)


def proportional_hazards_p(trial: Trial, rows: Rows, options: Options) -> float:
    """Grambsch and Therneau's test of the arm, against the Kaplan-Meier transform of time."""
    fit, curve = fit_outcome(trial, rows, options).cox, rows.curve()
    before = np.r_[1.0, curve.survival][curve.time.searchsorted(fit.sets.time * (1 - 1e-9))]
    return normal_p(fit.proportionality_z(1 - before))
