"""A hazard ratio with its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

LOG_RANK = "log-rank test"


def normal_p(z: float) -> float:
    """The two-sided p-value of a standard normal statistic."""
    return math.erfc(abs(z) / math.sqrt(2))


def critical_value(alpha: float, df: float = math.inf) -> float:
    if math.isinf(df):
        return NormalDist().inv_cdf(1 - alpha / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, 1 - alpha / 2))


@dataclass(frozen=True)
class Effect:
    """Experimental over control. `lower` and `upper` are on the log scale; the three texts go into footnotes.

    p-values are two-sided. `direction` has the sign of `p_value`'s test statistic, if that can differ from `log_hr`'s.
    """

    log_hr: float
    se: float
    lower: float
    upper: float
    p_value: float
    variance: str
    interval: str
    test: str
    p_wald: float | None = None
    p_score: float | None = None
    p_logrank: float | None = None
    direction: float | None = None

    @property
    def p_benefit(self) -> float:
        """`p_value` made one-sided, against a hazard ratio below 1."""
        benefit = (self.log_hr if self.direction is None else self.direction) < 0
        return self.p_value / 2 if benefit else 1 - self.p_value / 2

    @classmethod
    def from_se(
        cls, log_hr: float, se: float, alpha: float, *, variance: str, interval: str, test: str, df: float = math.inf
    ) -> Effect:
        """A symmetric interval, normal or t, with the p-value that agrees with it."""
        reach, z = critical_value(alpha, df) * se, log_hr / se if se > 0 else math.nan
        if math.isinf(df):
            p_value = normal_p(z)
        else:
            from scipy.special import stdtr

            p_value = 2 * float(stdtr(df, -abs(z)))
        return cls(log_hr, se, log_hr - reach, log_hr + reach, p_value, variance, interval, test)
