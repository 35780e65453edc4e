"""Apply a condition to records.

As in SAS, blank text is a value, which is unequal to any other text and sorts first. As in SQL, a comparison with a
missing number or date is neither true nor false; such records are `Outcome.unknown`.
"""

from __future__ import annotations

import fnmatch
import glob
import operator
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets import dates, numbers
from trialswitch.datasets.dataset import Dataset, clean
from trialswitch.datasets.spelling import Spellings
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Flags, Records, among, present
from trialswitch.errors import first_few
from trialswitch.messages import Key, Message, Var
from trialswitch.plan.conditions import Clause, Comparison, Condition, Logic, Match, Missing, OneOf, Value, iso_date
from trialswitch.plan.document import Location
from trialswitch_schemas import rules
from trialswitch_schemas.condition_rules import BLANK_EVENT, BLANK_SELECTED, OTHER_CASE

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


def with_subjects(records: Records, condition: Condition | None, subjects: Records | None) -> Records:
    """Join the subjects' variables to the records, if the condition names one that they lack."""
    if condition is None or subjects is None or all(name in records for name in condition.names):
        return records
    return records.join(subjects[records.positions_in(subjects.subjects)])


def warn_of_near_misses(records: Records, name: str, values: Sequence[str], concerned: Flags) -> None:
    """Warn of values in the data that look like misspellings of the named ones."""
    dataset, (codes, distinct) = records.holder(name).dataset, records.coded(name)
    if dataset.columns[name].levels or dataset.is_numeric(name):
        return
    named = {clean(value).casefold() for value in values}
    spellings = dataset.remember(("spellings", name), lambda: Spellings(distinct))
    for value in values:
        if near := [text for text in spellings.near(clean(value)) if text.casefold() not in named]:
            slips = records[among(distinct, near)[codes] & concerned]
            found = first_few(sorted(map(repr, set(slips.text(name)))))
            detail = Message(f"The value {value!r} is specified, and the data also has {found}.")
            records.log.add_for(slips.subjects, rules.NEAR_MISS, dataset.source, name, detail)


def matching(records: Records, clause: Match, *, exact_case: bool = False) -> Flags:
    """Flag the variable's distinct texts that match a pattern. With `exact_case`, letter case counts as in SAS."""
    texts, padding = records.coded(clause.name)[1], ""
    if clause.how == "like":
        wildcards = "".join({"%": "*", "_": "?"}.get(part) or glob.escape(part[-1]) for part in clause.parts())
    else:
        # SAS pads a variable with blanks, which a pattern's trailing blanks then match.
        padding = clause.pattern[len(clause.pattern.rstrip(" ")) :]
        wildcards = "*" * (clause.how == "contains") + glob.escape(clause.pattern) + "*"
    # fnmatch writes expressions that do not backtrack, however many wildcards there are.
    expression = re.compile(fnmatch.translate(unicodedata.normalize("NFC", wildcards)), 0 if exact_case else re.I)
    change = {"upper": str.upper, "lower": str.lower}.get(clause.case if exact_case else "", str)
    return np.array([expression.match(change(text) + padding) is not None for text in texts], dtype=bool)


@dataclass(frozen=True)
class _Holdings:
    """The type of a variable's values, and the types as which they can be read. A text file states neither."""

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


def _holdings(records: Records, name: str) -> _Holdings:
    dataset = records.holder(name).dataset
    return dataset.remember(("holdings", name), lambda: _Holdings.of(dataset, name))


def usual_type(records: Records, name: str) -> Type | None:
    """Return the type of a variable's values, or None if it has none."""
    return _holdings(records, name).usual


def _any_number(dataset: Dataset, name: str) -> bool:
    return any(numbers.parse(text, mark) is not None for text in dataset.coded(name)[1] for mark in ("point", "comma"))


class _Truth(NamedTuple):
    """Where a clause is true and where it is false. The `firmly` flags hold whatever blank text stands for."""

    true: Flags
    false: Flags
    firmly_true: Flags
    firmly_false: Flags


class Outcome:
    """The records for which a condition is `true`, `false`, or `unknown` because a number or a date is missing."""

    def __init__(self, records: Records, condition: Condition, at: Location) -> None:
        self._records, self._condition, self._at, self._key = records, condition, at, Key(str(at[0]))
        self._missing: dict[str, Flags] = {}
        self._blanks: dict[str, Flags] = {}
        self._other_case: dict[Match, Flags] = {}
        self._unreadable: dict[tuple[str, Type], Flags] = {}
        self._unmatched: list[tuple[str, str]] = []
        self._named: dict[str, list[str]] = {}
        hint = "" if condition.mapping else " If it is meant as text, put it in quotes."
        purpose = Message(("The condition of ", self._key, " names this variable.", hint))
        records.require(*condition.names, purpose=purpose, at=at)
        self.true, self.false, firmly_true, _ = self._decide(condition.clause)
        self.unknown: Flags = ~self.true & ~self.false
        self._true_by_blank = self.true & ~firmly_true

    def report(self, concerned: Flags, *, must_select: bool = False, missing: rules.Rule | None = None) -> None:
        """Log the findings for the `concerned` records.

        With `must_select`, a value that never occurs is an error if nothing is selected. The condition for an event
        gives its own `missing` rule, since it leaves nobody out.
        """
        records, log, unknown = self._records, self._records.log, concerned & self.unknown
        fatal = must_select and bool(self._unmatched) and not self.true.any()
        for name, value in self._unmatched:
            found = present(records.coded(name)[1][:-1])
            detail = Message(("The condition of ", self._key, f" looks for {value}. ", found))
            rule = rules.MISSING_VALUE if fatal else rules.UNMATCHED_VALUE
            log.add(rule, records.source_of(name), name, detail, at=self._at)
        if fatal:
            raise Unusable
        for (name, kind), flags in self._unreadable.items():
            (Records.dates if kind == "date" else Records.numbers)(records[flags & unknown], name)
        # {DEATH: 1} is how a flag that is 1 or empty is written, so there an empty value is no event.
        if not (missing and self._condition.mapping):
            self._log(missing or rules.MISSING_IN_CONDITION, self._missing, unknown)
        self._log(BLANK_EVENT if missing else BLANK_SELECTED, self._blanks, concerned & self._true_by_blank)
        for clause, flags in self._other_case.items():
            others = records[flags & concerned]
            found = first_few(sorted(map(repr, set(others.text(clause.name)))))
            detail = Message((f"The pattern {clause.pattern!r} of ", self._key, f" also matches {found}."))
            log.add_for(others.subjects, OTHER_CASE, records.source_of(clause.name), clause.name, detail)
        for name, values in self._named.items():
            warn_of_near_misses(records, name, values, concerned)

    def _log(self, rule: rules.Rule, by_variable: dict[str, Flags], among: Flags) -> None:
        detail = Message(("This concerns the condition of ", self._key, "."))
        for name, flags in by_variable.items():
            subjects = self._records[flags & among].subjects
            self._records.log.add_for(subjects, rule, self._records.source_of(name), name, detail)

    def _decide(self, clause: Clause) -> _Truth:
        if isinstance(clause, Logic):
            parts = [self._decide(part) for part in clause.parts]
            if clause.word == "not":
                return _Truth(parts[0].false, parts[0].true, parts[0].firmly_false, parts[0].firmly_true)
            joins = (np.all, np.any) * 2 if clause.word == "and" else (np.any, np.all) * 2
            return _Truth(*(join(flags, axis=0) for join, flags in zip(joins, zip(*parts, strict=True), strict=True)))
        if isinstance(clause, Missing):
            blank = self._blank(clause.name)
            return _Truth(blank, ~blank, blank, ~blank)
        if isinstance(clause, OneOf):
            return self._one_of(clause)
        return self._match(clause) if isinstance(clause, Match) else self._compare(clause)

    def _truth(self, holds: Flags, *operands: tuple[str, Type]) -> _Truth:
        """Decide a test of some variables, each read as its type. `holds` is ignored where a number is missing."""
        known, filled = np.ones((2, len(holds)), dtype=bool)
        for name, kind in operands:
            if kind == "text":
                self._blanks[name] = self._blank(name)
                filled &= ~self._blanks[name]
            else:
                self._missing[name] = self._records.reads_as_missing(name)
                absent = np.isnan(self._distinct(name, kind))[self._records.coded(name)[0]]
                self._unreadable[name, kind] = absent & ~self._missing[name]
                known &= ~absent
        return _Truth(holds & known, ~holds & known, holds & known & filled, ~holds & known & filled)

    def _holdings(self, name: str) -> _Holdings:
        return _holdings(self._records, name)

    def _blank(self, name: str) -> Flags:
        """Flag the records without a value. Among text, NA is a value."""
        if self._holdings(name).usual != "text":
            return self._records.reads_as_missing(name)
        codes, distinct = self._records.coded(name)
        return np.asarray(distinct == "")[codes]

    def _distinct(self, name: str, kind: Type) -> NDArray[Any]:
        dataset = self._records.holder(name).dataset
        if kind == "text":
            return self._records.folded(name)
        return dataset.coded_numbers(name).values if kind == "number" else np.floor(dataset.coded_dates(name).values)

    def _one_of(self, clause: OneOf) -> _Truth:
        name, (codes, distinct) = clause.name, self._records.coded(clause.name)
        same, kinds = np.zeros(len(distinct), dtype=bool), set[Type]()
        for value in clause.values:
            kind, literal = self._literal(name, value, ordered=False)
            own = self._records.spellings(name, value.text) if kind == "text" else self._distinct(name, kind) == literal
            if not own.any():
                self._unmatched.append((name, str(value)))
            if kind == "text":
                self._named.setdefault(name, []).append(value.text)
            same |= own
            # A mapping does not say that it means text.
            kinds.add("number" if value.kind == "any" and self._holdings(name).usual == "number" else kind)
        truth = self._truth(same[codes], *((name, kind) for kind in sorted(kinds)))
        truth = truth._replace(true=same[codes], firmly_true=same[codes])
        is_text = self._records.column(name).kind == "text" or name.endswith("DTC")
        if "date" in kinds and is_text and all(value.kind == "text" for value in clause.values):
            # Dates that are kept and quoted as text can be blank like any other text.
            self._blanks[name] = self._blank(name)
            return truth._replace(false=truth.false | self._blanks[name])
        return truth

    def _match(self, clause: Match) -> _Truth:
        name, codes, kind = clause.name, self._records.coded(clause.name)[0], self._records.column(clause.name).kind
        pattern = f"the pattern {clause.pattern!r}"
        if kind == "date":
            raise self._refusal(name, pattern)
        if kind == "number" and self._holdings(name).usual:
            self._warn(name, pattern)
        found = matching(self._records, clause)
        if not found.any():
            self._unmatched.append((name, pattern))
        self._other_case[clause] = (found & ~matching(self._records, clause, exact_case=True))[codes]
        return self._truth(found[codes], (name, "text"))

    def _compare(self, clause: Comparison) -> _Truth:
        name, other, compare = clause.name, clause.other, _OPERATORS[clause.sign]
        codes = self._records.coded(name)[0]
        if isinstance(other, Value):
            kind, literal = self._literal(name, other, ordered=True)
            holds = np.asarray(compare(self._distinct(name, kind), literal), dtype=bool)
            return self._truth(holds[codes], (name, kind))
        ours, theirs = self._holdings(name), self._holdings(other)
        usual = [kind for kind in ("date", "number", "text") if kind in (ours.usual, theirs.usual)] or ["text"]
        shared = [kind for kind in ours.readable_as & theirs.readable_as if kind == usual[0]]
        if not shared:
            raise self._refusal(name, other)
        if shared[0] == "number" and "text" in usual:
            self._warn(name, other)
        left, right = (self._distinct(own, shared[0])[self._records.coded(own)[0]] for own in (name, other))
        return self._truth(np.asarray(compare(left, right), dtype=bool), (name, shared[0]), (other, shared[0]))

    def _literal(self, name: str, value: Value, ordered: bool) -> tuple[Type, float | str]:
        """Return the type in which the variable is compared with the value, and the value in that type."""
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
        detail = Message(
            (Var(name), f" holds {held} ({examples}), and the condition of ", self._key, f" compares it with {other}.")
        )
        self._records.log.add(rule, self._records.source_of(name), name, detail, at=self._at)

    def _warn(self, name: str, other: Value | str) -> None:
        self._mismatch(rules.TEXT_AND_NUMBER, name, other)

    def _refusal(self, name: str, other: Value | str) -> Unusable:
        self._mismatch(rules.MISMATCHED_TYPES, name, other)
        return Unusable()
