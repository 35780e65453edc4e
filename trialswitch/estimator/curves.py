"""Each arm's adjusted survival curve, from any estimator's rows, for the trial itself and for a resample."""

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
    """The times, in days, at which the curves are read. Without `tau` it is the shorter arm's follow-up.

    `further` are more limits of restricted means, so that methods with different follow-up can share one.
    Parametric fits are made in the report's unit, of `days_per_unit`.
    """

    landmarks: tuple[float, ...] = ()
    tau: float | None = None
    further: tuple[float, ...] = ()
    days_per_unit: float = 1.0


def _curve_of_each_row(rows: Rows) -> Ints:
    """The arm, or -1 for a row with a term, which is in neither curve."""
    arm = rows.arm
    for term in rows.terms.values():
        arm = np.where(term == 0, arm, -1)
    return arm


def arm_rows(rows: Rows, arm: int) -> Rows:
    """The rows of one arm's curve, with the curve's weights."""
    own = rows.where(_curve_of_each_row(rows) == arm)
    return own if own.curve_weight is None else replace(own, weight=own.curve_weight, curve_weight=None)


@dataclass(frozen=True)
class Grid:
    """The times at which a resample's curves are kept."""

    times: Floats
    taus: Floats

    def read(self, completed: Sequence[Rows]) -> Matrix:
        """For each arm, survival at each time and then each restricted mean, averaged over the completed datasets."""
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
    """`rows` are by arm and then by completed dataset. `landmarks` are ascending, and `taus` begin with `tau`."""

    rows: Sequence[Sequence[Rows]]
    curves: Sequence[Curve]
    landmarks: Floats
    taus: Floats

    @classmethod
    def of(cls, completed: Sequence[Rows], horizons: Horizons) -> AdjustedCurves | None:
        """None if an arm has no rows."""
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
