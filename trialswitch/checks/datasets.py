"""Each dataset that a cohort names, as a whole."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress

from trialswitch.checks.sponsor import check_sponsor_schema
from trialswitch.derive.files import Files
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records
from trialswitch_schemas import rules


def check_datasets(files: Files) -> None:
    """Every one is opened, so that all that are missing or damaged are named at once."""
    plan = files.plan
    openers: list[tuple[str, Callable[[], Records | None]]] = [("adsl", files.adsl)] if plan.adsl else []
    openers += [("adtte", files.adtte)] if plan.adtte else []
    openers += [("longitudinal", functools.partial(files.longitudinal, n)) for n in range(len(plan.longitudinal))]
    openers += [(key, functools.partial(files.of_time, key)) for key, source in plan.times.items() if source.dataset]
    opened, schemas = list[tuple[str, Records]](), plan.schemas.model_dump()
    for role, opener in openers:
        with suppress(Unusable):
            if (records := opener()) is not None:
                opened.append((role, records))
                if schemas.get(role):
                    check_sponsor_schema(records, schemas[role], files.store)
    for role, schema in schemas.items():
        if schema and role not in dict(openers):
            files.log.add(rules.UNUSED_SCHEMA, schema, role, at=("schemas", role))
    if opened and len(opened) == len(openers):
        _check_renames(files, opened)
        for role, records in opened[1:]:
            if role != "adtte" and "USUBJID" in records and "USUBJID" in opened[0][1]:
                _check_subjects_are_known(records, opened[0][1], role != "longitudinal")


def _check_renames(files: Files, opened: list[tuple[str, Records]]) -> None:
    renamed, first = files.plan.renamed, opened[0][1]
    measured = [records for role, records in opened if role == "longitudinal" and "PARAMCD" in records]
    for old, new in renamed.items():
        if list(renamed.values()).count(new) > 1:
            files.log.add(rules.UNCLEAR_SOURCE, first.source, new, "`rename` gives it to two variables.")
        if not any(old in records for _, records in opened) and not any(old in r.upper("PARAMCD") for r in measured):
            with suppress(Unusable):
                first.require(old, purpose="`rename` names it; the cohort's own name comes first.")


def _check_subjects_are_known(records: Records, subjects: Records, gives_a_time: bool) -> None:
    """If the two spell USUBJID differently, nobody would seem to have switched."""
    own = set(records.coded("USUBJID")[1][:-1])
    strangers = own - set(subjects.coded("USUBJID")[1][:-1])
    if gives_a_time and own and strangers == own:
        records.log.add(rules.NO_COMMON_SUBJECT, records.source, "USUBJID", subjects=strangers)
    else:
        records.log.add_for(strangers, rules.STRANGER, records.source, "USUBJID")
