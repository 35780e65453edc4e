"""Build the validation report from the rows of the traceability matrix."""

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
    """Summarise the validation in one line, which starts with PASSED, PASSED WITHOUT PDF or FAILED."""
    untested = [row.requirement for row in rows if row.status == NOT_TESTED]
    tested = [row for row in rows if row.status != NOT_TESTED]
    unmet = {row.requirement for row in tested if row.status != PASS}
    outcome = "FAILED" if unmet else "PASSED WITHOUT PDF" if untested else "PASSED"
    return (
        f"{outcome}: {len(requirements) - len({*unmet, *untested})} of {len(requirements)} requirements met, "
        f"{sum(row.status == PASS for row in tested)} of {len(tested)} tests passed."
    )


def limits(rows: Sequence[MatrixRow]) -> list[tuple[str, str]]:
    """List what this validation did not test, as pairs of a heading and a text."""
    facts = [
        (
            "Not tested",
            f"Requirement {row.requirement} was not tested, so this installation is not qualified for PDF output. "
            f"{row.observed}",
        )
        for row in rows
        if row.status == NOT_TESTED
    ]
    if is_editable():
        facts.append(
            (
                "Warning",
                "This is an editable installation, so changes to its source files cannot be detected. To qualify "
                "trialswitch, install it from a wheel and validate that installation.",
            )
        )
    uncovered = (
        "This validation does not test options that have no reference value, your own plans, templates and drives, "
        "or runs on a Dask cluster. It checks the versions of the libraries, but not their files. Your organisation "
        "is responsible for access control, record retention and signatures. This report provides evidence and is "
        "not a certificate."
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
    """Tabulate the tests of one qualification stage under their requirements."""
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
        "The numbers in square brackets refer to the table “Sources of the expected values”. The tolerance is the "
        "largest absolute difference that passes. Where no tolerance is given, the values must be identical."
    ]
    if any("NE" in (row.expected, row.observed) for own in requirements for row in rows[own.id]):
        notes.append("NE: not estimable.")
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
        title="Outcome of each requirement",
        heads=["Requirement", "Risk", "Description", "Tests", "Status"],
        rows=[Row([r.id, r.risk, r.text, count(len(own[r.id])), _status(own[r.id])]) for r in requirements],
        widths=[1.2, 0.7, 6, 0.6, 1.1],
        text_columns=3,
        footnotes=[
            "IQ: installation qualification. OQ: operational qualification. PQ: performance qualification.",
            "The risk is high if a failure could put a wrong number in a report unnoticed, medium if it could mislead "
            "or lose a record, and low otherwise.",
        ],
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
            f"This report covers the installation of trialswitch {__version__} on the host {events[-1]['host']}. "
            f"The validation was run by the user {events[-1]['user']}.",
        ),
        (
            "Method",
            "The tests were run when this report was written. A requirement is met if it has at least one test and "
            "all of its tests pass.",
        ),
        (
            "Sources",
            "Each test names the source of its expected value. Some sources are second implementations of the "
            "trialswitch specification. They are marked as such, because they are not independent software.",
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
