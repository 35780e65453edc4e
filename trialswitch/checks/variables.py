"""Covariates and longitudinal values, within a cohort and between the two."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from trialswitch.checks.conformance import warn_of_formulas
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.log import Log
from trialswitch.derive.measurements import Measurements
from trialswitch.derive.records import Floats, Records, among
from trialswitch.derive.variables import sort_levels
from trialswitch.errors import first_few
from trialswitch_schemas import rules
from trialswitch_schemas.longitudinal import MEASUREMENTS


def check_levels(log: Log, name: str, cohorts: list[Records], texts: list[Texts]) -> None:
    """`cohorts` are the trial's ADSL and, if it is used, the external cohort's."""
    for adsl, own in zip(cohorts, texts, strict=True):
        if adsl.dataset.columns[name].kind == "untyped":
            log.add_for(adsl.subjects[own == "NA"], rules.NA_AS_VALUE, adsl.source, name)
        warn_of_formulas(log, adsl.source, name, own)
    levels = sort_levels(np.concatenate(texts))
    spellings = Counter(level.casefold() for level in levels)
    if clashing := [level for level in levels if spellings[level.casefold()] > 1]:
        sources = " and ".join(dict.fromkeys(adsl.source for adsl in cohorts))
        counts = Counter(np.concatenate(texts))
        rarest = [
            min((level for level in clashing if level.casefold() == folded), key=counts.__getitem__)
            for folded in {level.casefold() for level in clashing}
        ]
        subjects = np.concatenate([adsl.subjects[among(own, rarest)] for adsl, own in zip(cohorts, texts, strict=True)])
        log.add(rules.UNCLEAR_LEVELS, sources, name, f"They are {first_few(map(repr, clashing))}.", subjects)
    if len(cohorts) == 2 and (ours := set(texts[0]) - {""}) != (theirs := set(texts[1]) - {""}):
        detail = (
            f"Only in the trial: {first_few(sorted(ours - theirs))}. Only in the external cohort: "
            f"{first_few(sorted(theirs - ours))}."
        )
        log.add(
            rules.NO_OVERLAP, cohorts[1].source, name, detail, cohorts[1].subjects[among(texts[1], list(theirs - ours))]
        )


def check_ranges(external: Records, name: str, ours: Floats, theirs: Floats) -> None:
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
    if len(ours) and len(theirs) and (ours.min() > theirs.max() or ours.max() < theirs.min()):
        detail = (
            f"They run from {theirs.min():g} to {theirs.max():g}, and the trial's from {ours.min():g} to "
            f"{ours.max():g}."
        )
        external.log.add(rules.NO_OVERLAP, external.source, name, detail)


def check_measurements(measured: Measurements, code: str) -> None:
    records, detail = measured.records, f"PARAMCD is {code}."
    if "ADY" in records:
        stated = records.dataset.numbers("ADY").values[records.rows]
        differs = (np.abs(measured.day - stated) > 0) & (np.fmax(measured.day, stated) > 1)
        records.log.add_for(records.subjects[differs], rules.DAY_AGAINST_DATE, records.source, "ADY", detail)
    frame = pd.DataFrame({"USUBJID": records.subjects, "ADY": measured.day, "AVAL": measured.value})
    records.log.apply(MEASUREMENTS, frame, records.source, detail)
