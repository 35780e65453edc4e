"""Find the roots of estimating functions, which may be step functions and may have several roots."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

GRID_POINTS = 101
TOLERANCE = 1e-6
# Limits are sought on a grid _PARTS times finer, where the statistic is within _NEARLY of the critical value.
_PARTS, _NEARLY = 40, 0.4


def refine(function: Callable[[float], float], low: float, high: float, rising: bool, tolerance: float) -> float:
    """Locate a sign change between `low` and `high` by bisection.

    The upper end of the final bracket is returned, because a step function has different values on the two sides.
    """
    while high - low > tolerance:
        middle = (low + high) / 2
        if (function(middle) > 0) == rising:
            high = middle
        else:
            low = middle
    return high


class Scan:
    """A function on an evenly spaced grid, evaluated only at the points that are needed. NaN marks a missing value."""

    def __init__(self, function: Callable[[float], float], low: float, high: float) -> None:
        self.function, self.grid = function, _even_grid(low, high)
        self._values: dict[int, float] = {}

    def _at(self, index: int) -> float:
        if index not in self._values:
            self._values[index] = self.function(self.grid[index])
        return self._values[index]

    def values(self) -> list[float]:
        return [self._at(index) for index in range(len(self.grid))]

    def crossings(self, level: float = 0.0) -> list[float]:
        """Return every crossing of `level` that is visible on the grid, in ascending order."""
        return [
            refine(lambda x: self.function(x) - level, self.grid[cell], self.grid[cell + 1], right > level, TOLERANCE)
            for cell, (left, right) in enumerate(pairwise(self.values()))
            if left <= level < right or right <= level < left
        ]

    def nearest_root(self, rising: bool) -> float | None:
        """Return the root that is nearest to 0, or None, without evaluating the grid beyond that root.

        `rising` says whether the function usually increases. It only decides which side of 0 is searched first.
        """
        spacing = self.grid[1] - self.grid[0]
        origin = min(max(round(-self.grid[0] / spacing), 0), len(self.grid) - 1)
        first = -1 if (self._at(origin) > 0) == rising else 1
        nearest, reach = None, math.inf
        for direction in (first, -first):
            here = self._at(origin)
            for index in range(origin + direction, len(self.grid) if direction > 0 else -1, direction):
                before, here = here, self._at(index)
                if before <= 0 < here or here <= 0 < before:
                    low, high = sorted((self.grid[index - direction], self.grid[index]))
                    root = refine(self.function, low, high, (here > 0) == (direction > 0), TOLERANCE)
                    if abs(root) < reach:
                        nearest, reach = root, abs(root)
                if abs(self.grid[index]) >= reach:
                    break
        return nearest

    def limits(self, critical: float, root: float) -> tuple[float, float]:
        """Return the test-based confidence limits: the outermost points at which the statistic is within ±critical.

        A limit is NaN if the test does not reject the end of the grid on that side.
        """
        known = ~np.isnan(values := np.array(self.values()))
        if not known.any():
            return math.nan, math.nan
        grid, values = np.array(self.grid)[known], values[known]
        fine = np.linspace(grid[0], grid[-1], round((grid[-1] - grid[0]) / (self.grid[1] - self.grid[0])) * _PARTS + 1)
        # Between grid points a step function can re-enter the acceptance region, but only where it is close to it.
        near = fine[np.abs(np.interp(fine, grid, values)) <= critical + _NEARLY].tolist()
        step = (self.grid[1] - self.grid[0]) / _PARTS

        def excess(x: float) -> float:
            return abs(self.function(x)) - critical

        def outermost(inwards: list[float]) -> float:
            return next((x for x in inwards if excess(x) <= 0), root)

        lower = upper = math.nan
        if abs(values[0]) > critical:
            inside = outermost([x for x in near if x < root])
            lower = refine(excess, inside - step, inside, False, TOLERANCE)
        if abs(values[-1]) > critical:
            inside = outermost([x for x in reversed(near) if x > root])
            upper = refine(excess, inside, inside + step, True, TOLERANCE)
        return lower, upper


@functools.lru_cache
def _even_grid(low: float, high: float) -> tuple[float, ...]:
    return tuple(np.linspace(low, high, GRID_POINTS).tolist())
