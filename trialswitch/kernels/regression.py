"""The likelihoods of logistic and accelerated failure time (AFT) regression.

With z = (log t - x'b) / sigma, an AFT likelihood is concave in (-b / sigma, 1 / sigma), and z is linear in those.
So both models are one problem: a concave function of a linear predictor, summed over rows.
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
    Matrix,
    MatrixBuffer,
    kernel,
    routine,
    vector_routine,
)
from trialswitch.kernels.newton import MAX_ITERATIONS

BINARY, EXTREME_VALUE, NORMAL, LOGISTIC = range(4)


@kernel
def with_intercept(design: Matrix, spare: int) -> tuple[Matrix, Floats]:
    columns, scale = np.empty((design.shape[1] + 1 + spare, len(design))), np.empty(design.shape[1])
    for i in range(len(design)):
        columns[0, i] = 1.0
        for j in range(len(scale)):
            columns[j + 1, i] = design[i, j]
    for j in range(len(scale)):
        scale[j] = newton.standardise(columns[j + 1])
    return columns, scale


def origin_of(design: Matrix, columns: Matrix, scale: Floats) -> Floats:
    """Return the point at which all covariates are zero, in the centred and scaled columns of `with_intercept`."""
    return np.append(1.0, columns[1 : len(scale) + 1, 0] - design[0] / scale)


@vector_routine
def _logistic_terms(
    event: Flags, frequency: Floats, survival: bool, slope: FloatBuffer, curvature: FloatBuffer
) -> float:
    """A death under the logistic distribution is a success and a failure, so it counts as two trials."""
    loglik = 0.0
    for i in range(len(event)):
        curvature[i] = -abs(slope[i])
    newton.exponentiate(curvature)
    for i in range(len(event)):
        z, small, trials = slope[i], curvature[i], frequency[i] * (1.0 + (survival & event[i]))
        larger = 1 / (1 + small)
        # log(1 + small) is 2 atanh(u) for a u of at most 1/3, and its series needs no call to the C library.
        u = small / (2 + small)
        series, square = 0.0, u * u
        for odd in range(27, 0, -2):
            series = series * square + 1 / odd
        loglik += frequency[i] * event[i] * z - trials * (max(z, 0.0) + 2 * u * series)
        slope[i] = frequency[i] * event[i] - trials * (larger if z > 0 else small * larger)
        curvature[i] = trials * small * larger * larger
    return loglik


@vector_routine
def _extreme_value_terms(event: Flags, frequency: Floats, slope: FloatBuffer, curvature: FloatBuffer) -> float:
    loglik = 0.0
    for i in range(len(event)):
        curvature[i] = slope[i]
    newton.exponentiate(curvature)
    for i in range(len(event)):
        curvature[i] *= frequency[i]
        loglik += frequency[i] * event[i] * slope[i] - curvature[i]
        slope[i] = frequency[i] * event[i] - curvature[i]
    return loglik


@routine
def _normal_terms(event: Flags, frequency: Floats, slope: FloatBuffer, curvature: FloatBuffer) -> float:
    loglik = 0.0
    for i in range(len(event)):
        z = slope[i]
        term, first, second = -z * z / 2, -z, 1.0
        if not event[i]:
            log_density = term - 0.5 * math.log(2 * math.pi)
            term = math.log(math.erfc(z / math.sqrt(2)) / 2) if z < 30 else log_density - math.log(z + 1 / z)
            hazard = math.exp(log_density - term)
            first, second = -hazard, hazard * (hazard - z)
        loglik += frequency[i] * term
        slope[i], curvature[i] = frequency[i] * first, frequency[i] * second
    return loglik


@routine
def differentiate(family: int, event: Flags, frequency: Floats, slope: FloatBuffer, curvature: FloatBuffer) -> float:
    """Replace each row's predictor, in `slope`, by the first derivative there. Returns the log-likelihood."""
    if family == EXTREME_VALUE:
        return _extreme_value_terms(event, frequency, slope, curvature)
    if family == NORMAL:
        return _normal_terms(event, frequency, slope, curvature)
    return _logistic_terms(event, frequency, family == LOGISTIC, slope, curvature)


@routine
def maximise(
    family: int,
    columns: MatrixBuffer,
    event: Flags,
    frequency: Floats,
    beta: FloatBuffer,
    state: IntBuffer,
    information: MatrixBuffer,
) -> bool:
    size, rows = columns.shape
    slope, curvature, score, step = np.empty(rows), np.empty(rows), np.empty(size), np.zeros(size)
    factored, best, events = np.empty((size, size)), -np.inf, 0.0
    for i in range(rows if family != BINARY else 0):
        events += event[i] * frequency[i]
    for _ in range(MAX_ITERATIONS):
        newton.predict(columns, beta, slope)
        loglik = differentiate(family, event, frequency, slope, curvature)
        for j in range(size):
            score[j] = newton.dot(columns[j], slope)
            for k in range(size):
                information[j, k] = 0.0
        newton.add_crossproduct(columns, curvature, information)
        if family != BINARY:
            loglik += events * math.log(beta[-1]) if beta[-1] > 0 else np.nan
            score[-1] += events / beta[-1]
            information[-1, -1] += events / beta[-1] ** 2
        for j in range(size):
            for k in range(j + 1):
                factored[j, k] = information[j, k]
        converged, best = newton.advance(beta, step, state, best, loglik, score, factored, 1.0)
        if converged:
            return True
    return False
