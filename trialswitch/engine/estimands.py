"""Derive one estimand's data: its cohorts, the trial that each of its analyses sees, and their description."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets import dates
from trialswitch.datasets.store import Store
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.population import selecting_variables
from trialswitch.engine import metadata
from trialswitch.engine.cohort import derive_cohort
from trialswitch.engine.needs import times_read
from trialswitch.errors import Finding
from trialswitch.estimator.binding import Analysis, Method, bind_analyses
from trialswitch.estimator.registry import Registry
from trialswitch.messages import Message
from trialswitch.plan.cohort import CohortPlan
from trialswitch.plan.document import Document
from trialswitch.plan.estimands import Estimand, Variation
from trialswitch.plan.fields import Use
from trialswitch.plan.model import Plan
from trialswitch.results.descriptive import describe_data
from trialswitch.results.exposure import record_exposure
from trialswitch.results.run import DescribedEstimand
from trialswitch.results.stats import EXTERNAL, TOTAL, Presentation
from trialswitch.trial.build import SUBGROUPS, Selection, TrialBuilder
from trialswitch_schemas import rules

_USUAL_BASELINE = ("AGE", "SEX", "RACE")


def uses_external(analysis: Analysis) -> bool:
    return isinstance(analysis.method, Method) and "external" in analysis.method.needs


def variables_named(plan: Plan, document: Document, registry: Registry) -> list[str]:
    """List the variables that the report or any analysis names, including the analyses that `--only` leaves out."""
    names = set(plan.report.baseline)
    for analysis in bind_analyses(
        dict(enumerate(plan.analyses)), plan.defaults, document, registry, [], (), plan.estimands
    ):
        names.update(analysis.plan.subgroups)
        if isinstance(analysis.method, Method):
            names.update(use.name for use in analysis.method.options.variables())
    return sorted(names)


class EstimandData:
    """`cohorts` are by group: TOTAL for the trial, and EXTERNAL. One that could not be derived is not there.

    `family` are the estimand's own analyses and those that differ from it in their `endpoint` alone.
    """

    def __init__(
        self,
        estimand: Estimand,
        analyses: Sequence[Analysis],
        family: Sequence[Analysis],
        store: Store,
        registry: Registry,
        also_times: Sequence[str],
    ) -> None:
        self.estimand, self.analyses, self.family = estimand, analyses, family
        self.cohorts: dict[str, CheckedCohort] = {}
        self._logs: list[Log] = []
        ours, theirs = times_read(analyses, registry)
        self._derive(TOTAL, estimand.trial, store, ours.union(also_times))
        # The external cohort is read only if an analysis uses it.
        if estimand.external and any(map(uses_external, family)):
            self._derive(EXTERNAL, estimand.external, store, theirs)
        self.selections: dict[str, Selection] = {}
        if TOTAL in self.cohorts:
            self._alone = TrialBuilder(estimand.trial.plan, [self.cohorts[TOTAL]])
            self._whole = TrialBuilder(estimand.trial.plan, list(self.cohorts.values()))
            for analysis in analyses:
                if isinstance(analysis.method, Method):
                    with suppress(Unusable):
                        self.selections[analysis.id] = self._select(analysis, analysis.method)

    def _derive(self, group: str, variation: Variation[CohortPlan], store: Store, needed: set[str]) -> None:
        document = variation.document
        self._logs.append(log := Log(lambda location: (document.source, document.line(variation.locate(location)))))
        with suppress(Unusable):
            self.cohorts[group] = derive_cohort(variation, store, log, needed)

    @property
    def findings(self) -> list[Finding]:
        return [finding for log in self._logs for finding in log.findings]

    def _select(self, analysis: Analysis, method: Method) -> Selection:
        cohort, with_external = self.cohorts[TOTAL], uses_external(analysis)
        subgroups = [
            Use(name, SUBGROUPS, external=with_external, factor=True, optional=True) for name in analysis.plan.subgroups
        ]
        selection = (self._whole if with_external else self._alone).build(method.options.variables() + subgroups)
        if "trial.cutoff" in method.needs and (cutoff := cohort.timeline.sources.get("cutoff")):
            lacking = cohort.adsl.subjects[cutoff.is_blank & np.isnan(cohort.timeline.cutoff)]
            cohort.log.add_for(
                set(lacking) - set(selection.excluded), rules.MISSING_CUTOFF, cutoff.file, cutoff.source.name
            )
        if "trial.time_unit" in method.needs:
            cohort.clock.require_unit(f"The method {analysis.plan.method} needs times in days.")
        return selection

    def require_variables(self, option: str, names: Sequence[str]) -> None:
        if TOTAL in self.cohorts:
            self._alone.build([Use(name, option, optional=True) for name in names])

    def add_other_baseline(self, names: Sequence[str]) -> None:
        """Give each analysis's trial these variables as its `other_baseline`."""
        read = functools.cache(lambda external: (self._whole if external else self._alone).readable(names))
        for name, selection in self.selections.items():
            trial = replace(selection.trial, other_baseline=read(selection.trial.external is not None))
            self.selections[name] = replace(selection, trial=trial)

    def describe(self, variables: Sequence[str], presentation: Presentation) -> DescribedEstimand:
        """Describe the estimand's data. An estimand that is only an analysis's `endpoint` has no descriptive rows."""
        trial, description = self.cohorts[TOTAL], None
        derivations = {group: cohort.log.derivations for group, cohort in self.cohorts.items()}
        if self.estimand.endpoint is None:
            described = self._whole.describable([*_USUAL_BASELINE, *variables])
            defaults = self.estimand.trial.document.data.get("defaults")
            description = describe_data(described, self.cohorts, presentation, self.estimand.name, defaults)
            record_exposure(description.sheet, described)
        return DescribedEstimand(
            name=self.estimand.name,
            label=self.estimand.label,
            trial=self.estimand.trial.plan,
            external=self.estimand.external.plan if self.estimand.external and EXTERNAL in self.cohorts else None,
            endpoint=trial.clock.endpoint.label,
            cutoff=_cutoff_text(trial),
            analyses=tuple(analysis.id for analysis in self.analyses),
            derivations=derivations,
            description=description,
            labels=metadata.labels(trial, [*_USUAL_BASELINE, *variables, *selecting_variables(trial.plan)]),
            orders=metadata.orders(trial, [*_USUAL_BASELINE, *variables]),
        )


def _cutoff_text(cohort: CheckedCohort) -> str:
    plan, days = cohort.plan, np.empty(0)
    if plan.cutoff and plan.cutoff.date:
        literal = plan.cutoff.literal
        days = np.array([dates.to_days(literal)]) if literal else cohort.adsl.dates_if_readable(plan.cutoff.date)
    if plan.cut_at:
        days = np.fmin(days if len(days) else np.full(1, np.nan), dates.to_days(plan.cut_at))
    if len(days := days[~np.isnan(days)]):
        return " to ".join(dict.fromkeys((dates.show(days.min()), dates.show(days.max()))))
    return f"per patient ({plan.cutoff.name})" if plan.cutoff else "not stated"


def gather_findings(estimands: Sequence[EstimandData]) -> list[Finding]:
    """List each finding once. A finding that the plan's own estimand lacks names the estimands that have it."""
    names: dict[Finding, dict[str, None]] = {}
    for data in estimands:
        for finding in data.findings:
            names.setdefault(finding, {})[data.estimand.name] = None
    return [
        finding
        if "" in own
        else replace(
            finding, message=Message.of(finding.message).after(f"Estimand{'s' * (len(own) > 1)} {', '.join(own)}: ")
        )
        for finding, own in names.items()
    ]
