"""Resolve a patient's different longitudinal values on one day, as the plan's `same_day` says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialswitch.datasets.dataset import Texts
from trialswitch.derive.records import Floats, Ints, Records
from trialswitch.plan.cohort import SameDay

_KEPT = {"last": "the last", "mean": "the mean", "min": "the smallest", "max": "the largest"}


def _moments(records: Records) -> Floats:
    """Return each record's time of day, in days, or NaN."""
    for name in filter(records.has_values, ("ADTM", "ADT")):
        moments = records.holder(name).dataset.coded_dates(name).values[records.coded(name)[0]] % 1
        if (moments > 0).any():
            return moments
    if not records.has_values("ATM"):
        return np.full(len(records), np.nan)
    # SAS stores seconds since midnight, and writes them to text as H:MM or H:MM:SS.
    parts = pd.Series(records.text("ATM"), dtype=object).str.extract(r"(\d\d?):(\d\d)(?::(\d\d))?$").astype(float)
    seconds = np.asarray(parts[0] * 3600 + parts[1] * 60 + parts[2].fillna(0))
    return np.asarray(np.where(np.isnan(seconds), records.parsed_numbers("ATM").values, seconds) / 86400)


def _sequence(records: Records) -> Floats:
    names = sorted((name for name in records.names if name.endswith("SEQ")), key=lambda name: name != "ASEQ")
    name = next(filter(records.has_values, names), None)
    return records.parsed_numbers(name).values if name else np.full(len(records), np.nan)


def resolve_same_day(
    parts: Sequence[Records], code: str, group: Ints, values: Floats | Texts, how: SameDay
) -> Floats | Texts:
    """Give all records of a group one value. A group is a patient's day, and a record in group −1 is left alone.

    `group` and `values` run through the records of all `parts`. The last record is that with the latest time of day,
    or else with the highest sequence number, or else the last in the file.
    """
    frame = pd.DataFrame({"group": group, "value": values})[group >= 0]
    frame = frame[frame.groupby("group")["value"].transform("nunique") > 1]
    if frame.empty:
        return values
    counts = [("days", "Days on which a patient has different values", frame["group"].nunique())]
    if how == "last":
        order = {
            "moment": np.concatenate([_moments(records) for records in parts]),
            "part": np.concatenate([np.full(len(records), number) for number, records in enumerate(parts)]),
            "sequence": np.concatenate([_sequence(records) for records in parts]),
        }
        for name, column in order.items():
            own = pd.Series(column[frame.index], frame.index)
            frame[name] = own.where(own.notna().groupby(frame["group"]).transform("all"), 0)
        frame = frame.sort_values(list(order), kind="stable")
        tied = frame.groupby(["group", *order])["value"].nunique().groupby("group").last() > 1
        counts.append(("by_file_order", "Days on which the order of the records in the file decided", tied.sum()))
    resolved = values.copy()
    # Sorted, so that the rounding of a mean does not depend on the order of rows.
    frame = frame.sort_values("value") if how == "mean" else frame
    resolved[frame.index] = frame.groupby("group")["value"].transform(how)
    parts[0].log.count(f"same_day.{code}", f"Of several values of {code} on one day, {_KEPT[how]} is used", *counts)
    return resolved
