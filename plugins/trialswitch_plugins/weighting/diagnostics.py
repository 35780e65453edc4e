"""How large the weights are, and whether they balance the confounders."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticTable,
    Floats,
    Matrix,
    Measure,
    Series,
    Trial,
    Value,
    first_few,
)
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.weights import WeightedArm

_EXTREME_RATIO = 10
_PERIODS = 40
# A shift counts if it is this many SDs of the confounder, and this many of its own standard errors.
_TOLERATED_SHIFT, _SHIFT_IN_SE = 0.1, 3


def weight_diagnostics(weighted: WeightedArm, arm: str, series: list[Series]) -> Iterator[Diagnostic]:
    rows, spans = weighted.rows, weighted.spans()
    weight, spans = weighted.weight[spans > 0], spans[spans > 0]
    mean = np.average(weight, weights=spans)
    variation = np.sqrt(np.average((weight - mean) ** 2, weights=spans)) / mean
    yield Value("weight_min", "Smallest weight", weight.min(), group=arm)
    yield Value("weight_mean", "Mean weight", mean, group=arm)
    yield Value("weight_max", "Largest weight", weight.max(), group=arm)
    yield Value("weight_cv", "Coefficient of variation of the weights", variation, group=arm)
    if weight.max() > _EXTREME_RATIO * mean or variation > 1:
        yield Caution(
            f"Extreme weights in the arm {arm}: the largest is {weight.max() / mean:.1f} times the mean, so a few "
            "subjects drive the result. Simplify `denominator`, or show `truncate` beside it."
        )
    times = rows.stop.max() * np.arange(1, 41) / 41
    in_force = [weighted.weight[rows.at_risk(time)] for time in times]
    for label, summary in (("Largest", np.max), ("Median", np.median), ("Smallest", np.min)):
        series.append(Series(f"{label}, {arm}", times, [float(summary(w)) for w in in_force]))
    times, in_force = times[3::4], in_force[3::4]
    measures = [
        Measure("time", "Time", times, "time"),
        Measure("at_risk", "At risk", [len(w) for w in in_force], "count"),
        Measure("effective_size", "Effective sample size", [effective_size(w) for w in in_force], "size"),
        Measure("min", "Smallest", [w.min() for w in in_force]),
        Measure("mean", "Mean", [w.mean() for w in in_force]),
        Measure("max", "Largest", [w.max() for w in in_force]),
        Measure("cv", "Coefficient of variation", [w.std() / w.mean() for w in in_force]),
    ]
    points = [str(point + 1) for point in range(len(times))]
    yield DiagnosticTable("weights", "Weights over time", "Time point", points, measures, group=arm, listing=True)


def balance_at_risk(trial: Trial, arm: int, weighted: WeightedArm, options: WeightOptions) -> Iterator[Diagnostic]:
    """How far switching moves each confounder's mean among those at risk, before and after weighting.

    In each period, those who stay to its end are compared with themselves and that period's switchers together.
    """
    members, name = np.flatnonzero(trial.arm == arm), trial.arm_names[arm]
    end, switch = np.fmin(trial.time, trial.switch)[members], trial.switch[members]
    deaths = np.sort(trial.time[trial.event & ~trial.switched])
    ends = np.unique(np.quantile(deaths, np.arange(1, _PERIODS) / _PERIODS, method="inverted_cdf"))
    rows, unstabilised = weighted.rows, weighted.weight / weighted.numerator
    names = [*trial.design(options.denominator, who=members[:1]).names, "Progressed"]

    def confounders(time: Floats) -> Matrix:
        design = trial.design(options.denominator, who=members, at=time, inclusive=False).matrix
        return np.column_stack((design, trial.recorded_progression[members] <= time))

    # Each subject's part of the shift, without and with weights.
    parts, earlier, begin = np.zeros((2, len(members), len(names))), np.ones(len(members)), -1.0
    for until in ends:
        stay = (end >= until) & ~(switch < until)
        if not stay.any():
            break
        in_force, now = rows.at_risk(until), np.zeros(len(trial))
        now[rows.subject[in_force]] = unstabilised[in_force]
        both, values = stay | ((switch >= begin) & (switch < until)), confounders(np.minimum(end, until))
        # A shift matters for the deaths that are still to come.
        to_come = 1 - deaths.searchsorted(until) / len(deaths)
        for part, (old, new) in zip(parts, ((both, stay), (earlier * both, now[members] * stay)), strict=True):
            change = new / new.sum() - old / old.sum()
            part += to_come * change[:, None] * (values - old @ values / old.sum())
        earlier, begin = now[members], until
    spread = np.vstack((confounders(end / 4), confounders(3 * end / 4))).std(axis=0)
    varies = spread > 0
    if not varies.any():
        return
    parts, names = (
        parts[:, :, varies] / spread[varies],
        [term for term, kept in zip(names, varies, strict=True) if kept],
    )
    (before, after), se = parts.sum(axis=1), np.sqrt((parts[1] ** 2).sum(axis=0))
    yield DiagnosticTable(
        "balance_at_risk",
        "Balance among those at risk",
        "Variable",
        names,
        [Measure("before", "Before weighting", before), Measure("after", "After weighting", after)],
        "The shift in the mean that switching causes among those at risk, in SDs, averaged over the deaths.",
        name,
    )
    beyond = np.abs(after) > np.maximum(_TOLERATED_SHIFT, _SHIFT_IN_SE * se)
    # Progression in the published variant has a check of its own, which knows whether it matters.
    left = [
        f"{term} ({shift:+.2f} SD)"
        for term, shift, flagged in zip(names, after, beyond, strict=True)
        if flagged and (options.refined or term != "Progressed")
    ]
    if left:
        advice = "Raise or remove `truncate`" if options.truncate else "Add interactions to `denominator`"
        yield Caution(
            f"In the arm {name}, the weights do not restore the balance of {first_few(left)} among those at risk, so "
            f"confounding is left. {advice}, or prefer a method that does not weight."
        )
