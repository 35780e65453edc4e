"""Compute a run again, and sort what differs by the correction that explains it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from packaging.version import InvalidVersion, Version

from trialswitch.audit.chain import AuditLog
from trialswitch.audit.manifest import files_under
from trialswitch.corrections import Correction, Result, explaining
from trialswitch.datasets.store import Store
from trialswitch.engine.execute import execute
from trialswitch.engine.prepare import prepare
from trialswitch.engine.run import write_numbers
from trialswitch.errors import first_few, refusal
from trialswitch.exports.trace import write_trace
from trialswitch.files import file_sha256, model_data_name
from trialswitch.messages import Message
from trialswitch.parallel import Progress
from trialswitch.plan.document import parse_document
from trialswitch.qc.comparison import RELATIVE_TOLERANCE
from trialswitch.verification.mismatches import Mismatch, data_mismatches, result_mismatches, trace_mismatches
from trialswitch.version import __version__

_SHOWN_EXPLAINED, _SHOWN_UNEXPLAINED = 5, 50


@dataclass
class Recomputed:
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    new_results: int = 0


def recompute(
    folder: Path,
    manifest: Mapping[str, Any],
    given: str | Path | None,
    jobs: int,
    frames: Mapping[str, pd.DataFrame],
    plugins: Iterable[object],
    progress: Progress,
) -> Recomputed:
    if missing := [name for name in ("plan.yaml", "results.csv") if name not in manifest["outputs"]]:
        return Recomputed([f"{name}: missing." for name in missing])
    inputs = _plan_folder(folder, manifest, given, frames)
    store = Store(inputs, frames)
    for name in manifest["inputs"]:
        store.dataset(name) if name in frames else store.content(name)
    if changed := [name for name, sha in manifest["inputs"].items() if store.inputs[name].sha256 != sha]:
        return Recomputed([f"{name}: this input has changed since the run." for name in changed])
    document = parse_document((folder / "plan.yaml").read_bytes(), str(folder / "plan.yaml"), inputs)
    arguments = manifest["arguments"]
    prepared = prepare(document, frames, arguments["only"], plugins)
    results = execute(prepared, AuditLog(), jobs, arguments["cross_check"], progress)
    with tempfile.TemporaryDirectory() as scratch:
        write_numbers(Path(scratch), results)
        if "trace" in manifest:
            write_trace(Path(scratch), results, prepared.cohorts)
        return _compare(folder, manifest, Path(scratch), [result.id for result in results.analyses])


def _plan_folder(
    folder: Path, manifest: Mapping[str, Any], given: str | Path | None, frames: Mapping[str, object]
) -> Path:
    places = [Path(given)] if given else [folder / place for place in manifest["plan_folder"]]
    files = [name for name in manifest["inputs"] if name not in frames]
    for place in places:
        if all((place / name.replace("\\", "/")).is_file() for name in files):
            return place
    advice = "Give the original plan's folder with --inputs, or pass DataFrames as `data`."
    finding = f"The inputs of the run ({first_few(files)}) are not all in this folder."
    raise refusal("FILE", places[-1], Message(finding, advice=advice))


def _older_release(manifest: Mapping[str, Any]) -> str | None:
    release = str(manifest["versions"].get("trialswitch"))
    try:
        return release if Version(release) < Version(__version__) else None
    except InvalidVersion:
        return None


def _compare(folder: Path, manifest: Mapping[str, Any], again: Path, analyses: Sequence[str]) -> Recomputed:
    release, outputs = _older_release(manifest), manifest["outputs"]
    mismatches = list(result_mismatches(folder / "results.csv", again / "results.csv", older=bool(release)))
    identical = outputs["results.csv"] == file_sha256(again / "results.csv")
    names = {model_data_name(analysis, outputs): analysis for analysis in analyses}
    for name, analysis in names.items():
        path = again / model_data_name(analysis)
        if outputs.get(name) != (file_sha256(path) if path.is_file() else None):
            identical = False
            mismatches += data_mismatches(analysis, name, folder / name if name in outputs else None, path)
    strays = [name for name in outputs if name.startswith("data/") and name not in names]
    mismatches += [Mismatch(f"{name}: no analysis of the run gives it.") for name in strays]
    analysis_of = {file: name for name, own in manifest.get("trace", {}).items() for file in own["files"].values()}
    traced = {name for name in (*outputs, *files_under(again)) if name.startswith("trace/")}
    for name in sorted(traced):
        if outputs.get(name) != (file_sha256(again / name) if (again / name).is_file() else None):
            identical, stored = False, folder / name if name in outputs else None
            mismatches += trace_mismatches(analysis_of.get(name, ""), name, stored, again / name)
    new = [own for own in mismatches if release and own.may_be_new]
    outcome = Recomputed(_grouped([own for own in mismatches if not (release and own.may_be_new)], manifest, release))
    if new:
        outcome.new_results = len(new)
        kinds = first_few(dict.fromkeys(own.variable.partition(":")[0] for own in new), 20)
        outcome.notes.append(
            f"Not compared: {len(new)} rows, columns or files that release {__version__} writes and this run lacks. "
            f"They are taken to be new since release {release}, which wrote the run. Their kinds are: {kinds}."
        )
    if not outcome.problems:
        files = "data/ and trace/" if traced else "data/"
        outcome.notes.append(
            f"The recomputed results.csv{',' if traced else ' and'} {files} are identical, byte for byte."
            if identical
            else f"Every stored result and row of {files} was reproduced within {RELATIVE_TOLERANCE:g} (relative)."
            + " The tolerance for extrapolated results is 100 times as large."
            * any(own.get("extrapolate") for own in manifest["plan"]["analyses"])
        )
    return outcome


def _grouped(mismatches: Sequence[Mismatch], manifest: Mapping[str, Any], release: str | None) -> list[str]:
    """Return one problem for each correction that explains differences, and one for the unexplained differences."""
    plan = manifest["plan"]
    analyses = {analysis["id"]: analysis for analysis in plan["analyses"]}
    explained: dict[Correction, list[Mismatch]] = {}
    unexplained, other_rows = [], {own.analysis_id for own in mismatches if own.variable == "data"}
    for own in mismatches:
        analysis = analyses.get(own.analysis_id, {})
        result = Result(plan, analysis, own.variable, own.stat_name, own.analysis_id in other_rows)
        corrections = explaining(release, result) if release and own.variable else []
        for correction in corrections:
            explained.setdefault(correction, []).append(own)
        if not corrections:
            unexplained.append(own)
    problems = [
        _listed(
            f"Corrected in {correction.release}: {correction.text} This can explain {len(own)} "
            f"difference{'s' * (len(own) > 1)}, in "
            f"{first_few(dict.fromkeys(item.analysis_id or 'the description of the data' for item in own))}. "
            f"Run the plan again, and use its results in place of those of {release}.",
            own,
            _SHOWN_EXPLAINED,
        )
        for correction, own in explained.items()
    ]
    if unexplained:
        heading = f"Unexplained differences between the stored run and its rerun: {len(unexplained)}."
        problems.append(_listed(heading, unexplained, _SHOWN_UNEXPLAINED))
    return problems


def _listed(heading: str, mismatches: Sequence[Mismatch], limit: int) -> str:
    rest = [f"... and {len(mismatches) - limit} more."] * (len(mismatches) > limit)
    return "\n  ".join([heading, *(own.text for own in mismatches[:limit]), *rest])
