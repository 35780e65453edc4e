"""An analysis's methods paragraph, with each assumption beside the evidence that this trial gives on it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from trialswitch.estimator.description import Assumption
from trialswitch.estimator.diagnostics import Value
from trialswitch.messages import Medium, Message, listing
from trialswitch.report.diagnostics import value_cell, value_label
from trialswitch.report.elements import Captions, Row, Table, number, text_of
from trialswitch.report.estimands import key_of
from trialswitch.report.specification import methods_paragraph
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.outcome_model import PROPORTIONAL_HAZARDS, SCHOENFELD

ASSUMPTION_KEYS = ("failure", "method", "assumptions", "references", "prespecified", "rationale", "warnings", "notes")

_OF_EVERY_METHOD = (
    Assumption(
        "Non-informative censoring",
        "Censoring at the end of follow-up is unrelated to prognosis.",
        evidence=("dropout_p_value",),
        testable=False,
    ),
    Assumption(
        PROPORTIONAL_HAZARDS,
        "The hazard ratio is constant over time. Otherwise it is an average over the follow-up.",
        evidence=(SCHOENFELD, "loglog"),
    ),
)


def assumptions_of(result: AnalysisResult) -> list[Assumption]:
    """List the method's own assumptions, and then those of any survival analysis that it does not state itself."""
    own = list(result.analysis.description.assumptions)
    stated = {assumption.name for assumption in own}
    return own + [assumption for assumption in _OF_EVERY_METHOD if result.method and assumption.name not in stated]


def cited(words: Wording, result: AnalysisResult, names: Iterable[str], captions: Captions) -> list[str]:
    """Return the captions of the named outputs of an analysis, or of its estimand, that are in the report."""
    estimand, found = words.results.estimand_of(result), []
    arms = ["", *(f".{arm}" for arm in estimand.trial.arms.names)]
    for name in names:
        own = [captions[key] for arm in arms if (key := f"{result.id}.{name}{arm}") in captions]
        found += own or [captions[key] for key in dict.fromkeys((key_of(estimand, name), name)) if key in captions][:1]
    return [caption for caption in dict.fromkeys(captions.values()) if caption in found]


def _figures(words: Wording, result: AnalysisResult, assumption: Assumption) -> list[str]:
    values = [item for item in result.layouts if isinstance(item, Value)]
    groups = {value.group for value in values if value.group and value.name in assumption.evidence}
    several = len(groups) > 1
    figures = [
        f"{value_label(words, value)}{f', {value.group} arm' * (several and bool(value.group))}: "
        f"{text_of(value_cell(result, value))}."
        for name in assumption.evidence
        for value in values
        if value.name == name
    ]
    if assumption.name == PROPORTIONAL_HAZARDS and (test := result.sheet.get("proportional_hazards", "p_value")):
        figures.append(f"P-value of the Grambsch-Therneau test: {number(test)}.")
    return figures


def _evidence(words: Wording, result: AnalysisResult, assumption: Assumption, captions: Captions) -> str:
    statement, testable = words.plain(assumption.statement), assumption.testable
    against = [words.plain(Message.of(text).finding) for text in result.evidence_against.get(assumption.name, ())]
    evidence = _figures(words, result, assumption)
    if outputs := cited(words, result, assumption.evidence, captions):
        evidence.append(Medium().write(("See ", listing(outputs), ".")))
    lines = [statement + " The data cannot test this assumption." * (not testable)]
    if evidence:
        separator = "\n• " if len(evidence) > 1 else " "
        lines.append(separator.join(["Evidence:" if testable else "Indirect evidence:", *evidence]))
    if against:
        lines.append(" ".join(["Evidence against:", *against]))
    if testable and len(lines) == 1 and not result.failure:
        lines[0] += " This report has no evidence on it." * bool(assumption.name)
    return "\n".join(lines)


def assumptions(words: Wording, result: AnalysisResult) -> Table:
    """Tabulate why the method was chosen, what it assumes, and its warnings, under its methods paragraph."""
    plan, method = result.analysis.plan, result.method

    def rows(key: str, label: str, texts: Iterable[str]) -> list[Row]:
        return [Row([label * (place == 0), text], key=key) for place, text in enumerate(texts)]

    stated = [
        Row(
            [own.name or "Assumption", words.plain(own.statement)],
            key="assumptions",
            citing=partial(_evidence, words, result, own),
        )
        for own in assumptions_of(result)
    ]
    prespecified = {True: "Yes", False: "No", None: "Not stated"}[plan.prespecified]
    return Table(
        key=f"{result.id}.assumptions",
        title="Methods, assumptions and warnings",
        introduction=list(filter(None, [methods_paragraph(words, result)])),
        heads=["Item", "Statement"],
        rows=[
            *rows("failure", "Failure", [words.warning(result.failure)] if result.failure else ()),
            *rows("method", "Strategy for switching", [f"{method.estimator.strategy}."] if method else ()),
            *rows("prespecified", "Prespecified", [prespecified]),
            *rows("rationale", "Rationale", filter(None, [plan.rationale])),
            *stated,
            *rows("warnings", "Warnings", map(words.warning, result.warnings)),
            *rows("notes", "Notes", map(words.warning, result.notes)),
            *rows("references", "References", [f"{text}." for text in method.estimator.references] if method else ()),
        ],
        widths=[1, 4.2],
        text_columns=2,
        ruled=True,
    )
