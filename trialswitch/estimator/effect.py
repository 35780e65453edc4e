"""A hazard ratio with its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

LOG_RANK = "log-rank test"


def normal_p(z: float) -> float:
    """Return the two-sided p-value of a standard normal statistic."""
    return math.erfc(abs(z) / math.sqrt(2))


def critical_value(alpha: float, df: float = math.inf) -> float:
    """Return the two-sided critical value of the t distribution, or of the normal if `df` is infinite."""
    if math.isinf(df):
        return NormalDist().inv_cdf(1 - alpha / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, 1 - alpha / 2))


@dataclass(frozen=True)
class Effect:
    """The log hazard ratio for the experimental arm versus the control arm, with its confidence interval and tests.

    `lower` and `upper` are the confidence limits on the log scale. `variance`, `interval` and `test` name the methods
    used, and are printed in the report. All p-values are two-sided. `direction` has the sign of the test statistic
    behind `p_value`, and is needed only if that sign can differ from the sign of `log_hr`.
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
        """The one-sided version of `p_value`, for the alternative that the hazard ratio is below 1."""
        benefit = (self.log_hr if self.direction is None else self.direction) < 0
        return self.p_value / 2 if benefit else 1 - self.p_value / 2

    @classmethod
    def from_se(
        cls, log_hr: float, se: float, alpha: float, *, variance: str, interval: str, test: str, df: float = math.inf
    ) -> Effect:
        """Build a symmetric normal or t confidence interval from a standard error, with the matching p-value."""
        reach, z = critical_value(alpha, df) * se, log_hr / se if se > 0 else math.nan
        if math.isinf(df):
            p_value = normal_p(z)
        else:
            from scipy.special import stdtr

            p_value = 2 * float(stdtr(df, -abs(z)))
        return cls(log_hr, se, log_hr - reach, log_hr + reach, p_value, variance, interval, test)
