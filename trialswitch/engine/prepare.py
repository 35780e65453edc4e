"""Everything before estimation: read the plan, bind its analyses, and check the data that they need."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets import dates
from trialswitch.datasets.store import InputFile, Store
from trialswitch.derive.log import Log, Unusable
from trialswitch.engine.needs import unmet_needs
from trialswitch.errors import Finding, InputError, raise_errors
from trialswitch.estimator.binding import Analysis, Method, bind_analyses
from trialswitch.estimator.registry import Registry
from trialswitch.plan.document import Document, read_document
from trialswitch.plan.fields import Use
from trialswitch.plan.model import AnalysisPlan, Plan
from trialswitch.plan.sections import read_section, require_version
from trialswitch.results.descriptive import Description, describe_data
from trialswitch.results.stats import EXTERNAL, TOTAL, Presentation
from trialswitch.trial.build import SUBGROUPS, Selection, Side, TrialBuilder
from trialswitch_schemas import rules

PlanSource = str | Path | Mapping[str, Any]

_USUAL_BASELINE = ("AGE", "SEX", "RACE")


@dataclass(frozen=True)
class Prepared:
    """`selections` has a trial for each analysis whose plugin loaded."""

    document: Document
    plan: Plan
    registry: Registry
    analyses: tuple[Analysis, ...]
    selections: dict[str, Selection]
    findings: tuple[Finding, ...]
    inputs: tuple[InputFile, ...]
    presentation: Presentation
    description: Description
    endpoints: dict[str, str]
    cutoff: str


def load_document(
    source: PlanSource, data: Mapping[str, pd.DataFrame] | None
) -> tuple[Document, dict[str, pd.DataFrame]]:
    """DataFrames within a mapping are taken out, and named after their place in it."""
    frames = dict(data or {})
    if isinstance(source, Mapping):
        source = {key: dict(value) if isinstance(value, Mapping) else value for key, value in source.items()}
        for section in ("trial", "external"):
            for key, value in source[section].items() if isinstance(source.get(section), dict) else ():
                if isinstance(value, pd.DataFrame):
                    frames[f"{section}.{key}"], source[section][key] = value, f"{section}.{key}"
    return read_document(source), frames


def prepare(
    document: Document, frames: Mapping[str, pd.DataFrame], only: Sequence[str] = (), plugins: Iterable[object] = ()
) -> Prepared:
    """Raises InputError with every finding if the plan or its data cannot be used."""
    raise_errors(require_version(document, "plan_version"))
    findings, registry = list(document.findings), Registry(plugins)
    plan = read_section(Plan, document.data, document, findings)
    entries = dict(enumerate(plan.analyses)) if plan else _readable_analyses(document)
    defaults = document.data.get("defaults")
    analyses = bind_analyses(
        entries, defaults if isinstance(defaults, dict) else {}, document, registry, findings, only if plan else ()
    )
    findings += unmet_needs(analyses, document)
    if plan is None:
        raise InputError(list(dict.fromkeys(findings)))
    log, store = Log(), Store(document.folder, frames)
    log.extend(findings)
    data = _Data(plan, store, log, any(isinstance(a.method, Method) and "external" in a.method.needs for a in analyses))
    selections, main = {}, None
    with suppress(Unusable):
        main = data.builder(plan.trial.endpoint, data.external is not None)
        if plan.report.time_unit:
            main.sides[0].follow_up.clock.require_unit(f"The report is in {plan.report.time_unit}.")
    for analysis in analyses:
        if isinstance(analysis.method, Method):
            with suppress(Unusable):
                selections[analysis.id] = data.select(analysis.plan, analysis.method)
    with suppress(Unusable):
        data.builder(plan.trial.endpoint, False).build(
            [Use(name, "report.baseline", optional=True) for name in plan.report.baseline]
        )
    raise_errors(log.findings)
    assert main is not None

    trial_side = main.sides[0]
    presentation = Presentation(plan.report.time_unit or trial_side.follow_up.clock.unit, plan.report.decimals)
    used = sorted({name for selection in selections.values() for name in selection.trial.covariates.variables})
    described = main.describable([*_USUAL_BASELINE, *plan.report.baseline, *used])
    populations = dict(zip((TOTAL, EXTERNAL), (side.population for side in main.sides), strict=False))
    return Prepared(
        document,
        plan,
        registry,
        tuple(analyses),
        selections,
        tuple(log.findings),
        tuple(store.inputs.values()),
        presentation,
        describe_data(described, populations, presentation),
        data.endpoints,
        _cutoff_text(trial_side),
    )


def _readable_analyses(document: Document) -> dict[int, AnalysisPlan]:
    """Those of a faulty plan whose options can still be checked, so that all errors come at once."""
    listed = document.data.get("analyses")
    entries = {
        i: read_section(AnalysisPlan, entry, document, [])
        for i, entry in enumerate(listed if isinstance(listed, list) else ())
    }
    return {position: entry for position, entry in entries.items() if entry is not None}


class _Data:
    """The cohorts, and a builder for each endpoint. The external cohort is read only if an analysis uses it."""

    def __init__(self, plan: Plan, store: Store, log: Log, with_external: bool) -> None:
        self._plan, self._log = plan, log
        self.trial = CheckedCohort(plan.trial, store, log)
        self.external = CheckedCohort(plan.external, store, log) if plan.external and with_external else None
        if self.external:
            self.external.follow_up(self.external.plan.endpoint)
        self._builders: dict[tuple[str, bool], TrialBuilder] = {}
        self.endpoints: dict[str, str] = {}

    def builder(self, endpoint: str, with_external: bool) -> TrialBuilder:
        if (endpoint, with_external) not in self._builders:
            sides = [Side.of(self.trial, endpoint)]
            if with_external and self.external:
                own = self.external.plan.endpoint if endpoint == self._plan.trial.endpoint else endpoint
                with suppress(Unusable):
                    sides.append(Side.of(self.external, own))
            self.endpoints[endpoint] = sides[0].follow_up.clock.endpoint.label
            self._builders[endpoint, with_external] = TrialBuilder(self._plan.trial, sides)
        return self._builders[endpoint, with_external]

    def select(self, analysis: AnalysisPlan, method: Method) -> Selection:
        with_external = "external" in method.needs
        builder = self.builder(analysis.endpoint or self._plan.trial.endpoint, with_external)
        subgroups = [
            Use(name, SUBGROUPS, external=with_external, factor=True, optional=True) for name in analysis.subgroups
        ]
        selection, side = builder.build(method.options.variables() + subgroups), builder.sides[0]
        if (
            "trial.cutoff" in method.needs
            and (source := self._plan.trial.cutoff)
            and not self._log.has_error(source.name)
        ):
            self._log.add_for(
                selection.trial.subjects[np.isnan(selection.trial.cutoff)],
                rules.MISSING_CUTOFF,
                side.adsl.source,
                source.name,
            )
        if "trial.time_unit" in method.needs:
            side.follow_up.clock.require_unit(f"The method {analysis.method} counts in days.")
        return selection


def _cutoff_text(side: Side) -> str:
    days = side.follow_up.timeline.cutoff_dates
    if len(days := days[~np.isnan(days)]):
        return " to ".join(dict.fromkeys((dates.show(days.min()), dates.show(days.max()))))
    return f"per subject ({side.cohort.plan.cutoff.name})" if side.cohort.plan.cutoff else "not stated"
