"""Verify a run folder and, on request, compute its results again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from trialswitch.audit.integrity import folder_problems
from trialswitch.audit.manifest import read_manifest
from trialswitch.errors import first_few, refusal
from trialswitch.parallel import Progress, no_progress, require_jobs


@dataclass(frozen=True)
class Verification:
    """`audit_hash` is the hash of the audit log's last line, to hold against a copy kept elsewhere."""

    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()
    audit_hash: str | None = None

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        verdict = f"Verified. Last audit hash: {self.audit_hash}" if self.ok else "NOT VERIFIED."
        return "\n".join([*self.problems, *self.notes, verdict])


def verify(
    folder: str | Path,
    *,
    rerun: bool = False,
    inputs: str | Path | None = None,
    jobs: int = 1,
    data: Mapping[str, pd.DataFrame] | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = no_progress,
) -> Verification:
    """Check a folder against its manifest and audit chain. Nothing in it is changed.

    `rerun` also recomputes the results. `inputs` is the folder that the plan's paths are relative to, if it moved.
    """
    require_jobs(jobs)
    folder = Path(folder)
    problems, manifest = folder_problems(folder), read_manifest(folder)
    if problems or manifest is None:
        return Verification(tuple(problems), ("The results were not recomputed.",) * rerun)
    notes = [f"The run itself reported: {problem}" for problem in manifest.get("problems", ())]
    if rerun:
        if manifest["kind"] != "run":
            raise refusal(
                "ARGUMENT", "--rerun", f"This folder holds a {manifest['kind']}, not a run. Leave the flag out."
            )
        problems, outcome = _rerun(
            folder, manifest, _plan_folder(folder, manifest, inputs, data or {}), jobs, data or {}, plugins, progress
        )
        notes += outcome
    return Verification(tuple(problems), tuple(notes), manifest["audit"]["last_hash"])


def _plan_folder(
    folder: Path, manifest: Mapping[str, Any], given: str | Path | None, frames: Mapping[str, object]
) -> Path:
    places = [Path(given)] if given else [folder / place for place in manifest["plan_folder"]]
    files = [name for name in manifest["inputs"] if name not in frames]
    for place in places:
        if all((place / name.replace("\\", "/")).is_file() for name in files):
            return place
    advice = "Give the original plan's folder with --inputs, or pass DataFrames as `data`."
    raise refusal("FILE", places[-1], f"The run's inputs ({first_few(files)}) are not all here. {advice}")


def _rerun(
    folder: Path,
    manifest: Mapping[str, Any],
    inputs: Path,
    jobs: int,
    frames: Mapping[str, pd.DataFrame],
    plugins: Iterable[object],
    progress: Progress,
) -> tuple[list[str], list[str]]:
    # A plain verification should not wait for the numerical libraries to load.
    from trialswitch.audit.chain import AuditLog
    from trialswitch.datasets.reader import parse_dataset
    from trialswitch.datasets.store import Store
    from trialswitch.engine.execute import execute
    from trialswitch.engine.prepare import prepare
    from trialswitch.plan.document import parse_document
    from trialswitch.qc.comparison import RELATIVE_TOLERANCE
    from trialswitch.qc.tables import compare_tables

    store = Store(inputs, frames)
    for name in manifest["inputs"]:
        store.dataset(name) if name in frames else store.content(name)
    if changed := [name for name, sha in manifest["inputs"].items() if store.inputs[name].sha256 != sha]:
        return [f"{name}: this input has changed since the run." for name in changed], []
    document = parse_document((folder / "plan.yaml").read_bytes(), str(folder / "plan.yaml"), inputs)
    arguments, stored = manifest["arguments"], (folder / "results.csv").read_bytes()
    results = execute(
        prepare(document, frames, arguments["only"], plugins), AuditLog(), jobs, arguments["cross_check"], progress
    )
    if results.csv == stored:
        return [], ["The recomputed results.csv is identical, byte for byte."]
    # Another processor or library may change the last digits, and a later release may add rows.
    tables = compare_tables(
        parse_dataset(results.csv, "the rerun"),
        parse_dataset(stored, "results.csv"),
        (),
        1e-10,
        RELATIVE_TOLERANCE,
        True,
    )
    if tables.differences:
        return [
            f"The rerun (base) differs from the stored results (QC) in {len(tables.differences)} places.",
            *map(str, tables.differences[:50]),
        ], []
    return [], [f"Every stored result was reproduced within {RELATIVE_TOLERANCE:g} relative, though not byte for byte."]
