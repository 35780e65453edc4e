"""Schoenfeld residuals of an unweighted Cox model."""

from __future__ import annotations

import numpy as np

from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.cox import CoxFit


def scaled_schoenfeld_residuals(fit: CoxFit, design: Matrix, event: Flags, *, efron: bool) -> tuple[Floats, Floats]:
    """Return each event's time, ascending, and its estimate of the first coefficient (Grambsch and Therneau, 1994)."""
    sets, slots = fit.sets, len(fit.sets.time)
    weighted = np.column_stack((fit.risk_scores, fit.risk_scores[:, None] * design))

    def by_slot(slot: Ints, values: Matrix) -> Matrix:
        return np.column_stack([np.bincount(slot, column, slots + 1) for column in values.T])

    at_risk = (by_slot(sets.entry + 1, weighted) - by_slot(sets.exit + 1, weighted)).cumsum(axis=0)
    who = np.flatnonzero(event)[sets.exit[event].argsort(kind="stable")]
    slot = sets.exit[who]
    # Under Efron's rule, the events that are tied leave the risk set in equal fractions.
    gone = efron * (np.arange(len(slot)) - slot.searchsorted(slot)) / sets.events[slot]
    sums = at_risk[slot] - gone[:, None] * by_slot(slot, weighted[who])[slot]
    expected = by_slot(slot, sums[:, 1:] / sums[:, :1])[slot] / sets.events[slot][:, None]
    estimates = fit.coefficients[0] + len(who) * (design[who] - expected) @ fit.covariance[:, 0]
    order = sets.time[slot].argsort(kind="stable")
    return sets.time[slot][order], estimates[order]
