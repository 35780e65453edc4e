"""The kinds of plot, as data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class _Plot:
    """A plot. `why_ne` gives the reason if the plot prints a value as not estimable (NE)."""

    why_ne: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Line:
    """One series of a chart. With the style "bars" it is a histogram: x has the bin edges, y the heights and a 0.

    A series with an `arm` is drawn like that arm's survival curves, and `data` stands out among the fits to it.
    Series with the same `look` are drawn alike in every chart. `dashed` overrides the dashes that a line would get.
    """

    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "step", "points", "bars"] = "line"
    arm: int | None = None
    look: int | None = None
    data: bool = False
    dashed: bool | None = None


@dataclass(frozen=True)
class Chart(_Plot):
    """Series on one pair of axes. In a flowing report, two consecutive `half` charts stand side by side."""

    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_y: bool = False
    reference_x: Sequence[float] = ()
    reference_y: Sequence[float] = ()
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    legend: bool = True
    tall: bool = False
    half: bool = False


@dataclass(frozen=True, kw_only=True)
class SurvivalCurve:
    """A Kaplan-Meier curve. `arm` is 0 for control and 1 for experimental. An `observed` curve is unadjusted."""

    label: str
    arm: int
    time: Sequence[float]
    estimate: Sequence[float]
    last_time: float
    observed: bool = False
    median: float = float("nan")
    median_text: str = ""
    lower: Sequence[float] = ()
    upper: Sequence[float] = ()
    censored: Sequence[float] = ()

    @property
    def line(self) -> Line:
        survival = [1.0, *self.estimate]
        return Line(self.label, [0.0, *self.time, self.last_time], [*survival, survival[-1]], "step")


@dataclass(frozen=True)
class RiskRow:
    """A row of the numbers at risk, with a count for each tick of the time axis."""

    label: str
    arm: int
    counts: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class SurvivalPlot(_Plot):
    """Kaplan-Meier curves with their numbers at risk. `effect` is the text that states the hazard ratio."""

    x_label: str
    y_label: str
    ticks: Sequence[float]
    curves: Sequence[SurvivalCurve]
    at_risk: Sequence[RiskRow]
    median_head: str
    effect: str


@dataclass(frozen=True)
class Interval:
    """A row of a forest plot. Its numbers are NaN if it is a heading or is not estimable.

    `cells` fill the columns, `note` stands under the label, and `footnote` is a footnote that this row needs.
    """

    label: str
    estimate: float
    lower: float
    upper: float
    text: str
    cells: Sequence[str] = ()
    note: str = ""
    heading: bool = False
    main: bool = False
    key: str = ""
    why_ne: str = ""
    footnote: str = ""


@dataclass(frozen=True)
class Forest(_Plot):
    """A forest plot. Its axis also covers `span`, so that the parts of a long plot share one axis.

    `columns` pair a spanning heading with the headings under it. `favours` names the arm on each side of the reference.
    """

    x_label: str
    text_head: str
    rows: Sequence[Interval]
    reference: float = 1.0
    span: Sequence[float] = ()
    columns: Sequence[tuple[str, Sequence[str]]] = ()
    favours: tuple[str, str] | None = None

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of the axis."""
        values = [
            self.reference,
            *self.span,
            *(own for row in self.rows for own in (row.estimate, row.lower, row.upper)),
        ]
        values = [value for value in values if value > 0]
        low, high = max(min(values), 0.01), min(max(values), 100)
        # The reference keeps some room on each side, for the words under it.
        room = max(high / low, 1.3) ** 0.2
        return min(low / 1.05, self.reference / room), max(high * 1.05, self.reference * room)

    @property
    def has_arrows(self) -> bool:
        """Whether an interval goes beyond the axis, and so ends in an arrowhead."""
        low, high = self.limits
        return any(row.lower < low or row.upper > high for row in self.rows if not row.heading)

    def part(self, rows: slice) -> Forest:
        span = [*self.span, *(limit for row in self.rows for limit in (row.lower, row.upper))]
        return replace(self, rows=self.rows[rows], span=span)


@dataclass(frozen=True)
class DotPlot(_Plot):
    x_label: str
    rows: Sequence[str]
    series: Sequence[tuple[str, Sequence[float]]]

    def part(self, rows: slice) -> DotPlot:
        return replace(self, rows=self.rows[rows], series=[(label, values[rows]) for label, values in self.series])


@dataclass(frozen=True, kw_only=True)
class SwimmerPlot(_Plot):
    """A swimmer plot with a bar for each subject. `progression` is NaN after a switch before progression."""

    x_label: str
    y_label: str
    progression: Sequence[float]
    switch: Sequence[float]
    end: Sequence[float]
    event: Sequence[float]


@dataclass(frozen=True)
class GridCell:
    """A cell of a shaded table. `shade` runs from -3 to 3."""

    text: str
    note: str
    shade: int


@dataclass(frozen=True)
class GridRow:
    label: str
    note: str
    cells: Sequence[GridCell]


@dataclass(frozen=True)
class Grid(_Plot):
    """A shaded table. `sides` say what a negative and a positive shade mean."""

    columns: Sequence[str]
    rows: Sequence[GridRow]
    sides: tuple[str, str]


Plot: TypeAlias = Grid | Chart | SurvivalPlot | Forest | DotPlot | SwimmerPlot
