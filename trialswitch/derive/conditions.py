"""Apply a condition to records. As in SQL, a comparison with a missing value is neither true nor false."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets import dates, numbers
from trialswitch.datasets.dataset import Dataset, clean
from trialswitch.datasets.spelling import Spellings
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Flags, Records, among, present
from trialswitch.errors import first_few
from trialswitch.plan.conditions import Clause, Comparison, Condition, Logic, Missing, OneOf, Value, iso_date
from trialswitch.plan.document import Location
from trialswitch_schemas import rules

Type = Literal["number", "date", "text"]

_OPERATORS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# Smaller counts would be dates before 1970, and are likelier ages or doses.
_FIRST_DATE_COUNT = 3653


def select(records: Records, condition: Condition | None, at: Location) -> Flags:
    """The records for which the condition is true. `at` is its key in the plan."""
    if condition is None:
        return np.ones(len(records), dtype=bool)
    outcome = Outcome(records, condition, at)
    outcome.report(np.ones(len(records), dtype=bool), must_select=True)
    return outcome.true


def with_subjects(records: Records, condition: Condition | None, subjects: Records | None) -> Records:
    """The records with their subjects' variables, if the condition names one that they lack."""
    if condition is None or subjects is None or all(name in records for name in condition.names):
        return records
    return records.join(subjects[records.positions_in(subjects.subjects)])


def warn_of_near_misses(records: Records, name: str, values: Sequence[str], concerned: Flags) -> None:
    dataset, (codes, distinct) = records.holder(name).dataset, records.coded(name)
    if dataset.columns[name].levels or dataset.is_numeric(name):
        return
    named = {clean(value).casefold() for value in values}
    spellings = dataset.remember(("spellings", name), lambda: Spellings(distinct))
    for value in values:
        if near := [text for text in spellings.near(clean(value)) if text.casefold() not in named]:
            slips = records[among(distinct, near)[codes] & concerned]
            detail = (
                f"The plan names {value!r}, and the data has {first_few(sorted(map(repr, set(slips.text(name)))))}."
            )
            records.log.add_for(slips.subjects, rules.NEAR_MISS, dataset.source, name, detail)


@dataclass(frozen=True)
class _Holdings:
    """What a whole variable holds. A text file does not say, so its values do."""

    usual: Type | None
    readable_as: frozenset[Type]

    @classmethod
    def of(cls, dataset: Dataset, name: str) -> _Holdings:
        column, texts = dataset.columns[name], dataset.coded(name)[1]
        if column.levels:
            return cls("text", frozenset({"text", "number"} if _any_number(dataset, name) else {"text"}))
        if column.kind == "date":
            return cls("date", frozenset({"date"}))
        if not any(texts) or (column.kind == "untyped" and all(map(numbers.is_missing, texts))):
            return cls(None, frozenset({"number", "date", "text"}))
        if dataset.is_numeric(name):
            counts = dataset.coded_numbers(name).values
            is_count = (counts >= _FIRST_DATE_COUNT).sum() > (counts < _FIRST_DATE_COUNT).sum()
            if is_count and name.endswith(("DT", "DTM", "DATE")):
                return cls("date", frozenset({"date"}))
            return cls("number", frozenset({"number", "date"} if is_count else {"number"}))
        # Reading every drug name as a date would be slow, and a few values tell.
        sample = [text for text in texts[:200] if not numbers.is_missing(text) and numbers.parse(text, "point") is None]
        problems = dates.parse_column(sample, dataset.date_format)[1]
        if sum(problem in ("", dates.AMBIGUOUS) for problem in problems) > problems.count(dates.NOT_A_DATE):
            return cls("date", frozenset({"date", "text"}))
        return cls("text", frozenset({"text", "number"} if _any_number(dataset, name) else {"text"}))


def _any_number(dataset: Dataset, name: str) -> bool:
    return any(numbers.parse(text, mark) is not None for text in dataset.coded(name)[1] for mark in ("point", "comma"))


class Outcome:
    """Where a condition is `true`, where `false`, and what left the other records undecided."""

    def __init__(self, records: Records, condition: Condition, at: Location) -> None:
        self._records, self._at = records, at
        self._missing: dict[str, Flags] = {}
        self._unreadable: dict[tuple[str, Type], Flags] = {}
        self._unmatched: list[tuple[str, Value]] = []
        self._named: dict[str, list[str]] = {}
        hint = "" if condition.mapping else " Text needs quotes."
        records.require(*condition.names, purpose=f"The condition of `{at[0]}` names it.{hint}", at=at)
        self.true, self.false = self._decide(condition.clause, negated=False)

    def report(self, concerned: Flags, *, must_select: bool = False, missing: rules.Rule | None = None) -> None:
        """Log what matters for these records. With `must_select`, a value that leaves nothing selected is an error."""
        records, undecided = self._records, concerned & ~self.true & ~self.false
        fatal = must_select and bool(self._unmatched) and not self.true.any()
        for name, value in self._unmatched:
            detail = f"`{self._at[0]}` names {value}. {present(records.coded(name)[1][:-1])}"
            rule = rules.MISSING_VALUE if fatal else rules.UNMATCHED_VALUE
            records.log.add(rule, records.source_of(name), name, detail, at=self._at)
        if fatal:
            raise Unusable
        for (name, kind), flags in self._unreadable.items():
            (Records.dates if kind == "date" else Records.numbers)(records[flags & undecided], name)
        for name, flags in self._missing.items():
            detail = f"It is the condition of `{self._at[0]}`."
            subjects = records[flags & undecided].subjects
            records.log.add_for(subjects, missing or rules.MISSING_IN_CONDITION, records.source_of(name), name, detail)
        for name, values in self._named.items():
            warn_of_near_misses(records, name, values, concerned)

    def _decide(self, clause: Clause, negated: bool) -> tuple[Flags, Flags]:
        if isinstance(clause, Logic):
            true, false = zip(*(self._decide(p, negated != (clause.word == "not")) for p in clause.parts), strict=True)
            if clause.word == "not":
                return false[0], true[0]
            if clause.word == "and":
                return np.all(true, axis=0), np.any(false, axis=0)
            return np.any(true, axis=0), np.all(false, axis=0)
        if isinstance(clause, Missing):
            blank = self._blank(clause.name)
            return blank, ~blank
        holds, known = self._one_of(clause, negated) if isinstance(clause, OneOf) else self._compare(clause)
        return holds & known, ~holds & known

    def _holdings(self, name: str) -> _Holdings:
        dataset = self._records.holder(name).dataset
        return dataset.remember(("holdings", name), lambda: _Holdings.of(dataset, name))

    def _blank(self, name: str) -> Flags:
        """In text, NA is a value."""
        if self._holdings(name).usual != "text":
            return self._records.reads_as_missing(name)
        codes, distinct = self._records.coded(name)
        return np.asarray(distinct == "")[codes]

    def _distinct(self, name: str, kind: Type) -> NDArray[Any]:
        dataset = self._records.holder(name).dataset
        if kind == "text":
            return self._records.folded(name)
        return dataset.coded_numbers(name).values if kind == "number" else np.floor(dataset.coded_dates(name).values)

    def _known(self, name: str, kind: Type, noted: bool = True) -> Flags:
        known = ~self._blank(name)
        if kind != "text":
            blank = self._records.reads_as_missing(name)
            known = ~np.isnan(self._distinct(name, kind))[self._records.coded(name)[0]]
            self._unreadable[name, kind] = ~known & ~blank
        if noted:
            self._missing[name] = ~known if kind == "text" else blank
        return known

    def _one_of(self, clause: OneOf, negated: bool) -> tuple[Flags, Flags]:
        name, (codes, distinct) = clause.name, self._records.coded(clause.name)
        same, kinds = np.zeros(len(distinct), dtype=bool), set[Type]()
        for value in clause.values:
            kind, literal = self._literal(name, value, ordered=False)
            own = self._records.spellings(name, value.text) if kind == "text" else self._distinct(name, kind) == literal
            if not own.any():
                self._unmatched.append((name, value))
            if kind == "text":
                self._named.setdefault(name, []).append(value.text)
            same |= own
            kinds.add(kind)
        # A blank flag is not Y in SAS either, and that needs no note.
        known = [self._known(name, kind, noted=negated or kind != "text") for kind in sorted(kinds)]
        return same[codes], np.all(known, axis=0) | same[codes]

    def _compare(self, clause: Comparison) -> tuple[Flags, Flags]:
        name, other, compare = clause.name, clause.other, _OPERATORS[clause.sign]
        codes = self._records.coded(name)[0]
        if isinstance(other, Value):
            kind, literal = self._literal(name, other, ordered=True)
            return np.asarray(compare(self._distinct(name, kind), literal), dtype=bool)[codes], self._known(name, kind)
        ours, theirs = self._holdings(name), self._holdings(other)
        usual = [kind for kind in ("date", "number", "text") if kind in (ours.usual, theirs.usual)] or ["text"]
        shared = [kind for kind in ours.readable_as & theirs.readable_as if kind == usual[0]]
        if not shared:
            raise self._refusal(name, other)
        if shared[0] == "number" and "text" in usual:
            self._warn(name, other)
        left, right = (self._distinct(own, shared[0])[self._records.coded(own)[0]] for own in (name, other))
        return np.asarray(compare(left, right), dtype=bool), self._known(name, shared[0]) & self._known(
            other, shared[0]
        )

    def _literal(self, name: str, value: Value, ordered: bool) -> tuple[Type, float | str]:
        """The type in which the variable is compared with the value, and the value in it."""
        holdings, text = self._holdings(name), clean(value.text)
        if value.kind == "any":
            return "text", text
        date, number = iso_date(text), float(text) if value.kind == "number" else numbers.parse(text, "point")
        if date and "date" in holdings.readable_as:
            return "date", dates.to_days(date)
        if value.kind == "number" and number is not None and "number" in holdings.readable_as:
            if holdings.usual == "text":
                self._warn(name, value)
            return "number", number
        # Codes can look like dates, but dates in another form than ISO's do not sort as text.
        if value.kind == "text" and "text" in holdings.readable_as and not (ordered and holdings.usual == "date"):
            if ordered and number is not None:
                self._warn(name, value)
            return "text", text.casefold()
        if value.kind == "text" and holdings.usual == "number" and number is not None and not ordered:
            # A text file cannot say that SITEID is text.
            if self._records.column(name).kind != "untyped":
                self._warn(name, value)
            return "text", text
        raise self._refusal(name, value)

    def _mismatch(self, rule: rules.Rule, name: str, other: Value | str) -> None:
        held = {"number": "numbers", "date": "dates", "text": "text", None: "no value"}[self._holdings(name).usual]
        examples = first_few([repr(text[:40]) for text in self._records.coded(name)[1][:4] if text], 4)
        detail = f"{name} holds {held} ({examples}), and `{self._at[0]}` compares it with {other}."
        self._records.log.add(rule, self._records.source_of(name), name, detail, at=self._at)

    def _warn(self, name: str, other: Value | str) -> None:
        self._mismatch(rules.TEXT_AND_NUMBER, name, other)

    def _refusal(self, name: str, other: Value | str) -> Unusable:
        self._mismatch(rules.MISMATCHED_TYPES, name, other)
        return Unusable()
