"""The grammar of conditions, which is the part of a SAS WHERE clause that selects records by their values."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from trialswitch import limits
from trialswitch.plan.conditions import Clause, Comparison, Logic, Match, Missing, OneOf, Value, iso_date

# A keyword counts only where it can stand, so a variable may be named LIKE, STRIP or WHERE.
_GRAMMAR = r"""
start: _WHERE? either _SEMICOLON?
?either: both (_OR both)*
?both: negation (_AND negation)*
?negation: _NOT negation -> negated | test | "(" either ")"
test: operand check -> affirmed
    | operand _NOT check -> denied
    | operand OPERATOR operand OPERATOR operand -> chained
    | operand _IS _MISSING -> missing
    | operand _IS _NOT _MISSING -> present
    | _MISSING_OF operand ")" (OPERATOR NUMBER)? -> missing_of
check: OPERATOR operand | IN values | BETWEEN operand _AND operand
    | BEGINS TEXT | BEGINS_IN values | CONTAINS TEXT | LIKE TEXT (_ESCAPE TEXT)?
values: "(" value (","? value)* ")"
operand: NAME | value | FUNCTION operand ")"
value: TEXT | DATE | SAS_DATE | NUMBER | DOT

_WHERE.3: /where\b(?!\s*([=<>!]|(eq|ne|lt|le|gt|ge|in|is|not\s+in)\b))/i
_SEMICOLON: ";"
_OR.2: /or\b|[|¦]|!(?!=)/i
_AND.2: /and\b|&/i
_NOT.2: /not\b|[\^~¬](?!=)/i
_IS.2: /is\b/i
_MISSING.2: /(missing|null)\b/i
_MISSING_OF.3: /missing\s*\(/i
_ESCAPE.2: /escape\b/i
FUNCTION.3: /(upcase|lowcase|strip|trim|left)\s*\(/i
IN.2: /in\b/i
BEGINS_IN.3: /in\s*:/i
BEGINS.3: /([!^~¬]?=|eq|ne)\s*:/i
BETWEEN.2: /between\b/i
CONTAINS.2: /contains\b|\?/i
LIKE.2: /like\b/i
OPERATOR.2: /<=|>=|<>|[!^~¬]=|=|<|>|(eq|ne|lt|le|gt|ge)\b/i
NAME: /(?!(and|or|not|in|is)\b)[^\W\d]\w*/i
TEXT: /"([^"]|"")*"|'([^']|'')*'/
SAS_DATE.3: /("[^"]*"|'[^']*')d\b/i
DATE.2: /[0-9]{4}-[0-9]{2}-[0-9]{2}(?![\w.-])/
NUMBER: /[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.-])/
DOT: /\.z?(?![\w.])/i
%ignore /\s+/
"""

_SUPPORTED = (
    "A condition can use comparisons (= ^= < <= > >=, or eq ne lt le gt ge), ranges such as 50 <= AGE < 70, in, "
    "between, like, contains, =:, is missing, missing(), upcase(), lowcase(), strip(), trim(), left(), and, or, not "
    "and brackets. A value is text in straight quotes, a number, the missing value (.), or a date such as 2020-06-30 "
    "or '30JUN2020'd. Derive anything else in the dataset."
)
_EXPECTED = {
    "NAME": "a variable",
    "TEXT": "text in straight quotes",
    "NUMBER": "a number",
    "DATE": "a date",
    "OPERATOR": "a comparison",
    "_MISSING": "'missing'",
    "_AND": "'and'",
    "_OR": "'or'",
    "LPAR": "an opening bracket",
    "RPAR": "a closing bracket",
    "$END": "the end of the condition",
}
_SIGNS = {"eq": "=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="} | dict.fromkeys(("ne", "<>", "^=", "~=", "¬="), "!=")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# The default of SAS's YEARCUTOFF option.
_FIRST_YEAR = 1940


class _Fault(Exception):
    """A position in the text, and a sentence that says what is wrong there."""


@dataclass(frozen=True)
class _Variable:
    name: str
    case: Literal["", "upper", "lower"] = ""


@dataclass(frozen=True)
class _Dot:
    """The missing value. `.z` is the largest of SAS's special missing values."""

    token: Token


_Operand: TypeAlias = _Variable | Value | _Dot


def _logic(word: Literal["and", "or", "not"], *parts: Clause) -> Clause:
    if len(parts) == 1 and word != "not":
        return parts[0]
    depth = 1 + max((part.depth for part in parts if isinstance(part, Logic)), default=0)
    if depth > limits.CONDITION_DEPTH:
        raise ValueError(f"The condition is nested over {limits.CONDITION_DEPTH} levels deep. Simplify it.")
    return Logic(word, parts, depth)


def _sign(token: str) -> str:
    text = token.rstrip(":").strip().lower()
    return _SIGNS.get(text, text)


def _unquoted(token: str) -> str:
    return token[1:-1].replace(token[0] * 2, token[0])


def _variable(operand: _Operand, place: Token) -> _Variable:
    if not isinstance(operand, _Variable):
        raise _Fault(place.start_pos, "This test needs a variable, whose name is written without quotes.")
    return operand


def _is_missing(operand: _Operand, sign: str = "=") -> bool:
    """Say whether the operand is `.` or empty text, which is how SAS writes a missing value."""
    if isinstance(operand, _Dot) and len(operand.token) > 1 and sign not in (">", "<="):
        raise _Fault(operand.token.start_pos, "Special missing values cannot be told apart. Use missing().")
    return isinstance(operand, _Dot) or (isinstance(operand, Value) and not operand.text.strip())


def _one_of(name: str, operands: list[Any]) -> Clause:
    values = tuple(operand for operand in operands if not _is_missing(operand))
    return _logic("or", *[OneOf(name, values)] * bool(values), *[Missing(name)] * (len(values) < len(operands)))


def _compare(left: _Operand, sign: str, right: _Operand, place: Token) -> Clause:
    if not isinstance(left, _Variable):
        left, sign, right = right, _MIRRORED.get(sign, sign), left
    name = _variable(left, place).name
    if isinstance(right, _Variable):
        return Comparison(name, sign, right.name)
    if sign not in _MIRRORED:
        return _one_of(name, [right]) if sign == "=" else _logic("not", _one_of(name, [right]))
    if not _is_missing(right, sign) and isinstance(right, Value):
        return Comparison(name, sign, right)
    # Nothing is smaller than a missing value.
    missing, present = Missing(name), _logic("not", Missing(name))
    return {">": present, "<=": missing}.get(sign) or _logic("and" if sign == "<" else "or", missing, present)


def _between(operand: _Operand, first: _Operand, second: _Operand, place: Token) -> Clause:
    """Build a range that includes both limits. As in SAS, the limits may come in either order."""
    if _is_missing(first) or _is_missing(second):
        raise _Fault(place.start_pos, "A limit of 'between' cannot be missing. Use <= or >=, and missing().")
    orders = [(first, second), (second, first)]
    if isinstance(first, Value) and isinstance(second, Value) and first.kind == second.kind:
        size: Any = float if first.kind == "number" else lambda text: text.strip().casefold()
        orders = [orders[size(first.text) > size(second.text)]]
    ranges = ((_compare(operand, ">=", low, place), _compare(operand, "<=", high, place)) for low, high in orders)
    return _logic("or", *(_logic("and", *limits) for limits in ranges))


def _match(variable: _Variable, how: Any, pattern: str, place: Token, escape: str = "") -> Clause:
    if pattern.strip():
        return Match(variable.name, how, pattern, escape, variable.case)
    if how == "begins":
        return Missing(variable.name)
    raise _Fault(place.start_pos, "The pattern is blank. To test for blank text, use missing().")


def _sas_date(token: Token) -> Value:
    parts = re.fullmatch(r"([0-9]{1,2})[-/. ]?([A-Z]{3})[-/. ]?([0-9]{4}|[0-9]{2})", token[1:-2].strip().upper())
    if parts and parts[2] in _MONTHS:
        year = int(parts[3]) if len(parts[3]) == 4 else (int(parts[3]) - _FIRST_YEAR) % 100 + _FIRST_YEAR
        if iso_date(text := f"{year:04}-{_MONTHS.index(parts[2]) + 1:02}-{int(parts[1]):02}"):
            return Value("date", text)
    raise _Fault(token.start_pos, "There is no such date. A SAS date has the form '30JUN2020'd.")


class _Builder:
    """Builds clauses while Lark parses: it calls the method of each rule's name with what the rule matched."""

    def start(self, parts: list[Clause]) -> Clause:
        return parts[0]

    def either(self, parts: list[Clause]) -> Clause:
        return _logic("or", *parts)

    def both(self, parts: list[Clause]) -> Clause:
        return _logic("and", *parts)

    def negated(self, parts: list[Clause]) -> Clause:
        return _logic("not", *parts)

    def value(self, tokens: list[Token]) -> Value | _Dot:
        (token,) = tokens
        if token.type == "TEXT":
            return Value("text", _unquoted(token))
        if token.type == "DOT":
            return _Dot(token)
        if token.type == "SAS_DATE":
            return _sas_date(token)
        if token.type == "DATE" and iso_date(token) is None:
            raise _Fault(token.start_pos, "There is no such date.")
        if token.type == "NUMBER" and not math.isfinite(float(token)):
            raise _Fault(token.start_pos, "The number is too large.")
        return Value("date" if token.type == "DATE" else "number", str(token))

    def operand(self, parts: list[Any]) -> Any:
        """Apply a function. Values are read without padding, so only the changes of letter case remain to be noted."""
        *function, inner = parts
        inner = _Variable(inner.upper()) if isinstance(inner, Token) else inner
        case: Any = {"up": "upper", "lo": "lower"}.get("".join(function)[:2].lower())
        return replace(inner, case=case) if case and isinstance(inner, _Variable) else inner

    def values(self, parts: list[Any]) -> list[Any]:
        return parts

    check = values

    def affirmed(self, parts: list[Any]) -> Clause:
        left, (token, right, *more) = parts
        if token.type == "OPERATOR":
            return _compare(left, _sign(token), right, token)
        if token.type == "BETWEEN":
            return _between(left, right, more[0], token)
        variable = _variable(left, token)
        if token.type == "IN":
            return _one_of(variable.name, right)
        if token.type == "BEGINS_IN":
            if not all(isinstance(value, Value) and value.kind == "text" for value in right):
                raise _Fault(token.start_pos, "The values after 'in:' must be text in quotes.")
            return _logic("or", *(_match(variable, "begins", value.text, token) for value in right))
        if more and len(_unquoted(more[0])) != 1:
            raise _Fault(more[0].start_pos, "The escape must be one character.")
        clause = _match(variable, token.type.lower(), _unquoted(right), token, *map(_unquoted, more))
        return _logic("not", clause) if _sign(token) == "!=" else clause

    def denied(self, parts: list[Any]) -> Clause:
        return _logic("not", self.affirmed(parts))

    def chained(self, parts: list[Any]) -> Clause:
        pairs = (parts[:3], parts[2:])
        return _logic("and", *(_compare(left, _sign(token), right, token) for left, token, right in pairs))

    def missing(self, parts: list[Any]) -> Clause:
        if not isinstance(parts[0], _Variable):
            raise ValueError("The test for a missing value needs a variable, whose name is written without quotes.")
        return Missing(parts[0].name)

    def present(self, parts: list[Any]) -> Clause:
        return _logic("not", self.missing(parts))

    def missing_of(self, parts: list[Any]) -> Clause:
        sign, number = parts[1:] or ("=", "1")
        if _sign(sign) in _MIRRORED or number not in ("0", "1"):
            raise _Fault(parts[1].start_pos, "The result of missing() can only be compared with 0 or 1 for equality.")
        return self.missing(parts) if (_sign(sign) == "=") == (number == "1") else self.present(parts)


@functools.cache
def _parser(*, building: bool) -> Any:
    return Lark(_GRAMMAR, parser="lalr", transformer=_Builder() if building else None)


def parse(text: str) -> Clause:
    """Parse a condition, or raise a ValueError that points at the fault."""
    try:
        clause: Clause = _parser(building=True).parse(text)
        return clause
    except _Fault as fault:
        position, reason = fault.args
    except (UnexpectedCharacters, UnexpectedToken) as error:
        at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        position = len(text) if at_end else error.pos_in_stream
        reason = f"{_unexpected(text[:position], text[position:])} {_SUPPORTED}"
    before, after = text[max(position - 60, 0) : position], text[position : position + 40]
    raise ValueError(f"The condition cannot be read at character {position + 1}: {before}[here]{after}. {reason}")


def _unexpected(before: str, after: str) -> str:
    """Say what could have followed `before`. Lark's own list is merged over contexts, so it offers too much."""
    if after.startswith("(") and (function := re.search(r"(\w+)\s*$", before[-100:])):
        return f"The function {function[1]}() is not supported here."
    parser = _parser(building=False).parse_interactive(before)
    parser.exhaust_lexer()
    possible = parser.accepts()
    *others, last = [words for name, words in _EXPECTED.items() if name in possible]
    reason = f"Expected {', '.join(others)} or {last}." if others else f"Expected {last}."
    if not after and "RPAR" in possible:
        reason += " Within { }, YAML ends a value at a comma unless the whole value is in quotes."
    return reason
