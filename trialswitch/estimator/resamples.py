"""Confidence intervals and tests from a bootstrap's resamples, and checks of whether they can be trusted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.estimator.diagnostics import Caution, Diagnostic, Value
from trialswitch.estimator.effect import LOG_RANK, Effect
from trialswitch.estimator.monte_carlo import limit_diagnostics, percentile_limit_error, t_limit_error
from trialswitch.kernels.compiler import Floats
from trialswitch.messages import Key, Message

TOLERATED_FAILURES = 0.05
# Drawing within a group of n shows (n - 1) / n of its variance. These are shares of the whole.
_NARROW, _USELESS = 0.9, 0.6


@dataclass(frozen=True)
class Resamples:
    """The log hazard ratio, psi and curves of each successful resample, and the reason for each failure.

    `curves` is by resample, arm and point of the grid. `variance_shown` is the share of the sampling variance that
    drawing within arm and stratum can show. `fits` has what `Fits.again` gives for each resample.
    """

    log_hr: Floats
    psi: Floats
    curves: NDArray[np.float64] | None
    reasons: tuple[str | None, ...]
    variance_shown: float
    percentile: bool
    fits: NDArray[np.float64] | None = None

    @property
    def failures(self) -> Counter[str]:
        return Counter(reason for reason in self.reasons if reason is not None)

    @property
    def usable(self) -> bool:
        return self.variance_shown >= _USELESS and float(np.ptp(self.log_hr)) > 1e-9

    def infer(self, estimate: float, values: Floats, alpha: float) -> Effect:
        """Compute the standard error, confidence limits and test of any statistic, from its value in each resample."""
        count = len(values)
        effect = Effect.from_se(
            estimate,
            float(values.std(ddof=1)) if self.usable and count > 1 else math.nan,
            alpha,
            variance=f"bootstrap, {count} resamples",
            interval="bootstrap t",
            test="bootstrap t test",
            df=max(count - 1, 1),
        )
        if not self.percentile or math.isnan(effect.se):
            return effect
        lower, upper = percentiles(values, alpha)
        below, above = np.count_nonzero(values <= 0), np.count_nonzero(values >= 0)
        return replace(
            effect,
            lower=float(lower),
            upper=float(upper),
            p_value=min(1.0, 2 * (int(min(below, above)) + 1) / (count + 1)),
            direction=float(above - below),
            interval="bootstrap percentile",
            test="bootstrap percentile test",
        )

    def effect(self, plain: Effect, alpha: float) -> Effect:
        """Give `plain` the bootstrap's uncertainty. Tests that took the adjustment as known are dropped."""
        effect = self.infer(plain.log_hr, self.log_hr, alpha)
        if plain.test == LOG_RANK:
            effect = replace(effect, p_value=plain.p_value, direction=plain.direction, test=LOG_RANK)
        return replace(effect, p_logrank=plain.p_logrank)

    def psi_limits(self, psi: float, alpha: float) -> tuple[float, float]:
        found = self.infer(psi, self.psi[~np.isnan(self.psi)], alpha)
        return found.lower, found.upper

    def diagnostics(self, alpha: float) -> Iterator[Diagnostic]:
        failed, count = self.failures.total(), len(self.log_hr)
        yield Value("resamples", "Number of bootstrap resamples", failed + count, "count")
        yield Value("failed_resamples", "Bootstrap resamples that failed", failed, "count")
        if failed > TOLERATED_FAILURES * (failed + count):
            reason = Message.of(self.failures.most_common(1)[0][0])
            yield Caution(
                Message(
                    (
                        f"{failed} of {failed + count} bootstrap resamples failed. The commonest reason: ",
                        reason.finding,
                    ),
                    "The confidence interval uses the other resamples, and may be too narrow.",
                    reason.advice,
                )
            )
        shown = 100 * self.variance_shown
        label = "Share of the variance that resampling within arms and strata can reproduce (%)"
        yield Value("variance_shown", label, shown, "percent")
        own_interval = Key("bootstrap", 0), " for the confidence interval of the outcome model."
        if self.variance_shown < _NARROW:
            yield Caution(
                Message(
                    f"The strata are so small that resampling within arms and strata reproduces only {shown:.0f}% of "
                    "the variance.",
                    "The confidence intervals are too narrow." if self.usable else "No confidence interval is given.",
                    (
                        "Use fewer ",
                        Key("strata"),
                        ". If the method estimates no psi, you can instead set ",
                        own_interval,
                    ),
                )
            )
        elif not self.usable:
            finding = "Every bootstrap resample gave the same hazard ratio."
            yield Caution(Message(finding, "No confidence interval is given.", ("Set ", own_interval)))
        if self.percentile:
            label = "Bootstrap resamples beyond each percentile confidence limit"
            yield Value("resamples_in_tail", label, (count + 1) * alpha / 2, "size")
        if self.usable and count > 1:
            error = (percentile_limit_error if self.percentile else t_limit_error)(self.log_hr, alpha)
            yield from limit_diagnostics(error, count, "bootstrap resamples", "bootstrap", limits.RESAMPLES)


def percentiles(values: NDArray[np.float64], alpha: float) -> NDArray[np.float64]:
    """Return the limits along the first axis, by the (B + 1) rule, which makes them agree with the p-value."""
    return np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
