"""Apply a company's shell: choose, order and relabel the catalogue's outputs, and fill in the header and footer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from trialswitch.plan.shell import PLACEHOLDER, MarginPlan, OutputPlan
from trialswitch.report.assumptions import ASSUMPTION_KEYS
from trialswitch.report.elements import MARK, Margin, MarginLine, Output, PageNumber, Row, Table, in_parts, text_of
from trialswitch.report.plots import Forest, Interval
from trialswitch.report.survival import ROW_KEYS


def row_names(output: Output) -> list[str]:
    """List the names by which a shell can choose an output's rows, including rows that only some results have."""
    rows: Sequence[Row | Interval] = (
        output.rows if isinstance(output, Table) else output.plot.rows if isinstance(output.plot, Forest) else ()
    )
    usual = (
        ROW_KEYS if output.key.endswith(".survival") else ASSUMPTION_KEYS if output.key.endswith(".assumptions") else ()
    )
    return list(dict.fromkeys([*usual, *(row.key for row in rows if row.key)]))


def _relabelled(old: str, new: str | None) -> str:
    """Return the shell's label, keeping any mark of a warning."""
    return old if new is None else new + MARK * old.endswith(MARK)


def _chosen_rows(rows: Sequence[Row], wanted: Mapping[str, str | None]) -> list[Row]:
    """Pick and relabel rows. A label replaces that of a name's first row, or heads its rows if none is a heading."""
    chosen = []
    for key, label in wanted.items():
        own = [row for row in rows if row.key.casefold() == key.casefold()]
        headed = len(own) > 1 and (own[0].heading or own[1].indent > own[0].indent)
        if len(own) > 1 and not headed and label is not None:
            chosen += [Row([label], heading=True, key=key), *own]
            continue
        for place, row in enumerate(own):
            first = text_of(row.cells[0]) if headed else row.alone or text_of(row.cells[0])
            first = _relabelled(first, label) if place == 0 else first
            chosen.append(replace(row, cells=[first, *row.cells[1:]], indent=row.indent and headed))
    return chosen


def _chosen_intervals(rows: Sequence[Interval], wanted: Mapping[str, str | None]) -> list[Interval]:
    chosen, titles, title, last = [], {}, None, None
    for row in rows:
        title = row if row.heading else title
        titles[row.key] = title
    for key, label in wanted.items():
        own = [row for row in rows if row.key.casefold() == key.casefold()]
        # A row keeps the heading of its endpoint.
        if own and (title := titles[own[0].key]) not in (None, last):
            chosen.append(last := title)
        for row in own:
            level = row.label.partition(": ")[2] if len(own) > 1 else ""
            chosen.append(replace(row, label=_relabelled(row.label, label and label + f": {level}" * bool(level))))
    return [row for row in chosen if row is not None]


def fitted(output: Output, shell: OutputPlan) -> list[Output]:
    """Return the output as the shell specifies it, in parts if need be. The shell's footnotes are added later."""
    title = _relabelled(output.title, "\n".join(shell.titles) if shell.titles else None)
    output = replace(output, title=title, number=shell.number or output.number, file=shell.file or "")
    if wanted := shell.row_labels:
        if isinstance(output, Table):
            output.rows = _chosen_rows(output.rows, wanted) or [Row(["This analysis has none of the chosen rows."])]
            output.introduction = output.introduction if "method" in map(str.casefold, wanted) else ()
        elif isinstance(output.plot, Forest) and (rows := _chosen_intervals(output.plot.rows, wanted)):
            output.plot = replace(output.plot, rows=rows)
        if len(output.analyses) > 1:
            output.analyses = [name for name in output.analyses if name.casefold() in map(str.casefold, wanted)]
    parts = in_parts(output)
    for place, part in enumerate(parts[1:], 2):
        part.number = f"{part.number}.{place}"
    return parts


def stand_in(name: str, reason: str) -> Table:
    """Make a table in place of an output that this run lacks, so that its number and file are not silently missing."""
    return Table(key=name, title="Not produced", heads=["Reason"], rows=[Row([reason])])


def margin(plan: MarginPlan | None, values: Mapping[str, str]) -> Margin | None:
    def filled(line: str) -> MarginLine:
        # Split first, so that a value which holds braces stays text.
        pages = {"page": PageNumber(), "pages": PageNumber(total=True)}
        return [
            pages.get(part) or values[part] if place % 2 else part for place, part in enumerate(PLACEHOLDER.split(line))
        ]

    if plan is None:
        return None
    return Margin(*([filled(line) for line in lines] for lines in (plan.left, plan.center, plan.right)))
