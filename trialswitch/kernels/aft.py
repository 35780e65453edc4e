"""Accelerated failure time regression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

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
from trialswitch.kernels.regression import (
    EXTREME_VALUE,
    LOGISTIC,
    NORMAL,
    differentiate,
    maximise,
    origin_of,
    with_intercept,
)
from trialswitch.messages import Key, Message

_FAMILY = {"weibull": EXTREME_VALUE, "exponential": EXTREME_VALUE, "lognormal": NORMAL, "loglogistic": LOGISTIC}
_NOT_CONVERGED = Message(
    "An accelerated failure time model did not converge.",
    advice=("Use fewer covariates, or another ", Key("distribution"), "."),
)


class AftSummary(NamedTuple):
    """All parameters of a model: the intercept, the design's columns and, unless it is fixed, log(sigma).

    `loglik` is that of the times themselves, not of their logarithms.
    """

    coefficients: Floats
    se: Floats
    state: Ints
    loglik: float


@dataclass
class AftFit:
    """A fitted model. `coefficients` are log time ratios, and follow the design's columns."""

    coefficients: Floats
    state: Ints
    sigma: float
    summary: Callable[[], AftSummary]

    def standard_errors(self) -> Floats:
        """Return the model-based standard errors of `coefficients`."""
        return self.summary().se[1 : len(self.state) + 1]


class AftModel:
    """A design to fit to one set of times after another. Each fit starts where the last one ended.

    `frequency` says how many subjects each row stands for.
    """

    def __init__(self, design: Matrix, distribution: str, frequency: Floats | None = None) -> None:
        self._design, self._frequency = design, np.ones(len(design)) if frequency is None else frequency
        self._columns, self._scale = with_intercept(design, 1)
        self._family, self._fixed_sigma = _FAMILY[distribution], distribution == "exponential"
        self._start = np.zeros(len(self._columns))

    def fit(self, time: Floats, event: Flags) -> AftFit:
        """Fit the model. A time of zero has no logarithm, and counts as half the shortest other time."""
        converged, coefficients, beta, state, _ = self._fit(time, event, self._start)
        if not converged:
            raise EstimationError(_NOT_CONVERGED)
        summary = partial(self._summary, time.copy(), event.copy(), beta, state)
        return AftFit(coefficients, state[1:-1], 1 / beta[-1], summary)

    def time_scores(self, time: Floats, event: Flags) -> Floats:
        """Fit the model, and return the derivative of its log-likelihood in the logarithm of each row's time."""
        converged, _, beta, _, _ = self._fit(time, event, self._start)
        if not converged:
            raise EstimationError(_NOT_CONVERGED)
        return _time_scores(self._family, self._columns, beta, event, self._frequency)[1]

    def _fit(self, time: Floats, event: Flags, start: Floats) -> tuple[bool, Floats, Floats, Ints, Matrix]:
        return _fit_aft(
            self._family, self._fixed_sigma, self._columns, self._scale, time, event, self._frequency, start
        )

    def _summary(self, time: Floats, event: Flags, beta: Floats, state: Ints) -> AftSummary:
        # A fit's own information is from before its last step, so one more is taken.
        _, _, beta, last_state, information = self._fit(time, event, beta.copy())
        inverse = newton.invert(information, np.where(last_state == ALIASED, ALIASED, ESTIMATED))
        # The kernel's parameters are -coefficient / sigma, for scaled columns and times, and then 1 / sigma.
        sigma, log_unit = 1 / beta[-1], math.log(time.sum() / event.sum())
        unscale = np.diag(np.append(1.0, 1 / self._scale))
        unscale[0] = origin_of(self._design, self._columns, self._scale)
        coefficients = -sigma * unscale @ beta[:-1]
        jacobian = -sigma * np.block([[unscale, coefficients[:, None]], [np.zeros(len(unscale)), 1.0]])
        se = np.sqrt(np.abs(np.diag(jacobian @ inverse @ jacobian.T)))
        coefficients[0] += log_unit
        constant = math.log(2 * math.pi) / 2 if self._family == NORMAL else 0.0
        loglik = _time_scores(self._family, self._columns, beta, event, self._frequency)[0]
        loglik -= (self._frequency * event) @ (math.log(sigma) + self._columns[-1] + log_unit + constant)
        free = slice(-1 if self._fixed_sigma else None)
        se[state != ESTIMATED] = np.nan
        return AftSummary(np.append(coefficients, math.log(sigma))[free], se[free], state[free], float(loglik))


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
def _time_scores(
    family: int, columns: MatrixBuffer, beta: FloatBuffer, event: Flags, frequency: Floats
) -> tuple[float, Floats]:
    scores = np.empty(len(event))
    newton.predict(columns, beta, scores)
    loglik = differentiate(family, event, frequency, scores, np.empty(len(event)))
    for i in range(len(event)):
        # A death's density also has the factor 1 / time.
        scores[i] = scores[i] * beta[-1] - event[i] * frequency[i]
    return loglik, scores
