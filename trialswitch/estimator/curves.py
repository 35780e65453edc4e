"""Estimate each arm's adjusted survival curve from an estimator's rows, for the trial or for a resample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.kernels.kaplan_meier import Curve, pool_curves
from trialswitch.kernels.survival_grid import survival_on_grid


@dataclass(frozen=True)
class Horizons:
    """The times, in days, at which survival probabilities and restricted means are estimated.

    `tau` is the horizon of the restricted mean; by default it is the shorter of the two arms' follow-up. `further` are
    additional horizons, so that methods with different follow-up can be compared at a common one. Parametric models are
    fitted in the report's time unit, which has `days_per_unit` days.
    """

    landmarks: tuple[float, ...] = ()
    tau: float | None = None
    further: tuple[float, ...] = ()
    days_per_unit: float = 1.0


def _curve_of_each_row(rows: Rows) -> Ints:
    """Return the arm whose curve each row belongs to. A row with a non-zero term is in neither curve, and gets -1."""
    arm = rows.arm
    for term in rows.terms.values():
        arm = np.where(term == 0, arm, -1)
    return arm


def arm_rows(rows: Rows, arm: int) -> Rows:
    """Select the rows of one arm's curve, and give them the weights that the curve uses."""
    own = rows.where(_curve_of_each_row(rows) == arm)
    return own if own.curve_weight is None else replace(own, weight=own.curve_weight, curve_weight=None)


@dataclass(frozen=True)
class Grid:
    """The times and restricted-mean horizons at which the curves of each resample are stored."""

    times: Floats
    taus: Floats

    def read(self, completed: Sequence[Rows]) -> Matrix:
        """Return each arm's survival probabilities and then its restricted means, averaged over completed datasets."""
        total = self._read(completed[0])
        for rows in completed[1:]:
            total += self._read(rows)
        return total if len(completed) == 1 else total / len(completed)

    def _read(self, rows: Rows) -> Matrix:
        weight = rows.weight if rows.curve_weight is None else rows.curve_weight
        group, order = _curve_of_each_row(rows), rows.order or rows.sort()
        return survival_on_grid(rows.start, rows.stop, rows.event, weight, group, order, self.times, self.taus)


@dataclass(frozen=True)
class AdjustedCurves:
    """The adjusted survival curves of both arms, with the rows from which they were estimated.

    `rows` is indexed by arm and then by completed dataset. `landmarks` are in ascending order, and the first of `taus`
    is the analysis's own horizon.
    """

    rows: Sequence[Sequence[Rows]]
    curves: Sequence[Curve]
    landmarks: Floats
    taus: Floats

    @classmethod
    def of(cls, completed: Sequence[Rows], horizons: Horizons) -> AdjustedCurves | None:
        """Estimate the curves from the completed datasets. Return None if an arm has no rows."""
        arms = [[arm_rows(rows.validated(), arm) for rows in completed] for arm in (0, 1)]
        if not completed or not all(len(rows) for datasets in arms for rows in datasets):
            return None
        tau = horizons.tau or min(float(rows.stop.max()) for datasets in arms for rows in datasets)
        taus = np.array([tau, *horizons.further], dtype=np.float64)
        curves = [pool_curves([rows.curve(taus) for rows in datasets]) for datasets in arms]
        return cls(arms, curves, np.unique(np.array(horizons.landmarks, dtype=np.float64)), taus)

    @property
    def grid(self) -> Grid:
        return Grid(
            np.unique(np.concatenate([self.landmarks, *(curve.time for curve in self.curves)])), np.unique(self.taus)
        )
