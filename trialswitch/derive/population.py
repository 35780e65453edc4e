"""Who is analysed: the population and the arms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trialswitch.datasets.dataset import Texts
from trialswitch.derive.conditions import select, warn_of_near_misses
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Flags, Ints, Records, among, present
from trialswitch.derive.subjects import derive_categories
from trialswitch.plan.cohort import Arms, CohortPlan, TrialPlan
from trialswitch_schemas import rules

_NO_ARM = -1


@dataclass(frozen=True)
class Population:
    """`adsl` holds the analysed subjects in order of USUBJID, so that no result depends on the order of rows.

    `candidates` are all the records that bear their identifiers, of which there should be one each.
    `left_out` has the other subjects, by the reason's name in results.csv.
    """

    adsl: Records
    candidates: Records
    arm: Ints
    in_dataset: int
    left_out: dict[str, Texts]

    def without(self, leaving: Flags, reason: str) -> Population:
        left_out = self.left_out | {reason: self.adsl.subjects[leaving]}
        return replace(self, adsl=self.adsl[~leaving], arm=self.arm[~leaving], left_out=left_out)


def selecting_variables(plan: CohortPlan) -> set[str]:
    """Those that decide who is analysed, also by way of `derive`."""
    names = set(plan.population.names if plan.population else ())
    names |= {plan.arms.variable} if isinstance(plan, TrialPlan) else set()
    for name, levels in reversed(plan.derive.items()):
        names |= {used for condition in levels.values() for used in condition.names} if name in names else set()
    return names


def select_population(subjects: Records, plan: CohortPlan) -> Population:
    log, arms = subjects.log, plan.arms if isinstance(plan, TrialPlan) else None
    # Otherwise they are derived for the analysed alone, so that the others' values can stop nothing.
    derives_first = not selecting_variables(plan).isdisjoint(plan.derive)
    subjects = derive_categories(subjects, plan) if derives_first else subjects
    inside = select(subjects, plan.population, ("population",))
    variables = ", ".join(plan.population.names if plan.population else ())
    if not inside.any():
        log.add(rules.MISSING_VALUE, subjects.source, variables, "Nobody is in the population.", at=("population",))
        raise Unusable
    identifiers = subjects.subjects
    log.add_for(identifiers[~inside], rules.OUTSIDE_POPULATION, subjects.source, variables)
    arm = _assign_arms(subjects, inside, arms) if arms else np.where(inside, 0, _NO_ARM)
    analysed = np.flatnonzero(arm != _NO_ARM)
    if not len(analysed):
        raise Unusable
    order = analysed[np.unique(identifiers[analysed], return_index=True)[1]]
    return Population(
        adsl=subjects[order] if derives_first else derive_categories(subjects[order], plan),
        candidates=subjects[among(identifiers, identifiers[analysed]) & ((identifiers != "") | (arm != _NO_ARM))],
        arm=arm[order],
        in_dataset=len(subjects),
        left_out={"outside_population": identifiers[~inside], "other_arms": identifiers[inside & (arm == _NO_ARM)]},
    )


def _assign_arms(subjects: Records, inside: Flags, arms: Arms) -> Ints:
    log, name = subjects.log, arms.variable
    subjects.require(name)
    arm, texts, source = np.full(len(subjects), _NO_ARM), subjects.text(name), subjects.source_of(name)
    for index, values in enumerate((arms.control, arms.experimental)):
        for value in values:
            members = inside & subjects.equals(name, value)
            if not members.any() or (arm[members] == 1 - index).any():
                # A population may well lack one of several pooled arms, but the dataset must have it.
                has_some = any((inside & subjects.equals(name, other)).any() for other in values)
                is_pooled = has_some and not members.any() and subjects.equals(name, value).any()
                rule = rules.UNMATCHED_VALUE if is_pooled else rules.MISSING_VALUE
                log.add(rule, source, name, f"`arms` names {value!r}. {present(texts[inside])}")
            arm[members] = index
    other = inside & (arm == _NO_ARM)
    log.add_for(subjects.subjects[other & (texts == "")], rules.NO_ARM, source, name)
    other &= texts != ""
    log.add_for(subjects.subjects[other], rules.OTHER_ARM, source, name, present(texts[other]))
    warn_of_near_misses(subjects, name, arms.control + arms.experimental, other)
    return arm


def count_pooled_arms(analysed: Records, arms: Arms) -> None:
    for key, label, values in zip(
        ("control", "experimental"), arms.names, (arms.control, arms.experimental), strict=True
    ):
        if len(values) > 1:
            counts = ((value, value, analysed.equals(arms.variable, value).sum()) for value in values)
            analysed.log.count(f"arms.{key}", f"{label}: pooled from {arms.variable}", *counts)
