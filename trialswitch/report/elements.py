"""What a report is made of. Nothing here knows a file format."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, TypeVar

from trialswitch.errors import refusal
from trialswitch.report.plots import DotPlot, Forest, Plot
from trialswitch.results.stats import NOT_ESTIMABLE, Stat

MARK = "\u00a0†"
"""Follows the name of an analysis that has a warning."""
_ARROW = "An arrow marks a confidence interval that extends beyond the axis."


@dataclass(frozen=True)
class Number:
    """A number with its printed text, and any punctuation around it. A spreadsheet gives each a cell."""

    value: float
    text: str
    before: str = ""
    after: str = ""

    def __str__(self) -> str:
        return self.before + self.text + self.after


Cell: TypeAlias = str | tuple[Number, ...]
Captions: TypeAlias = Mapping[str, str]
"""The caption, such as "Table 14.2.3.1", of each output in a report, by the output's key."""


def number(stat: Stat | None, before: str = "", after: str = "") -> Number:
    return (
        Number(stat.stat, stat.stat_fmt, before, after) if stat else Number(float("nan"), NOT_ESTIMABLE, before, after)
    )


def single(stat: Stat | None) -> Cell:
    """Make a cell with one number, which is blank if there is no such result."""
    return (number(stat),) if stat else ""


def with_bracket(first: Stat | None, second: Stat | None) -> Cell:
    """Make a cell such as n (%) or mean (SD)."""
    return (number(first), number(second, "(", ")")) if first else ""


def with_limits(estimate: Stat | None, lower: Stat | None, upper: Stat | None) -> Cell:
    return (number(estimate), number(lower, "(", ","), number(upper, "", ")")) if estimate else ""


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else " ".join(map(str, cell))


@dataclass(frozen=True)
class Row:
    """A table's row. A heading has one cell, which spans the table.

    A shell chooses rows by `key`, which several may share; `alone` is then the label, if that leans on a heading.
    `why_ne` says why a number in it may not be estimable. `footnote` is printed only if the row is.
    `citing` gives the text of its last cell from the captions of the report's outputs, once those are numbered.
    """

    cells: Sequence[Cell]
    indent: bool = False
    heading: bool = False
    key: str = ""
    alone: str = ""
    why_ne: str = ""
    footnote: str = ""
    citing: Callable[[Captions], str] | None = None

    @property
    def has_ne(self) -> bool:
        return any(part.text == NOT_ESTIMABLE for cell in self.cells if not isinstance(cell, str) for part in cell)


def heading(text: str, key: str = "") -> Row:
    return Row([text], heading=True, key=key)


@dataclass(kw_only=True)
class Titled:
    """`key` names it in the plan. `title` may have several lines, and `file` is a name under which it stands alone.

    `analyses` are the ids of those whose results it shows. `cautions` explain any further marks of a warning in it.
    """

    key: str
    title: str
    number: str = ""
    population: str = ""
    footnotes: Sequence[str] = ()
    file: str = ""
    analyses: Sequence[str] = ()
    cautions: Sequence[str] = ()

    @property
    def title_line(self) -> str:
        return ", ".join(filter(None, self.title.split("\n")))


@dataclass(kw_only=True)
class Table(Titled):
    """`widths` are relative. The first `text_columns` are aligned left, and the others centred.

    A `ruled` table has a line under each row. `why_ne` is for the rows that have no reason of their own.
    `introduction` has paragraphs of running text, which stand between the title and the table.
    """

    heads: Sequence[str]
    rows: Sequence[Row]
    widths: Sequence[float] = ()
    text_columns: int = 1
    ruled: bool = False
    why_ne: str = ""
    introduction: Sequence[str] = ()

    @property
    def caption(self) -> str:
        return f"Table {self.number}".strip()

    @property
    def shares(self) -> list[float]:
        widths = self.widths or [2.0] + [1.0] * (len(self.heads) - 1)
        return [width / sum(widths) for width in widths]


@dataclass(kw_only=True)
class Figure(Titled):
    plot: Plot

    @property
    def caption(self) -> str:
        return f"Figure {self.number}".strip()


Output: TypeAlias = Table | Figure


Shown = TypeVar("Shown", bound=Table | Figure)


def with_reasons(output: Shown) -> Shown:
    """Add the footnotes that the output's rows need, and one with the reason for each NE in it."""
    if isinstance(output, Table):
        notes = [row.footnote for row in output.rows]
        reasons = [row.why_ne or output.why_ne for row in output.rows if row.has_ne]
    else:
        rows = output.plot.rows if isinstance(output.plot, Forest) else ()
        notes = [row.footnote for row in rows]
        notes.append(_ARROW * (isinstance(output.plot, Forest) and output.plot.has_arrows))
        reasons = list(filter(None, [output.plot.why_ne, *(row.why_ne for row in rows)]))
    notes += [" ".join([f"{NOT_ESTIMABLE}: not estimable.", *filter(None, dict.fromkeys(reasons))])] * bool(reasons)
    return replace(output, footnotes=[*output.footnotes, *filter(None, dict.fromkeys(notes))])


def with_citations(output: Shown, captions: Captions) -> Shown:
    """Fill in the cells that point to other outputs."""
    if not isinstance(output, Table):
        return output
    rows = [
        replace(row, cells=[*row.cells[:-1], row.citing(captions)], citing=None) if row.citing else row
        for row in output.rows
    ]
    return replace(output, rows=rows)


@dataclass(frozen=True)
class Section:
    title: str
    outputs: Sequence[Output]


@dataclass(frozen=True)
class Listing:
    """A listing that is too long for a page, so that only the workbook has it."""

    name: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str | float]]


def report_time() -> datetime.datetime:
    """Return the current time, unless SOURCE_DATE_EPOCH fixes it so that outputs can be compared byte for byte."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return (
            datetime.datetime.fromtimestamp(int(fixed), datetime.UTC) if fixed else datetime.datetime.now(datetime.UTC)
        )
    except (ValueError, OverflowError, OSError):
        raise refusal("ARGUMENT", "SOURCE_DATE_EPOCH", f"{fixed!r} is not a time. Give seconds since 1970.") from None


@dataclass(frozen=True)
class PageNumber:
    """A part of a line that only the writer can fill in."""

    total: bool = False


MarginLine: TypeAlias = Sequence[str | PageNumber]
PAGE_OF_PAGES: MarginLine = ("Page ", PageNumber(), " of ", PageNumber(total=True))


@dataclass(frozen=True)
class Margin:
    """The lines of a header or a footer."""

    left: Sequence[MarginLine] = ()
    center: Sequence[MarginLine] = ()
    right: Sequence[MarginLine] = ()

    @property
    def columns(self) -> dict[str, Sequence[MarginLine]]:
        return {"left": self.left, "center": self.center, "right": self.right}

    @property
    def height(self) -> int:
        return max(map(len, self.columns.values()))

    def unpaged(self) -> dict[str, list[str]]:
        """For a format without pages: the lines that do not number them."""
        return {
            side: ["".join(map(str, line)) for line in lines if not any(isinstance(part, PageNumber) for part in line)]
            for side, lines in self.columns.items()
        }


@dataclass(frozen=True, kw_only=True)
class Report:
    """`heading`, `status` and `footing` stand on every page, unless a shell gives a `header` or a `footer`.

    The first page has the `facts`, and then the `summary`. With `flow`, pages are upright and outputs share them;
    otherwise each has a landscape page. Only the workbook has the `annex` and the `listings`, and only the HTML page
    the `explorers`. `problems` are what the plan asks of it in vain.
    """

    title: str
    subtitle: str
    heading: str
    status: str
    footing: str
    facts: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    summary: Figure | None = None
    annex: Sequence[Table] = ()
    listings: Sequence[Listing] = ()
    explorers: Sequence[Figure] = ()
    header: Margin | None = None
    footer: Margin | None = None
    paper: Literal["letter", "a4"] = "letter"
    flow: bool = False
    contents: bool = True
    numbered_sheets: bool = True
    mock: bool = False
    problems: Sequence[str] = ()
    created: datetime.datetime = field(default_factory=report_time)

    @property
    def outputs(self) -> list[Output]:
        return [output for section in self.sections for output in section.outputs]

    @property
    def top(self) -> Margin:
        return self.header or Margin(left=[[self.heading]], right=[[self.status]])

    @property
    def bottom(self) -> Margin:
        return self.footer or Margin(left=[[self.footing]], right=[PAGE_OF_PAGES])


def numbered(sections: Sequence[Section], prefix: str = "") -> list[Section]:
    """Number each output by its section and its place in it, leaving out empty sections."""
    kept = [section for section in sections if section.outputs]
    for first, section in enumerate(kept, 1):
        for second, output in enumerate(section.outputs, 1):
            output.number = f"{prefix}.{first}.{second}" if prefix else f"{first}.{second}"
    return kept


def signature_table(roles: Sequence[str]) -> Table:
    rows = [Row([role, "\n\n", "", ""]) for role in roles]
    return Table(
        key="signatures",
        title="Signatures",
        heads=["Role", "Name", "Signature", "Date"],
        rows=rows,
        widths=[1, 1, 1.5, 0.7],
        text_columns=4,
        ruled=True,
    )


ROWS_PER_FIGURE = 14


def in_parts(output: Output) -> list[Output]:
    """Split a figure with one line per row evenly over as many pages as it needs."""
    if not isinstance(output, Figure) or not isinstance(plot := output.plot, Forest | DotPlot):
        return [output]
    parts = math.ceil(len(plot.rows) / ROWS_PER_FIGURE)
    if parts <= 1:
        return [output]
    size = math.ceil(len(plot.rows) / parts)
    return [
        replace(
            output,
            key=output.key if part == 0 else f"{output.key}.{part + 1}",
            title=f"{output.title} (part {part + 1} of {parts})",
            plot=plot.part(slice(part * size, (part + 1) * size)),
        )
        for part in range(parts)
    ]
