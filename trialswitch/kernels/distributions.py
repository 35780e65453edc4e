"""Parametric survival distributions, with flexsurv's parameters.

`theta` is on flexsurv's scales: the logs of the positive parameters. It has a row for each of several points, so that
one call serves a whole finite-difference stencil. Results have a row for each point and a column for each time.
Several samples are evaluated at once by a leading axis on `theta`, with times of the shape (samples, 1, times).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from trialswitch.errors import EstimationError
from trialswitch.kernels.compiler import Flags, Floats, Matrix
from trialswitch.kernels.incomplete_gamma import gamma_tail

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TINY = 1e-300


def _columns(theta: Matrix) -> Matrix:
    return np.moveaxis(theta[..., None], -2, 0)


def _log(probability: Matrix) -> Matrix:
    return np.log(np.maximum(probability, _TINY))


def _log_one_plus_exp(z: Matrix) -> Matrix:
    """Several times faster than numpy's logaddexp."""
    return np.asarray(np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z))))


class Distribution:
    """A family of survival curves. `positive` are the parameters that are estimated as logs.

    In a joint model the arm shifts the parameter at the position `location`. The exponential of `sign` times that
    shift is the `ratio` between the arms.
    """

    title: str
    parameters: tuple[str, ...]
    positive: ClassVar[tuple[str, ...]] = ()
    knots: tuple[float, ...] = ()
    location: ClassVar[int] = 0
    ratio: ClassVar[Literal["hazard_ratio", "time_ratio"]] = "hazard_ratio"
    sign: ClassVar[int] = 1

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        raise NotImplementedError

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        raise NotImplementedError

    def starts(self, log_rate: float) -> list[list[float]]:
        """Return starting values for the search, given the exponential fit."""
        raise NotImplementedError

    def placed(self, time: Floats, weight: Floats) -> Distribution:
        """Return the distribution with any knots placed for these distinct, ascending event times."""
        return self

    def axes(self, time: Floats, weight: Floats) -> Matrix:
        """Return directions in `theta`, a row each, along which a step of 1 changes the log hazard by about 1."""
        return np.eye(len(self.parameters))

    def running_away(self, theta: Matrix) -> Flags:
        """Flag the rows from which a search should not go on. Each has an `objection`."""
        return np.zeros(len(theta), np.bool_)

    def objection(self, theta: Floats) -> str:
        """Return the reason why these parameters cannot be used, or an empty string."""
        return ""

    def redundancy(self, theta: Floats) -> str:
        """Return the reason why a simpler distribution should replace this estimate, or an empty string."""
        return ""

    def plateau(self, theta: Floats) -> float:
        """Return the proportion of patients who never have the event."""
        return 0.0

    def cumulative_hazard(self, theta: Matrix, time: Floats) -> Matrix:
        """Return minus the log survival, also at time zero, which has no logarithm."""
        return np.where(time > 0, -self.log_survival(theta, np.where(time > 0, time, 1)), 0)

    def in_arm(self, theta: Matrix, arm: int) -> Matrix:
        """Return one arm's parameters from those of a joint model, whose last parameter is the arm's effect."""
        own = theta[..., : len(self.parameters)].copy()
        if arm:
            own[..., self.location] += theta[..., -1]
        return own

    def natural(self, theta: Matrix) -> Matrix:
        return np.where([name in self.positive for name in self.parameters], np.exp(theta), theta)


class Exponential(Distribution):
    title, parameters, positive = "Exponential", ("rate",), ("rate",)

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        return -np.exp(theta) * time

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        return theta + self.log_survival(theta, time)

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[log_rate]]


class Weibull(Distribution):
    title, parameters, positive = "Weibull", ("shape", "scale"), ("shape", "scale")
    location, ratio = 1, "time_ratio"

    def _standard(self, theta: Matrix, time: Floats) -> Matrix:
        log_shape, log_scale = _columns(theta)
        return np.asarray(np.exp(log_shape) * (np.log(time) - log_scale))

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        return -np.exp(self._standard(theta, time))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        z = self._standard(theta, time)
        return np.asarray(theta[..., :1] - np.log(time) + z - np.exp(z))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[0.0, -log_rate]]


class LogLogistic(Weibull):
    title = "Log-logistic"

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        return -_log_one_plus_exp(self._standard(theta, time))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        z = self._standard(theta, time)
        return np.asarray(theta[..., :1] - np.log(time) + z - 2 * _log_one_plus_exp(z))


class Gompertz(Distribution):
    title, parameters, positive = "Gompertz", ("shape", "rate"), ("rate",)
    location = 1

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        shape, log_rate = _columns(theta)
        shape = np.where(shape == 0, 1e-100, shape)
        return np.asarray(-np.exp(log_rate) / shape * np.expm1(shape * time))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        shape, log_rate = _columns(theta)
        return np.asarray(log_rate + shape * time + self.log_survival(theta, time))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[0.0, log_rate]]

    def axes(self, time: Floats, weight: Floats) -> Matrix:
        return np.diag([1 / np.average(time, weights=weight), 1.0])

    def plateau(self, theta: Floats) -> float:
        return math.exp(math.exp(theta[1]) / theta[0]) if theta[0] < 0 else 0.0


class LogNormal(Distribution):
    title = "Log-normal"
    parameters: tuple[str, ...] = ("meanlog", "sdlog")
    positive, ratio = ("sdlog",), "time_ratio"

    def _standard(self, theta: Matrix, time: Floats) -> Matrix:
        return np.asarray((np.log(time) - theta[..., :1]) * np.exp(-theta[..., 1:2]))

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        return np.asarray(special.log_ndtr(-self._standard(theta, time)))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        return np.asarray(-(self._standard(theta, time) ** 2) / 2 - _LOG_ROOT_TWO_PI - theta[..., 1:2] - np.log(time))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[-log_rate - 0.5, 0.0]]


class Gamma(Distribution):
    title, parameters, positive = "Gamma", ("shape", "rate"), ("shape", "rate")
    location, ratio, sign = 1, "time_ratio", -1

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        log_shape, log_rate = _columns(theta)
        return _log(gamma_tail(np.exp(log_shape), log_rate + np.log(time), upper=True))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        shape, rate = np.exp(_columns(theta))
        log_time = np.log(time)
        return np.asarray(shape * (theta[..., 1:] + log_time) - log_time - rate * time - special.gammaln(shape))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[0.0, log_rate]]

    def axes(self, time: Floats, weight: Floats) -> Matrix:
        # The first keeps the mean, which is far better determined than either parameter.
        return np.array([[1.0, 1.0], [0.0, 1.0]])


def _second_exprel(x: Matrix) -> Matrix:
    """Return (e^x − 1 − x) / x², without the cancellation near zero."""
    series = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))))
    return np.where(np.abs(x) < 0.05, series, (np.expm1(x) - x) / (x * x + _TINY))


def _stirling_error(q: Matrix) -> Matrix:
    """Return log Γ(1/Q²) minus Stirling's approximation to it."""
    r, shape = q * q, 1 / np.maximum(q * q, 0.05)
    series = r * (1 / 12 - r**2 * (1 / 360 - r**2 * (1 / 1260 - r**2 * (1 / 1680 - r**2 / 1188))))
    return np.where(r < 0.05, series, special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - _LOG_ROOT_TWO_PI)


class GeneralisedGamma(LogNormal):
    """Prentice's generalised gamma. It passes smoothly through the log-normal at Q = 0, as a search must."""

    title, parameters, positive = "Generalised gamma", ("mu", "sigma", "Q"), ("sigma",)
    NEAR_ZERO, _ZERO, _FARTHEST = 0.01, 0.001, 10.0

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        w, q = self._standard(theta, time), theta[..., 2]
        survival = np.full_like(w, np.nan)
        for rows, upper in ((q >= self.NEAR_ZERO, True), (q <= -self.NEAR_ZERO, False)):
            if rows.any():
                own = q[rows][:, None]
                survival[rows] = gamma_tail(own**-2, own * w[rows] + np.log(own**-2), upper=upper)
        if (near := np.abs(q) < self.NEAR_ZERO).any():
            survival[near] = self._temme(w[near], q[near][:, None])
        return _log(survival)

    @staticmethod
    def _temme(w: Matrix, q: Matrix) -> Matrix:
        """The uniform expansion of the incomplete gamma function (DLMF 8.12), exact to about Q⁵."""
        z = np.clip(w * np.sqrt(2 * _second_exprel(q * w)), -40, 40)
        eta = q * z
        terms = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta / 864)) - q * q * (1 / 540 + eta / 288)
        return np.asarray(special.ndtr(-z) + q * terms * np.exp(-z * z / 2 - _LOG_ROOT_TWO_PI))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        w, q = self._standard(theta, time), theta[..., 2:]
        near, x = np.abs(q) < self.NEAR_ZERO, q * w
        exponent = (x - np.expm1(x)) / np.where(near, 1, q * q)
        if (rows := near[..., 0]).any():
            exponent[rows] = -(w[rows] ** 2) * _second_exprel(x[rows])
        return np.asarray(exponent - (_LOG_ROOT_TWO_PI + _stirling_error(q) + theta[..., 1:2]) - np.log(time))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[-log_rate, 0.0, 1.0], [-log_rate - 0.5, 0.0, 0.0], [-log_rate - 1, 0.0, -1.0]]

    def running_away(self, theta: Matrix) -> Flags:
        return np.abs(theta[:, 2]) > self._FARTHEST

    def objection(self, theta: Floats) -> str:
        side = "above" if theta[2] > 0 else "below"
        limit = f"{math.copysign(self._FARTHEST, theta[2]):g}"
        reason = f"the shape parameter Q runs away to {side} {limit}, so the likelihood has no maximum"
        return reason * bool(abs(theta[2]) > self._FARTHEST)

    def redundancy(self, theta: Floats) -> str:
        # Its formula would need an incomplete gamma function of shape over a million, which other software gets wrong.
        reason = "the shape parameter Q is zero to three decimals, so the model is the log-normal one"
        return reason * bool(abs(theta[2]) < self._ZERO)


def _quantiles(values: Floats, weight: Floats, shares: Floats) -> Floats:
    """Return weighted quantiles, as means over one unit of weight. For whole weights these are R's default ones."""
    reached, area = (np.concatenate(([0.0], np.cumsum(own))) for own in (weight, weight * values))
    unit = min(1.0, reached[-1] / 5)
    first = shares * (reached[-1] - unit)
    return np.asarray((np.interp(first + unit, reached, area) - np.interp(first, reached, area)) / unit)


@dataclass(frozen=True)
class Spline(Distribution):
    """Royston and Parmar's model, a natural cubic spline of log time for the log cumulative hazard.

    `knots` are log times.
    """

    inner: int
    knots: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", f"Spline, {self.inner} knot{'s' * (self.inner > 1)}")
        object.__setattr__(self, "parameters", tuple(f"gamma{place}" for place in range(self.inner + 2)))

    def placed(self, time: Floats, weight: Floats) -> Distribution:
        x = np.log(time)
        knots = np.array([x[0], *_quantiles(x, weight, np.arange(1, self.inner + 1) / (self.inner + 1)), x[-1]])
        if len(x) < len(self.parameters) or np.diff(knots).min() < 1e-6:
            raise EstimationError("too many events fall on the same times to place the knots")
        return Spline(self.inner, tuple(knots.tolist()))

    def _basis(self, x: Floats, *, slope: bool = False) -> Matrix:
        knots, x = np.array(self.knots)[:, None], np.atleast_2d(x)
        powers = 3 * np.maximum(x - knots, 0) ** 2 if slope else np.maximum(x - knots, 0) ** 3
        share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        line = (0 * x, 0 * x + 1) if slope else (0 * x + 1, x)
        curves = powers[..., 1:-1, :] - share * powers[..., :1, :] - (1 - share) * powers[..., -1:, :]
        return np.concatenate((*line, curves), axis=-2)

    def log_survival(self, theta: Matrix, time: Floats) -> Matrix:
        return -np.exp(theta @ self._basis(np.log(time)))

    def log_density(self, theta: Matrix, time: Floats) -> Matrix:
        x = np.log(time)
        level = theta @ self._basis(x)
        return np.asarray(np.log(theta @ self._basis(x, slope=True)) - x + level - np.exp(level))

    def starts(self, log_rate: float) -> list[list[float]]:
        return [[log_rate, 1.0] + [0.0] * self.inner]

    def axes(self, time: Floats, weight: Floats) -> Matrix:
        # The basis is nearly collinear.
        x, root = np.log(time), np.sqrt(weight / weight.sum())
        stacked = np.hstack((self._basis(x) * root, self._basis(x, slope=True) * root))
        return np.asarray(np.linalg.inv(np.linalg.qr(stacked.T, mode="r")).T, np.float64)

    def objection(self, theta: Floats) -> str:
        # The slope is constant outside the knots.
        x = np.interp(np.linspace(0, self.inner + 1, 60 * (self.inner + 1) + 1), range(self.inner + 2), self.knots)
        return "the fitted survival rises over time" * bool((theta @ self._basis(x, slope=True)).min() < 0)


DISTRIBUTIONS: dict[str, Distribution] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "gompertz": Gompertz(),
    "loglogistic": LogLogistic(),
    "lognormal": LogNormal(),
    "gamma": Gamma(),
    "gengamma": GeneralisedGamma(),
    **{f"spline{inner}": Spline(inner) for inner in (1, 2, 3)},
}
