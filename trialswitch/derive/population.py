"""Decide who is analysed, and in which arm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trialswitch.datasets.dataset import Texts
from trialswitch.derive.records import Flags, Ints, Records, among
from trialswitch.derive.selection import Selection
from trialswitch.derive.subjects import derive_categories
from trialswitch.messages import Var
from trialswitch.plan.cohort import Arms, CohortPlan, TrialPlan

NO_ARM = -1


@dataclass(frozen=True)
class Allocation:
    """Every patient of the dataset, with their arm. It is NO_ARM outside the `population` and in other arms."""

    population: Selection
    arm: Ints


@dataclass(frozen=True)
class Population:
    """The analysed patients. `adsl` has them in order of their identifiers, so no result depends on the order of rows.

    `candidates` are all the records with their identifiers, of which each patient should have one.
    `left_out` has the other patients, by the name of the reason in results.csv.
    `undecided` counts the patients who are outside the population because a number or date is missing.
    """

    adsl: Records
    candidates: Records
    arm: Ints
    in_dataset: int
    left_out: dict[str, Texts]
    undecided: int

    def without(self, leaving: Flags, reason: str) -> Population:
        left_out = self.left_out | {reason: self.adsl.subjects[leaving]}
        return replace(self, adsl=self.adsl[~leaving], arm=self.arm[~leaving], left_out=left_out)


def selecting_variables(plan: CohortPlan) -> set[str]:
    """Return the variables that decide who is analysed, including those that do so through `derive`."""
    names = set(plan.population.names if plan.population else ())
    names |= {plan.arms.variable} if isinstance(plan, TrialPlan) else set()
    for name, levels in reversed(plan.derive.items()):
        names |= {used for condition in levels.values() for used in condition.names} if name in names else set()
    return names


def _derives_first(plan: CohortPlan) -> bool:
    # Otherwise categories are derived for the analysed patients alone, so that nobody else's values stop a run.
    return not selecting_variables(plan).isdisjoint(plan.derive)


def allocate(subjects: Records, plan: CohortPlan) -> Allocation:
    """Apply the plan's `population` and `arms`. An external cohort is all in arm 0."""
    subjects = derive_categories(subjects, plan) if _derives_first(plan) else subjects
    population = Selection.of(subjects, plan.population, ("population",))
    arm = np.where(population.kept, 0, NO_ARM)
    if isinstance(plan, TrialPlan):
        subjects.require(plan.arms.variable)
        arm[:] = NO_ARM
        for index, values in enumerate((plan.arms.control, plan.arms.experimental)):
            for value in values:
                arm[population.kept & subjects.equals(plan.arms.variable, value)] = index
    return Allocation(population, arm)


def select_population(allocation: Allocation, plan: CohortPlan) -> Population:
    subjects, inside, arm = allocation.population.records, allocation.population.kept, allocation.arm
    identifiers, analysed = subjects.subjects, np.flatnonzero(arm != NO_ARM)
    order = analysed[np.unique(identifiers[analysed], return_index=True)[1]]
    return Population(
        adsl=subjects[order] if _derives_first(plan) else derive_categories(subjects[order], plan),
        candidates=subjects[among(identifiers, identifiers[analysed]) & ((identifiers != "") | (arm != NO_ARM))],
        arm=arm[order],
        in_dataset=len(subjects),
        left_out={"outside_population": identifiers[~inside], "other_arms": identifiers[inside & (arm == NO_ARM)]},
        undecided=int(allocation.population.unknown.sum()),
    )


def count_pooled_arms(analysed: Records, arms: Arms) -> None:
    for key, label, values in zip(
        ("control", "experimental"), arms.names, (arms.control, arms.experimental), strict=True
    ):
        if len(values) > 1:
            counts = (
                (value, f"Patients with {value}", analysed.equals(arms.variable, value).sum()) for value in values
            )
            analysed.log.count(
                f"arms.{key}", (f"The {label} arm pools several values of ", Var(arms.variable)), *counts
            )
