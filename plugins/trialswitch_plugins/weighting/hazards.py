"""Models of the hazard of switching or of dropout, and the weighted rows that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.plugin import Diagnostic, Flags, Floats, Ints, Rows, Trial, fit_cox, fit_logistic, kernel, spread
from trialswitch_plugins.shared.models import FittedModel
from trialswitch_plugins.shared.phases import JUST_BEFORE, Phase
from trialswitch_plugins.shared.steps import restarted_steps
from trialswitch_plugins.weighting.options import WeightOptions

# A logistic step's probability accrues in this many parts, at the quantiles of where switches fall within steps.
_PARTS = 8


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """Each subject's cumulative hazard rises by `size` at `time`, on the trial's clock.

    `log_density` gives, by position in the trial, the log probability of all that was seen in the steps up to a switch.
    """

    subject: Ints
    time: Floats
    size: Floats
    diagnostics: Callable[[str], Iterable[Diagnostic]]
    log_density: Floats | None = None


def _naming(model: str, kind: str, phase: Phase) -> tuple[str, str]:
    """Return the name in results.csv and the title of a "denominator", "numerator" or "dropout" model."""
    title = f"{kind} model of {'dropout' if model == 'dropout' else 'switching'} {phase.name}".strip()
    return phase.named(f"{model}_model"), title + f" ({model} of the weights)" * (model != "dropout")


def cox_hazard(
    trial: Trial, phase: Phase, model: str, terms: tuple[str, ...], strata: tuple[str, ...], ties: str
) -> Hazard:
    """Fit a stratified Cox model of the phase's event."""
    member, start, stop, events = phase.rows(trial, terms)
    subject, design = phase.who[member], phase.design(trial, terms, member, start)
    fit = fit_cox(
        design.matrix,
        phase.on_clock(member, stop),
        events,
        trial.strata(strata)[subject],
        start=phase.on_clock(member, start),
        ties=ties,
    )
    row, offset = spread(fit.sets.exit - fit.sets.entry)
    slot = fit.sets.entry[row] + 1 + offset
    return Hazard(
        subject=subject[row],
        time=phase.origin[member][row] + fit.sets.time[slot],
        size=fit.risk_scores[row] * fit.hazard_steps[slot],
        diagnostics=lambda arm: FittedModel.cox(fit, design.names).diagnostics(*_naming(model, "Cox", phase), arm),
    )


def logistic_hazard(trial: Trial, phase: Phase, model: str, terms: tuple[str, ...], options: WeightOptions) -> Hazard:
    """Fit a pooled logistic model of switching, and spread each step's probability over the step."""
    steps, positions = restarted_steps(trial, phase, options)
    design = steps.design(terms)
    fit = fit_logistic(design.matrix, steps.switches, firth=options.firth, frequency=steps.frequency)
    probability = np.clip(fit.probability, 1e-300, 1 - 1e-12)
    # The numerator only stabilises, so its timing need not be fine.
    parts = _PARTS if model == "denominator" else 1
    shares = np.arange(parts + 1) / parts
    within = np.quantile(positions, shares[1:], method="inverted_cdf")
    time = (steps.start[:, None] + within).ravel()
    size = -np.diff(np.log1p(-probability[:, None] * shares)).ravel()
    subject, end = steps.subject.repeat(parts), np.zeros(len(trial))
    end[phase.who] = phase.end
    reached = time <= end[subject]
    seen = np.where(steps.switches, np.log(probability), np.log1p(-probability * steps.frequency))

    def diagnostics(arm: str) -> Iterator[Diagnostic]:
        return steps.reported(fit, design.names, options).diagnostics(*_naming(model, "Logistic", phase), arm)

    return Hazard(
        subject=subject[reached],
        time=time[reached],
        size=size[reached],
        diagnostics=diagnostics,
        log_density=np.bincount(steps.subject, seen, len(trial)).astype(np.float64),
    )


def weighted_rows(
    trial: Trial,
    arm: int,
    end: Floats,
    deaths: Floats,
    denominator: Sequence[Hazard],
    numerator: Hazard | None,
    *,
    after: bool,
) -> tuple[Rows, Floats]:
    """Return an arm's weighted rows until each subject's `end`, and the numerator's part of each weight.

    Weights matter only at `deaths`, which start with 0, so rows are cut there. A rise in a hazard holds from its own
    time or, if `after`, from just after it.
    """
    hazards = [*denominator, *([numerator] if numerator else [])]
    subject, time, size = (
        np.concatenate([getattr(own, name) for own in hazards]) for name in ("subject", "time", "size")
    )
    members = np.flatnonzero(trial.arm == arm)
    time = time / JUST_BEFORE if after else time * JUST_BEFORE
    in_denominator = sum(len(own.size) for own in denominator)
    owner, start, stop, last, staying, stabiliser = _accumulate(
        members, end, deaths, subject, time, size, in_denominator
    )
    event = last & trial.event[owner] & ~trial.switched[owner]
    weight = np.exp(staying - stabiliser)
    return Rows(subject=owner, start=start, stop=stop, event=event, arm=trial.arm[owner], weight=weight), np.exp(
        -stabiliser
    )


@kernel
def _accumulate(
    members: Ints, end: Floats, deaths: Floats, subject: Ints, time: Floats, size: Floats, in_denominator: int
) -> tuple[Ints, Floats, Floats, Flags, Floats, Floats]:
    """Return a row for each stretch in which a member's two cumulative hazards, at the deaths, stay the same."""
    first, following = np.full(len(end), -1), np.empty(len(subject), np.int64)
    for i in range(len(subject)):
        following[i], first[subject[i]] = first[subject[i]], i
    most, count = len(subject) + len(members), 0
    owner, start, stop = np.empty(most, np.int64), np.empty(most), np.empty(most)
    last, denominator, numerator = np.zeros(most, np.bool_), np.empty(most), np.empty(most)
    rises, touched = np.zeros((len(deaths), 2)), np.zeros(len(deaths), np.bool_)
    for member in members:
        i, slot, lowest, highest = first[member], len(deaths) - 1, len(deaths), -1
        while i >= 0:
            if time[i] < end[member] or end[member] == 0:
                # A model's rises come in order, so the last death before each is near that of the one before.
                while slot > 0 and deaths[slot] >= time[i]:
                    slot -= 1
                while slot + 1 < len(deaths) and deaths[slot + 1] < time[i]:
                    slot += 1
                rises[slot, int(i >= in_denominator)] += size[i]
                touched[slot], lowest, highest = True, min(lowest, slot), max(highest, slot)
            i = following[i]
        since = one = other = 0.0
        for slot in range(lowest, highest + 1):
            if touched[slot]:
                if slot:
                    owner[count], start[count], stop[count] = member, since, deaths[slot]
                    denominator[count], numerator[count], since = one, other, deaths[slot]
                    count += 1
                one, other = one + rises[slot, 0], other + rises[slot, 1]
                rises[slot, 0], rises[slot, 1], touched[slot] = 0.0, 0.0, False
        owner[count], start[count], stop[count], last[count] = member, since, end[member], True
        denominator[count], numerator[count] = one, other
        count += 1
    return owner[:count], start[:count], stop[:count], last[:count], denominator[:count], numerator[:count]
