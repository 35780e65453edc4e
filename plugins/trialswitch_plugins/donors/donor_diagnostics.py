"""Who the donors were, and whether they were good enough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticTable,
    Floats,
    Matrix,
    Measure,
    Note,
    Trial,
    Value,
    first_few,
)
from trialswitch_plugins.donors.balance import (
    MATCHED_IMBALANCE,
    WEIGHTED_IMBALANCE,
    BalanceOptions,
    balance_diagnostics,
)
from trialswitch_plugins.donors.matching import DonorRules, Donors

# In simulated trials the ratio is within 1.02 on average under `window: band`, and 1.2 to 1.3 under `symmetric`.
_MARKED_RATIO = 1.15
_NOTABLE_SHARE = 0.02


def most_used_donors(subjects: NDArray[Any], weight: Floats, group: str = "") -> DiagnosticTable:
    top = np.argsort(-weight, kind="stable")[: min(10, np.count_nonzero(weight))]
    measures = [
        Measure("weight", "Total weight", weight[top]),
        Measure("percent", "Share of all weight (%)", 100 * weight[top] / weight.sum(), "percent"),
    ]
    return DiagnosticTable(
        "most_used_donors", "The most used donors", "Donor", subjects[top].tolist(), measures, group=group, listing=True
    )


def differences(donors: Donors) -> Matrix:
    """Each switcher's scaled covariates less their weighted donors'; NaN without donors."""
    gaps = np.concatenate([one.targets - one.weights @ one.donors for one in donors.matches])
    return np.where(donors.served[:, None], gaps, np.nan)


def effective_sizes(donors: Donors) -> Floats:
    """Kish's, for each switcher; NaN without donors."""
    squares = np.bincount(donors.pairs.owner, donors.pairs.weight**2, len(donors.switchers))
    return 1 / np.where(donors.served, squares, np.nan)


def donor_diagnostics(
    trial: Trial, rules: DonorRules, donors: Donors, arm: int, group: str = ""
) -> Iterator[Diagnostic]:
    """`group` is the arm's name in results.csv, for the methods that allow switching in both."""
    subjects, served, where = trial.subjects[donors.switchers], donors.served, f"in the arm {trial.arm_names[arm]}"
    allowed = np.concatenate([one.allowed.sum(axis=1) for one in donors.matches])
    widened, size = sum(int(one.widened.sum()) for one in donors.matches), effective_sizes(donors)
    pool = max((own.subject for own in donors.pools), key=len)
    yield Value("switchers", "Switchers", len(subjects), "count", group)
    yield Value("pool", "Subjects in the donor pool", len(pool), "count", group)
    yield Value("widened", "Switchers whose window was widened", widened, "count", group)
    yield Value("without_donors", "Switchers without a donor", int((~served).sum()), "count", group)
    if "band" in rules.model_fields_set and rules.window != "band":
        yield Note(f"`band` has no effect, since the window is {rules.window}.")
    if not served.all():
        yield Caution(
            f"No donor is eligible for {(~served).sum()} of {len(served)} switchers {where}, who are censored at the "
            f"switch: {first_few(subjects[~served])}. The table of donors lists them all."
        )
    few = served & (allowed < min(rules.min_donors, rules.neighbors or rules.min_donors))
    if few.any():
        # The last few to switch often have few donors, and too little follow-up left for that to matter.
        yield (Caution if few.mean() > _NOTABLE_SHARE else Note)(
            f"Few donors: {few.sum()} switchers {where} have fewer than {rules.min_donors}, even with the window "
            f"widened: {first_few(subjects[few])}. Their outcomes rest on very few subjects."
        )
    gaps = differences(donors)
    measures = [
        Measure(
            "progression", "Progression", np.concatenate([own.switcher_progression for own in donors.pools]), "time"
        ),
        Measure("switch", "Switch", donors.start, "time"),
        Measure("donors", "Donors", allowed, "count"),
        Measure("effective_size", "Effective sample size", size, "size"),
        Measure("imbalance", "Imbalance", np.sqrt((gaps**2).sum(axis=1))),
    ]
    note = "Imbalance is the root of the summed squared scaled differences from the weighted donors."
    yield DiagnosticTable(
        "donors", "Donors per switcher", "Switcher", subjects.tolist(), measures, note, group, listing=True
    )
    if not served.any():
        return
    median = float(np.median(size[served]))
    yield Value("effective_size", "Median effective sample size per switcher", median, "size", group)
    yield from _progression_match(rules, donors, where, group)
    target = np.concatenate([one.targets for one in donors.matches])[served].mean(axis=0)
    advice = "Raise those variables' `importance`, or use a pool that overlaps more."
    weighted = target - gaps[served].mean(axis=0)
    tolerated = WEIGHTED_IMBALANCE if isinstance(rules, BalanceOptions) else MATCHED_IMBALANCE
    yield from balance_diagnostics(donors.columns, target, weighted, where, advice, group, tolerated)
    total = np.bincount(donors.pairs.subject, donors.pairs.weight, len(trial.everyone))
    yield most_used_donors(trial.everyone.subjects[pool], total[pool].astype(np.float64), group)


def _progression_match(rules: DonorRules, donors: Donors, where: str, group: str) -> Iterator[Diagnostic]:
    pool = donors.pools[0]
    served, own = donors.served[: len(pool.switchers)], donors.pairs.owner < len(pool.switchers)
    if not (pool.switcher_progression[served] > 0).any() or not pool.progression.any():
        return
    theirs = donors.pairs.weight[own] @ pool.progression[donors.pairs.place[own]]
    ratio = float(theirs / pool.switcher_progression[served].sum())
    yield Value("progression_ratio", "Mean time to progression, donors over switchers", ratio, "ratio", group)
    if not 1 / _MARKED_RATIO <= ratio <= _MARKED_RATIO:
        advice = "Narrow the `band` of `window: band`" if rules.window == "band" else "Use `window: band`"
        yield Caution(
            f"Donors progressed markedly {'later' if ratio > 1 else 'earlier'} than their switchers {where}: their "
            f"mean time to progression is {ratio:.2f} times as long. "
            f"This biases the result when progression predicts death. {advice}."
        )
