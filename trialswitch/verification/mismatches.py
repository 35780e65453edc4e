"""Where a stored results.csv or file of data/ differs from the recomputed one.

Stricter than `compare`: both sides are our own files, so no other spelling, order or tolerance is allowed for.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from trialswitch.qc.comparison import RELATIVE_TOLERANCE
from trialswitch.results.stats import KEY, Stat

_NEARLY_ZERO = 1e-10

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


@dataclass(frozen=True)
class Mismatch:
    """`may_be_new` marks a row that only the rerun has, and that an older release may not have written."""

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


def _close(stored: str, again: str) -> bool:
    """Another processor or library may change the last digits."""
    try:
        return stored == again or math.isclose(
            float(stored), float(again), rel_tol=RELATIVE_TOLERANCE, abs_tol=_NEARLY_ZERO
        )
    except ValueError:
        return False


def result_mismatches(stored: Path, again: Path) -> Iterator[Mismatch]:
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
        elif not _close(old["stat"], new["stat"]):
            yield mismatch(key, f"stored {old['stat'] or 'NE'}, recomputed {new['stat'] or 'NE'}")
        elif name := next((name for name in ("method", "stat_fmt") if old[name] != new[name]), None):
            yield mismatch(key, f"{name} is stored as {old[name]}, and recomputed as {new[name]}")
    for key in unmatched:
        _, group, variable, _, stat_name = key
        always = _OF_EVERY_RELEASE.get((variable, bool(group)), ())
        yield mismatch(key, "missing from results.csv", stat_name not in always)


def data_mismatches(analysis_id: str, name: str, stored: Path | None, again: Path) -> Iterator[Mismatch]:
    """At most one, since a file of data/ is one result."""

    def mismatch(text: str) -> Mismatch:
        return Mismatch(f"{name}: {text}.", analysis_id, "data")

    if stored is None or not again.is_file():
        yield mismatch("missing" if stored is None else "stored, but the rerun has no such file")
        return
    heads = next(_rows(again))
    numeric = [head in ("start", "stop", "weight") or head.startswith("term_") for head in heads]
    for line, (old, new) in enumerate(zip_longest(_rows(stored), _rows(again)), 1):
        if old is None or new is None or len(old) != len(new):
            yield mismatch(f"from line {line} it has other rows or columns than the rerun")
            return
        for head, is_number, a, b in zip(heads, numeric, old, new, strict=True):
            if a != b and not (is_number and _close(a, b)):
                yield mismatch(f"first at line {line}, {head} is stored as {a} and recomputed as {b}")
                return
