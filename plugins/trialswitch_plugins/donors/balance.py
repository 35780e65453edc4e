"""The columns on which donors are matched to a target, and how well they match."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from trialswitch.plugin import (
    Caution,
    Cohort,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Floats,
    Ints,
    Matrix,
    Measure,
    Name,
    Options,
    Series,
    Terms,
    Value,
    first_few,
)

DEFAULT_PENALTY = 0.01
# In SDs. Weights can balance a mean exactly; the nearest neighbours of a skewed variable cannot.
WEIGHTED_IMBALANCE, MATCHED_IMBALANCE = 0.1, 0.25


class MatchOptions(Options):
    balance: Terms = ()
    """Variables on which donors are matched to the target."""
    importance: dict[Name, PositiveFloat] = Field(default_factory=dict)
    """Multipliers for the scaled columns of named `balance` variables."""

    @model_validator(mode="after")
    def _importance_names_balance(self) -> Self:
        if unknown := set(self.importance) - set(self.balance) - {n for term in self.balance for n in term.split("*")}:
            raise ValueError(f"`importance` names {first_few(sorted(unknown))}; add it to `balance` or remove it")
        return self


Penalties = Annotated[
    tuple[PositiveFloat, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
    Field(min_length=1, max_length=50),
]


class BalanceOptions(MatchOptions):
    balance: Terms = Field(min_length=1)
    """Variables on which external controls are matched to the target."""
    penalty: Penalties = (DEFAULT_PENALTY,)
    """Cost of uneven weights. Of a list, the smallest is used, since it leaves the least imbalance."""
    max_weight: float | None = Field(default=None, gt=0, le=1)
    """Largest share of the total weight of 1 that one donor may have."""


class BalanceColumns:
    """Indicators and numbers, divided by their SD over target and pool together and multiplied by their importance."""

    def __init__(self, everyone: Cohort, options: MatchOptions, target: Ints, pool: Ints) -> None:
        self._everyone = everyone
        self._variables = list(dict.fromkeys(name for term in options.balance for name in term.split("*")))
        self._products = [term for term in options.balance if "*" in term]
        self.varies = any(everyone.covariates[name].history is not None for name in self._variables)
        names: list[str] = []
        wanted, importance, columns, spreads = [], [], [], []
        who = np.concatenate((target, pool))
        at_the_end = self._blocks(who, everyone.time[who]) if self.varies else None
        for term, labels, block in self._blocks(who, None):
            # What is the same for all at baseline, such as a response, has its spread at the end of follow-up.
            spread = np.where((block != block[0]).any(axis=0), block, next(at_the_end)[2]) if at_the_end else block
            differs = (spread != spread[0]).any(axis=0)
            if term in self._variables and differs.sum() == 2:
                differs[differs.argmax()] = False  # Two levels need one indicator.
            names += [label for label, kept in zip(labels, differs, strict=True) if kept]
            wanted += differs.tolist()
            importance += [options.importance.get(term, 1.0)] * int(differs.sum())
            columns.append(block[:, differs])
            spreads.append(spread[:, differs])
        raw, spread = (np.concatenate(own or [np.empty((len(who), 0))], axis=1) for own in (columns, spreads))
        self.names, self._wanted = names, np.array(wanted, dtype=bool)
        self.importance = np.array(importance)
        self.multiplier = self.importance / spread.std(axis=0, ddof=1)
        scaled = np.ascontiguousarray(raw * self.multiplier)
        self.target, self.pool = scaled[: len(target)], scaled[len(target) :]
        self._scaled, self._row = scaled, np.empty(len(everyone), np.int64)
        self._row[who] = np.arange(len(scaled))

    def of(self, who: Ints) -> Matrix:
        """The scaled columns at baseline, for subjects of the target or the pool."""
        return self._scaled[self._row[who]]

    def at(self, who: Ints, times: Floats) -> Matrix:
        """The scaled columns with longitudinal variables as they stand at each row's time."""
        raw = np.concatenate([block for _, _, block in self._blocks(who, times)], axis=1)
        return np.ascontiguousarray(raw[:, self._wanted] * self.multiplier)

    def _blocks(self, who: Ints, times: Floats | None) -> Iterator[tuple[str, list[str], Matrix]]:
        for name in self._variables:
            design = self._everyone.design([name], who=who, at=times, inclusive=False)
            levels = self._everyone.covariates[name].levels
            if levels is None or len(levels) < 2:
                yield name, list(design.names), design.matrix
            else:
                block = np.column_stack((1 - design.matrix.sum(axis=1), design.matrix))
                yield name, [f"{name}: {levels[0]}", *design.names], block
        for term in self._products:
            design = self._everyone.design([term], who=who, at=times, inclusive=False)
            main = self._everyone.design(term.split("*"), who=who[:1]).names
            yield term, list(design.names[len(main) :]), design.matrix[:, len(main) :]


def balance_diagnostics(
    columns: BalanceColumns,
    target: Floats,
    weighted: Floats | None,
    where: str,
    advice: str,
    group: str = "",
    tolerated: float = WEIGHTED_IMBALANCE,
) -> Iterator[Diagnostic]:
    """Standardised differences from the scaled means of the target and, if weighted, of its donors."""
    if not columns.names:
        return
    pool = columns.pool.mean(axis=0)
    before = (target - pool) / columns.importance
    after = before if weighted is None else (target - weighted) / columns.importance
    measures = [
        Measure("target_mean", "Target mean", target / columns.multiplier),
        Measure("pool_mean", "Pool mean", pool / columns.multiplier),
        Measure("before", "Difference before weighting", before),
    ]
    if weighted is not None:
        measures.insert(2, Measure("weighted_mean", "Weighted donors' mean", weighted / columns.multiplier))
        measures.append(Measure("after", "Difference after weighting", after))
    yield DiagnosticTable(
        "balance",
        "Standardised differences",
        "Variable",
        columns.names,
        measures,
        "Target less donors, in standard deviations of target and pool together.",
        group,
        dots=("before",) if weighted is None else ("before", "after"),
        dot_axis="Standardised difference",
    )
    yield Value("largest_imbalance", "Largest standardised difference left", float(np.abs(after).max()), group=group)
    left = [f"{name} ({gap:+.2f} SD)" for name, gap in zip(columns.names, after, strict=True) if abs(gap) > tolerated]
    if left:
        yield Caution(
            f"Imbalance is left in {first_few(left)}, {where}. The donors do not resemble the target there, which can "
            f"bias the result. {advice}"
        )


def penalty_diagnostics(
    penalties: tuple[float, ...], outcome: Callable[[float], tuple[float, float]]
) -> Iterator[Diagnostic]:
    """`outcome` gives a penalty's imbalance and effective sample size."""
    grid = sorted(set(penalties))
    if len(grid) < 2:
        return
    imbalance, size = zip(*map(outcome, grid), strict=True)
    title = "Imbalance against effective sample size"
    measures = [
        Measure("imbalance", "Imbalance", imbalance),
        Measure("effective_size", "Effective sample size", size, "size"),
    ]
    note = "Imbalance is the root of the summed squared scaled differences. The smallest penalty is used."
    yield Value("penalty", "Penalty used", grid[0])
    yield DiagnosticTable("penalty_grid", title, "Penalty", [f"{value:.10g}" for value in grid], measures, note)
    series = [Series("Path", size, imbalance), Series("Penalties, ascending from the left", size, imbalance, "points")]
    yield DiagnosticPlot("penalty_curve", title, "Effective sample size", "Imbalance", series)
