"""Warnings, data-check findings, the cross-check, the resolved plan and the software."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from trialswitch.errors import Finding, first_few
from trialswitch.messages import Message
from trialswitch.report.elements import Cell, Listing, Number, Row, Table, heading, single
from trialswitch.report.estimands import of_estimand
from trialswitch.report.labels import label_variation
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.cross_check import DISAGREES, TOLERANCE

_NO_EVIDENCE = "This method has no reference evidence, so the validation of trialswitch does not cover it."
_LISTED_SUBJECTS = 20


def count(value: int) -> tuple[Number, ...]:
    return (Number(value, str(value)),)


def _place(finding: Finding) -> str:
    return ", ".join(filter(None, (finding.source, finding.variable)))


def _name(words: Wording, result: AnalysisResult) -> str:
    estimand = words.results.estimand_of(result)
    return result.id if words.technical else of_estimand(words, estimand, words.analysis(result))


def warning_note(words: Wording, result: AnalysisResult, *, brief: bool) -> str:
    """Return a footnote with an analysis's warnings or, if `brief`, with the finding of the first."""
    texts = [result.failure] if result.failure else result.warnings
    if not brief:
        return f"† Warning: {' '.join(map(words.warning, texts))}"
    more = f" It has {len(texts) - 1} more warning{'s' * (len(texts) > 2)}." * (len(texts) > 1)
    return f"† {words.analysis(result)}: {words.plain(Message.of(texts[0]).finding)}{more}"


def advice(words: Wording) -> Table:
    """Tabulate what the warnings advise, for the programmer. Advice that several analyses share stands once."""
    places: dict[tuple[str, str], list[str]] = {}
    for result in words.results.analyses:
        for message in map(Message.of, [result.failure] if result.failure else result.all_warnings):
            if text := words.plain(message.advice):
                places.setdefault((words.plain(message.finding), text), []).append(_name(words, result))
    rows = [Row(["; ".join(names), *texts]) for texts, names in places.items()]
    return Table(
        key="advice",
        title="Advice on the analysis plan",
        heads=["Analysis", "Finding", "Advice"],
        rows=rows or [Row(["The warnings give no advice."])],
        widths=[1, 2.2, 1.6],
        text_columns=3,
        ruled=True,
    )


def warnings(words: Wording, others: Sequence[str]) -> Table:
    """Tabulate all warnings. One that several analyses share stands once."""
    results, places = words.results, dict[str, list[str]]()
    names = {result.id: _name(words, result) for result in results.analyses}
    for result in results.analyses:
        texts = [Message.of(result.failure).after("FAILED: ")] if result.failure else result.own_warnings
        for own in result.variations:
            texts += own.news(
                result.own_warnings, label_variation(own.analysis, result.analysis, words.unit, words.plain)
            )
        texts += [_NO_EVIDENCE] if result.method and not result.method.estimator.reference_cases else []
        for text in texts:
            places.setdefault(words.warning(text), []).append(names[result.id])
    for check in results.cross_checks:
        if check.status == DISAGREES:
            places.setdefault(f"FAILED: {check.software} disagrees on {check.quantity}.", []).append(
                names[check.analysis_id]
            )
    rows = [
        Row([(", " if words.technical else "; ").join(places[text]), text])
        for text in sorted(places, key=lambda text: not text.startswith("FAILED"))
    ]
    for finding in results.findings:
        if finding.severity == "warning":
            who = f": {first_few(finding.subjects, 5)}" if words.technical else ""
            patients = f"{len(finding.subjects)} patient{'s' * (len(finding.subjects) > 1)}"
            subjects = f" This concerns {patients}{who}." if finding.subjects else ""
            rows.append(Row([_place(finding), f"{finding.rule}: {words.warning(finding.message)}{subjects}"]))
    rows += [Row(["Report", words.plain(text)]) for text in others]
    return Table(
        key="warnings",
        title="Warnings",
        heads=["Analysis or dataset", "Warning"],
        rows=rows or [Row(["All", "There are no warnings."])],
        widths=[1, 3],
        text_columns=2,
        ruled=True,
    )


def findings(words: Wording) -> Table:
    """Tabulate the findings of the data checks. Only a `full` report lists the patients."""
    columns = {
        "Rule": 0.55,
        "Severity": 0.75,
        "Dataset and variable": 1.6,
        "Finding": 3.0,
        "First patients": 3.0,
        "Patients": 0.75,
    }
    rows = []
    for finding in words.results.findings:
        cells: list[Cell] = [finding.rule, finding.severity.capitalize(), _place(finding)]
        cells.append(words.plain(finding.message))
        cells += [first_few(finding.subjects, _LISTED_SUBJECTS) if finding.subjects else ""] * words.technical
        rows.append(Row([*cells, count(len(finding.subjects)) if finding.subjects else ""]))
    if not words.technical:
        del columns["First patients"]
    return Table(
        key="findings",
        title="Findings of the data checks",
        heads=list(columns),
        rows=rows or [Row(["The checks found nothing."])],
        widths=list(columns.values()),
        text_columns=len(columns) - 1,
        ruled=True,
        footnotes=["The workbook and the audit log list every patient concerned."]
        * any(own.subjects for own in words.results.findings),
    )


def cross_checks(words: Wording) -> list[Table]:
    results, names = words.results, {result.id: _name(words, result) for result in words.results.analyses}
    sheets = {result.id: result.sheet for result in results.analyses}
    rows = [
        Row(
            [
                names[check.analysis_id],
                check.quantity,
                check.software,
                f"{check.status.capitalize()}. {check.reason}".strip(),
                *(
                    single(sheets[check.analysis_id].get("cross_check", name, level=check.quantity))
                    for name in ("ours", "theirs", "difference")
                ),
            ]
        )
        for check in results.cross_checks
    ]
    table = Table(
        key="cross_check",
        title="Cross-check with independent software",
        heads=["Analysis", "Quantity", "Software", "Outcome", "trialswitch", "Other software", "Difference"],
        rows=rows,
        widths=[1.5, 0.8, 0.8, 3, 1, 1, 1],
        text_columns=4,
        footnotes=[
            f"Two values agree if they differ by at most {TOLERANCE:g}. The other software refits each model from the "
            "adjusted data, so it does not check the adjustment itself."
        ],
    )
    return [table] if rows else []


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{key}: {inline(item)}" for key, item in value.items() if item not in (None, [], {})) + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def resolved_plan(plan: Mapping[str, Any]) -> Table:
    rows = []
    for key, value in plan.items():
        if key == "analyses":
            rows.append(heading(key))
            rows += [
                Row([own["id"], "; ".join(f"{k}: {inline(v)}" for k, v in own.items() if k != "id")], True)
                for own in value
            ]
        elif isinstance(value, Mapping) and value:
            rows += [
                heading(key),
                *(Row([name, inline(item)], True) for name, item in value.items() if item not in (None, [], {})),
            ]
        else:
            rows.append(Row([key, inline(value)]))
    notes = ["Settings that are not shown are empty."]
    return Table(
        key="plan",
        title="The plan with every default resolved",
        heads=["Key", "Value"],
        rows=rows,
        widths=[1, 4],
        text_columns=2,
        footnotes=notes,
    )


def grouped_facts(key: str, title: str, groups: Mapping[str, Mapping[str, str]]) -> Table:
    rows = [
        row
        for name, facts in groups.items()
        if facts
        for row in (heading(name), *(Row(list(fact), True) for fact in facts.items()))
    ]
    return Table(key=key, title=title, heads=["Item", "Value"], rows=rows, widths=[1, 2], text_columns=2)


def software(versions: Mapping[str, str]) -> dict[str, str]:
    """List the versions of the software, with all libraries in one row."""
    own = {name: versions[name] for name in ("trialswitch", "python", "system")}
    return own | {"libraries": ", ".join(f"{name} {version}" for name, version in versions.items() if name not in own)}


def audit_listing(events: Sequence[Mapping[str, Any]]) -> Listing:
    heads = ("line", "time", "user", "host", "event", "details", "previous_hash", "hash")
    rows = [
        [json.dumps(event[h], ensure_ascii=False) if h == "details" else event[h] for h in heads] for event in events
    ]
    return Listing("Audit log", heads, rows)
