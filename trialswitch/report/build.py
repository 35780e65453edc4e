"""The report of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trialswitch.errors import first_few, suggestion
from trialswitch.report import appendix, descriptive, effects
from trialswitch.report.diagnostics import assumptions, diagnostics
from trialswitch.report.elements import Listing, Output, Report, Section, numbered
from trialswitch.report.estimands import confidence_levels, endpoint, estimands, population, scope, title_of, treatments
from trialswitch.report.survival import time_to_event
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.stats import Stat


@dataclass(frozen=True)
class Provenance:
    fingerprint: str
    plan: Mapping[str, Any]
    inputs: Mapping[str, str]
    versions: Mapping[str, str]
    plugins: Mapping[str, str]
    audit_events: Sequence[Mapping[str, Any]]


def _analysis_section(results: Results, result: AnalysisResult) -> Section:
    outputs: list[Output] = [assumptions(result)]
    if not result.failure:
        outputs = [*time_to_event(results, result), *effects.subgroups(results, result), *outputs, *diagnostics(result)]
    for output in outputs:
        output.population = scope(results, results.estimand_of(result), confidence_levels([result], with_curves=True))
        if dropped := results.excluded.get(result.id):
            output.population += f" Left out for missing values: {len(dropped)}."
    return Section(result.label, outputs)


def _estimand_sections(results: Results, estimand: DescribedEstimand) -> list[Section]:
    name = f": {estimand.label}" if estimand.name else ""
    return [
        Section("The data" + name, descriptive.describe(results, estimand)),
        Section("All methods" + name, effects.side_by_side(results, estimand)),
        *(_analysis_section(results, result) for result in results.analyses_of(estimand)),
    ]


def _apply_plan(results: Results, sections: list[Section]) -> list[str]:
    """Give outputs the plan's titles and numbers; returns warnings about those that do not fit."""
    report, outputs = results.plan.report, [output for section in sections for output in section.outputs]
    for output in outputs:
        output.title = report.titles.get(output.key, output.title)
        output.number = report.numbering.numbers.get(output.key, output.number)
        output.population = output.population or (
            "All estimands." if len(results.estimands) > 1 else scope(results, results.estimands[0])
        )
    keys = [output.key for output in outputs]
    unknown = [key for key in (*report.titles, *report.numbering.numbers) if key not in keys]
    problems = [
        f"The plan has a title or number for '{key}', which is not in this report. {suggestion(key, keys)}"
        for key in unknown
    ]
    if twice := [caption for caption, times in Counter(output.caption for output in outputs).items() if times > 1]:
        problems.append(f"More than one output is numbered {first_few(twice)}. Change `report.numbering`.")
    return problems


def build_report(results: Results, provenance: Provenance) -> Report:
    plan = results.plan
    software = {
        "Inputs (SHA-256)": provenance.inputs,
        "Estimators": provenance.plugins,
        "Software": appendix.software(provenance.versions),
    }
    last = [*appendix.cross_checks(results), appendix.findings(results), appendix.resolved_plan(provenance.plan)]
    warnings = appendix.warnings(results, ())
    sections = numbered(
        [
            Section("Warnings", [warnings]),
            Section("Estimands", listed := estimands(results)),
            *(section for own in results.estimands if own.description for section in _estimand_sections(results, own)),
            Section(
                "Checks, plan and software",
                [*last, appendix.grouped_facts("software", "Inputs and software", software)],
            ),
        ],
        plan.report.numbering.prefix,
    )
    warnings.rows = appendix.warnings(results, _apply_plan(results, sections)).rows
    subjects = [(f.rule, f.source, f.variable, subject) for f in results.findings for subject in f.subjects]
    cutoff, *others = {estimand.cutoff for estimand in results.estimands}
    return Report(
        title=plan.report.title,
        subtitle=f"{plan.study.id}: {plan.study.title}",
        heading=" · ".join(filter(None, (plan.study.sponsor, f"Study {plan.study.id}"))),
        status=plan.study.status.upper(),
        footing=f"Data cut-off: {'under each title' if others else cutoff} · Fingerprint {provenance.fingerprint}",
        facts=_facts(results, warnings.caption, [table.caption for table in listed]),
        sections=sections,
        listings=[
            Listing("Results", Stat._fields, results.rows),
            Listing("Subjects in findings", ("rule", "dataset", "variable", "USUBJID"), subjects),
            appendix.audit_listing(provenance.audit_events),
        ],
        paper=plan.report.paper,
    )


def _facts(results: Results, warnings_caption: str, estimands_captions: Sequence[str]) -> list[tuple[str, str]]:
    """The plan's own estimand, or the main analysis's if that has another."""
    first = min(results.analyses, key=lambda own: (own.analysis.plan.role != "main", bool(own.analysis.estimand)))
    family = [own for own in results.estimands if own.name == first.analysis.estimand]
    estimand, others = family[0], [own for own in results.estimands if own.description and own not in family]
    trial, external = estimand.trial, estimand.external
    strategies: dict[str, list[str]] = {}
    for result in results.analyses_of(estimand):
        if result.method:
            role = " (main)" if result.analysis.plan.role == "main" else ""
            strategies.setdefault(result.method.estimator.strategy, []).append(result.id + role)
    failed = [result.id for result in results.analyses if result.failure]
    outcome = f"{len(results.analyses) - len(failed)} of {len(results.analyses)} estimated."
    outcome += f" FAILED: {', '.join(failed)}." if failed else ""
    further = "; ".join(title_of(results, own) for own in others)
    return [
        *([("Estimand", title_of(results, estimand))] if others else []),
        ("Population", population(trial)),
        ("Treatments", treatments(trial)),
        ("Endpoint", "; ".join(f"{endpoint(own)} [{own.trial.endpoint.name}]" for own in family)),
        *([("Data cut-off", estimand.cutoff)] if others else []),
        ("Handling of switching", "\n".join(f"{strategy} [{', '.join(ids)}]" for strategy, ids in strategies.items())),
        (
            "Summary measure",
            "Hazard ratio, experimental over control; also medians and the difference in restricted means",
        ),
        *([("External cohort", f"{external.adsl or external.adtte}: {population(external)}")] if external else []),
        *(("Other estimands", f"{further}. See {caption}.") for caption in estimands_captions),
        ("Analyses", f"{outcome} Read the warnings in {warnings_caption} before any result."),
    ]
