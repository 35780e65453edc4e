"""List the outputs that a shell can choose, and write a mock report with xx.x in place of the results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import software_versions
from trialswitch.engine.mock import from_the_plan_alone, mock_results
from trialswitch.engine.prepare import PlanSource, Prepared, bind, load_document, prepare
from trialswitch.errors import Finding, InputError, raise_errors, suggestion
from trialswitch.messages import Key, Message
from trialswitch.plan.document import Document
from trialswitch.plan.estimands import resolve_estimands
from trialswitch.plan.report import ReportPlan
from trialswitch.plan.shell_file import Place
from trialswitch.report.build import build_report
from trialswitch.report.catalogue import Catalogue, Provenance
from trialswitch.report.shell import row_names
from trialswitch.report.wording import Wording
from trialswitch.results.run import Results
from trialswitch.results.stats import Presentation
from trialswitch.writers.formats import DEFAULT_FORMATS, Writers

# These depend on what the data holds and on how the run is started, so the mock results may lack them.
_OCCASIONAL = ("cross_check", "derivations", "baseline", "exposure", "missing_values")
_OCCASIONAL_ROWS = {
    "analysis_sets": ("entered_after_cut", "never_at_risk", "missing", "outside_for_missing"),
    "course": ("switch_ignored", "switch_therapy", "switch_source"),
}
# The rows of an analysis's other tables are named after model terms, which depend on the levels in the data.
_FIXED_ROWS = ("survival", "assumptions", "specification")


def writers_for(document: Document, report: ReportPlan, formats: str | Iterable[str]) -> Writers:
    """Return the writers with the plan's templates and styles. Raises InputError if one of those is faulty."""
    templates, mplstyle, reference_docx = (
        document.folder / name.replace("\\", "/") if name else None
        for name in (report.templates, report.mplstyle, report.reference_docx)
    )
    return Writers(formats, templates, report.style, mplstyle, reference_docx)


def _provenance(document: Document, inputs: Iterable[str] = ()) -> Provenance:
    return Provenance(
        fingerprint="xxxx",
        plan={},
        inputs=dict.fromkeys(inputs, "xxxx"),
        versions=software_versions(),
        plugins={},
        audit_events=[],
        source=document.source,
    )


def _catalogue(results: Results, document: Document) -> Catalogue:
    return Catalogue(Wording(results, technical=results.plan.detail == "full"), _provenance(document))


def _wrong_names(results: Results, catalogue: Catalogue, place: Place, *, with_data: bool) -> list[Finding]:
    findings = []
    for position, shell in enumerate(results.plan.report.outputs):
        here, output, kind = (
            (*place.location, position),
            catalogue.outputs.get(shell.name),
            shell.name.rpartition(".")[2],
        )
        # An estimator that fails on the mock subjects has not said what its outputs are.
        unknowable = any(shell.name.startswith(f"{own.id}.") for own in results.analyses if own.failure)
        if output is None:
            if not (unknowable or (kind in _OCCASIONAL and (kind == "cross_check" or not with_data))):
                advice = f"{suggestion(shell.name, catalogue.outputs)} The command `trialswitch outputs` lists them."
                message = Message(f"There is no output '{shell.name}'.", advice=advice)
                findings.append(place.document.error((*here, "name"), message))
            continue
        known = [*row_names(output), *_OCCASIONAL_ROWS.get(kind, ())]
        of_analysis = any(shell.name.startswith(f"{own.id}.") for own in results.analyses)
        needs_data = kind in ("baseline", "missing_values") or (of_analysis and kind not in _FIXED_ROWS)
        for number, name in enumerate(shell.row_labels):
            if name.casefold() not in map(str.casefold, known) and (with_data or not needs_data):
                fixed = ("The rows of this output cannot be chosen, so remove ", Key("rows"), ".")
                choices = f"Choose from: {', '.join(known)}." if known else fixed
                message = Message(f"The output {shell.name} has no row '{name}'.", advice=choices)
                findings.append(place.document.error((*here, "rows", number), message))
    return findings


def check_shell(prepared: Prepared, frames: Mapping[str, pd.DataFrame], plugins: Iterable[object]) -> None:
    """Raise InputError if the shell names an unknown output or row, before anything is estimated."""
    if prepared.plan.report.outputs:
        _mock(prepared.document, frames, plugins, prepared if not prepared.partial else None)


def _mock(
    document: Document, frames: Mapping[str, pd.DataFrame], plugins: Iterable[object], prepared: Prepared | None = None
) -> tuple[Results, Catalogue, list[str]]:
    """Return mock results, their catalogue and the names of the inputs. Only labels and levels come from the data."""
    try:
        prepared = prepared or prepare(document, frames, (), plugins)
        plan, analyses, place = prepared.plan, prepared.analyses, prepared.place_of_outputs
        results = mock_results(plan, analyses, prepared.estimands, prepared.presentation)
    except InputError:
        bound = bind(document, frames, (), plugins)
        estimands = resolve_estimands(bound.plan, document, bound.findings)
        raise_errors(bound.findings)
        plan, place, described = (
            bound.plan,
            bound.place_of_outputs,
            from_the_plan_alone(list(estimands.values()), bound.analyses),
        )
        presentation = Presentation(plan.report.time_unit or plan.trial.time_unit, plan.report.decimals)
        results = mock_results(plan, bound.analyses, described, presentation)
    catalogue = _catalogue(results, document)
    raise_errors(_wrong_names(results, catalogue, place, with_data=prepared is not None))
    inputs = (
        [file.name for file in prepared.inputs] if prepared else list(filter(None, (plan.trial.adsl, plan.trial.adtte)))
    )
    return results, catalogue, inputs


def outputs(
    plan: PlanSource,
    mock: str | Path | None = None,
    *,
    formats: str | Iterable[str] = DEFAULT_FORMATS,
    data: Mapping[str, pd.DataFrame] | None = None,
    plugins: Iterable[object] = (),
) -> pd.DataFrame:
    """Return the `name`, `kind`, `title` and `rows` of each output that a plan's shell can choose.

    `mock` is a folder in which to write the report in `formats`, with xx.x in place of the results. The datasets need
    not exist yet. `plan`, `data` and `plugins` are as for `run`.
    """
    (document, frames), plugins = load_document(plan, data), list(plugins)
    results, catalogue, inputs = _mock(document, frames, plugins)
    if mock is not None:
        writers = writers_for(document, results.plan.report, formats)
        with replacing(Path(mock), "mock") as draft:
            writers.write(build_report(results, _provenance(document, inputs)), draft.path, "report")
    rows = [
        (name, type(own).__name__.lower(), own.title_line, ", ".join(row_names(own)))
        for name, own in catalogue.outputs.items()
    ]
    return pd.DataFrame(rows, columns=["name", "kind", "title", "rows"])
