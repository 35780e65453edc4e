"""Read a life table as statistical offices publish it, with titles, notes and further columns.

A table has one row for each age and sex, or one column of probabilities for each sex. The sex of a column may stand in
its own heading or in the row above. Whatever is not clear is refused.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import cell_text, clean
from trialswitch.datasets.excel import sheets_with_data
from trialswitch.datasets.reader import WORKBOOK
from trialswitch.datasets.store import Store
from trialswitch.errors import InputError, describe, first_few, refusal, suggestion
from trialswitch.files import decode
from trialswitch.messages import Key, Message, Phrase, listing

OLDEST = 130
_SEARCHED_ROWS = 100
_NOT_TEXT = (".xpt", ".xport", ".sas7bdat", ".parquet", ".json", ".ndjson", ".dsjc", ".gz", ".xls", ".rds", ".pdf")

Grid: TypeAlias = list[list[str]]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SEXES = {
    # M is also for the Spanish "mujer". Beside H it then gives one sex twice, which is refused.
    "male": _set("m h male males man men männer männlich homme hommes hombre hombres maschi mannen"),
    "female": _set("f w female females woman women frauen weiblich femme femmes mujer mujeres femmine vrouwen"),
    "both sexes": _set("both total all persons unisex insgesamt ensemble"),
}
_AGE = _set("age ages alter altersjahr âge edad età leeftijd")
_SEX = _set("sex gender geschlecht sexe sexo sesso geslacht")
_Q = _set("q qx nqx probability probabilities prob probdeath quotient sterbewahrscheinlichkeit sterftekans")
_OTHER = _set(
    "mx nmx lx nlx dx ndx ex px npx tx ax nax number expectancy expectation survival surviving survivors survive lives "
    "lived deaths hazard central error margin lower upper se year period"
)
_YEARS = r"(?: ?(?:years?|yrs?|ans?|años?|jahre?))?"
_INFANT = re.compile(rf"(?:<|under|less than|y_lt) ?(?:1|one){_YEARS}")
_ONE_AGE = re.compile(rf"(?:age |y)?(\d+)(?:[.,]0+)?(?: ?(?:[-–—]|to) ?(\d+))?{_YEARS}")
_OPEN_AGE = re.compile(
    rf"(?:≥|>=|y_ge) ?(\d+){_YEARS}|(\d+){_YEARS} ?(?:\+{_YEARS}|plus|(?:and|or|&|et|ou|und|y) \w+)",
)


class Mortality(NamedTuple):
    """One sex's annual probabilities of death, from the age `first`. A last age such as 100+ makes it `open_ended`."""

    first: int
    q: NDArray[np.float64]
    open_ended: bool

    @property
    def last(self) -> int:
        return self.first + len(self.q) - 1


def sex_of(text: str) -> str:
    """Return "male" or "female" for their usual spellings. Any other code stands for itself."""
    word = clean(text).casefold()
    return next((sex for sex, spellings in _SEXES.items() if word in spellings), word)


def _words(heading: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"\b(\w) ?[(_]x\)?", r"\1x", heading.casefold())))


def _sexes_in(heading: str) -> list[str]:
    return [sex for sex, spellings in _SEXES.items() if spellings & _words(heading)]


def _is_age_heading(heading: str) -> bool:
    words = _words(heading)
    return (bool(words & _AGE) or words == {"x"}) and not words & (_Q | (_OTHER - {"year"}))


def _age(text: str) -> tuple[int, bool] | None:
    """Return the age in a cell, and whether it is open-ended. A span of several years is no age."""
    text = " ".join(text.casefold().split())
    if _INFANT.fullmatch(text):
        return 0, False
    if match := _OPEN_AGE.fullmatch(text):
        return int(match[1] or match[2]), True
    if (match := _ONE_AGE.fullmatch(text)) and int(match[2] or match[1]) - int(match[1]) in (0, 1):
        return int(match[1]), False
    number = _number(text) if "e" in text else None
    return (int(number), False) if number is not None and number >= 0 and number.is_integer() else None


def _number(text: str) -> float | None:
    """Read a number with either decimal mark. Ages and probabilities have no thousands, so 1,000 is one."""
    digits, scale = (text[:-1].strip(), 100) if text.endswith("%") else (text, 1)
    found = [value for value in (numbers.parse(digits, "point"), numbers.parse(digits, "comma")) if value is not None]
    return min(found, key=abs) / scale if found else None


class _Column(NamedTuple):
    """A column of probabilities, with its column of ages. Its `sex` is a name, or the position of a column of names."""

    q: int
    age: int
    sex: str | int


@dataclass(frozen=True)
class _Table:
    """Rows of equal length. The row at `header` has a heading for ages, and ages stand below it."""

    source: str
    rows: Grid
    header: int

    @classmethod
    def find(cls, source: str, grid: Grid) -> _Table | None:
        rows = [[clean(cell) for cell in row] for row in grid if "".join(row).strip()]
        width = max(map(len, rows), default=0)
        if width * len(rows) > limits.CELLS:
            raise refusal("LIMIT", source, "The file is too large for a life table. Keep one table in it.")
        rows = [row + [""] * (width - len(row)) for row in rows]
        # A row of units, or one with a faulty age, may come between the header and the first age.
        for distance, header in itertools.product((1, 2, 3), range(min(len(rows), _SEARCHED_ROWS))):
            table, below = cls(source, rows, header), rows[min(header + distance, len(rows) - 1)]
            if sum(map(bool, below)) > 1 and any(_age(below[place]) for place in table.ages):
                return table
        return None

    @property
    def _above(self) -> list[str]:
        return self.rows[self.header - 1] if self.header else [""] * len(self.rows[0])

    @property
    def headings(self) -> list[str]:
        """The column headings. A heading that is merged over two rows is read from the upper one."""
        own = self.rows[self.header]
        merged = all(_number(cell) is None for cell in own)
        return [
            cell or above * (merged and _is_age_heading(above)) for cell, above in zip(own, self._above, strict=True)
        ]

    @property
    def ages(self) -> list[int]:
        return [place for place, heading in enumerate(self.headings) if _is_age_heading(heading)]

    def _refusal(self, finding: Phrase, advice: Phrase) -> InputError:
        return refusal("FILE", self.source, Message(finding, advice=advice))

    def _spanning(self, place: int) -> str:
        """Return the text in the row above the header that spans a column."""
        return next((cell for cell in reversed(self._above[: place + 1]) if cell), "")

    def _columns(self) -> list[_Column]:
        words = [_words(heading) for heading in self.headings]
        sex = next((place for place, own in enumerate(words) if own & _SEX and not own & _Q), None)
        others = [place for place, own in enumerate(words) if own and place not in (*self.ages, sex)]
        others = [place for place in others if not words[place] & _OTHER or {"qx"} == words[place] & (_Q | _OTHER)]
        named = [place for place in others if words[place] & _Q]
        if sex is None and sum(map(bool, self._above)) > 1:
            # The measure may stand in the upper row, above a column for each sex.
            named = named or [place for place in others if _words(self._spanning(place)) & _Q]
        titles = _words(" ".join(cell for row in self.rows[: self.header] for cell in row))
        are_rates = bool(titles & {"mx", "central"}) and not titles & _Q
        columns = []
        for place in named or others * (not are_rates):
            sexes = _sexes_in(self.headings[place]) or _sexes_in(self._spanning(place)) * (sex is None and bool(named))
            age = max((own for own in self.ages if own < place), default=self.ages[0])
            if len(sexes) == 1:
                columns.append(_Column(place, age, sexes[0]))
            elif sex is not None:
                columns.append(_Column(place, age, sex))
        if not columns or len({column.sex for column in columns}) < len(columns):
            found = first_few((repr(heading) for heading in self.headings if heading), 20)
            raise self._refusal(
                f"The headings ({found}) do not show which column has the probability of death for each sex.",
                "Use the headings age, sex and qx, or the headings age, male and female.",
            )
        return columns

    def _entries(self, column: _Column) -> Iterator[tuple[str, int, bool, float]]:
        """Yield each row's sex, age, open end and probability. Rows of notes are skipped."""
        sex = column.sex if isinstance(column.sex, str) else ""
        width = max(place for place, heading in enumerate(self.headings) if heading) + 1
        for row in self.rows[self.header + 1 :]:
            age, q = _age(row[column.age]), _number(row[column.q])
            if age is None and (q is None or q > 1):
                continue
            if isinstance(column.sex, int):
                # A merged cell names the sex in its first row only.
                sex = sex_of(row[column.sex]) or sex
            where = f"age {row[column.age]} ({sex or 'sex not given'})"
            if age is None or age[0] > OLDEST:
                finding = f"The life table has '{row[column.age][:40]}' where a single year of age should be."
                raise self._refusal(finding, "Use a complete life table, which has one row for each year of age.")
            if any(_number(cell) is not None for cell in row[width:]):
                finding = f"The row for {where} has more values than there are headings."
                raise self._refusal(finding, "Name every column, and put quotes around numbers with a decimal comma.")
            if q is None or not 0 <= q <= 1:
                shown = f"'{row[column.q][:40]}'" if row[column.q] else "missing"
                finding = f"The probability of death at {where} is {shown}, but must be a number from 0 to 1."
                raise self._refusal(finding, "Correct it. Divide percentages by 100, and rates per 1,000 by 1,000.")
            yield sex, *age, q

    def _mortality(self, sex: str, entries: Sequence[tuple[int, bool, float]]) -> Mortality:
        ages, is_open, q = (np.array(own) for own in zip(*sorted(entries), strict=True))
        if len(twice := ages[1:][np.diff(ages) == 0]):
            finding = f"The life table has age {twice[0]} ({sex}) more than once."
            raise self._refusal(finding, "Keep the table of one country and one period, with one row for each age.")
        if len(gaps := np.setdiff1d(np.arange(ages[0], ages[-1]), ages)):
            finding = f"The life table has a gap: these ages are missing ({sex}): {first_few(gaps)}."
            raise self._refusal(finding, "Use a complete life table, which has one row for each year of age.")
        if is_open[:-1].any():
            finding = f"The life table has the open-ended age {ages[is_open][0]}+ ({sex}), but also higher ages."
            raise self._refusal(finding, "Remove the open-ended row, or the higher ages.")
        if q[0] > max(0.5, q[-1]):
            finding = f"The probabilities ({sex}) fall from {q[0]:g} to {q[-1]:g}, like probabilities of survival."
            raise self._refusal(finding, "Give the probability of death within a year, which is often headed qx.")
        return Mortality(int(ages[0]), q, bool(is_open[-1]))

    def read(self) -> dict[str, Mortality]:
        entries: dict[str, list[tuple[int, bool, float]]] = {}
        for column in self._columns():
            for sex, age, is_open, q in self._entries(column):
                entries.setdefault(sex, []).append((age, is_open, q))
        table = {sex: self._mortality(sex, own) for sex, own in entries.items()}
        oldest = max(own.last for own in table.values())
        for sex, own in table.items():
            if own.last < oldest - 10 * (own.last >= 100) and not own.open_ended:
                finding = f"The life table goes up to age {oldest}, but for one sex ({sex}) it ends at age {own.last}."
                raise self._refusal(finding, f"Add the missing ages, or write the last age as {own.last}+.")
        return table


def _delimited(content: bytes, source: str) -> Iterator[Grid]:
    """Split a text file by each usual delimiter in turn."""
    text = decode(content, source)[0]
    for delimiter in "\t;|,":
        try:
            yield list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
    yield [line.split() for line in text.splitlines()]


def _worksheets(content: bytes, source: str, sheet: str | None) -> dict[str, Grid]:
    try:
        sheets = sheets_with_data(content, source, lambda cell: cell_text(cell.value))
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        finding = f"The workbook is cut short or damaged ({describe(error)[:200]})."
        raise refusal("FILE", source, Message(finding, advice="Copy or download it again.")) from error
    if sheet is not None and sheet not in sheets:
        raise refusal("FILE", source, Message(f"No sheet is named '{sheet}'.", advice=suggestion(sheet, sheets)))
    return sheets if sheet is None else {sheet: sheets[sheet]}


def read_life_table(
    store: Store, name: str, sheet: str | None = None, *, is_frame: bool = False
) -> dict[str, Mortality]:
    """Read a life table, and return its probabilities by sex. Raises InputError if it is not clear and complete."""
    if is_frame or PurePath(name).suffix.lower() in _NOT_TEXT:
        dataset = store.dataset(name)
        cells = zip(*(dataset.text(column) for column in dataset.columns), strict=True)
        table = _Table.find(name, [list(dataset.columns), *map(list, cells)])
    elif (content := store.content(name)).startswith(WORKBOOK):
        grids = _worksheets(content, name, sheet)
        tables = {title: own for title, grid in grids.items() if (own := _Table.find(name, grid))}
        if len(tables) > 1:
            finding: Phrase = ("The workbook has life tables in the sheets ", listing(list(tables)), ".")
            advice: Phrase = ("Choose one, as in ", Key("life_table", {"file": name, "sheet": next(iter(tables))}), ".")
            raise refusal("FILE", name, Message(finding, advice=advice))
        table = next(iter(tables.values()), None)
    else:
        table = next(filter(None, (_Table.find(name, grid) for grid in _delimited(content, name))), None)
    if table is None:
        finding = "No life table was found, because no column of ages stands under a heading such as 'age'."
        advice = "Use the headings age, sex and qx, or the headings age, male and female."
        raise refusal("FILE", name, Message(finding, advice=advice))
    return table.read()
