"""Count an analysis's missing values, and test whether its exclusions depend on what happened after randomisation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from trialswitch.kernels.compiler import Flags, Ints
from trialswitch.kernels.logrank import LogRank
from trialswitch.messages import Message, Phrase, Var, listing
from trialswitch.trial.cohort import Trial

_EXTERNAL = 2
# Up to ten tests are made, so each is strict.
_SIGNIFICANT = 0.005
_FEWEST_FOR_LOG_RANK = 10


class MissingValues(NamedTuple):
    """How many patients `needed` a value of a variable before any exclusion, and for how many it was `missing`.

    `arm` is CONTROL, EXPERIMENTAL, or None for the external cohort.
    """

    variable: str
    arm: int | None
    needed: int
    missing: int


class Gaps(NamedTuple):
    """Flags for `trial.everyone`: who `needed` a variable, and who lacks it.

    A patient who lacks it is `excluded` from the analysis, or is `unmodelled` in its first stage only.
    """

    needed: Flags
    excluded: Flags
    unmodelled: Flags


def _groups(trial: Trial) -> Ints:
    return np.append(trial.arm, np.full(len(trial.everyone) - len(trial), _EXTERNAL))


def count_missing(trial: Trial, gaps: Mapping[str, Gaps]) -> Iterator[MissingValues]:
    """Count each variable's missing values by arm and cohort."""
    groups = _groups(trial)
    for name, own in gaps.items():
        for group in np.unique(groups[own.needed]).tolist():
            counts = (int(flags[groups == group].sum()) for flags in (own.needed, own.excluded | own.unmodelled))
            yield MissingValues(name, None if group == _EXTERNAL else group, *counts)


def selection_warnings(trial: Trial, gaps: Mapping[str, Gaps]) -> Iterator[Message]:
    """Warn if the patients who are left out for missing values differ in progression, switching or death."""
    yield from _warning("analysis", trial, {name: own.excluded for name, own in gaps.items()})
    if any(own.unmodelled.any() for own in gaps.values()):
        progressed = np.flatnonzero(trial.progressed)
        unmodelled = {name: own.unmodelled[progressed] for name, own in gaps.items()}
        yield from _warning("first-stage model", trial.take(progressed, None), unmodelled)


def _warning(model: str, trial: Trial, lacking: Mapping[str, Flags]) -> Iterator[Message]:
    if not (variables := [Var(name) for name, flags in lacking.items() if flags.any()]):
        return
    excluded = np.any(list(lacking.values()), axis=0)
    p_value, difference = min(_differences(trial, excluded), key=lambda found: found[0], default=(1.0, ""))
    if p_value < _SIGNIFICANT:
        yield Message(
            (
                f"The {model} excludes {excluded.sum()} patients with a missing value of ",
                listing(variables, "or"),
                ", and these exclusions depend on progression, switching or death. ",
                difference,
            ),
            "The remaining patients are selected by what happened after randomisation, so the hazard ratio may be "
            "seriously biased.",
            "If a variable is recorded only after progression or another later event, remove it from the model. "
            "Otherwise, impute its missing values in the dataset.",
        )


def _differences(trial: Trial, excluded: Flags) -> Iterator[tuple[float, Phrase]]:
    """Compare the excluded patients with the others of their arm or cohort, and give each test's p-value."""
    from scipy.special import ndtr
    from scipy.stats import fisher_exact

    everyone, groups = trial.everyone, _groups(trial)
    outcomes = {
        "progressed": ~np.isnan(everyone.recorded_progression),
        "had the endpoint's event": everyone.event,
        "switched": np.append(trial.switched, np.zeros(len(everyone) - len(trial), dtype=bool)),
    }
    for group in np.unique(groups[excluded]).tolist():
        where = "external cohort" if group == _EXTERNAL else f"{trial.arm_names[group]} arm"
        for what, happened in outcomes.items():
            out, kept = (happened[(groups == group) & own] for own in (excluded, ~excluded))
            if len(kept):
                table = np.array([[own.sum(), (~own).sum()] for own in (out, kept)])
                # Where the outcome decides exactly who is excluded, no test is needed.
                is_exact = not table.trace() or table.trace() == table.sum()
                text = f"In the {where}, {out.sum()} of the {len(out)} excluded patients {what}, "
                yield (
                    0.0 if is_exact else fisher_exact(table)[1],
                    f"{text}versus {kept.sum()} of the other {len(kept)}.",
                )
    if excluded.sum() >= _FEWEST_FOR_LOG_RANK:
        courses = {"reached the endpoint": (everyone.time, everyone.event)}
        courses |= {"progressed or died": everyone.progression_free} if everyone.progressed.any() else {}
        for what, (time, event) in courses.items():
            if not np.isnan(z := LogRank(excluded.astype(np.int64), groups, time).z(time, event)):
                text = f"The excluded patients {what} {'earlier' if z > 0 else 'later'} than the others"
                yield 2 * ndtr(-abs(z)), f"{text} (log-rank z = {abs(z):.1f})."
