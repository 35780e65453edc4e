"""The log of one cohort: its findings, and the counts of its derivations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, SupportsInt

import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from trialswitch.errors import Finding
from trialswitch.messages import Message, Phrase
from trialswitch.plan.document import Location
from trialswitch_schemas.rules import RULES, Rule, only_in_plan, sentences


class Unusable(Exception):
    """A derivation cannot continue. The reason is already in the log."""


class Count(NamedTuple):
    """One count of a derivation. `name` is its `level` in results.csv, and `label` is its row in the report."""

    name: str
    label: Message
    value: int


@dataclass(frozen=True)
class Derivation:
    """One derivation. `key` is the plan key that asked for it, with the variable if there can be several."""

    key: str
    text: Message
    counts: tuple[Count, ...]


class Log:
    """Collects findings and counts. `place` gives the plan's file and line for one of the cohort's keys."""

    def __init__(self, place: Callable[[Location], tuple[str, int | None]] | None = None) -> None:
        self._place = place
        self._findings: dict[Finding, None] = {}
        self._derivations: dict[str, Derivation] = {}

    @property
    def findings(self) -> list[Finding]:
        order = ("error", "warning", "note")
        return sorted(self._findings, key=lambda finding: order.index(finding.severity))

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self._findings if finding.severity == "error"]

    @property
    def derivations(self) -> tuple[Derivation, ...]:
        return tuple(self._derivations.values())

    def extend(self, findings: Iterable[Finding]) -> None:
        self._findings |= dict.fromkeys(findings)

    def count(self, key: str, text: Phrase, *counts: tuple[str, Phrase, SupportsInt]) -> None:
        """Record a derivation, with a name, a label and a number for each of its outcomes."""
        counted = tuple(Count(name, _message(label), int(n)) for name, label, n in counts)
        self._derivations[key] = Derivation(key, _message(text), counted)

    def add_count(self, key: str, count: tuple[str, Phrase, SupportsInt]) -> None:
        self.count(key, self._derivations[key].text, *self._derivations[key].counts, count)

    @contextmanager
    def aside(self) -> Iterator[Log]:
        """Divert what is logged within the block to a separate log, which `keep` can merge into this one."""
        apart, own = Log(), (self._findings, self._derivations)
        self._findings, self._derivations = apart._findings, apart._derivations
        try:
            yield apart
        finally:
            self._findings, self._derivations = own

    def keep(self, apart: Log) -> None:
        self._findings |= apart._findings
        self._derivations |= apart._derivations

    def add(
        self,
        rule: Rule,
        source: str,
        variable: str = "",
        detail: Phrase = "",
        subjects: Iterable[str] = (),
        at: Location | None = None,
    ) -> None:
        """Add a finding. Give the cohort's key as `at` if the fault is more likely in the plan than in the data."""
        named = tuple(sorted({subject or "(blank)" for subject in subjects}))
        self.add_at(at, Finding(rule.id, rule.severity, source, rule.message(detail), variable, named))

    def add_at(self, at: Location | None, finding: Finding) -> None:
        if at is not None and self._place is not None:
            (plan, line), message = self._place(at), Message.of(finding.message)
            # A warning goes into the report, where the plan's path has no place.
            if finding.severity == "error":
                finding = replace(finding, source=plan, line=line, message=message.after(f"{finding.source}: "))
            elif line:
                advice = sentences(message.advice, only_in_plan(f"See line {line} of the plan."))
                finding = replace(finding, message=Message(message.finding, message.consequence, advice))
        self._findings[finding] = None

    def add_for(
        self, subjects: Iterable[str], rule: Rule, source: str, variable: str = "", detail: Phrase = ""
    ) -> None:
        """Add the finding if it concerns at least one patient."""
        if subjects := list(subjects):
            self.add(rule, source, variable, detail, subjects)

    def apply(
        self,
        schema: pa.DataFrameSchema,
        frame: pd.DataFrame,
        source: str,
        detail: Phrase = "",
        names: Mapping[str, str] = {},
    ) -> None:
        """Check a frame that has USUBJID against a built-in schema. `names` gives the user's names of its columns."""
        failure = failures(schema, frame)
        for error in failure.schema_errors if failure else ():
            if getattr(error.check, "name", None) not in RULES or error.check_output is None:
                raise error
            variable = error.check.title or str(error.schema.name)
            subjects = frame["USUBJID"][~error.check_output.astype(bool)]
            self.add(RULES[error.check.name], source, names.get(variable, variable), detail, subjects)


def _message(phrase: Phrase) -> Message:
    return phrase if isinstance(phrase, Message) else Message(phrase)


def failures(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> SchemaErrors | None:
    """Validate a frame, and return all of its failures."""
    try:
        # An environment variable can switch pandera off for a whole process, which must not reach these checks.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(frame, lazy=True)
    except SchemaErrors as failure:
        return failure
    return None
