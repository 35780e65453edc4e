"""Compare the time unit in use with every other statement of it in the data."""

from __future__ import annotations

import re

import numpy as np

from trialswitch.derive.clock import Clock
from trialswitch.derive.parameter import Parameter, labelled_unit, stated_units
from trialswitch.derive.times import Time
from trialswitch.messages import Var
from trialswitch.units import DAYS_PER, TimeUnit, named_unit, parse_unit
from trialswitch_schemas import rules

_ENDINGS: dict[TimeUnit, str] = {
    "days": r"DY|DAYS?",
    "weeks": r"WKS?|WEEKS?",
    "months": r"MOS?|MONS?|MTHS?|MONTHS?",
    "years": r"YRS?|YEARS?",
}
# With fewer times than this, all may be early by chance.
_FEWEST_TIMES = 5


def _unit_in_name(name: str) -> TimeUnit | None:
    ending = re.sub("(CHEMO|STUDY)$", "", name)
    return next((unit for unit, pattern in _ENDINGS.items() if re.search(f"({pattern})$", ending)), None)


def check_stated_unit(parameter: Parameter, unit: TimeUnit) -> None:
    records, name = parameter.records, parameter.variable
    statements = [("AVALU", parse_unit(text)) for text in sorted(stated_units(parameter))[:1]]
    statements += [
        ("PARAM" if parameter.is_in_adtte and named_unit(parameter.stated_label) else name, labelled_unit(parameter))
    ]
    statements += [] if parameter.is_in_adtte else [(name, _unit_in_name(name))]
    for variable, stated in statements:
        if stated not in (None, unit):
            detail = (Var(parameter.code), f" is taken to be in {unit}, but the data suggest {stated}.")
            records.log.add(rules.UNITS_DISAGREE, records.source, variable, detail)


def check_time_unit(key: str, time: Time, clock: Clock) -> None:
    """Judge the unit of a `time:` variable by its label, its name and its size, since it has no AVALU."""
    name, log, unit = time.source.name, time.records.log, time.unit
    labelled, named = named_unit(time.records.column(name).label), _unit_in_name(name)
    if time.source.unit:
        if labelled not in (None, unit):
            log.add(
                rules.UNITS_DISAGREE,
                time.file,
                name,
                f"The variable is stated to be in {unit}, but its label says {labelled}.",
            )
        return
    taken = f"The variable is taken to be in {unit or 'the unit of the endpoint'}"
    with np.errstate(all="ignore"):
        shares = time.days / clock.time
    shares = shares[np.isfinite(shares)]
    # Counted in the next larger unit, no time could reach a larger share of its subject's follow-up.
    larger = [size for size in DAYS_PER.values() if size > DAYS_PER[unit or "days"]]
    if labelled and labelled == unit != clock.unit:
        detail = f"{taken}, as its label says."
    elif unit and not labelled and named not in (None, unit):
        detail = f"{taken}, but its name suggests {named}."
    elif len(shares) < _FEWEST_TIMES or key in ("cutoff", "entry"):
        return
    elif larger and 0 < shares.max() <= DAYS_PER[unit or "days"] / larger[0]:
        detail = f"{taken}, but none of its times exceeds {shares.max():.0%} of the patient's follow-up."
    elif key == "exposure_end" and clock.endpoint.is_overall_survival and np.median(shares) > 1.5:
        detail = f"{taken}, but most of its times are long after the end of follow-up."
    else:
        return
    log.add(rules.DOUBTFUL_UNIT, time.file, name, detail)
