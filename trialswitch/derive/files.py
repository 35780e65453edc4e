"""The datasets that a cohort's keys name, as it reads them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.store import Store
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.records import Records
from trialswitch.errors import Finding, InputError
from trialswitch.plan.cohort import CohortPlan
from trialswitch.plan.document import Location
from trialswitch_schemas import rules


@dataclass(frozen=True)
class Files:
    store: Store
    plan: CohortPlan
    log: Log

    def open(self, name: str | None, at: Location) -> Records:
        """`at` is the key that names it."""
        plan = self.plan
        if name is None:
            message = f"The endpoint {plan.endpoint.name} is a PARAMCD, so `adtte` is needed. Fill it in."
            self.log.add_at(("endpoint",), Finding("PLAN", "error", "ADTTE", message))
            raise Unusable
        try:
            stored = self.store.dataset(name, str(at[0]), plan.encoding)
        except InputError as error:
            for finding in error.findings:
                self.log.add_at(None if self.store.has(name) else at, finding)
            raise Unusable from None
        for remark in stored.remarks:
            self.log.add(rules.HOW_READ, name, detail=remark)
        # Estimands that read a file alike share what was parsed of it.
        settings = plan.date_format, plan.decimal_mark, *plan.renamed.items()
        return Records.whole(stored.remember(("as read", *settings), lambda: self._as_read(stored)), self.log)

    def _as_read(self, dataset: Dataset) -> Dataset:
        """A renamed variable answers to both names, so the cohort's own keys may use either."""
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
        return self.open(self.plan.times[key].dataset, (key, "dataset"))
