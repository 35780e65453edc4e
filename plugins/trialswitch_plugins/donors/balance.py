"""The options and the columns on which donors are matched to the patients whom they replace."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from trialswitch.plugin import (
    Cohort,
    Floats,
    Ints,
    Matrix,
    Name,
    Options,
    Terms,
    first_few,
    uses,
)

DEFAULT_PENALTY = 0.01


class MatchOptions(Options):
    balance: Terms = ()
    """Variables or model terms on which the trial's patients are compared with, or matched to, their controls."""
    importance: dict[Name, PositiveFloat] = Field(default_factory=dict)
    """A multiplier for any variable or term of `balance`. A value above 1 makes it be matched more closely."""

    @model_validator(mode="after")
    def _importance_names_balance(self) -> Self:
        known = {name.upper() for name in (*self.balance, *_names_in(self.balance))}
        if unknown := set(self.importance) - known:
            raise ValueError(f"`importance` names {first_few(sorted(unknown))}; add it to `balance` or remove it")
        return self


Penalties = Annotated[
    tuple[PositiveFloat, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
    Field(min_length=1, max_length=50),
]


class BalanceOptions(MatchOptions):
    balance: Terms = Field(min_length=1)
    """Variables or model terms whose means the weighted external controls must match. `A*A` also matches the
    variance of A."""
    penalty: Penalties = (DEFAULT_PENALTY,)
    """The penalty on uneven weights. If you give a list, the smallest value is used, because it leaves the least
    imbalance, and the report shows the trade-off."""
    max_weight: float | None = Field(default=None, gt=0, le=1)
    """The largest share of the total weight, between 0 and 1, that one external control may have."""


class BalanceColumns:
    """The columns of `balance` for a `target` group of the trial and a `pool` of possible donors.

    Each column is divided by its SD in both groups together, and multiplied by its importance. `numeric` flags the
    columns that are a continuous variable or its logarithm. `before_progression` leaves out the terms of progression.
    """

    def __init__(
        self, everyone: Cohort, options: MatchOptions, target: Ints, pool: Ints, *, before_progression: bool = False
    ) -> None:
        terms = everyone.before_progression(options.balance) if before_progression else options.balance
        self._everyone, self._effects, self.varies = everyone, everyone.main_effects(terms), everyone.varies(terms)
        self._products = [term for term in terms if term not in self._effects]
        who = np.concatenate((target, pool))
        self.names: list[str] = []
        wanted, importance, numeric, timed, columns, spreads = [], [], [], [], [], []
        at_the_end = self._blocks(who, everyone.time[who]) if self.varies else None
        for term, labels, block in self._blocks(who, None):
            spread = block = _filled(block)
            if at_the_end:
                # What is the same for all at baseline, such as a response, has its spread at the end of follow-up.
                spread = np.where((block != block[0]).any(axis=0), block, _filled(next(at_the_end)[2]))
            differs, has_levels = (spread != spread[0]).any(axis=0), bool(self._levels(term))
            if has_levels and differs.sum() == 2:
                differs[differs.argmax()] = False  # Two levels need one indicator.
            kept = [label for label, own in zip(labels, differs, strict=True) if own]
            self.names += kept
            wanted += differs.tolist()
            importance += [self._importance(options, term)] * len(kept)
            numeric += [term in self._effects and len(labels) == 1 and not has_levels] * len(kept)
            timed += [len(everyone.variables_in([term])) < len(_names_in([term]))] * len(kept)
            columns.append(block[:, differs])
            spreads.append(spread[:, differs])
        raw, spread = (np.concatenate(own or [np.empty((len(who), 0))], axis=1) for own in (columns, spreads))
        self._wanted, self._timed = np.array(wanted, dtype=bool), np.array(timed, dtype=bool)
        between = (spread > spread.min(axis=0)) & (spread < spread.max(axis=0))
        self.numeric = np.array(numeric, dtype=bool) & between.any(axis=0)
        self.importance = np.array(importance)
        self.multiplier = self.importance / spread.std(axis=0, ddof=1)
        scaled = np.ascontiguousarray(raw * self.multiplier)
        self.target, self.pool = scaled[: len(target)], scaled[len(target) :]
        self._scaled, self._row = scaled, np.empty(len(everyone), np.int64)
        self._row[who] = np.arange(len(scaled))

    def of(self, who: Ints, times: Floats | None = None, *, progressed: bool = True) -> Matrix:
        """Return the scaled columns of subjects in either group, at baseline or as they stand at each of `times`.

        Unless the subjects have `progressed`, the time of progression is not yet known, and is the same for all.
        """
        if times is None:
            scaled = self._scaled[self._row[who]]
        else:
            raw = np.concatenate([block for _, _, block in self._blocks(who, times)], axis=1)
            scaled = np.ascontiguousarray(raw[:, self._wanted] * self.multiplier)
        if not progressed and self._timed.any():
            scaled[:, self._timed] = self.target[:, self._timed].mean(axis=0)
        return scaled

    def _levels(self, term: str) -> tuple[str, ...]:
        variable = self._everyone.covariates.variables.get(term)
        return (variable and variable.levels) or ()

    def _importance(self, options: MatchOptions, term: str) -> float:
        names = [term, *(_names_in([term]) if term in self._effects else ())]
        return next((options.importance[name.upper()] for name in names if name.upper() in options.importance), 1.0)

    def _blocks(self, who: Ints, times: Floats | None) -> Iterator[tuple[str, list[str], Matrix]]:
        """Yield each main effect, with a column for every level, and then the products alone."""
        for effect in self._effects:
            design, levels = self._everyone.design([effect], who=who, at=times, inclusive=False), self._levels(effect)
            if len(levels) < 2:
                yield effect, list(design.names), design.matrix
            else:
                block = np.column_stack((1 - design.matrix.sum(axis=1), design.matrix))
                yield effect, [f"{effect}: {levels[0]}", *design.names], block
        for term in self._products:
            design = self._everyone.design([term], who=who, at=times, inclusive=False)
            main = self._everyone.design(self._everyone.main_effects([term]), who=who[:0]).names
            products = [place for place, name in enumerate(design.names) if name not in main]
            yield term, [design.names[place] for place in products], design.matrix[:, products]


def _names_in(terms: Sequence[str]) -> set[str]:
    return {use.name for use in uses("balance", terms)}


def _filled(block: Matrix) -> Matrix:
    """Give the mean to subjects without a time of progression, who are never matched on it."""
    missing = np.isnan(block)
    if not missing.any():
        return block
    return np.where(missing, np.nansum(block, axis=0) / np.maximum((~missing).sum(axis=0), 1), block)
