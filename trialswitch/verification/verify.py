"""Verify an output folder, and say what that did and did not cover."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialswitch.audit import chain
from trialswitch.audit.integrity import Inspection, inspect_folder, is_archived
from trialswitch.audit.manifest import HISTORY
from trialswitch.errors import first_few, refusal
from trialswitch.files import sha256
from trialswitch.parallel import Progress, no_progress, require_jobs

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Verification:
    """`audit_hash` is the hash of the audit log's last line, to hold against a copy kept elsewhere.

    `new_results` counts the rows and columns of a rerun that the run's own, older release did not write.
    """

    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()
    audit_hash: str | None = None
    new_results: int = 0

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        extent = (
            f", except for {self.new_results} new rows or columns that were not compared" if self.new_results else ""
        )
        verdict = f"Verified{extent}. Last audit hash: {self.audit_hash}" if self.ok else "NOT VERIFIED."
        return "\n".join([*self.problems, *self.notes, verdict])


def verify(
    folder: str | Path,
    *,
    rerun: bool = False,
    expect: str | None = None,
    inputs: str | Path | None = None,
    jobs: int = 1,
    data: Mapping[str, pd.DataFrame] | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = no_progress,
) -> Verification:
    """Check a folder against its manifest and audit chain. Nothing in it is changed.

    `expect` is the last audit hash as it was recorded elsewhere. `rerun` also recomputes the results, data/ and trace/.
    `inputs` is the folder that the plan's paths are relative to, if it moved.
    """
    require_jobs(jobs)
    if expect is not None and not re.fullmatch("[0-9a-f]{64}", expect := expect.strip().lower()):
        raise refusal("ARGUMENT", "--expect", f"'{expect}' is not a hash. Give all 64 characters of the one recorded.")
    folder = Path(folder)
    found = inspect_folder(folder)
    problems, manifest = list(found.problems), found.manifest
    if manifest and expect and manifest["audit"].get("last_hash") != expect:
        problems.append(_unexpected(folder, manifest, expect))
    if problems or manifest is None:
        notes = ["The results were not recomputed."] * rerun
        if all(problem.startswith(f"{HISTORY}/") for problem in problems):
            notes.append(
                "The latest files are as written, but an earlier run was altered. "
                "Restore its files, or run into a new --out."
            )
        return Verification(tuple(problems), tuple(notes))
    notes, new_results = list(_scope(folder, found, manifest, rerun, expect)), 0
    if rerun:
        if manifest["kind"] != "run":
            raise refusal(
                "ARGUMENT", "--rerun", f"This folder holds a {manifest['kind']}, not a run. Leave the flag out."
            )
        # A plain verification should not wait for the numerical libraries to load.
        from trialswitch.verification.rerun import recompute

        outcome = recompute(folder, manifest, inputs, jobs, data or {}, plugins, progress)
        problems, notes, new_results = outcome.problems, notes + outcome.notes, outcome.new_results
    return Verification(tuple(problems), tuple(notes), manifest["audit"]["last_hash"], new_results)


def _unexpected(folder: Path, manifest: Mapping[str, Any], expect: str) -> str:
    log = folder / chain.FILE_NAME
    is_earlier = log.is_file() and expect in map(sha256, log.read_bytes().splitlines())
    cause = (
        f"That is the hash of an earlier run here, which is now in {HISTORY}/."
        if is_earlier
        else "This is an older run, another run, or one that was rebuilt."
    )
    return f"{chain.FILE_NAME}: its last hash is {manifest['audit'].get('last_hash')}, not {expect}. {cause}"


def _scope(
    folder: Path, found: Inspection, manifest: Mapping[str, Any], rerun: bool, expect: str | None
) -> Iterator[str]:
    kind = manifest["kind"]
    yield f"Checked: the manifest, {manifest['audit']['lines']} audit events and {found.files_checked} files' hashes."
    yield from (f"The {kind} itself reported: {problem}" for problem in manifest.get("problems", ()))
    if manifest.get("ok") is False:
        yield f"The {kind} itself did not pass."
    if only := manifest.get("arguments", {}).get("only"):
        yield f"The run has only these analyses of its plan: {first_few(only)}."
    if is_archived(folder):
        yield f"This {kind} is in {HISTORY}/: a later one has replaced it."
    if found.unchecked:
        yield f"Not checked, since trialswitch did not write them: {first_few(found.unchecked, 50)}."
    if expect:
        yield "The last audit hash is the one expected."
    else:
        yield f"Not checked: that this is the {kind} on record, and not an older or a rebuilt one. Give --expect HASH."
    if kind != "run":
        yield f"Not checked: the numbers of the {kind}, which were not computed again."
    elif rerun:
        yield "Not checked: that the reports and figures show these results. Only their hashes were."
        exports = ("adam/", "ars.json", "extrapolation.xlsx")
        if written := [own for own in exports if any(name.startswith(own) for name in manifest["outputs"])]:
            yield f"Not checked: that {' and '.join(written)} hold these results. Only their hashes were."
    else:
        yield "Not checked: the input datasets, and that they give these results. Give --rerun."
