"""What may become of a switcher: their donors' Kaplan-Meier curve, as outcomes with probabilities."""

from __future__ import annotations

import numpy as np

from trialswitch.plugin import Flags, Floats, Ints, Trial, kernel
from trialswitch_plugins.donors.matching import DonorRules, Donors


class Outcomes:
    """An outcome for each pair of switcher and donor. In the refined variant none is after the switcher's cut-off."""

    def __init__(self, trial: Trial, rules: DonorRules, donors: Donors, stretch: float = 1.0) -> None:
        self._donors, pairs, end = donors, donors.pairs, donors.stretched(stretch)
        self.cutoff = trial.cutoff[donors.switchers] if rules.refined else np.full(len(donors.start), np.inf)
        # Where the curve ends, a censored donor has nobody to hand their weight to.
        self.horizon = np.where(
            donors.served, np.fmin(self.cutoff, np.append(0.0, end)[donors.bounds[1:]]), donors.start
        )
        limit = self.horizon[pairs.owner]
        self.stop, self.event = np.minimum(end, limit), pairs.event & (end <= limit * (1 + 1e-10))
        self._survives = ~self.event & (end >= limit * (1 - 1e-10))

    def probabilities(self, weight: Floats) -> Floats:
        """A donor who is censored before the horizon hands their weight to those who outlast them."""
        return _redistribute(self._donors.bounds, weight, self.event, self._survives)

    def draw(self, probabilities: Floats, uniform: Floats) -> tuple[Floats, Flags]:
        """A time and a status for each switcher. One without donors is censored at the switch."""
        pair = _pick(self._donors.bounds, probabilities, uniform)
        if not len(self.stop):
            return self._donors.start, pair >= 0
        return np.where(pair >= 0, self.stop[pair], self._donors.start), self.event[pair] & (pair >= 0)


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
def _pick(bounds: Ints, probability: Floats, uniform: Floats) -> Ints:
    """The first pair at which the probability that is left falls to the draw, or -1 if there is none."""
    pair = np.full(len(uniform), -1)
    for i in range(len(uniform)):
        left = 1.0
        for k in range(bounds[i], bounds[i + 1]):
            pair[i], left = k, left - probability[k]
            if left <= uniform[i]:
                break
    return pair
