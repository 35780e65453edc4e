"""The errors and findings that users see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from trialswitch.messages import Message

Severity = Literal["error", "warning", "note"]


@dataclass(frozen=True)
class Finding:
    """An error, warning or note about a plan, a dataset or an argument.

    Attributes
    ----------
    rule : str
        The id of the check, such as "W01", or the kind of problem, such as "PLAN" or "FILE".
    severity : {"error", "warning", "note"}
        An error stops the run. Warnings and notes do not.
    source : str
        The file or the argument concerned.
    message : str
        What was found, why it matters, and what to do.
    variable : str
        The variable or the plan key concerned, if there is one.
    subjects : tuple of str
        The identifiers of all subjects concerned, if there are any.
    line : int or None
        The line of the file, if it is known.
    """

    rule: str
    severity: Severity
    source: str
    message: str
    variable: str = ""
    subjects: tuple[str, ...] = ()
    line: int | None = None

    def __str__(self) -> str:
        place = self.source + (f", line {self.line}" if self.line else "")
        place += f", {self.variable}" if self.variable else ""
        who = f" Subjects ({len(self.subjects)}): {first_few(self.subjects)}." if self.subjects else ""
        return f"{self.severity} {self.rule} [{place}] {self.message}{who}"


class TrialswitchError(Exception):
    """The base class of every error that trialswitch raises on purpose."""


class InputError(TrialswitchError):
    """Raised if the plan, the data or an argument cannot be used.

    Attributes
    ----------
    findings : tuple of Finding
        Every reason that was found. Printing the error gives one line for each.
    """

    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__(findings)
        self.findings = tuple(findings)

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings))


class EstimationError(TrialswitchError):
    """Raised if an analysis cannot give an estimate for these data.

    Its one argument is the reason, as a string or a `Message`. `estimate` raises this error, whereas `run` records the
    reason in `Run.failures` and continues with the other analyses.
    """

    @property
    def message(self) -> Message:
        """The reason, as a `Message` with the parts `finding`, `consequence` and `advice`."""
        return Message.of(describe(self))


class TrialswitchWarning(UserWarning):
    """The category of the warnings that `trialswitch.estimate` raises about the data and the analysis."""


def refusal(rule: str, source: object, message: str, line: int | None = None) -> InputError:
    """Make an InputError with a single finding."""
    return InputError([Finding(rule, "error", str(source), message, line=line)])


def raise_errors(findings: Sequence[Finding]) -> None:
    """Raise an InputError with all the distinct findings, if any of them is an error."""
    if any(finding.severity == "error" for finding in findings):
        raise InputError(list(dict.fromkeys(findings)))


def first_few(values: Iterable[object], limit: int = 8) -> str:
    """Join the first `limit` values with commas, and count the rest."""
    items = [str(value) for value in values]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return (", ".join(items[:limit]) or "none") + rest


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid spelling, or else lists the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {first_few(sorted(by_lower.values()), 40)}."


def describe(error: BaseException) -> str:
    """Return the reason for a failure. An unexpected exception keeps its type, which is often all that it says."""
    if not isinstance(error, TrialswitchError):
        return f"{type(error).__name__}: {error}"
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else str(error)
