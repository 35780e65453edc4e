"""Logistic regression, plain or with Firth's penalty."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels import newton
from trialswitch.kernels.compiler import (
    Flags,
    Floats,
    Ints,
    Matrix,
    MatrixBuffer,
    kernel,
)
from trialswitch.kernels.newton import ALIASED, ESTIMATED, INFINITE, MAX_ITERATIONS
from trialswitch.kernels.regression import BINARY, maximise, origin_of, with_intercept
from trialswitch.messages import Key, Message


@dataclass
class LogisticFit:
    """A fitted model. `coefficients` and `state` follow the design's columns, and leave out the intercept."""

    coefficients: Floats
    state: Ints
    probability: Floats
    _design: Matrix
    _beta: Floats
    _columns: Matrix
    _scale: Floats
    _outcome: Flags
    _frequency: Floats

    def _covariance(self, cluster: Ints | None) -> Matrix:
        spread = self._frequency * self.probability * (1 - self.probability)
        # Diverging columns stay in, or the others would look better determined than they are.
        kept = np.r_[True, self.state != ALIASED]
        inverse = np.zeros((len(kept), len(kept)))
        information = (self._columns * spread) @ self._columns.T
        inverse[np.ix_(kept, kept)] = np.linalg.pinv(information[np.ix_(kept, kept)], hermitian=True)
        if cluster is None:
            return inverse
        residuals = np.sqrt(self._frequency) * (self._outcome - self.probability)
        influence = inverse @ newton.sum_by_cluster(self._columns * residuals, cluster)
        return influence @ influence.T

    def standard_errors(self, cluster: Ints | None = None) -> Floats:
        """Return model-based standard errors, or those of the sandwich estimator if each row's cluster is given."""
        variance = np.diag(self._covariance(cluster))[1:]
        return np.where(self.state == ESTIMATED, np.sqrt(np.abs(variance)) / self._scale, np.nan)

    def intercept(self, cluster: Ints | None = None) -> tuple[float, float]:
        """Return the intercept and its standard error."""
        origin = origin_of(self._design, self._columns, self._scale)
        return float(origin @ self._beta), math.sqrt(abs(origin @ self._covariance(cluster) @ origin))

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, without Firth's penalty."""
        predictor = self._beta @ self._columns
        return float(self._frequency @ (self._outcome * predictor - np.logaddexp(0, predictor)))


def fit_logistic(
    design: Matrix, outcome: Flags, *, firth: bool = False, frequency: Floats | None = None
) -> LogisticFit:
    """Fit with an intercept. Under separation the coefficients concerned are INFINITE and the probabilities hold.

    `frequency` says how many rows each one stands for.
    """
    if not 0 < np.count_nonzero(outcome) < len(outcome):
        raise EstimationError("A logistic model cannot be fitted, because the outcome is the same in every row.")
    frequency = np.ones(len(outcome)) if frequency is None else frequency
    columns, scale = with_intercept(design, 0)
    converged, beta, state, probability = _fit_logistic(columns, outcome, frequency)
    if firth:
        state[state == INFINITE] = ESTIMATED
        beta[state == ESTIMATED] = _firth(columns[state == ESTIMATED], outcome, frequency)
        probability = _expit(beta @ columns)
    elif not converged:
        raise EstimationError(
            Message("A logistic model did not converge.", advice=("Use fewer covariates, or ", Key("firth", True), "."))
        )
    return LogisticFit(
        coefficients=beta[1:] / scale,
        state=state[1:],
        probability=probability,
        _design=design,
        _beta=beta,
        _columns=columns,
        _scale=scale,
        _outcome=outcome,
        _frequency=frequency,
    )


def _expit(predictor: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-np.maximum(predictor, -700.0))))


def _firth(columns: Matrix, outcome: Flags, frequency: Floats) -> Floats:
    """Maximise the likelihood times Jeffreys' prior."""

    def evaluate(beta: Floats) -> tuple[float, Floats, Matrix]:
        predictor = beta @ columns
        probability = _expit(predictor)
        information = (columns * frequency * probability * (1 - probability)) @ columns.T
        loglik = frequency @ (outcome * predictor - np.logaddexp(0, predictor)) + np.linalg.slogdet(information)[1] / 2
        return float(loglik), probability, information

    beta = np.zeros(len(columns))
    best, probability, information = evaluate(beta)
    for _ in range(5 * MAX_ITERATIONS):
        spread = probability * (1 - probability)
        leverage = spread * (columns * np.linalg.solve(information, columns)).sum(axis=0)
        score = columns @ (frequency * (outcome - probability + leverage * (0.5 - probability)))
        # The curvature of the data augmented by their leverages: plain scoring overshoots where one is near 1.
        step = np.linalg.solve((columns * frequency * spread * (1 + leverage)) @ columns.T, score)
        if score @ step < 1e-16:
            return beta
        while not (trial := evaluate(beta + step))[0] >= best - 1e-12 * abs(best):
            step /= 2
        beta, (best, probability, information) = beta + step, trial
    raise EstimationError(
        Message("A logistic model with Firth's penalty did not converge.", advice="Use fewer covariates.")
    )


@kernel
def _fit_logistic(columns: MatrixBuffer, outcome: Flags, frequency: Floats) -> tuple[bool, Floats, Ints, Floats]:
    size, rows = columns.shape
    beta, state, probability = np.zeros(size), np.zeros(size, np.int64), np.empty(rows)
    successes = failures = 0.0
    for i in range(rows):
        successes += frequency[i] * outcome[i]
        failures += frequency[i] * (1 - outcome[i])
    beta[0] = math.log(successes / failures)
    # Not the constant itself, for which numba would compile the routine a second time.
    converged = maximise(int(np.int64(BINARY)), columns, outcome, frequency, beta, state, np.empty((size, size)))
    newton.predict(columns, beta, probability)
    newton.exponentiate(probability)
    for i in range(rows):
        probability[i] /= 1 + probability[i]
    return converged, beta, state, probability
