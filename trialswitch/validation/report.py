"""The validation report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from typing import Any

from trialswitch.audit.manifest import software_versions
from trialswitch.report.appendix import audit_listing, count, grouped_facts, software
from trialswitch.report.elements import Listing, Output, Report, Row, Section, Table, heading, numbered, signature_table
from trialswitch.validation.evidence.installation import is_editable
from trialswitch.validation.requirements import NOT_TESTED, PASS, MatrixRow, Requirement
from trialswitch.version import __version__

_STAGES = {"IQ": "Installation qualification", "OQ": "Operational qualification", "PQ": "Performance qualification"}


def verdict(requirements: Sequence[Requirement], rows: Sequence[MatrixRow]) -> str:
    untested = [row.requirement for row in rows if row.status == NOT_TESTED]
    tested = [row for row in rows if row.status != NOT_TESTED]
    unmet = {row.requirement for row in tested if row.status != PASS}
    outcome = "FAILED" if unmet else "PASSED WITHOUT PDF" if untested else "PASSED"
    return (
        f"{outcome}: {len(requirements) - len({*unmet, *untested})} of {len(requirements)} requirements met, "
        f"{sum(row.status == PASS for row in tested)} of {len(tested)} tests passed."
    )


def limits(rows: Sequence[MatrixRow]) -> list[tuple[str, str]]:
    """What this validation did not look at."""
    facts = [
        ("Not tested", f"{row.requirement}, so this installation is not qualified for PDF output. {row.observed}")
        for row in rows
        if row.status == NOT_TESTED
    ]
    if is_editable():
        facts.append(
            (
                "Warning",
                "This is an editable installation, so its source files were not checked. Qualify one from a wheel.",
            )
        )
    uncovered = (
        "Options without a reference value, your own plans, templates and drives, Dask, and the files of the "
        "libraries, of which only the versions are checked. Access control, retention and signatures are the "
        "organisation's. This report is evidence, not a certificate."
    )
    return [*facts, ("Not covered", uncovered)]


def _status(rows: Sequence[MatrixRow]) -> str:
    return ", ".join(sorted({row.status.upper() for row in rows if row.status != PASS})) or PASS


def _evidence(
    key: str,
    title: str,
    requirements: Sequence[Requirement],
    rows: Mapping[str, Sequence[MatrixRow]],
    sources: list[str],
) -> Table:
    lines = []
    for requirement in requirements:
        lines.append(heading(f"{requirement.id} ({requirement.risk} risk): {requirement.text}"))
        for row in rows[requirement.id]:
            source = f"[{sources.index(row.source) + 1}]" if row.source else ""
            lines.append(
                Row([row.test, row.expected, row.observed, row.tolerance, source, _status([row])], indent=True)
            )
    heads = ["Test", "Expected", "Observed", "Tolerance", "Source", "Status"]
    notes = [
        "The table of sources explains [1], [2] and so on. Without a tolerance the values must be the same. NE: "
        "not estimable."
    ]
    return Table(
        key=key,
        title=title,
        heads=heads,
        rows=lines,
        widths=[4.6, 1.9, 1.9, 1.1, 0.6, 0.8],
        text_columns=6,
        footnotes=notes,
    )


def validation_report(
    requirements: Sequence[Requirement], rows: Sequence[MatrixRow], events: Sequence[Mapping[str, Any]]
) -> Report:
    own = {requirement.id: [row for row in rows if row.requirement == requirement.id] for requirement in requirements}
    sources = list(dict.fromkeys(row.source for row in rows if row.source))
    summary = Table(
        key="requirements",
        title="Requirements and their outcome",
        heads=["Requirement", "Risk", "Text", "Tests", "Status"],
        rows=[Row([r.id, r.risk, r.text, count(len(own[r.id])), _status(own[r.id])]) for r in requirements],
        widths=[1.2, 0.7, 6, 0.6, 1.1],
        text_columns=3,
    )
    stages: list[Output] = [
        _evidence(stage.lower(), title, [r for r in requirements if r.id.startswith(stage)], own, sources)
        for stage, title in _STAGES.items()
    ]
    listed = [Row([f"[{number}]", source]) for number, source in enumerate(sources, 1)]
    stages.append(
        Table(
            key="sources",
            title="Sources of the expected values",
            heads=["Source", "Description"],
            rows=listed,
            widths=[1, 9],
            text_columns=2,
        )
    )
    closing = [
        grouped_facts("software", "Software", {"Versions": software(software_versions())}),
        signature_table(["Run by", "Reviewed by", "Approved by"]),
    ]
    facts = [
        (
            "Scope",
            f"This installation of trialswitch {__version__}, on host {events[-1]['host']}, run by "
            f"{events[-1]['user']}",
        ),
        (
            "Method",
            "Every test ran for this report. A requirement is met if it has evidence and all of its tests pass.",
        ),
        (
            "Sources",
            "Where a source is a second implementation of our own specification, and not outside software, it says so.",
        ),
        *limits(rows),
    ]
    return Report(
        title="Validation report",
        subtitle=verdict(requirements, rows),
        heading=f"Validation of trialswitch {__version__}",
        status=verdict(requirements, rows).partition(":")[0],
        footing=f"trialswitch {__version__}",
        facts=facts,
        sections=numbered([Section("Summary", [summary]), Section("Evidence", stages), Section("Record", closing)]),
        listings=[
            Listing("Matrix", [field.name for field in fields(MatrixRow)], [astuple(row) for row in rows]),
            audit_listing(events),
        ],
    )
