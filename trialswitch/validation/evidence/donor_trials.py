"""Simulated trials with a registry, for testing the donor methods and their advice against a known answer.

Patients pass from randomisation to progression and then to death, with Weibull hazards. The drug lowers the hazards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.options import Options
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.estimator.registry import Registry
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats, Ints
from trialswitch.simulation.observed import Observed, as_trial
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Variable

_YEAR, _SCAN, _SHAPE = 365.25, 42, 1.2
_REGISTRY = Registry()


@dataclass(frozen=True, kw_only=True)
class Source:
    """How the trial or the registry recruits, follows and records its patients. Times are in days."""

    size: int
    accrual: float = 600
    duration: float = 1300
    dropout: float = 0.03  # the yearly rate
    last_contact: int = 0  # survivors were last seen up to this long before the cut-off
    marker_mean: float = 0.0
    marker_sd: float = 1.0
    progression_hazard: float = 1.0  # these two multiply the hazards, for a reason that is not measured
    death_hazard: float = 1.0
    delay: float = 0.0  # the mean time until a progression is recorded
    missed: float = 0.0  # the share of progressions that are never recorded


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A trial and its registry. `MARKER` is normal and `STAGE` is binary, and both raise the hazards."""

    trial: Source = Source(size=500)
    registry: Source = Source(size=700)
    hazard_ratio: float = 0.7
    cured: float = 0.0
    curvature: float = 0.0  # the coefficient of the square of MARKER in the log hazard
    dependence: float = 0.0  # the hazard after progression falls with this power of the time of progression
    switching: float = 0.6  # the share of the controls who would switch after progression
    longest_wait: int = 45
    selection: float = 0.0  # the log odds ratio of switching for a MARKER that is 1 lower
    withdrawal: float = 0.0  # the share of the controls who leave soon after progression if they do not switch

    def with_registry(self, **changes: float) -> Scenario:
        return replace(self, registry=replace(self.registry, **changes))  # type: ignore[arg-type]

    def draw(self, number: int) -> tuple[Trial, Trial]:
        """Return a trial with its registry, and the same trial with nobody switching or withdrawing."""
        ours, theirs = (np.random.default_rng(stream("donor trials", number, part)) for part in ("trial", "registry"))
        observed, unswitched = self._observe(self.trial, np.arange(self.trial.size) % 2, ours)
        trial = as_trial(observed, self._observe(self.registry, np.zeros(self.registry.size, np.int64), theirs)[1])
        return replace(trial, other_baseline=trial.covariates), as_trial(unswitched)

    def _observe(self, source: Source, arm: Ints, rng: np.random.Generator) -> tuple[Observed, Observed]:
        size = len(arm)
        marker, stage = (
            rng.normal(source.marker_mean, source.marker_sd, size),
            np.where(rng.random(size) < 0.45, 1.0, 0.0),
        )
        risk = np.exp(0.45 * marker + 0.35 * stage + self.curvature * marker**2 + 0.3 * rng.standard_normal(size))
        risk *= np.where(arm, self.hazard_ratio, 1.0)
        first, second, third = rng.standard_exponential((3, size))
        onset = 330 * (first / (risk * source.progression_hazard)) ** (1 / _SHAPE)
        sudden = 4500 * second / (risk * source.death_hazard)
        onset[(sudden < onset) | (rng.random(size) < self.cured)] = 1e9
        rate = risk * source.death_hazard / 480**_SHAPE / (onset / 200) ** self.dependence
        delay = source.delay * rng.standard_exponential(size)
        seen = np.where(rng.random(size) < source.missed, np.inf, np.ceil((onset + delay) / _SCAN) * _SCAN)
        willing = rng.logistic(size=size) < np.log(self.switching / (1 - self.switching)) - self.selection * marker
        later = seen + rng.integers(1, self.longest_wait + 1, size)
        leaves = np.where((arm == 0) & ~willing & (rng.random(size) < self.withdrawal), later, np.inf)
        cutoff = np.ceil(source.duration - source.accrual * rng.random(size))
        contact = np.maximum(cutoff - rng.integers(0, source.last_contact + 1, size), 1)
        followed = np.minimum(contact, np.ceil(rng.exponential(_YEAR / source.dropout, size)))

        def recorded(switch: Floats, end: Floats) -> Observed:
            before = np.minimum(rate * (switch - onset) ** _SHAPE, third)
            lived = ((before + (third - before) / self.hazard_ratio) / rate) ** (1 / _SHAPE)
            death = np.ceil(np.where(onset < 1e9, onset + lived, sudden))
            time = np.minimum(death, end)
            return Observed(
                variables={name: Variable(name, name, own) for name, own in (("MARKER", marker), ("STAGE", stage))},
                arm=arm,
                entry=source.duration - cutoff,
                time=time,
                event=death <= end,
                progression=np.where(seen < time, seen, np.nan),
                switch=np.where(switch < time, switch, np.nan),
                cutoff=cutoff,
            )

        switch = np.where((arm == 0) & willing, later, np.inf)
        return recorded(switch, np.minimum(followed, leaves)), recorded(np.full(size, np.inf), followed)


def true_log_hr(unswitched: Trial) -> float:
    return fit_outcome(unswitched, Rows.of(unswitched), Options()).log_hr


def analyse(trial: Trial, number: int, method: str, **options: object) -> Application:
    """Apply a method with both variables in its model, unless the options say otherwise."""
    estimator = _REGISTRY.load(method)
    usual = {"balance": ["MARKER", "STAGE"], "denominator": ["MARKER", "STAGE"], "imputations": 20}
    usual = {key: value for key, value in usual.items() if key in estimator.options.model_fields}
    return Application(estimator, trial, estimator.options.model_validate(usual | options), (number,), brief=True)
