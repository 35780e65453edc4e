"""Conditions, written as in a SAS or SQL WHERE clause. They are parsed into data, and never run as code."""

from __future__ import annotations

import datetime
import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from trialswitch import limits
from trialswitch.plan.fields import Name, Texts

_GRAMMAR = r"""
?start: either
?either: both (_OR both)*
?both: negation (_AND negation)*
?negation: _NOT negation -> negated | test | "(" either ")"
test: operand OPERATOR operand -> comparison
    | NAME _IN values -> one_of
    | NAME _NOT _IN values -> none_of
    | NAME _IS _MISSING -> missing
    | NAME _IS _NOT _MISSING -> present
values: "(" value (","? value)* ")"
?operand: NAME | value
value: TEXT | DATE | NUMBER

_OR.2: /or\b/i
_AND.2: /and\b/i
_NOT.2: /not\b/i
_IN.2: /in\b/i
_IS.2: /is\b/i
_MISSING.2: /(missing|null)\b/i
OPERATOR.2: /<=|>=|<>|!=|=|<|>|(eq|ne|lt|le|gt|ge)\b/i
NAME: /(?!(and|or|not|in|is)\b)[^\W\d]\w*/i
TEXT: /"([^"]|"")*"|'([^']|'')*'/
DATE.2: /[0-9]{4}-[0-9]{2}-[0-9]{2}(?![\w.-])/
NUMBER: /[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.-])/
%ignore /\s+/
"""

_SIGNS = {"eq": "=", "ne": "!=", "<>": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EXPECTED = {
    "NAME": "a variable",
    "TEXT": "text in straight quotes",
    "NUMBER": "a number",
    "DATE": "a date as YYYY-MM-DD",
    "OPERATOR": "one of = != < <= > >=",
    "_IN": "`in`",
    "_IS": "`is missing`",
    "_MISSING": "`missing`",
    "_AND": "`and`",
    "_OR": "`or`",
    "LPAR": "(",
    "RPAR": ")",
}


@dataclass(frozen=True)
class Value:
    """A value of the kind `any` comes from a mapping, which does not say whether 1 is a number or text."""

    kind: Literal["text", "number", "date", "any"]
    text: str

    def __str__(self) -> str:
        return self.text if self.kind in ("number", "date") else repr(self.text)


@dataclass(frozen=True)
class OneOf:
    name: str
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Comparison:
    """`other` is a value, or another variable's name. Equality with a value is a `OneOf`."""

    name: str
    sign: str
    other: Value | str


@dataclass(frozen=True)
class Missing:
    name: str


@dataclass(frozen=True)
class Logic:
    word: Literal["and", "or", "not"]
    parts: tuple[Clause, ...]
    depth: int = 1


Clause: TypeAlias = OneOf | Comparison | Missing | Logic


@dataclass(frozen=True)
class Condition:
    """`mapping` is kept if it was written as variables with their values."""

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


class _Misplaced(Exception):
    """A position in the text, and what is wrong there."""


def _logic(word: Literal["and", "or", "not"], *parts: Clause) -> Clause:
    depth = 1 + max((part.depth for part in parts if isinstance(part, Logic)), default=0)
    if depth > limits.CONDITION_DEPTH:
        raise ValueError(f"the condition is nested over {limits.CONDITION_DEPTH} levels deep; simplify it")
    return Logic(word, parts, depth)


class _Builder:
    """Lark calls the method of each rule's name with what the rule matched."""

    def either(self, parts: list[Clause]) -> Clause:
        return _logic("or", *parts)

    def both(self, parts: list[Clause]) -> Clause:
        return _logic("and", *parts)

    def negated(self, parts: list[Clause]) -> Clause:
        return _logic("not", *parts)

    def value(self, tokens: list[Any]) -> Value:
        (token,) = tokens
        if token.type == "TEXT":
            return Value("text", token[1:-1].replace(token[0] * 2, token[0]))
        if token.type == "DATE" and iso_date(token) is None:
            raise _Misplaced(token.start_pos, "There is no such date")
        if token.type == "NUMBER" and not math.isfinite(float(token)):
            raise _Misplaced(token.start_pos, "The number is too large")
        return Value("date" if token.type == "DATE" else "number", str(token))

    def values(self, values: list[Value]) -> list[Value]:
        return values

    def missing(self, parts: list[str]) -> Clause:
        return Missing(parts[0].upper())

    def present(self, parts: list[str]) -> Clause:
        return _logic("not", self.missing(parts))

    def one_of(self, parts: list[Any]) -> Clause:
        # Empty text is how SAS writes a missing value.
        name, values = parts[0].upper(), tuple(value for value in parts[1] if value.text.strip())
        if len(values) == len(parts[1]):
            return OneOf(name, values)
        return _logic("or", OneOf(name, values), Missing(name)) if values else Missing(name)

    def none_of(self, parts: list[Any]) -> Clause:
        return _logic("not", self.one_of(parts))

    def comparison(self, parts: list[Any]) -> Clause:
        left, token, right = parts
        sign = _SIGNS.get(token.lower(), str(token))
        if isinstance(left, Value):
            left, sign, right = right, _MIRRORED.get(sign, sign), left
        if isinstance(left, Value):
            raise _Misplaced(token.start_pos, "One side must be a variable, without quotes")
        if sign in _MIRRORED or not isinstance(right, Value):
            return Comparison(left.upper(), sign, right if isinstance(right, Value) else right.upper())
        return self.one_of([left, [right]]) if sign == "=" else self.none_of([left, [right]])


def iso_date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) else None
    except ValueError:
        return None


@functools.cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", transformer=_Builder())


def parse_condition(text: str) -> Condition:
    """Raises ValueError, which points at the place."""
    from lark import UnexpectedCharacters, UnexpectedToken

    text = text.strip()
    if len(text) > limits.CONDITION_CHARACTERS:
        raise ValueError(f"the condition has over {limits.CONDITION_CHARACTERS:,} characters; shorten it")
    try:
        return Condition(text, _parser().parse(text))
    except _Misplaced as error:
        position, advice = error.args
    except UnexpectedCharacters as error:
        position, advice = error.pos_in_stream, _expecting(error.allowed)
    except UnexpectedToken as error:
        position, advice = error.token.start_pos, _expecting(error.accepts or error.expected)
        if error.token.type == "$END":
            position = len(text)
            advice += ". Within { }, YAML ends a value at a comma, unless the whole of it is in quotes" * ("(" in text)
    before, after = text[max(position - 60, 0) : position], text[position : position + 40]
    raise ValueError(f"the condition cannot be read at character {position + 1}: {before}[here]{after}. {advice}")


def _expecting(tokens: set[str]) -> str:
    *others, last = [words for token, words in _EXPECTED.items() if token in tokens] or ["its end"]
    return f"Expected {', '.join(others)} or {last}" if others else f"Expected {last}"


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
    raise ValueError("expected one condition, such as AGE < 65; join several with `and` or `or`")


def _required(value: Any) -> Condition:
    if (condition := _read(value)) is None:
        raise ValueError("a condition is needed, such as AGE < 65")
    return condition


def _as_typed(condition: Condition | None) -> Any:
    return condition and (condition.mapping or condition.text)


_FORMS = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]})
RequiredCondition = Annotated[Condition, PlainValidator(_required), PlainSerializer(_as_typed), _FORMS]
OptionalCondition = Annotated[Condition | None, PlainValidator(_read), PlainSerializer(_as_typed), _FORMS]
