"""Baseline and longitudinal variables of the trial and the external cohort, and model matrices made of them."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.errors import EstimationError, first_few
from trialswitch.kernels.compiler import TIE, Floats, Ints, Matrix, kernel
from trialswitch.messages import Message, Var
from trialswitch.plan.terms import COURSE, PROGRESSED, PROGRESSION, Factor, Term, resolve_term
from trialswitch.trial.splines import knots_of, natural_spline

Array = TypeVar("Array", bound=NDArray[Any])


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


@dataclass(frozen=True)
class History:
    """Measurements in order of subject and day: subject i has those from `bounds[i]` up to `bounds[i + 1]`.

    A baseline measurement has day -inf.
    """

    bounds: Ints
    day: Floats
    value: Floats


@dataclass(frozen=True)
class Variable:
    """A covariate. `values` are its baseline values: numbers, or positions in `levels`. NaN is missing."""

    name: str
    label: str
    values: Floats
    levels: tuple[str, ...] | None = None
    history: History | None = None

    def as_factor(self) -> Variable:
        """Return the variable as a categorical one, with a level for each distinct number."""
        if self.levels is not None:
            return self
        known = ~np.isnan(self.values)
        distinct = np.unique(self.values[known])
        codes = np.where(known, distinct.searchsorted(self.values), np.nan)
        return Variable(self.name, self.label, frozen(codes), tuple(f"{value:.15g}" for value in distinct))

    def at(self, rows: Ints, times: Floats, inclusive: bool) -> Floats:
        """Return the last value measured before each time, or on it if `inclusive`."""
        if self.history is None:
            return self.values[rows]
        limit = times * (1 + TIE if inclusive else 1 - TIE)
        return _last_measured(self.history.bounds, self.history.day, self.history.value, rows, limit)


@kernel
def _last_measured(bounds: Ints, day: Floats, value: Floats, rows: Ints, limit: Floats) -> Floats:
    found, position = np.empty(len(rows)), 0
    for i in range(len(rows)):
        first, end = bounds[rows[i]], bounds[rows[i] + 1]
        # A subject's rows usually come in order of time, so the search goes on from the last one.
        if i == 0 or rows[i] != rows[i - 1] or not limit[i] >= limit[i - 1]:
            position = first
        while position < end and day[position] <= limit[i]:
            position += 1
        found[i] = value[position - 1] if position > first else np.nan
    return found


@dataclass(frozen=True)
class Design:
    """A model matrix without an intercept, a row per subject or per interval."""

    names: tuple[str, ...]
    matrix: Matrix


@dataclass(frozen=True, eq=False)
class Progressions:
    """The times of progression of a whole cohort. Its resamples keep them, so that a spline keeps its knots."""

    times: Floats


@dataclass(frozen=True)
class _Part:
    """One factor of a model column: what the column's name calls it, and how it follows from a variable's values."""

    variable: str
    name: str
    of: Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Layout:
    """A design's baseline parts multiplied out, and each other part with its column.

    `logged` are the variables whose values must be positive, and are not all known to be.
    """

    names: tuple[str, ...]
    fixed: Matrix
    varying: tuple[tuple[int, _Part], ...]
    logged: tuple[str, ...]


class Covariates:
    """The variables, with one row per subject of either cohort. Subsets and resamples share it and its caches."""

    def __init__(self, subjects: Sequence[str], variables: Mapping[str, Variable]) -> None:
        self.subjects = frozen(np.array(subjects, dtype=object))
        self.variables = MappingProxyType(dict(variables))
        for variable in variables.values():
            frozen(variable.values)
        self._layout = functools.cache(self._make_layout)
        self.strata = functools.cache(self._make_strata)

    def __reduce__(self) -> tuple[Any, ...]:
        return Covariates, (self.subjects, dict(self.variables))

    def __getitem__(self, name: str) -> Variable:
        if name not in self.variables:
            finding = "The estimator asked for ", Var(name), ", which the variables() method of its options omits."
            raise EstimationError(Message(finding, advice="Tell the author of the plugin."))
        return self.variables[name]

    def _make_strata(self, names: tuple[str, ...]) -> Ints:
        codes = np.zeros(len(self.subjects), np.int64)
        for name in names:
            values = np.unique(self[name].values, return_inverse=True)[1]
            codes = np.unique(codes * len(codes) + values, return_inverse=True)[1].astype(np.int64)
        return frozen(codes)

    def resolve(self, term: str) -> Term:
        """Return a term's factors, with the names that they have in these data."""
        return resolve_term(term, self.variables)

    def expand(self, terms: Iterable[str], factors: Sequence[str] = ()) -> list[Term]:
        """List a model's effects once each. `A*B` is A, B and their product, and `A*A` is A and its square."""
        effects: dict[tuple[str, ...], Term] = {}
        for term in map(self.resolve, terms):
            # Indicators and splines have no square.
            own = [f for i, f in enumerate(term) if f not in term[:i] or not (f.df or self._has_levels(f, factors))]
            is_gated = any(factor.name == PROGRESSED for factor in own)
            for size in range(1, len(own) + 1):
                for effect in itertools.combinations(own, size):
                    names = {factor.name for factor in effect}
                    # In `progressed*progression`, the time is known only where the indicator is 1.
                    if not is_gated or PROGRESSED in names or PROGRESSION not in names:
                        effects.setdefault(tuple(sorted(map(str, effect))), effect)
        return list(effects.values())

    def _has_levels(self, factor: Factor, factors: Sequence[str]) -> bool:
        if factor.name in COURSE:
            return factor.name == PROGRESSED
        return self[factor.name].levels is not None or str(factor) in factors

    def design(
        self,
        rows: Ints,
        terms: tuple[str, ...],
        factors: tuple[str, ...],
        at: Floats | None,
        inclusive: bool,
        course: Callable[[str], Floats] | None = None,
        progressions: Progressions | None = None,
    ) -> Design:
        """Build the model matrix of these rows. `course` gives their values of `progression` or `progressed`."""
        layout = self._layout(terms, factors, progressions)
        matrix, values = layout.fixed.take(rows, axis=0), {}
        for name in {*layout.logged, *(part.variable for _, part in layout.varying)}:
            if name in COURSE and course:
                values[name] = course(name)
            else:
                values[name] = self[name].values[rows] if at is None else self[name].at(rows, at, inclusive)
        for name in layout.logged:
            if (wrong := values[name] <= 0).any():
                subjects = first_few(dict.fromkeys(self.subjects[rows[wrong]]))
                finding = Var(name), f" is zero or negative for {subjects}, so it has no logarithm."
                raise EstimationError(Message(finding, advice="Correct the values, or use a spline instead."))
        for column, part in layout.varying:
            own = part.of(values[part.variable])
            is_gate = part.variable == PROGRESSED
            matrix[:, column] = np.where(own, matrix[:, column], 0.0) if is_gate else matrix[:, column] * own
        return Design(layout.names, matrix)

    def _make_layout(
        self, terms: tuple[str, ...], factors: tuple[str, ...], progressions: Progressions | None
    ) -> _Layout:
        names: list[str] = []
        columns: list[Floats] = []
        varying: list[tuple[int, _Part]] = []
        effects = self.expand(factors + terms, factors)
        for effect in effects:
            for parts in itertools.product(*(self._parts(factor, factors, progressions) for factor in effect)):
                if len(names) == limits.MODEL_COLUMNS:
                    finding = f"A model has more than {limits.MODEL_COLUMNS} columns."
                    raise EstimationError(Message(finding, advice="Use fewer terms, or variables with fewer levels."))
                column = np.ones(len(self.subjects))
                # `progressed` comes last, since it turns a time of progression that is not yet known into 0.
                for part in sorted(parts, key=lambda part: part.variable == PROGRESSED):
                    if part.variable in COURSE or (self[part.variable].history and part.variable not in factors):
                        varying.append((len(names), part))
                    else:
                        column *= part.of(self[part.variable].values)
                names.append(" * ".join(part.name for part in parts))
                columns.append(column)
        logged = dict.fromkeys(factor.name for effect in effects for factor in effect if factor.log)
        doubtful = (name for name in logged if name in COURSE or (self._observed(name, None) <= 0).any())
        fixed = np.column_stack(columns) if columns else np.empty((len(self.subjects), 0))
        return _Layout(tuple(names), fixed, tuple(varying), tuple(doubtful))

    def _observed(self, name: str, progressions: Progressions | None) -> Floats:
        """Return every value of a variable, in the whole data."""
        if name == PROGRESSION and progressions:
            return progressions.times
        return self[name].values if (history := self[name].history) is None else history.value

    def _parts(self, factor: Factor, factors: tuple[str, ...], progressions: Progressions | None) -> list[_Part]:
        """List the columns that one factor contributes."""
        name, scale = factor.name, _log if factor.log else np.asarray
        if factor.df:
            knots = knots_of(scale(self._observed(name, progressions)), factor)
            first, *others = (f"{knot:.6g}" for knot in (np.exp(knots) if factor.log else knots))

            def spline(k: int, values: Floats) -> Floats:
                return natural_spline(scale(values), knots, k)

            return [
                _Part(name, f"{factor}: {knot} versus {first}", functools.partial(spline, k))
                for k, knot in enumerate(others, 1)
            ]
        if name in COURSE or not self._has_levels(factor, factors):
            return [_Part(name, str(factor), scale)]
        variable = self[name].as_factor()

        def is_at(level: int, values: Floats) -> Floats:
            # A number that serves as a stratum is coded first.
            return indicator(values if self[name].levels is not None else variable.values, level)

        # The first level is the reference. A one-level variable keeps a column, so that it is reported.
        levels = list(range(1, len(variable.levels or ()))) or [0]
        return [_Part(name, column_name(variable, level), functools.partial(is_at, level)) for level in levels]


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def indicator(values: Floats, level: int | None) -> Floats:
    """Return 1 where the values are at this level, or the values themselves if it is None. Missing stays missing."""
    return values if level is None else (values == level) + 0 * values


def column_name(variable: Variable, level: int | None) -> str:
    return variable.name if level is None or not variable.levels else f"{variable.name}: {variable.levels[level]}"
