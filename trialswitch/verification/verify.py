"""Verify an output folder, and say what that did and did not cover."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialswitch.audit import chain
from trialswitch.audit.integrity import Inspection, inspect_folder, is_archived
from trialswitch.audit.manifest import HISTORY
from trialswitch.errors import first_few, refusal
from trialswitch.files import sha256
from trialswitch.messages import Message
from trialswitch.parallel import Progress, no_progress, require_jobs

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. The folder is verified, and `ok` is True, if there are no `problems`.

    `notes` say what was and was not checked. `audit_hash` is the hash of the audit log's last line, to compare with a
    copy kept elsewhere. `new_results` counts the rows and columns that only a later release than the run's writes.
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
    """Check that an output folder is as trialswitch wrote it. Nothing in the folder is changed.

    Parameters
    ----------
    folder : str or Path
        The output folder of a run, study, stress test, comparison or validation.
    rerun : bool, default False
        Whether to run the plan again, and compare results.csv, data/ and trace/ with the stored ones.
    expect : str, optional
        The last audit hash, as you recorded it elsewhere.
    inputs : str or Path, optional
        For `rerun`, the folder of the original plan, if it has moved.
    jobs, data, plugins, progress
        For `rerun`, as in `run`.

    Returns
    -------
    Verification
        `ok` is the verdict, and `problems` lists what was changed, removed or added.

    Raises
    ------
    InputError
        If the folder is not an output folder, or the inputs that `rerun` needs cannot be found.
    """
    require_jobs(jobs)
    if expect is not None and not re.fullmatch("[0-9a-f]{64}", expect := expect.strip().lower()):
        advice = "Give all 64 characters of the hash that you recorded."
        raise refusal("ARGUMENT", "--expect", Message(f"'{expect}' is not an audit hash.", advice=advice))
    folder = Path(folder)
    found = inspect_folder(folder)
    problems, manifest = list(found.problems), found.manifest
    if manifest and expect and manifest["audit"].get("last_hash") != expect:
        problems.append(_unexpected(folder, manifest, expect))
    if problems or manifest is None:
        skipped = ["The results were not recomputed, because the folder failed its checks."] * rerun
        return Verification(tuple(problems), (*_explanation(found, problems), *skipped))
    notes, new_results = list(_scope(folder, found, manifest, rerun, expect)), 0
    if rerun:
        if manifest["kind"] != "run":
            finding = f"This folder holds a {manifest['kind']}, not a run, and only a run can be recomputed."
            raise refusal("ARGUMENT", "--rerun", Message(finding, advice="Leave out --rerun."))
        # A plain verification should not wait for the numerical libraries to load.
        from trialswitch.verification.rerun import recompute

        outcome = recompute(folder, manifest, inputs, jobs, data or {}, plugins, progress)
        problems, notes, new_results = outcome.problems, notes + outcome.notes, outcome.new_results
    return Verification(tuple(problems), tuple(notes), manifest["audit"]["last_hash"], new_results)


def _explanation(found: Inspection, problems: Sequence[str]) -> Iterator[str]:
    """Say what the problems of a folder mean, and what to do about them."""
    if found.added:
        yield (
            "A file that is listed as added was not written by trialswitch. Move it out of the folder, or repeat the "
            "command that wrote the folder, which records the file as yours."
        )
    altered = [problem for problem in problems if problem not in {f"{name}: added." for name in found.added}]
    if not altered:
        yield "Every file that trialswitch wrote is unchanged."
    elif all(problem.startswith(f"{HISTORY}/") for problem in altered):
        yield (
            "The latest outputs are unchanged, but an earlier run was altered. "
            "Restore its files, or run the plan into a new folder."
        )


def _unexpected(folder: Path, manifest: Mapping[str, Any], expect: str) -> str:
    log = folder / chain.FILE_NAME
    is_earlier = log.is_file() and expect in map(sha256, log.read_bytes().splitlines())
    cause = (
        f"The expected hash is that of an earlier run here, which is now in {HISTORY}/."
        if is_earlier
        else "The folder holds an older run, a different run, or a run that was rebuilt."
    )
    return f"{chain.FILE_NAME}: its last hash is {manifest['audit'].get('last_hash')}, not {expect}. {cause}"


def _scope(
    folder: Path, found: Inspection, manifest: Mapping[str, Any], rerun: bool, expect: str | None
) -> Iterator[str]:
    """Say what was checked, and what was not."""
    kind, events = manifest["kind"], manifest["audit"]["lines"]
    yield f"Checked: the manifest, {events} audit events and {found.files_checked} files. All are unchanged."
    yield from (f"The {kind} itself reported: {problem}" for problem in manifest.get("problems", ()))
    if manifest.get("ok") is False:
        yield f"The {kind} itself did not pass."
    if only := manifest.get("arguments", {}).get("only"):
        yield f"The run has only these analyses of its plan: {first_few(only)}."
    if is_archived(folder):
        yield f"This {kind} is in {HISTORY}/, because a later one has replaced it."
    if found.unchecked:
        yield f"Not checked, because trialswitch did not write them: {first_few(found.unchecked, 50)}."
    if expect:
        yield "The last audit hash matches the expected hash."
    else:
        yield (
            f"Not checked: whether this is the {kind} on record, and not an older or a rebuilt one. "
            "Give --expect with the audit hash that you recorded."
        )
    if kind != "run":
        yield f"Not checked: the numbers of the {kind}, which were not computed again."
    elif rerun:
        exports = ("adam/", "ars.json", "extrapolation.xlsx")
        written = [own for own in exports if any(name.startswith(own) for name in manifest["outputs"])]
        yield (
            f"Not checked: whether the reports and figures{''.join(f' and {own}' for own in written)} show the "
            "recomputed results. Only their hashes were checked."
        )
    else:
        yield "Not checked: whether the input datasets are unchanged and give these results. Give --rerun for that."
