"""Everything before estimation: read the plan, bind its analyses, and check the data that they need."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from trialswitch import limits
from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets.store import InputFile, Store
from trialswitch.derive.log import Log, Unusable
from trialswitch.engine.estimands import EstimandData, gather_findings, variables_named
from trialswitch.engine.general_population import Populations
from trialswitch.engine.needs import unmet_needs
from trialswitch.engine.variations import with_standard_variations
from trialswitch.errors import Finding, InputError, raise_errors
from trialswitch.estimator.binding import Analysis, bind_analyses, with_variations
from trialswitch.estimator.registry import Registry
from trialswitch.kernels.extrapolation import GeneralPopulation
from trialswitch.plan.document import Document, parse_document, read_document
from trialswitch.plan.estimands import Estimand, resolve_estimands
from trialswitch.plan.model import LATEST_VERSION, AnalysisPlan, Plan
from trialswitch.plan.sections import read_section, require_version
from trialswitch.plan.shell_file import Place, join_shell
from trialswitch.results.run import DescribedEstimand
from trialswitch.results.stats import TOTAL, Presentation
from trialswitch.trial.build import Selection

PlanSource = str | Path | Mapping[str, Any]


@dataclass(frozen=True)
class Prepared:
    """A checked plan with its data. `selections` has the trial of each analysis and variation whose plugin loaded.

    `cohorts` has the source records of each such trial, by group: TOTAL and EXTERNAL. `populations` has the general
    population of each analysis with a life table. `partial` says that only some of the plan's analyses were asked for.
    """

    document: Document
    plan: Plan
    registry: Registry
    analyses: tuple[Analysis, ...]
    selections: dict[str, Selection]
    cohorts: dict[str, dict[str, CheckedCohort]]
    populations: dict[str, GeneralPopulation]
    findings: tuple[Finding, ...]
    inputs: tuple[InputFile, ...]
    presentation: Presentation
    estimands: tuple[DescribedEstimand, ...]
    place_of_outputs: Place
    partial: bool


def load_document(
    source: PlanSource, data: Mapping[str, pd.DataFrame] | None
) -> tuple[Document, dict[str, pd.DataFrame]]:
    """Read a plan. DataFrames within a mapping are taken out, and named after their place in it."""
    frames = dict(data or {})

    def without_frames(value: Any, place: str) -> Any:
        if isinstance(value, pd.DataFrame):
            frames[place] = value
            return place
        if isinstance(value, Mapping):
            return {key: without_frames(item, f"{place}.{key}".lstrip(".")) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [without_frames(item, f"{place}.{number}") for number, item in enumerate(value, 1)]
        return value

    return read_document(without_frames(source, "")), frames


@dataclass(frozen=True)
class Bound:
    """A plan with its shell and its estimators, before any dataset is read. `findings` may hold errors."""

    plan: Plan
    registry: Registry
    analyses: list[Analysis]
    findings: list[Finding]
    store: Store
    place_of_outputs: Place


def bind(
    document: Document, frames: Mapping[str, pd.DataFrame], only: Sequence[str], plugins: Iterable[object]
) -> Bound:
    raise_errors(require_version(document, "plan_version", LATEST_VERSION))
    findings, registry, store = list(document.findings), Registry(plugins), Store(document.folder, frames)
    plan = read_section(Plan, document.data, document, findings)
    entries = dict(enumerate(plan.analyses)) if plan else _readable_analyses(document)
    defaults, named = (
        block if isinstance(block := document.data.get(key), dict) else {} for key in ("defaults", "estimands")
    )
    analyses = bind_analyses(entries, defaults, document, registry, findings, only if plan else (), named)
    findings += unmet_needs(with_variations(analyses), document, registry)
    if plan is None:
        raise InputError(list(dict.fromkeys(findings)))
    # Through the store, so that the manifest has their hashes.
    name = plan.report.shell
    shell = parse_document(store.content(name, limits.PLAN_BYTES), name, store.path(name).parent) if name else None
    report, place = join_shell(plan.report, document, shell, findings)
    if report.mplstyle:
        store.content(report.mplstyle, limits.PLAN_BYTES)
    if report.reference_docx:
        store.content(report.reference_docx)
    return Bound(
        plan=plan.model_copy(update={"report": report}),
        registry=registry,
        analyses=analyses,
        findings=findings,
        store=store,
        place_of_outputs=place,
    )


def prepare(
    document: Document,
    frames: Mapping[str, pd.DataFrame],
    only: Sequence[str] = (),
    plugins: Iterable[object] = (),
    *,
    also_times: Sequence[str] = (),
) -> Prepared:
    """Check a plan and derive its data. Raises InputError with every finding if either cannot be used.

    `also_times` are times of the trial that must be sound though no analysis reads them.
    """
    bound = bind(document, frames, only, plugins)
    plan, registry, analyses, findings, store = bound.plan, bound.registry, bound.analyses, bound.findings, bound.store
    estimands = resolve_estimands(plan, document, findings)
    wanted = {"", *(analysis.estimand for analysis in analyses)} if only else estimands

    def derive(analyses: Sequence[Analysis]) -> list[EstimandData]:
        return [
            own
            for name in estimands
            if name in wanted
            for own in _derive(estimands[name], with_variations(analyses), store, registry, also_times)
        ]

    analyses, data = with_standard_variations(analyses, derive, document, registry)
    for own in data:
        own.require_variables("report.baseline", plan.report.baseline if own.estimand.endpoint is None else ())
    _require_one_scale(data, plan)
    tables, populations = Populations(store, frames), dict[str, GeneralPopulation]()
    for own in (own for own in data if TOTAL in own.cohorts):
        populations |= tables.of(own.analyses, own.selections, own.cohorts[TOTAL])
    log = Log()
    log.extend([*findings, *gather_findings(data)])
    raise_errors(log.findings)
    named = variables_named(plan, document, registry)
    for own in data:
        own.add_other_baseline(named)

    presentation = Presentation(plan.report.time_unit or data[0].cohorts[TOTAL].clock.unit, plan.report.decimals)
    selections = {name: selection for own in data for name, selection in own.selections.items()}

    def variables(own: EstimandData) -> list[str]:
        trials = [selections[analysis.id].trial for analysis in own.family if analysis.id in selections]
        return [*plan.report.baseline, *sorted({name for trial in trials for name in trial.covariates.variables})]

    return Prepared(
        document=document,
        plan=plan,
        registry=registry,
        analyses=tuple(analyses),
        selections={own.id: selections[own.id] for own in with_variations(analyses) if own.id in selections},
        cohorts={name: own.cohorts for own in data for name in own.selections},
        populations=populations,
        findings=tuple(log.findings),
        inputs=tuple(store.inputs.values()),
        presentation=presentation,
        estimands=tuple(own.describe(variables(own), presentation) for own in data),
        place_of_outputs=bound.place_of_outputs,
        partial=bool(only),
    )


def _derive(
    estimand: Estimand, analyses: Sequence[Analysis], store: Store, registry: Registry, also_times: Sequence[str]
) -> list[EstimandData]:
    """Derive the estimand's data, and then its data for each other `endpoint` of its analyses."""
    family = [analysis for analysis in analyses if analysis.estimand == estimand.name]
    groups: dict[str | None, tuple[Estimand, list[Analysis]]] = {None: (estimand, [])}
    for analysis in family:
        own = estimand.with_endpoint(analysis.plan.endpoint, ("analyses", analysis.position))
        groups.setdefault(own.endpoint, (own, []))[1].append(analysis)
    return [
        EstimandData(own, members, members if own.endpoint else family, store, registry, also_times)
        for own, members in groups.values()
    ]


def _require_one_scale(data: Sequence[EstimandData], plan: Plan) -> None:
    """Require a known unit of time for every endpoint or for none, since the report has one unit."""
    clocks = [own.cohorts[TOTAL].clock for own in data if TOTAL in own.cohorts]
    known = next((clock for clock in clocks if clock.unit), None)
    for clock in clocks:
        with suppress(Unusable):
            if plan.report.time_unit:
                clock.require_unit(f"The report is in {plan.report.time_unit}.")
            elif known:
                clock.require_unit(f"{clock.endpoint.code} and {known.endpoint.code} must be on one scale.")


def _readable_analyses(document: Document) -> dict[int, AnalysisPlan]:
    """Return a faulty plan's analyses whose options can still be checked, so that all errors come at once."""
    listed = document.data.get("analyses")
    entries = {
        i: read_section(AnalysisPlan, entry, document, [])
        for i, entry in enumerate(listed if isinstance(listed, list) else ())
    }
    return {position: entry for position, entry in entries.items() if entry is not None}
