"""Diagnostics as data. The core stores them in results.csv and renders them in every format.

A report numbers an analysis's tables and plots in the order in which they are given. Those marked `supplementary` come
after all the others, so that a method can gain an output without renumbering the outputs that users already cite.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from trialswitch.kernels.compiler import FlagMatrix, Floats, Ints, Matrix

Kind = Literal["count", "size", "number", "precise", "significant", "ratio", "percent", "probability", "time", "p"]
"""How a number is shown. A `size` need not be whole, and a `significant` one has four digits.

A `time` is in days, and shown in the report's unit.
"""

Numbers: TypeAlias = Sequence[float] | Floats | Ints


@dataclass(frozen=True)
class Caution:
    """A warning about the analysis. `text` is a `Message` (finding, consequence, advice) or a plain string.

    `terms` are the model's columns that it is about, if any. A subgroup passes on no warning about its own variable.
    `assumption` is the name of the assumption that it is evidence against, if any.
    """

    text: str
    terms: Sequence[str] = ()
    assumption: str = ""


@dataclass(frozen=True)
class Note:
    """A fact about the analysis that is no cause for concern."""

    text: str


@dataclass(frozen=True)
class Value:
    """One number for the analysis's table of diagnostics; `group` is an arm's name, if it concerns one."""

    name: str
    label: str
    value: float
    kind: Kind = "number"
    group: str = ""


@dataclass(frozen=True)
class Measure:
    """A column of a diagnostic table; `name` is its `stat_name` in results.csv."""

    name: str
    label: str
    values: Numbers
    kind: Kind = "number"


@dataclass(frozen=True)
class DiagnosticTable:
    """`name` is its `variable` in results.csv, and `rows` are its levels.

    The measures named in `dots` are also drawn as a dot plot with the axis label `dot_axis`. A `listing` is left
    to the workbook and to a `full` report. A table whose only row is "" holds a model's fit statistics, and is printed
    under the table of the same `name` and `group`.
    """

    name: str
    title: str
    row_label: str
    rows: Sequence[str]
    measures: Sequence[Measure]
    note: str = ""
    group: str = ""
    dots: Sequence[str] = ()
    dot_axis: str = ""
    listing: bool = False
    supplementary: bool = False


@dataclass(frozen=True)
class Series:
    """A line or a set of points. `bars` is a histogram: x has the bins' edges, and y their heights and then a 0."""

    label: str
    x: Numbers
    y: Numbers
    style: Literal["line", "step", "points", "bars"] = "line"


@dataclass(frozen=True)
class DiagnosticPlot:
    """`name` is its `variable` in results.csv. If `x_is_time`, x is in days and the unit is added to `x_label`."""

    name: str
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_is_time: bool = False
    log_y: bool = False
    reference_y: Sequence[float] = ()
    note: str = ""
    supplementary: bool = False


@dataclass(frozen=True)
class BalancingProblem:
    """The arguments and the answer of `balancing_weights`, for `--cross-check` to solve again."""

    targets: Matrix
    donors: Matrix
    allowed: FlagMatrix
    penalty: float
    max_weight: float | None
    weights: Matrix


Diagnostic: TypeAlias = Caution | Note | Value | DiagnosticTable | DiagnosticPlot | BalancingProblem
