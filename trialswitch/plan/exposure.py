"""The keys of `trial.exposure`."""

from __future__ import annotations

from trialswitch.plan.conditions import OptionalCondition
from trialswitch.plan.fields import Name, Section, Text


class ExposurePlan(Section):
    dataset: Text
    """A dataset with one record for each dosing period, such as ADEX."""
    start: Name
    """The variable with the date of the period's first dose."""
    end: Name
    """The variable with the date of the period's last dose. Both dates count as days on the drug."""
    where: OptionalCondition = None
    """A condition that selects the records of the experimental drug, in both arms."""
