"""The illness-death model of one estimand's trial, with one time ratio and random switching after progression."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.errors import EstimationError, first_few
from trialswitch.estimator.roots import Scan
from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.kernels.logrank import LogRank
from trialswitch.simulation.course import NO_SWITCHING, Conduct, Disease, Switching
from trialswitch.stress_test.transitions import EVENTS_PER_COLUMN, FEWEST_EVENTS, FollowUp, fit_disease, scan_interval
from trialswitch.trial.cohort import CONTROL, EXPERIMENTAL, Cohort, Trial
from trialswitch.trial.covariates import Variable, column_name, indicator

TRANSITIONS = {"progression": "Progression", "sudden": "Death without progression", "later": "Death after progression"}
# The last contact before a cut-off is no dropout.
_FOLLOWED_TO_THE_END = 0.9


@dataclass(frozen=True, kw_only=True)
class Subjects:
    """Those to resample. `design` is centred on the trial's means, and `cutoff` is each one's possible follow-up."""

    variables: Mapping[str, Variable]
    design: Matrix
    cutoff: Floats

    def drawn(self, rng: np.random.Generator) -> Subjects:
        who = rng.integers(len(self.cutoff), size=len(self.cutoff))
        variables = {name: replace(own, values=own.values[who]) for name, own in self.variables.items()}
        return Subjects(variables=variables, design=self.design[who], cutoff=self.cutoff[who])


@dataclass(frozen=True, kw_only=True)
class Model:
    """`terms` name the design's columns, and `used` flags those of each transition. `notes` say what is left out."""

    disease: Disease
    conduct: Conduct
    arm: Ints
    arm_names: tuple[str, str]
    trial: Subjects
    cohort: Subjects | None
    terms: Sequence[str]
    used: Mapping[str, Flags]
    events: Mapping[str, int]
    notes: Sequence[str]


def time_ratio(trial: Trial, strata: Ints) -> float:
    """RPSFTM's: the factor on the time on the drug that makes the log-rank test of the arms zero."""
    before = np.fmin(trial.switch, trial.time)
    on_drug, test = np.where(trial.arm, before, trial.time - before), LogRank(trial.arm, strata, trial.time)
    cutoff = np.where(np.isin(trial.arm, trial.switching_arms) & (trial.cutoff > 0), trial.cutoff, np.inf)

    def z(psi: float) -> float:
        untreated, limit = trial.time + math.expm1(psi) * on_drug, cutoff * min(1.0, math.exp(psi))
        return test.z(np.minimum(untreated, limit), trial.event & (untreated <= limit))

    if (psi := Scan(z, -3.0, 3.0).nearest_root(rising=False)) is None:
        raise EstimationError("No time ratio from 0.05 to 20 makes the arms' untreated survival alike.")
    return math.exp(-psi)


def _switching(trial: Trial, arm: int) -> Switching:
    """The waits are those of the Kaplan-Meier curve, which allows for those who died or left while waiting."""
    if arm not in trial.switching_arms:
        return NO_SWITCHING
    here, progression = trial.arm == arm, trial.recorded_progression
    end, first = np.fmin(trial.switch, trial.time - 0.5), trial.switched & np.isnan(progression)
    waiting = here & (progression <= end)
    early = float(first[here].sum() / np.fmin(progression, end)[here].sum())
    if not trial.switched[waiting].any():
        return replace(NO_SWITCHING, early=early)
    curve = kaplan_meier((end - progression)[waiting], trial.switched[waiting])
    return Switching(waits=np.round(curve.time), shares=1 - curve.survival, early=early)


def _possible_follow_up(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Even quantiles of the reverse Kaplan-Meier curve, in random order."""
    curve, shares = kaplan_meier(cohort.time, ~cohort.event), (np.arange(len(cohort)) + 0.5) / len(cohort)
    times = np.r_[curve.time, curve.last_time][(1 - curve.survival).searchsorted(shares)]
    return rng.permutation(np.maximum(np.ceil(times), 1))


def _filled(variable: Variable, size: int, rng: np.random.Generator) -> Variable:
    """A missing value is drawn from the same cohort's, or from the trial's where the cohort has none."""
    values = variable.values.copy()
    for part in (values[:size], values[size:]):
        known = part[~np.isnan(part)] if not np.isnan(part).all() else values[~np.isnan(values)]
        part[np.isnan(part)] = rng.choice(known if len(known) else np.zeros(1), int(np.isnan(part).sum()))
    return replace(variable, values=values)


def _columns(variables: Mapping[str, Variable], size: int) -> tuple[list[str], list[str], list[Floats]]:
    """Each column's variable, name and values, centred on the trial's mean. Variables with few columns come first."""
    found = [
        (own.name, column_name(own, level), indicator(own.values, level))
        for own in sorted(variables.values(), key=lambda own: len(own.levels) if own.levels else 2)
        for level in ([None] if own.levels is None else range(1, len(own.levels)))
    ]
    return [own[0] for own in found], [own[1] for own in found], [own[2] - own[2][:size].mean() for own in found]


def _affordable(owners: Sequence[str], events: int) -> Flags:
    """The first whole variables that the events can carry beside an intercept, a shape and the arm."""
    room = events // EVENTS_PER_COLUMN - 3
    last = {owner: place for place, owner in enumerate(owners)}
    return np.array([last[owner] < room for owner in owners], dtype=bool)


def _is_progression_free(trial: Trial) -> bool:
    """Whether the endpoint is PFS or the like, which leaves no time after progression to model."""
    both = trial.event & (trial.recorded_progression >= 0)
    return bool(both.any() and (trial.time <= trial.recorded_progression)[both].mean() > 0.5)


def _require_enough(trial: Trial, *, one_step: bool) -> None:
    events = FollowUp.of(trial, 1.0, 1).events
    needed = (
        {"sudden": "events"}
        if one_step
        else {"progression": "recorded progressions", "later": "events after progression"}
    )
    counts = [
        (f"it has {{}} {what} before any switch", events[name].sum(), 2 * FEWEST_EVENTS)
        for name, what in needed.items()
    ]
    counts += [("an arm has {} events", trial.event[trial.arm == arm].sum(), FEWEST_EVENTS) for arm in (0, 1)]
    for text, count, fewest in counts:
        if count < fewest:
            raise EstimationError(f"The trial is too small to fit: {text.format(count)}, and the model needs {fewest}.")


def fit_model(trial: Trial, strata: Sequence[str]) -> Model:
    """Raises EstimationError with the reason if the trial cannot carry it."""
    rng, size, notes = np.random.default_rng(0), len(trial), list[str]()
    if one_step := _is_progression_free(trial):
        trial = replace(trial, progression=trial.switch, progression_censored=trial.switch)
        notes.append("An endpoint that is mostly the progression itself is simulated as one step, without scans.")
    _require_enough(trial, one_step=one_step)
    whole = {name: trial.everyone.variable(name) for name in trial.covariates.variables}
    if lacking := [name for name, own in whole.items() if np.isnan(own.values[:size]).any()]:
        notes.append(f"Missing values of {first_few(lacking)} are drawn from those of the other subjects.")
    variables = {name: _filled(own, size, rng) for name, own in whole.items()}
    owners, terms, columns = _columns(variables, size)
    design = np.array(columns).reshape(len(columns), len(trial.everyone)).T
    ratio, scan = time_ratio(trial, trial.strata(strata)), scan_interval(trial.recorded_progression)
    seen = FollowUp.of(trial, ratio, scan)
    events = {name: int(own.sum()) for name, own in seen.events.items()}
    used = {name: _affordable(owners, count) for name, count in events.items()}
    # The arm is a nuisance term, so that the simulated controls are like the real ones though the drug delays one
    # transition more than another.
    both = {name: min(np.bincount(trial.arm[own], minlength=2)) >= FEWEST_EVENTS for name, own in seen.events.items()}
    fitted = fit_disease(
        seen, np.column_stack((design[:size], trial.arm)), {name: np.r_[own, both[name]] for name, own in used.items()}
    )
    disease = Disease(
        **{
            name: replace(own, coefficients=np.delete(own.coefficients, len(terms)))
            for name, own in vars(fitted).items()
        }
    )
    known = trial.cutoff > 0
    dropouts = known & ~trial.event & (trial.time < _FOLLOWED_TO_THE_END * trial.cutoff)
    conduct = Conduct(
        time_ratio=ratio,
        switch_ratio=ratio,
        switching=(_switching(trial, CONTROL), _switching(trial, EXPERIMENTAL)),
        dropout=float(dropouts.sum() / max(trial.time[known].sum(), 1)),
        scan=scan,
    )

    def subjects(part: slice, cutoff: Floats) -> Subjects:
        own = {name: replace(variable, values=variable.values[part]) for name, variable in variables.items()}
        return Subjects(variables=own, design=design[part], cutoff=cutoff)

    cutoff, cohort = np.where(known, np.ceil(trial.cutoff), _possible_follow_up(trial, rng)), None
    if (external := trial.external) is not None:
        is_plain = not external.from_progression and external.entry is None
        notes += ["The external cohort is followed from randomisation, as the trial is."] * (not is_plain)
        cohort = subjects(
            slice(size, None), _possible_follow_up(external, rng) if is_plain else rng.choice(cutoff, len(external))
        )
    return Model(
        disease=disease,
        conduct=conduct,
        arm=trial.arm,
        arm_names=trial.arm_names,
        trial=subjects(slice(size), cutoff),
        cohort=cohort,
        terms=terms,
        used=used,
        events=events,
        notes=notes,
    )
