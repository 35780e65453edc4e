"""Compare two datasets row by row."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.grid import UNNAMED
from trialswitch.errors import first_few, refusal
from trialswitch.messages import Message
from trialswitch.qc.findings import UNEQUAL, Difference, Key, Rules, TableComparison
from trialswitch.qc.keys import RESULT_KEYS, Positions, choose_keys, common_type, is_unique, rows_by_key, verbatim
from trialswitch.results.stats import NOT_ESTIMABLE

TOLERANCE = "TOLERANCE"


def compare_tables(base: Dataset, qc: Dataset, rules: Rules) -> TableComparison:
    """Compare two datasets by their keys. `qc` must already have base's names."""
    absolute, relative, subset = rules.absolute, rules.relative, rules.subset
    result = TableComparison(choose_keys(base, qc, rules.keys))
    ignored = _ignored(base, qc, result.keys, rules)
    ours, theirs = rows_by_key(base, qc, result.keys, rules)
    if not rules.keys and "WEIGHT" in result.keys:
        ours, theirs = _numbered(ours), _numbered(theirs)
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
                    Difference(f"duplicate key in {label}", key, cause=f"{len(positions)} rows have this key.")
                )
            if key not in other and (label == "QC" or not subset):
                result.differences.append(Difference(f"row only in {label}", key))
    paired = [key for key in theirs if len(theirs[key]) == 1 and len(ours.get(key, ())) == 1]
    left, right = (np.array([rows[key][0] for key in paired], dtype=np.int64) for rows in (ours, theirs))
    own_tolerance = _row_tolerances(qc)[right] if per_row else np.full(len(paired), np.nan)
    for name in shared:
        a, b = verbatim(base, name)[left], verbatim(qc, name)[right]
        equal, gap, kind = a == b, np.full(len(paired), np.nan), common_type(base, qc, name)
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
        advice = "The tables share no row or no column of values. In a table of results, name the values STAT."
        result.differences.append(Difference("nothing compared", variable=", ".join(result.keys), cause=advice))
    return result


def _numbered(rows: Positions) -> Positions:
    """Number the copies of a row, since an outcome model may have the same row twice."""
    return {(*key, f"copy {n}" * (n > 1)): [row] for key, own in rows.items() for n, row in enumerate(own, 1)}


def _ignored(base: Dataset, qc: Dataset, keys: Key, rules: Rules) -> Key:
    names = [name for name in {**base.columns, **qc.columns} if rules.ignores(name)]
    for name in names:
        if name in keys:
            advice = "To leave it out, give --keys without it."
            raise refusal("ARGUMENT", "--ignore", Message(f"{name} is a key of the tables.", advice=advice))
    return (*names, *filter(None, {_row_names(base, qc), _row_names(qc, base)} - {*names}))


def _row_names(table: Dataset, other: Dataset) -> str:
    """Find the unnamed first column in which R and pandas number the rows, if only this side has one."""
    name = f"{UNNAMED}1"
    numbered = name in table and name not in other and all(text.isdigit() for text in table.text(name))
    return name if numbered and is_unique(table, (name,)) else ""


def _holds_values(table: Dataset, name: str) -> bool:
    """Tell whether any value is or starts with a number or date. Results may also be NE, or 0.8 (0.2, 3.0)."""
    typed = table.columns[name].kind in ("number", "date")
    return any(typed or re.match(r"[\s<>=≤≥(\[+−.-]*\d", text) for text in set(table.text(name)) if text)


def _one_sided(qc: Dataset, only_base: Sequence[str], only_qc: Sequence[str], subset: bool) -> Iterator[Difference]:
    if not subset:
        yield from (Difference("variable only in base", variable=name) for name in only_base)
    advice = "The variable was not compared. Give it the name that it has in base, or list it in --ignore."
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
        finding = f"The tolerance {wrong[0]!r} is not a number of 0 or more."
        raise refusal("FILE", qc.source, Message(finding, advice="Correct the tolerance column."))
    return parsed.values
