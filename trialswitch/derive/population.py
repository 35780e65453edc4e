"""Who is analysed: the population and the two arms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records, among, present
from trialswitch.plan.model import CohortPlan, TrialPlan
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Population:
    """`adsl` holds the analysed subjects in order of USUBJID, so that no result depends on the order of rows.

    `candidates` are all the records that bear their identifiers, of which there should be one each.
    """

    adsl: Records
    candidates: Records
    arm: NDArray[np.int64]
    in_dataset: int
    outside_population: int
    other_arms: int


def select_population(adsl: Records, plan: CohortPlan) -> Population:
    log, arms = adsl.log, plan.arms if isinstance(plan, TrialPlan) else None
    adsl.require("USUBJID", *plan.population, *([arms.variable] if arms else []))
    inside = np.ones(len(adsl), dtype=bool)
    for name, values in plan.population.items():
        matches = [adsl.equals(name, value) for value in values]
        inside &= np.any(matches, axis=0)
        for value, match in zip(values, matches, strict=True):
            if not match.any():
                rule = rules.UNMATCHED_VALUE if np.any(matches) else rules.MISSING_VALUE
                log.add(rule, adsl.source, name, f"`population` names {value!r}. {present(adsl.text(name))}")
    if not inside.any():
        if not any(map(log.has_error, plan.population)):
            log.add(rules.MISSING_VALUE, adsl.source, ", ".join(plan.population), "Nobody is in the population.")
        raise Unusable
    log.add_for(adsl.subjects[~inside], rules.OUTSIDE_POPULATION, adsl.source, ", ".join(plan.population))

    arm = np.where(inside, -1 if arms else 0, -1)
    if arms:
        for index, value in enumerate((arms.control, arms.experimental)):
            members = inside & adsl.equals(arms.variable, value)
            if not members.any() or (arm[members] >= 0).any():
                detail = f"`arms` names {value!r}. {present(adsl.text(arms.variable)[inside])}"
                log.add(rules.MISSING_VALUE, adsl.source, arms.variable, detail)
            arm[members] = index
        other, names = inside & (arm < 0), adsl.text(arms.variable)
        log.add_for(adsl.subjects[other & (names == "")], rules.NO_ARM, adsl.source, arms.variable)
        other &= names != ""
        log.add_for(adsl.subjects[other], rules.OTHER_ARM, adsl.source, arms.variable, present(names[other]))
    analysed = np.flatnonzero(arm >= 0)
    if not len(analysed):
        raise Unusable
    order = analysed[np.unique(adsl.subjects[analysed], return_index=True)[1]]
    candidates = adsl[among(adsl.subjects, adsl.subjects[analysed]) & ((adsl.subjects != "") | (arm >= 0))]
    return Population(
        adsl[order], candidates, arm[order], len(adsl), int((~inside).sum()), int((inside & (arm < 0)).sum())
    )
