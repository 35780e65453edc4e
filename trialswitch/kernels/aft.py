"""Accelerated failure time regression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels import newton
from trialswitch.kernels.compiler import (
    Flags,
    FloatBuffer,
    Floats,
    Ints,
    Matrix,
    MatrixBuffer,
    kernel,
)
from trialswitch.kernels.newton import ALIASED, ESTIMATED, INFINITE
from trialswitch.kernels.regression import EXTREME_VALUE, LOGISTIC, NORMAL, differentiate, maximise, with_intercept

_FAMILY = {"weibull": EXTREME_VALUE, "exponential": EXTREME_VALUE, "lognormal": NORMAL, "loglogistic": LOGISTIC}
_NOT_CONVERGED = "An accelerated failure time model did not converge. Try fewer covariates or another `distribution`."


@dataclass
class AftFit:
    """Coefficients are log time ratios and follow the design's columns."""

    coefficients: Floats
    state: Ints
    sigma: float
    standard_errors: Callable[[], Floats]


class AftModel:
    """A design to fit to one set of times after another, each fit starting where the last one ended.

    `frequency` says how many subjects each row stands for.
    """

    def __init__(self, design: Matrix, distribution: str, frequency: Floats | None = None) -> None:
        self._frequency = np.ones(len(design)) if frequency is None else frequency
        self._columns, self._scale = with_intercept(design, 1)
        self._family, self._fixed_sigma = _FAMILY[distribution], distribution == "exponential"
        self._start = np.zeros(len(self._columns))

    def fit(self, time: Floats, event: Flags) -> AftFit:
        """A time of zero has no logarithm and counts as half the shortest other time."""
        converged, coefficients, beta, state, _ = self._fit(time, event, self._start)
        if not converged:
            raise EstimationError(_NOT_CONVERGED)
        return AftFit(
            coefficients,
            state[1:-1],
            1 / beta[-1],
            partial(self._standard_errors, time.copy(), event.copy(), beta, state),
        )

    def time_scores(self, time: Floats, event: Flags) -> Floats:
        """Fit the model, and give the derivative of its log-likelihood in the logarithm of each row's time."""
        converged, _, beta, _, _ = self._fit(time, event, self._start)
        if not converged:
            raise EstimationError(_NOT_CONVERGED)
        return _time_scores(self._family, self._columns, beta, event, self._frequency)

    def _fit(self, time: Floats, event: Flags, start: Floats) -> tuple[bool, Floats, Floats, Ints, Matrix]:
        return _fit_aft(
            self._family, self._fixed_sigma, self._columns, self._scale, time, event, self._frequency, start
        )

    def _standard_errors(self, time: Floats, event: Flags, beta: Floats, state: Ints) -> Floats:
        # A fit's own information is from before its last step, so one more is taken.
        _, _, beta, last_state, information = self._fit(time, event, beta.copy())
        inverse = newton.invert(information, np.where(last_state == ALIASED, ALIASED, ESTIMATED))
        # The delta method for -slope / beta[-1], the last parameter being 1 / sigma.
        ratio = beta[1:-1] / beta[-1]
        variance = np.diag(inverse)[1:-1] - 2 * ratio * inverse[-1, 1:-1] + ratio**2 * inverse[-1, -1]
        return np.asarray(
            np.where(state[1:-1] == ESTIMATED, np.sqrt(np.abs(variance)) / beta[-1] / self._scale, np.nan)
        )


@kernel
def _fit_aft(
    family: int,
    fixed_sigma: bool,
    columns: MatrixBuffer,
    scale: Floats,
    time: Floats,
    event: Flags,
    frequency: Floats,
    start: FloatBuffer,
) -> tuple[bool, Floats, Floats, Ints, Matrix]:
    size, rows = columns.shape
    shortest, exposure, events = np.inf, 0.0, 0
    for i in range(rows):
        shortest = min(shortest, time[i] if time[i] > 0 else np.inf)
        exposure += time[i]
        events += event[i]
    for i in range(rows):
        columns[-1, i] = math.log(max(time[i], shortest / 2) * events / exposure)
    beta, state, information = np.zeros(size), np.zeros(size, np.int64), np.empty((size, size))
    for j in range(size):
        beta[j] = start[j]
    # Times are in units of the exponential mean, so all zeros with sigma 1 is that model's fit.
    beta[-1] = start[-1] if start[-1] > 0 else 1.0
    state[-1] = ALIASED if fixed_sigma else ESTIMATED
    converged = events > 0 and maximise(family, columns, event, frequency, beta, state, information)
    converged = converged and (fixed_sigma or state[-1] == ESTIMATED)
    reusable = converged
    for j in range(size):
        reusable = reusable and state[j] != INFINITE
    coefficients = np.empty(size - 2)
    for j in range(size):
        start[j] = beta[j] if reusable else 0.0
        if 0 < j < size - 1:
            coefficients[j - 1] = -beta[j] / beta[-1] / scale[j - 1]
    return converged, coefficients, beta, state, information


@kernel
def _time_scores(family: int, columns: MatrixBuffer, beta: FloatBuffer, event: Flags, frequency: Floats) -> Floats:
    scores = np.empty(len(event))
    newton.predict(columns, beta, scores)
    differentiate(family, event, frequency, scores, np.empty(len(event)))
    for i in range(len(event)):
        # A death's density also has the factor 1 / time.
        scores[i] = scores[i] * beta[-1] - event[i] * frequency[i]
    return scores
