"""A cohort that has been derived and checked."""

from __future__ import annotations

from dataclasses import dataclass

from trialswitch.derive.clock import Clock
from trialswitch.derive.exposure import Exposure
from trialswitch.derive.log import Log
from trialswitch.derive.population import Population
from trialswitch.derive.records import Records
from trialswitch.derive.timeline import Timeline
from trialswitch.plan.cohort import CohortPlan, role_of


@dataclass(frozen=True)
class CheckedCohort:
    """A cohort whose population and endpoint could be derived. It is usable only if its log has no errors."""

    plan: CohortPlan
    log: Log
    population: Population
    clock: Clock
    timeline: Timeline
    longitudinal: list[Records]
    exposure: Exposure | None = None

    @property
    def adsl(self) -> Records:
        return self.population.adsl

    @property
    def unread(self) -> set[str]:
        """The plan keys of the times that were faulty, and that no analysis needs."""
        return {role_of(key) for key in self.plan.times if key not in self.timeline.sources}
