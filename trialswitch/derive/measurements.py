"""Derive longitudinal values, and date them on the endpoint's clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.clock import Clock
from trialswitch.derive.files import Files
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import NO_ROW, Flags, Floats, Ints, Records
from trialswitch.derive.same_day import resolve_same_day
from trialswitch.derive.selection import Selection
from trialswitch.messages import Either, Key, Message, Var
from trialswitch.plan.cohort import SameDay
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Visits(Records):
    """The records of a longitudinal dataset, with its rule for several values on one day."""

    same_day: SameDay | None = None


@dataclass(frozen=True)
class Part:
    """A parameter's records in one dataset. `owner` is a position among the analysed patients.

    `value` is AVAL or a number in AVALC, and `text` is AVALC where there is neither.
    Records that are `empty`, or that have `words` where numbers are expected, were skipped.
    """

    records: Records
    owner: Ints
    day: Floats
    value: Floats
    text: Texts
    flagged: Flags
    empty: Records
    words: Records


@dataclass(frozen=True)
class Measurements:
    """A parameter's values, in order of `owner` and day. `value` holds numbers, or text for a categorical one.

    `is_baseline` marks the records that apply from the start. Of these, a patient's last one counts.
    """

    parts: Sequence[Part]
    owner: Ints
    day: Floats
    value: Floats | Texts
    is_baseline: Flags
    label: str


def select_longitudinal(files: Files, subjects: Records) -> list[Records]:
    """Return the records of each longitudinal dataset that meet its condition."""
    selected: list[Records] = []
    for position, source in enumerate(files.plan.longitudinal):
        whole, same_day = files.longitudinal(position), source.same_day or files.plan.same_day
        records = Visits(whole.dataset, whole.rows, whole.log, identifier=whole.identifier, same_day=same_day)
        if source.where:
            records.require_subjects(at=("longitudinal", position))
            records = records[records.positions_in(subjects.subjects) != NO_ROW]
            selection = Selection.of(records, source.where, ("longitudinal", position, "where"), subjects)
            files.log.count(
                f"longitudinal.{position + 1}",
                f"Time-varying values come from the records of {records.source} where {source.where}",
                *selection.counts,
            )
            records = records[selection.kept]
        selected.append(records)
    return selected


def parameter_records(datasets: Sequence[Records], code: str, renamed: dict[str, str]) -> list[Records]:
    """Return a parameter's records from each dataset that has some. `code` is the trial's name for it."""
    own_code = next((old for old, new in renamed.items() if new == code), code)
    for records in datasets:
        records.require_subjects()
        records.require("PARAMCD", *(() if "AVALC" in records else ("AVAL",)))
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
        own = records[usable]
        parts.append(
            Part(
                records=own,
                owner=own.positions_in(subjects),
                day=_days(own, subjects, clock),
                value=value[usable],
                text=text[usable],
                flagged=own.upper("ABLFL") == "Y" if "ABLFL" in own else np.zeros(len(own), dtype=bool),
                empty=records[~usable & (text == "")],
                words=records[~usable & (text != "")],
            )
        )
    owner, day, value, text, flagged = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("owner", "day", "value", "text", "flagged")
    )
    kept, is_baseline = _find_baseline(owner, day, flagged, len(subjects))
    from_avalc = sum(int(np.isnan(_aval(part.records)).sum()) for part in parts)
    if flagged.any() or from_avalc:
        log.count(
            f"longitudinal.{code}",
            (
                "The baseline of ",
                Var(code),
                Either(" is the record flagged by ABLFL, and AVALC is used where AVAL is empty", " is its first value"),
            ),
            ("baseline", "Patients with a flagged baseline", len(np.unique(owner[flagged]))),
            ("superseded", "Earlier records that the flagged baseline replaces", (~kept).sum()),
            ("avalc", Either("Values taken from AVALC", "Values given as text"), from_avalc),
        )
    order = np.flatnonzero(kept)[np.lexsort((day[kept], ~is_baseline[kept], owner[kept]))]
    labels = [min(part.records.text("PARAM"), default="") for part in parts if "PARAM" in part.records]
    shown = (
        np.where(text == "", np.array([numbers.show(own) for own in value], dtype=object), text) if as_text else value
    )
    shown = _one_value_a_day(parts, code, np.where(kept, owner, NO_ROW), day, shown, categorical)
    return Measurements(
        parts=parts,
        owner=owner[order],
        day=day[order],
        value=shown[order],
        is_baseline=is_baseline[order],
        label=min(labels, default=""),
    )


def _one_value_a_day(
    parts: Sequence[Part], code: str, owner: Ints, day: Floats, values: Floats | Texts, categorical: bool
) -> Floats | Texts:
    """Apply `same_day`, if the plan has it, to the records whose `owner` is not NO_ROW."""
    records = [part.records for part in parts]
    ways = sorted({own.same_day for own in records if isinstance(own, Visits) and own.same_day})
    if not ways:
        return values
    # An undated record that is kept is a flagged baseline, or else an error of its own.
    days = np.column_stack((owner, np.nan_to_num(day, nan=-np.inf)))
    group = np.where(owner == NO_ROW, NO_ROW, np.unique(days, axis=0, return_inverse=True)[1].ravel())
    is_impossible = ways != ["last"] if values.dtype == object else categorical and "mean" in ways
    resolved = resolve_same_day(records, code, group, values, "last" if is_impossible else ways[0])
    if is_impossible or len(ways) > 1:
        detail = (
            Message(
                (Var(code), f" is categorical, so its values have no {ways[-1]}."),
                advice=("Set ", Key("same_day", "last"), "."),
            )
            if is_impossible
            else Message(
                f"The datasets with {code} have different rules.", advice=("Give them one ", Key("same_day"), ".")
            )
        )
        subjects = np.concatenate([own.subjects for own in records])[resolved != values]
        records[0].log.add_for(subjects, rules.CONFLICTING_VALUES, records[0].source, code, detail)
    return resolved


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


def _days(records: Records, subjects: Texts, clock: Clock) -> Floats:
    """Return each record's day. ADT is preferred, since ADY may count from the first dose."""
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
        records.require("ADY", purpose=Either("A longitudinal dataset needs ADY or ADT.", ""))
        raise Unusable
    return day


def _find_baseline(owner: Ints, day: Floats, flagged: Flags, size: int) -> tuple[Flags, Flags]:
    """Flag the records that are kept, and those that apply from the start.

    A patient's first flagged record applies from the start, and replaces the records up to its day or before day 1.
    Without a flagged record, the records up to day 1 apply from the start.
    """
    dated, first = np.where(np.isnan(day), -np.inf, day), np.full(size, np.inf)
    np.minimum.at(first, owner[flagged], dated[flagged])
    has_flag, is_first = first[owner] < np.inf, flagged & (dated == first[owner])
    superseded = has_flag & ~is_first & ((day <= first[owner]) | (day < 1))
    return ~superseded, np.where(has_flag, is_first, day <= 1)
