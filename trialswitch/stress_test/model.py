"""Fit the illness-death model, the treatment effect, switching and dropout to one estimand's trial."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.roots import Scan
from trialswitch.kernels.compiler import Flags, Floats, Ints, Matrix
from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.kernels.logrank import LogRank
from trialswitch.messages import Key, Message, Var, listing
from trialswitch.plan.terms import COURSE
from trialswitch.simulation.course import Conduct, Disease
from trialswitch.stress_test.practice import Practice, fit_practice
from trialswitch.stress_test.transitions import EVENTS_PER_COLUMN, FEWEST_EVENTS, FollowUp, fit_disease, scan_interval
from trialswitch.trial.cohort import Cohort, Trial
from trialswitch.trial.covariates import Covariates, Variable, column_name, indicator

TRANSITIONS = {"progression": "Progression", "sudden": "Death without progression", "later": "Death after progression"}


@dataclass(frozen=True, kw_only=True)
class Subjects:
    """The patients to resample. `design` is centred on the trial's means, and `cutoff` is the possible follow-up."""

    variables: Mapping[str, Variable]
    design: Matrix
    cutoff: Floats

    def drawn(self, rng: np.random.Generator) -> Subjects:
        who = rng.integers(len(self.cutoff), size=len(self.cutoff))
        variables = {name: replace(own, values=own.values[who]) for name, own in self.variables.items()}
        return Subjects(variables=variables, design=self.design[who], cutoff=self.cutoff[who])


@dataclass(frozen=True, kw_only=True)
class Model:
    """The fitted model. `terms` name the design's columns, and `used` flags each transition's columns.

    `conduct` has the treatment effect and the scans. `notes` say how the model simplifies the trial.
    """

    disease: Disease
    conduct: Conduct
    practice: Practice
    arm: Ints
    arm_names: tuple[str, str]
    trial: Subjects
    cohort: Subjects | None
    terms: Sequence[str]
    used: Mapping[str, Flags]
    events: Mapping[str, int]
    notes: Sequence[Message]


def time_ratio(trial: Trial, strata: Ints) -> float:
    """Estimate the time ratio, exp(-psi), by RPSFTM with the log-rank test."""
    before = np.fmin(trial.switch, trial.time)
    on_drug, test = np.where(trial.arm, before, trial.time - before), LogRank(trial.arm, strata, trial.time)
    cutoff = np.where(np.isin(trial.arm, trial.switching_arms) & (trial.cutoff > 0), trial.cutoff, np.inf)

    def z(psi: float) -> float:
        untreated, limit = trial.time + math.expm1(psi) * on_drug, cutoff * min(1.0, math.exp(psi))
        return test.z(np.minimum(untreated, limit), trial.event & (untreated <= limit))

    if (psi := Scan(z, -3.0, 3.0).nearest_root(rising=False)) is None:
        raise EstimationError("RPSFTM finds no time ratio between 0.05 and 20, so the effect cannot be simulated.")
    return math.exp(-psi)


def _possible_follow_up(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Return evenly spaced quantiles of the reverse Kaplan-Meier curve, in random order."""
    curve, shares = kaplan_meier(cohort.time, ~cohort.event), (np.arange(len(cohort)) + 0.5) / len(cohort)
    times = np.r_[curve.time, curve.last_time][(1 - curve.survival).searchsorted(shares)]
    return rng.permutation(np.maximum(np.ceil(times), 1))


def _filled(variable: Variable, size: int, rng: np.random.Generator) -> Variable:
    """Fill in missing values at random from the same cohort, or from the other cohort if it has none."""
    values = variable.values.copy()
    for part in (values[:size], values[size:]):
        known = part[~np.isnan(part)] if not np.isnan(part).all() else values[~np.isnan(values)]
        part[np.isnan(part)] = rng.choice(known if len(known) else np.zeros(1), int(np.isnan(part).sum()))
    return replace(variable, values=values)


def _terms(variables: Mapping[str, Variable], written: Sequence[str], count: int) -> dict[str, dict[str, Floats]]:
    """Return each baseline term's columns by name: the variables, and then the functions and products in `written`."""
    terms = {
        own.name: {
            column_name(own, level): indicator(own.values, level)
            for level in ([None] if own.levels is None else range(1, len(own.levels)))
        }
        for own in sorted(variables.values(), key=lambda own: len(own.levels) if own.levels else 2)
    }
    covariates = Covariates(list(map(str, range(count))), variables)
    for effect in covariates.expand(written):
        if not any(factor.name in COURSE for factor in effect):
            term, known = "*".join(map(str, effect)), {name for columns in terms.values() for name in columns}
            # A logarithm may exist only for the patients in the analysis's own model.
            with suppress(EstimationError):
                design = covariates.design(np.arange(count), (term,), (), None, True)
                columns = zip(design.names, design.matrix.T, strict=True)
                terms.setdefault(term, {name: values for name, values in columns if name not in known})
    return {term: columns for term, columns in terms.items() if columns}


def _affordable(groups: Sequence[Ints], events: int) -> Flags:
    """Flag the columns of as many groups as the events support, beside an intercept, a shape and the arm."""
    room, used = events // EVENTS_PER_COLUMN - 3, np.zeros(sum(map(len, groups)), bool)
    for group in groups:
        used[group] = used.sum() + len(group) <= room
    return used


def _is_progression_free(trial: Trial) -> bool:
    """Say whether the endpoint is PFS or the like, which leaves no time after progression to model."""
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
        (f"The trial has {{}} {what} before any switch", events[name].sum(), 2 * FEWEST_EVENTS)
        for name, what in needed.items()
    ]
    counts += [("One arm has {} events", trial.event[trial.arm == arm].sum(), FEWEST_EVENTS) for arm in (0, 1)]
    for text, count, fewest in counts:
        if count < fewest:
            raise EstimationError(
                f"The trial is too small to fit the model. {text.format(count)}; {fewest} are needed."
            )


def _notes(trial: Trial, left_out: Sequence[str], *, one_step: bool) -> Iterator[Message]:
    """Say how the model simplifies the trial."""
    if one_step:
        yield Message("The endpoint is mostly the progression itself, so it is simulated as one step, without scans.")
    if lacking := [Var(name) for name in trial.covariates.variables if np.isnan(trial.variable(name).values).any()]:
        yield Message(
            ("Missing values of ", listing(lacking), " were filled in at random from the other patients' values."),
            "Confounding by a variable with many missing values is understated.",
        )
    if left_out:
        yield Message(
            ("There are too few events to model survival on ", listing([Var(term) for term in left_out]), "."),
            "The simulated trials cannot show confounding by a term that is left out.",
        )
    if not (trial.cutoff > 0).any():
        yield Message(
            "The plan gives no data cut-off, so dropout cannot be told apart from the end of follow-up.",
            "All censoring is simulated at random, and any bias from informative withdrawal is not shown.",
            ("Add ", Key("trial.cutoff"), " to the plan."),
        )
    if trial.external is not None and not _starts_at_randomisation(trial.external):
        yield Message("The simulated external controls are followed from the same time origin as the trial's patients.")


def _starts_at_randomisation(cohort: Cohort) -> bool:
    return not cohort.from_progression and cohort.entry is None


def fit_model(trial: Trial, strata: Sequence[str], written: Sequence[str] = ()) -> Model:
    """Fit the model on every variable of the trial and on the model terms that are `written` in the plan.

    Raises EstimationError with the reason if the trial cannot support the model.
    """
    rng, size = np.random.default_rng(0), len(trial)
    if one_step := _is_progression_free(trial):
        trial = replace(trial, progression=trial.switch, progression_censored=trial.switch)
    _require_enough(trial, one_step=one_step)
    variables = {name: _filled(trial.everyone.variable(name), size, rng) for name in trial.covariates.variables}
    by_term = _terms(variables, written, len(trial.everyone))
    columns = {name: values - values[:size].mean() for own in by_term.values() for name, values in own.items()}
    terms, design = list(columns), np.array(list(columns.values())).reshape(len(columns), len(trial.everyone)).T
    groups = {term: np.array([terms.index(name) for name in own]) for term, own in by_term.items()}
    ratio, scan = time_ratio(trial, trial.strata(strata)), scan_interval(trial.recorded_progression)
    seen, practice = FollowUp.of(trial, ratio, scan), fit_practice(trial, design[:size], list(groups.values()))
    events = {name: int(own.sum()) for name, own in seen.events.items()}
    # Only a term that predicts switching or dropout can confound, so those come first where events are scarce.
    ranked = sorted(
        groups.values(), key=lambda group: -sum(own.events for own in practice.hazards if own.used[group].any())
    )
    used = {name: _affordable(ranked, count) for name, count in events.items()}
    left_out = [term for term, group in groups.items() if not used["sudden" if one_step else "later"][group].any()]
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

    def subjects(part: slice, cutoff: Floats) -> Subjects:
        own = {name: replace(variable, values=variable.values[part]) for name, variable in variables.items()}
        return Subjects(variables=own, design=design[part], cutoff=cutoff)

    cutoff, cohort = np.where(trial.cutoff > 0, np.ceil(trial.cutoff), _possible_follow_up(trial, rng)), None
    if (external := trial.external) is not None:
        is_plain = _starts_at_randomisation(external)
        cohort = subjects(
            slice(size, None), _possible_follow_up(external, rng) if is_plain else rng.choice(cutoff, len(external))
        )
    return Model(
        disease=disease,
        conduct=Conduct(time_ratio=ratio, switch_ratio=ratio, scan=scan),
        practice=practice,
        arm=trial.arm,
        arm_names=trial.arm_names,
        trial=subjects(slice(size), cutoff),
        cohort=cohort,
        terms=terms,
        used=used,
        events=events,
        notes=list(_notes(trial, left_out, one_step=one_step)),
    )
