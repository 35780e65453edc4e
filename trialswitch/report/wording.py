"""How a report names things: in an assessor's words or, in a `full` report, as the plan has them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from trialswitch.messages import Key, Medium, Message, Phrase
from trialswitch.plan.conditions import Condition
from trialswitch.plan.terms import COURSE, label_term
from trialswitch.report.conditions import in_words
from trialswitch.report.labels import label_analyses
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results

ADAM_LABELS = {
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
_ABBREVIATIONS = {
    "AIC": "Akaike information criterion",
    "BIC": "Bayesian information criterion",
    "CI": "confidence interval",
    "ITT": "intention to treat",
    "RMST": "restricted mean survival time",
    "SD": "standard deviation",
    "SE": "standard error",
}


@dataclass(frozen=True)
class ForAssessors(Medium):
    """Writes variables by their labels, and plan keys in quotation marks. `data` are the variables that were read."""

    label: Callable[[str], str]
    data: Collection[str]

    def key(self, key: Key) -> str:
        return f"“{key.as_typed()}”"

    def variable(self, name: str) -> str:
        return label_term(name, self.label, self.data)


class Wording:
    """The words of one report. `technical` keeps ids, conditions and the plan's keys as they are typed."""

    def __init__(self, results: Results, *, technical: bool) -> None:
        self.results, self.technical = results, technical
        self.unit = results.presentation.unit_name
        self._given = results.plan.report.labels
        self._data = {
            name: own for one in results.analyses if one.trial for name, own in one.trial.covariates.variables.items()
        }
        self._stated = {name: own.label for name, own in self._data.items() if own.history and own.label}
        self._stated |= {name: label for own in results.estimands for name, label in own.labels.items()}
        self._medium = Medium() if technical else ForAssessors(self.variable, self._data)

    def variable(self, name: str) -> str:
        """Return a variable's label."""
        if self.technical:
            return self._given.get(name, name)
        return self._given.get(name) or self._stated.get(name) or ADAM_LABELS.get(name, name)

    def variables(self, terms: Sequence[str]) -> str:
        return ", ".join(map(self.term, terms))

    def term(self, text: str) -> str:
        """Write a model term or column, such as SEX: M * AGE, with each variable's label."""
        return label_term(text, self.variable, self._data)

    def row(self, text: str) -> str:
        """Write the name of a diagnostic table's row, which is a plugin's own text unless it names a variable."""
        is_term = any(name in text for name in (*self._data, *COURSE))
        return self.term(text) if is_term else text

    def heading(self, name: str) -> str:
        """Return the heading that stands over a variable's levels."""
        label = self._given.get(name) or self._stated.get(name)
        return f"{label} ({name})" if self.technical and label and name not in self._given else self.variable(name)

    def levels(self, name: str, levels: Sequence[str]) -> list[str]:
        """Sort levels in the plan's order, or else in the order of the variable's numeric version, such as SEXN."""
        twin = next((own.orders[name] for own in self.results.estimands if name in own.orders), ())
        order = [level.casefold() for level in (*self.results.plan.report.levels.get(name, ()), *twin)]
        return sorted(
            levels, key=lambda level: order.index(level.casefold()) if level.casefold() in order else len(order)
        )

    def in_order(self, terms: Sequence[str]) -> list[str]:
        """Sort a model's columns so that each variable's levels are in their order."""
        return [
            name + colon + level
            for (name, colon), run in itertools.groupby(terms, lambda term: term.partition(": ")[:2])
            for level in self.levels(name, [term.partition(": ")[2] for term in run])
        ]

    def condition(self, condition: Condition) -> str:
        return str(condition) if self.technical else in_words(condition, self.variable)

    def plain(self, phrase: Phrase) -> str:
        """Write a phrase, or a whole message with its advice."""
        return self._medium.write(phrase)

    def exact(self, phrase: Phrase) -> str:
        """Write a phrase with each variable's name beside its label, so that a programmer can repeat the analysis."""

        def label(name: str) -> str:
            marks = [name] * (self.variable(name) != name) + ["time-varying"] * bool(
                name in self._data and self._data[name].history
            )
            return self.variable(name) + f" [{', '.join(marks)}]" * bool(marks)

        return ForAssessors(label, self._data).write(phrase)

    def warning(self, text: str) -> str:
        """Write a message. Only a `full` report has the advice here; the others keep it for their appendix."""
        message = Message.of(text)
        return self._medium.sentences(message.finding, message.consequence, message.advice if self.technical else "")

    def analysis(self, result: AnalysisResult) -> str:
        """Return an analysis's label."""
        label, suffix = self._labels[result.id], f" [{result.id}]"
        is_named = result.analysis.plan.label or not result.method or label.endswith(suffix)
        return label + suffix * (self.technical and not is_named)

    @cached_property
    def _labels(self) -> dict[str, str]:
        return label_analyses([result.analysis for result in self.results.analyses], self.unit, self.plain)

    @cached_property
    def abbreviations(self) -> dict[str, str]:
        """What each abbreviation in the report stands for."""
        methods = (result.method for result in self.results.analyses if result.method)
        titles = {own.description.abbreviation: own.estimator.title for own in methods if own.description.abbreviation}
        return _ABBREVIATIONS | {short: title[0].lower() + title[1:] for short, title in titles.items()}
