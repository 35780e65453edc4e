"""The illness-death model: the course of each untreated patient, and how a trial changes and records it.

There is a common treatment effect on all remaining time, so what would have happened without a switch is known.
Progression is found at the next scan.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_ndtr

from trialswitch.estimator.roots import refine
from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.simulation.observed import Observed
from trialswitch.trial.covariates import History, Variable

MARKER = "ECOG"
FITNESS = 0.5
"""The correlation of unmeasured fitness with the normal score of survival after progression."""


@dataclass(frozen=True, kw_only=True)
class Transition:
    """A Weibull time with this `median` in days where the design is zero. `coefficients` are log time ratios."""

    median: float
    shape: float
    coefficients: Floats

    def cumulative_hazard(self, days: Floats, design: Matrix) -> Floats:
        return np.asarray(math.log(2) * (days / self.median / np.exp(design @ self.coefficients)) ** self.shape)

    def days(self, cumulative_hazard: Floats, design: Matrix) -> Floats:
        scale = self.median * np.exp(design @ self.coefficients)
        return np.asarray(scale * (cumulative_hazard / math.log(2)) ** (1 / self.shape))


@dataclass(frozen=True, kw_only=True)
class Lives:
    """Untreated event times in days, or infinity. Progression begins at `onset`, and the marker worsens at `worse`."""

    onset: Floats
    death: Floats
    fitness: Floats
    worse: Floats | None = None

    def worsened(self, day: Floats, pace: float) -> Lives:
        """Make the disease run `pace` times as fast from `day` on."""
        onset, death = (_stretched(own, day, 1 / pace) for own in (self.onset, self.death))
        return replace(self, onset=onset, death=death, worse=day)


@dataclass(frozen=True, kw_only=True)
class Disease:
    """The three transitions. `sudden` is death without progression, and `later` is death after progression.

    The last coefficient of `later` is that of log(onset / median time to progression).
    """

    progression: Transition
    sudden: Transition
    later: Transition

    def draw(self, design: Matrix, rng: np.random.Generator, pace: Floats | float = 1.0, care: float = 1.0) -> Lives:
        """Draw untreated lives. `pace` divides every time, and `care` multiplies the time after progression."""
        first, second = rng.standard_exponential((2, len(design)))
        score, noise = rng.standard_normal((2, len(design)))
        onset, sudden = self.progression.days(first, design), self.sudden.days(second, design)
        later = care * self.later.days(-log_ndtr(-score), self.after(design, onset))
        return Lives(
            onset=np.where(onset < sudden, onset, np.inf) / pace,
            death=np.where(onset < sudden, onset + later, sudden) / pace,
            fitness=FITNESS * score + math.sqrt(1 - FITNESS**2) * noise,
        )

    def after(self, design: Matrix, onset: Floats) -> Matrix:
        return np.column_stack((design, np.log(onset / self.progression.median)))


@dataclass(frozen=True, kw_only=True)
class Switching:
    """Switching in one arm. Of the patients who stay alive, `shares` have switched by each of `waits`.

    The waits are in days since progression. `early` is the daily rate of switching before progression.
    """

    waits: Floats
    shares: Floats
    early: float = 0.0


NO_SWITCHING = Switching(waits=np.zeros(1), shares=np.zeros(1))


@dataclass(frozen=True, kw_only=True)
class Conduct:
    """How a trial treats and follows its patients.

    `scan` and `visit` are the days between scans and between measurements of the marker. `dropout` is a daily rate.
    A control's switch multiplies the time left by `switch_ratio`, and a switch off the drug divides it.
    `fitter` is the odds ratio of switching per SD of fitness, and `marker` the hazard ratio once the marker is worse.
    """

    time_ratio: float = 1.0
    switch_ratio: float = 1.0
    switching: tuple[Switching, Switching] = (NO_SWITCHING, NO_SWITCHING)
    fitter: float = 1.0
    marker: float = 1.0
    dropout: float = 0.0
    scan: int = 1
    visit: int = 1

    def observe(
        self, lives: Lives, variables: Mapping[str, Variable], arm: Ints, cutoff: Floats, rng: np.random.Generator
    ) -> tuple[Observed, Observed]:
        """Draw the switches and dropouts, and return the trial as recorded and as it would be without switching."""
        onset, _, worse = self._on_treatment(lives, arm)
        leaving, early = rng.standard_exponential((2, len(arm)))
        chance, planned = rng.random(len(arm)), np.full(len(arm), np.inf)
        for code, rule in enumerate(self.switching):
            here = (arm == code) & np.isfinite(onset)
            found = _next(onset[here], self.scan)
            known = _next(worse[here], self.visit) - found
            planned[here] = found + self._waits(rule, chance[here], lives.fitness[here], known)
            first = day_of(early, rule.early)
            planned = np.where((arm == code) & (first < _next(onset, self.scan)), first, planned)
        return self.record(lives, variables, arm, cutoff, planned, np.minimum(cutoff, day_of(leaving, self.dropout)))

    def found(self, lives: Lives, arm: Ints) -> Floats:
        """Return the day of the scan that would find each progression, if nobody switched first."""
        return _next(self._on_treatment(lives, arm)[0], self.scan)

    def record(
        self, lives: Lives, variables: Mapping[str, Variable], arm: Ints, cutoff: Floats, planned: Floats, end: Floats
    ) -> tuple[Observed, Observed]:
        """Follow the patients until `end`, with the `planned` switches and without any."""
        onset, death, worse = self._on_treatment(lives, arm)

        def follow(switch: Floats) -> Observed:
            factor = np.where(arm == 1, 1 / self.switch_ratio, self.switch_ratio)
            last = np.maximum(np.ceil(_stretched(death, switch, factor)), 1)
            time, found = np.minimum(last, end), _next(_stretched(onset, switch, factor), self.scan)
            seen = _next(_stretched(worse, switch, factor), self.visit)
            return Observed(
                variables={**variables, **({} if lives.worse is None else {MARKER: _marker(seen, time)})},
                arm=arm,
                entry=cutoff.max() - cutoff,
                time=time,
                event=last <= end,
                progression=np.where(found < time, found, np.nan),
                switch=np.where(switch < time, switch, np.nan),
                cutoff=cutoff,
            )

        # A switch on the last day of life is no switch, and so must change nothing.
        return follow(np.where(planned < death, planned, np.inf)), follow(np.full(len(arm), np.inf))

    def _on_treatment(self, lives: Lives, arm: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the days of onset, death and worsening on the randomised treatment."""
        ratio = np.where(arm == 1, self.time_ratio, 1.0)
        return lives.onset * ratio, lives.death * ratio, (np.inf if lives.worse is None else lives.worse) * ratio

    def _waits(self, rule: Switching, chance: Floats, fitness: Floats, known: Floats) -> Floats:
        """Draw the days from progression to a switch, or infinity. The marker is `known` to be worse after so many."""
        if not (overall := float(rule.shares[-1])):
            return np.full(len(chance), np.inf)
        willing = _shifted(overall, math.log(self.fitter), fitness)
        shape = rule.shares / overall
        before = willing * np.r_[0.0, shape][rule.waits.searchsorted(known, side="right")]
        # From then on the hazard is `marker` times as high.
        left = np.maximum(1 - before, 1e-300)
        reached = np.where(chance <= before, chance, 1 - left * np.minimum((1 - chance) / left, 1) ** (1 / self.marker))
        return np.asarray(np.append(rule.waits, np.inf)[shape.searchsorted(reached / willing)])


def _shifted(share: float, slope: float, fitness: Floats) -> Floats:
    """Return probabilities whose log odds rise with fitness, and whose mean is `share`."""
    if not slope or share >= 1:
        return np.full(len(fitness), share)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    level = refine(lambda x: np.average(expit(x + slope * nodes), weights=weights) - share, -50, 50, True, 1e-8)
    return np.asarray(expit(level + slope * fitness))


def day_of(cumulative_hazard: Floats, rate: float) -> Floats:
    """Return the day on which a constant daily rate reaches each cumulative hazard."""
    return np.ceil(cumulative_hazard / rate) if rate else np.full(len(cumulative_hazard), np.inf)


def _next(day: Floats, interval: int) -> Floats:
    return np.asarray(np.maximum(np.ceil(day / interval), 1) * interval)


def _stretched(day: Floats, start: Floats, factor: Floats | float) -> Floats:
    return np.asarray(factor * day + (1 - factor) * np.minimum(np.minimum(day, start), 1e300))


def _marker(seen: Floats, time: Floats) -> Variable:
    """Build the marker, which is 0 at baseline and 1 from the first visit at which it is worse."""
    changed = seen < time
    kept = np.column_stack((np.ones(len(seen), bool), changed))
    days = np.column_stack((np.full(len(seen), -np.inf), seen))[kept]
    history = History(np.r_[0, np.cumsum(1 + changed)], days, (days > 0).astype(np.float64))
    return Variable(MARKER, "", np.zeros(len(seen)), None, history)
