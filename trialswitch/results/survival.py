"""What the core computes for any estimator from its rows: curves, quartiles, landmarks and restricted means."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from trialswitch.estimator.apply import Application
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.diagnostics import Caution, Kind
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.options import Options
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.kaplan_meier import Curve
from trialswitch.messages import Key, Message
from trialswitch.results.counts import Counts
from trialswitch.results.stats import Presentation, Sheet
from trialswitch.results.uncertainty import summarise

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def round_times(longest: float, presentation: Presentation) -> dict[str, float]:
    """Return at most 13 round times from zero up to `longest` days, as a map from each one's text to its days."""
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
    """Record the curves and all that is read from them. `landmarks` maps each time as typed to its days."""
    trial, options, adjusted = application.trial, application.options, application.curves
    if adjusted is None:
        yield Caution(
            Message(
                "One arm has no follow-up before a switch.",
                "Adjusted survival curves, medians and restricted means cannot be estimated.",
            )
        )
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
        tau, unit = (
            sheet.presentation.text(adjusted.taus[0] / sheet.presentation.days_per_unit, "time"),
            sheet.presentation.unit_name,
        )
        yield Caution(
            Message(
                f"The horizon of the restricted mean, {tau} {unit}, is beyond the follow-up of one arm.",
                "The restricted mean survival time cannot be estimated.",
                ("Choose a smaller ", Key("tau"), "."),
            )
        )
    sheet.add("rmst", "tau", adjusted.taus[0], "time")
    for group, mean in zip(groups, means, strict=True):
        _record_interval(sheet, "rmst", mean, "time", group)
        sheet.add("rmst", "se", mean.se, "time", group)
    sheet.add("rmst", "p_value", means[2].p_value, "p")
    for time, means in zip(adjusted.taus[1:], further, strict=True):
        for group, mean in () if math.isnan(means[2].log_hr) else zip(groups, means, strict=True):
            _record_interval(sheet, "rmst_at", mean, "time", group, f"{time / sheet.presentation.days_per_unit:.10g}")


def _record_interval(sheet: Sheet, variable: str, found: Effect, kind: Kind, group: str = "", level: str = "") -> None:
    """Record an arm's estimate or, without a group, the difference between the arms."""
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
    """Record an arm's survival at the landmarks, from a curve that has a step at each of them."""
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
