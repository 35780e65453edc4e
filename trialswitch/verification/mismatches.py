"""Find where a stored results.csv, or a file of data/ or trace/, differs from the recomputed one.

Stricter than `compare`: both sides are our own files, so no other spelling, order or tolerance is allowed for.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from trialswitch.qc.comparison import RELATIVE_TOLERANCE
from trialswitch.results.stats import KEY, Stat

_NEARLY_ZERO = 1e-10
# A parametric fit rests on numerical derivatives, which magnify the last digits.
_OF_A_FIT = 100

_RATIO = {"hr", "hr_lower", "hr_upper", "log_hr", "se"}
_QUANTILES = {name + limit for name in ("q1", "median", "q3") for limit in ("", "_lower", "_upper")}
_INTERVAL = {"estimate", "lower", "upper"}
# What every release writes, by variable, and whether the row has a group. Such a row is never new.
_OF_EVERY_RELEASE = {
    ("effect", False): {*_RATIO, "p_value", "p_wald", "p_score", "p_logrank", "psi", "psi_lower", "psi_upper"},
    ("survival", True): {*_QUANTILES, "n", "events", "censored", "events_percent", "censored_percent"},
    ("landmark", True): {*_INTERVAL, "at_risk"},
    ("curve", True): {*_INTERVAL, "time"},
    ("rmst", True): {*_INTERVAL, "se"},
    ("rmst", False): {"tau", "difference", "lower", "upper", "se", "p_value"},
    ("subgroup", True): {*_RATIO, "n", "p_heterogeneity"},
    ("analysis_set", True): {"in_dataset", "outside_population", "other_arms", "analysed"},
}
# Columns of data/: those whose last digits may differ, and those that the first release lacked.
_IDENTIFIERS = {"USUBJID", "switcher", "donor"}
_COMPUTED = ("start", "stop", "weight", "curve_weight")
_LATER_COLUMNS = ("curve_weight", "stands_for")


@dataclass(frozen=True)
class Mismatch:
    """One difference. `may_be_new` marks what only the rerun has, and an older release may not have written."""

    text: str
    analysis_id: str = ""
    variable: str = ""
    stat_name: str = ""
    may_be_new: bool = False


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            yield from csv.reader(file)
        except csv.Error as error:
            yield [str(error)]


def _close(stored: str, again: str, slack: float = 1) -> bool:
    """Tell whether two numbers agree but for the last digits, which another processor or library may change."""
    try:
        return stored == again or math.isclose(
            float(stored), float(again), rel_tol=slack * RELATIVE_TOLERANCE, abs_tol=slack * _NEARLY_ZERO
        )
    except ValueError:
        return False


def _is_rounding(printed: str, value: str) -> bool:
    """Tell whether the text is the value rounded to the decimals that the text has."""
    decimals = re.fullmatch(r"-?\d+(?:\.(\d+))?", printed)
    return bool(decimals and value and abs(float(printed) - float(value)) <= 0.500001 / 10 ** len(decimals[1] or ""))


def result_mismatches(stored: Path, again: Path, *, older: bool) -> Iterator[Mismatch]:
    """Yield each row that differs. An `older` release may have printed the same number with other decimals."""
    ours, theirs = list(_rows(again)), list(_rows(stored))
    if theirs[:1] != ours[:1] or any(len(row) != len(Stat._fields) for row in theirs):
        yield Mismatch(f"results.csv: its columns are not {', '.join(Stat._fields)}.")
        return

    def keyed(rows: list[list[str]]) -> list[tuple[tuple[str, ...], dict[str, str]]]:
        records = [dict(zip(Stat._fields, row, strict=True)) for row in rows[1:]]
        return [(tuple(record[name] for name in KEY), record) for record in records]

    def mismatch(key: tuple[str, ...], text: str, may_be_new: bool = False) -> Mismatch:
        return Mismatch(f"{' / '.join(filter(None, key))}: {text}.", key[0], key[2], key[4], may_be_new)

    unmatched = dict(keyed(ours))
    for key, old in keyed(theirs):
        if (new := unmatched.pop(key, None)) is None:
            yield mismatch(key, "stored, but the rerun has no such row")
        elif not _close(old["stat"], new["stat"], _OF_A_FIT if key[2].startswith("extrapolation:") else 1):
            yield mismatch(key, f"stored {old['stat'] or 'NE'}, recomputed {new['stat'] or 'NE'}")
        elif old["method"] != new["method"]:
            yield mismatch(key, f"method is stored as {old['method']}, and recomputed as {new['method']}")
        elif old["stat_fmt"] != new["stat_fmt"] and not (older and _is_rounding(old["stat_fmt"], new["stat"])):
            yield mismatch(key, f"stat_fmt is stored as {old['stat_fmt']}, and recomputed as {new['stat_fmt']}")
    for key in unmatched:
        _, group, variable, _, stat_name = key
        always = _OF_EVERY_RELEASE.get((variable, bool(group)), ())
        yield mismatch(key, "missing from results.csv", stat_name not in always)


def data_mismatches(
    analysis_id: str, name: str, stored: Path | None, again: Path, *, all_computed: bool = False
) -> Iterator[Mismatch]:
    """Yield each column that only the rerun has, and the first of the other differences."""

    def mismatch(text: str) -> Mismatch:
        return Mismatch(f"{name}: {text}.", analysis_id, "data")

    if stored is None or not again.is_file():
        yield mismatch("missing" if stored is None else "stored, but the rerun has no such file")
        return
    ours, theirs = _rows(again), _rows(stored)
    heads, stored_heads = next(ours), next(theirs, [])
    if stored_heads != [head for head in heads if head in stored_heads]:
        yield mismatch("it has other columns than the rerun")
        return
    for head in heads:
        if head not in stored_heads:
            yield Mismatch(f"{name}: the column {head} is missing.", analysis_id, "data", head, head in _LATER_COLUMNS)
    computed = {*stored_heads} - _IDENTIFIERS if all_computed else _COMPUTED
    shared = [(head, heads.index(head), head in computed or head.startswith("term_")) for head in stored_heads]
    for line, (old, new) in enumerate(zip_longest(theirs, ours), 2):
        if old is None or new is None or len(old) != len(shared):
            yield mismatch(f"from line {line} it has other rows than the rerun")
            return
        for value, (head, position, is_computed) in zip(old, shared, strict=True):
            if value != new[position] and not (is_computed and _close(value, new[position])):
                yield mismatch(f"first at line {line}, {head} is stored as {value} and recomputed as {new[position]}")
                return


def trace_mismatches(analysis_id: str, name: str, stored: Path | None, again: Path) -> Iterator[Mismatch]:
    """Yield the differences in a file of trace/. A plugin names its own columns, so any may hold computed numbers."""
    return data_mismatches(analysis_id, name, stored, again, all_computed=True)
