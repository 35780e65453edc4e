"""The bootstrap, for any estimator: draw resamples, and repeat the whole estimation on each."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trialswitch.errors import EstimationError, describe
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.curves import Grid
from trialswitch.estimator.extrapolation import Fits
from trialswitch.estimator.options import Options
from trialswitch.estimator.resamples import Resamples
from trialswitch.kernels.compiler import Ints, Matrix
from trialswitch.kernels.parametric import Likelihood
from trialswitch.messages import Message
from trialswitch.parallel import Progress, map_tasks
from trialswitch.trial.cohort import Trial

# Each block has a random stream of its own, so that no result depends on which worker runs it.
_BLOCK = 25


def _groups(trial: Trial, strata: tuple[str, ...]) -> Ints:
    return 2 * trial.strata(strata) + trial.arm


def resample(trial: Trial, strata: tuple[str, ...], rng: np.random.Generator, count: int) -> Iterator[Trial]:
    """Draw trials with replacement within arm and stratum. The external cohort is resampled separately."""
    group = _groups(trial, strata)
    order, sizes = group.argsort(kind="stable"), np.bincount(group)
    first, size = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    for index in order[first + (rng.random((count, len(trial))) * size).astype(np.int64)]:
        external = trial.external
        if external is not None:
            external = external.select(rng.integers(len(external), size=len(external)))
        yield trial.take(index, external)


class _Success(NamedTuple):
    log_hr: float
    psi: float
    curves: Matrix | None


@dataclass(frozen=True)
class Bootstrap:
    """Repeats an estimation on resamples. With a `grid` it keeps their curves, and with `fits` it repeats those."""

    estimator: Estimator
    trial: Trial
    options: Options
    seed: tuple[int, ...]
    grid: Grid | None
    fits: Fits | None = None

    def _run_block(self, block: int) -> tuple[list[_Success | str], Matrix | None]:
        """Return each resample's result or reason for failing, and the parametric fits of those that succeeded."""
        count = min(_BLOCK, self.options.bootstrap - block * _BLOCK)
        subjects, draws = (np.random.default_rng((*self.seed, block, part)) for part in (1, 2))
        outcomes: list[_Success | str] = []
        likelihoods: list[list[Likelihood]] = []
        with np.errstate(all="ignore"):
            for sample in resample(self.trial, self.options.strata, subjects, count):
                try:
                    estimate = self.estimator.estimate(sample, self.options, draws)
                    if not math.isfinite(estimate.log_hr):
                        raise EstimationError("The log hazard ratio is not finite.")
                    curves = None if self.grid is None else self.grid.read(estimate.rows)
                    psi = math.nan if estimate.psi is None else estimate.psi
                    likelihoods.append([] if self.fits is None else self.fits.likelihoods(estimate.rows))
                    outcomes.append(_Success(estimate.log_hr, psi, curves))
                except Exception as error:
                    outcomes.append(describe(error))
            return outcomes, None if self.fits is None else self.fits.again(likelihoods)

    def run(self, jobs: int, progress: Progress) -> Resamples:
        outcomes: list[_Success | str] = []
        fits: list[Matrix] = []
        for block, fitted in map_tasks(self._run_block, range(math.ceil(self.options.bootstrap / _BLOCK)), jobs):
            outcomes += block
            fits += [] if fitted is None else [fitted]
            progress("Resamples", len(outcomes), self.options.bootstrap)
        failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
        successes = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        if len(successes) < 2:
            finding = f"{failures.total()} of {len(outcomes)} bootstrap resamples failed. The most common reason was: "
            raise EstimationError(Message.of(failures.most_common(1)[0][0]).after(finding))
        groups = len(np.unique(_groups(self.trial, self.options.strata)))
        return Resamples(
            log_hr=np.array([success.log_hr for success in successes]),
            psi=np.array([success.psi for success in successes]),
            curves=None if self.grid is None else np.array([success.curves for success in successes]),
            reasons=tuple(outcome if isinstance(outcome, str) else None for outcome in outcomes),
            variance_shown=1 - groups / len(self.trial),
            percentile=self.options.bootstrap_interval == "percentile",
            fits=np.concatenate(fits) if fits else None,
        )
