"""Restate a condition so that any program selects the same records: with the data's own values, and no patterns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from trialswitch.derive.conditions import Outcome, matching, usual_type
from trialswitch.derive.log import Log
from trialswitch.derive.records import Records
from trialswitch.plan.conditions import Clause, Comparison, Condition, Logic, Match, Missing, OneOf, Value

Json = dict[str, Any]

_COMPARATORS = {"=": "EQ", "!=": "NE", "<": "LT", "<=": "LE", ">": "GT", ">=": "GE"}


class Inexpressible(Exception):
    """Raised for a condition that ARS cannot state, since ARS only compares a dataset's variable with values."""


def one_of(name: str, *texts: str) -> OneOf:
    """Make a test for values that, as in `arms`, may be text or numbers."""
    return OneOf(name, tuple(Value("any", text) for text in texts))


def as_in_data(clause: Clause, records: Records, negated: bool = False) -> Clause:
    """Replace each test of text by the values that pass it, and state that a missing number passes no test."""
    if isinstance(clause, Logic):
        parts = (as_in_data(part, records, negated != (clause.word == "not")) for part in clause.parts)
        return replace(clause, parts=tuple(parts))
    if isinstance(clause, Missing) or (isinstance(clause, Comparison) and isinstance(clause.other, str)):
        return clause
    name = clause.name
    whole = Records.whole(records.holder(name).dataset, Log())
    codes, distinct = whole.coded(name)
    outcome = Outcome(whole, Condition("", clause), ("",))
    unknown = outcome.unknown.any()
    if isinstance(clause, Match) or usual_type(whole, name) == "text":
        passing = matching(whole, clause) if isinstance(clause, Match) else np.unique(codes[outcome.true])
        if texts := sorted(set(distinct[passing])):
            clause = one_of(name, *texts)
    if unknown and negated:
        return Logic("or", (clause, Missing(name)))
    # To SAS, a missing number is smaller than any other.
    if unknown and isinstance(clause, Comparison) and clause.sign in ("<", "<="):
        return Logic("and", (clause, Logic("not", (Missing(name),))))
    return clause


def where_clause(clause: Clause, place_of: Callable[[str], tuple[str, str]], level: int = 1) -> Json:
    """Write a clause in the terms of ARS. `place_of` gives a variable's dataset, and its name there."""
    if isinstance(clause, Logic):
        if len(clause.parts) == 1 and clause.word != "not":
            return where_clause(clause.parts[0], place_of, level)
        parts = [
            {"level": level + 1, "order": order} | where_clause(part, place_of, level + 1)
            for order, part in enumerate(clause.parts, 1)
        ]
        return {"compoundExpression": {"logicalOperator": clause.word.upper(), "whereClauses": parts}}
    if isinstance(clause, OneOf):
        comparator, values = "IN" if len(clause.values) > 1 else "EQ", [value.text for value in clause.values]
    elif isinstance(clause, Missing):
        comparator, values = "EQ", [""]
    elif isinstance(clause, Match):
        # No value matches the pattern, so its own text is no value either.
        comparator, values = "EQ", [clause.pattern]
    elif isinstance(clause.other, Value):
        comparator, values = _COMPARATORS[clause.sign], [clause.other.text]
    else:
        raise Inexpressible
    dataset, variable = place_of(clause.name)
    return {"condition": {"dataset": dataset, "variable": variable, "comparator": comparator, "value": values}}
