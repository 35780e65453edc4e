"""Apply an estimator to a trial. Runs, subgroups, studies and conformance checks all come through here."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import ValidationError

from trialswitch.errors import EstimationError
from trialswitch.estimator.bootstrap import Bootstrap
from trialswitch.estimator.contract import Estimate, Estimator
from trialswitch.estimator.curves import AdjustedCurves, Horizons
from trialswitch.estimator.diagnostics import Caution, Diagnostic
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.extrapolation import Fits
from trialswitch.estimator.options import Options, extrapolation_of, with_changes
from trialswitch.estimator.resamples import Resamples
from trialswitch.kernels.extrapolation import GeneralPopulation
from trialswitch.messages import Either, Key, Message
from trialswitch.parallel import Progress, no_progress
from trialswitch.trial.cohort import Trial


def stream(*parts: object) -> tuple[int, ...]:
    """The seed of a random stream that depends on `parts` and on nothing else."""
    digest = hashlib.sha256("\0".join(map(str, parts)).encode()).digest()
    return tuple(int.from_bytes(digest[i : i + 4], "little") for i in range(0, 16, 4))


@dataclass(frozen=True)
class Application:
    """An estimator with its trial, options and seed. Each part is computed when first asked for.

    Without `horizons` there are no curves. `brief` says that only the warnings among the diagnostics are wanted.
    """

    estimator: Estimator
    trial: Trial
    options: Options
    seed: tuple[int, ...]
    jobs: int = 1
    progress: Progress = no_progress
    horizons: Horizons | None = None
    brief: bool = False
    population: GeneralPopulation | None = None

    @cached_property
    def estimator_options(self) -> Options:
        """The options that the estimator gets, so that it need know nothing of `sides`."""
        if self.options.sides == 2:
            return self.options
        return self.options.model_copy(update={"alpha": self.options.effect_alpha, "sides": 2})

    @cached_property
    def estimate(self) -> Estimate:
        estimate = self.estimator.estimate(self.trial, self.estimator_options, np.random.default_rng(self.seed))
        if not isinstance(estimate, Estimate):
            raise EstimationError(f"The estimator returned {type(estimate).__name__}, not an Estimate.")
        if not math.isfinite(estimate.log_hr):
            raise EstimationError("The estimator's log hazard ratio is not finite.")
        return estimate

    @cached_property
    def curves(self) -> AdjustedCurves | None:
        return None if self.horizons is None else AdjustedCurves.of(self.estimate.rows, self.horizons)

    @cached_property
    def fits(self) -> Fits | None:
        plan = extrapolation_of(self.options)
        if plan is None or self.horizons is None or self.curves is None:
            return None
        return Fits.of(self.curves.rows, plan, self.horizons.days_per_unit)

    @cached_property
    def resamples(self) -> Resamples | None:
        if not self.options.bootstrap:
            return None
        grid = self.curves.grid if self.curves else None
        bootstrap = Bootstrap(
            estimator=self.estimator,
            trial=self.trial,
            options=self.estimator_options,
            seed=self.seed,
            grid=grid,
            fits=self.fits,
        )
        return bootstrap.run(self.jobs, self.progress)

    @cached_property
    def effect(self) -> Effect:
        """With two-sided p-values, whatever `sides` is."""
        plain = self.estimate.effect()
        return plain if self.resamples is None else self.resamples.effect(plain, self.options.effect_alpha)

    @cached_property
    def psi_limits(self) -> tuple[float, float]:
        """The method's own limits where it has them, else the bootstrap's."""
        if self.estimate.psi_limits is not None:
            return self.estimate.psi_limits()
        if self.resamples is None or self.estimate.psi is None:
            return math.nan, math.nan
        return self.resamples.psi_limits(self.estimate.psi, self.options.effect_alpha)

    def varied(self, options: Options, trial: Trial | None = None) -> Application:
        """Return this analysis with other options and the same random numbers. Every rerun comes through here."""
        return replace(self, options=options, trial=self.trial if trial is None else trial, brief=True)

    def rerun(self, **options: object) -> Effect:
        try:
            changed = with_changes(self.options, options)
        except ValidationError:
            # An estimator may ask for a value that a plan could not, such as a tipping factor beyond the usual range.
            changed = self.options.model_copy(update=options)
        return replace(self.varied(changed), horizons=None).effect

    def diagnostics(self) -> Iterator[Diagnostic]:
        if self.resamples is None and not self.effect.se > 0:
            yield Caution(
                Message(
                    "The standard error of the log hazard ratio is zero or cannot be estimated.",
                    "The confidence interval is therefore not meaningful.",
                    ("Set ", Key("bootstrap", 1000), " to estimate the interval from resamples."),
                )
            )
        if self.trial.ignored_switch is not None and "trial.switch" in self.estimator.needs:
            arms, counts = np.unique(self.trial.arm[self.trial.ignored_switch], return_counts=True)
            for arm, count in zip(arms, counts, strict=True):
                yield Caution(
                    Message(
                        f"In the {self.trial.arm_names[arm]} arm, {count} patient{'s' * int(count > 1)} switched "
                        "treatment, and this "
                        "analysis does not adjust for switching in that arm.",
                        "The result still includes the effect of that switching.",
                        (
                            "To adjust for it, ",
                            Either(
                                ("add ", Key("arms", "both"), " to ", Key("switch")),
                                ("set ", Key("switch.arms", "both")),
                            ),
                            ", and use a method for switching in both arms.",
                        ),
                    )
                )
        yield from self.estimate.diagnostics(self)
        if self.resamples is not None:
            yield from self.resamples.diagnostics(self.options.effect_alpha)
