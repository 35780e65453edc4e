"""The outcomes that can replace a switcher's: those of the donors' Kaplan-Meier curve, and dropout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.plugin import TIE, Flags, Floats, Ints, Rows, Trial, kernel
from trialswitch_plugins.donors.dropout import Dropout
from trialswitch_plugins.donors.matching import DonorRules, Donors


@dataclass(kw_only=True)
class Distribution:
    """Outcomes whose probabilities sum to 1 for each switcher. `pair` is a position in the donors' pairs.

    The first rows are the pairs themselves, and any further rows are dropouts.
    """

    pair: Ints
    stop: Floats
    event: Flags
    probability: Floats


class Outcomes:
    """An outcome for each pair of switcher and donor. In the refined variant none is after the switcher's cut-off."""

    def __init__(self, trial: Trial, rules: DonorRules, donors: Donors, stretch: float = 1.0) -> None:
        self._donors, pairs, end = donors, donors.pairs, donors.stretched(stretch)
        arm = int(trial.arm[donors.switchers[0]])
        self.dropout = Dropout(trial, arm, progressors=rules.replaces_progressors) if rules.refined else None
        cutoff = np.maximum(trial.cutoff[donors.switchers] - self.dropout.lag, donors.start) if self.dropout else np.inf
        # Where the curve ends, a censored donor has nobody to hand their weight to.
        horizon = np.where(donors.served, np.fmin(cutoff, np.append(0.0, end)[donors.bounds[1:]]), donors.start)
        limit = horizon[pairs.owner]
        self.stop, self.event = np.minimum(end, limit), pairs.event & (end <= limit * (1 + 1e-10))
        self._survives = ~self.event & (end >= limit * (1 - 1e-10))

    def probabilities(self, weight: Floats) -> Floats:
        """Return each pair's share of the Kaplan-Meier curve. A censored donor's weight passes to the others."""
        return _redistribute(self._donors.bounds, weight, self.event, self._survives)

    def distribution(self) -> Distribution:
        """List every outcome with its probability, such that the total at risk at t is S(t-) G(t-) / G(s)."""
        donors, dropout = self._donors, self.dropout
        probability = self.probabilities(donors.pairs.weight)
        pair = np.arange(len(probability))
        if dropout is None or not len(dropout.times):
            return Distribution(pair=pair, stop=self.stop, event=self.event, probability=probability)
        followed, time, share = _dropouts(donors.bounds, donors.start, self.stop, probability, dropout.times)
        pair = np.concatenate((pair, followed))
        kept = np.concatenate((probability * dropout.before(self.stop), share * -np.diff(dropout.remaining)[time]))
        return Distribution(
            pair=pair,
            stop=np.concatenate((self.stop, dropout.times[time])),
            event=np.concatenate((self.event, np.zeros(len(time), bool))),
            probability=kept / dropout.after(donors.start)[donors.pairs.owner[pair]],
        )

    def draw(self, probabilities: Floats, uniform: Floats) -> tuple[Floats, Flags]:
        """Draw a time and a status for each switcher. A switcher without donors is censored at the switch."""
        pair = _pick(self._donors.bounds, probabilities, uniform)
        if not len(self.stop):
            return self._donors.start, pair >= 0
        return np.where(pair >= 0, self.stop[pair], self._donors.start), self.event[pair] & (pair >= 0)


def until_replaced(trial: Trial, groups: Sequence[Donors]) -> Rows:
    """Make the trial's own rows, with each switcher censored where their donors take over."""
    time, event = trial.time.copy(), trial.event.copy()
    for donors in groups:
        time[donors.switchers], event[donors.switchers] = donors.start, False
    return Rows.of(trial, time, event)


def replaced_rows(trial: Trial, rules: DonorRules, groups: Sequence[Donors], stretch: float = 1.0) -> Rows:
    """Make the refined variant's weighted rows, in which a switcher continues as each possible outcome."""
    parts = [until_replaced(trial, groups)]
    for donors in groups:
        outcomes = Outcomes(trial, rules, donors, stretch).distribution()
        used = np.flatnonzero(outcomes.probability > 0)
        pair = outcomes.pair[used]
        owner = donors.pairs.owner[pair]
        parts.append(
            Rows(
                subject=donors.pairs.subject[pair],
                start=donors.start[owner],
                stop=outcomes.stop[used],
                event=outcomes.event[used],
                arm=trial.arm[donors.switchers][owner],
                weight=outcomes.probability[used],
                stands_for=donors.switchers[owner],
            )
        )
    return Rows.stack(parts)


@kernel
def _redistribute(bounds: Ints, weight: Floats, event: Flags, survives: Flags) -> Floats:
    probability = np.empty(len(weight))
    for i in range(len(bounds) - 1):
        remaining = 0.0
        for k in range(bounds[i + 1] - 1, bounds[i] - 1, -1):
            remaining += weight[k]
            probability[k] = weight[k] / remaining
        left = 1.0
        for k in range(bounds[i], bounds[i + 1]):
            probability[k] *= left * (event[k] or survives[k])
            left -= probability[k]
    return probability


@kernel
def _dropouts(
    bounds: Ints, start: Floats, stop: Floats, probability: Floats, times: Floats
) -> tuple[Ints, Ints, Floats]:
    """For each switcher and later dropout time: a pair, the time's position, and the probability of outlasting it.

    All the donors who outlast a dropout time lose a part of their weight there. A row for each would multiply the rows
    by the number of dropout times, so one row carries it all, and the donors take turns in proportion to their weight.
    That changes no estimate, only the cluster in which the robust variance counts the row.
    """
    most = (len(bounds) - 1) * len(times)
    pair, position, share = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    from_here, count = np.empty(len(stop)), 0
    for i in range(len(bounds) - 1):
        first, last, total = bounds[i], bounds[i + 1] - 1, 0.0
        for k in range(last, first - 1, -1):
            total += probability[k]
            from_here[k] = total
        for j in range(len(times)):
            while first <= last and stop[first] * (1 - TIE) <= times[j]:
                first += 1
            if first > last:
                break
            if times[j] > start[i] * (1 + TIE):
                turn = (count + 1) * 0.6180339887498949 % 1 * from_here[first]
                low, high = first, last
                while low < high:
                    middle = (low + high + 1) // 2
                    low, high = (middle, high) if from_here[middle] > turn else (low, middle - 1)
                pair[count], position[count], share[count] = low, j, from_here[first]
                count += 1
    return pair[:count], position[:count], share[:count]


@kernel
def _pick(bounds: Ints, probability: Floats, uniform: Floats) -> Ints:
    """Find the first pair at which the remaining probability falls to the draw, or -1 if there is no pair."""
    pair = np.full(len(uniform), -1)
    for i in range(len(uniform)):
        left = 1.0
        for k in range(bounds[i], bounds[i + 1]):
            pair[i], left = k, left - probability[k]
            if left <= uniform[i]:
                break
    return pair
