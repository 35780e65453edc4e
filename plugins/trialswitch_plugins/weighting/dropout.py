"""Inverse probability weights for dropout, which multiply the weights for switching."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import TIE, Diagnostic, Message, Note, Trial, listing
from trialswitch_plugins.shared.dropout import dropout_phases
from trialswitch_plugins.shared.wording import the_arm
from trialswitch_plugins.weighting.hazards import cox_hazard, weighted_rows
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.weights import WeightedArm, cut_rows, death_times, deaths_spanned, too_few


def with_dropout(
    trial: Trial, arm: int, weighted: WeightedArm, options: WeightOptions, gap: float, *, keep_switchers: bool
) -> WeightedArm:
    """Multiply an arm's weights by the stabilised inverse probability of not having dropped out.

    The numerator depends on time alone, so that dropout at random leaves the weights near 1.
    """
    whole, phases = dropout_phases(
        trial, arm, gap, keep_switchers=keep_switchers, progression_time=options.progression_time
    )
    if not phases:
        return weighted
    name, hazards, rare = trial.arm_names[arm], [], []
    for phase in phases:
        if too_few(trial, phase, options):
            hazards.append(cox_hazard(trial, phase.on_time_alone(), "dropout", (), (), "efron"))
            rare.append(f"{phase.events.sum()} {phase.name or 'in all'}")
        else:
            hazards.append(cox_hazard(trial, phase, "dropout", options.denominator, options.strata, "efron"))
    stabiliser = cox_hazard(trial, whole, "dropout", (), (), "efron")
    deaths = death_times(trial, keep_switchers)
    end = trial.time if keep_switchers else np.fmin(trial.time, trial.switch)
    steps, numerator = weighted_rows(trial, arm, end, deaths, hazards, stabiliser, after=True)
    assert steps.weight is not None

    row, start, stop, last = cut_rows(weighted.rows, steps.subject, steps.stop)
    rows = weighted.rows.where(row)
    rows.start, rows.stop, rows.event = start, stop, rows.event & last
    step = (steps.subject + 1j * steps.stop).searchsorted(rows.subject + 1j * stop * (1 - TIE))

    def diagnostics() -> Iterator[Diagnostic]:
        yield from weighted.diagnostics()
        if rare:
            opening = f"In {the_arm(name)}, the dropouts ("
            yield Note(Message((opening, listing(rare), ") are too few to model on covariates, so only time is used.")))
        for hazard in hazards:
            yield from hazard.diagnostics(name)

    return WeightedArm(
        rows=rows,
        weight=weighted.weight[row] * steps.weight[step],
        numerator=weighted.numerator[row],
        dropout=(numerator[step], numerator[step] / steps.weight[step]),
        spans=lambda: deaths_spanned(rows, deaths),
        diagnostics=diagnostics,
    )
