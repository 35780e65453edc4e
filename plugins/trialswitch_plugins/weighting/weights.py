"""One arm's inverse probability weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trialswitch.plugin import Diagnostic, EstimationError, Floats, Ints, Note, Rows, Trial, fit_logistic, kernel
from trialswitch_plugins.shared import phases
from trialswitch_plugins.shared.models import model_diagnostics
from trialswitch_plugins.shared.steps import cut_into_steps
from trialswitch_plugins.weighting.hazards import cox_hazard, logistic_hazard, weighted_rows
from trialswitch_plugins.weighting.options import WeightOptions

_STRAY_SHARE, _SWITCHES_PER_COLUMN = 0.1, 5


@dataclass(kw_only=True)
class WeightedArm:
    """`numerator` is its part of each row's `weight`. `spans` gives how many death times or steps each stands for."""

    rows: Rows
    weight: Floats
    numerator: Floats
    spans: Callable[[], Ints]
    diagnostics: Callable[[], Iterable[Diagnostic]]


def _after_switch(trial: Trial, who: Ints, arm: int) -> Rows:
    return Rows(
        subject=who,
        start=trial.switch[who],
        stop=trial.time[who],
        event=trial.event[who],
        arm=trial.arm[who],
        terms={f"has switched, {trial.arm_names[arm]}": np.ones(len(who))},
    )


def _phases(trial: Trial, arm: int, options: WeightOptions) -> list[phases.Phase]:
    """Those of the denominator. A phase in which nobody switches has no hazard."""
    if not options.refined:
        return [phases.from_randomisation(trial, arm, only_after_progression=options.after_progression)]
    members = np.flatnonzero(trial.arm == arm)
    if options.after_progression:
        return [phases.after_progression(trial, members, trial.progression)]
    both = phases.before_progression(trial, arm), phases.after_progression(trial, members, trial.recorded_progression)
    return [phase for phase in both if phase.switches.any()]


def _too_rare(trial: Trial, arm: int, phase: phases.Phase, options: WeightOptions) -> bool:
    """A few stray switches would be separated by the confounders, and hardly change the weights."""
    switches = int(phase.switches.sum())
    if switches >= _STRAY_SHARE * trial.switched[trial.arm == arm].sum():
        return False
    columns = trial.design(options.denominator, factors=options.strata, who=phase.who[:1]).names
    return switches < _SWITCHES_PER_COLUMN * len(columns)


def from_hazards(
    trial: Trial, arm: int, options: WeightOptions, *, logistic: bool, keep_switchers: bool
) -> WeightedArm:
    """Weights that change between any two deaths: the Cox models', and the refined logistic models'."""
    fit = logistic_hazard if logistic else cox_hazard
    denominator, notes = [], []
    for phase in _phases(trial, arm, options):
        own = options
        if _too_rare(trial, arm, phase, options):
            own = options.model_copy(update={"denominator": (), "strata": ()})
            text = (
                f"In the arm {trial.arm_names[arm]}, switches {phase.name} are too few for a model of the confounders"
            )
            notes.append(Note(f"{text} ({phase.switches.sum()}), so their hazard depends on time alone."))
        denominator.append(fit(trial, phase, "denominator", own.denominator, own))
    stabiliser = None
    if options.stabilized:
        stabiliser = fit(trial, phases.from_randomisation(trial, arm), "numerator", options.numerator, options)
    died = trial.event if keep_switchers else trial.event & ~trial.switched
    deaths = np.append(0.0, np.unique(np.maximum(trial.time[died], 1e-9)))
    rows, numerator = weighted_rows(trial, arm, deaths, denominator, stabiliser, after=options.refined)
    assert rows.weight is not None
    weight = rows.weight
    if keep_switchers:
        who = np.flatnonzero((trial.arm == arm) & trial.switched)
        chance = sum(own.log_density[who] for own in denominator if own.log_density is not None)
        if stabiliser and stabiliser.log_density is not None:
            stable = np.exp(stabiliser.log_density[who])
        else:
            # With a numerator of 1, the switchers of each step would weigh as much as the whole arm.
            steps = np.ceil(np.fmin(trial.switch, trial.time)[trial.arm == arm] / options.interval)
            stable = np.full(len(who), len(who) / max(steps.sum(), len(who)))
        rows = Rows.stack((rows, _after_switch(trial, who, arm)))
        weight, numerator = np.append(weight, stable / np.exp(chance)), np.append(numerator, stable)

    def spans() -> Ints:
        assert rows.start is not None
        return np.asarray(deaths.searchsorted(rows.stop, "right") - deaths.searchsorted(rows.start, "right"))

    def diagnostics() -> Iterator[Diagnostic]:
        yield from notes
        for hazard in (*denominator, *([stabiliser] if stabiliser else [])):
            yield from hazard.diagnostics(trial.arm_names[arm])

    return WeightedArm(rows=rows, weight=weight, numerator=numerator, spans=spans, diagnostics=diagnostics)


@kernel
def _product_of_earlier(subject: Ints, factor: Floats) -> Floats:
    """For rows in order of subject and time, the product over the subject's earlier rows."""
    product = np.empty(len(subject))
    for i in range(len(subject)):
        product[i] = product[i - 1] * factor[i - 1] if i and subject[i] == subject[i - 1] else 1.0
    return product


def from_steps(
    trial: Trial, frequency: Floats, arm: int, options: WeightOptions, *, keep_switchers: bool
) -> WeightedArm:
    """The published logistic weights, which change from step to step. `frequency` is for distinct subjects."""
    grid = cut_into_steps(trial, arm, options.interval)
    whole = grid.model(trial, grid.at_risk, options, frequency)
    at_risk = grid.after_progression(trial) if options.after_progression else grid.at_risk
    steps = grid.model(trial, at_risk, options, frequency) if options.after_progression else whole
    if steps.switches.all():
        raise EstimationError(f"Everybody at risk in the arm {trial.arm_names[arm]} switched, so nobody can stand in.")
    models = {"denominator": (at_risk, steps, steps.design(options.denominator))}
    if options.stabilized:
        models["numerator"] = (grid.at_risk, whole, whole.design(options.numerator))
    fits, products = {}, {"numerator": np.ones(len(grid.subject) + keep_switchers * int(grid.switches.sum()))}
    for name, (used, own, design) in models.items():
        fits[name] = fit = fit_logistic(design.matrix, own.switches, firth=options.firth, frequency=own.frequency)
        # The probability of what was seen in each step: switching, or staying.
        seen = np.ones(len(grid.subject))
        seen[used] = np.where(own.switches, fit.probability, 1 - fit.probability)
        earlier = _product_of_earlier(grid.subject, seen)
        products[name] = np.concatenate((earlier, (earlier * seen)[grid.switches])) if keep_switchers else earlier
    event = grid.last & ~grid.switches & trial.event[grid.subject]
    rows = Rows(subject=grid.subject, start=grid.start, stop=grid.stop, event=event, arm=trial.arm[grid.subject])
    if keep_switchers:
        rows = Rows.stack((rows, _after_switch(trial, grid.subject[grid.switches], arm)))

    def spans() -> Ints:
        assert rows.start is not None
        first, last = np.floor(rows.start / options.interval + 1e-9), np.ceil(rows.stop / options.interval - 1e-9)
        return np.asarray(np.maximum(last - first, 1) * frequency[rows.subject], dtype=np.int64)

    def diagnostics() -> Iterator[Diagnostic]:
        for name, (_, own, design) in models.items():
            fit, title = fits[name], f"Logistic switching model ({name})"
            numbers = fit.coefficients, fit.standard_errors(own.subject), fit.state
            yield from model_diagnostics(
                f"{name}_model", title, trial.arm_names[arm], design.names, *numbers, "Odds ratio"
            )

    weight = products["numerator"] / products["denominator"]
    return WeightedArm(rows=rows, weight=weight, numerator=products["numerator"], spans=spans, diagnostics=diagnostics)
