"""Choose each switcher's donors: patients who were at the same point of the disease, and still followed, at the switch.

A donor is a patient whose later follow-up is used in place of the switcher's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from trialswitch.plugin import TIE, FlagMatrix, Flags, Floats, Ints, Matrix, Need, Trial, kernel
from trialswitch_plugins.donors.balance import BalanceColumns, MatchOptions
from trialswitch_plugins.shared.variants import VariantOptions

Window = Literal["symmetric", "band", "none"]

MATERIAL = 0.03
"""The difference between two variants' log hazard ratios that other donors do not explain by chance."""

# Switchers are matched in blocks of about this many switcher-donor pairs, which bounds the memory.
_BLOCK = 4_000_000


class DonorRules(MatchOptions, VariantOptions):
    window: Window = "symmetric"
    """How close a donor's time of progression must rank to the switcher's. A donor is a patient whose follow-up
    replaces the switcher's. `symmetric` is the published rule, and `band` is the default of the refined variant."""
    band: float = Field(default=0.1, gt=0, le=1)
    """The half-width of `window: band`, as a share of all possible donors."""
    min_donors: int = Field(default=5, ge=1)
    """The window is widened until it holds this many eligible donors."""
    max_donors: int | None = Field(default=None, ge=100)
    """A window with more donors than this is thinned evenly, unless `neighbors` is set. The default is 1000 in the
    refined variant."""
    neighbors: int | None = Field(default=None, ge=1)
    """Keep only this many donors for each switcher: those who are nearest in the standardised `balance` variables."""
    progressed_by_switch: bool = False
    """Require that a donor has progressed by the time of the switch."""
    align_progression: bool = False
    """Shift each donor's follow-up so that the donor's progression falls on the switcher's. The default is true in the
    refined variant."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        return {"window": "band", "align_progression": True, "max_donors": 1000}

    @property
    def replaces_progressors(self) -> bool:
        return False

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.cutoff"} if self.refined else set())


@dataclass(kw_only=True)
class Pool:
    """Some switchers, to be replaced from `start`, and their possible donors in order of `time`, events first.

    `subject` is a position in `trial.everyone`. On switcher i's clock, donor j's follow-up ends at
    `time[j] + shift[i]`; they can take over from `since[j] + shift[i]` until before `until[j] + shift[i]`.
    Donors' times include any drift `factor`. In a pool of the unprogressed, `switcher_progression` is NaN.
    """

    switchers: Ints
    start: Floats
    switcher_progression: Floats
    shift: Floats
    subject: Ints
    time: Floats
    event: Flags
    progression: Floats
    since: Floats
    until: Floats
    progressed: bool
    aligned: bool
    windowed: bool
    factor: float

    def ranks(self, progression: Floats) -> Ints:
        """Count the possible donors who progressed after each time."""
        return len(self.time) - np.sort(self.progression).searchsorted(progression * (1 + TIE), side="right")


def make_pool(
    trial: Trial,
    rules: DonorRules,
    switchers: Ints,
    candidates: Ints,
    *,
    start: Floats | None = None,
    progressed: bool = True,
    factor: float = 1.0,
) -> Pool:
    """Put the candidates on the switchers' clock.

    Unless `progressed`, the switchers switched before progression, and their donors must be free of it at that time.
    """
    everyone = trial.everyone
    from_progression = trial.external is not None and trial.external.from_progression
    aligned = progressed and (rules.align_progression or from_progression)
    # A candidate from the trial itself is censored at their own switch.
    switch = np.append(trial.switch, np.nan)[np.minimum(candidates, len(trial))]
    progression = (everyone.progression if progressed else everyone.recorded_progression)[candidates]
    origin = progression if aligned else 0.0
    time = (np.fmin(everyone.time[candidates], switch) - origin) * factor
    event = everyone.event[candidates] & np.isnan(switch)
    since = np.full(len(time), -np.inf) if everyone.entry is None else (everyone.entry[candidates] - origin) * factor
    if progressed and rules.progressed_by_switch and not aligned:
        since = np.maximum(since, progression * factor)
    order = np.lexsort((~event, time.round(9)))
    time, progression = time[order], progression[order] * factor
    own = trial.progression[switchers] if progressed else np.full(len(switchers), np.nan)
    return Pool(
        switchers=switchers,
        start=trial.switch[switchers] if start is None else start,
        switcher_progression=own,
        shift=own if aligned else np.zeros(len(own)),
        subject=candidates[order],
        time=time,
        event=event[order],
        progression=progression,
        since=since[order],
        until=time if progressed else np.fmin(time, progression),
        progressed=progressed,
        aligned=aligned,
        windowed=progressed and rules.window != "none" and not from_progression,
        factor=factor,
    )


def _within_window(pool: Pool, rules: DonorRules) -> Iterator[tuple[slice, FlagMatrix, Flags]]:
    """Yield each block of switchers, their eligible donors inside the window, and whether the window was widened."""
    size = len(pool.time)
    rank, donor_rank = np.zeros(len(pool.start), np.int64), np.zeros(size, np.int64)
    if pool.windowed:
        rank, donor_rank = pool.ranks(pool.switcher_progression), pool.ranks(pool.progression)
    band = np.full(len(rank), int(rules.band * size + 1e-9))
    reach = np.minimum(rank, size - rank) if rules.window == "symmetric" else band
    moment = pool.start * (1 + 1e-10) - pool.shift
    most = size if rules.neighbors or not rules.max_donors else rules.max_donors
    step = max(_BLOCK // max(size, 1), 1)
    for first in range(0, len(rank), step):
        rows = slice(first, first + step)
        yield (
            rows,
            *_select(
                pool.since, pool.until, donor_rank, moment[rows], rank[rows], reach[rows], rules.min_donors, most, first
            ),
        )


@kernel
def _select(
    since: Floats,
    until: Floats,
    donor_rank: Ints,
    moment: Floats,
    rank: Ints,
    reach: Ints,
    fewest: int,
    most: int,
    first: int,
) -> tuple[FlagMatrix, Flags]:
    allowed, widened = np.empty((len(rank), len(until)), np.bool_), np.zeros(len(rank), np.bool_)
    for i in range(len(rank)):
        by_gap = np.zeros(len(until) + 1, np.int64)
        for j in range(len(until)):
            allowed[i, j] = (until[j] > moment[i]) & (since[j] <= moment[i])
            by_gap[abs(donor_rank[j] - rank[i])] += allowed[i, j]
        found = needed = 0
        for gap in range(len(by_gap)):
            if found >= fewest:
                break
            found += by_gap[gap]
            needed = gap if by_gap[gap] else needed
        widened[i], count = needed > reach[i], 0
        for j in range(len(until)):
            allowed[i, j] &= abs(donor_rank[j] - rank[i]) <= max(needed, reach[i])
            count += allowed[i, j]
        if count > most:
            # Donors are in order of time, so even steps keep their curve. Each switcher starts elsewhere.
            due = int((first + i) * 0.6180339887498949 % 1 * count)
            for j in range(len(until)):
                due += most * allowed[i, j]
                allowed[i, j] = due >= count
                due -= count * allowed[i, j]
    return allowed, widened


@dataclass(kw_only=True)
class Match:
    """Some `rows` of a pool's switchers and some `columns` of its donors: their scaled covariates, and the weights."""

    pool: Pool
    rows: slice
    columns: Ints
    targets: Matrix
    donors: Matrix
    allowed: FlagMatrix
    widened: Flags
    weights: Matrix


Weigh = Callable[[Matrix, Matrix, FlagMatrix], Matrix]
"""Takes the switchers' columns, the donors' columns and who is allowed, and returns each switcher's weights."""


def _matches(pool: Pool, rules: DonorRules, columns: BalanceColumns, weigh: Weigh) -> Iterator[Match]:
    """Yield a match for each block or, with longitudinal variables, for each switcher at their own time."""
    for block, allowed, widened in _within_window(pool, rules):
        for part in [slice(i, i + 1) for i in range(len(allowed))] if columns.varies else [slice(0, len(allowed))]:
            rows, among = (
                slice(block.start + part.start, block.start + part.stop),
                np.flatnonzero(allowed[part].any(axis=0)),
            )
            at_switch = own_clock = None
            if columns.varies:
                at_switch, origin = pool.start[rows], pool.progression[among] if pool.aligned else 0.0 * among
                own_clock = (at_switch - pool.shift[rows] + origin) / pool.factor
            targets = columns.of(pool.switchers[rows], at_switch, progressed=pool.progressed)
            donors = columns.of(pool.subject[among], own_clock, progressed=pool.progressed)
            kept = _nearest(targets, donors, allowed[part].take(among, axis=1), rules.neighbors)
            yield Match(
                pool=pool,
                rows=rows,
                columns=among,
                targets=targets,
                donors=donors,
                allowed=kept,
                widened=widened[part],
                weights=weigh(targets, donors, kept),
            )


def _nearest(targets: Matrix, donors: Matrix, allowed: FlagMatrix, neighbors: int | None) -> FlagMatrix:
    if neighbors is None or neighbors >= len(donors):
        return allowed
    distance = np.where(allowed, 0.0, np.inf)
    for target, donor in zip(targets.T, donors.T, strict=True):
        distance += (target[:, None] - donor) ** 2
    furthest = np.partition(distance, neighbors - 1, axis=1)[:, neighbors - 1, None]
    return np.asarray(allowed & (distance <= furthest * (1 + 1e-9)))


@dataclass(kw_only=True)
class Pairs:
    """Each switcher's donors with weight, in order of switcher and then of `end`, which is on the switcher's clock.

    `owner` is a position among the switchers, `subject` one in `trial.everyone`, and `place` one in the donor's pool.
    """

    owner: Ints
    place: Ints
    subject: Ints
    weight: Floats
    end: Floats
    event: Flags


class Donors:
    """The switchers of one or more pools, with their donors. A switcher's weights sum to 1, or they have none."""

    def __init__(self, pools: Sequence[Pool], rules: DonorRules, columns: BalanceColumns, weigh: Weigh) -> None:
        self.pools, self.columns = [pool for pool in pools if len(pool.switchers)], columns
        self.matches = [one for pool in self.pools for one in _matches(pool, rules, columns, weigh)]
        self.switchers = np.concatenate([pool.switchers for pool in self.pools])
        self.start = np.concatenate([pool.start for pool in self.pools])

    @cached_property
    def pairs(self) -> Pairs:
        parts, before = [], 0
        for one in self.matches:
            pool, (row, column) = one.pool, np.nonzero(one.weights > 0)
            place = one.columns[column]
            end = pool.time[place] + pool.shift[one.rows][row]
            parts.append((before + row, place, pool.subject[place], one.weights[row, column], end, pool.event[place]))
            before += len(one.weights)
        owner, place, subject, weight, end, event = map(np.concatenate, zip(*parts, strict=True))
        return Pairs(owner=owner, place=place, subject=subject, weight=weight, end=end, event=event)

    @cached_property
    def bounds(self) -> Ints:
        """Switcher i has the pairs from `bounds[i]` up to `bounds[i + 1]`."""
        return self.pairs.owner.searchsorted(np.arange(len(self.switchers) + 1))

    @property
    def served(self) -> Flags:
        """Whether each switcher has a donor."""
        return np.diff(self.bounds) > 0

    def stretched(self, factor: float) -> Floats:
        """Return the pairs' ends, with the part after the switch multiplied by `factor`."""
        end = self.pairs.end
        return end if factor == 1 else end + (factor - 1) * (end - self.start[self.pairs.owner])
