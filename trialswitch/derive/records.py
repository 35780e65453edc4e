"""Some rows of a dataset, read by type. What cannot be read goes into the log with its subjects."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Dataset, Parsed, Texts, clean
from trialswitch.derive.log import Log, Unusable
from trialswitch.errors import first_few
from trialswitch_schemas import rules

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def among(values: Texts, wanted: Texts | Sequence[str]) -> Flags:
    # numpy's own test is quadratic for strings held as objects.
    known = set(wanted)
    return np.array([value in known for value in values], dtype=bool)


def present(values: Texts) -> str:
    return f"Present: {first_few(sorted({repr(value) for value in values}), 25)}."


@dataclass(frozen=True)
class Records:
    dataset: Dataset
    rows: NDArray[np.int64]
    log: Log

    @property
    def source(self) -> str:
        return self.dataset.source

    @property
    def subjects(self) -> Texts:
        return self.text("USUBJID")

    def __contains__(self, name: str) -> bool:
        return name in self.dataset

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: NDArray[Any]) -> Records:
        return Records(self.dataset, self.rows[index], self.log)

    def require(self, *names: str, purpose: str = "") -> None:
        absent = [name for name in names if name not in self]
        for name in absent:
            close = difflib.get_close_matches(name, self.dataset.columns, n=1)
            hint = f"Did you mean {close[0]}? " if close else ""
            detail = f"{purpose} {hint}Present: {first_few(self.dataset.columns, 40)}."
            self.log.add(rules.MISSING_VARIABLE, self.source, name, detail.strip())
        if absent:
            raise Unusable

    def text(self, name: str) -> Texts:
        return self.dataset.text(name)[self.rows]

    def upper(self, name: str) -> Texts:
        return np.array([text.upper() for text in self.text(name)], dtype=object)

    def reads_as_missing(self, name: str) -> Flags:
        """As a number or a date would: NA counts."""
        return np.array([numbers.is_missing(text) for text in self.text(name)], dtype=bool)

    def numbers(self, name: str) -> Floats:
        return self._readable(name, self.dataset.numbers(name))

    def dates(self, name: str) -> Floats:
        """Whole days since 1960."""
        return np.floor(self._readable(name, self.dataset.dates(name)))

    def dates_if_readable(self, name: str) -> Floats:
        """For a check that can do without the dates."""
        return np.floor(self.dataset.dates(name).values[self.rows]) if name in self else np.full(len(self), np.nan)

    def _readable(self, name: str, parsed: Parsed) -> Floats:
        problems = parsed.problems[self.rows]
        for problem in sorted(set(problems) - {""}):
            wrong = problems == problem
            examples = first_few(sorted({repr(text[:40]) for text in self.text(name)[wrong]}), 3)
            self.log.add(rules.UNREADABLE, self.source, name, f"{problem}: {examples}.", self.subjects[wrong])
        return parsed.values[self.rows]

    def equals(self, name: str, value: str) -> Flags:
        """Letter case and padding do not count, nor does a number's spelling; the zeros of a code do."""
        texts, number = self.text(name), numbers.parse(clean(value), "point")
        if number is not None and self.dataset.is_numeric(name):
            same = self.dataset.numbers(name).values[self.rows] == number
            # Where a text file has both 1.1 and 1.10, they are codes.
            spellings = {text for text in texts[same] if number % 1}
            return np.asarray(same if len(spellings) < 2 else texts == clean(value), dtype=bool)
        wanted = clean(value).casefold()
        return np.array([text.casefold() == wanted for text in texts], dtype=bool)
