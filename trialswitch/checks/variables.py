"""Covariates and longitudinal values, within a cohort and between the two."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialswitch.checks.conformance import warn_of_formulas
from trialswitch.datasets.dataset import Texts
from trialswitch.datasets.spelling import words
from trialswitch.derive.log import Log
from trialswitch.derive.measurements import Measurements
from trialswitch.derive.records import Floats, Records, among
from trialswitch.derive.variables import sort_levels
from trialswitch.errors import first_few
from trialswitch.units import parse_unit
from trialswitch_schemas import rules
from trialswitch_schemas.longitudinal import MEASUREMENTS

_LAST_BASELINE_DAY = 29


def check_levels(log: Log, name: str, cohorts: list[Records], texts: list[Texts]) -> None:
    """`cohorts` are the trial's records and, if it is used, the external cohort's. `texts` are their levels."""
    for records, own in zip(cohorts, texts, strict=True):
        if records.column(name).kind == "untyped":
            log.add_for(records.subjects[own == "NA"], rules.NA_AS_VALUE, records.source_of(name), name)
        warn_of_formulas(log, records.source_of(name), name, set(own))
    sources = " and ".join(dict.fromkeys(records.source_of(name) for records in cohorts))
    if not all(records.column(name).levels for records in cohorts):
        _check_spelling(log, sources, name, np.concatenate(texts), np.concatenate([own.subjects for own in cohorts]))
    if len(cohorts) == 2 and (ours := set(texts[0]) - {""}) != (theirs := set(texts[1]) - {""}):
        detail = (
            f"Only in the trial: {first_few(sorted(ours - theirs))}. Only in the external cohort: "
            f"{first_few(sorted(theirs - ours))}."
        )
        log.add(
            rules.NO_OVERLAP, cohorts[1].source, name, detail, cohorts[1].subjects[among(texts[1], list(theirs - ours))]
        )


def _check_spelling(log: Log, source: str, name: str, texts: Texts, subjects: Texts) -> None:
    """The subjects who are named are those with the rarer spelling."""
    counts = Counter(texts)
    for rule, plain in ((rules.UNCLEAR_LEVELS, str.casefold), (rules.NEAR_MISS, words)):
        groups: dict[str, list[str]] = {}
        for level in sort_levels(texts):
            groups.setdefault(" ".join(plain(level)) or level, []).append(level)
        if clashes := [group for group in groups.values() if len(group) > 1]:
            rarest = [min(group, key=counts.__getitem__) for group in clashes]
            detail = f"They are {first_few(repr(level) for group in clashes for level in group)}."
            log.add(rule, source, name, detail, subjects[among(texts, rarest)])
            return


def check_measured_levels(
    cohorts: Sequence[Measurements], code: str, texts: Texts, subjects: Texts, declared: bool
) -> None:
    records = cohorts[0].parts[0].records
    _check_spelling(records.log, records.source, code, texts, subjects)
    warn_of_formulas(records.log, records.source, code, set(texts))
    if not declared and any(measured.value.dtype != object for measured in cohorts):
        records.log.add(rules.UNCLEAR_TYPE, records.source, code, "One cohort has numbers, and the other words.")


def check_ranges(external: Records, name: str, ours: Floats, theirs: Floats) -> None:
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
    if len(ours) and len(theirs) and (ours.min() > theirs.max() or ours.max() < theirs.min()):
        detail = (
            f"They run from {theirs.min():g} to {theirs.max():g}, and the trial's from {ours.min():g} to "
            f"{ours.max():g}."
        )
        external.log.add(rules.NO_OVERLAP, external.source, name, detail)


def check_one_unit(name: str, unit_name: str, cohorts: Sequence[Records]) -> None:
    """`unit_name` is the variable that gives the unit of `name`, as AGEU does for AGE."""
    stating = [records for records in cohorts if unit_name in records]
    units = [np.array([parse_unit(text) or text for text in own.upper(unit_name)], dtype=object) for own in stating]
    counts = Counter(unit for own in units for unit in own if unit)
    if len(counts) > 1:
        rarer = [unit for unit, _ in counts.most_common()[1:]]
        subjects = np.concatenate([own.subjects[among(unit, rarer)] for own, unit in zip(stating, units, strict=True)])
        sources = " and ".join(dict.fromkeys(records.source_of(unit_name) for records in stating))
        stating[0].log.add(rules.MIXED_UNITS, sources, name, f"{unit_name} has {first_few(sorted(counts))}.", subjects)


def check_measurements(measured: Measurements, code: str, subjects: Texts) -> None:
    detail, first = f"PARAMCD is {code}.", measured.parts[0].records
    for part in measured.parts:
        records = part.records
        if "ADY" in records:
            stated = records.parsed_numbers("ADY").values
            differs = (np.abs(part.day - stated) > 0) & (np.fmax(part.day, stated) > 1)
            records.log.add_for(records[differs].subjects, rules.DAY_AGAINST_DATE, records.source, "ADY", detail)
    source = " and ".join(dict.fromkeys(part.records.source for part in measured.parts))
    late = measured.is_baseline & (measured.day > _LAST_BASELINE_DAY)
    first.log.add_for(subjects[measured.owner[late]], rules.LATE_BASELINE, source, "ABLFL", detail)
    # A flagged baseline needs no date.
    day = np.where(measured.is_baseline & np.isnan(measured.day), -np.inf, measured.day)
    frame = pd.DataFrame({"USUBJID": subjects[measured.owner], "ADY": day, "AVAL": measured.value})
    first.log.apply(MEASUREMENTS, frame, source, detail)
