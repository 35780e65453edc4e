"""Which (start, stop] rows are at risk at which event times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trialswitch.kernels.compiler import TIE, Flags, Floats, Ints, kernel
from trialswitch.kernels.sorting import ascending

_NO_TIMES, _NO_ORDER = np.empty(0), np.empty(0, dtype=np.int64)


class RiskSets(NamedTuple):
    """Each stratum has a slot without events, then a slot per event time, ascending.

    Row i is at risk in the slots k with `entry[i] < k <= exit[i]`, so a sum over its interval is the
    difference of two cumulative sums. A row that starts at 0 is also at risk at time 0.
    """

    entry: Ints
    exit: Ints
    time: Floats
    events: Ints


class Order(NamedTuple):
    """The rows' positions by ascending start, if they have starts, and by ascending stop."""

    by_start: Ints
    by_stop: Ints

    @classmethod
    def of(cls, start: Floats | None, stop: Floats) -> Order:
        return cls(_NO_ORDER if start is None else ascending(start), ascending(stop))


def risk_sets(start: Floats | None, stop: Floats, event: Flags, stratum: Ints, order: Order | None = None) -> RiskSets:
    order = order or Order.of(start, stop)
    return RiskSets(*_place(_NO_TIMES if start is None else start, stop, event, stratum, *order))


@kernel
def _place(
    start: Floats, stop: Floats, event: Flags, stratum: Ints, by_start: Ints, by_stop: Ints
) -> tuple[Ints, Ints, Floats, Ints]:
    rows, strata = len(stop), 0
    for i in range(rows):
        strata = max(strata, stratum[i] + 1)
    entry, exit = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    seen, latest = np.zeros(strata + 1, np.int64), np.zeros(strata, np.int64)
    first = entered = 0
    while first < rows:
        now = stop[by_stop[first]]
        while entered < len(by_start) and start[by_start[entered]] < now * (1 - TIE):
            entry[by_start[entered]] = seen[stratum[by_start[entered]]]
            entered += 1
        last = first
        while last < rows and (last == first or stop[by_stop[last]] <= now * (1 + TIE)):
            i = by_stop[last]
            if event[i] and latest[stratum[i]] != first + 1:
                latest[stratum[i]] = first + 1
                seen[stratum[i]] += 1
            last += 1
        for position in range(first, last):
            exit[by_stop[position]] = seen[stratum[by_stop[position]]]
        first = last
    for position in range(entered, len(by_start)):
        entry[by_start[position]] = seen[stratum[by_start[position]]]

    slots = 0
    for s in range(strata):
        seen[s], slots = slots, slots + seen[s] + 1
    time, events = np.zeros(slots), np.zeros(slots, np.int64)
    for i in range(rows):
        if len(start) and start[i] <= 0:
            entry[i] = 0
        if event[i]:
            # However short its row, an event counts.
            entry[i] = min(entry[i], exit[i] - 1)
        offset = seen[stratum[i]]
        entry[i], exit[i] = (offset + entry[i], offset + exit[i]) if exit[i] > entry[i] else (0, 0)
        if event[i]:
            time[exit[i]] = stop[i]
            events[exit[i]] += 1
    return entry, exit, time, events
