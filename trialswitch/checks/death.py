"""Check that CNSR, EVNTDESC, DTHFL and DTHDT agree about each death."""

from __future__ import annotations

import re

import numpy as np

from trialswitch.datasets.dates import to_days
from trialswitch.derive.clock import Clock
from trialswitch.derive.parameter import Parameter, roughly
from trialswitch.derive.records import Flags, Floats, Records
from trialswitch.derive.times import Time
from trialswitch.errors import first_few
from trialswitch.messages import Phrase
from trialswitch.plan.cohort import CohortPlan
from trialswitch_schemas import rules
from trialswitch_schemas.rules import sentences

_DEATH = r"\b(death|dead|died|deceased)\b"
_PROGRESSION = r"\b(progress\w*|pd|relapse\w*|recurrence)\b"
_NO_EVENT = r"\balive\b|\bcensor|\bno (event|progression|death|pd)\b|event.free|^last .*(assessment|contact|visit)"
# As in "Death after two missed visits", which is rightly censored.
_QUALIFIED = r"\b(no|not|non|without|after|before|prior|miss\w*|free|alive|censor\w*|unconfirmed|clinical|lost|last)\b"


def _says(records: Records, pattern: str, unless: str = "") -> Flags:
    if "EVNTDESC" not in records:
        return np.zeros(len(records), dtype=bool)
    codes, texts = records.coded("EVNTDESC")
    plain = [text.lower().replace("_", " ") for text in texts]
    return np.array([bool(re.search(pattern, text)) and not (unless and re.search(unless, text)) for text in plain])[
        codes
    ].astype(bool)


def check_descriptions(parameter: Parameter) -> None:
    """Compare CNSR with EVNTDESC. What contradicts depends on the parameter: death censors a time to progression."""
    records, name = parameter.records, f"{parameter.code} {parameter.label}".lower()
    if not parameter.is_in_adtte:
        return
    is_free_survival = bool(re.search(r"^\w{0,3}[pder]fs|free survival", name))
    happened = np.zeros(len(records), dtype=bool)
    if parameter.is_overall_survival or is_free_survival:
        happened |= _says(records, _DEATH, _QUALIFIED)
    if is_free_survival or re.search(r"^ttp\b|time to progression", name):
        happened |= _says(records, _PROGRESSION, _QUALIFIED)
    uneventful = _says(records, _NO_EVENT, "" if parameter.is_overall_survival else f"^{_PROGRESSION}")
    wrong = records[np.where(parameter.event, uneventful, happened)]
    if len(wrong):
        pairs = sorted(set(zip(wrong.text("CNSR"), wrong.text("EVNTDESC"), strict=True)))
        detail = sentences(
            parameter.detail, f"The records have {first_few([f'{cnsr} with {text!r}' for cnsr, text in pairs], 4)}."
        )
        records.log.add(rules.CNSR_AGAINST_DESCRIPTION, records.source, "CNSR", detail, wrong.subjects)


def _check_reasons(parameter: Parameter) -> None:
    """Warn of events that have a reason for censoring, unless the dataset gives a reason on every record."""
    records = parameter.records
    if parameter.is_in_adtte and "CNSDTDSC" in records:
        has_reason = ~records.reads_as_missing("CNSDTDSC")
        if not has_reason[parameter.found & ~parameter.event].all():
            subjects, detail = records[parameter.event & has_reason].subjects, "An event has a reason for censoring."
            records.log.add_for(subjects, rules.CNSR_AGAINST_DESCRIPTION, records.source, "CNSR, CNSDTDSC", detail)


def _death_dates(adsl: Records) -> Floats:
    return adsl.dates_if_readable("DTHDT", "DTHDTM", "DTHDTC")


def check_deaths(adsl: Records, clock: Clock, plan: CohortPlan) -> None:
    endpoint, died = clock.endpoint, _death_dates(adsl)
    check_descriptions(endpoint)
    _check_reasons(endpoint)

    def warn(concerned: Flags, variable: str, what: Phrase) -> None:
        detail = sentences(what, endpoint.detail)
        adsl.log.add_for(adsl.subjects[concerned & endpoint.found], rules.AGAINST_DEATH, adsl.source, variable, detail)

    end, on_the_day = endpoint.end, endpoint.end == died
    if clock.unit is not None:
        by_aval = np.isnan(end) & roughly(endpoint.aval, died - endpoint.start + 1, clock.unit)
        end, on_the_day = np.where(np.isnan(end), clock.origin.dates + clock.time - 1, end), on_the_day | by_aval
    warn((end > died) & ~on_the_day, "DTHDT", "Follow-up continues after the date of death.")
    warn(
        adsl.dates_if_readable("LSTALVDT") > died,
        "LSTALVDT",
        "The patient is last known to be alive after the date of death.",
    )
    # An endpoint of any name that ends at nearly every death, and has no other events, is survival.
    dated = ~np.isnan(died)
    ends_at_death = dated.sum() >= 5 and on_the_day[dated].mean() >= 0.9 and not re.search("specific", endpoint.label)
    if not (endpoint.is_overall_survival or (ends_at_death and endpoint.event[dated].mean() in (0, 1))):
        return
    has_flag = "DTHFL" in adsl and adsl.has_values("DTHFL")
    flagged = adsl.equals("DTHFL", "Y") | adsl.equals("DTHFL", "YES") | adsl.equals("DTHFL", "1") if has_flag else dated
    name = "DTHFL" if has_flag else "DTHDT"
    if has_flag or dated.any():
        warn(endpoint.event & ~flagged, name, "The endpoint has an event, but no death is recorded.")
    # ADSL may know of deaths after the cut-off, which are rightly censored.
    known = flagged | dated if has_flag else dated
    warn(
        ~endpoint.event & known & ~(died > _last_date(adsl, end, plan)),
        name,
        "A death is recorded, but the endpoint is censored.",
    )
    warn(endpoint.event & (end < died) & ~on_the_day, "DTHDT", "The endpoint's event is before the date of death.")


def _last_date(adsl: Records, end: Floats, plan: CohortPlan) -> Floats:
    """Return the cut-off date or, without one, the last date of any patient's follow-up."""
    cutoff, latest = plan.cutoff, np.nanmax(np.append(end, -np.inf))
    if cutoff and cutoff.literal:
        return np.full(len(adsl), to_days(cutoff.literal))
    dates = adsl.dates_if_readable(cutoff.date or "" if cutoff else "")
    return np.where(np.isnan(dates), latest if np.isfinite(latest) else np.nan, dates)


def described_as_death(records: Records) -> Flags:
    return _says(records, _DEATH, f"{_PROGRESSION}|{_QUALIFIED}")


def check_death_is_no_event(adsl: Records, time: Time) -> None:
    """Warn of a death among the events of a parameter such as PFS that is not on the endpoint's day of death."""
    assert time.parameter is not None
    records = time.parameter.records
    is_death = described_as_death(records)
    if not records.has_values("EVNTDESC"):
        is_death = time.parameter.end == _death_dates(adsl)
    counted = is_death & ~np.isnan(time.days)
    adsl.log.add_for(adsl.subjects[counted], rules.DEATH_AS_PROGRESSION, records.source, time.parameter.code)
