"""Longitudinal values, dated on the endpoint's clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trialswitch.datasets.dataset import Texts
from trialswitch.derive.clock import Clock
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Floats, Records, among
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Measurements:
    """In order of `owner`, a position among the analysed subjects, and then of day."""

    records: Records
    owner: NDArray[np.int64]
    day: Floats
    value: Floats
    label: str


def parameter_records(records: Records | None, code: str, renamed: Mapping[str, str]) -> Records | None:
    """A longitudinal parameter's records, under the trial's name for it."""
    if records is None:
        return None
    records.require("USUBJID", "PARAMCD", "AVAL")
    own_code = next((old for old, new in renamed.items() if new == code), code)
    found = records[records.upper("PARAMCD") == own_code]
    return found if len(found) else None


def read_measurements(records: Records, code: str, subjects: Texts, clock: Clock) -> Measurements:
    """`subjects` are sorted and distinct. ADT is preferred, since ADY may count from the first dose."""
    clock.require_unit("Longitudinal values are dated in days.")
    records = records[among(records.subjects, subjects)]
    value = records.numbers("AVAL")
    records.log.add_for(records.subjects[np.isnan(value)], rules.EMPTY_MEASUREMENT, records.source, code)
    records, value = records[~np.isnan(value)], value[~np.isnan(value)]
    owner = subjects.searchsorted(records.subjects)
    if "ADY" in records:
        day = records.numbers("ADY")
        by_date = records.dates_if_readable("ADT") - clock.origin[owner] + 1
        day = np.where(np.isnan(by_date), day, by_date)
    elif "ADT" in records:
        day = records.dates("ADT") - clock.start(np.where(among(subjects, records.subjects), 0.0, np.nan))[owner] + 1
    else:
        records.require("ADY", purpose="ADT would also do.")
        raise Unusable
    order = np.lexsort((day, owner))
    label = min(records.text("PARAM"), default="") if "PARAM" in records else ""
    return Measurements(records[order], owner[order], day[order], value[order], label)
