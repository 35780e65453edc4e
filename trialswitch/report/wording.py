"""The names of things in a report: an assessor's words, or in a `full` report the plan's own."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from functools import cached_property

from trialswitch.plan.conditions import Clause, Comparison, Condition, Logic, Missing, OneOf
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results

_POPULATIONS = {
    "ITTFL": "Intent-to-treat",
    "MITTFL": "Modified intent-to-treat",
    "FASFL": "Full analysis set",
    "SAFFL": "Safety",
    "PPROTFL": "Per-protocol",
    "RANDFL": "Randomised",
    "ENRLFL": "Enrolled",
    "COMPLFL": "Completers",
    "EFFFL": "Efficacy",
}
_ADAM_LABELS = {
    "AGE": "Age",
    "AGEGR1": "Age group",
    "SEX": "Sex",
    "RACE": "Race",
    "ETHNIC": "Ethnicity",
    "COUNTRY": "Country",
    "REGION1": "Region",
    "SITEID": "Site",
    "ANL01FL": "Records flagged for analysis",
    "PARQUAL": "Assessment",
    "TRT01P": "planned treatment",
    "TRT01A": "actual treatment",
}
_SIGNS = {"!=": "is not", "=": "is", "<=": "≤", ">=": "≥"}
_NAME = re.compile(r"(?<![\w-])[A-Z][A-Z0-9_]+(?![\w-])")


def split_advice(warning: str) -> tuple[str, str]:
    """What was seen, and then the advice from the first later sentence that names a key of the plan."""
    sentences = re.split(r"(?<=[.?]) (?=[A-Z`])", warning)
    first = next((place for place, sentence in enumerate(sentences) if place and "`" in sentence), len(sentences))
    return " ".join(sentences[:first]), " ".join(sentences[first:])


class Wording:
    """`technical` keeps ids, conditions and the plan's keys as they are typed."""

    def __init__(self, results: Results, *, technical: bool) -> None:
        self.results, self.technical = results, technical
        self.unit = results.presentation.unit_name
        self._given = results.plan.report.labels
        self._stated = {name: label for own in results.estimands for name, label in own.labels.items()}

    def variable(self, name: str) -> str:
        if self.technical:
            return self._given.get(name, name)
        return self._given.get(name) or self._stated.get(name) or _ADAM_LABELS.get(name, name)

    def variables(self, terms: Sequence[str]) -> str:
        return ", ".join(map(self.term, terms))

    def term(self, text: str) -> str:
        """A model's column, as in SEX: M * AGE, with each variable's label."""
        parts = (part.partition(": ") for part in re.split(r"( ?\* ?)", text))
        return "".join(self.variable(name) + colon + level for name, colon, level in parts)

    def heading(self, name: str) -> str:
        """A variable over its levels."""
        label = self._given.get(name) or self._stated.get(name)
        return f"{label} ({name})" if self.technical and label and name not in self._given else self.variable(name)

    def levels(self, name: str, levels: Sequence[str]) -> list[str]:
        """In the plan's order, else that of the variable's numeric twin, else as they are."""
        twin = next((own.orders[name] for own in self.results.estimands if name in own.orders), ())
        order = [level.casefold() for level in (*self.results.plan.report.levels.get(name, ()), *twin)]
        return sorted(
            levels, key=lambda level: order.index(level.casefold()) if level.casefold() in order else len(order)
        )

    def in_order(self, terms: Sequence[str]) -> list[str]:
        """A model's columns, with each run of one variable's levels in their order."""
        return [
            name + colon + level
            for (name, colon), run in itertools.groupby(terms, lambda term: term.partition(": ")[:2])
            for level in self.levels(name, [term.partition(": ")[2] for term in run])
        ]

    def condition(self, condition: Condition) -> str:
        return str(condition) if self.technical else self._clause(condition.clause, "")

    def _clause(self, clause: Clause, within: str) -> str:
        if isinstance(clause, Logic):
            if clause.word == "not":
                return f"not ({self._clause(clause.parts[0], '')})"
            text = f" {clause.word} ".join(self._clause(part, clause.word) for part in clause.parts)
            return f"({text})" if within not in ("", clause.word) and len(clause.parts) > 1 else text
        name = self.variable(clause.name)
        if isinstance(clause, Missing):
            return f"{name} is missing"
        if isinstance(clause, Comparison):
            other = self.variable(clause.other) if isinstance(clause.other, str) else clause.other.text
            return f"{name} {_SIGNS.get(clause.sign, clause.sign)} {other}"
        return self._flag(clause) or f"{name} is {' or '.join(value.text for value in clause.values)}"

    def _flag(self, clause: OneOf) -> str:
        if [value.text.upper() for value in clause.values] != ["Y"]:
            return ""
        label = self._given.get(clause.name) or _POPULATIONS.get(clause.name) or self.variable(clause.name)
        return f"flagged by {label}" if label == clause.name else re.sub(r"(?i) (population )?flag$", "", label)

    def plain(self, text: str) -> str:
        """One of our own messages, without the marks of code and with the labels of the models' variables."""
        if self.technical:
            return text
        return _NAME.sub(
            lambda name: self.variable(name[0]) if name[0] in self._modelled else name[0], text.replace("`", "")
        )

    def warning(self, text: str) -> str:
        return text if self.technical else self.plain(split_advice(text)[0])

    @cached_property
    def _modelled(self) -> set[str]:
        arms = {word for own in self.results.estimands for name in own.trial.arms.names for word in name.split()}
        return {name for own in self.results.analyses if own.trial for name in own.trial.covariates.variables} - arms

    def analysis(self, result: AnalysisResult) -> str:
        return result.label if self.technical else self._analyses[result.id]

    @cached_property
    def _analyses(self) -> dict[str, str]:
        """Analyses of one estimand that share a title are told apart by the options in which they differ."""
        titles = {result.id: result.label.removesuffix(f" [{result.id}]") for result in self.results.analyses}
        labels = {}
        for result in self.results.analyses:
            twins = [
                other
                for other in self.results.analyses
                if titles[other.id] == titles[result.id] and other.analysis.estimand == result.analysis.estimand
            ]
            marks = [_differences(own, twins) for own in twins]
            mark = marks[twins.index(result)]
            if len(set(marks)) < len(marks) or any(own.count(",") > 1 for own in marks):
                mark = f"analysis {twins.index(result) + 1}"
            labels[result.id] = titles[result.id] + (f" ({mark})" if mark and len(twins) > 1 else "")
        return labels


def _differences(result: AnalysisResult, twins: Sequence[AnalysisResult]) -> str:
    options = [dict(own.method.options) for own in twins if own.method]
    if result.method is None:
        return ""
    fields, words = type(result.method.options).model_fields, []
    for name, value in dict(result.method.options).items():
        if value != fields[name].default and any(other.get(name) != value for other in options):
            word = name.replace("_", " ")
            shown = " and ".join(map(str, value)) if isinstance(value, tuple) else value
            words.append(word if value is True else f"not {word}" if value is False else f"{word} {shown}")
    return ", ".join(words)
