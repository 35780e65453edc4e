"""Compute the results of a prepared plan."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from trialswitch.audit.chain import AuditLog
from trialswitch.engine.analyse import analyse, seed_of
from trialswitch.engine.prepare import Prepared
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.parallel import Progress
from trialswitch.results.analysis import AnalysisResult, failed_analysis
from trialswitch.results.cross_check import CrossCheck, cross_check
from trialswitch.results.descriptive import record_derivations
from trialswitch.results.run import DescribedEstimand, Results


def resolved_analysis(analysis: Analysis) -> dict[str, Any]:
    """Return an analysis as a plan would have it, with every default filled in."""
    options = analysis.method.options.model_dump(mode="json") if isinstance(analysis.method, Method) else {}
    return analysis.plan.model_dump(mode="json") | options


def resolved_plan(prepared: Prepared) -> dict[str, Any]:
    plan = prepared.plan.model_dump(mode="json")
    plan["report"]["time_unit"] = prepared.presentation.unit
    plan["report"]["detail"] = prepared.plan.detail
    return plan | {"analyses": [resolved_analysis(analysis) for analysis in prepared.analyses]}


def execute(prepared: Prepared, log: AuditLog, jobs: int, with_cross_check: bool, progress: Progress) -> Results:
    plan = prepared.plan
    for file in prepared.inputs:
        log.record("file_read", name=file.name, sha256=file.sha256)
    log.record("checks", findings=[asdict(finding) for finding in prepared.findings])
    excluded = {name: selection.excluded for name, selection in prepared.selections.items() if selection.excluded}
    if derived := [_derivations(estimand) for estimand in prepared.estimands if any(estimand.derivations.values())]:
        log.record("derivations", estimands=derived)
    counts = {
        " ".join(filter(None, (row.analysis_id, row.group, row.stat_name))): int(row.stat)
        for estimand in prepared.estimands
        for row in (estimand.description.sheet.rows if estimand.description else ())
        if row.variable == "analysis_set"
    }
    log.record("exclusions", analysis_sets=counts, for_missing_values=excluded)
    estimands = {name: estimand for estimand in prepared.estimands for name in estimand.analyses}
    results: list[AnalysisResult] = []
    checks: list[CrossCheck] = []
    for analysis in prepared.analyses:
        progress("Analyses", len(results), len(prepared.analyses))
        seed, estimand = seed_of(prepared, analysis), estimands[analysis.id]
        if isinstance(analysis.method, Method):
            result = analyse(prepared, analysis, analysis.method, jobs, progress)
        else:
            result = failed_analysis(analysis, prepared.presentation, estimand.trial.arms.names, str(analysis.method))
        if estimand.description is None:
            record_derivations(result.sheet, estimand.derivations)
        results.append(result)
        details = {"id": analysis.id, "options": resolved_analysis(analysis), "seed": plan.seed, "stream": seed}
        details |= {"variations": [own.level for own in result.variations]} if result.variations else {}
        log.record("analysis", **details, warnings=result.all_warnings, failure=result.failure)
        if with_cross_check:
            checks += (own := cross_check(result))
            log.record("cross_check", checks=[asdict(check) for check in own])
    progress("Analyses", len(results), len(results))
    return Results(
        plan=plan,
        presentation=prepared.presentation,
        estimands=prepared.estimands,
        analyses=tuple(results),
        findings=prepared.findings,
        excluded=excluded,
        cross_checks=tuple(checks),
        partial=prepared.partial,
    )


def _derivations(estimand: DescribedEstimand) -> dict[str, Any]:
    derived = [
        {"cohort": group, "key": own.key, "text": own.text, "counts": {count.name: count.value for count in own.counts}}
        for group, derivations in estimand.derivations.items()
        for own in derivations
    ]
    return {"name": estimand.name, "analyses": list(estimand.analyses), "derivations": derived}
