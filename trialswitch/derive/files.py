"""Open the datasets that a cohort's keys name, with that cohort's settings for reading them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.store import Store
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.records import Records
from trialswitch.errors import Finding, InputError
from trialswitch.messages import Key, Message
from trialswitch.plan.cohort import CohortPlan, TrialPlan, place_of
from trialswitch.plan.document import Location


@dataclass(frozen=True)
class Files:
    store: Store
    plan: CohortPlan
    log: Log

    def open(self, name: str | None, at: Location) -> Records:
        """Return all records of a dataset. `at` is the plan key that names the dataset."""
        plan = self.plan
        if name is None:
            message = Message(
                (f"The endpoint {plan.endpoint.name} is a PARAMCD, so ", Key("adtte"), " is needed."),
                advice="Name the dataset there.",
            )
            self.log.add_at(("endpoint",), Finding("PLAN", "error", "ADTTE", message))
            raise Unusable
        try:
            stored = self.store.dataset(name, str(at[0]), plan.encoding)
        except InputError as error:
            for finding in error.findings:
                self.log.add_at(None if self.store.has(name) else at, finding)
            raise Unusable from None
        # Estimands that read a file alike share what was parsed of it.
        settings = plan.date_format, plan.decimal_mark, *plan.renamed.items()
        dataset = stored.remember(("as read", *settings), lambda: self._as_read(stored))
        return Records.whole(dataset, self.log, plan.subject)

    def _as_read(self, dataset: Dataset) -> Dataset:
        """Apply the cohort's settings. A renamed variable keeps its old name too, so that keys may use either."""
        moved = {new: dataset.columns[old] for old, new in self.plan.renamed.items() if old in dataset}
        return replace(
            dataset,
            columns={**dataset.columns, **moved},
            date_format=self.plan.date_format,
            decimal_mark=self.plan.decimal_mark,
        )

    def adsl(self) -> Records | None:
        return self.open(self.plan.adsl, ("adsl",)) if self.plan.adsl else None

    def adtte(self) -> Records:
        return self.open(self.plan.adtte, ("adtte",))

    def longitudinal(self, position: int) -> Records:
        return self.open(self.plan.longitudinal[position].dataset, ("longitudinal", position))

    def of_time(self, key: str) -> Records:
        return self.open(self.plan.times[key].dataset, (*place_of(key), "dataset"))

    def exposure(self) -> Records:
        assert isinstance(self.plan, TrialPlan) and self.plan.exposure
        return self.open(self.plan.exposure.dataset, ("exposure", "dataset"))
