"""A footnote for the abbreviations that an output really has."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from trialswitch.report.elements import Output, Shown, Table
from trialswitch.report.plots import Chart, Forest, SurvivalPlot


def _texts(output: Output) -> Iterator[str]:
    if isinstance(output, Table):
        yield from output.heads
        yield from (cell for row in output.rows for cell in row.cells if isinstance(cell, str))
    elif isinstance(plot := output.plot, Forest):
        yield from (plot.text_head, *(row.label for row in plot.rows))
    elif isinstance(plot, SurvivalPlot):
        yield from (plot.median_head, plot.effect)
    elif isinstance(plot, Chart):
        yield from (plot.x_label, plot.y_label)


def with_abbreviations(output: Shown, meanings: Mapping[str, str], *, in_title: bool = False) -> Shown:
    """Spell out the abbreviations that the output uses and does not explain itself.

    `in_title` includes those of the title, for an output that is read without the pages before it.
    """
    body = " ".join([*_texts(output), output.title * in_title])
    used = set(re.findall(r"\w+", body))
    explained = " ".join([*output.footnotes, body, *(output.introduction if isinstance(output, Table) else ())])
    note = " ".join(
        f"{short}: {meaning}."
        for short, meaning in sorted(meanings.items())
        if short in used and meaning.casefold() not in explained.casefold()
    )
    return replace(output, footnotes=[*output.footnotes, note]) if note else output
