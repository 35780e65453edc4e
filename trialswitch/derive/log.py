"""What was derived so far for one cohort, and what was found."""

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
from trialswitch.messages import Message
from trialswitch.plan.document import Location
from trialswitch_schemas.rules import RULES, Rule


class Unusable(Exception):
    """A derivation cannot go on; the reason is already in the log."""


class Count(NamedTuple):
    """`name` is its `level` in results.csv, and `label` its row in the report."""

    name: str
    label: str
    value: int


@dataclass(frozen=True)
class Derivation:
    """`key` is the plan's key that asked for it, with the variable or parameter if there can be several."""

    key: str
    text: str
    counts: tuple[Count, ...]


class Log:
    """`place` gives the plan's file and line for one of the cohort's keys."""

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

    def count(self, key: str, text: str, *counts: tuple[str, str, SupportsInt]) -> None:
        """Record a derivation, with a name, a label and a number for each of its outcomes."""
        self._derivations[key] = Derivation(key, text, tuple(Count(name, label, int(n)) for name, label, n in counts))

    def add_count(self, key: str, count: tuple[str, str, SupportsInt]) -> None:
        self.count(key, self._derivations[key].text, *self._derivations[key].counts, count)

    @contextmanager
    def aside(self) -> Iterator[Log]:
        """What is logged within the block goes to the log that it yields, and counts only if that is kept."""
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
        detail: str = "",
        subjects: Iterable[str] = (),
        at: Location | None = None,
    ) -> None:
        """`at` is a key of the cohort, for a finding that is likelier the plan's fault than the dataset's."""
        message = Message((rule.problem, " ", detail) if detail else rule.problem, advice=rule.next_step)
        named = tuple(sorted({subject or "(blank)" for subject in subjects}))
        self.add_at(at, Finding(rule.id, rule.severity, source, message, variable, named))

    def add_at(self, at: Location | None, finding: Finding) -> None:
        if at is not None and self._place is not None:
            plan, line = self._place(at)
            # A warning goes into the report, where the plan's path has no place.
            if finding.severity == "error":
                finding = replace(finding, source=plan, line=line, message=f"{finding.source}: {finding.message}")
            elif line:
                finding = replace(finding, message=f"{finding.message} See line {line} of the plan.")
        self._findings[finding] = None

    def add_for(self, subjects: Iterable[str], rule: Rule, source: str, variable: str = "", detail: str = "") -> None:
        """Add the finding if it concerns anybody."""
        if subjects := list(subjects):
            self.add(rule, source, variable, detail, subjects)

    def apply(
        self,
        schema: pa.DataFrameSchema,
        frame: pd.DataFrame,
        source: str,
        detail: str = "",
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


def failures(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> SchemaErrors | None:
    try:
        # An environment variable can switch pandera off for a whole process, which must not reach these checks.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(frame, lazy=True)
    except SchemaErrors as failure:
        return failure
    return None
