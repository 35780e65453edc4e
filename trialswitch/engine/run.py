"""Check a plan, or run it into a folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from trialswitch.audit.chain import AuditLog
from trialswitch.audit.folder import Draft, replacing
from trialswitch.audit.manifest import software_versions
from trialswitch.engine.execute import execute, resolved_plan
from trialswitch.engine.outputs import check_shell, writers_for
from trialswitch.engine.prepare import PlanSource, Prepared, load_document, prepare
from trialswitch.engine.run_result import Check, Run
from trialswitch.errors import Finding, raise_errors, refusal
from trialswitch.estimator.binding import Method
from trialswitch.exports.adam import unfit_values, write_adam
from trialswitch.exports.ars import write_ars
from trialswitch.exports.formats import ALL_FORMATS, EXPORTS, RUN_FORMATS
from trialswitch.exports.trace import write_trace
from trialswitch.files import model_data_name, sha256
from trialswitch.messages import Message
from trialswitch.parallel import Progress, no_progress, require_jobs
from trialswitch.report.build import build_report
from trialswitch.report.catalogue import Provenance
from trialswitch.results.model_data import write_model_data
from trialswitch.results.run import Results
from trialswitch.writers.formats import Writers, choose_formats, split_list


def _prepare(
    plan: PlanSource, data: Mapping[str, pd.DataFrame] | None, only: Sequence[str], plugins: Iterable[object]
) -> Prepared:
    (document, frames), plugins = load_document(plan, data), list(plugins)
    prepared = prepare(document, frames, only, plugins)
    check_shell(prepared, frames, plugins)
    return prepared


def check(plan: PlanSource, *, data: Mapping[str, pd.DataFrame] | None = None, plugins: Iterable[object] = ()) -> Check:
    """Check a plan and its datasets without running an analysis.

    Parameters
    ----------
    plan : str, Path or mapping
        The analysis plan: the path of a YAML file, or a mapping with the same keys. In a mapping, a DataFrame may
        stand in place of a file name.
    data : mapping of str to DataFrame, optional
        DataFrames to use in place of the files that the plan names, keyed by those names.
    plugins : iterable, optional
        Estimators or plugin modules to use in addition to the installed ones.

    Returns
    -------
    Check
        `findings` has the warnings and notes, and `analyses` the ids of the analyses. `ok` is False if the plugin of
        an analysis failed to load, and `problems` then gives the reason.

    Raises
    ------
    InputError
        If the plan or a dataset cannot be used. Its `findings` list every reason.

    Examples
    --------
    >>> import tempfile, trialswitch
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = trialswitch.check(trialswitch.simulate(folder))
    >>> result.ok, "rpsftm" in result.analyses
    (True, True)
    """
    prepared = _prepare(plan, data, (), plugins)
    writers_for(prepared.document, prepared.plan.report, ())
    problems = (
        f"The analysis {a.id} cannot run. {a.method}" for a in prepared.analyses if not isinstance(a.method, Method)
    )
    return Check(prepared.findings, tuple(analysis.id for analysis in prepared.analyses), tuple(problems))


def run(
    plan: PlanSource,
    out: str | Path | None = None,
    *,
    formats: str | Iterable[str] = RUN_FORMATS,
    only: str | Iterable[str] = (),
    jobs: int = 1,
    reason: str | None = None,
    cross_check: bool = False,
    data: Mapping[str, pd.DataFrame] | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = no_progress,
) -> Run:
    """Run the analyses of a plan, and write their results and reports to a folder.

    Parameters
    ----------
    plan : str, Path or mapping
        The analysis plan: the path of a YAML file, or a mapping with the same keys. In a mapping, a DataFrame may
        stand in place of a file name.
    out : str or Path, optional
        The run folder. An earlier run in it moves to `history/`. Without `out`, nothing is written.
    formats : str or iterable of str, default ("pdf", "xlsx", "trace")
        Any of the reports "pdf", "docx", "xlsx", "rtf" and "html" and the exports "trace", "adam" and "ars", or
        "none". Where the Pango library is missing, the default writes Word in place of the PDF.
    only : str or iterable of str, optional
        The ids of the analyses to run. By default, all of them run.
    jobs : int, default 1
        The number of worker processes. The results do not depend on it.
    reason : str, optional
        Why this run is made. It is recorded in the audit log.
    cross_check : bool, default False
        Whether to repeat the fits with lifelines and cvxpy, and report any disagreement.
    data : mapping of str to DataFrame, optional
        DataFrames to use in place of the files that the plan names, keyed by those names.
    plugins : iterable, optional
        Estimators or plugin modules to use in addition to the installed ones.
    progress : callable, optional
        Called with the name of the current task, the number of steps done, and the total number of steps.

    Returns
    -------
    Run
        `effects` has one row per analysis with its hazard ratio, and `results` has every row of results.csv. An
        analysis that fails does not raise an error: `ok` is then False, and `failures` gives the reason.

    Raises
    ------
    InputError
        If the plan, a dataset, an argument or the folder cannot be used. Its `findings` list every reason.

    Examples
    --------
    >>> import tempfile, trialswitch
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = trialswitch.run(trialswitch.simulate(folder), only="itt")
    >>> result.ok, list(result.effects.index)
    (True, ['itt'])
    >>> itt = result.effects.loc["itt"]
    >>> bool(itt["hr_lower"] < itt["hr"] < itt["hr_upper"])
    True
    """
    require_jobs(jobs)
    only = split_list(only)
    chosen, notes = choose_formats(() if out is None else formats, ALL_FORMATS)
    prepared = _prepare(plan, data, only, plugins)
    if out is None:
        return Run(execute(prepared, AuditLog(), jobs, cross_check, progress))
    reports, exports = [name for name in chosen if name not in EXPORTS], [name for name in chosen if name in EXPORTS]
    folder, writers = Path(out), writers_for(prepared.document, prepared.plan.report, reports)
    if "adam" in exports:
        _require_transportable(prepared)
    for file in prepared.inputs:
        if file.path and file.path.resolve().is_relative_to(folder.resolve()):
            finding = f"The input {file.name} is inside the output folder."
            raise refusal("FOLDER", folder, Message(finding, advice="Choose a new or empty folder for --out."))
    with replacing(folder, "run", reason) as draft:
        draft.log.record("plan_read", name=prepared.document.source, sha256=sha256(prepared.document.content))
        results = execute(prepared, draft.log, jobs, cross_check, progress)
        draft.manifest |= _manifest(prepared, results, folder, writers)
        draft.manifest["arguments"] = {"only": only, "formats": chosen, "cross_check": cross_check}
        unshown = _write(draft, prepared, results, writers, exports, progress)
    findings = (*results.findings, *draft.findings, *unshown, *notes)
    return Run(replace(results, findings=findings), folder, draft.log.last_hash)


def _require_transportable(prepared: Prepared) -> None:
    raise_errors(
        [
            finding
            for own in prepared.analyses
            if (selection := prepared.selections.get(own.id))
            for finding in unfit_values(prepared.plan.study.id, own, selection.trial, prepared.cohorts[own.id])
        ]
    )


def _manifest(prepared: Prepared, results: Results, folder: Path, writers: Writers) -> dict[str, Any]:
    inputs = {file.name: file.sha256 for file in prepared.inputs}
    plan_hash, source = sha256(prepared.document.content), prepared.document.folder.resolve()
    plugins = {
        method.estimator.name: f"{method.estimator.version} ({prepared.registry.origin(method.estimator.name)})"
        for result in results.analyses
        if (method := result.method)
    }
    # The absolute path survives a move of the run folder, and the relative one a move of the whole study.
    places = (
        [Path(os.path.relpath(source, folder.resolve())).as_posix()] if source.anchor == folder.resolve().anchor else []
    )
    return {
        "fingerprint": sha256(" ".join([plan_hash, *sorted(inputs.values()), sha256(results.csv)]).encode())[:16],
        "plan_sha256": plan_hash,
        "plan_folder": [*places, str(source)],
        "plan": resolved_plan(prepared),
        "inputs": inputs,
        "templates": writers.overrides,
        "versions": software_versions(),
        "plugins": plugins,
        "problems": results.problems,
    }


def write_numbers(folder: Path, results: Results) -> None:
    """Write results.csv and data/, which every run has."""
    (folder / "results.csv").write_bytes(results.csv)
    (folder / "data").mkdir()
    for result in results.analyses:
        if result.rows and result.trial and result.method:
            path = folder / model_data_name(result.id)
            if path.exists():
                finding = f"On this drive, the analysis {result.id} gets the same file name as another analysis."
                raise refusal("FOLDER", path.name, Message(finding, advice="Change the id of one of them."))
            write_model_data(path, result.trial, result.rows, result.method.options, results.presentation.days_per_unit)


def _write(
    draft: Draft, prepared: Prepared, results: Results, writers: Writers, exports: Sequence[str], progress: Progress
) -> list[Finding]:
    """Write the run's files, and return warnings about what the reports and exports could not show."""
    (draft.path / "plan.yaml").write_bytes(prepared.document.content)
    write_numbers(draft.path, results)
    findings: list[Finding] = []
    if "trace" in exports:
        draft.manifest["trace"], findings = write_trace(draft.path, results, prepared.cohorts)
    if "adam" in exports:
        findings += write_adam(draft.path, results, prepared.cohorts)
    if "xlsx" in writers.formats and any(result.extrapolation for result in results.analyses):
        from trialswitch.exports.economic_model import write_economic_model

        write_economic_model(draft.path, results, draft.manifest["fingerprint"])
    if not writers.formats and "ars" not in exports:
        return findings
    stated = {name: draft.manifest[name] for name in ("fingerprint", "plan", "inputs", "versions", "plugins")}
    report = build_report(results, Provenance(**stated, audit_events=draft.log.events, source=prepared.document.source))
    problems = [*report.problems, *writers.write(report, draft.path, "report", progress)]
    if "ars" in exports:
        findings += write_ars(draft.path, results, prepared.cohorts, report.outputs)
    return findings + [Finding("REPORT", "warning", "the report", problem) for problem in problems]
