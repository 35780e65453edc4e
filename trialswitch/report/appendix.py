"""Warnings, data-check findings, the cross-check, the resolved plan and the software."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from trialswitch.errors import Finding, first_few
from trialswitch.report.elements import Cell, Listing, Number, Row, Table, heading, single
from trialswitch.report.estimands import of_estimand
from trialswitch.report.wording import Wording, split_advice
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.cross_check import DISAGREES, TOLERANCE

_NO_EVIDENCE = "This estimator has no reference evidence, so `trialswitch validate` cannot check its numbers."
_LISTED_SUBJECTS = 20


def count(value: int) -> tuple[Number, ...]:
    return (Number(value, str(value)),)


def _place(finding: Finding) -> str:
    return ", ".join(filter(None, (finding.source, finding.variable)))


def _name(words: Wording, result: AnalysisResult) -> str:
    estimand = words.results.estimand_of(result)
    return result.id if words.technical else of_estimand(words, estimand, words.analysis(result))


def warning_note(words: Wording, result: AnalysisResult, *, brief: bool) -> str:
    """A footnote with an analysis's warnings or, if `brief`, the first sentence of the first."""
    texts = [words.warning(text) for text in ([result.failure] if result.failure else result.warnings)]
    if not brief:
        return f"† Warning: {' '.join(texts)}"
    more = f" ({len(texts) - 1} more.)" * (len(texts) > 1)
    return f"† {words.analysis(result)}: {re.split(r'(?<=[.?]) (?=[A-Z])', texts[0])[0]}{more}"


def advice(words: Wording) -> Table:
    """What the warnings say of the plan's keys, which is for the programmer."""
    rows = [
        Row([_name(words, result), words.plain(seen.partition(". ")[0].rstrip(".") + "."), text.replace("`", "")])
        for result in words.results.analyses
        for seen, text in map(split_advice, [result.failure] if result.failure else result.all_warnings)
        if text
    ]
    return Table(
        key="advice",
        title="Advice on the analysis plan",
        heads=["Analysis", "Warning", "Advice"],
        rows=rows or [Row(["There is none."])],
        widths=[1, 2.2, 1.6],
        text_columns=3,
        ruled=True,
    )


def warnings(words: Wording, others: Sequence[str]) -> Table:
    """A warning that several analyses share stands once."""
    results, places = words.results, dict[str, list[str]]()
    names = {result.id: _name(words, result) for result in results.analyses}
    for result in results.analyses:
        texts = [f"FAILED: {result.failure}"] if result.failure else result.all_warnings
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
            subjects = f" Subjects ({len(finding.subjects)}){who}." if finding.subjects else ""
            message = finding.message if words.technical else split_advice(finding.message)[0].replace("`", "")
            rows.append(Row([_place(finding), f"{finding.rule}: {message}{subjects}"]))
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
    """Only a `full` report lists subjects."""
    columns = {
        "Rule": 0.55,
        "Severity": 0.75,
        "Dataset and variable": 1.6,
        "Finding": 3.0,
        "First subjects": 3.0,
        "Subjects": 0.75,
    }
    rows = []
    for finding in words.results.findings:
        cells: list[Cell] = [finding.rule, finding.severity.capitalize(), _place(finding)]
        cells.append(finding.message if words.technical else finding.message.replace("`", ""))
        cells += [first_few(finding.subjects, _LISTED_SUBJECTS) if finding.subjects else ""] * words.technical
        rows.append(Row([*cells, count(len(finding.subjects)) if finding.subjects else ""]))
    if not words.technical:
        del columns["First subjects"]
    return Table(
        key="findings",
        title="Data-check findings",
        heads=list(columns),
        rows=rows or [Row(["The checks found nothing."])],
        widths=list(columns.values()),
        text_columns=len(columns) - 1,
        ruled=True,
        footnotes=["The workbook and the audit log list every subject."] * bool(rows),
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
        heads=["Analysis", "Quantity", "Software", "Outcome", "trialswitch", "Other", "Difference"],
        rows=rows,
        widths=[1.5, 0.8, 0.8, 3, 1, 1, 1],
        text_columns=4,
        footnotes=[
            f"Values agree within {TOLERANCE:g}. lifelines refits the outcome model from its rows, so it does "
            "not check how those "
            "were adjusted. For weights, the pair that differs most is shown, and for a parametric fit the arm."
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
    """The libraries share one row."""
    own = {name: versions[name] for name in ("trialswitch", "python", "system")}
    return own | {"libraries": ", ".join(f"{name} {version}" for name, version in versions.items() if name not in own)}


def audit_listing(events: Sequence[Mapping[str, Any]]) -> Listing:
    heads = ("line", "time", "user", "host", "event", "details", "previous_hash", "hash")
    rows = [
        [json.dumps(event[h], ensure_ascii=False) if h == "details" else event[h] for h in heads] for event in events
    ]
    return Listing("Audit log", heads, rows)
