"""The natural cubic splines of model terms."""

from __future__ import annotations

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels.compiler import Floats, Matrix
from trialswitch.messages import Message, Var
from trialswitch.plan.terms import Factor


def knots_of(values: Floats, factor: Factor) -> Floats:
    """Place the knots at the range of the values and at equally spaced quantiles, as R's ns() does."""
    known = values[~np.isnan(values)]
    knots = np.quantile(known if len(known) else np.zeros(1), np.linspace(0, 1, factor.df + 1))
    if not (np.diff(knots) > 0).all():
        raise EstimationError(
            Message(
                (Var(factor.name), f" has too few different values for a spline with {factor.df} degrees of freedom."),
                "Some of the spline's knots would coincide.",
                "Use fewer degrees of freedom, or enter the variable without a spline.",
            )
        )
    return knots


def natural_spline(values: Floats, knots: Floats, k: int) -> Floats:
    """Evaluate the natural cubic spline that is 1 at knot k and 0 at the other knots.

    Its coefficient in a model is therefore the effect at knot k versus the first knot.
    """
    places = (knots - knots[0]) / (knots[-1] - knots[0])

    def powers(x: Floats) -> Matrix:
        cubes = np.maximum(x[:, None] - places, 0.0) ** 3
        slopes = (cubes[:, :-1] - cubes[:, -1:]) / (1 - places[:-1])
        return np.column_stack((np.ones(len(x)), x, slopes[:, :-1] - slopes[:, -1:]))

    weights = np.linalg.solve(powers(places), np.eye(len(knots))[k])
    return np.asarray(powers((values - knots[0]) / (knots[-1] - knots[0])) @ weights)
