"""Tipping points: how far an untestable assumption must move before the conclusion changes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from trialswitch.plugin import (
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    EstimationError,
    Key,
    Measure,
    Message,
    Note,
    Review,
    Series,
    Value,
    refine,
)


def tipping_point(
    review: Review, option: str, label: str, factors: Sequence[float], planned: float, *, locate: bool
) -> Iterator[Diagnostic]:
    """Repeat the analysis with `option` at each factor and, if `locate`, find where the interval reaches 1."""

    def interval(factor: float) -> tuple[float, float, float]:
        try:
            effect = review.rerun(**{option: factor})
        except EstimationError:
            return math.nan, math.nan, math.nan
        return effect.log_hr, effect.lower, effect.upper

    grid = sorted({*factors, planned})
    table = np.array([interval(factor) for factor in grid])
    hr, lower, upper = np.exp(table.T)
    measures = [
        Measure("hr", "Hazard ratio", hr, "ratio"),
        Measure("hr_lower", "Lower confidence limit", lower, "ratio"),
        Measure("hr_upper", "Upper confidence limit", upper, "ratio"),
    ]
    yield DiagnosticTable("tipping_point", "Tipping point analysis", label, [f"{f:.10g}" for f in grid], measures)
    series = [Series("Hazard ratio", grid, hr), Series("Lower limit", grid, lower), Series("Upper limit", grid, upper)]
    yield DiagnosticPlot(
        "tipping_curve", "Tipping point analysis", label, "Hazard ratio", series, log_y=True, reference_y=(1,)
    )
    if not locate:
        yield Note(
            Message(
                "No tipping point is given, because the test-based interval keeps the ITT p-value at every factor.",
                advice=("To locate the tipping point, set ", Key("bootstrap", 1000), "."),
            )
        )
        return
    side = 2 if review.effect.log_hr < 0 else 1
    cells = [
        (low, high, right > 0)
        for (low, high), (left, right) in zip(pairwise(grid), pairwise(table[:, side]), strict=True)
        if left <= 0 < right or right <= 0 < left
    ]
    factor = math.nan
    if cells:
        low, high, rising = min(cells, key=lambda cell: abs(cell[0] + cell[1] - 2 * planned))
        factor = refine(lambda x: interval(x)[side], low, high, rising, 0.002)
    else:
        yield Note(
            Message(
                f"There is no tipping point between the factors {grid[0]:g} and {grid[-1]:g}: the confidence limit "
                "does not cross 1.",
                advice=("To try other factors, set ", Key("tipping_factors"), "."),
            )
        )
    yield Value("tipping_factor", "Tipping point: factor at which the confidence interval reaches 1", factor, "ratio")
