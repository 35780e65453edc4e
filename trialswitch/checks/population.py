"""Check who is analysed and in which arm, and name the patients who are left out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from trialswitch.checks.conformance import warn_of_formulas
from trialswitch.checks.dates import check_dates
from trialswitch.derive.clock import Clock, Origin
from trialswitch.derive.conditions import warn_of_near_misses
from trialswitch.derive.log import Unusable
from trialswitch.derive.population import NO_ARM, Allocation, Population
from trialswitch.derive.records import present
from trialswitch.derive.times import Time
from trialswitch.messages import Key, Message
from trialswitch.plan.cohort import Arms, CohortPlan, TrialPlan
from trialswitch_schemas import adsl as adsl_schemas
from trialswitch_schemas import rules

_PLANNED = ("TRT01P", "TRT01PN", "TRTP", "TRTPN", "ARM", "ARMCD")
_ACTUAL = ("TRT01A", "TRT01AN", "TRTA", "TRTAN", "ACTARM", "ACTARMCD")


def check_allocation(allocation: Allocation, plan: CohortPlan) -> None:
    """Name the patients outside the population and the arms. Raises Unusable if nobody is left."""
    subjects, inside = allocation.population.records, allocation.population.kept
    log, variables = subjects.log, ", ".join(plan.population.names if plan.population else ())
    if not inside.any():
        log.add(rules.MISSING_VALUE, subjects.source, variables, "No patient is in the population.", at=("population",))
        raise Unusable
    log.add_for(subjects.subjects[~inside], rules.OUTSIDE_POPULATION, subjects.source, variables)
    if isinstance(plan, TrialPlan):
        _check_values_of_arms(allocation, plan.arms)
    if (allocation.arm == NO_ARM).all():
        raise Unusable


def _check_values_of_arms(allocation: Allocation, arms: Arms) -> None:
    subjects, inside, name = allocation.population.records, allocation.population.kept, arms.variable
    log, texts, source = subjects.log, subjects.text(name), subjects.source_of(name)
    for index, (word, values) in enumerate((("control", arms.control), ("experimental", arms.experimental))):
        for value in values:
            members = inside & subjects.equals(name, value)
            if members.any() and (allocation.arm[members] == index).all():
                continue
            # A population may well lack one of several pooled arms, but the dataset must have it.
            is_pooled = (allocation.arm == index).any() and not members.any() and subjects.equals(name, value).any()
            detail = Message(
                f"No patient of the population is in the {word} arm with the value {value!r}. {present(texts[inside])}",
                advice=("Check the value of ", Key(f"arms.{word}"), "."),
            )
            log.add(rules.UNMATCHED_VALUE if is_pooled else rules.MISSING_VALUE, source, name, detail)
    other = inside & (allocation.arm == NO_ARM)
    log.add_for(subjects.subjects[other & (texts == "")], rules.NO_ARM, source, name)
    other &= texts != ""
    log.add_for(subjects.subjects[other], rules.OTHER_ARM, source, name, present(texts[other], "Their arms"))
    warn_of_near_misses(subjects, name, arms.control + arms.experimental, other)


def check_subjects(population: Population) -> None:
    adsl, frame = population.adsl, pd.DataFrame({"USUBJID": population.candidates.subjects})
    adsl.log.apply(adsl_schemas.SUBJECTS, frame, adsl.source, names={"USUBJID": adsl.identifier})
    warn_of_formulas(adsl.log, adsl.source, adsl.identifier, adsl.subjects)


def check_later_entrants(before: Population, after: Population, origin: Origin, plan: CohortPlan) -> None:
    """Name the patients who entered after the data cut. Raises Unusable if that empties an arm."""
    log, name = before.adsl.log, origin.name or ""
    source = origin.records.source_of(name)
    log.add_for(after.left_out["entered_after_cut"], rules.ENTERED_AFTER_CUT, source, name)
    if set(after.arm) != set(before.arm):
        detail = f"A whole arm entered after {plan.cut_at}."
        log.add(rules.MISSING_VALUE, source, name, detail, at=("cut_at",))
        raise Unusable


def check_never_at_risk(after: Population, entry: Time, clock: Clock) -> None:
    """Name the patients who entered after their follow-up. Raises Unusable if nobody is left."""
    log, name = after.adsl.log, entry.source.name
    if entry.source.date and not entry.source.literal:
        check_dates(entry.records, name, clock)
    log.add_for(after.left_out["never_at_risk"], rules.NEVER_AT_RISK, entry.file, name)
    if not len(after.adsl):
        log.add(rules.MISSING_VALUE, entry.file, name, "No external control is ever at risk.", at=("entry",))
        raise Unusable


def check_arms(population: Population, arms: Arms) -> None:
    """Compare the arm with the other variables that hold the planned treatment."""
    adsl = population.adsl
    warn_of_formulas(adsl.log, adsl.source_of(arms.variable), arms.variable, arms.names)
    if arms.variable not in _PLANNED + _ACTUAL or not arms.control:
        return
    for name in _PLANNED:
        if name == arms.variable or name not in adsl:
            continue
        texts = adsl.upper(name)
        if len(set(texts) - {""}) < 2:
            continue
        # A value belongs to the arm that the plan gives it or, if it is spelt otherwise, to its most frequent arm.
        share = pd.Series(population.arm).groupby(texts).transform("mean").to_numpy()
        wrong = (texts != "") & (np.abs(population.arm - share) >= 0.5)
        if not adsl.is_numeric(name):
            for arm, values in enumerate((arms.control, arms.experimental)):
                wrong = np.where(
                    np.any([adsl.equals(name, value) for value in values], axis=0), population.arm != arm, wrong
                )
        adsl.log.add_for(adsl.subjects[wrong], rules.ARMS_DISAGREE, adsl.source_of(name), f"{arms.variable}, {name}")
