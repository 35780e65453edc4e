"""The findings so far."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from trialswitch.errors import Finding
from trialswitch_schemas.rules import RULES, Rule


class Unusable(Exception):
    """A check cannot go on; the reason is already in the log."""


class Log:
    def __init__(self) -> None:
        self._findings: dict[Finding, None] = {}

    @property
    def findings(self) -> list[Finding]:
        order = ("error", "warning", "note")
        return sorted(self._findings, key=lambda finding: order.index(finding.severity))

    def extend(self, findings: Iterable[Finding]) -> None:
        self._findings |= dict.fromkeys(findings)

    def has_error(self, variable: str) -> bool:
        return any(finding.severity == "error" and finding.variable == variable for finding in self._findings)

    @contextmanager
    def aside(self) -> Iterator[Collection[Finding]]:
        """What is found within the block is kept apart, and then dropped."""
        kept, self._findings = self._findings, {}
        try:
            yield self._findings
        finally:
            self._findings = kept

    def add(self, rule: Rule, source: str, variable: str = "", detail: str = "", subjects: Iterable[str] = ()) -> None:
        message = " ".join(filter(None, (rule.problem, detail, rule.next_step)))
        named = tuple(sorted({subject or "(blank)" for subject in subjects}))
        self.extend([Finding(rule.id, rule.severity, source, message, variable, named)])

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
