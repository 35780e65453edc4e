"""The report of a comparison."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from trialswitch.datasets.store import InputFile
from trialswitch.qc.findings import Difference, visible
from trialswitch.qc.runs import Summary
from trialswitch.report.appendix import audit_listing, count, grouped_facts
from trialswitch.report.elements import Listing, Output, Report, Row, Section, Table, heading, numbered, signature_table
from trialswitch.version import __version__

if TYPE_CHECKING:
    from trialswitch.qc.comparison import Comparison

_HEADS = ("Finding", "Row", "Column", "Base", "QC", "QC minus base", "Likely cause")
_WIDTHS = (1.3, 2.2, 1.15, 2.0, 2.0, 1.05, 1.8)
_PRINTED_ROWS = 500
# The report of two runs has at most ten pages, and its summary must fit the first.
_ROWS_OF_RUNS, _TEXT_OF_RUNS, _SUMMARY_ROWS = 15, 220, 24


def _cells(difference: Difference) -> list[str]:
    key = " / ".join(visible(part) for part in difference.key if part)
    gap = "" if math.isnan(difference.difference) else f"{difference.difference:.6g}"
    texts = visible(difference.base), visible(difference.qc)
    return [difference.kind, key, difference.variable, *texts, gap, difference.cause]


def _short(text: str, width: int = _TEXT_OF_RUNS) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _rest(shown: int, total: int, what: str, where: str) -> list[str]:
    return [f"The table shows the first {shown} of {total:,} {what}. {where}."] * (total > shown)


def difference_table(title: str, differences: Sequence[Difference], *, is_of_runs: bool) -> Table:
    most = _ROWS_OF_RUNS if is_of_runs else _PRINTED_ROWS
    cells = [
        [_short(text, _TEXT_OF_RUNS if is_of_runs else 2_000) for text in _cells(own)] for own in differences[:most]
    ]
    notes = _rest(most, len(differences), "differences", "The file differences.csv lists them all")
    if any("·" in text or "<U+" in text for row in cells for text in row):
        notes.append("A space that would not show is printed as ·, and another invisible character as <U+...>.")
    if any("^{" in text or "_{" in text for row in cells for text in row):
        notes.append("A superscript is printed as ^{...}, and a subscript as _{...}.")
    used = [column for column in range(len(_HEADS)) if any(row[column] for row in cells)] or [0]
    return Table(
        key="differences",
        title=title,
        heads=[_HEADS[column] for column in used],
        rows=[Row([row[column] for column in used]) for row in cells] or [Row(["No differences were found."])],
        widths=[_WIDTHS[column] for column in used],
        text_columns=len(used),
        ruled=True,
        footnotes=notes,
    )


def summary_table(summary: Summary) -> Table:
    """Set the hazard ratios and the counts of two runs side by side. Many analyses stand in two columns."""
    effects, counts = (
        [[_short(text, 40) for text in own] for own in rows] for rows in (summary.effects, summary.counts[:7])
    )
    across = 1 if len(effects) + len(counts) <= _SUMMARY_ROWS else 2
    rows = []
    for title, own in (("Hazard ratio (95% CI) of each analysis", effects), ("Counts", counts)):
        half = -(-len(own) // across)
        pairs = zip_longest(own[:half], own[half:], fillvalue=["", "", ""])
        rows += [heading(title), *(Row([*left, *right][: 3 * across]) for left, right in pairs)]
    return Table(
        key="changes",
        title="Hazard ratios and counts in the two runs",
        heads=["Result", "Base", "QC"] * across,
        rows=rows,
        widths=[1.2, 1.1, 1.1] * across,
        text_columns=3 * across,
        footnotes=["CI: confidence interval, at 95% unless another level is stated."],
    )


def _changes(summary: Summary) -> list[tuple[str, str]]:
    """Describe the new warnings and the options that differ, briefly enough for the first page."""
    warned = Counter(name for name, _ in summary.warnings)
    if len(summary.warnings) <= 3:
        warnings = " ".join(f"{name}: {_short(text)}" for name, text in summary.warnings)
    else:
        names = ", ".join(f"{name} ({number})" for name, number in warned.items())
        warnings = f"{len(summary.warnings)} in all: {_short(names, 330)}. A later table gives their text."
    options = "; ".join(f"{own.name} from {own.base} to {own.qc}" for own in summary.options)
    return [
        ("New warnings in QC", warnings or "None"),
        (
            "Plan options that differ",
            textwrap.shorten(options, 400, placeholder=" … (continued in a later table)") or "None",
        ),
    ]


def _of_runs(summary: Summary, context: Sequence[Difference]) -> list[Output]:
    tables: list[Output] = []
    if warnings := [Row([name, _short(text, 450)]) for name, text in summary.warnings[:_ROWS_OF_RUNS]]:
        notes = _rest(_ROWS_OF_RUNS, len(summary.warnings), "new warnings", "The report of the QC run has them all")
        notes.append("A warning whose figures alone have changed is not new.")
        heads, title = ["Analysis or data", "Warning"], "Warnings that only the QC run has"
        tables.append(
            Table(
                key="warnings",
                title=title,
                heads=heads,
                rows=warnings,
                widths=[1, 5],
                text_columns=2,
                ruled=True,
                footnotes=notes,
            )
        )
    if context:
        tables.append(
            Table(
                key="context",
                title="Plan options, input files and software that differ",
                heads=["Finding", "Item", "Base", "QC"],
                rows=[
                    Row([own.kind, *(_short(visible(text), 80) for text in (own.variable, own.base, own.qc))])
                    for own in context[: 2 * _ROWS_OF_RUNS]
                ],
                widths=[1.3, 2, 2, 2],
                text_columns=4,
                ruled=True,
                footnotes=_rest(2 * _ROWS_OF_RUNS, len(context), "items", "The file differences.csv lists them all"),
            )
        )
    return tables


def comparison_report(
    comparison: Comparison,
    base: InputFile,
    qc: InputFile,
    settings: Mapping[str, str],
    events: Sequence[Mapping[str, Any]],
) -> Report:
    differences, summary = comparison.differences, comparison.summary
    findings: list[Output] = []
    if kinds := [Row([kind, count(number)]) for kind, number in Counter(own.kind for own in differences).items()]:
        findings.append(Table(key="summary", title="Differences by kind", heads=["Finding", "Number"], rows=kinds))
    findings.append(difference_table("Differences", differences, is_of_runs=bool(summary)))
    started = next(event for event in reversed(events) if event["event"] == "started")
    record = {
        "Scope": {name: _short(text, 1_500) for name, text in settings.items()} if summary else {},
        "Command": {
            "User and host": f"{started['user']} on {started['host']}",
            "Command": started["details"]["command"],
        },
        "Files (SHA-256)": {f"Base: {base.name}": base.sha256, f"QC: {qc.name}": qc.sha256},
    }
    closing = [
        grouped_facts("record", "Audit record", record),
        signature_table(["Production programmer", "QC programmer"]),
    ]
    changes = [summary_table(summary), *_of_runs(summary, comparison.context)] if summary else []
    facts = _changes(summary) if summary else [(name, _short(text, 3_000)) for name, text in settings.items()]
    listed: list[list[str | float]] = [
        [*_cells(own)[:5], own.difference, own.cause] for own in (*differences, *comparison.context)
    ]
    return Report(
        title="QC comparison",
        subtitle=comparison.verdict,
        heading="QC comparison",
        status="DIFFERENT" if differences else "NO DIFFERENCES" + ", WITHOUT PICTURES" * comparison.ignores_pictures,
        footing=f"trialswitch {__version__} · Base {base.sha256[:16]} · QC {qc.sha256[:16]}",
        facts=[("Base", base.name), ("QC", qc.name), *facts],
        sections=numbered(
            [Section("What changed", changes), Section("Findings", findings), Section("Record", closing)]
        ),
        flow=True,
        contents=False,
        listings=[
            Listing("All differences", ("finding", "key", "variable", "base", "qc", "difference", "cause"), listed),
            audit_listing(events),
        ],
    )
