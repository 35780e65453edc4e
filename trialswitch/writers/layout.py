"""Decisions about the page that PDF, HTML and Word share: figure sizes, figures side by side, and page breaks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from trialswitch.report.elements import MARK, Figure, Margin, MarginLine, Output, Report, Row, Table, text_of
from trialswitch.report.plots import Chart, SurvivalPlot, SwimmerPlot

# Sizes are in inches. The widths of figures fit both letter and A4 paper.
PORTRAIT_WIDTH, LANDSCAPE_WIDTH = 6.75, 9.0
PAPER = {"letter": (8.5, 11.0), "a4": (210 / 25.4, 297 / 25.4)}
PORTRAIT_MARGINS, LANDSCAPE_MARGINS = (0.75, 0.65, 0.7, 0.85), (1.15, 0.75, 0.75, 0.75)
"""Top, right, bottom and left, as in print.css."""
_PORTRAIT_HEIGHTS = {SurvivalPlot: 3.3, SwimmerPlot: 3.1, Chart: 2.0}
_HALF_WIDTH, _TALL_HALF, _TALL_CHART, _TALLEST = 3.25, 2.6, 3.75, 5.6
_CHARACTERS_PER_LINE = 125
# In lines.
_NUMBERS_KEPT_TOGETHER, _TEXT_KEPT_TOGETHER, _BLOCK_KEPT_TOGETHER = 40, 8, 8


def _is_half(output: Output) -> bool:
    return isinstance(output, Figure) and isinstance(output.plot, Chart) and output.plot.half


def abreast(report: Report, outputs: Sequence[Output]) -> list[Sequence[Output]]:
    """Group a section's outputs into rows. In a flowing report, two consecutive half-width figures share a row."""
    rows: list[Sequence[Output]] = []
    for half, group in itertools.groupby(outputs, lambda output: report.flow and _is_half(output)):
        run, size = list(group), 2 if half else 1
        rows += [run[first : first + size] for first in range(0, len(run), size)]
    return rows


def figure_sizes(report: Report) -> dict[int, tuple[float, float]]:
    """Return the width and height of every figure, by the figure's `id`."""
    sizes = {id(figure): (LANDSCAPE_WIDTH, 4.6) for figure in report.explorers}
    if report.summary:
        sizes[id(report.summary)] = PORTRAIT_WIDTH, _room_on_first_page(report, report.summary)
    for row in (row for section in report.sections for row in abreast(report, section.outputs)):
        is_tall = any(isinstance(own, Figure) and isinstance(own.plot, Chart) and own.plot.tall for own in row)
        half = _HALF_WIDTH, _TALL_HALF if is_tall else _PORTRAIT_HEIGHTS[Chart]
        for figure in (output for output in row if isinstance(output, Figure)):
            alone = _portrait_size(figure) if report.flow else _landscape_size(report, figure)
            sizes[id(figure)] = half if len(row) > 1 else alone
    return sizes


def _room_on_first_page(report: Report, summary: Figure) -> float:
    """Estimate the height that the title, the facts and the footnotes leave for the summary figure."""
    facts = [
        max(1 + len(name) // 16, sum(1 + len(line) // 100 for line in text.split("\n"))) for name, text in report.facts
    ]
    lines = (
        sum(facts) + sum(1 + len(note) // 120 for note in summary.footnotes) + report.top.height + report.bottom.height
    )
    return min(8.9 - 0.155 * lines - 0.08 * len(facts), _TALLEST)


def _portrait_size(figure: Figure) -> tuple[float, float]:
    is_tall = isinstance(figure.plot, Chart) and figure.plot.tall
    return PORTRAIT_WIDTH, _TALL_CHART if is_tall else _PORTRAIT_HEIGHTS.get(type(figure.plot), _TALLEST)


def _landscape_size(report: Report, figure: Figure) -> tuple[float, float]:
    """Give a figure that has a page to itself the room that its title and footnotes leave."""
    texts = "\n".join([figure.title, figure.population, *figure.footnotes]).split("\n")
    lines = sum(len(text) // 165 + 1 for text in texts) + report.top.height + report.bottom.height
    return LANDSCAPE_WIDTH, min(max(6.25 - 0.17 * lines, 3.0), 4.9)


def line_count(table: Table, rows: Sequence[Row]) -> int:
    """Estimate how many lines of text the rows take on a portrait page."""
    return sum(
        max(
            1 + int(len(text_of(cell)) / (_CHARACTERS_PER_LINE * share))
            for cell, share in zip(row.cells, table.shares if len(row.cells) > 1 else [1.0], strict=False)
        )
        for row in rows
    )


def is_short(table: Table) -> bool:
    """Tell whether a table moves whole to the next page. Text and lists of single values break sooner than numbers."""
    most = _TEXT_KEPT_TOGETHER if table.text_columns > 1 or len(table.heads) == 2 else _NUMBERS_KEPT_TOGETHER
    return not table.introduction and line_count(table, table.rows) <= most


def blocks(rows: Sequence[Row]) -> list[list[Row]]:
    """Split rows into blocks. A block begins at a heading, and at a row that has indented rows under it."""
    parents = {place for place, (row, after) in enumerate(itertools.pairwise(rows)) if after.indent > row.indent}
    starts = [place for place, row in enumerate(rows) if row.heading or place in parents or place == 0]
    return [list(rows[first:last]) for first, last in itertools.pairwise([*starts, len(rows)])]


def stays_together(block: Sequence[Row], table: Table) -> bool:
    """Tell whether a block is kept on one page, so that its rows are not parted from their heading."""
    return (block[0].heading or block[-1].indent) and line_count(table, block) <= _BLOCK_KEPT_TOGETHER


def kept_with_next(table: Table) -> Sequence[bool]:
    """Tell for each row whether it must stay on the page of what follows it."""
    short, kept = is_short(table), list[bool]()
    for block in blocks(table.rows):
        together = stays_together(block, table)
        kept += [short or own.heading or (together and place < len(block)) for place, own in enumerate(block, 1)]
    # No page has only the first or the last row.
    return [own or place in (1, len(kept) - 1) for place, own in enumerate(kept[:-1], 1)] + [bool(table.footnotes)][
        : len(kept)
    ]


def within_section(title: str, section: str) -> str:
    """Shorten a title for the table of contents, where it need not repeat the title of its section."""
    own, _, rest = title.partition(": ")
    return own + MARK * title.endswith(MARK) if rest and rest.removesuffix(MARK) in section else title


def _lengths(lines: Sequence[MarginLine]) -> list[int]:
    return [sum(len(part) if isinstance(part, str) else 3 for part in line) for line in lines]


def margin_widths(margin: Margin) -> dict[str, float]:
    """Return the width in percent of each column of a header or footer. With a centre column, the sides are equal."""
    left, center, right = (max(_lengths(lines), default=0) + 6 * bool(lines) for lines in margin.columns.values())
    left, right = (max(left, right, 1),) * 2 if center else (left or 1, right or 1)
    return {
        side: round(100 * own / (left + center + right), 1)
        for side, own in zip(margin.columns, (left, center, right), strict=True)
    }


def margin_lines(margin: Margin) -> int:
    """Estimate how many lines a header or footer takes on a portrait page, where its text may wrap."""
    widths = margin_widths(margin)
    counts = (
        sum(int(size / (1.2 * widths[side])) + 1 for size in _lengths(lines)) for side, lines in margin.columns.items()
    )
    return max(1, *counts)
