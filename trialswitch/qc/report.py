"""The report of a comparison."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from trialswitch.datasets.store import InputFile
from trialswitch.qc.findings import Difference, visible
from trialswitch.report.appendix import audit_listing, count, grouped_facts
from trialswitch.report.elements import Listing, Output, Report, Row, Section, Table, numbered, signature_table
from trialswitch.version import __version__

_HEADS = ("Finding", "Key", "Variable", "Base", "QC", "QC − base", "Likely cause")
_PRINTED_ROWS = 500


def _cells(difference: Difference) -> list[str]:
    key = " / ".join(visible(part) for part in difference.key if part)
    gap = "" if math.isnan(difference.difference) else f"{difference.difference:.6g}"
    return [
        difference.kind,
        key,
        difference.variable,
        visible(difference.base),
        visible(difference.qc),
        gap,
        difference.cause,
    ]


def difference_table(key: str, title: str, differences: Sequence[Difference]) -> Table:
    notes = ["A · is a space, and <U+...> another invisible character."]
    if len(differences) > _PRINTED_ROWS:
        notes.append(
            f"These are the first {_PRINTED_ROWS} of {len(differences)}; "
            "differences.csv and the workbook have them all."
        )
    rows = [Row(_cells(difference)) for difference in differences[:_PRINTED_ROWS]] or [Row(["None."])]
    return Table(
        key=key,
        title=title,
        heads=_HEADS,
        rows=rows,
        widths=[1.0, 1.7, 1.15, 2.1, 2.1, 1.05, 1.5],
        text_columns=7,
        ruled=True,
        footnotes=notes,
    )


def _context_table(context: Sequence[Difference]) -> Table:
    rows = [Row([item.kind, item.variable, visible(item.base), visible(item.qc)]) for item in context]
    title, heads = "Plan options, inputs and software that differ", ["Finding", "Item", "Base", "QC"]
    return Table(key="context", title=title, heads=heads, rows=rows, widths=[1, 2, 2, 2], text_columns=4, ruled=True)


def comparison_report(
    verdict: str,
    differences: Sequence[Difference],
    context: Sequence[Difference],
    base: InputFile,
    qc: InputFile,
    settings: Mapping[str, str],
    events: Sequence[Mapping[str, Any]],
) -> Report:
    kinds = Counter(difference.kind for difference in differences)
    outputs: list[Output] = []
    if kinds:
        rows = [Row([kind, count(number)]) for kind, number in kinds.items()]
        outputs.append(Table(key="summary", title="Differences by kind", heads=["Finding", "Count"], rows=rows))
    outputs.append(difference_table("differences", "Differences", differences))
    outputs += [_context_table(context)] if context else []
    started = next(event for event in reversed(events) if event["event"] == "started")
    record = {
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
    listed: list[list[str | float]] = [[*_cells(d)[:5], d.difference, d.cause] for d in (*differences, *context)]
    return Report(
        title="QC comparison",
        subtitle=verdict,
        heading="QC comparison",
        status="DIFFERENT" if differences else "NO DIFFERENCES",
        footing=f"trialswitch {__version__} · Base {base.sha256[:16]} · QC {qc.sha256[:16]}",
        facts=[("Base", base.name), ("QC", qc.name), *settings.items()],
        sections=numbered([Section("Findings", outputs), Section("Record", closing)]),
        flow=True,
        contents=False,
        listings=[
            Listing("All differences", ("finding", "key", "variable", "base", "qc", "difference", "cause"), listed),
            audit_listing(events),
        ],
    )
