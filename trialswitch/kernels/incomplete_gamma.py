"""The regularised incomplete gamma function, for many arguments that share a shape.

scipy's takes each value alone, which was two thirds of the time of a resample's parametric fits. Here the power series
is summed for a whole row at once. scipy still gives the far tail, where one minus the series would lose digits.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from trialswitch.kernels.compiler import Floats, Matrix, MatrixBuffer, kernel

# Beyond this shape, the logarithms in the series' factor cancel to fewer than twelve digits.
_LARGEST_SHAPE = 1000.0
_FAR_TAIL = 1e-3


@kernel
def _sum_series(shape: Floats, x: Matrix, sums: MatrixBuffer) -> None:
    """Write 1 + x/(a + 1) + x²/((a + 1)(a + 2)) + ... for each row's shape a, or NaN where it would be too long."""
    for row in range(len(shape)):
        a, own, total = shape[row], x[row], sums[row]
        limit = a + 3.5 * math.sqrt(a) + 6 if a <= _LARGEST_SHAPE else -1.0
        largest = 0.0
        for value in own:
            largest = max(largest, value if value <= limit else 0.0)
        terms, term, whole = 0, 1.0, 1.0
        while term > 1e-17 * whole:
            terms += 1
            term *= largest / (a + terms)
            whole += term
        total[:] = 1.0
        for place in range(terms, 0, -1):
            factor = 1 / (a + place)
            for column in range(len(own)):
                total[column] = 1 + total[column] * own[column] * factor
        for column in range(len(own)):
            total[column] = total[column] if own[column] <= limit else np.nan


def gamma_tail(shape: Matrix, log_x: Matrix, *, upper: bool) -> Matrix:
    """Return P(shape, x), or 1 − P if `upper`. `shape` has one value for each row of `log_x`.

    It takes the logarithm because, with a small shape, much of the distribution lies where x underflows.
    """
    x, rows = np.exp(log_x), (shape.size, log_x.shape[-1])
    sums = np.empty(x.shape)
    _sum_series(shape.flatten(), np.ascontiguousarray(x.reshape(rows)), sums.reshape(rows))
    lower = sums * np.exp(shape * log_x - x - special.gammaln(shape + 1))
    tail = 1 - lower if upper else lower
    if (left := ~(tail >= _FAR_TAIL * upper)).any():
        function = special.gammaincc if upper else special.gammainc
        tail[left] = function(np.broadcast_to(shape, x.shape)[left], x[left])
    return np.asarray(tail)
