"""The Cox partial likelihood and its derivatives, on the slots of `RiskSets`.

Indices are made unsigned in the hot loops, which spares numba's test for negative ones.
"""

from __future__ import annotations

import math

import numpy as np

from trialswitch.kernels import newton
from trialswitch.kernels.compiler import (
    Flags,
    FloatBuffer,
    Floats,
    IntBuffer,
    Ints,
    Matrix,
    MatrixBuffer,
    kernel,
    routine,
)
from trialswitch.kernels.newton import MAX_ITERATIONS


@kernel
def scaled_columns(design: Matrix) -> tuple[Matrix, Floats]:
    columns, scale = np.empty((design.shape[1], len(design))), np.empty(design.shape[1])
    for j in range(len(scale)):
        for i in range(len(design)):
            columns[j, i] = design[i, j]
        scale[j] = newton.standardise(columns[j])
    return columns, scale


@routine
def _positions(flags: Flags) -> Ints:
    found, count = np.empty(len(flags), np.int64), 0
    for i in range(len(flags)):
        found[count] = i
        count += flags[i]
    return found[:count]


@routine
def _risk_sums(
    columns: Matrix, risk: Floats, died: Ints, entry: Ints, exit: Ints, events: Ints
) -> tuple[Matrix, Matrix]:
    """Per slot, over those at risk and those who die: the risk in row 0, and risk × column j in row j + 1."""
    at_risk, dying = np.zeros((len(columns) + 1, len(events))), np.zeros((len(columns) + 1, len(events)))
    amount = np.empty(len(risk))
    for j in range(len(at_risk)):
        for i in range(len(risk)):
            amount[i] = risk[i] * columns[j - 1, i] if j else risk[i]
        for i in range(len(risk)):
            first, last = np.uint64(entry[i]), np.uint64(exit[i])
            at_risk[j, last] += amount[i]
            if events[first]:
                at_risk[j, first] -= amount[i]
        for row in died:
            dying[j, np.uint64(exit[np.uint64(row)])] += amount[np.uint64(row)]
        running = 0.0
        for k in range(len(events) - 1, -1, -1):
            running = at_risk[j, k] = running + at_risk[j, k] if events[k] else 0.0
    return at_risk, dying


@routine
def _turns(event_weight: Floats, events: Ints, efron: bool, multiplier: Floats) -> tuple[Ints, Floats, Floats]:
    """Efron's rule takes a slot's events in turn, each time with a further share of the dying gone; Breslow's at once.

    Returns each turn's slot, the share that is gone, and its part of the events' weight.
    """
    count = 0
    for k in range(len(events)):
        count += events[k] if efron else min(events[k], 1)
    slot, gone, share, turn = np.empty(count, np.int64), np.empty(count), np.empty(count), 0
    for k in range(len(events)):
        parts = events[k] if efron else min(events[k], 1)
        for part in range(parts):
            slot[turn], gone[turn], share[turn] = k, part / parts, event_weight[k] / parts * multiplier[k]
            turn += 1
    return slot, gone, share


@routine
def _sum_of_logs(values: Floats, weight: Floats) -> float:
    """One logarithm serves a run of unweighted values."""
    total, product = 0.0, 1.0
    for i in range(len(values)):
        if weight[i] == 1 and 1e-100 < product < 1e100 and 1e-100 < values[i] < 1e100:
            product *= values[i]
        else:
            total += weight[i] * math.log(values[i]) + (math.log(product) if product != 1 else 0.0)
            product = 1.0
    return total + math.log(product)


@routine
def _exposure(
    steps: Floats, slot: Ints, gone: Floats, event: Flags, entry: Ints, exit: Ints, events: Ints
) -> tuple[Floats, Floats]:
    """The turns' steps summed per slot, and over each row's time at risk, of which the dying miss the share gone."""
    per_slot, spared, cumulative = np.zeros(len(events)), np.zeros(len(events)), np.empty(len(events))
    for t in range(len(steps)):
        per_slot[np.uint64(slot[t])] += steps[t]
        spared[np.uint64(slot[t])] += steps[t] * gone[t]
    running = 0.0
    for k in range(len(events)):
        running = cumulative[k] = running + per_slot[k] if events[k] else 0.0
    per_row = np.empty(len(event))
    for i in range(len(event)):
        first, last = np.uint64(entry[i]), np.uint64(exit[i])
        per_row[i] = cumulative[last] - cumulative[first] - event[i] * spared[last]
    return per_slot, per_row


@routine
def _likelihood(
    columns: Matrix,
    beta: Floats,
    event: Flags,
    weight: Floats,
    entry: Ints,
    exit: Ints,
    events: Ints,
    efron: bool,
    multiplier: Floats,
    residuals: MatrixBuffer,
) -> tuple[float, Floats, Matrix, Floats, Floats]:
    """The log-likelihood, score, information, baseline hazard per slot, and expected events per row.

    Each slot's share of the score and the information is multiplied by its `multiplier`.
    The score residuals are written to `residuals`, unless that is empty.
    """
    size, rows = columns.shape
    risk, excess, event_weight = np.empty(rows), np.empty(rows), np.zeros(len(events))
    newton.predict(columns, beta, risk)
    for i in range(rows):
        excess[i] = event[i] * weight[i]
    loglik = newton.dot(excess, risk)
    newton.exponentiate(risk)
    for i in range(rows):
        risk[i] *= weight[i]
    died = _positions(event)
    for row in died:
        event_weight[exit[row]] += weight[row]

    at_risk, dying = _risk_sums(columns, risk, died, entry, exit, events)
    slot, gone, share = _turns(event_weight, events, efron, multiplier)
    inverse, steps, mean = np.empty(len(slot)), np.empty(len(slot)), np.empty((size, len(slot)))
    for t in range(len(slot)):
        k = np.uint64(slot[t])
        inverse[t] = 1.0 / (at_risk[0, k] - gone[t] * dying[0, k])
        steps[t] = share[t] * inverse[t]
        for j in range(size):
            mean[j, t] = (at_risk[j + 1, k] - gone[t] * dying[j + 1, k]) * inverse[t]
    loglik += _sum_of_logs(inverse, share)
    hazard, expected = _exposure(steps, slot, gone, event, entry, exit, events)
    for i in range(rows):
        expected[i] *= risk[i]
        excess[i] = excess[i] * multiplier[np.uint64(exit[i])] - expected[i]

    for j in range(len(residuals)):
        centre = np.zeros(len(events))
        for t in range(len(slot)):
            steps[t] = share[t] * inverse[t] * mean[j, t]
            centre[slot[t]] += mean[j, t] / (events[slot[t]] if efron else 1)
        exposure = _exposure(steps, slot, gone, event, entry, exit, events)[1]
        for i in range(rows):
            residuals[j, i] = excess[i] * columns[j, i] + risk[i] * exposure[i] - event[i] * weight[i] * centre[exit[i]]

    score, information = np.empty(size), np.zeros((size, size))
    for j in range(size):
        score[j] = newton.dot(columns[j], excess)
    for t in range(len(slot)):
        share[t] = -share[t]
    newton.add_crossproduct(columns, expected, information)
    newton.add_crossproduct(mean, share, information)
    return loglik, score, information, hazard, expected


@kernel
def evaluate(
    columns: Matrix,
    beta: FloatBuffer,
    event: Flags,
    weight: Floats,
    entry: Ints,
    exit: Ints,
    events: Ints,
    efron: bool,
    multiplier: FloatBuffer,
) -> tuple[float, Floats, Matrix, Floats, Floats, Matrix]:
    residuals = np.empty((len(columns), len(event)))
    terms = _likelihood(columns, beta, event, weight, entry, exit, events, efron, multiplier, residuals)
    return terms[0], terms[1], terms[2], terms[3], terms[4], residuals


@kernel
def maximise(
    columns: Matrix, state: IntBuffer, event: Flags, weight: Floats, entry: Ints, exit: Ints, events: Ints, efron: bool
) -> tuple[Floats, bool]:
    beta, step, best = np.zeros(len(columns)), np.zeros(len(columns)), -np.inf
    ones, unit = np.empty(len(events)), 0.0
    for k in range(len(ones)):
        ones[k] = 1.0
    for i in range(len(weight)):
        unit += weight[i] / len(weight)
    for _ in range(MAX_ITERATIONS if len(columns) else 0):
        terms = _likelihood(columns, beta, event, weight, entry, exit, events, efron, ones, np.empty((0, 0)))
        converged, best = newton.advance(beta, step, state, best, terms[0], terms[1], terms[2], unit)
        if converged:
            return beta, True
    return beta, len(columns) == 0
