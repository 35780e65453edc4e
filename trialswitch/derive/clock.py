"""The endpoint's clock: days since its STARTDT."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trialswitch.derive.log import Unusable
from trialswitch.derive.parameter import (
    Parameter,
    in_days,
    roughly,
)
from trialswitch.derive.records import Floats
from trialswitch.units import TimeUnit
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Clock:
    """Turns dates and other parameters into days since the endpoint's start."""

    endpoint: Parameter
    unit: TimeUnit | None

    @property
    def origin(self) -> Floats:
        return self.endpoint.lined_up(self.endpoint.records.dates_if_readable("STARTDT"))

    def require_unit(self, why: str) -> None:
        if self.unit is None:
            records = self.endpoint.records
            records.log.add(rules.UNKNOWN_UNIT, records.source, "AVAL", why)
            raise Unusable

    def start(self, needed: Floats) -> Floats:
        """STARTDT, which must be there wherever `needed` is not NaN."""
        records = self.endpoint.records
        records.require("STARTDT", purpose="Dates are counted from it.")
        self.require_unit("Dates must be compared with AVAL.")
        concerned = ~np.isnan(needed)[self.endpoint.found]
        start = np.full(len(records), np.nan)
        start[concerned] = records[concerned].dates("STARTDT")
        blank = concerned & np.isnan(start) & (records.dataset.dates("STARTDT").problems[records.rows] == "")
        records.log.add_for(records.subjects[blank], rules.UNREADABLE, records.source, "STARTDT", "It is missing.")
        return self.endpoint.lined_up(start)

    def of_dates(self, dates: Floats, *, may_follow: bool) -> Floats:
        """Day 1 is STARTDT. The order of a date and ADT is kept, however AVAL was rounded."""
        if np.isnan(dates).all():
            return dates
        days = dates - self.start(dates) + 1
        assert self.unit is not None
        time, last_day = in_days(self.endpoint.aval, self.unit), self.endpoint.days_by_dates()
        crossed = (
            (days == last_day) | ((days < last_day) & (days > time)) | (may_follow & (days > last_day) & (days < time))
        )
        days = np.where(crossed & roughly(self.endpoint.aval, last_day, self.unit), time, days)
        # There is no day 0: a date before STARTDT must come out negative.
        return np.where(dates < self.start(dates), np.minimum(days, 0) - 1, days)
