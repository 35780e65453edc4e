"""One arm's inverse probability weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from trialswitch.plugin import (
    TIE,
    Diagnostic,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Message,
    Note,
    Rows,
    Trial,
    fit_logistic,
    kernel,
    spread,
)
from trialswitch_plugins.shared import phases
from trialswitch_plugins.shared.steps import cut_into_steps
from trialswitch_plugins.shared.wording import WITHOUT_NON_SWITCHERS, the_arm
from trialswitch_plugins.weighting.hazards import Hazard, cox_hazard, logistic_hazard, weighted_rows
from trialswitch_plugins.weighting.options import WeightOptions

_STRAY_SHARE, _EVENTS_PER_COLUMN = 0.1, 5


@dataclass(kw_only=True)
class WeightedArm:
    """An arm's rows and their weights.

    `numerator` is the switching numerator's part of each `weight`. `dropout` has the numerator and the denominator of
    the part for dropout, if there is one. `spans` gives how many death times or steps each row stands for.
    """

    rows: Rows
    weight: Floats
    numerator: Floats
    dropout: tuple[Floats, Floats] | None = None
    spans: Callable[[], Ints]
    diagnostics: Callable[[], Iterable[Diagnostic]]

    @property
    def for_dropout(self) -> Floats | float:
        """The factor by which dropout multiplies each weight."""
        return 1.0 if self.dropout is None else self.dropout[0] / self.dropout[1]


def unweighted(trial: Trial, arm: int) -> WeightedArm:
    """Return an arm without switchers, in which every weight is 1."""
    rows = Rows.of(trial).where(trial.arm == arm)
    rows.start, ones = np.zeros(len(rows)), np.ones(len(rows))
    return WeightedArm(rows=rows, weight=ones, numerator=ones, spans=lambda: ones.astype(np.int64), diagnostics=tuple)


def death_times(trial: Trial, keep_switchers: bool) -> Floats:
    """Return 0 and the times of the deaths in the outcome model, which are the only times at which weights matter."""
    died = trial.event if keep_switchers else trial.event & ~trial.switched
    return np.append(0.0, np.unique(np.maximum(trial.time[died], 1e-9)))


def deaths_spanned(rows: Rows, deaths: Floats) -> Ints:
    assert rows.start is not None
    return np.asarray(deaths.searchsorted(rows.stop, "right") - deaths.searchsorted(rows.start, "right"))


def cut_rows(rows: Rows, subject: Ints, day: Floats) -> tuple[Ints, Floats, Floats, Flags]:
    """Cut each subject's rows at the given days.

    Return each piece's row, start and stop, and whether it ends its row, in order of subject and time.
    """
    assert rows.start is not None
    # Complex numbers sort by their real part first, so one search finds a subject's days.
    cuts = np.unique(subject + 1j * day)
    first = cuts.searchsorted(rows.subject + 1j * rows.start * (1 + TIE), "right")
    count = np.maximum(cuts.searchsorted(rows.subject + 1j * rows.stop * (1 - TIE)) - first, 0)
    row, piece = spread(count + 1)
    days, last = np.append(cuts.imag, np.nan), piece == count[row]
    start = np.where(piece == 0, rows.start[row], days[first[row] + piece - 1])
    stop = np.where(last, rows.stop[row], days[first[row] + piece])
    order = rows.subject[row].argsort(kind="stable")
    return row[order], start[order], stop[order], last[order]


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
    """Return the phases of the denominator model."""
    if not options.refined:
        return [phases.from_randomisation(trial, arm, only_after_progression=options.after_progression)]
    if options.after_progression:
        members = np.flatnonzero(trial.arm == arm)
        return [phases.after_progression(trial, members, trial.progression, progression_time=options.progression_time)]
    return phases.around_progression(trial, arm, progression_time=options.progression_time)


def too_few(trial: Trial, phase: phases.Phase, options: WeightOptions) -> bool:
    """Say whether a phase has so few events that the confounders would separate them."""
    everybody = np.arange(len(phase.who))
    columns = phase.design(trial, options.denominator, everybody, phase.entry, options.strata).names
    return bool(phase.events.sum() < _EVENTS_PER_COLUMN * len(columns))


def from_hazards(
    trial: Trial, arm: int, options: WeightOptions, *, logistic: bool, keep_switchers: bool
) -> WeightedArm:
    """Compute weights that can change between any two deaths: from Cox models, or from refined logistic models."""

    def fit(phase: phases.Phase, model: str, terms: tuple[str, ...], own: WeightOptions = options) -> Hazard:
        if logistic:
            return logistic_hazard(trial, phase, model, terms, own)
        # Where many switch on the day of progression, only Efron's hazard gives the share who stay.
        return cox_hazard(trial, phase, model, terms, own.strata, "efron" if own.refined else own.ties)

    denominator, notes = [], []
    for phase in _phases(trial, arm, options):
        # A few stray switches hardly change the weights.
        if phase.events.sum() < _STRAY_SHARE * trial.switched[trial.arm == arm].sum() and too_few(
            trial, phase, options
        ):
            denominator.append(fit(phase.on_time_alone(), "denominator", (), options.model_copy(update={"strata": ()})))
            text = f"In {the_arm(trial.arm_names[arm])}, there are too few switches {phase.name} ({phase.events.sum()})"
            notes.append(Note(f"{text} to model on the confounders, so their hazard depends on time alone."))
        else:
            denominator.append(fit(phase, "denominator", options.denominator))
    stabiliser = None
    if options.stabilized:
        stabiliser = fit(phases.from_randomisation(trial, arm), "numerator", options.numerator)
    deaths, end = death_times(trial, keep_switchers), np.fmin(trial.time, trial.switch)
    rows, numerator = weighted_rows(trial, arm, end, deaths, denominator, stabiliser, after=options.refined)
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

    spans = partial(deaths_spanned, rows, deaths)

    def diagnostics() -> Iterator[Diagnostic]:
        yield from notes
        for hazard in (*denominator, *([stabiliser] if stabiliser else [])):
            yield from hazard.diagnostics(trial.arm_names[arm])

    return WeightedArm(rows=rows, weight=weight, numerator=numerator, spans=spans, diagnostics=diagnostics)


@kernel
def _product_of_earlier(subject: Ints, factor: Floats) -> Floats:
    """For rows in order of subject and time, return the product over the subject's earlier rows."""
    product = np.empty(len(subject))
    for i in range(len(subject)):
        product[i] = product[i - 1] * factor[i - 1] if i and subject[i] == subject[i - 1] else 1.0
    return product


def from_steps(
    trial: Trial, frequency: Floats, arm: int, options: WeightOptions, *, keep_switchers: bool
) -> WeightedArm:
    """Compute the published logistic weights, which change between steps. `frequency` counts a subject's copies."""
    grid = cut_into_steps(trial, arm, options.interval)
    whole = grid.model(trial, grid.at_risk, options, frequency)
    at_risk = grid.after_progression(trial) if options.after_progression else grid.at_risk
    steps = grid.model(trial, at_risk, options, frequency) if options.after_progression else whole
    if steps.switches.all():
        raise EstimationError(
            Message(
                f"In {the_arm(trial.arm_names[arm])}, every patient switched in their first interval at risk.",
                "Positivity does not hold, so the weights cannot be estimated.",
                WITHOUT_NON_SWITCHERS,
            )
        )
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
            title = f"Logistic model of switching ({name} of the weights)"
            model = own.reported(fits[name], design.names, options)
            yield from model.diagnostics(f"{name}_model", title, trial.arm_names[arm])

    weight = products["numerator"] / products["denominator"]
    return WeightedArm(rows=rows, weight=weight, numerator=products["numerator"], spans=spans, diagnostics=diagnostics)
