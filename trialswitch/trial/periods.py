"""The patients' periods on the experimental drug."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from trialswitch.kernels.compiler import Floats, Ints
from trialswitch.trial.covariates import frozen


@dataclass(frozen=True, eq=False)
class Periods:
    """Dosing periods (`start`, `stop`] in days, which a trial's subsets and resamples share.

    `owner` is the patient's `row` in the trial, and so indexes `follow_up`. A patient's periods stand together, in
    order of time, and do not overlap. A period may start before time zero.
    """

    owner: Ints
    start: Floats
    stop: Floats
    follow_up: Floats
    _days: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    def extended(self, lag: float = 0.0) -> tuple[Ints, Floats, Floats]:
        """Extend each period by `lag` days, merge those that then meet, and cut them to follow-up.

        Returns each period's owner, start and stop.
        """
        stop = np.minimum(self.stop + lag, self.follow_up[self.owner])
        opens = np.ones(len(stop), dtype=bool)
        opens[1:] = (self.owner[1:] != self.owner[:-1]) | (self.start[1:] > stop[:-1])
        owner, start, stop = self.owner[opens], np.maximum(self.start[opens], 0.0), stop[np.roll(opens, -1)]
        return owner[start < stop], start[start < stop], stop[start < stop]

    def days(self, lag: float = 0.0) -> Floats:
        """Return each row's days on the drug, with each period extended by `lag` days."""
        if lag not in self._days:
            owner, start, stop = self.extended(lag)
            self._days[lag] = frozen(np.bincount(owner, stop - start, len(self.follow_up)).astype(np.float64))
        return self._days[lag]
