"""Weights from Cox models of the time to switching."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    Diagnostic,
    Flags,
    Floats,
    Ints,
    Rows,
    Trial,
    fit_cox,
    spread,
)
from trialswitch_plugins.shared.models import model_diagnostics
from trialswitch_plugins.shared.observed import censored_at_switch
from trialswitch_plugins.weighting.weights import WeightedArm, WeightOptions, product_of_earlier

# An interval that is open at its start must begin this fraction early to hold the start itself.
_JUST_BEFORE = 1 - 1e-9


def cox_weights(trial: Trial, arm: int, options: WeightOptions) -> WeightedArm:
    censored = censored_at_switch(trial)
    subject, start, stop, switches = _switching_rows(trial, arm, options, censored.stop)
    stratum = trial.strata(options.strata)[subject]
    terms = {"denominator": options.denominator} | ({"numerator": options.numerator} if options.stabilized else {})
    models = {name: trial.design(names, who=subject, at=start) for name, names in terms.items()}
    fits = {
        name: fit_cox(design.matrix, stop, switches, stratum, start=start, ties=options.ties)
        for name, design in models.items()
    }

    # A subject's weight steps at each switch time of their stratum at which they are at risk.
    sets = fits["denominator"].sets
    row, offset = spread(sets.exit - sets.entry)
    slot = sets.entry[row] + 1 + offset
    hazard = {name: fit.risk_scores[row] * fit.hazard_steps[slot] for name, fit in fits.items()}
    factor = np.exp(hazard["denominator"] - hazard.get("numerator", 0.0))

    # Weights matter only at deaths, so each step takes effect straight after the last death before it.
    deaths = np.r_[0.0, np.unique(np.maximum(censored.stop[censored.event], 1e-9))]
    members = np.flatnonzero(trial.arm == arm)
    cut = deaths[np.maximum(deaths.searchsorted(sets.time[slot] * _JUST_BEFORE) - 1, 0)]
    owner = np.concatenate((subject[row], members))
    order = owner.argsort(kind="stable")
    owner, end = owner[order], np.concatenate((cut, censored.stop[members]))[order]
    weight = product_of_earlier(owner, np.concatenate((factor, np.ones(len(members))))[order])
    last = order >= len(row)
    begin = np.where(np.roll(last, 1), 0.0, np.roll(end, 1))
    keep = last | (end > begin)
    rows = Rows(owner, end, last & censored.event[owner], trial.arm[owner], begin).where(keep)

    def spans() -> Ints:
        return np.asarray(deaths.searchsorted(end, "right") - deaths.searchsorted(begin, "right"))[keep]

    def diagnostics() -> Iterator[Diagnostic]:
        for name, fit in fits.items():
            if models[name].names:
                title, se = f"Cox switching model ({name})", fit.standard_errors()
                yield from model_diagnostics(
                    f"{name}_model",
                    title,
                    trial.arm_names[arm],
                    models[name].names,
                    fit.coefficients,
                    se,
                    fit.state,
                    "Hazard ratio",
                )

    return WeightedArm(rows, weight[keep], spans, diagnostics)


def _switching_rows(trial: Trial, arm: int, options: WeightOptions, end: Floats) -> tuple[Ints, Floats, Floats, Flags]:
    """Time at risk of switching, cut wherever a covariate is measured, in order of subject and time."""
    entry = trial.progression * _JUST_BEFORE if options.after_progression else np.zeros(len(trial))
    members = np.flatnonzero((trial.arm == arm) & ~np.isnan(entry))
    position, day = trial.measurement_days(options.denominator + options.numerator * options.stabilized, members)
    inside = (day > entry[members[position]]) & (day < end[members[position]])
    subject = np.concatenate((members, members[position[inside]]))
    start = np.concatenate((entry[members], day[inside]))
    order = np.lexsort((start, subject))
    subject, start = subject[order], start[order]
    last = np.append(subject[1:] != subject[:-1], True)
    stop = np.where(last, end[subject], np.roll(start, -1))
    keep = last | (stop > start)
    return subject[keep], start[keep], stop[keep], (last & trial.switched[subject])[keep]
