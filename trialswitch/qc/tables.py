"""Compare two tables row by row."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets import dates, numbers
from trialswitch.datasets.dataset import Dataset, Texts, variable_name
from trialswitch.errors import first_few, refusal, suggestion
from trialswitch.results.stats import KEY, NOT_ESTIMABLE

RESULT_KEYS = tuple(name.upper() for name in KEY)
TOLERANCE = "TOLERANCE"
UNEQUAL = "unequal value"

Key = tuple[str, ...]


@dataclass(frozen=True)
class Difference:
    kind: str
    key: Key = ()
    variable: str = ""
    base: str = ""
    qc: str = ""
    difference: float = math.nan
    cause: str = ""

    def __str__(self) -> str:
        place = ", ".join(filter(None, (" / ".join(map(visible, filter(None, self.key))), self.variable)))
        values = (
            f": base {visible(self.base) or 'missing'}, QC {visible(self.qc) or 'missing'}"
            if self.base or self.qc
            else ""
        )
        gap = "" if math.isnan(self.difference) else f", difference {self.difference:.6g}"
        return f"{self.kind} [{place}]{values}{gap}. {self.cause}".strip()


@dataclass
class TableComparison:
    """`left_out` says what was not compared, and `own_tolerances` are those that the QC table gave to rows."""

    keys: Key
    columns: Key = ()
    left_out: list[str] = field(default_factory=list)
    own_tolerances: list[float] = field(default_factory=list)
    rows_compared: int = 0
    values_compared: int = 0
    differences: list[Difference] = field(default_factory=list)


def visible(text: str) -> str:
    """Spaces at either end or in a row become ·, and other invisible characters their code."""
    text = re.sub(r"^ +| +$|  +", lambda match: "·" * len(match[0]), text)
    return "".join(f"<U+{ord(c):04X}>" if c != " " and unicodedata.category(c)[0] in "CZ" else c for c in text)


def _verbatim(dataset: Dataset, name: str) -> Texts:
    column = dataset.columns[name]
    return np.where(dataset.text(name) == "", "", column.values) if column.is_stored_as_text else dataset.text(name)


def _choose_keys(base: Dataset, qc: Dataset, given: Sequence[str]) -> Key:
    keys = tuple(map(variable_name, given))
    if not keys and any(all(name in table for name in RESULT_KEYS) for table in (base, qc)):
        keys = RESULT_KEYS
    keys = keys or tuple(name for name in ("USUBJID", "PARAMCD") if name in base and name in qc)
    if not keys:
        raise refusal("ARGUMENT", "--keys", "The tables share no usual key. Name the variables that identify a row.")
    for table in (base, qc):
        for name in keys:
            if name not in table:
                raise refusal(
                    "ARGUMENT",
                    table.source,
                    f"The key {name} is not there; add it or give --keys. {suggestion(name, table.columns)}",
                )
    return keys


def _key_texts(base: Dataset, qc: Dataset, name: str) -> list[Texts]:
    """One spelling for each number and date, provided that this merges no two values of one table."""
    sides = [_verbatim(base, name), _verbatim(qc, name)]
    if name in ("GROUP", "LEVEL") and "NA" not in set(sides[0]):
        sides[1] = np.where(sides[1] == "NA", "", sides[1])
    kind = _common_type(base, qc, name)
    if kind == "text" and name not in ("GROUP", "LEVEL"):
        return sides
    spelt = []
    for table, texts in zip((base, qc), sides, strict=True):
        values, show = (
            (table.dates(name).values, dates.show) if kind == "date" else (table.numbers(name).values, numbers.show)
        )
        own = [
            text if math.isnan(value) or re.fullmatch(r"0\d+", text) else show(value)
            for text, value in zip(texts, values, strict=True)
        ]
        if len(set(own)) < len(set(texts)):
            return sides
        spelt.append(np.array(own, dtype=object))
    return spelt


def _common_type(base: Dataset, qc: Dataset, name: str) -> str:
    """A text file has no types of its own, and takes the other side's."""
    kinds = {base.columns[name].kind, qc.columns[name].kind}
    if "date" in kinds:
        return "date"
    if name.endswith(("DT", "DTM")) and not any(any(table.dates(name).problems) for table in (base, qc)):
        return "date"
    untyped_numbers = kinds == {"untyped"} and (base.is_numeric(name) or qc.is_numeric(name))
    codes = kinds == {"untyped"} and any(
        re.fullmatch(r"0\d+", text) for table in (base, qc) for text in set(table.text(name))
    )
    return "number" if "number" in kinds or name == "STAT" or (untyped_numbers and not codes) else "text"


def compare_tables(
    base: Dataset,
    qc: Dataset,
    keys: Sequence[str],
    absolute: float,
    relative: float,
    subset: bool,
    ignore: Sequence[str] = (),
) -> TableComparison:
    result = TableComparison(_choose_keys(base, qc, keys))
    ignored = _ignored(base, qc, result.keys, ignore)
    columns = [_key_texts(base, qc, name) for name in result.keys]
    ours, theirs = (defaultdict[Key, list[int]](list) for _ in range(2))
    for side, rows in enumerate((ours, theirs)):
        for row, key in enumerate(zip(*(column[side] for column in columns), strict=True)):
            rows[key].append(row)
    per_row = TOLERANCE in qc and TOLERANCE not in base and TOLERANCE not in ignored
    shared = [name for name in base.columns if name in qc and name not in (*result.keys, *ignored)]
    only_base = [name for name in base.columns if name not in qc and name not in ignored]
    only_qc = [name for name in qc.columns if name not in base and name not in (*ignored, TOLERANCE)]
    result.differences += _one_sided(qc, only_base, only_qc, subset)
    result.differences += _attributes(base, qc, [name for name in base.columns if name in qc and name not in ignored])
    for label, own, other in (("base", ours, theirs), ("QC", theirs, ours)):
        for key, positions in own.items():
            if len(positions) > 1 and (not subset or key in theirs):
                result.differences.append(
                    Difference(f"duplicate key in {label}", key, cause=f"It has {len(positions)} rows.")
                )
            if key not in other and (label == "QC" or not subset):
                result.differences.append(Difference(f"row only in {label}", key))
    paired = [key for key in theirs if len(theirs[key]) == 1 and len(ours.get(key, ())) == 1]
    left, right = (np.array([rows[key][0] for key in paired], dtype=np.int64) for rows in (ours, theirs))
    own_tolerance = _row_tolerances(qc)[right] if per_row else np.full(len(paired), np.nan)
    for name in shared:
        a, b = _verbatim(base, name)[left], _verbatim(qc, name)[right]
        equal, gap, kind = a == b, np.full(len(paired), np.nan), _common_type(base, qc, name)
        if kind != "text":
            x, y = (table.dates(name) if kind == "date" else table.numbers(name) for table in (base, qc))
            gap = y.values[right] - x.values[left]
            allowed = np.maximum(absolute, relative * np.maximum(np.abs(x.values[left]), np.abs(y.values[right])))
            # Dates are equal or not, to the millisecond.
            allowed = np.where(np.isnan(own_tolerance), allowed, own_tolerance) if kind == "number" else np.array(1e-8)
            blank = [
                np.isnan(p.values[rows]) & ((p.problems[rows] == "") | (t == NOT_ESTIMABLE))
                for p, rows, t in ((x, left, a), (y, right, b))
            ]
            equal = np.where(np.isnan(gap), equal | (blank[0] & blank[1]), np.abs(gap) <= allowed)
        result.differences += [
            Difference(UNEQUAL, paired[i], name, a[i], b[i], float(gap[i])) for i in np.flatnonzero(~equal)
        ]
    result.rows_compared, result.values_compared = len(paired), len(paired) * len(shared)
    result.columns, result.own_tolerances = tuple(shared), own_tolerance[~np.isnan(own_tolerance)].tolist()
    result.left_out += [
        f"{len(table) - len(paired)} of the {len(table)} rows of {label}"
        for label, table in (("base", base), ("QC", qc))
        if len(table) > len(paired)
    ]
    result.left_out += [
        f"{first_few(names, 40)} ({why})"
        for why, names in (("only in base", only_base), ("only in QC", only_qc), ("ignored", ignored))
        if names
    ]
    if not result.values_compared or (
        result.keys == RESULT_KEYS and "STAT" in base and not {"STAT", "STAT_FMT"} & {*shared}
    ):
        advice = "The tables share no row, or no column of values; results belong in `stat`."
        result.differences.append(Difference("nothing compared", variable=", ".join(result.keys), cause=advice))
    return result


def _ignored(base: Dataset, qc: Dataset, keys: Key, given: Sequence[str]) -> Key:
    names = tuple(map(variable_name, given))
    for name in names:
        if name in keys:
            raise refusal("ARGUMENT", "--ignore", f"{name} is a key. Give --keys without it.")
        if name not in base and name not in qc:
            advice = suggestion(name, [*base.columns, *qc.columns])
            raise refusal("ARGUMENT", "--ignore", f"Neither table has {name}. {advice}")
    return names


def _holds_values(table: Dataset, name: str) -> bool:
    """One number or date is enough: a column of results may also hold NE, or intervals such as 0.8 (0.2, 3.0)."""
    typed = table.columns[name].kind in ("number", "date")
    return any(typed or re.match(r"[\s<>=≤≥(\[+−.-]*\d", text) for text in set(table.text(name)) if text)


def _one_sided(qc: Dataset, only_base: Sequence[str], only_qc: Sequence[str], subset: bool) -> Iterator[Difference]:
    if not subset:
        yield from (Difference("variable only in base", variable=name) for name in only_base)
    advice = "Its values were compared with nothing. Name it as in base, or list it in --ignore."
    for name in only_qc:
        if not subset or _holds_values(qc, name):
            yield Difference("variable only in QC", variable=name, cause=advice)


def _attributes(base: Dataset, qc: Dataset, names: Sequence[str]) -> Iterator[Difference]:
    labelled = all(any(column.label for column in table.columns.values()) for table in (base, qc))
    for name in names:
        ours, theirs = base.columns[name], qc.columns[name]
        typed = "untyped" not in (ours.kind, theirs.kind) and any(base.text(name)) and any(qc.text(name))
        if typed and ours.kind != theirs.kind:
            yield Difference("type differs", variable=name, base=ours.kind, qc=theirs.kind)
        if labelled and ours.label != theirs.label:
            yield Difference("label differs", variable=name, base=ours.label, qc=theirs.label)


def _row_tolerances(qc: Dataset) -> NDArray[np.float64]:
    parsed = qc.numbers(TOLERANCE)
    if wrong := qc.text(TOLERANCE)[(parsed.problems != "") | (parsed.values < 0)].tolist():
        raise refusal("FILE", qc.source, f"The tolerance {wrong[0]!r} is not a number of 0 or more. Correct it.")
    return parsed.values
