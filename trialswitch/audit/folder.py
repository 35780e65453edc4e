"""An output folder that is replaced whole or not at all.

New files are written to a hidden folder, with links to the previous run's. Renaming that folder is the commit:
before it nothing has changed, and after it the next user of the folder can always complete the move. The
manifest leaves first and arrives last, so a folder that has one is whole.
"""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from trialswitch.audit import chain, manifest
from trialswitch.audit.integrity import COMMITTING, LOCK, PARTIAL, audit_problems, file_problems
from trialswitch.errors import InputError, refusal

_WORKING = (LOCK, PARTIAL, COMMITTING)


def unwritable(folder: Path, error: OSError) -> InputError:
    message = (
        f"Cannot write here: {error.strerror or error}. Earlier results are intact. "
        "Free space, or choose another --out."
    )
    return refusal("FOLDER", folder, message)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out of it. An OSError within becomes a refusal that names the folder."""
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The system releases this lock when its process dies, however it dies.
        with filelock.FileLock(folder / LOCK, timeout=0):
            try:
                yield
            finally:
                with suppress(OSError):
                    (folder / LOCK).unlink()
    except filelock.Timeout:
        raise refusal(
            "FOLDER", folder, "Another run is using this folder. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from error
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def contents(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name not in _WORKING)


@dataclass
class Draft:
    """Write the outputs to `path`, record events in `log`, and put what the manifest should say in `manifest`."""

    path: Path
    log: chain.AuditLog
    manifest: dict[str, Any]


@contextmanager
def replacing(folder: Path, kind: str, reason: str | None = None) -> Iterator[Draft]:
    """A draft that takes the folder's place if the block ends without an error."""
    with locked(folder):
        _complete_move(folder)
        previous, staging = _previous(folder, kind), folder / PARTIAL
        shutil.rmtree(staging, ignore_errors=True)
        log = chain.AuditLog((folder / chain.FILE_NAME).read_bytes() if previous else b"")
        log.record("started", command=_command_line(), reason=reason)
        try:
            (staging / "new").mkdir(parents=True)
            history = _stage_history(folder, previous, log) if previous else {}
            draft = Draft(staging / "new", log, {})
            yield draft
            manifest.seal(draft.path, kind, draft.manifest, log, history)
            _flush(draft.path)
            staging.rename(folder / COMMITTING)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _complete_move(folder)


def _command_line() -> str:
    program = Path(sys.argv[0])
    return shlex.join([program.parent.name if program.name == "__main__.py" else program.name, *sys.argv[1:]])


def _previous(folder: Path, kind: str) -> dict[str, Any] | None:
    if not contents(folder):
        return None
    previous = manifest.read_manifest(folder)
    if previous is None or previous.get("kind") != kind:
        raise refusal(
            "FOLDER", folder, f"The folder is not empty and holds no earlier {kind}. Choose a new or empty --out."
        )
    if problems := audit_problems(folder, previous):
        raise refusal(
            "FOLDER",
            folder,
            f"Its audit chain cannot be continued. {problems[0]} Keep it as it is, and choose another --out.",
        )
    return previous


def _stage_history(folder: Path, previous: dict[str, Any], log: chain.AuditLog) -> dict[str, str]:
    """Returns the hashes of history/ as it will be. Files that the user added go with the previous run."""
    taken = [int(path.name) for path in (folder / manifest.HISTORY).glob("*") if path.name.isdecimal()]
    taken += [int(name.split("/")[1]) for name in previous["history"]]
    name = f"{max(taken, default=0) + 1:04d}"
    staged = folder / PARTIAL / manifest.HISTORY / name

    def link(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    def skipped(parent: str, names: list[str]) -> list[str]:
        return [*_WORKING, manifest.HISTORY] if Path(parent) == folder else []

    shutil.copytree(folder, staged, symlinks=True, ignore=skipped, copy_function=link)
    log.record("previous_moved", to=f"{manifest.HISTORY}/{name}", altered=file_problems(folder, previous))
    return dict(previous["history"]) | {
        f"{manifest.HISTORY}/{name}/{file}": sha for file, sha in manifest.hashes_under(staged).items()
    }


def _flush(folder: Path) -> None:
    # A full disk may show only now, and a power cut must not leave empty files behind the manifest.
    for name in manifest.files_under(folder):
        with (folder / name).open("r+b") as file:
            os.fsync(file.fileno())


def _complete_move(folder: Path) -> None:
    """Every step can be repeated, so a move that was stopped is finished by running this again."""
    commit = folder / COMMITTING
    if not commit.exists():
        return
    for previous in (commit / manifest.HISTORY).glob("*"):
        (folder / manifest.HISTORY).mkdir(exist_ok=True)
        previous.rename(folder / manifest.HISTORY / previous.name)
    if (commit / "new").exists():
        for path in sorted(contents(folder), key=_arrival, reverse=True):
            if path.name != manifest.HISTORY:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        (commit / "new").rename(commit / "arriving")
    for path in sorted((commit / "arriving").glob("*"), key=_arrival):
        path.rename(folder / path.name)
    shutil.rmtree(commit)


def _arrival(path: Path) -> tuple[bool, bool]:
    return path.name == manifest.FILE_NAME, path.name == "results.csv"
