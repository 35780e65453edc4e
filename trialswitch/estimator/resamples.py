"""What a bootstrap's resamples say: intervals and tests, and whether they can be believed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trialswitch.estimator.diagnostics import Caution, Diagnostic, Value
from trialswitch.estimator.effect import LOG_RANK, Effect
from trialswitch.kernels.compiler import Floats

TOLERATED_FAILURES = 0.05
# Drawing within a group of n shows (n - 1) / n of its variance. These are shares of the whole.
_NARROW, _USELESS = 0.9, 0.6
_FEWEST_IN_A_TAIL = 5


@dataclass(frozen=True)
class Resamples:
    """The log hazard ratio, psi and curves of each successful resample, and why each of all failed, if it did.

    `curves` is by resample, arm and point of the grid. `variance_shown` is the share of the sampling variance that
    drawing within arm and stratum can show. `fits` has what `Fits.read` gives for each resample.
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
        """The SE, limits and test of any statistic, from its value in each resample."""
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
        """`plain` with the bootstrap's uncertainty. Tests that took the adjustment as known are dropped."""
        effect = self.infer(plain.log_hr, self.log_hr, alpha)
        if plain.test == LOG_RANK:
            effect = replace(effect, p_value=plain.p_value, direction=plain.direction, test=LOG_RANK)
        return replace(effect, p_logrank=plain.p_logrank)

    def psi_limits(self, psi: float, alpha: float) -> tuple[float, float]:
        found = self.infer(psi, self.psi[~np.isnan(self.psi)], alpha)
        return found.lower, found.upper

    def diagnostics(self, alpha: float) -> Iterator[Diagnostic]:
        failed = self.failures.total()
        total = failed + len(self.log_hr)
        yield Value("resamples", "Bootstrap resamples", total, "count")
        yield Value("failed_resamples", "Failed resamples", failed, "count")
        if failed > TOLERATED_FAILURES * total:
            yield Caution(
                f"{failed} of {total} bootstrap resamples failed, so the interval may be too narrow. "
                f"The commonest reason: {self.failures.most_common(1)[0][0]}"
            )
        shown = 100 * self.variance_shown
        yield Value("variance_shown", "Variance that resampling within strata can show (%)", shown, "percent")
        if self.variance_shown < _NARROW:
            yield Caution(
                f"The strata are so small that resampling within arm and stratum shows only {shown:.0f}% of the "
                f"variance, so {'the intervals are too narrow' if self.usable else 'there is no interval'}. "
                "Use fewer `strata`, or the model's own interval with `bootstrap: 0`."
            )
        elif not self.usable:
            yield Caution("Every resample gave the same hazard ratio, so there is no interval. Set `bootstrap: 0`.")
        if self.percentile:
            beyond = (len(self.log_hr) + 1) * alpha / 2
            yield Value("resamples_in_tail", "Resamples beyond each percentile limit", beyond, "size")
            if beyond < _FEWEST_IN_A_TAIL - 1e-9:
                yield Caution(
                    f"{len(self.log_hr)} resamples cannot resolve {100 * (1 - alpha):.10g}% percentile limits: each "
                    f"rests on {beyond:.2g} of them. Raise `bootstrap` to at least "
                    f"{math.ceil(2 * _FEWEST_IN_A_TAIL / alpha - 1e-9)}, or use `bootstrap_interval: t`."
                )


def percentiles(values: NDArray[np.float64], alpha: float) -> NDArray[np.float64]:
    """Along the first axis, by the (B + 1) rule, which makes the limits agree with the percentile p-value."""
    return np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
