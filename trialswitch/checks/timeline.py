"""Check each patient's times against the endpoint and against each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialswitch.checks.dates import Dated
from trialswitch.checks.discarded import Discarded
from trialswitch.checks.sources import check_source
from trialswitch.datasets import dates
from trialswitch.derive.clock import Clock
from trialswitch.derive.log import Log
from trialswitch.derive.population import Population
from trialswitch.derive.records import Floats
from trialswitch.derive.timeline import EVENTS, Reason, Timeline, at_start, counts_switches
from trialswitch.derive.times import TIME_NAMES, Time
from trialswitch.errors import Finding, first_few
from trialswitch.messages import Key, Message
from trialswitch.plan.cohort import CohortPlan, role_of
from trialswitch.units import DAYS_PER
from trialswitch_schemas import rules
from trialswitch_schemas.rules import only_in_plan, sentences
from trialswitch_schemas.timeline import TIMES

_IGNORED: dict[Reason, rules.Rule] = {
    "after_follow_up": rules.AFTER_ENDPOINT,
    "external": rules.FOLLOW_UP_AFTER_SWITCH,
    "start_of_treatment": rules.START_OF_TREATMENT,
    "experimental_arm": rules.EXPERIMENTAL_SWITCH,
    "last_day": rules.LAST_DAY_SWITCH,
}
# Faults of the data, as opposed to a plan that names something that is not there.
_DATA_FAULTS = {
    rule.id
    for rule in (
        rules.DUPLICATE_RECORD,
        rules.BAD_AVAL,
        rules.BAD_CNSR,
        rules.UNREADABLE,
        rules.UNKNOWN_UNIT,
        rules.BEFORE_START,
        rules.AFTER_FOLLOW_UP,
        rules.PAST_CUTOFF,
        rules.NO_ORIGIN,
        rules.MISREAD_DATES,
        rules.WHOLE_ARM_SWITCHES,
    )
}
_NEARLY_ALL = 0.9
_EMPTY_FOR_NON_SWITCHERS = "Leave the switch time empty for patients who did not switch."
_OWN_TREATMENT = only_in_plan(
    "If these are records of the randomised treatment, leave them out with ", Key("where"), "."
)


def check_timeline(
    population: Population, clock: Clock, timeline: Timeline, plan: CohortPlan, endpoint_is_changed: bool
) -> None:
    adsl, log, sources = population.adsl, population.adsl.log, timeline.sources
    for key, time in sources.items():
        if not check_source(key, time, clock):
            continue
        _check_order(key, time, clock, timeline)
        if role_of(key) in EVENTS:
            _name_ignored(key, population, timeline)
            Discarded(key, population, clock, timeline, plan).check(endpoint_is_changed)
        if role_of(key) == "switch":
            _check_switches_at_start(time, population, clock, plan)
        if key == "cutoff":
            _check_cutoff(time, clock, timeline.recorded[key], timeline.time)
    if "progression" in sources:
        switches = [time for key, time in sources.items() if role_of(key) == "switch"]
        for time, switchers in zip(switches, timeline.switchers, strict=True):
            first = adsl.subjects[timeline.switched_first & switchers.members]
            log.add_for(first, rules.SWITCH_AS_PROGRESSION, time.file, time.source.name)
    if end := sources.get("exposure_end"):
        open_ended = (~np.isnan(timeline.switch) | (population.arm == 1)) & np.isnan(timeline.exposure_end)
        log.add_for(adsl.subjects[open_ended], rules.STILL_EXPOSED, end.file, end.source.name)
        early = (population.arm == 0) & (timeline.exposure_end < timeline.switch)
        log.add_for(adsl.subjects[early], rules.EXPOSURE_BEFORE_SWITCH, end.file, end.source.name)
    if entry := sources.get("entry"):
        log.add_for(adsl.subjects[entry.is_blank], rules.NO_ENTRY, entry.file, entry.source.name)
    if plan.cut_at:
        source, code = clock.endpoint.records.source, clock.endpoint.code
        if not clock.endpoint.is_overall_survival:
            log.add(rules.APPROXIMATE_CUT, source, code, at=("cut_at",))
        if not (clock.time > timeline.time).any():
            log.add(rules.IDLE_CUT, source, code, at=("cut_at",))


def _check_order(key: str, time: Time, clock: Clock, timeline: Timeline) -> None:
    """Check that a time lies within follow-up or, for the cut-off, after it."""
    adsl, days, name, cause = clock.origin.subjects, timeline.recorded[key], time.source.name, None
    if (schema := TIMES.get(role_of(key))) is None:
        return
    wrong = days < timeline.time if key == "cutoff" else (days < 0) | (days > timeline.time)
    if wrong.any() and time.source.date and not time.source.literal:
        cause = Dated.of(time.records, name, clock).cause(wrong)
    frame = pd.DataFrame({"USUBJID": adsl.subjects, "AVAL": timeline.time, "time": days})
    adsl.log.apply(schema, frame, adsl.source, cause or "", names={"time": name})


def _name_ignored(key: str, population: Population, timeline: Timeline) -> None:
    adsl, time = population.adsl, timeline.sources[key]
    ignored = {reason: flags for (own, reason), flags in timeline.ignored.items() if own == key and flags.any()}
    for reason, flags in ignored.items():
        detail = Message("")
        if reason == "start_of_treatment" and time.source.dataset:
            detail = Message("", advice=_OWN_TREATMENT)
        elif reason == "experimental_arm":
            # While the start of treatment is among the switch times, counting both arms would give a wrong result.
            advice = _EMPTY_FOR_NON_SWITCHERS if "start_of_treatment" in ignored else ""
            detail = Message(
                f"This concerns {flags.sum()} of its {(population.arm == 1).sum()} patients.", advice=advice
            )
        adsl.log.add(_IGNORED[reason], time.file, time.source.name, detail, adsl.subjects[flags])


def _check_switches_at_start(time: Time, population: Population, clock: Clock, plan: CohortPlan) -> None:
    adsl, counted = population.adsl, counts_switches(time, population, plan)
    control, experimental = (
        at_start(time, clock, counted & (population.arm == arm), _NEARLY_ALL) & (time.days >= 0) for arm in (0, 1)
    )
    advice = _OWN_TREATMENT if time.source.dataset else ""
    if experimental.sum() > _NEARLY_ALL * (population.arm == 1).sum():
        subjects = adsl.subjects[experimental]
        adsl.log.add(rules.WHOLE_ARM_SWITCHES, time.file, time.source.name, Message("", advice=advice), subjects)
    elif (early := control | experimental).any():
        found = (
            f"This concerns {early.sum()} of the {(counted & ~np.isnan(time.days)).sum()} patients with a switch time."
        )
        detail = Message(found, advice=advice)
        adsl.log.add(rules.SWITCH_AT_START, time.file, time.source.name, detail, adsl.subjects[early])


def _check_cutoff(time: Time, clock: Clock, cutoff: Floats, end: Floats) -> None:
    """Warn of cut-offs that no follow-up comes near, such as the placeholders 9999-12-31 and 99999."""
    adsl, name, year = clock.origin.subjects, time.source.name, DAYS_PER["years"]
    # Real cut-offs are spread as enrolment was, so none is twice as long as the next shorter one.
    steps = np.unique(np.append(cutoff[cutoff > np.nanmax(end, initial=0)], np.nanmax(end, initial=0)))
    jumps = steps[1:][steps[1:] > 2 * steps[:-1]]
    distant = cutoff >= (jumps[0] if len(jumps) else np.inf)
    distant &= not distant[~np.isnan(cutoff)].all()
    if time.source.date or time.parameter:
        start = clock.origin.dates
        distant |= start + cutoff > np.nanmax(start + end, initial=-np.inf) + year
    if (cutoff - end > year).all():
        adsl.log.add(rules.DISTANT_CUTOFF, time.file, name, "Every patient's follow-up ends over a year before it.")
    elif distant.any():
        values = cutoff[distant] / DAYS_PER[clock.unit or "days"]
        shown = (
            map(dates.show, (clock.origin.dates + cutoff - 1)[distant].round())
            if time.source.date
            else map("{:g}".format, values)
        )
        detail = f"For {distant.sum()} of {len(cutoff)} patients it is {first_few(sorted(set(shown)), 3)}."
        adsl.log.add(rules.DISTANT_CUTOFF, time.file, name, detail, adsl.subjects[distant])


def excuse_unused_time(log: Log, role: str, errors: Sequence[Finding]) -> bool:
    """Log the errors of a time that no analysis needs as warnings. Returns False if any is a fault of the plan."""
    if not errors or any(error.rule not in _DATA_FAULTS for error in errors):
        return False
    for error in errors:
        reason = Message.of(error.message)
        detail = Message(
            sentences(f"It is the time of {TIME_NAMES[role]}.", reason.finding),
            advice=sentences(reason.advice, rules.UNUSED_TIME.advice),
        )
        log.add(rules.UNUSED_TIME, error.source, error.variable, detail, error.subjects)
    return True
