"""A switcher's donors: subjects who progressed at a similar time and were still followed at the switch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from trialswitch.plugin import TIE, FlagMatrix, Flags, Floats, Ints, Matrix, Trial, kernel
from trialswitch_plugins.donors.balance import BalanceColumns, MatchOptions

Window = Literal["symmetric", "band", "none"]


class DonorRules(MatchOptions):
    window: Window = "symmetric"
    """How near a donor's progression must rank to the switcher's; `symmetric` is the published rule."""
    band: float = Field(default=0.1, gt=0, le=1)
    """Half-width of `window: band`, as a share of the pool."""
    min_donors: int = Field(default=5, ge=1)
    """The window widens until it holds this many eligible donors."""
    neighbors: int | None = Field(default=None, ge=1)
    """Keep only this many donors, the nearest in the scaled `balance` variables."""
    progressed_by_switch: bool = False
    """Donors must have progressed by the time of the switch."""
    align_progression: bool = False
    """Shift each donor's follow-up so that their progression falls on the switcher's."""


@dataclass
class Pool:
    """Possible donors in order of `time`, events first. `subject` is a position in `trial.everyone`.

    For switcher i, donor j's follow-up ends at `time[j] + shift[i]`. Times include any drift `factor`.
    """

    switchers: Ints
    switch: Floats
    switcher_progression: Floats
    shift: Floats
    subject: Ints
    time: Floats
    event: Flags
    progression: Floats
    aligned: bool
    windowed: bool
    factor: float

    def ranks(self, progression: Floats) -> Ints:
        """How many of the pool progressed after each time."""
        return len(self.time) - np.sort(self.progression).searchsorted(progression * (1 + TIE), side="right")


def make_pool(
    trial: Trial,
    rules: DonorRules,
    switchers: Ints,
    candidates: Ints,
    *,
    from_progression: bool = False,
    factor: float = 1.0,
) -> Pool:
    everyone, aligned = trial.everyone, rules.align_progression or from_progression
    progression = everyone.progression[candidates] * factor
    time = (everyone.time[candidates] - aligned * everyone.progression[candidates]) * factor
    order = np.lexsort((~everyone.event[candidates], time.round(9)))
    subject, own = candidates[order], trial.progression[switchers]
    windowed = rules.window != "none" and not from_progression
    return Pool(
        switchers,
        trial.switch[switchers],
        own,
        aligned * own,
        subject,
        time[order],
        everyone.event[subject],
        progression[order],
        aligned,
        windowed,
        factor,
    )


def within_window(pool: Pool, rules: DonorRules) -> tuple[FlagMatrix, Flags]:
    """Each switcher's eligible donors inside the window, and whether the window had to widen."""
    size, rank = len(pool.time), pool.ranks(pool.switcher_progression)
    if not pool.windowed:
        reach = np.full(len(rank), size)
    elif rules.window == "symmetric":
        reach = np.minimum(rank, size - rank)
    else:
        reach = np.full(len(rank), int(rules.band * size + 1e-9))
    # An aligned donor progresses with the switcher, and so always by the switch.
    by_switch = rules.progressed_by_switch and not pool.aligned
    latest = pool.switch * (1 + TIE) if by_switch else np.full(len(rank), np.inf)
    outlast = pool.switch * (1 + 1e-10) - pool.shift
    return _select(
        pool.time, pool.progression, pool.ranks(pool.progression), outlast, latest, rank, reach, rules.min_donors
    )


@kernel
def _select(
    time: Floats,
    progression: Floats,
    donor_rank: Ints,
    outlast: Floats,
    latest: Floats,
    rank: Ints,
    reach: Ints,
    fewest: int,
) -> tuple[FlagMatrix, Flags]:
    allowed, widened = np.empty((len(rank), len(time)), np.bool_), np.zeros(len(rank), np.bool_)
    for i in range(len(rank)):
        by_gap = np.zeros(len(time) + 1, np.int64)
        for j in range(len(time)):
            allowed[i, j] = (time[j] > outlast[i]) & (progression[j] <= latest[i])
            by_gap[abs(donor_rank[j] - rank[i])] += allowed[i, j]
        found = needed = 0
        for gap in range(len(by_gap)):
            if found >= fewest:
                break
            found += by_gap[gap]
            needed = gap if by_gap[gap] else needed
        widened[i] = needed > reach[i]
        for j in range(len(time)):
            allowed[i, j] &= abs(donor_rank[j] - rank[i]) <= max(needed, reach[i])
    return allowed, widened


@dataclass
class Match:
    """Some of the switchers (`rows` of the pool's), their scaled covariates, the donors', and who may serve whom."""

    rows: slice
    targets: Matrix
    donors: Matrix
    allowed: FlagMatrix


def match(pool: Pool, rules: DonorRules, columns: BalanceColumns, donors: Matrix, allowed: FlagMatrix) -> list[Match]:
    """One match for all switchers or, with longitudinal variables, one each at their own switch time."""
    matches = [Match(slice(None), columns.target, donors, allowed)]
    if columns.varies:
        matches = []
        for i, switch in enumerate(pool.switch):
            own_clock = (switch - pool.shift[i] + pool.aligned * pool.progression) / pool.factor
            row = slice(i, i + 1)
            target = columns.at(pool.switchers[row], pool.switch[row])
            matches.append(Match(row, target, columns.at(pool.subject, own_clock), allowed[row]))
    if rules.neighbors is not None and rules.neighbors < len(pool.time):
        for one in matches:
            distance = np.where(one.allowed, 0.0, np.inf)
            for target, donor in zip(one.targets.T, one.donors.T, strict=True):
                distance += (target[:, None] - donor) ** 2
            furthest = np.partition(distance, rules.neighbors - 1, axis=1)[:, rules.neighbors - 1, None]
            one.allowed = one.allowed & (distance <= furthest * (1 + 1e-9))
    return matches


@dataclass
class Donors:
    """`weights` has a row per switcher, which sums to 1 or, without any eligible donor, to 0."""

    pool: Pool
    columns: BalanceColumns
    matches: list[Match]
    widened: Flags
    weights: Matrix

    @property
    def served(self) -> Flags:
        """The switchers who have a donor."""
        return np.asarray(self.weights.any(axis=1))

    def end_of_follow_up(self, switcher: Ints, donor: Ints, stretch: float = 1.0) -> Floats:
        """Donors' times on their switchers' clocks, with the part after the switch multiplied by `stretch`."""
        time = self.pool.time[donor] + self.pool.shift[switcher]
        return time + (stretch - 1) * (time - self.pool.switch[switcher])
