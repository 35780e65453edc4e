"""The endpoint and the times around it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from trialswitch.derive.clock import Clock
from trialswitch.derive.parameter import Parameter, rounding_error
from trialswitch.derive.records import Floats, Records
from trialswitch.derive.timeline import Timeline
from trialswitch.units import DAYS_PER
from trialswitch_schemas import adtte as adtte_schemas
from trialswitch_schemas import rules
from trialswitch_schemas.timeline import TIMELINE


def check_parameter(parameter: Parameter) -> None:
    records = parameter.candidates
    frame = pd.DataFrame({"USUBJID": records.subjects, **{name: records.numbers(name) for name in ("AVAL", "CNSR")}})
    records.log.apply(adtte_schemas.PARAMETER, frame, records.source, f"PARAMCD is {parameter.code}.")


def check_timeline(adsl: Records, clock: Clock, timeline: Timeline) -> None:
    times, names = timeline.recorded, timeline.names
    for parameter in timeline.parameters:
        check_parameter(parameter)
    _check_aval(clock, times["AVAL"])
    adsl.log.apply(TIMELINE, pd.DataFrame({"USUBJID": adsl.subjects, **times}), adsl.source, names=names)
    if "cutoff" in names and (times["cutoff"] - times["AVAL"] > DAYS_PER["years"]).all():
        adsl.log.add(rules.DISTANT_CUTOFF, adsl.source, names["cutoff"])


def _check_aval(clock: Clock, time: Floats) -> None:
    endpoint = clock.endpoint
    if clock.unit is not None:
        wrong = np.abs(time - endpoint.days_by_dates()) > rounding_error(endpoint.aval, clock.unit)
        records, detail = endpoint.records, f"PARAMCD is {endpoint.code}, in {clock.unit}."
        records.log.add_for(
            records.subjects[wrong[endpoint.found]], rules.AVAL_AGAINST_DATES, records.source, "AVAL", detail
        )
