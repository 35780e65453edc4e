"""The rows of results.csv, and how numbers are printed."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.diagnostics import Kind
from trialswitch.kernels.compiler import Floats
from trialswitch.plan.report import Decimals
from trialswitch.units import DAYS_PER, TimeUnit

NOT_ESTIMABLE = "NE"
KEY = ("analysis_id", "group", "variable", "level", "stat_name")

# Groups that are not arms. The brackets keep them apart from any arm's name.
TOTAL, EXTERNAL = "(total)", "(external)"


class Stat(NamedTuple):
    analysis_id: str
    method: str
    group: str
    variable: str
    level: str
    stat_name: str
    stat: float
    stat_fmt: str


def _nudged(value: Any, places: int) -> Any:
    return abs(value) * 10**places * (1 + 1e-14) + 0.5 + 1e-10


def rounded(value: float, places: int) -> str:
    """Round halves away from zero, as SAS does, even where a binary fraction falls just short of the half."""
    if not math.isfinite(value):
        return NOT_ESTIMABLE
    if abs(value) >= 1e9:
        return f"{value:.2e}"
    digits = math.floor(_nudged(value, places))
    whole, fraction = divmod(digits, 10**places)
    sign = "-" if value < 0 and digits else ""
    return f"{sign}{whole}.{fraction:0{places}d}" if places else f"{sign}{whole}"


def p_value_text(value: float, places: int = 4) -> str:
    """Print a p-value, with a bound in place of one that would read as 0 or 1."""
    least, text = 10.0**-places, rounded(value, places)
    if value < least:
        return f"<{least:.{places}f}"
    return f">{1 - least:.{places}f}" if text.startswith("1") else text


@dataclass(frozen=True)
class Presentation:
    """The report's unit, which is None if the data's is unknown, and its decimal places. `mock` prints x for digits."""

    unit: TimeUnit | None = None
    decimals: Decimals = Decimals()  # noqa: RUF009
    mock: bool = False

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER[self.unit or "days"]

    @property
    def unit_name(self) -> str:
        return self.unit or "unit of AVAL"

    @cached_property
    def _places(self) -> dict[str, int]:
        decimals = self.decimals
        time = decimals.time if decimals.time is not None else 2 if self.unit in ("years", None) else 1
        named = {"ratio": decimals.hr, "time": time, "percent": decimals.percent, "probability": decimals.probability}
        return named | {"number": decimals.number, "size": 1, "precise": 8, "significant": 3}

    def text(self, value: float, kind: Kind) -> str:
        if self.mock:
            places = self.decimals.p if kind == "p" else 0 if kind == "count" else self._places[kind]
            whole = "xx" if kind in ("count", "size", "percent", "time") else "x"
            return whole + f".{'x' * places}" * bool(places)
        if kind == "p":
            return p_value_text(value, self.decimals.p)
        if kind == "significant" and 0 < abs(value) < math.inf:
            return rounded(value, min(max(3 - math.floor(math.log10(abs(value))), 0), 12))
        # A count averaged over imputations need not be whole.
        return rounded(value, int(value % 1 != 0) if kind == "count" else self._places[kind])

    def texts(self, values: Floats, kind: Kind) -> list[str]:
        """Print many values as `text` does. Most points of a curve print alike, so each text is made once."""
        if kind in ("p", "count", "significant") or (np.abs(values) >= 1e9).any():
            return [self.text(value, kind) for value in values.tolist()]
        digits = np.sign(values) * np.floor(_nudged(values, self._places[kind]))
        _, first, which = np.unique(digits, return_index=True, return_inverse=True)
        distinct = [self.text(value, kind) for value in values[first].tolist()]
        return [distinct[position] for position in which.tolist()]


class Sheet:
    """One analysis's rows, or with an empty id those that describe the data."""

    def __init__(self, presentation: Presentation, analysis_id: str = "", method: str = "") -> None:
        self.presentation, self.analysis_id, self._method = presentation, analysis_id, method
        self._rows: dict[tuple[str, str, str, str], Stat] = {}

    def add(self, variable: str, stat_name: str, value: float, kind: Kind, group: str = "", level: str = "") -> None:
        """Record one result. A time is given in days, and stored in the report's unit."""
        value = float(value) / self.presentation.days_per_unit if kind == "time" else float(value)
        value = value if math.isfinite(value) else math.nan
        key = group, variable, level, stat_name
        self._refuse_twice(key)
        self._rows[key] = Stat(self.analysis_id, self._method, *key, value, self.presentation.text(value, kind))

    def add_series(self, variable: str, stat_name: str, values: Iterable[float], kind: Kind, group: str = "") -> None:
        """Record the points of a figure, with levels that count from 1."""
        numbers = np.array(list(values), dtype=np.float64) / (self.presentation.days_per_unit if kind == "time" else 1)
        numbers[~np.isfinite(numbers)] = np.nan
        self._refuse_twice((group, variable, "1", stat_name))
        texts = self.presentation.texts(numbers, kind)
        for point, (value, text) in enumerate(zip(numbers.tolist(), texts, strict=True), 1):
            key = group, variable, str(point), stat_name
            self._rows[key] = Stat._make((self.analysis_id, self._method, *key, value, text))

    def _refuse_twice(self, key: tuple[str, str, str, str]) -> None:
        if key in self._rows:
            raise EstimationError(
                f"Two results have the key {'/'.join(key)}. Give each diagnostic its own name and rows."
            )

    def get(self, variable: str, stat_name: str, group: str = "", level: str = "") -> Stat | None:
        return self._rows.get((group, variable, level, stat_name))

    def value(self, variable: str, stat_name: str, group: str = "", level: str = "") -> float:
        stat = self.get(variable, stat_name, group, level)
        return math.nan if stat is None else stat.stat

    def series(self, variable: str, stat_name: str, group: str = "") -> list[float]:
        values: list[float] = []
        while stat := self.get(variable, stat_name, group, str(len(values) + 1)):
            values.append(stat.stat)
        return values

    def levels(self, variable: str, group: str = "") -> list[str]:
        return list(dict.fromkeys(key[2] for key in self._rows if key[:2] == (group, variable) and key[2]))

    @property
    def rows(self) -> list[Stat]:
        return list(self._rows.values())


def to_csv(rows: Iterable[Stat]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Stat._fields)
    writer.writerows(
        (*row[:6], "" if math.isnan(row.stat) else repr(row.stat + 0.0).removesuffix(".0"), row.stat_fmt)
        for row in rows
    )
    return text.getvalue().encode()
