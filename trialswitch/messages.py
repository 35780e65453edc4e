"""Messages with parts, which the console, a report and a notebook each put into their own words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Key:
    """A plan key, with a value if the message is about one: `Key("recensor", False)`, `Key("trial.switch")`."""

    name: str
    value: object = None

    def as_typed(self) -> str:
        """Return the key and its value as they stand in a plan."""
        return self.name if self.value is None else f"{self.name}: {as_yaml(self.value)}"


@dataclass(frozen=True)
class Var:
    """A variable, a model term or a model column: `Var("AGE")`, `Var("LDH*LDH")`, `Var("SEX: M")`."""

    name: str


@dataclass(frozen=True)
class Either:
    """Words that differ between a plan and a call of `trialswitch.estimate`, which has no plan and no ADaM files."""

    in_plan: Phrase
    in_call: Phrase


Phrase: TypeAlias = "str | Key | Var | Either | Sequence[Phrase]"
"""Text and references, which are joined without spaces. Text is never parsed, so users' values are safe in it."""

THE_PLAN = Either("the plan", "the call")


def as_yaml(value: object) -> str:
    """Write a value as it would stand on one line of a plan."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    return "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


class Medium:
    """How references are written. This class writes them for a plan's author; other media override its methods."""

    def key(self, key: Key) -> str:
        return f"`{key.as_typed()}`"

    def variable(self, name: str) -> str:
        return name

    def choose(self, either: Either) -> Phrase:
        return either.in_plan

    def write(self, phrase: Phrase) -> str:
        """Format a phrase or a whole message. A plain string comes back unchanged."""
        return "".join(self._words(phrase))

    def _words(self, phrase: Phrase) -> Iterator[str]:
        if isinstance(phrase, Message):
            yield self.sentences(phrase.finding, phrase.consequence, phrase.advice)
        elif isinstance(phrase, str):
            yield phrase
        elif isinstance(phrase, Key):
            yield self.key(phrase)
        elif isinstance(phrase, Var):
            yield self.variable(phrase.name)
        else:
            for part in [self.choose(phrase)] if isinstance(phrase, Either) else phrase:
                yield from self._words(part)

    def sentences(self, *phrases: Phrase) -> str:
        """Format each phrase, and join those that are not empty with spaces."""
        return " ".join(filter(None, map(self.write, phrases)))


class Message(str):
    """What was found, why it matters, and what to do. Each part is one or more complete sentences.

    A message is also a string: its three parts as the author of a plan reads them. A report prints the finding and
    its consequence for the assessor, and keeps the advice for the programmer. To join or extend messages, put them in
    a phrase, since `+` and f-strings give plain strings without parts.
    """

    finding: Phrase
    consequence: Phrase
    advice: Phrase

    def __new__(cls, finding: Phrase, consequence: Phrase = "", advice: Phrase = "") -> Message:
        message = super().__new__(cls, Medium().sentences(finding, consequence, advice))
        message.finding, message.consequence, message.advice = finding, consequence, advice
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.finding, self.consequence, self.advice)

    @staticmethod
    def of(text: str) -> Message:
        """Return the text as a message. A plain string, such as a plugin's, is all finding."""
        return text if isinstance(text, Message) else Message(text)

    def after(self, opening: Phrase) -> Message:
        """Return this message with some words in front of its finding."""
        return Message((opening, self.finding), self.consequence, self.advice)


def listing(items: Sequence[Phrase], last: str = "and", limit: int = 8) -> Phrase:
    """Join items as "A, B and C". Beyond `limit`, the rest are counted."""
    shown = [*items[:limit], f"{len(items) - limit} more"] if len(items) > limit else list(items)
    marks = [", "] * (len(shown) - 2) + [f" {last} "] * (len(shown) > 1) + [""]
    return tuple(zip(shown, marks, strict=True)) if shown else "none"
