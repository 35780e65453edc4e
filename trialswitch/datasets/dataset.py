"""A table as it was stored. Text is interpreted only when a variable is asked for as a number or a date."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.datasets import dates, numbers
from trialswitch.datasets.numbers import Mark
from trialswitch.errors import first_few, refusal

Texts = NDArray[Any]
Value = TypeVar("Value")
Kind = Literal["text", "number", "date", "untyped"]


@dataclass(frozen=True)
class Column:
    """One variable of a dataset.

    `values` are floats for a number, days since 1960 for a date, and otherwise strings, with "" for missing.
    `mark` is the decimal mark of text that holds numbers, where the format fixes it.
    `levels` lists the categories of a derived variable, in their order.
    """

    name: str
    kind: Kind
    values: NDArray[Any]
    label: str = ""
    mark: Mark | None = None
    levels: tuple[str, ...] = ()

    @property
    def is_stored_as_text(self) -> bool:
        return self.kind in ("text", "untyped")


@dataclass(frozen=True)
class Parsed:
    """Numbers or dates, with NaN for missing. `problems` says why a row cannot be read, and is otherwise ""."""

    values: NDArray[np.float64]
    problems: Texts

    def __getitem__(self, index: NDArray[Any]) -> Parsed:
        return Parsed(self.values[index], self.problems[index])


def clean(text: str) -> str:
    """Remove padding, and give each accented letter one spelling."""
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b"))


def variable_name(text: object) -> str:
    return clean(str(text)).upper()


@dataclass(frozen=True)
class Dataset:
    """A table with the settings for reading its text as numbers and dates.

    `point_is_usual` says that 1.234 has a decimal point unless the file's own numbers show otherwise.
    A format that `is_typed` does not store numbers as text, so one column says nothing of another's decimal mark.
    `remarks` tell the user of doubts about how the file was read.
    """

    source: str
    columns: Mapping[str, Column]
    rows: int
    point_is_usual: bool = True
    is_typed: bool = False
    decimal_mark: Mark | None = None
    date_format: str | None = None
    remarks: tuple[str, ...] = ()
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, source: str, columns: Sequence[Column], **settings: Any) -> Dataset:
        named = [replace(column, name=variable_name(column.name), label=column.label.strip()) for column in columns]
        if repeated := [name for name, count in Counter(column.name for column in named).items() if count > 1]:
            raise refusal("FILE", source, f"More than one column is named {first_few(repeated)}. Rename or remove one.")
        if not named:
            raise refusal("FILE", source, "The file has no variables. Export the dataset again.")
        return cls(source, {column.name: column for column in named}, len(named[0].values), **settings)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return self.rows

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Cache a result, so that it is computed once however many estimands read the dataset."""
        if key not in self._memory:
            self._memory[key] = compute()
        return cast(Value, self._memory[key])

    def coded(self, name: str) -> tuple[NDArray[np.intp], Texts]:
        """Return each row's code, and the distinct values as unpadded text. The last value is "", for missing."""

        def code(column: Column) -> tuple[NDArray[np.intp], Texts]:
            # Missing text is "", so pandas is spared its slow search for NaN among strings.
            codes, distinct = pd.factorize(column.values, use_na_sentinel=column.is_stored_as_text)
            if column.is_stored_as_text:
                shown = ["" if (text := clean(value)) == "." else text for value in distinct]
            else:
                shown = list(map(dates.show if column.kind == "date" else numbers.show, distinct))
            return codes, np.array([*shown, ""], dtype=object)

        return self.remember(("coded", name), lambda: code(self.columns[name]))

    def text(self, name: str) -> Texts:
        """Return the variable as unpadded text, with "" for missing."""
        codes, distinct = self.coded(name)
        return self.remember(("text", name), lambda: distinct[codes])

    def coded_numbers(self, name: str) -> Parsed:
        """Read the distinct values of `coded` as numbers."""

        def parse(column: Column) -> Parsed:
            if column.is_stored_as_text:
                mark, texts = column.mark or self.decimal_mark, self.coded(name)[1]
                return _parsed(*numbers.parse_column(texts, mark, lambda: self._mark, self.point_is_usual))
            values = self._stored(name)
            wrong = ~np.isnan(values) if column.kind == "date" else np.isinf(values)
            return Parsed(np.where(wrong, np.nan, values), np.array(["", numbers.NOT_A_NUMBER], object)[wrong * 1])

        return self.remember(("numbers", name), lambda: parse(self.columns[name]))

    def coded_dates(self, name: str) -> Parsed:
        """Read the distinct values of `coded` as days since 1960. A time of day is the fraction."""

        def parse(column: Column) -> Parsed:
            texts = self.coded(name)[1]
            if column.kind == "date":
                return Parsed(self._stored(name), np.full(len(texts), "", dtype=object))
            return _parsed(*dates.parse_column(texts, self.date_format))

        return self.remember(("dates", name), lambda: parse(self.columns[name]))

    def _stored(self, name: str) -> NDArray[np.float64]:
        codes, distinct = self.coded(name)
        values = np.full(len(distinct), np.nan)
        values[codes] = self.columns[name].values
        return values

    def numbers(self, name: str) -> Parsed:
        return self.coded_numbers(name)[self.coded(name)[0]]

    def dates(self, name: str) -> Parsed:
        return self.coded_dates(name)[self.coded(name)[0]]

    def is_numeric(self, name: str, rows: NDArray[Any] | None = None) -> bool:
        """Say whether these rows hold numbers. Codes with leading zeros are text."""
        kind = self.columns[name].kind
        if kind != "untyped":
            return kind == "number"
        codes, distinct = self.coded(name)

        def find_words() -> NDArray[np.bool_]:
            has_zeros = np.array([re.match(r"0\d", text) is not None for text in distinct])
            return np.asarray(has_zeros | (self.coded_numbers(name).problems == numbers.NOT_A_NUMBER))

        is_word = self.remember(("words", name), find_words)
        return not (is_word if rows is None else is_word[codes[rows]]).any()

    @cached_property
    def _mark(self) -> Mark | None:
        if self.is_typed:
            return None
        stored_as_text = (name for name, column in self.columns.items() if column.is_stored_as_text)
        marks = {numbers.evident_mark(self.coded(name)[1]) for name in stored_as_text} - {None}
        return marks.pop() if len(marks) == 1 else None

    def to_frame(self) -> pd.DataFrame:
        """Convert to a DataFrame of floats, datetimes and text. Labels are in `attrs["labels"]`."""
        frame = pd.DataFrame({name: self._typed(name) for name in self.columns})
        frame.attrs["labels"] = {name: column.label for name, column in self.columns.items() if column.label}
        return frame

    def _typed(self, name: str) -> NDArray[Any]:
        if self.columns[name].kind == "date" or name.endswith(("DT", "DTM")):
            parsed = self.dates(name)
            if not any(parsed.problems):
                return np.asarray(np.datetime64(dates.EPOCH, "s") + (parsed.values * 86400).round().astype("m8[s]"))
        if name != "USUBJID" and self.is_numeric(name) and not any((parsed := self.numbers(name)).problems):
            return parsed.values
        return np.where(self.text(name) == "", np.array(None), self.text(name))


def _parsed(values: list[float], problems: list[str]) -> Parsed:
    return Parsed(np.array(values, dtype=np.float64), np.array(problems, dtype=object))


def refuse_oversized(source: str, rows: int, columns: int) -> None:
    if rows * columns > limits.CELLS:
        message = (
            f"The dataset has over {limits.CELLS:,} values. Keep only the variables and parameters that are needed."
        )
        raise refusal("LIMIT", source, message)


def refuse_too_long(source: str, rows: int) -> None:
    """Refuse too many rows, since a row of text costs more memory than its values do."""
    if rows > limits.ROWS:
        raise refusal(
            "LIMIT", source, f"The dataset has over {limits.ROWS:,} rows. Keep only the rows that are needed."
        )


def column_of(name: str, cells: Iterable[object], label: str = "", strings: Kind = "untyped") -> Column:
    """Make a column from Python values, where None is missing. `strings` is its kind if all of them are text."""
    cells = list(cells)
    present = [cell for cell in cells if cell is not None and cell != ""]
    if all(isinstance(cell, int | float) and not isinstance(cell, bool) and _is_exact(cell) for cell in present):
        values = [cell if isinstance(cell, int | float) else math.nan for cell in cells]
        return Column(name, "number", np.array(values, dtype=np.float64), label)
    if all(isinstance(cell, datetime.date) for cell in present):
        days = [dates.to_days(cell) if isinstance(cell, datetime.date) else math.nan for cell in cells]
        return Column(name, "date", np.array(days, dtype=np.float64), label)
    kind = strings if all(isinstance(cell, str) for cell in present) else "untyped"
    # A true number among text is written with a point here, whatever the text around it has.
    mark: Mark | None = "point" if any(isinstance(cell, float) and cell % 1 > 0 for cell in present) else None
    return Column(name, kind, np.array([cell_text(cell) for cell in cells], dtype=object), label, mark)


def _is_exact(number: float) -> bool:
    # A longer integer is an identifier, which a float would round.
    return isinstance(number, float) or abs(number) <= 2**53


def cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return numbers.show(cell)
    if isinstance(cell, datetime.date):
        return dates.show(dates.to_days(cell))
    return "" if cell is None else str(cell)
