"""Selected rows of a dataset, read as text, numbers or dates. Unreadable values are logged with their patients."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Column, Dataset, Parsed, Texts, clean
from trialswitch.derive.log import Log, Unusable
from trialswitch.errors import first_few
from trialswitch.messages import Key, Message, Phrase, Var
from trialswitch.plan.document import Location
from trialswitch_schemas import rules
from trialswitch_schemas.rules import only_in_plan, sentences

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

NO_ROW = -1

_USUAL_IDENTIFIERS = ("USUBJID", "SUBJID", "PATID", "PATIENT", "SUBJECT", "ID")


def among(values: Texts, wanted: Texts | Sequence[str]) -> Flags:
    # numpy's own test is quadratic for strings held as objects.
    known = set(wanted)
    return np.array([value in known for value in values], dtype=bool)


def present(values: Texts, what: str = "The values in the data") -> str:
    """Return a sentence that lists the distinct values."""
    return f"{what} are {first_few(sorted(map(repr, set(values))), 25)}."


@dataclass(frozen=True)
class Records:
    """Rows of a dataset, in which the variable `identifier` names the patient.

    A row of NO_ROW has every value missing. A variable that the dataset lacks is looked for in the `joined` records,
    which match these records row by row.
    """

    dataset: Dataset
    rows: Ints
    log: Log
    joined: tuple[Records, ...] = ()
    identifier: str = "USUBJID"

    @classmethod
    def whole(cls, dataset: Dataset, log: Log, identifier: str = "USUBJID") -> Self:
        return cls(dataset, np.arange(len(dataset)), log, identifier=identifier)

    @property
    def source(self) -> str:
        return self.dataset.source

    @property
    def subjects(self) -> Texts:
        return self.text(self.identifier)

    @property
    def found(self) -> Flags:
        return np.asarray(self.rows != NO_ROW)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.dataset.columns, *(name for other in self.joined for name in other.names)]))

    def __contains__(self, name: str) -> bool:
        return name in self.dataset or any(name in other for other in self.joined)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: NDArray[Any]) -> Self:
        """Select records by flags, or by positions that may be NO_ROW."""
        rows = self.rows[index] if index.dtype == bool else np.append(self.rows, NO_ROW)[index]
        return replace(self, rows=rows, joined=tuple(other[index] for other in self.joined))

    def join(self, other: Records) -> Records:
        return replace(self, joined=(*self.joined, other))

    def positions_in(self, subjects: Texts) -> Ints:
        """Return the first position of each record's patient among `subjects`, or NO_ROW."""
        codes, distinct = self.coded(self.identifier)
        first = np.flatnonzero(~pd.Index(subjects).duplicated())
        return np.asarray(np.append(first, NO_ROW)[pd.Index(subjects[first]).get_indexer(pd.Index(distinct))][codes])

    def first_of(self, subjects: Texts) -> Records:
        """Return each patient's first record, or NO_ROW for a patient without one."""
        own = self.subjects
        first = np.flatnonzero(~pd.Index(own).duplicated())
        return self[np.append(first, NO_ROW)[pd.Index(own[first]).get_indexer(pd.Index(subjects))]]

    def holder(self, name: str) -> Records:
        """Return the records, these or joined ones, whose own dataset has the variable."""
        if name in self.dataset:
            return self
        return next((other.holder(name) for other in self.joined if name in other), self)

    def source_of(self, name: str) -> str:
        return self.holder(name).source

    def column(self, name: str) -> Column:
        return self.holder(name).dataset.columns[name]

    def require(self, *names: str, purpose: Phrase = "", at: Location | None = None) -> None:
        """Log each of these variables that is absent, and raise Unusable if there is one."""
        absent = [name for name in names if name not in self]
        for name in absent:
            close = difflib.get_close_matches(name, self.names, n=1)
            hint = ("Did you mean ", Var(close[0]), "?") if close else ""
            self.log.add(rules.MISSING_VARIABLE, self.source, name, sentences(purpose, hint, self._inventory), at=at)
        if absent:
            raise Unusable

    def require_subjects(self, at: Location | None = None) -> None:
        """Raise Unusable, and say how to name another identifier, if the records lack theirs."""
        if self.identifier not in self:
            likely = next((name for name in _USUAL_IDENTIFIERS if name in self), None)
            advice = (
                "Every dataset must have the same subject identifier. If it has another name, give that name as ",
                Key("subject", likely),
                ".",
            )
            detail = Message(sentences("It identifies the patients.", self._inventory), advice=advice)
            self.log.add(rules.MISSING_VARIABLE, self.source, self.identifier, detail, at=at)
            raise Unusable

    @property
    def _inventory(self) -> Phrase:
        return only_in_plan(f"The variables are {first_few(self.names, 40)}.")

    def coded(self, name: str) -> tuple[NDArray[np.intp], Texts]:
        """Return each record's position among the variable's distinct texts, and those texts."""
        holder = self.holder(name)
        codes, distinct = holder.dataset.coded(name)
        # NO_ROW picks the appended code, which is that of a missing value.
        padded = holder.dataset.remember(("padded codes", name), lambda: np.append(codes, len(distinct) - 1))
        return padded[holder.rows], distinct

    def text(self, name: str) -> Texts:
        codes, distinct = self.coded(name)
        return distinct[codes]

    def upper(self, name: str) -> Texts:
        dataset, (codes, distinct) = self.holder(name).dataset, self.coded(name)
        return dataset.remember(("upper", name), lambda: np.array([t.upper() for t in distinct], dtype=object))[codes]

    def folded(self, name: str) -> Texts:
        """Return the distinct texts of `coded` in one letter case."""
        dataset = self.holder(name).dataset
        return dataset.remember(
            ("folded", name), lambda: np.array([text.casefold() for text in dataset.coded(name)[1]], dtype=object)
        )

    def reads_as_missing(self, name: str) -> Flags:
        """Flag the values that are missing as numbers or dates, which includes the text NA."""
        dataset, (codes, distinct) = self.holder(name).dataset, self.coded(name)
        return dataset.remember(("missing", name), lambda: np.array(list(map(numbers.is_missing, distinct))))[codes]

    def has_values(self, name: str) -> bool:
        return name in self and not self.reads_as_missing(name).all()

    def is_numeric(self, name: str) -> bool:
        holder = self.holder(name)
        return holder.dataset.is_numeric(name, holder.rows[holder.found])

    def parsed_numbers(self, name: str) -> Parsed:
        return self.holder(name).dataset.coded_numbers(name)[self.coded(name)[0]]

    def parsed_dates(self, name: str) -> Parsed:
        """Read a variable as whole days since 1960, without logging its problems."""
        return self._distinct_days(name)[self.coded(name)[0]]

    def _distinct_days(self, name: str) -> Parsed:
        parsed = self.holder(name).dataset.coded_dates(name)
        return Parsed(np.floor(parsed.values), parsed.problems)

    def numbers(self, name: str) -> Floats:
        return self._readable(name, self.holder(name).dataset.coded_numbers(name))

    def dates(self, name: str) -> Floats:
        return self._readable(name, self._distinct_days(name))

    def dates_if_readable(self, *names: str) -> Floats:
        """Read the first of these variables that has values as dates. Nothing is logged; a bad date is NaN."""
        name = next(filter(self.has_values, names), None)
        return np.full(len(self), np.nan) if name is None else self.parsed_dates(name).values

    def _readable(self, name: str, distinct: Parsed) -> Floats:
        """Return each record's value from the parsed texts of `coded`, and log those that could not be read."""
        codes, texts = self.coded(name)
        is_used = np.bincount(codes, minlength=len(texts)) > 0
        for problem in sorted(set(distinct.problems[is_used]) - {""}):
            wrong = (distinct.problems == problem)[codes]
            examples = first_few(sorted({repr(text[:40]) for text in self.text(name)[wrong]}), 3)
            # The reader's reason is a message with its own advice, or a few words.
            reason = problem if isinstance(problem, Message) else Message((problem, "."))
            detail = Message((reason.finding, f" The values include {examples}."), reason.consequence, reason.advice)
            self.log.add(rules.UNREADABLE, self.source_of(name), name, detail, self.subjects[wrong])
        return distinct.values[codes]

    def spellings(self, name: str, value: str) -> Flags:
        """Flag the distinct texts of `coded` that equal this value.

        Letter case, padding and the spelling of a number are ignored. The leading zeros of a code are not.
        """
        dataset, value = self.holder(name).dataset, clean(value)
        number = numbers.parse(value, "point")
        if number is not None and dataset.is_numeric(name):
            same, texts = dataset.coded_numbers(name).values == number, dataset.coded(name)[1]
            # Where a text file has both 1.1 and 1.10, they are codes.
            return np.asarray(same if not number % 1 or len(set(texts[same])) < 2 else texts == value, dtype=bool)
        return np.asarray(self.folded(name) == value.casefold(), dtype=bool)

    def equals(self, name: str, value: str) -> Flags:
        return self.spellings(name, value)[self.coded(name)[0]]
