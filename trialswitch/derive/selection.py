"""Select records by a condition, and count those that a missing number or date leaves out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trialswitch.derive.conditions import Outcome, with_subjects
from trialswitch.derive.log import Count
from trialswitch.derive.records import Flags, Records
from trialswitch.messages import Message
from trialswitch.plan.conditions import Condition
from trialswitch.plan.document import Location


def count_unknown(what: str, flags: Flags, name: str = "unknown") -> list[Count]:
    """Count the cases that a missing number or date decided. Without any there is no count."""
    label = Message(f"{what} because a number or date in the condition is missing")
    return [Count(name, label, int(flags.sum()))] if flags.any() else []


@dataclass(frozen=True)
class Selection:
    """The records for which a condition holds are `kept`. Those that are `unknown` are left out too."""

    records: Records
    kept: Flags
    unknown: Flags

    @classmethod
    def of(
        cls, records: Records, condition: Condition | None, at: Location, subjects: Records | None = None
    ) -> Selection:
        """Apply a condition, which may also name the variables of `subjects`. `at` is its key in the plan."""
        everything = np.ones(len(records), dtype=bool)
        if condition is None:
            return cls(records, everything, ~everything)
        outcome = Outcome(with_subjects(records, condition, subjects), condition, at)
        outcome.report(everything, must_select=True)
        return cls(records, outcome.true, outcome.unknown)

    @property
    def counts(self) -> list[Count]:
        return [
            Count("kept", Message("Records kept"), int(self.kept.sum())),
            Count("dropped", Message("Records left out"), int((~self.kept).sum())),
            *self.unknown_counts,
        ]

    @property
    def unknown_counts(self) -> list[Count]:
        """The counts of records and patients that a missing value leaves out, if there are any."""
        patients = np.ones(len(set(self.records[self.unknown].subjects)), dtype=bool)
        return [
            *count_unknown("Records left out", self.unknown),
            *count_unknown("Patients with a record left out", patients, "unknown_subjects"),
        ]
