"""Conditions, written as in a SAS or SQL WHERE clause. They are parsed into data, and never run as code."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from trialswitch import limits
from trialswitch.plan.fields import Name, Texts


@dataclass(frozen=True)
class Value:
    """A constant. The kind `any` comes from a mapping, which does not say whether 1 is a number or text."""

    kind: Literal["text", "number", "date", "any"]
    text: str

    def __str__(self) -> str:
        return self.text if self.kind in ("number", "date") else repr(self.text)


@dataclass(frozen=True)
class OneOf:
    """A test that a variable equals one of the values."""

    name: str
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Comparison:
    """A comparison of a variable with a value, or with the variable that `other` names. See also `OneOf`."""

    name: str
    sign: str
    other: Value | str


@dataclass(frozen=True)
class Missing:
    """A test that a variable is missing or blank."""

    name: str


@dataclass(frozen=True)
class Match:
    """A test of text against a pattern. `case` is what `upcase` or `lowcase` does to the variable first."""

    name: str
    how: Literal["like", "contains", "begins"]
    pattern: str
    escape: str = ""
    case: Literal["", "upper", "lower"] = ""

    def parts(self) -> list[str]:
        """Split a `like` pattern into single characters. An escaped one keeps the escape character before it."""
        return re.findall(f"{re.escape(self.escape)}.|." if self.escape else ".", self.pattern, re.DOTALL)


@dataclass(frozen=True)
class Logic:
    """Clauses joined by `and` or `or`, or one clause under `not`."""

    word: Literal["and", "or", "not"]
    parts: tuple[Clause, ...]
    depth: int = 1


Clause: TypeAlias = OneOf | Comparison | Missing | Match | Logic


@dataclass(frozen=True)
class Condition:
    """A parsed condition with its text. `mapping` is set if it was written as variables with their values."""

    text: str
    clause: Clause
    mapping: Mapping[str, Sequence[str]] | None = None

    def __str__(self) -> str:
        return self.text

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names(self.clause)))

    @classmethod
    def of_mapping(cls, mapping: Mapping[str, Sequence[str]]) -> Condition:
        tests = (OneOf(name, tuple(Value("any", text) for text in texts)) for name, texts in mapping.items())
        text = " and ".join(f"{name} = {' or '.join(texts)}" for name, texts in mapping.items())
        return cls(text, Logic("and", tuple(tests)), mapping)


def _names(clause: Clause) -> Iterator[str]:
    if isinstance(clause, Logic):
        for part in clause.parts:
            yield from _names(part)
    else:
        yield clause.name
        if isinstance(clause, Comparison) and isinstance(clause.other, str):
            yield clause.other


def iso_date(text: str) -> datetime.date | None:
    """Return the date if the text is a real one in the form YYYY-MM-DD."""
    try:
        return datetime.date.fromisoformat(text) if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) else None
    except ValueError:
        return None


def parse_condition(text: str) -> Condition:
    """Parse a condition, or raise a ValueError that points at the fault."""
    from trialswitch.plan.condition_grammar import parse

    text = text.strip()
    if len(text) > limits.CONDITION_CHARACTERS:
        raise ValueError(f"The condition has over {limits.CONDITION_CHARACTERS:,} characters. Shorten it.")
    return Condition(text, parse(text))


@functools.cache
def _mapping() -> TypeAdapter[dict[str, tuple[str, ...]]]:
    return TypeAdapter(dict[Name, Annotated[Texts, Field(min_length=1)]])


def _read(value: Any) -> Condition | None:
    if isinstance(value, dict):
        return Condition.of_mapping(_mapping().validate_python(value)) if value else None
    if isinstance(value, str):
        return parse_condition(value)
    if value is None or isinstance(value, Condition):
        return value
    raise ValueError("Write one condition, such as AGE < 65. Join several with 'and' or 'or'.")


def _required(value: Any) -> Condition:
    if (condition := _read(value)) is None:
        raise ValueError("A condition is needed, such as AGE < 65.")
    return condition


def _as_typed(condition: Condition | None) -> Any:
    return condition and (condition.mapping or condition.text)


_FORMS = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]})
RequiredCondition = Annotated[Condition, PlainValidator(_required), PlainSerializer(_as_typed), _FORMS]
OptionalCondition = Annotated[Condition | None, PlainValidator(_read), PlainSerializer(_as_typed), _FORMS]
