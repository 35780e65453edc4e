"""Some rows of a dataset, read by type. What cannot be read goes into the log with its subjects."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Column, Dataset, Parsed, Texts, clean
from trialswitch.derive.log import Log, Unusable
from trialswitch.errors import first_few
from trialswitch.plan.document import Location
from trialswitch_schemas import rules

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

NO_ROW = -1


def among(values: Texts, wanted: Texts | Sequence[str]) -> Flags:
    # numpy's own test is quadratic for strings held as objects.
    known = set(wanted)
    return np.array([value in known for value in values], dtype=bool)


def present(values: Texts) -> str:
    return f"Present: {first_few(sorted(map(repr, set(values))), 25)}."


@dataclass(frozen=True)
class Records:
    """A row of NO_ROW has every value missing. A variable that the dataset lacks is looked for in the `joined`
    records, which belong to these row by row."""

    dataset: Dataset
    rows: Ints
    log: Log
    joined: tuple[Records, ...] = ()

    @classmethod
    def whole(cls, dataset: Dataset, log: Log) -> Records:
        return cls(dataset, np.arange(len(dataset)), log)

    @property
    def source(self) -> str:
        return self.dataset.source

    @property
    def subjects(self) -> Texts:
        return self.text("USUBJID")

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

    def __getitem__(self, index: NDArray[Any]) -> Records:
        """By flags, or by positions that may be NO_ROW."""
        rows = self.rows[index] if index.dtype == bool else np.append(self.rows, NO_ROW)[index]
        return Records(self.dataset, rows, self.log, tuple(other[index] for other in self.joined))

    def join(self, other: Records) -> Records:
        return replace(self, joined=(*self.joined, other))

    def positions_in(self, subjects: Texts) -> Ints:
        """Where each record's subject first stands among `subjects`, or NO_ROW."""
        codes, distinct = self.coded("USUBJID")
        first = np.flatnonzero(~pd.Index(subjects).duplicated())
        return np.asarray(np.append(first, NO_ROW)[pd.Index(subjects[first]).get_indexer(pd.Index(distinct))][codes])

    def first_of(self, subjects: Texts) -> Records:
        """Each subject's first record, if they have one."""
        own = self.subjects
        first = np.flatnonzero(~pd.Index(own).duplicated())
        return self[np.append(first, NO_ROW)[pd.Index(own[first]).get_indexer(pd.Index(subjects))]]

    def holder(self, name: str) -> Records:
        """The records whose own dataset has the variable."""
        if name in self.dataset:
            return self
        return next((other.holder(name) for other in self.joined if name in other), self)

    def source_of(self, name: str) -> str:
        return self.holder(name).source

    def column(self, name: str) -> Column:
        return self.holder(name).dataset.columns[name]

    def require(self, *names: str, purpose: str = "", at: Location | None = None) -> None:
        absent = [name for name in names if name not in self]
        for name in absent:
            close = difflib.get_close_matches(name, self.names, n=1)
            hint = f"Did you mean {close[0]}? " if close else ""
            detail = f"{purpose} {hint}Present: {first_few(self.names, 40)}."
            self.log.add(rules.MISSING_VARIABLE, self.source, name, detail.strip(), at=at)
        if absent:
            raise Unusable

    def coded(self, name: str) -> tuple[NDArray[np.intp], Texts]:
        """Each record's position among the whole variable's distinct texts, and those."""
        holder = self.holder(name)
        codes, distinct = holder.dataset.coded(name)
        if not len(codes):
            return np.zeros(len(self), np.intp), distinct
        return np.where(holder.found, codes[holder.rows], len(distinct) - 1), distinct

    def text(self, name: str) -> Texts:
        codes, distinct = self.coded(name)
        return distinct[codes]

    def upper(self, name: str) -> Texts:
        dataset, (codes, distinct) = self.holder(name).dataset, self.coded(name)
        return dataset.remember(("upper", name), lambda: np.array([t.upper() for t in distinct], dtype=object))[codes]

    def folded(self, name: str) -> Texts:
        """The distinct texts of `coded`, without letter case."""
        dataset = self.holder(name).dataset
        return dataset.remember(
            ("folded", name), lambda: np.array([text.casefold() for text in dataset.coded(name)[1]], dtype=object)
        )

    def reads_as_missing(self, name: str) -> Flags:
        """As a number or a date would: NA counts."""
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
        """Whole days since 1960."""
        parsed = self.holder(name).dataset.coded_dates(name)
        return Parsed(np.floor(parsed.values), parsed.problems)[self.coded(name)[0]]

    def numbers(self, name: str) -> Floats:
        return self._readable(name, self.parsed_numbers(name))

    def dates(self, name: str) -> Floats:
        return self._readable(name, self.parsed_dates(name))

    def dates_if_readable(self, *names: str) -> Floats:
        """For a check that can do without the dates: those of the first of these variables that has any."""
        name = next(filter(self.has_values, names), None)
        return np.full(len(self), np.nan) if name is None else self.parsed_dates(name).values

    def _readable(self, name: str, parsed: Parsed) -> Floats:
        for problem in sorted(set(parsed.problems) - {""}):
            wrong = parsed.problems == problem
            examples = first_few(sorted({repr(text[:40]) for text in self.text(name)[wrong]}), 3)
            self.log.add(rules.UNREADABLE, self.source_of(name), name, f"{problem}: {examples}.", self.subjects[wrong])
        return parsed.values

    def spellings(self, name: str, value: str) -> Flags:
        """Which distinct texts of `coded` are this value.

        Letter case and padding do not count, nor does a number's spelling; the zeros of a code do.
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
