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
from trialswitch_plugins.donors.balance import balance_diagnostics
from trialswitch_plugins.donors.matching import DonorRules, Donors
from trialswitch_plugins.shared.models import effective_size

# In simulated trials the ratio is within 1.02 on average under `window: band`, and 1.2 to 1.3 under `symmetric`.
_MARKED_RATIO = 1.15


def most_used_donors(subjects: NDArray[Any], weight: Floats, arm: str = "") -> DiagnosticTable:
    top = np.argsort(-weight, kind="stable")[: min(10, np.count_nonzero(weight))]
    measures = [
        Measure("weight", "Total weight", weight[top]),
        Measure("percent", "Share of all weight (%)", 100 * weight[top] / weight.sum(), "percent"),
    ]
    return DiagnosticTable(
        "most_used_donors", "The most used donors", "Donor", subjects[top].tolist(), measures, group=arm
    )


def differences(donors: Donors) -> Matrix:
    """Each switcher's scaled covariates less their weighted donors'; NaN without donors."""
    gaps = np.concatenate([one.targets - donors.weights[one.rows] @ one.donors for one in donors.matches])
    return np.where(donors.served[:, None], gaps, np.nan)


def donor_diagnostics(trial: Trial, rules: DonorRules, donors: Donors, arm: str = "") -> Iterator[Diagnostic]:
    pool, weights = donors.pool, donors.weights
    subjects, served = trial.subjects[pool.switchers], donors.served
    allowed = np.concatenate([one.allowed.sum(axis=1) for one in donors.matches])
    size = np.array([effective_size(row) for row in weights])
    yield Value("switchers", "Switchers", len(subjects), "count", arm)
    yield Value("pool", "Subjects in the donor pool", len(pool.subject), "count", arm)
    yield Value("widened", "Switchers whose window was widened", int(donors.widened.sum()), "count", arm)
    yield Value("without_donors", "Switchers without a donor", int((~served).sum()), "count", arm)
    if "band" in rules.model_fields_set and rules.window != "band":
        yield Note(f"`band` has no effect, since the window is {rules.window}.")
    if not served.all():
        yield Caution(
            f"No donor is eligible for {(~served).sum()} of {len(served)} switchers, who are censored at the switch: "
            f"{first_few(subjects[~served])}. The table of donors lists them all."
        )
    if (few := served & (allowed < min(rules.min_donors, rules.neighbors or rules.min_donors))).any():
        yield Caution(
            f"Few donors: {few.sum()} switchers have fewer than {rules.min_donors}, even with the window widened: "
            f"{first_few(subjects[few])}. Their outcomes rest on very few subjects."
        )
    gaps = differences(donors)
    measures = [
        Measure("progression", "Progression", pool.switcher_progression, "time"),
        Measure("switch", "Switch", pool.switch, "time"),
        Measure("donors", "Donors", allowed, "count"),
        Measure("effective_size", "Effective sample size", size, "size"),
        Measure("imbalance", "Imbalance", np.sqrt((gaps**2).sum(axis=1))),
    ]
    note = "Imbalance is the root of the summed squared scaled differences from the weighted donors."
    yield DiagnosticTable("donors", "Donors per switcher", "Switcher", subjects.tolist(), measures, note, arm)
    if not served.any():
        return
    yield Value(
        "effective_size", "Median effective sample size per switcher", float(np.median(size[served])), "size", arm
    )
    yield from _progression_match(rules, donors, arm)
    target = np.concatenate([one.targets for one in donors.matches])[served].mean(axis=0)
    yield from balance_diagnostics(donors.columns, target, target - gaps[served].mean(axis=0), arm)
    yield most_used_donors(trial.everyone.subjects[pool.subject], weights.sum(axis=0), arm)


def _progression_match(rules: DonorRules, donors: Donors, arm: str) -> Iterator[Diagnostic]:
    pool, served = donors.pool, donors.served
    if not pool.progression.any():
        return
    ratio = float((donors.weights @ pool.progression)[served].mean() / pool.switcher_progression[served].mean())
    yield Value("progression_ratio", "Mean time to progression, donors over switchers", ratio, "ratio", arm)
    if not 1 / _MARKED_RATIO <= ratio <= _MARKED_RATIO:
        advice = "Narrow the `band` of `window: band`" if rules.window == "band" else "Use `window: band`"
        yield Caution(
            f"Donors progressed markedly {'later' if ratio > 1 else 'earlier'} than their switchers: their mean time "
            f"to progression is {ratio:.2f} times as long. "
            f"This biases the result when progression predicts death. {advice}."
        )
