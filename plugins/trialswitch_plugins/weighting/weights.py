"""Inverse probability weighting: what the Cox and the logistic switching models share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Estimate,
    Floats,
    Ints,
    Measure,
    Need,
    Review,
    Rows,
    Series,
    Terms,
    Trial,
    Use,
    Value,
    cox_estimate,
    first_few,
    kernel,
    uses,
)
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.shared.steps import StepOptions

_EXTREME_RATIO = 10


class WeightOptions(StepOptions):
    denominator: Terms = Field(min_length=1)
    """Baseline or longitudinal variables that predict switching."""
    numerator: Terms = ()
    """Variables of the model that stabilises the weights."""
    stabilized: bool = True
    """Multiply by the numerator model's probability."""
    truncate: float | None = Field(default=None, ge=0, le=1)
    """Cap each arm's weights at an upper quantile; 0.01 and 0.99 both cap the top 1%."""
    after_progression: bool = False
    """Subjects are at risk of switching only from the day of progression."""

    def variables(self) -> list[Use]:
        return [
            *super().variables(),
            *uses("denominator", self.denominator, longitudinal=True, scope="switching_arms"),
            *uses("numerator", self.numerator * self.stabilized, longitudinal=True, scope="switching_arms"),
        ]

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.progression"} if self.after_progression else set())


@dataclass
class WeightedArm:
    """An arm's weighted rows. `spans` gives how many death times or steps each row stands for."""

    rows: Rows
    weight: Floats
    spans: Callable[[], Ints]
    diagnostics: Callable[[], Iterable[Diagnostic]]


@kernel
def product_of_earlier(subject: Ints, factor: Floats) -> Floats:
    """For rows in order of subject and time, the product over the subject's earlier rows."""
    product = np.empty(len(subject))
    for i in range(len(subject)):
        product[i] = product[i - 1] * factor[i - 1] if i and subject[i] == subject[i - 1] else 1.0
    return product


def weighted_estimate(
    trial: Trial, options: WeightOptions, weigh: Callable[[int], WeightedArm], frequency: Floats | None = None
) -> Estimate:
    """Weight each arm with switchers and fit the outcome model. `frequency` is for a resample's distinct subjects."""
    arms = {arm: weigh(arm) for arm in trial.switching_arms}
    for weighted in arms.values():
        if options.truncate is not None and (spans := weighted.spans()).any():
            cap = np.quantile(np.repeat(weighted.weight, spans), max(options.truncate, 1 - options.truncate))
            weighted.weight = np.minimum(weighted.weight, cap)
        weighted.rows.weight = weighted.weight
    parts = [arms[arm].rows if arm in arms else Rows.of(trial).where(trial.arm == arm) for arm in (0, 1)]

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        series: list[Series] = []
        for arm, weighted in arms.items():
            yield from weighted.diagnostics()
            yield from _weight_diagnostics(weighted, trial.arm_names[arm], series)
        note = "Among the subjects at risk."
        yield DiagnosticPlot("weight_curve", "Weights over time", "Time", "Weight", series, True, True, note=note)
        unadjusted = [term for term in options.numerator if term not in options.covariates + options.strata]
        if options.stabilized and unadjusted:
            yield Caution(
                f"The numerator's {first_few(unadjusted)} is not in the outcome model, so the weights leave its "
                "confounding in place. Add it to `covariates`, or remove it from `numerator`."
            )

    rows = Rows.stack(parts)
    return cox_estimate(trial, rows if frequency is None else _repeated(rows, frequency), options, diagnose)


def _repeated(rows: Rows, frequency: Floats) -> Rows:
    """Rows for all copies of each subject. Events are repeated, as Efron's rule counts them; the rest weigh more."""
    assert rows.weight is not None
    copies, died = frequency[rows.subject], rows.event.nonzero()[0]
    further = died.repeat(copies[died].astype(np.int64) - 1)
    copies[died] = 1.0
    rows.weight *= copies
    return rows.where(np.concatenate((np.arange(len(rows)), further)))


def _weight_diagnostics(weighted: WeightedArm, arm: str, series: list[Series]) -> Iterator[Diagnostic]:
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
    yield DiagnosticTable("weights", "Weights over time", "Time point", points, measures, group=arm)
