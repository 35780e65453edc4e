"""Check the endpoint, and any other time-to-event parameter that the plan reads."""

from __future__ import annotations

import numpy as np
import pandas as pd

from trialswitch.checks.units import check_stated_unit
from trialswitch.derive.clock import RANDOMISATION, Clock
from trialswitch.derive.parameter import Parameter, in_days, rounding_error
from trialswitch.derive.population import selecting_variables
from trialswitch.derive.records import NO_ROW, Records
from trialswitch.derive.subjects import is_looked_up
from trialswitch.errors import first_few
from trialswitch.messages import Phrase, Var
from trialswitch.plan.cohort import CohortPlan
from trialswitch.units import TimeUnit
from trialswitch_schemas import adtte as adtte_schemas
from trialswitch_schemas import rules
from trialswitch_schemas.rules import sentences


def check_selection(subjects: Records, rows: Records, plan: CohortPlan) -> None:
    """Compare the endpoint's records with all patients, before any patient is left out."""
    detail = f"The parameter is {plan.endpoint.paramcd}."
    strangers = rows[rows.positions_in(subjects.subjects) == NO_ROW]
    rows.log.add_for(strangers.subjects, rules.UNKNOWN_SUBJECT, rows.source, rows.identifier, detail)
    # Where a subject's rows disagree on these, the order of rows would decide whether they are analysed.
    names = [
        name for name in selecting_variables(plan) if name in rows and (not plan.adsl or is_looked_up(subjects, name))
    ]
    distinct = pd.DataFrame({name: rows.upper(name) for name in (rows.identifier, *names)}).drop_duplicates()
    if distinct[rows.identifier].duplicated().any():
        _check_repeats(rows, detail)


def _check_repeats(records: Records, detail: Phrase) -> None:
    repeated = records[pd.Index(records.subjects).duplicated(keep=False)]
    if not len(repeated):
        return
    frame = pd.DataFrame({name: repeated.text(name) for name in repeated.dataset.columns})
    varying = frame.groupby(records.identifier).nunique().gt(1).mean()
    # A flag or a qualifier, which has few values and varies for everybody, is what a condition would name.
    names = sorted(varying[varying > 0].index, key=lambda name: (-varying[name], frame[name].nunique()))
    shown = [f"{name} ({first_few(sorted(map(repr, set(frame[name]))), 4)})" for name in names]
    detail = sentences(
        detail, f"The records differ in {first_few(shown, 6)}." if shown else "The records are identical."
    )
    records.log.add(rules.DUPLICATE_RECORD, records.source, records.identifier, detail, repeated.subjects)


def check_parameter(parameter: Parameter, unit: TimeUnit | None = None, *, with_dates: bool = True) -> None:
    records, log = parameter.candidates, parameter.candidates.log
    source = records.source_of(parameter.variable)
    if parameter.is_in_adtte:
        _check_repeats(records, parameter.detail)
        subjects, aval, cnsr = records.subjects, records.numbers("AVAL"), records.numbers("CNSR")
    else:
        subjects, aval, cnsr = records.subjects, parameter.aval, (~parameter.event).astype(np.float64)
    frame = pd.DataFrame({"USUBJID": subjects, "AVAL": aval, "CNSR": cnsr})
    log.apply(adtte_schemas.PARAMETER, frame, source, parameter.detail, {"AVAL": parameter.variable})
    if unit is None:
        return
    check_stated_unit(parameter, unit)
    if with_dates and parameter.is_in_adtte:
        wrong = np.abs(in_days(parameter.aval, unit) - parameter.days_by_dates()) > rounding_error(parameter.aval, unit)
        detail = f"The parameter is {parameter.code}, in {unit}."
        log.add_for(parameter.records[wrong].subjects, rules.AVAL_AGAINST_DATES, source, "AVAL", detail)


def check_endpoint(adsl: Records, clock: Clock, plan: CohortPlan) -> None:
    endpoint, origin = clock.endpoint, clock.origin
    detail = sentences(endpoint.detail, f"Its records must meet the condition {plan.records}." if plan.records else "")
    adsl.log.add_for(
        adsl.subjects[~endpoint.found], rules.NO_ENDPOINT, endpoint.records.source, adsl.identifier, detail
    )
    source, moved = endpoint.records.source, clock.lag(endpoint) != 0
    adsl.log.add_for(adsl.subjects[moved], rules.MOVED_ORIGIN, source, origin.name or "", endpoint.detail)
    detail = ("Follow-up ends before ", Var(origin.name or ""), ".")
    adsl.log.add_for(adsl.subjects[moved & (clock.time <= 0)], rules.BEFORE_START, source, "AVAL", detail)
    # RANDDT is only a guess at the origin, which matters if dates are counted from it.
    counts_dates = plan.cut_at is not None or any(source.date for source in plan.times.values())
    check_parameter(endpoint, clock.unit, with_dates=origin.is_stated or counts_dates)
    if origin.is_stated and not origin.is_planned:
        # A start that is RANDDT for most subjects is meant to be so for all, unless it is the first dose.
        gap, dosed = (origin.dates - adsl.dates_if_readable(name) for name in (RANDOMISATION, "TRTSDT"))
        differs = np.abs(gap) > 0
        if (gap == 0).sum() > differs.sum() and not (dosed[differs] == 0).all():
            variable, source = f"{origin.name}, {RANDOMISATION}", origin.records.source
            adsl.log.add_for(adsl.subjects[differs], rules.TIMES_DISAGREE, source, variable, endpoint.detail)
