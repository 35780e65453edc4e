"""Check each dataset that a cohort names, as a whole."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from contextlib import suppress

from trialswitch.checks.sponsor import check_sponsor_schema
from trialswitch.derive.files import Files
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records
from trialswitch.errors import first_few
from trialswitch.messages import Key
from trialswitch.plan.cohort import TrialPlan
from trialswitch_schemas import rules


def check_datasets(files: Files) -> None:
    """Open every dataset, so that all missing or damaged files are named at once, and compare their patients."""
    plan = files.plan
    openers: list[tuple[str, Callable[[], Records | None]]] = [("adsl", files.adsl)] if plan.adsl else []
    openers += [("adtte", files.adtte)] if plan.adtte else []
    openers += [("longitudinal", functools.partial(files.longitudinal, n)) for n in range(len(plan.longitudinal))]
    openers += [(key, functools.partial(files.of_time, key)) for key, source in plan.times.items() if source.dataset]
    openers += [("exposure", files.exposure)] if isinstance(plan, TrialPlan) and plan.exposure else []
    opened, schemas = list[tuple[str, Records]](), plan.schemas.model_dump()
    for role, opener in openers:
        with suppress(Unusable):
            if (records := opener()) is not None:
                opened.append((role, records))
                for remark in records.dataset.remarks:
                    files.log.add(rules.HOW_READ, records.source, detail=remark)
                if schemas.get(role):
                    check_sponsor_schema(records, schemas[role], files.store)
    for role, schema in schemas.items():
        if schema and role not in dict(openers):
            files.log.add(rules.UNUSED_SCHEMA, schema, role, at=("schemas", role))
    if opened and len(opened) == len(openers):
        _check_renames(files, opened)
        for role, records in opened[1:]:
            if role != "adtte" and plan.subject in records and plan.subject in opened[0][1]:
                _check_subjects_are_known(records, opened[0][1], role != "longitudinal")


def _check_renames(files: Files, opened: list[tuple[str, Records]]) -> None:
    renamed, first = files.plan.renamed, opened[0][1]
    measured = [records for role, records in opened if role == "longitudinal" and "PARAMCD" in records]
    for old, new in renamed.items():
        if list(renamed.values()).count(new) > 1:
            files.log.add(
                rules.UNCLEAR_SOURCE, first.source, new, (Key("rename"), " gives this name to two variables.")
            )
        if not any(old in records for _, records in opened) and not any(old in r.upper("PARAMCD") for r in measured):
            with suppress(Unusable):
                first.require(
                    old, purpose=(Key("rename"), " names it, and takes the external cohort's own name first.")
                )


def _check_subjects_are_known(records: Records, subjects: Records, gives_a_time: bool) -> None:
    """Find records whose identifier is not in ADSL. With two spellings, patients would seem not to have switched."""
    name = records.identifier
    own, known = (set(dataset.coded(name)[1][:-1]) for dataset in (records, subjects))
    if not (strangers := own - known):
        return
    unmatched = {_plain(text): text for text in known - own}
    respelt = sorted(text for text in strangers if _plain(text) in unmatched)
    if gives_a_time and (respelt or strangers == own):
        pairs = first_few([f"{text!r} for {unmatched[_plain(text)]!r}" for text in respelt], 3)
        detail = f"This dataset has {pairs}." if respelt else ""
        records.log.add(rules.NO_COMMON_SUBJECT, records.source, name, detail, respelt or strangers)
    else:
        records.log.add(rules.STRANGER, records.source, name, subjects=strangers)


def _plain(identifier: str) -> str:
    """Return one spelling for 007, 7 and 7.0, and for both letter cases."""
    return re.sub(r"^0+(?=\d)|\.0+$", "", identifier.casefold())
