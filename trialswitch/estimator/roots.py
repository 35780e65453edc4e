"""Roots of estimating functions, which may be step functions with several."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

GRID_POINTS = 101
TOLERANCE = 1e-6
# The limits are sought on a grid this many times as fine, wherever the statistic is this near its critical value.
_PARTS, _NEARLY = 40, 0.4


def refine(function: Callable[[float], float], low: float, high: float, rising: bool, tolerance: float) -> float:
    """Bisect a sign change. The bracket's upper end is kept, since a step function differs on the two sides."""
    while high - low > tolerance:
        middle = (low + high) / 2
        if (function(middle) > 0) == rising:
            high = middle
        else:
            low = middle
    return high


class Scan:
    """A function on an even grid, evaluated only where needed. NaN marks a point without a value."""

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
        """Every crossing of `level` that the grid shows, ascending."""
        return [
            refine(lambda x: self.function(x) - level, self.grid[cell], self.grid[cell + 1], right > level, TOLERANCE)
            for cell, (left, right) in enumerate(pairwise(self.values()))
            if left <= level < right or right <= level < left
        ]

    def nearest_root(self, rising: bool) -> float | None:
        """The crossing of zero that is nearest to 0, without scanning beyond it.

        `rising` is the function's usual direction. It only decides which side is searched first.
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
        """The outermost points that ±critical does not reject; NaN on a side whose end of the grid is not rejected."""
        known = ~np.isnan(values := np.array(self.values()))
        if not known.any():
            return math.nan, math.nan
        grid, values = np.array(self.grid)[known], values[known]
        fine = np.linspace(grid[0], grid[-1], round((grid[-1] - grid[0]) / (self.grid[1] - self.grid[0])) * _PARTS + 1)
        # A step function can come back inside between two points of the grid, but only where it is nearly inside.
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
