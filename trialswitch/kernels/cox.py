"""The Cox model: weighted, stratified, on (start, stop] rows, with Efron's or Breslow's rule for ties."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels import newton
from trialswitch.kernels.compiler import (
    Flags,
    Floats,
    Ints,
    Matrix,
)
from trialswitch.kernels.cox_likelihood import evaluate, maximise, scaled_columns
from trialswitch.kernels.newton import ALIASED, ESTIMATED
from trialswitch.kernels.risk_sets import Order, RiskSets, risk_sets
from trialswitch.messages import Message


class _Terms(NamedTuple):
    """The likelihood's parts at one value of the coefficients."""

    loglik: float
    score: Floats
    information: Matrix
    hazard: Floats
    expected: Floats
    residuals: Matrix


@dataclass
class CoxFit:
    """A fitted model. Only `coefficients` and `state` are computed at once, since a resample needs no more."""

    coefficients: Floats
    state: Ints
    sets: RiskSets
    _columns: Matrix
    _scale: Floats
    _event: Flags
    _weight: Floats
    _efron: bool

    def _terms_at(self, beta: Floats, multiplier: Floats | None = None) -> _Terms:
        entry, exit, _, events = self.sets
        multiplier = np.ones(len(events)) if multiplier is None else multiplier
        return _Terms(
            *evaluate(self._columns, beta, self._event, self._weight, entry, exit, events, self._efron, multiplier)
        )

    @cached_property
    def _terms(self) -> _Terms:
        return self._terms_at(self.coefficients * self._scale)

    @cached_property
    def _inverse(self) -> Matrix:
        return newton.invert(self._terms.information, self.state)

    @property
    def loglik(self) -> float:
        """The log partial likelihood at the estimate."""
        return float(self._terms.loglik)

    @property
    def covariance(self) -> Matrix:
        """The model-based covariance of the coefficients, with zeros for those that were not estimated."""
        return self._inverse / np.outer(self._scale, self._scale)

    def standard_errors(self, cluster: Ints | None = None) -> Floats:
        """Model-based, or from the sandwich estimator if each row's cluster is given."""
        if cluster is None:
            variance = np.diag(self._inverse)
        else:
            variance = ((self._inverse @ newton.sum_by_cluster(self._terms.residuals, cluster)) ** 2).sum(axis=1)
        return np.where(self.state == ESTIMATED, np.sqrt(variance) / self._scale, np.nan)

    def robust_score_z(self, cluster: Ints) -> float:
        """The robust score statistic for the first coefficient, with the others fitted while it is zero."""
        state = np.where(self.state == ESTIMATED, ESTIMATED, ALIASED)
        state[0] = ALIASED
        beta = np.zeros(len(state))
        if len(state) > 1:
            entry, exit, _, events = self.sets
            beta = maximise(self._columns, state, self._event, self._weight, entry, exit, events, self._efron)[0]
        terms = self._terms_at(beta)
        efficient = terms.residuals[0]
        if len(state) > 1:
            efficient = efficient - terms.information[:, 0] @ newton.invert(terms.information, state) @ terms.residuals
        by_cluster = np.bincount(cluster, efficient)
        return float(by_cluster.sum() / np.sqrt(by_cluster @ by_cluster))

    def proportionality_z(self, transform: Floats) -> float:
        """Grambsch and Therneau's score statistic for a first coefficient that moves with `transform`, per slot."""
        beta = self.coefficients * self._scale
        linear, square = self._terms_at(beta, transform), self._terms_at(beta, transform**2)
        shared = linear.information[:, 0]
        variance = square.information[0, 0] - shared @ self._inverse @ shared
        return float(linear.score[0] / np.sqrt(variance)) if variance > 1e-12 else math.nan

    @cached_property
    def risk_scores(self) -> Floats:
        """Each row's relative hazard, on the scale of `hazard_steps`."""
        return np.asarray(np.exp((self.coefficients * self._scale) @ self._columns), dtype=np.float64)

    @property
    def hazard_steps(self) -> Floats:
        """The baseline hazard in each slot of `sets`, Efron-corrected under Efron's rule."""
        return self._terms.hazard

    @property
    def martingale_residuals(self) -> Floats:
        return self._event - self._terms.expected / self._weight


def fit_cox(
    design: Matrix,
    stop: Floats,
    event: Flags,
    stratum: Ints,
    *,
    start: Floats | None = None,
    weight: Floats | None = None,
    ties: str = "efron",
    order: Order | None = None,
) -> CoxFit:
    """Fit the model. A column that adds nothing to those before it is ALIASED, with coefficient 0."""
    sets = risk_sets(start, stop, event, stratum, order)
    weight = np.ones(len(stop)) if weight is None else weight
    columns, scale = scaled_columns(design)
    state = np.zeros(len(scale), np.int64)
    efron = ties == "efron"
    beta, converged = maximise(columns, state, event, weight, sets.entry, sets.exit, sets.events, efron)
    if not converged:
        raise EstimationError(Message("A Cox model did not converge.", advice="Use fewer covariates or strata."))
    return CoxFit(
        coefficients=beta / scale,
        state=state,
        sets=sets,
        _columns=columns,
        _scale=scale,
        _event=event,
        _weight=weight,
        _efron=efron,
    )
