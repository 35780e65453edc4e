"""How much a confidence limit would change with another seed, as a share of the standard error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from trialswitch.estimator.diagnostics import Caution, Diagnostic, Value
from trialswitch.estimator.effect import critical_value
from trialswitch.kernels.compiler import Floats
from trialswitch.messages import Key, Message

TOLERATED_ERROR = 0.1
# The error is itself estimated, so the advised number aims below the limit.
_AIM = 0.08
_NORMAL = NormalDist()


def t_limit_error(values: Floats, alpha: float) -> float:
    """Return the error of a bootstrap t limit, which comes from the SD of the resamples.

    Few resamples understate the kurtosis, so it is taken to be at least that of a normal distribution.
    """
    squares, count = (values - values.mean()) ** 2, len(values)
    kurtosis = max(float((squares**2).mean() / squares.mean() ** 2), 3.0)
    return critical_value(alpha, count - 1) * math.sqrt((kurtosis - 1) / (4 * (count - 1)))


def percentile_limit_error(values: Floats, alpha: float) -> float:
    """Return the error of a percentile limit, which is that of a quantile.

    It is the error for a normal distribution, multiplied by how much more widely the two tails are spread, if they are.
    """
    tail = alpha / 2
    outer, inner = tail / 3, min(3 * tail, 0.5)
    a, b, c, d = np.quantile(values, [outer, inner, 1 - inner, 1 - outer])
    spread = (b - a + d - c) / (2 * values.std(ddof=1) * (_NORMAL.inv_cdf(inner) - _NORMAL.inv_cdf(outer)))
    return max(float(spread), 1.0) * math.sqrt(tail * (1 - tail) / len(values)) / _NORMAL.pdf(_NORMAL.inv_cdf(tail))


def limit_diagnostics(error: float, count: int, draws: str, option: str, most: int) -> Iterator[Diagnostic]:
    """Report a limit's `error` from `count` `draws`, such as "imputations". `option` allows up to `most`."""
    label = f"Monte Carlo error of a confidence limit from the {draws}, divided by the standard error"
    yield Value(f"{option}_limit_error", label, error)
    if error > TOLERATED_ERROR:
        needed = count * (error / _AIM) ** 2
        step = 10 ** max(int(math.log10(needed)) - 1, 1)
        message = Message(
            f"With {count} {draws}, the Monte Carlo error of a confidence limit of the log hazard ratio is "
            f"{error:.2f} times the standard error.",
            "Another random seed could give a noticeably different confidence interval.",
            ("Set ", Key(option, min(step * math.ceil(needed / step), most)), "."),
        )
        yield Caution(message)
