"""An output folder whose outputs are replaced together or not at all, and whose other files are left alone.

New files are written to a hidden folder, with links to the previous run's. Renaming that folder is the commit:
before it nothing has changed, and after it the next user of the folder can always complete the move.
"""

from __future__ import annotations

import errno
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trialswitch.audit import chain, manifest
from trialswitch.audit.integrity import (
    COMMITTING,
    PARTIAL,
    RECORDS,
    altered_files,
    audit_problems,
    is_clutter,
    present_files,
)
from trialswitch.audit.lock import UNSUPPORTED, locked
from trialswitch.audit.move import NEW, complete_move, is_copy, obstacle
from trialswitch.errors import Finding, InputError, first_few, refusal
from trialswitch.files import file_sha256
from trialswitch.messages import Message

Adopt = Callable[[Path], list[str] | None]
"""Lists the earlier outputs in a folder that has no manifest, or returns None if the folder is somebody else's."""


def unwritable(folder: Path, error: OSError) -> InputError:
    """Return the refusal for an error of the drive, with advice that fits its cause."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        advice = "Free some space on the drive"
    elif isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        is_file = error.filename and not Path(error.filename).name.startswith(".") and Path(error.filename).is_file()
        advice = f"Close {error.filename} in the program that has it open" if is_file else "Check the permissions"
    else:
        advice = "Check the path and the drive"
    state = (
        "Nothing is lost: repeating the command completes the move of the new files into place."
        if os.path.exists(folder / COMMITTING)  # noqa: PTH110
        else "Earlier results are intact."
    )
    finding = f"Cannot write to this folder: {error.strerror or error}."
    return refusal("FOLDER", folder, Message(finding, state, f"{advice}, or choose another --out."))


@dataclass
class Draft:
    """Write the outputs to `path`, record events in `log`, and put what the manifest should say in `manifest`.

    `previous` is the manifest that is being replaced. `findings`, about the folder, are there once the block has ended.
    """

    path: Path
    log: chain.AuditLog
    previous: dict[str, Any]
    manifest: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


@contextmanager
def replacing(folder: Path, kind: str, reason: str | None = None, adopt: Adopt | None = None) -> Iterator[Draft]:
    """Yield a draft that replaces the previous outputs if the block succeeds. An OSError becomes an InputError."""
    try:
        with locked(folder):
            complete_move(folder)
            previous, staging = _previous(folder, kind), folder / PARTIAL
            earlier = _earlier_files(folder, kind, previous, adopt)
            _require_closed(folder, earlier)
            shutil.rmtree(staging, ignore_errors=True)
            log = chain.AuditLog((folder / chain.FILE_NAME).read_bytes() if previous else b"")
            log.record("started", command=_command_line(), reason=reason)
            try:
                (staging / NEW).mkdir(parents=True)
                draft = Draft(staging / NEW, log, previous)
                yield draft
                _require_closed(folder, earlier)
                history = _stage_history(folder, earlier, draft) if earlier else {}
                _keep_others(folder, earlier, history, draft)
                manifest.seal(draft.path, kind, draft.manifest, log, history)
                for name in manifest.files_under(draft.path):
                    flush(draft.path / name)
                staging.rename(folder / COMMITTING)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            complete_move(folder)
    except OSError as error:
        raise unwritable(folder, error) from error


def flush(path: Path) -> None:
    """Force a file onto the disk. A full disk may show only now, and a power cut must not leave the file empty."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise


def _command_line() -> str:
    program = Path(sys.argv[0])
    return shlex.join([program.parent.name if program.name == "__main__.py" else program.name, *sys.argv[1:]])


def _previous(folder: Path, kind: str) -> dict[str, Any]:
    previous = manifest.read_manifest(folder)
    if previous is None or previous.get("kind") != kind:
        return {}
    if problems := audit_problems(folder, previous):
        finding = f"The audit log in this folder cannot be continued ({problems[0].removesuffix('.')})."
        advice = "Keep the folder as it is, and choose another --out."
        raise refusal("FOLDER", folder, Message(finding, advice=advice))
    return previous


def _earlier_files(folder: Path, kind: str, previous: dict[str, Any], adopt: Adopt | None) -> dict[str, str]:
    """Return the files to archive, with their hashes as written, so that a later change still shows in history/."""
    if previous:
        return dict(previous["outputs"]) | {name: file_sha256(folder / name) for name in RECORDS}
    present = [name for name in present_files(folder) if not is_clutter(name) and not _is_own_log(folder / name)]
    adopted = adopt(folder) if adopt and not {*RECORDS} & {*present} else None
    if present and adopted is None:
        finding = f"The folder is not empty and holds no earlier {kind}."
        raise refusal("FOLDER", folder, Message(finding, advice="Choose a new or empty folder for --out."))
    return {name: file_sha256(folder / name) for name in adopted or ()}


def _is_own_log(path: Path) -> bool:
    """Tell whether the shell sends this process's output there."""
    for stream in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(stream)):
                return True
    return False


def _require_closed(folder: Path, earlier: dict[str, str]) -> None:
    for name in present_files(folder):
        if name in earlier:
            # This changes nothing, but Windows refuses it for a file that is open.
            (folder / name).rename(folder / name)


def _stage_history(folder: Path, earlier: dict[str, str], draft: Draft) -> dict[str, str]:
    """Stage the previous run for history/, and return the hashes that history/ should then have."""
    history: dict[str, str] = draft.previous.get("history", {})
    taken = [int(path.name) for path in (folder / manifest.HISTORY).glob("*") if path.name.isdecimal()]
    taken += [int(name.split("/")[1]) for name in history]
    archive = f"{manifest.HISTORY}/{max(taken, default=0) + 1:04d}"
    (folder / PARTIAL / archive).mkdir(parents=True)
    for name in present_files(folder):
        if name in earlier and (folder / name).is_file():
            target = folder / PARTIAL / archive / name
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(folder / name, target)
            except OSError:
                shutil.copyfile(folder / name, target)
    altered = altered_files(folder, earlier | history)
    draft.log.record("previous_moved", to=archive, altered=altered)
    if altered:
        message = Message(
            f"Earlier results were altered after they were written ({first_few(text[:-1] for text in altered)}).",
            f"The previous run is in {archive} as it was found, and the folder will fail verification.",
            "Restore the files, or choose a new --out for a clean record.",
        )
        draft.findings.append(Finding("FOLDER", "warning", str(folder), message))
    return history | {f"{archive}/{name}": sha for name, sha in earlier.items()}


def _keep_others(folder: Path, earlier: dict[str, str], history: dict[str, str], draft: Draft) -> None:
    """Record other people's files in the manifest, with a new name for each one that is in the way of an output.

    They are renamed only once the run is committed, so that a refused run changes nothing.
    """
    # On Windows, data/OS.csv is the same file as data/os.csv.
    outputs, leaving = manifest.files_under(draft.path), {name.casefold() for name in earlier}
    reserved, renamed = {name.casefold() for name in outputs} | leaving, dict[str, str]()
    for name in outputs:
        if name.casefold() not in leaving and not is_copy(folder / name, draft.path / name):
            renamed |= obstacle(folder, name, reserved)
    if history and (folder / manifest.HISTORY).is_file():
        renamed |= obstacle(folder, manifest.HISTORY)
    if renamed:
        draft.manifest["renamed"] = renamed
        pairs = first_few(f"{old} to {new}" for old, new in renamed.items())
        message = f"These files were renamed, because outputs of trialswitch need their names: {pairs}."
        draft.findings.append(Finding("FOLDER", "note", str(folder), message))

    def afterwards(name: str) -> str:
        # On a drive that ignores case, a file may be listed in another spelling than the output's.
        heads = ((own, name[: len(own)]) for own in renamed if f"{name}/".lower().startswith(f"{own}/".lower()))
        old = next(
            (own for own, head in heads if os.path.samestat((folder / own).lstat(), (folder / head).lstat())), None
        )
        return name if old is None else renamed[old] + name[len(old) :]

    own = {*earlier, *outputs, *history, *draft.manifest.get("standing", ())}
    others = (afterwards(name) for name in present_files(folder) if name not in earlier and not is_clutter(name))
    draft.manifest["kept"] = kept = sorted(name for name in others if name not in own)
    if kept:
        finding = f"These files are not part of the results, and were left in the folder: {first_few(kept)}."
        message = Message(finding, advice="Remove any that are out of date.")
        draft.findings.append(Finding("FOLDER", "note", str(folder), message))
