"""ADaM conformance that the analysis does not need."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from trialswitch.datasets import numbers
from trialswitch.datasets.grid import UNNAMED
from trialswitch.derive.log import Log
from trialswitch.derive.parameter import Parameter
from trialswitch.derive.records import Flags, Records
from trialswitch.errors import first_few
from trialswitch_schemas import adsl as adsl_schemas
from trialswitch_schemas import adtte as adtte_schemas
from trialswitch_schemas import rules


def check_conformance(adsl: Records, adtte: Records, endpoint: Parameter) -> None:
    log = adsl.log
    if absent := [name for name in adsl_schemas.REQUIRED_BY_ADAM if name not in adsl]:
        log.add(rules.REQUIRED_VARIABLE, adsl.source, ", ".join(absent))
    if flags := [name for name in adsl.dataset.columns if name.endswith("FL") and name != "FL"]:
        log.apply(adsl_schemas.CONFORMANCE, _texts(adsl, flags), adsl.source)
    if "PARAM" in adtte:
        log.apply(adtte_schemas.CONFORMANCE, _texts(adtte, ["PARAM", "PARAMCD"]), adtte.source)
    else:
        log.add(rules.REQUIRED_VARIABLE, adtte.source, "PARAM")
    ours, theirs = adsl[endpoint.found], endpoint.records
    for name in adsl.dataset.columns:
        if name in theirs and not name.startswith(UNNAMED):
            log.add_for(ours.subjects[_differ(ours, theirs, name)], rules.DIFFERS_FROM_ADSL, adtte.source, name)


def _differ(ours: Records, theirs: Records, name: str) -> Flags:
    """The two files may spell one number, date or missing value differently."""
    differs: Flags = ours.upper(name) != theirs.upper(name)
    if differs.any():
        differs &= ours.dataset.numbers(name).values[ours.rows] != theirs.dataset.numbers(name).values[theirs.rows]
        differs &= ours.dates_if_readable(name) != theirs.dates_if_readable(name)
        differs &= ~(ours.reads_as_missing(name) & theirs.reads_as_missing(name))
    return differs


def _texts(records: Records, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: records.text(name) for name in ["USUBJID", *names]})


def warn_of_formulas(log: Log, source: str, variable: str, values: Iterable[str]) -> None:
    risky = sorted({text for text in values if re.match(r"[=+\-@].", text) and numbers.parse(text, "point") is None})
    if risky:
        log.add(rules.LIKE_A_FORMULA, source, variable, f"Values: {first_few(map(repr, risky), 3)}.")
