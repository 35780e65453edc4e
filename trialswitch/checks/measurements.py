"""Check the values and days of one longitudinal parameter."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from trialswitch.datasets.dataset import Texts
from trialswitch.datasets.spelling import words
from trialswitch.derive.measurements import Measurements, Part
from trialswitch.derive.records import Records, among, present
from trialswitch.messages import Either, Phrase, Var
from trialswitch_schemas import rules
from trialswitch_schemas.longitudinal import MEASUREMENTS

_LAST_BASELINE_DAY = 29


def check_measurements(measured: Measurements, code: str, subjects: Texts) -> None:
    detail, log = ("The ", Either("parameter", "variable"), " is ", Var(code), "."), measured.parts[0].records.log
    for part in measured.parts:
        _check_part(part, code, detail)
        _check_spelling(part.records)
    source = " and ".join(dict.fromkeys(part.records.source for part in measured.parts))
    late = measured.is_baseline & (measured.day > _LAST_BASELINE_DAY)
    log.add_for(subjects[measured.owner[late]], rules.LATE_BASELINE, source, "ABLFL", detail)
    # A flagged baseline needs no date.
    day = np.where(measured.is_baseline & np.isnan(measured.day), -np.inf, measured.day)
    frame = pd.DataFrame({"USUBJID": subjects[measured.owner], "ADY": day, "AVAL": measured.value})
    log.apply(MEASUREMENTS, frame, source, detail, names={"AVAL": code})


def _check_part(part: Part, code: str, detail: Phrase) -> None:
    records, log = part.records, part.records.log
    log.add_for(part.empty.subjects, rules.EMPTY_MEASUREMENT, records.source, code)
    if len(part.words):
        found = present(part.words.text("AVALC"), "The texts")
        log.add(rules.WORD_AMONG_NUMBERS, records.source, code, found, part.words.subjects)
    if "ADY" in records:
        stated = records.parsed_numbers("ADY").values
        differs = (np.abs(part.day - stated) > 0) & (np.fmax(part.day, stated) > 1)
        log.add_for(records[differs].subjects, rules.DAY_AGAINST_DATE, records.source, "ADY", detail)


def _check_spelling(records: Records) -> None:
    """Warn of other records whose PARAMCD differs only in punctuation. Real codes often differ in one letter."""
    for code in set(records[np.arange(min(len(records), 1))].upper("PARAMCD")):
        whole = Records.whole(records.dataset, records.log, records.identifier)
        codes, texts = whole.coded("PARAMCD")
        # What follows a tab or a line break has strayed into the cell.
        near = [text for text in texts if text.upper() != code and words(re.split(r"[\t\r\n]", text)[0]) == words(code)]
        if near:
            slips = whole[among(texts, near)[codes]]
            detail = f"The parameter {code} is used, but not the records with {near[0]!r}."
            records.log.add(rules.NEAR_MISS, records.source, "PARAMCD", detail, slips.subjects)
