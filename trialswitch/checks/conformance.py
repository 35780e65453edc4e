"""Check the datasets' conformance with ADaM, where the analysis does not depend on it."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from trialswitch.datasets import numbers
from trialswitch.datasets.grid import UNNAMED
from trialswitch.derive.files import Files
from trialswitch.derive.log import Log
from trialswitch.derive.records import Flags, Records
from trialswitch.errors import Finding, first_few
from trialswitch_schemas import adsl as adsl_schemas
from trialswitch_schemas import adtte as adtte_schemas
from trialswitch_schemas import rules


def check_conformance(adsl: Records, files: Files) -> None:
    log, plan = adsl.log, files.plan
    if plan.adsl and (absent := [name for name in adsl_schemas.REQUIRED_BY_ADAM if name not in adsl.dataset]):
        log.add(rules.REQUIRED_VARIABLE, adsl.source, ", ".join(absent))
    if flags := [name for name in adsl.dataset.columns if name.endswith("FL") and name != "FL"]:
        log.apply(adsl_schemas.CONFORMANCE, _texts(adsl, flags), adsl.source)
    if plan.endpoint.paramcd:
        adtte = files.adtte()
        log.extend(adtte.dataset.remember(("conformance", adtte.identifier), lambda: _check_names(adtte)))


def _check_names(adtte: Records) -> list[Finding]:
    log = Log()
    if "PARAM" in adtte:
        log.apply(adtte_schemas.CONFORMANCE, _texts(adtte, ["PARAM", "PARAMCD"]), adtte.source)
    else:
        log.add(rules.REQUIRED_VARIABLE, adtte.source, "PARAM")
    return log.findings


def check_repeated_variables(subjects: Records, names: Iterable[str]) -> None:
    """Warn where one of these variables has different values in ADSL and on the endpoint's record."""
    for row in subjects.joined:
        ours, theirs = subjects[row.found], row[row.found]
        for name in names:
            if name in ours.dataset and name in theirs and not name.startswith(UNNAMED):
                subjects.log.add_for(
                    ours[_differ(ours, theirs, name)].subjects, rules.DIFFERS_FROM_ADSL, row.source, name
                )


def _differ(ours: Records, theirs: Records, name: str) -> Flags:
    """Flag the values that differ, allowing for other spellings of a number, a date or a missing value."""
    differs: Flags = ours.upper(name) != theirs.upper(name)
    if differs.any():
        differs &= ours.parsed_numbers(name).values != theirs.parsed_numbers(name).values
        differs &= ours.dates_if_readable(name) != theirs.dates_if_readable(name)
        differs &= ~(ours.reads_as_missing(name) & theirs.reads_as_missing(name))
    return differs


def _texts(records: Records, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({"USUBJID": records.subjects} | {name: records.text(name) for name in names})


def warn_of_formulas(log: Log, source: str, variable: str, values: Iterable[str]) -> None:
    risky = sorted({text for text in values if re.match(r"[=+\-@].", text) and numbers.parse(text, "point") is None})
    if risky:
        log.add(rules.LIKE_A_FORMULA, source, variable, f"They include {first_few(map(repr, risky), 3)}.")
