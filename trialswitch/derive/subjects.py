"""A row for each subject, with the variables of ADSL, of the endpoint's ADTTE row, and of `derive`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from trialswitch.datasets.dataset import Column, Dataset
from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records
from trialswitch.plan.cohort import CohortPlan
from trialswitch_schemas import rules


def list_subjects(adsl: Records | None, adtte: Records | None, endpoint: Records | None) -> Records:
    """`endpoint` holds the endpoint's rows of ADTTE, if it is there."""
    if adsl is not None:
        return adsl if endpoint is None else adsl.join(endpoint.first_of(adsl.subjects))
    if adtte is None or endpoint is None:
        raise Unusable
    # A subject with other records only is listed too, so that they are not lost without a word.
    return Records(adtte.dataset, np.r_[endpoint.rows, adtte.rows], adtte.log).first_of(np.unique(adtte.subjects))


def derive_categories(subjects: Records, plan: CohortPlan) -> Records:
    """The subjects with the variables of `derive`. Each may use those before it."""
    for name, levels in plan.derive.items():
        if name in subjects:
            detail = "`derive` makes a variable that is already there."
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
        analysed.log.count(
            f"derive.{name}",
            f"{name}: the first level whose condition holds",
            *((level, f"{level}: {own}", analysed.equals(name, level).sum()) for level, own in levels.items()),
            ("", "None, so missing", (values == "").sum()),
        )


def is_looked_up(subjects: Records, name: str) -> bool:
    return name in subjects and name not in subjects.dataset and not subjects.column(name).levels


def count_lookups(analysed: Records, names: Iterable[str]) -> None:
    for name in names:
        if is_looked_up(analysed, name):
            given = analysed.text(name) != ""
            analysed.log.count(
                f"lookup.{name}",
                f"{name}: from the endpoint's row of {analysed.source_of(name)}",
                ("found", "Subjects with a value", given.sum()),
                ("none", "Subjects without one", (~given).sum()),
            )
