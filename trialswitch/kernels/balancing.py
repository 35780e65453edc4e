"""Balancing weights: minimise |X'w - x|^2 + penalty |w|^2 over w >= 0 with sum(w) = 1."""

from __future__ import annotations

import warnings

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels import newton
from trialswitch.kernels.compiler import FlagMatrix, FloatBuffer, Floats, Matrix, MatrixBuffer, kernel, routine
from trialswitch.kernels.newton import INFINITE
from trialswitch.messages import Key, Message

NEGLIGIBLE_WEIGHT = 1e-8
"""Smaller weights are zero: their rows would otherwise count as ties under Efron's rule."""


def balancing_weights(
    targets: Matrix, donors: Matrix, allowed: FlagMatrix, penalty: float, max_weight: float | None = None
) -> Matrix:
    """Solve a row of weights for each target, over the donors allowed to it. A target without any gets zeros."""
    weights, converged = _solve_all(targets, donors, allowed, penalty)
    unsolved = converged == 0
    if max_weight is not None:
        unsolved |= weights.max(axis=1, initial=0.0) > max_weight
    for row in np.flatnonzero(unsolved):
        weights[row, allowed[row]] = solve_with_cvxpy(targets[row], donors[allowed[row]], penalty, max_weight)
    return weights


def solve_with_cvxpy(target: Floats, donors: Matrix, penalty: float, max_weight: float | None = None) -> Floats:
    """Solve the primal problem with a general solver: for capped weights, as a fallback and as a second opinion."""
    import cvxpy

    if max_weight is not None and max_weight * len(donors) < 1 - 1e-12:
        raise EstimationError(
            Message(
                f"{len(donors)} donors cannot share the whole weight if each may have at most "
                f"{100 * max_weight:.10g}% of it.",
                advice=("Raise or remove ", Key("max_weight"), "."),
            )
        )
    weights = cvxpy.Variable(len(donors), nonneg=True)
    # This scale keeps the solver's absolute tolerances meaningful whichever of the two terms is the larger.
    loss = cvxpy.sum_squares(weights) * penalty**0.5
    if donors.shape[1]:
        loss = loss + cvxpy.sum_squares((donors - target).T @ weights) / penalty**0.5
    constraints = [cvxpy.sum(weights) == 1] + ([] if max_weight is None else [weights <= max_weight])
    problem = cvxpy.Problem(cvxpy.Minimize(loss), constraints)
    for tolerance in (1e-13, 1e-11, 1e-9):
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver=cvxpy.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
        except cvxpy.SolverError:
            continue
        if problem.status == cvxpy.OPTIMAL:
            solution = np.where(weights.value < NEGLIGIBLE_WEIGHT, 0.0, weights.value)
            return np.asarray(np.minimum(solution / solution.sum(), max_weight or 1.0), dtype=np.float64)
    advice = "Remove any term of ", Key("balance"), " that repeats another, or raise ", Key("penalty"), "."
    raise EstimationError(Message("The balancing weights did not converge.", advice=advice))


@kernel
def _solve_all(targets: Matrix, donors: Matrix, allowed: FlagMatrix, penalty: float) -> tuple[Matrix, Floats]:
    weights, converged = np.zeros((len(targets), len(donors))), np.zeros(len(targets))
    chosen = np.empty(len(donors), np.int64)
    for row in range(len(targets)):
        count = 0
        for donor in range(len(donors)):
            chosen[count] = donor
            count += allowed[row, donor]
        gaps, solution = np.empty((donors.shape[1] + 1, count)), np.empty(count)
        for i in range(count):
            gaps[0, i] = 1.0
            for j in range(donors.shape[1]):
                gaps[j + 1, i] = targets[row, j] - donors[chosen[i], j]
        converged[row] = count == 0 or _solve_dual(gaps, penalty, solution)
        for i in range(count):
            weights[row, chosen[i]] = solution[i] if solution[i] >= NEGLIGIBLE_WEIGHT else 0.0
    return weights, converged


@routine
def _solve_dual(gaps: MatrixBuffer, penalty: float, weights: FloatBuffer) -> bool:
    """Apply Newton's method to the dual, where w = max(0, dual'gaps) and the first row of `gaps` is ones.

    It minimises (|w|^2 + penalty |dual[1:]|^2) / 2 - dual[0], which is piecewise quadratic.
    """
    size, count = gaps.shape
    dual, step, gradient = np.zeros(size), np.zeros(size), np.empty(size)
    level, direction = np.empty(count), np.empty(count)
    active, hessian = np.empty(count), np.empty((size, size))
    dual[0] = 1 / count
    for _ in range(200):
        newton.predict(gaps, dual, level)
        for i in range(count):
            weights[i] = max(level[i], 0.0)
            active[i] = level[i] > 0
        error = 0.0
        for j in range(size):
            gradient[j] = newton.dot(gaps[j], weights) + (penalty * dual[j] if j else -1.0)
            error = max(error, abs(gradient[j]))
            for k in range(size):
                hessian[j, k] = penalty if j == k and j else 0.0
        # A tiny penalty and a distant target make the dual so large that rounding sets the error's floor.
        if error < min(1e-10 + 1e-14 * abs(dual[0]), 1e-6):
            return True
        newton.add_crossproduct(gaps, active, hessian)
        hessian[0, 0] = max(hessian[0, 0], 1.0)
        newton.solve(hessian, gradient, step, np.zeros(size, np.int64), 0.0, INFINITE)
        newton.predict(gaps, step, direction)
        length = _step_length(level, direction, dual, step, penalty)
        for j in range(size):
            dual[j] -= length * step[j]
    return False


@routine
def _step_length(level: Floats, direction: Floats, dual: Floats, step: Floats, penalty: float) -> float:
    """Find where the objective stops falling along the step, at most 1: a root of its piecewise linear slope."""
    cross, square = penalty * newton.dot(dual[1:], step[1:]), penalty * newton.dot(step[1:], step[1:])
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(30):
        slope, curvature = step[0] - cross + length * square, square
        for i in range(len(level)):
            weight = max(level[i] - length * direction[i], 0.0)
            slope -= weight * direction[i]
            curvature += (weight > 0) * direction[i] ** 2
        if (slope <= 0 and length == 1.0) or abs(slope) <= 0.05 * length * curvature:
            break
        low, high = (low, length) if slope > 0 else (length, high)
        length -= slope / curvature
        length = length if low < length < high else (low + high) / 2
    return length
