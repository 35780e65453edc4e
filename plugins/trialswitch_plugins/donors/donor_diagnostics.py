"""Describe each switcher's donors, and check that there are enough of them and that they resemble the switchers."""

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
    Key,
    Matrix,
    Measure,
    Message,
    Note,
    Phrase,
    Trial,
    Value,
    first_few,
)
from trialswitch_plugins.donors.balance import BalanceOptions
from trialswitch_plugins.donors.balance_checks import (
    IMBALANCE,
    MATCHED_IMBALANCE,
    WEIGHTED_IMBALANCE,
    Group,
    balance_diagnostics,
)
from trialswitch_plugins.donors.matching import DonorRules, Donors
from trialswitch_plugins.donors.outcomes import Outcomes
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.wording import the_arm

# In simulated trials the ratio is within 1.02 on average under `window: band`, and 1.2 to 1.3 under `symmetric`.
_MARKED_RATIO = 1.15
_NOTABLE_SHARE = 0.02
_DONOR = "A donor is a patient whose follow-up is used in place of a switcher's."
_WIDER = " Donors lie on both sides of each switcher's value, so a variance ratio above 1 is expected."


def most_used_donors(subjects: NDArray[Any], weight: Floats, group: str = "", who: str = "Donor") -> DiagnosticTable:
    """List the ten subjects with the largest weights. `who` says what they are."""
    top = np.argsort(-weight, kind="stable")[: min(10, np.count_nonzero(weight))]
    measures = [
        Measure("weight", "Total weight", weight[top]),
        Measure("percent", "Share of all weight (%)", 100 * weight[top] / weight.sum(), "percent"),
    ]
    title, note = f"{who}s with the largest weights", _DONOR * (who == "Donor")
    return DiagnosticTable("most_used_donors", title, who, subjects[top].tolist(), measures, note, group, listing=True)


def differences(donors: Donors) -> Matrix:
    """Return each switcher's scaled columns minus the weighted mean of their donors', or NaN without donors."""
    gaps = np.concatenate([one.targets - one.weights @ one.donors for one in donors.matches])
    return np.where(donors.served[:, None], gaps, np.nan)


def effective_sizes(donors: Donors) -> Floats:
    """Return Kish's effective number of donors for each switcher, or NaN without donors."""
    squares = np.bincount(donors.pairs.owner, donors.pairs.weight**2, len(donors.switchers))
    return 1 / np.where(donors.served, squares, np.nan)


def matched_groups(donors: Donors, weight: Floats, where: str = "") -> tuple[Group, Group]:
    """Return the switchers who have donors, and all their donors. `weight` has a value for each pair."""
    served, totals, first = donors.served, [], 0
    for one in donors.matches:
        column = np.nonzero(one.weights > 0)[1]
        totals.append(np.bincount(column, weight[first : first + len(column)], len(one.columns)))
        first += len(column)
    targets = np.concatenate([one.targets for one in donors.matches])
    return Group.unweighted(f"the switchers{where}", donors.switchers[served], targets[served]), Group(
        "the donors",
        np.concatenate([one.pool.subject[one.columns] for one in donors.matches]),
        np.concatenate([one.donors for one in donors.matches]),
        np.concatenate(totals) / served.sum(),
    )


def donor_diagnostics(
    trial: Trial, rules: DonorRules, donors: Donors, arm: int, if_imbalanced: Phrase, group: str = ""
) -> Iterator[Diagnostic]:
    """Describe one arm's donors. `group` is the arm's name in results.csv, if the method allows switching in both."""
    subjects, served, where = trial.subjects[donors.switchers], donors.served, the_arm(trial.arm_names[arm])
    allowed = np.concatenate([one.allowed.sum(axis=1) for one in donors.matches])
    widened, size = sum(int(one.widened.sum()) for one in donors.matches), effective_sizes(donors)
    pool, outcomes = max((own.subject for own in donors.pools), key=len), Outcomes(trial, rules, donors)
    yield Value("switchers", "Patients who were replaced by donors", len(subjects), "count", group)
    yield Value("pool", "Patients who could serve as donors", len(pool), "count", group)
    yield Value("widened", "Switchers whose window was widened to find enough donors", widened, "count", group)
    yield Value("without_donors", "Switchers without any donor", int((~served).sum()), "count", group)
    if outcomes.dropout:
        yield from outcomes.dropout.diagnostics(group)
    if "band" in rules.model_fields_set and rules.window != "band":
        finding = "The width of the band has no effect, because the window for donors is not a band."
        yield Note(Message(finding, advice=("Set ", Key("window", "band"), ", or remove ", Key("band"), ".")))
    if not served.all():
        message = Message(
            f"In {where}, {(~served).sum()} of the {len(served)} switchers have no eligible donor and were censored "
            f"at the switch: {first_few(subjects[~served])}.",
            f"{_DONOR} Censoring at the switch is informative, and can bias the hazard ratio if it is common.",
        )
        yield Caution(message, assumption=assumptions.OVERLAP)
    few = served & (allowed < min(rules.min_donors, rules.neighbors or rules.min_donors))
    if few.any():
        message = Message(
            f"Few donors are available for {few.sum()} of the switchers in {where}, who have fewer than "
            f"{rules.min_donors} even in the widest window: {first_few(subjects[few])}.",
            f"{_DONOR} The adjusted outcomes of these switchers depend on very few patients.",
        )
        # The last few to switch often have few donors, and too little follow-up left for that to matter.
        yield Caution(message, assumption=assumptions.OVERLAP) if few.mean() > _NOTABLE_SHARE else Note(message)
    progression = np.concatenate([own.switcher_progression for own in donors.pools])
    measures = [
        Measure("progression", "Time of progression", progression, "time"),
        Measure("switch", "Time from which donors are used", donors.start, "time"),
        Measure("donors", "Number of donors", allowed, "count"),
        Measure("effective_size", "Effective number of donors", size, "size"),
        Measure("imbalance", "Imbalance", np.sqrt((differences(donors) ** 2).sum(axis=1))),
    ]
    title, note = "Donors for each switcher", f"{_DONOR} {IMBALANCE}"
    yield DiagnosticTable("donors", title, "Switcher", subjects.tolist(), measures, note, group, listing=True)
    if not served.any():
        return
    median = float(np.median(size[served]))
    yield Value("effective_size", "Median effective number of donors for one switcher", median, "size", group)
    yield from _progression_match(rules, donors, where, group)
    weight, external = donors.pairs.weight, isinstance(rules, BalanceOptions)
    # The nearest donors in a switcher's own arm mostly switch soon too, and the outcome then comes from the others.
    supplied = outcomes.probabilities(weight) if rules.refined and not external else weight
    yield from balance_diagnostics(
        donors.columns,
        *matched_groups(donors, supplied, f" of {where}" * (len(trial.switching_arms) > 1)),
        if_imbalanced,
        group=group,
        remark=_DONOR + _WIDER * bool(external and donors.columns.numeric.any()),
        tolerated=WEIGHTED_IMBALANCE if external else MATCHED_IMBALANCE,
    )
    total = np.bincount(donors.pairs.subject, weight, len(trial.everyone))
    yield most_used_donors(trial.everyone.subjects[pool], total[pool].astype(np.float64), group)


def _progression_match(rules: DonorRules, donors: Donors, where: str, group: str) -> Iterator[Diagnostic]:
    pool = donors.pools[0]
    served, own = donors.served[: len(pool.switchers)], donors.pairs.owner < len(pool.switchers)
    if not (pool.switcher_progression[served] > 0).any() or not pool.progression.any():
        return
    theirs = donors.pairs.weight[own] @ pool.progression[donors.pairs.place[own]]
    ratio = float(theirs / pool.switcher_progression[served].sum())
    label = "Mean time to progression of the donors, divided by that of the switchers"
    yield Value("progression_ratio", label, ratio, "ratio", group)
    if not 1 / _MARKED_RATIO <= ratio <= _MARKED_RATIO:
        advice = ("Set ", Key("window", "band"), ".") if rules.window != "band" else ""
        message = Message(
            f"The donors progressed markedly {'later' if ratio > 1 else 'earlier'} than the switchers of {where} whom "
            f"they replace: their mean time to progression is {ratio:.2f} times as long.",
            "This biases the hazard ratio if the time of progression predicts survival.",
            advice,
        )
        yield Caution(message, assumption=assumptions.COMPARABLE_DONORS)
