"""Who switches and who drops out: fitted to the real trial, and imposed on the simulated ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, xlogy

from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.simulation.course import day_of
from trialswitch.simulation.observed import Observed
from trialswitch.stress_test.hazards import Hazard, Phase, fit_hazard
from trialswitch.trial.cohort import CONTROL, EXPERIMENTAL, Trial

BEFORE, AFTER, SWITCHED = "before progression", "after progression", "after switching"
ArmAndPhase = tuple[int, str]

# The last contact before a cut-off is no dropout.
_FOLLOWED_TO_THE_END = 0.9
# A missed confounder would hide a bias, so switching takes any term that lowers the AIC. Dropouts are few, and chance
# patterns among them would bias every analysis, so they need a p-value below 0.01, divided among the terms.
_SWITCHING_LEVEL, _DROPOUT_LEVEL, _DROPOUT_CHI_SQUARED = 0.157, 0.01, 6.635


@dataclass(frozen=True, kw_only=True)
class Practice:
    """The hazards of `switching`, and of `withdrawal` in the phases whose dropout is not at the usual daily rate."""

    switching: Mapping[ArmAndPhase, Hazard]
    withdrawal: Mapping[ArmAndPhase, Hazard]
    dropout: float

    @property
    def hazards(self) -> list[Hazard]:
        return [*self.switching.values(), *self.withdrawal.values()]

    def switch_days(self, design: Matrix, arm: Ints, found: Floats, shift: Floats, rng: np.random.Generator) -> Floats:
        """Draw the day on which each patient would switch if still alive, given the day their progression is `found`.

        `shift` is added to the log odds of switching after progression, and leaves the probability given the measured
        variables as it is. It must be normal with mean zero.
        """
        (early, late), planned = rng.random((2, len(arm))), np.full(len(arm), np.inf)
        for (code, phase), hazard in self.switching.items():
            who = (arm == code) & (np.isfinite(found) | (phase == BEFORE))
            if phase == BEFORE:
                day = hazard.day(design[who], np.zeros(who.sum()), early[who])
                day = np.where(day < found[who], day, np.inf)
            else:
                usual = hazard.probability(design[who], found[who])
                own = _shifted(usual, shift[who], float(shift.std()))
                day = np.where(late[who] < own, hazard.day(design[who], found[who], late[who] * usual / own), np.inf)
            planned[who] = np.minimum(planned[who], day)
        return planned

    def with_dropout(
        self, observed: Observed, unswitched: Observed, design: Matrix, rng: np.random.Generator
    ) -> tuple[Observed, Observed]:
        """Censor both versions of a trial. The one without switching is the truth, so it loses patients at random."""
        size, usual = len(design), day_of(rng.standard_exponential(len(design)), self.dropout)
        switch = np.nan_to_num(observed.switch, nan=np.inf)
        progression = np.where(observed.progression <= switch, observed.progression, np.inf)
        spans = {
            BEFORE: (np.zeros(size), np.minimum(progression - 1, switch)),
            AFTER: (progression, switch),
            SWITCHED: (switch, np.full(size, np.inf)),
        }
        end = np.full(size, np.inf)
        for (phase, (origin, last)), chance in zip(spans.items(), rng.random((3, size)), strict=True):
            # A constant rate has no memory, so it can start again after a phase that has its own hazard.
            day = np.where(usual >= origin, usual, origin + day_of(-np.log1p(-chance), self.dropout))
            for arm in (arm for arm, own in self.withdrawal if own == phase):
                day = np.where(observed.arm == arm, self.withdrawal[arm, phase].day(design, origin, chance), day)
            end = np.minimum(end, np.where(day <= last, np.maximum(day, 1), np.inf))
        return _censored(observed, end), _censored(unswitched, usual)


def _shifted(probability: Floats, shift: Floats, sd: float) -> Floats:
    """Add `shift` to the log odds, with an intercept for each patient that keeps the mean over shifts unchanged."""
    if not sd:
        return np.maximum(probability, 1e-300)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    levels = np.linspace(-25, 25, 201)
    means = np.average(expit(levels[:, None] + sd * nodes), axis=1, weights=weights)
    return np.asarray(expit(np.interp(logit(probability), logit(means), levels) + shift))


def _censored(trial: Observed, end: Floats) -> Observed:
    return replace(
        trial,
        time=np.minimum(trial.time, end),
        event=trial.event & (trial.time <= end),
        progression=np.where(trial.progression <= end, trial.progression, np.nan),
        switch=np.where(trial.switch < end, trial.switch, np.nan),
    )


def _switching_phases(trial: Trial, design: Matrix) -> dict[ArmAndPhase, Phase]:
    progression, end, phases = trial.recorded_progression, np.fmin(trial.switch, trial.time - 0.5), {}
    for arm in trial.switching_arms:
        here, early = trial.arm == arm, trial.switched & np.isnan(progression)
        phases[arm, BEFORE] = Phase.of(design, here, np.zeros(len(trial)), np.fmin(end, progression - 0.5), early)
        phases[arm, AFTER] = Phase.of(design, here, progression, end, trial.switched)
    return {key: phase for key, phase in phases.items() if phase.events}


def _dropout_phases(trial: Trial, design: Matrix) -> dict[ArmAndPhase, Phase]:
    """Split the time at risk of dropout, which only patients with a known cut-off have."""
    progression, latest = trial.recorded_progression, _FOLLOWED_TO_THE_END * trial.cutoff
    left, end = ~trial.event & (trial.time < latest), np.minimum(trial.time - trial.event / 2, latest)
    unswitched, stayed = np.fmin(end, trial.switch), left & ~trial.switched
    spans = {
        BEFORE: (np.zeros(len(trial)), np.fmin(unswitched, progression - 0.5), stayed & np.isnan(progression)),
        AFTER: (progression, unswitched, stayed),
        SWITCHED: (trial.switch, end, left),
    }
    phases = {
        (arm, name): Phase.of(design, (trial.arm == arm) & (trial.cutoff > 0), *span)
        for arm in (CONTROL, EXPERIMENTAL)
        for name, span in spans.items()
    }
    return {key: phase for key, phase in phases.items() if len(phase.wait)}


def _rate(phases: Sequence[Phase]) -> float:
    return sum(own.events for own in phases) / max(sum(own.days for own in phases), 1.0)


def _differs(phase: Phase, others: Sequence[Phase]) -> bool:
    """Test by the likelihood ratio whether a phase has a different rate from the others."""

    def loglik(phases: Sequence[Phase]) -> float:
        return float(xlogy(sum(own.events for own in phases), _rate(phases)))

    return 2 * (loglik([phase]) + loglik(others) - loglik([phase, *others])) > _DROPOUT_CHI_SQUARED


def fit_practice(trial: Trial, design: Matrix, groups: Sequence[Ints]) -> Practice:
    """Fit switching and dropout in each arm and phase. `groups` are the columns of each baseline term."""
    switching = {
        key: fit_hazard(phase, groups, _SWITCHING_LEVEL) for key, phase in _switching_phases(trial, design).items()
    }
    phases = _dropout_phases(trial, design)
    hazards = {key: fit_hazard(phase, groups, _DROPOUT_LEVEL / (len(groups) + 1)) for key, phase in phases.items()}

    def is_usual(key: ArmAndPhase) -> bool:
        reference = [phase for other, phase in phases.items() if other[1] == BEFORE and other != key]
        return not hazards[key].used.any() and not _differs(phases[key], reference)

    usual = list(filter(is_usual, phases))
    return Practice(
        switching=switching,
        withdrawal={key: hazard for key, hazard in hazards.items() if key not in usual},
        dropout=_rate([phases[key] for key in usual]),
    )
