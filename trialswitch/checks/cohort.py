"""Derive one cohort step by step, and judge each step."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trialswitch.checks.conformance import check_conformance, warn_of_formulas
from trialswitch.checks.sponsor import check_sponsor_schema
from trialswitch.checks.timeline import check_parameter, check_timeline
from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.store import Store
from trialswitch.derive.clock import Clock
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.parameter import read_parameter, records_of, stated_units, time_unit
from trialswitch.derive.population import Population, select_population
from trialswitch.derive.records import Records, among
from trialswitch.derive.timeline import Timeline, read_timeline
from trialswitch.errors import InputError
from trialswitch.plan.model import CohortPlan, ExternalPlan, TrialPlan
from trialswitch_schemas import adsl as adsl_schemas
from trialswitch_schemas import rules


@dataclass(frozen=True)
class FollowUp:
    clock: Clock
    timeline: Timeline


class CheckedCohort:
    """What could be read. A part that could not is None, and the log says why; the other checks go on."""

    def __init__(self, plan: CohortPlan, store: Store, log: Log) -> None:
        self.plan, self.log, self._store = plan, log, store
        self.renamed = plan.rename if isinstance(plan, ExternalPlan) else {}
        self._adsl, self._adtte = self._read("adsl", plan.adsl), self._read("adtte", plan.adtte)
        self.longitudinal = self._read("longitudinal", plan.longitudinal) if plan.longitudinal else None
        self.population: Population | None = None
        self._follow_up: dict[str, FollowUp | None] = {}
        if self._adsl is not None:
            self._check_renames()
            with suppress(Unusable):
                self.population = select_population(self._adsl, plan)
                subjects = pd.DataFrame({"USUBJID": self.population.candidates.subjects})
                log.apply(adsl_schemas.SUBJECTS, subjects, self._adsl.source)
                warn_of_formulas(log, self._adsl.source, "USUBJID", self.population.adsl.subjects)
            if isinstance(plan, TrialPlan):
                warn_of_formulas(
                    log, self._adsl.source, plan.arms.variable, (plan.arms.control, plan.arms.experimental)
                )

    def _read(self, role: str, name: str) -> Records | None:
        try:
            dataset = self._store.dataset(name, role, self.plan.encoding)
            dataset = self._rename(
                replace(dataset, date_format=self.plan.date_format, decimal_mark=self.plan.decimal_mark)
            )
            for remark in dataset.remarks:
                self.log.add(rules.HOW_READ, name, detail=remark)
            records = Records(dataset, np.arange(len(dataset)), self.log)
            if schema := getattr(self.plan.schemas, role):
                check_sponsor_schema(records, schema, self._store)
        except InputError as error:
            self.log.extend(error.findings)
            return None
        return records

    def _rename(self, dataset: Dataset) -> Dataset:
        """A renamed variable answers to both names, so the cohort's own keys may use either."""
        moved = {new: dataset.columns[old] for old, new in self.renamed.items() if old in dataset}
        return replace(dataset, columns={**dataset.columns, **moved})

    def _check_renames(self) -> None:
        assert self._adsl is not None
        files = [records for records in (self._adsl, self._adtte, self.longitudinal) if records is not None]
        parameters = (
            set(self.longitudinal.upper("PARAMCD")) if self.longitudinal and "PARAMCD" in self.longitudinal else set()
        )
        for old, new in self.renamed.items():
            if list(self.renamed.values()).count(new) > 1:
                self.log.add(rules.UNCLEAR_SOURCE, self._adsl.source, new, "`rename` gives it to two variables.")
            if old not in parameters and not any(old in records for records in files):
                with suppress(Unusable):
                    self._adsl.require(old, purpose="`rename` names it; the cohort's own name comes first.")

    def follow_up(self, endpoint: str) -> FollowUp | None:
        if endpoint not in self._follow_up:
            self._follow_up[endpoint] = None
            with suppress(Unusable):
                self._follow_up[endpoint] = self._check_endpoint(endpoint)
        return self._follow_up[endpoint]

    def _check_endpoint(self, code: str) -> FollowUp:
        if self._adtte is None:
            raise Unusable
        records = records_of(self._adtte, code)
        if self._adsl is None or self.population is None:
            # Without a population the records can still be checked on their own.
            check_parameter(read_parameter(self._adtte, code, np.unique(records.subjects)))
            raise Unusable
        strangers = records.subjects[~among(records.subjects, self._adsl.subjects)]
        self.log.add_for(strangers, rules.UNKNOWN_SUBJECT, records.source, "USUBJID", f"PARAMCD is {code}.")
        adsl = self.population.adsl
        endpoint = read_parameter(self._adtte, code, adsl.subjects)
        check_parameter(endpoint)
        self.log.add_for(
            adsl.subjects[~endpoint.found], rules.NO_ENDPOINT, records.source, "USUBJID", f"PARAMCD is {code}."
        )
        # `time_unit` speaks of the main endpoint; another parameter's own AVALU comes first.
        declared = None if code != self.plan.endpoint and stated_units(endpoint) else self.plan.time_unit
        clock = Clock(endpoint, time_unit(endpoint, declared))
        main = None if code == self.plan.endpoint else self.follow_up(self.plan.endpoint)
        if main is not None and main.clock.unit != clock.unit:
            for either in (clock, main.clock):
                either.require_unit(f"{code} and {self.plan.endpoint} must be on one scale.")
        check_conformance(adsl, self._adtte, endpoint)
        timeline = read_timeline(self.plan, self.population, self._adtte, clock, main.clock if main else clock)
        check_timeline(adsl, clock, timeline)
        return FollowUp(clock, timeline)
