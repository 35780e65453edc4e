"""Build one row per patient, with the variables of ADSL, of the endpoint's ADTTE record and of `derive`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trialswitch.datasets.dataset import Column, Dataset
from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records
from trialswitch.derive.selection import count_unknown
from trialswitch.messages import Key, Var
from trialswitch.plan.cohort import CohortPlan
from trialswitch_schemas import rules


def list_subjects(adsl: Records | None, adtte: Records | None, endpoint: Records | None) -> Records:
    """List the patients of ADSL, or else of ADTTE. `endpoint` holds the endpoint's records if they are in ADTTE."""
    if adsl is not None:
        return adsl if endpoint is None else adsl.join(endpoint.first_of(adsl.subjects))
    if adtte is None or endpoint is None:
        raise Unusable
    # A patient who has only other parameters is listed too, so that the checks can name them.
    return replace(adtte, rows=np.r_[endpoint.rows, adtte.rows]).first_of(np.unique(adtte.subjects))


def derive_categories(subjects: Records, plan: CohortPlan) -> Records:
    """Add the variables of `derive`. Each of them may use the ones before it."""
    for name, levels in plan.derive.items():
        if name in subjects:
            detail = (Key("derive"), " makes a variable that the data already have.")
            subjects.log.add(rules.UNCLEAR_SOURCE, subjects.source_of(name), name, detail, at=("derive", name))
            raise Unusable
        values = np.full(len(subjects), "", dtype=object)
        for level, condition in levels.items():
            outcome, undecided = Outcome(subjects, condition, ("derive", name, level)), values == ""
            outcome.report(undecided)
            values[undecided & outcome.true] = level
        subjects = subjects.join(
            Records.whole(
                Dataset.of(subjects.source, [Column(name, "text", values, levels=tuple(levels))]), subjects.log
            )
        )
    return subjects


def count_categories(analysed: Records, plan: CohortPlan) -> None:
    for name, levels in plan.derive.items():
        values = analysed.text(name)
        undecided, unknown = np.ones(len(values), dtype=bool), np.zeros(len(values), dtype=bool)
        for level, condition in levels.items():
            outcome = Outcome(analysed, condition, ("derive", name, level))
            unknown |= undecided & outcome.unknown
            undecided &= ~outcome.true
        analysed.log.count(
            f"derive.{name}",
            (Var(name), " is the first level whose condition holds"),
            *(
                (level, f"Patients at the level {level} ({own})", analysed.equals(name, level).sum())
                for level, own in levels.items()
            ),
            ("", "Patients at no level, whose value is missing", (values == "").sum()),
            *count_unknown("Patients passed over for a level", unknown, "(unknown)"),
        )


def is_looked_up(subjects: Records, name: str) -> bool:
    return name in subjects and name not in subjects.dataset and not subjects.column(name).levels


def count_lookups(analysed: Records, names: Iterable[str]) -> None:
    for name in names:
        if is_looked_up(analysed, name):
            given = analysed.text(name) != ""
            analysed.log.count(
                f"lookup.{name}",
                (Var(name), f" comes from the endpoint's record in {analysed.source_of(name)}"),
                ("found", "Patients with a value", given.sum()),
                ("none", "Patients without a value", (~given).sum()),
            )
