"""Longitudinal values, dated on the endpoint's clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.clock import Clock
from trialswitch.derive.conditions import select, with_subjects
from trialswitch.derive.files import Files
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import NO_ROW, Flags, Floats, Ints, Records, present
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Part:
    """A parameter's records in one dataset. `owner` is a position among the analysed subjects.

    `value` is AVAL or a number in AVALC, and `text` is AVALC where there is neither.
    """

    records: Records
    owner: Ints
    day: Floats
    value: Floats
    text: Texts
    flagged: Flags


@dataclass(frozen=True)
class Measurements:
    """In order of `owner` and then of day. `value` holds numbers, or text if the variable is categorical.

    `is_baseline` marks the records that apply from the start, of which a subject's last one counts.
    """

    parts: Sequence[Part]
    owner: Ints
    day: Floats
    value: Floats | Texts
    is_baseline: Flags
    label: str


def select_longitudinal(files: Files, subjects: Records) -> list[Records]:
    """The records of each of the plan's `longitudinal` that meet its condition."""
    selected = []
    for position, source in enumerate(files.plan.longitudinal):
        records = files.longitudinal(position)
        if source.where:
            records.require("USUBJID", at=("longitudinal", position))
            records = records[records.positions_in(subjects.subjects) != NO_ROW]
            at = "longitudinal", position, "where"
            kept = select(with_subjects(records, source.where, subjects), source.where, at)
            files.log.count(
                f"longitudinal.{position + 1}",
                f"Time-varying values: the analysed subjects' records of {records.source} where {source.where}",
                ("kept", "Records kept", kept.sum()),
                ("dropped", "Records left out", (~kept).sum()),
            )
            records = records[kept]
        selected.append(records)
    return selected


def parameter_records(datasets: Sequence[Records], code: str, renamed: dict[str, str]) -> list[Records]:
    """A longitudinal parameter's records, under the trial's name for it, in each dataset that has some."""
    own_code = next((old for old, new in renamed.items() if new == code), code)
    for records in datasets:
        records.require("USUBJID", "PARAMCD", *(() if "AVALC" in records else ("AVAL",)))
    return [own for records in datasets if len(own := records[records.upper("PARAMCD") == own_code])]


def derive_measurements(found: Sequence[Records], code: str, clock: Clock, categorical: bool) -> Measurements:
    clock.require_unit("Longitudinal values are dated in days.")
    subjects, log = clock.origin.subjects.subjects, found[0].log
    found = [records[records.positions_in(subjects) != NO_ROW] for records in found]
    values = [_values(records) for records in found]
    # Among numbers, words such as NOT DONE are no result. Without any, or in a category, they are the result.
    as_text = any(any(text) for _, text in values) and (categorical or all(np.isnan(own).all() for own, _ in values))
    parts = []
    for records, (value, text) in zip(found, values, strict=True):
        usable = ~np.isnan(value) | (as_text & (text != ""))
        log.add_for(records[~usable & (text == "")].subjects, rules.EMPTY_MEASUREMENT, records.source, code)
        skipped = ~usable & (text != "")
        log.add_for(records[skipped].subjects, rules.WORD_AMONG_NUMBERS, records.source, code, present(text[skipped]))
        parts.append(_dated(records[usable], value[usable], text[usable], subjects, clock))
    owner, day, value, text, flagged = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("owner", "day", "value", "text", "flagged")
    )
    kept, is_baseline = _find_baseline(owner, day, flagged, len(subjects))
    from_avalc = sum(int(np.isnan(_aval(part.records)).sum()) for part in parts)
    if flagged.any() or from_avalc:
        log.count(
            f"longitudinal.{code}",
            f"{code}: ABLFL marks the value at the start, and AVALC serves where AVAL is empty",
            ("baseline", "Subjects with a flagged baseline", len(np.unique(owner[flagged]))),
            ("superseded", "Records that it supersedes", (~kept).sum()),
            ("avalc", "Values taken from AVALC", from_avalc),
        )
    order = np.flatnonzero(kept)[np.lexsort((day[kept], ~is_baseline[kept], owner[kept]))]
    labels = [min(part.records.text("PARAM"), default="") for part in parts if "PARAM" in part.records]
    shown = (
        np.where(text == "", np.array([numbers.show(own) for own in value], dtype=object), text) if as_text else value
    )
    return Measurements(
        parts=parts,
        owner=owner[order],
        day=day[order],
        value=shown[order],
        is_baseline=is_baseline[order],
        label=min(labels, default=""),
    )


def _aval(records: Records) -> Floats:
    return records.numbers("AVAL") if "AVAL" in records else np.full(len(records), np.nan)


def _values(records: Records) -> tuple[Floats, Texts]:
    value = _aval(records)
    if "AVALC" not in records:
        return value, np.full(len(records), "", dtype=object)
    parsed = records.parsed_numbers("AVALC")
    records[np.isnan(value) & (parsed.problems == numbers.AMBIGUOUS)].numbers("AVALC")
    value = np.where(np.isnan(value), parsed.values, value)
    return value, np.where(np.isnan(value) & (parsed.problems != ""), records.text("AVALC"), "")


def _dated(records: Records, value: Floats, text: Texts, subjects: Texts, clock: Clock) -> Part:
    """ADT is preferred, since ADY may count from the first dose."""
    owner, origin = records.positions_in(subjects), clock.origin
    if "ADY" in records:
        day = records.numbers("ADY")
        if origin.is_stated:
            by_date = records.dates_if_readable("ADT") - origin.dates[owner] + 1
            day = np.where(np.isnan(by_date), day, by_date)
    elif "ADT" in records:
        measured = np.bincount(owner, minlength=len(subjects)) > 0
        day = records.dates("ADT") - clock.start(np.where(measured, 0.0, np.nan))[owner] + 1
    else:
        records.require("ADY", purpose="ADT would also do.")
        raise Unusable
    flagged = records.upper("ABLFL") == "Y" if "ABLFL" in records else np.zeros(len(records), dtype=bool)
    return Part(records=records, owner=owner, day=day, value=value, text=text, flagged=flagged)


def _find_baseline(owner: Ints, day: Floats, flagged: Flags, size: int) -> tuple[Flags, Flags]:
    """Which records are kept, and which apply from the start.

    A subject's first flagged record does, and supersedes what was measured up to its day or before day 1.
    Without one, those up to day 1 do.
    """
    dated, first = np.where(np.isnan(day), -np.inf, day), np.full(size, np.inf)
    np.minimum.at(first, owner[flagged], dated[flagged])
    has_flag, is_first = first[owner] < np.inf, flagged & (dated == first[owner])
    superseded = has_flag & ~is_first & ((day <= first[owner]) | (day < 1))
    return ~superseded, np.where(has_flag, is_first, day <= 1)
