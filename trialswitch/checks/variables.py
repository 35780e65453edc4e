"""Check covariates and longitudinal values, within each cohort and between the trial and the external cohort."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from trialswitch.checks.conformance import warn_of_formulas
from trialswitch.datasets.dataset import Texts
from trialswitch.datasets.spelling import words
from trialswitch.derive.log import Log
from trialswitch.derive.measurements import Measurements
from trialswitch.derive.records import Floats, Records, among
from trialswitch.derive.variables import sort_levels
from trialswitch.errors import first_few
from trialswitch.messages import Var
from trialswitch.units import parse_unit
from trialswitch_schemas import rules


def check_levels(log: Log, name: str, cohorts: list[Records], texts: list[Texts]) -> None:
    """Check a categorical variable's levels. `cohorts` are the records of the trial and of any external cohort."""
    for records, own in zip(cohorts, texts, strict=True):
        if records.column(name).kind == "untyped":
            log.add_for(records.subjects[own == "NA"], rules.NA_AS_VALUE, records.source_of(name), name)
        warn_of_formulas(log, records.source_of(name), name, set(own))
    sources = " and ".join(dict.fromkeys(records.source_of(name) for records in cohorts))
    if not all(records.column(name).levels for records in cohorts):
        _check_spelling(log, sources, name, np.concatenate(texts), np.concatenate([own.subjects for own in cohorts]))
    if len(cohorts) == 2 and (ours := set(texts[0]) - {""}) != (theirs := set(texts[1]) - {""}):
        detail = (
            f"Levels that occur only in the trial: {first_few(sorted(ours - theirs))}. "
            f"Levels that occur only in the external cohort: {first_few(sorted(theirs - ours))}."
        )
        log.add(
            rules.NO_OVERLAP, cohorts[1].source, name, detail, cohorts[1].subjects[among(texts[1], list(theirs - ours))]
        )


def _check_spelling(log: Log, source: str, name: str, texts: Texts, subjects: Texts) -> None:
    """Log levels that differ only in spelling, and name the patients who have the rarer spelling."""
    counts = Counter(texts)
    for rule, plain in ((rules.UNCLEAR_LEVELS, str.casefold), (rules.NEAR_MISS, words)):
        groups: dict[str, list[str]] = {}
        for level in sort_levels(texts):
            groups.setdefault(" ".join(plain(level)) or level, []).append(level)
        if clashes := [group for group in groups.values() if len(group) > 1]:
            rarest = [min(group, key=counts.__getitem__) for group in clashes]
            detail = f"The values are {first_few(repr(level) for group in clashes for level in group)}."
            log.add(rule, source, name, detail, subjects[among(texts, rarest)])
            return


def check_measured_levels(
    cohorts: Sequence[Measurements], code: str, texts: Texts, subjects: Texts, declared: bool
) -> None:
    """Check the levels of a categorical longitudinal parameter."""
    records = cohorts[0].parts[0].records
    _check_spelling(records.log, records.source, code, texts, subjects)
    warn_of_formulas(records.log, records.source, code, set(texts))
    if not declared and any(measured.value.dtype != object for measured in cohorts):
        records.log.add(rules.UNCLEAR_TYPE, records.source, code, "One cohort has numbers, and the other has text.")


def check_ranges(external: Records, name: str, ours: Floats, theirs: Floats) -> None:
    """Warn if the external cohort's values lie wholly outside the range of the trial's."""
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
    if len(ours) and len(theirs) and (ours.min() > theirs.max() or ours.max() < theirs.min()):
        detail = (
            f"The external values range from {theirs.min():g} to {theirs.max():g}, and the trial's values from "
            f"{ours.min():g} to {ours.max():g}."
        )
        external.log.add(rules.NO_OVERLAP, external.source, name, detail)


def check_one_unit(name: str, unit_name: str, cohorts: Sequence[Records]) -> None:
    """Warn if a variable has several units. `unit_name` is the variable that gives them, as AGEU does for AGE."""
    stating = [records for records in cohorts if unit_name in records]
    units = [np.array([parse_unit(text) or text for text in own.upper(unit_name)], dtype=object) for own in stating]
    counts = Counter(unit for own in units for unit in own if unit)
    if len(counts) > 1:
        rarer = [unit for unit, _ in counts.most_common()[1:]]
        subjects = np.concatenate([own.subjects[among(unit, rarer)] for own, unit in zip(stating, units, strict=True)])
        sources = " and ".join(dict.fromkeys(records.source_of(unit_name) for records in stating))
        stating[0].log.add(
            rules.MIXED_UNITS,
            sources,
            name,
            (Var(unit_name), f" has the values {first_few(sorted(counts))}."),
            subjects,
        )
