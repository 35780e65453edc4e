"""Choose the variables that identify a row, and match the rows of two datasets."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from trialswitch.datasets import dates, numbers
from trialswitch.datasets.dataset import Dataset, Texts, variable_name
from trialswitch.errors import refusal, suggestion
from trialswitch.messages import Message
from trialswitch.qc.findings import Key, Rules
from trialswitch.results.stats import KEY

RESULT_KEYS = tuple(name.upper() for name in KEY)
_OF_TRACE = (("SWITCHER", "DONOR"), ("RESAMPLE",), ("ESTIMAND", "ENDPOINT", "COHORT", "USUBJID", "ITEM"))
# These are added in turn until base's rows are unique. A donor may serve two switchers over the same interval.
_OF_INTERVALS = ("START", "STANDS_FOR", "STOP", "WEIGHT")

Positions = dict[Key, list[int]]


def verbatim(dataset: Dataset, name: str) -> Texts:
    column = dataset.columns[name]
    return np.where(dataset.text(name) == "", "", column.values) if column.is_stored_as_text else dataset.text(name)


def usual_keys(base: Dataset, qc: Dataset) -> Key:
    """Return the keys of results.csv, data/, trace/ or an ADaM dataset, or none for any other table."""
    if any(all(name in table for name in RESULT_KEYS) for table in (base, qc)):
        return RESULT_KEYS
    shared = {name for name in base.columns if name in qc}
    for names in _OF_TRACE:
        if shared >= {*names}:
            return names
    keys: Key = tuple(name for name in ("USUBJID", "PARAMCD") if name in shared)
    if is_model_data(base, qc):
        keys = ("IMPUTATION",) * ("IMPUTATION" in shared) + keys
    for name in _OF_INTERVALS if is_model_data(base, qc) else ("ASEQ",) * bool(keys):
        if name in shared and not is_unique(base, keys):
            keys += (name,)
    return keys


def is_model_data(base: Dataset, qc: Dataset) -> bool:
    return all(name in table for name in ("USUBJID", "START", "STOP") for table in (base, qc))


def is_unique(table: Dataset, keys: Key) -> bool:
    return len(set(zip(*map(table.text, keys), strict=True))) == len(table)


def choose_keys(base: Dataset, qc: Dataset, given: Sequence[str]) -> Key:
    keys = tuple(map(variable_name, given)) or usual_keys(base, qc)
    if not keys:
        finding = "The tables share no usual key, such as USUBJID."
        raise refusal("ARGUMENT", "--keys", Message(finding, advice="Name the variables that identify a row."))
    for table in (base, qc):
        for name in keys:
            if name not in table:
                advice = f"Add it, or name other keys with --keys. {suggestion(name, table.columns)}"
                raise refusal("ARGUMENT", table.source, Message(f"The table lacks the key {name}.", advice=advice))
    return keys


def _key_texts(base: Dataset, qc: Dataset, name: str) -> list[Texts]:
    """Spell each number and date of a key in one way, unless that would merge two values of one table."""
    sides = [verbatim(base, name), verbatim(qc, name)]
    if name in ("GROUP", "LEVEL") and "NA" not in set(sides[0]):
        sides[1] = np.where(sides[1] == "NA", "", sides[1])
    kind = common_type(base, qc, name)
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


def common_type(base: Dataset, qc: Dataset, name: str) -> str:
    """Choose the type in which to compare a variable. A text file has no types, and takes the other side's."""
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


def rows_by_key(base: Dataset, qc: Dataset, keys: Key, rules: Rules) -> tuple[Positions, Positions]:
    """Group each side's rows by key. A QC row takes the key of a base row that is within the tolerance."""
    columns = [_key_texts(base, qc, name) for name in keys]
    ours, theirs = (defaultdict[Key, list[int]](list) for _ in range(2))
    for side, rows in enumerate((ours, theirs)):
        for row, key in enumerate(zip(*(column[side] for column in columns), strict=True)):
            rows[key].append(row)
    measured = [place for place, name in enumerate(keys) if _is_measured(base, qc, name)]
    if not measured:
        return ours, theirs
    values = [np.column_stack([own.numbers(keys[place]).values for place in measured]).tolist() for own in (base, qc)]

    def exact(key: Key) -> Key:
        return tuple(part for place, part in enumerate(key) if place not in measured)

    free = defaultdict[Key, list[tuple[list[float], Key]]](list)
    for key, positions in ours.items():
        if len(theirs.get(key, ())) < len(positions) and not math.isnan(sum(values[0][positions[0]])):
            free[exact(key)] += [(values[0][positions[0]], key)] * (len(positions) - len(theirs.get(key, ())))
    for candidates in free.values():
        candidates.sort()
    moved = defaultdict[Key, list[int]](list)
    for key, positions in theirs.items():
        moved[key] += positions[: len(ours.get(key, ()))]
        for row in positions[len(ours.get(key, ())) :]:
            moved[_take_nearest(free[exact(key)], values[1][row], rules) or key].append(row)
    return ours, {key: positions for key, positions in moved.items() if positions}


def _is_measured(base: Dataset, qc: Dataset, name: str) -> bool:
    """Tell whether a key holds fractions. Whole numbers are identifiers, and must match exactly."""
    return common_type(base, qc, name) == "number" and any(
        (own.numbers(name).values % 1 > 0).any() for own in (base, qc)
    )


def _take_nearest(candidates: list[tuple[list[float], Key]], values: list[float], rules: Rules) -> Key | None:
    reach, near = 2 * rules.allowed(values[0], values[0]), []
    for place in range(bisect_left(candidates, values[0] - reach, key=lambda own: own[0][0]), len(candidates)):
        pairs = list(zip(candidates[place][0], values, strict=True))
        if not pairs[0][0] <= values[0] + reach:
            break
        if all(abs(a - b) <= rules.allowed(a, b) for a, b in pairs):
            near.append((sum(abs(a - b) for a, b in pairs), place))
    return candidates.pop(min(near)[1])[1] if near else None
