"""Dropout: censoring before the data cut-off, as by withdrawal of consent or loss to follow-up."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import CONTROL, EXPERIMENTAL, Caution, Diagnostic, Flags, Floats, Message, Phrase, Trial, Value
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.phases import AFTER, AFTER_SWITCH, BEFORE, JUST_BEFORE, Phase
from trialswitch_plugins.shared.switching import expected_after_progression
from trialswitch_plugins.shared.wording import p_text, the_arm

# Dropout that depends on progression matters if the excess is this share of the arm.
_NOTABLE_EXCESS = 0.02
# Survivors are often censored at their last contact, within one of these numbers of days of the cut-off.
_CONTACT_INTERVALS = (7, 14, 31, 62, 92, 123, 184)
# In standard errors. Dropout that is unrelated to the cut-off passes this in under one trial in a thousand.
_CLEAR_EXCESS = 4.0


def at_least(values: Floats, limits: Floats) -> Floats:
    """Count the values that reach each limit."""
    return np.asarray(len(values) - np.sort(values).searchsorted(limits), dtype=np.float64)


def contact_interval(time: Floats, cutoff: Floats, early: Flags) -> int:
    """Find the period before the cut-off in which the `early` censoring is clearly concentrated, or return 0.

    Each period gets a log-rank statistic: those who are within it against those who are not, at each early censoring.
    """
    days = time[early]
    at_risk, best, found = at_least(time, days), _CLEAR_EXCESS, 0
    for interval in _CONTACT_INTERVALS if len(days) >= 10 else ():
        within = 1 - at_least(np.minimum(time, cutoff - interval - 1e-6), days) / at_risk
        excess = np.count_nonzero(cutoff[early] - days <= interval) - within.sum()
        # The 1 keeps a few censorings in a period that few patients are in from passing for an excess.
        if (z := excess / np.sqrt(within @ (1 - within) + 1)) > best:
            best, found = z, interval
    return found


def usual_gap(trial: Trial) -> float:
    """Estimate how long before the cut-off a subject who is still in follow-up may last have been seen."""
    return float(contact_interval(trial.time, np.fmin(trial.cutoff, np.inf), dropout_risk(trial, 0.0)[1]))


def dropout_risk(trial: Trial, gap: float) -> tuple[Floats, Flags]:
    """Return until when each subject could have dropped out, and who did. Without a cut-off, all censoring counts."""
    latest = np.fmin(trial.cutoff - gap, np.inf) * JUST_BEFORE
    dropped = ~trial.event & (trial.time < latest)
    return np.where(dropped, trial.time, np.minimum(trial.time * JUST_BEFORE, latest)), dropped


def dropout_phases(
    trial: Trial, arm: int, gap: float, *, keep_switchers: bool, progression_time: bool
) -> tuple[Phase, list[Phase]]:
    """Return an arm's whole time at risk of dropout, and those of its phases in which anybody dropped out."""
    until, dropped = dropout_risk(trial, gap)
    unswitched, stayers = np.fmin(until, trial.switch), dropped & ~trial.switched
    progression, zeros = trial.recorded_progression, np.zeros(len(trial))

    def phase(name: str, origin: Floats, end: Floats, events: Flags) -> Phase:
        who = np.flatnonzero((trial.arm == arm) & (end >= origin))
        return Phase(
            name=name,
            who=who,
            origin=origin[who],
            entry=origin[who],
            end=end[who],
            events=events[who],
            progression_time=progression_time and name == AFTER,
        )

    first = BEFORE if trial.progressed.any() else ""
    phases = [
        phase(first, zeros, np.fmin(unswitched, progression * JUST_BEFORE), stayers & np.isnan(progression)),
        phase(AFTER, progression, unswitched, stayers),
        *([phase(AFTER_SWITCH, trial.switch, until, dropped)] if keep_switchers else []),
    ]
    whole = phase("", zeros, until, dropped) if keep_switchers else phase("", zeros, unswitched, stayers)
    return whole, [own for own in phases if own.events.any()]


def informative_dropout(trial: Trial, advice: Phrase | None, gap: float | None = None) -> Iterator[Diagnostic]:
    """Test in each arm whether dropout before any switch depends on progression.

    `advice` ends the warning. It is None if the analysis adjusts for dropout, and there is then no warning.
    """
    if not trial.progressed.any():
        return
    until, dropped = dropout_risk(trial, usual_gap(trial) if gap is None else gap)
    censored = "censored before the data cut-off" if np.isfinite(trial.cutoff).any() else "censored"
    for arm in (CONTROL, EXPERIMENTAL):
        here, name = trial.arm == arm, trial.arm_names[arm]
        end, left = np.fmin(until, trial.switch)[here], (dropped & ~trial.switched)[here]
        if not left.any():
            continue
        seen, expected, p_value = expected_after_progression(trial.recorded_progression[here], end, left)
        yield Value("dropouts", f"Non-switchers who were {censored} (dropouts)", left.sum(), "count", name)
        yield Value("dropout_p_value", "Test that dropout is unrelated to progression (p-value)", p_value, "p", name)
        if advice is not None and p_value < 0.01 and abs(seen - expected) > _NOTABLE_EXCESS * here.sum():
            message = Message(
                f"In {the_arm(name)}, dropout depends on progression ({p_text(p_value)}). Of the {left.sum()} "
                f"non-switchers who were {censored}, {seen} had progressed, where {expected:.0f} would be expected "
                "by chance.",
                "The analysis assumes that patients who withdraw or are lost to follow-up have the same prognosis as "
                f"those who stay, so survival in this arm may be {'over' if seen > expected else 'under'}estimated.",
                advice,
            )
            yield Caution(message, assumption=assumptions.INDEPENDENT_CENSORING)
