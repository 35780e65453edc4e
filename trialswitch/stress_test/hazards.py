"""A Cox model of the wait until a switch or a dropout, from which such waits can be drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from trialswitch.errors import EstimationError
from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.cox import fit_cox
from trialswitch.stress_test.transitions import EVENTS_PER_COLUMN
from trialswitch.trial.cohort import spread


@dataclass(frozen=True, kw_only=True)
class Phase:
    """The patients at risk in one phase of follow-up, which began on day `origin` and lasted `wait` days."""

    design: Matrix
    origin: Floats
    wait: Floats
    event: Flags

    @classmethod
    def of(cls, design: Matrix, among: Flags, origin: Floats, end: Floats, event: Flags) -> Phase:
        who = among & (end >= origin)
        return cls(design=design[who], origin=origin[who], wait=(end - origin)[who], event=event[who])

    @property
    def events(self) -> int:
        return int(self.event.sum())

    @property
    def days(self) -> float:
        """The total time at risk."""
        return max(float(self.wait.sum()), 1.0)


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """The `cumulative` baseline hazard at each of `waits`, and the log hazard ratios of the columns that are `used`.

    The last column is the log of the day on which the phase began, minus `centre`. `shares` is the mean probability
    of the event by each wait among the real patients, had nothing else ended the phase. `rate` is the crude daily rate.
    """

    waits: Floats
    cumulative: Floats
    coefficients: Floats
    used: Flags
    centre: float
    shares: Floats
    events: int
    rate: float

    def _risk(self, design: Matrix, origin: Floats) -> Floats:
        return _relative_risk(_with_origin(design, origin, self.centre), self.coefficients)

    def probability(self, design: Matrix, origin: Floats) -> Floats:
        """Return each patient's probability of ever having the event."""
        return np.asarray(-np.expm1(-self.cumulative[-1] * self._risk(design, origin)))

    def day(self, design: Matrix, origin: Floats, chance: Floats) -> Floats:
        """Return the day on which each patient's probability of the event reaches `chance`, or infinity."""
        needed = -np.log1p(-np.clip(chance, 1e-300, 1 - 1e-16)) / self._risk(design, origin)
        return np.asarray(origin + np.append(self.waits, np.inf)[self.cumulative.searchsorted(needed)])


def _log_day(origin: Floats) -> Floats:
    return np.asarray(np.log(np.clip(origin, 1, 1e6)))


def _with_origin(design: Matrix, origin: Floats, centre: float) -> Matrix:
    return np.column_stack((design, _log_day(origin) - centre))


def _relative_risk(matrix: Matrix, coefficients: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(matrix @ coefficients, -30, 30)))


def _penalised(matrix: Matrix, phase: Phase) -> tuple[Floats, float]:
    """Fit a Cox model with a log-F(2, 2) prior on each coefficient, which keeps it finite under separation.

    The prior is two made-up strata for each column, each a pair that differs by one unit: an indicator's step, or
    else two SDs. The higher one has the event in one stratum, and the lower one in the other.
    """
    size = matrix.shape[1]
    units = [np.ptp(own) if len(np.unique(own)) == 2 else 2 * own.std() for own in matrix.T]
    pairs = np.kron(np.diag(units), [[1.0], [0.0], [0.0], [1.0]]).reshape(4 * size, size)
    fit = fit_cox(
        np.vstack((matrix, pairs)),
        np.r_[phase.wait + 1, np.ones(4 * size)],
        np.r_[phase.event, np.arange(4 * size) % 2 == 0],
        np.r_[np.zeros(len(matrix), np.int64), 1 + np.arange(4 * size) // 2],
    )
    return np.nan_to_num(fit.coefficients), fit.loglik + 2 * size * math.log(2)


def _selected(matrix: Matrix, groups: Sequence[Ints], phase: Phase, level: float) -> Flags:
    """Add groups of columns, the strongest first, while the likelihood ratio test has a p-value below `level`."""
    used, loglik = np.zeros(matrix.shape[1], bool), _penalised(matrix[:, :0], phase)[1]
    varies = np.ptp(matrix, axis=0) > 1e-12
    while True:
        tried = []
        for group in groups:
            wider = used | (np.isin(np.arange(len(used)), group) & varies)
            if used.sum() < wider.sum() <= phase.events // EVENTS_PER_COLUMN:
                try:
                    own = _penalised(matrix[:, wider], phase)[1]
                except EstimationError:
                    continue
                tried.append((float(chdtrc(wider.sum() - used.sum(), max(2 * (own - loglik), 0))), own, wider))
        if not tried or (best := min(tried, key=lambda own: (own[0], -own[1])))[0] >= level:
            return used
        _, loglik, used = best


def _baseline(phase: Phase, risk: Floats) -> tuple[Floats, Floats]:
    """Return the days of the events and the cumulative hazard, with Efron's allowance for ties."""
    waits, which, counts = np.unique(phase.wait[phase.event], return_inverse=True, return_counts=True)
    order = np.argsort(phase.wait)
    at_risk = np.cumsum(risk[order][::-1])[::-1][phase.wait[order].searchsorted(waits)]
    step, tie = spread(counts)
    remaining = at_risk[step] - tie / counts[step] * np.bincount(which, risk[phase.event])[step]
    return np.round(waits), np.cumsum(np.bincount(step, 1 / remaining))


def fit_hazard(phase: Phase, groups: Sequence[Ints], level: float) -> Hazard:
    """Fit the model. Its candidates are the `groups` of the design's columns, and the day on which the phase began."""
    centre = float(_log_day(phase.origin).mean()) if len(phase.origin) else 0.0
    matrix = _with_origin(phase.design, phase.origin, centre)
    coefficients, used = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1], bool)
    waits = cumulative = shares = np.zeros(1)
    if phase.events:
        used = _selected(matrix, [*groups, np.array([matrix.shape[1] - 1])], phase, level)
        coefficients[used] = _penalised(matrix[:, used], phase)[0]
        risk = _relative_risk(matrix, coefficients)
        waits, cumulative = _baseline(phase, risk)
        shares = np.array([-np.expm1(-own * risk).mean() for own in cumulative])
    return Hazard(
        waits=waits,
        cumulative=cumulative,
        coefficients=coefficients,
        used=used,
        centre=centre,
        shares=shares,
        events=phase.events,
        rate=phase.events / phase.days,
    )
