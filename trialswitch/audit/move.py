"""Move a committed draft into place, and the run before it into history/.

Files are renamed, one by one, and none is overwritten by a new output. Every step can be repeated, so a move that was
stopped is finished by making it again. The manifest leaves first and arrives last, so a folder that has one is whole.
"""

from __future__ import annotations

import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

from trialswitch.audit import manifest
from trialswitch.audit.integrity import COMMITTING, PARTIAL
from trialswitch.files import file_sha256

NEW = "new"
_LEAVING, _ARRIVING = "leaving", "arriving"


def make_room(folder: Path, name: str) -> None:
    """Whatever stands in the way of the file `name` gets another name: report.pdf becomes report.kept.pdf."""
    path = folder
    for part in Path(name).parts:
        path /= part
        if os.path.lexists(path) and (path == folder / name or path.is_symlink() or not path.is_dir()):
            others = (path.with_stem(f"{path.stem}.kept{number or ''}") for number in itertools.count())
            path.rename(next(other for other in others if not os.path.lexists(other)))


def is_copy(path: Path, original: Path) -> bool:
    plain = all(own.is_file() and not own.is_symlink() for own in (path, original))
    return plain and (path.samefile(original) or file_sha256(path) == file_sha256(original))


def complete_move(folder: Path) -> None:
    """If a file of the previous run cannot leave, as when Windows has it open, the move is undone."""
    commit = folder / COMMITTING
    if not commit.exists():
        return
    if (commit / NEW).exists():
        _archive(folder, commit)
        (commit / NEW).rename(commit / _ARRIVING)
    for name in sorted(manifest.files_under(commit / _ARRIVING), key=_arrival):
        _place(commit / _ARRIVING, folder, name)
    shutil.rmtree(commit)


def _archive(folder: Path, commit: Path) -> None:
    history = (manifest.read_manifest(commit / NEW) or {}).get("history")
    if not history:
        return
    archive = f"{manifest.HISTORY}/{max((name.split('/')[1] for name in history), key=int)}"
    leaving = commit / _LEAVING
    names = [name for name in manifest.files_under(folder) if f"{archive}/{name}" in history]
    # A move that is being resumed may have gone too far to be undone.
    begins = (commit / archive).exists()
    try:
        if begins:
            (folder / manifest.HISTORY).mkdir(exist_ok=True)
            (commit / archive).rename(folder / archive)
        for name in sorted(names, key=_arrival, reverse=True):
            if not os.path.lexists(leaving / name):
                (leaving / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).rename(leaving / name)
    except OSError:
        if begins:
            _undo(folder, commit, archive)
        raise
    for name in manifest.files_under(leaving):
        # The file itself takes its copy's place, since it may have been saved again after it was copied.
        if not is_copy(leaving / name, folder / archive / name):
            (folder / archive / name).parent.mkdir(parents=True, exist_ok=True)
            (leaving / name).replace(folder / archive / name)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def _undo(folder: Path, commit: Path, archive: str) -> None:
    for name in sorted(manifest.files_under(commit / _LEAVING), key=_arrival):
        _place(commit / _LEAVING, folder, name)
    if not (commit / archive).exists():
        (folder / archive).rename(commit / archive)
    with suppress(OSError):
        (folder / manifest.HISTORY).rmdir()
    commit.rename(folder / PARTIAL)
    shutil.rmtree(folder / PARTIAL, ignore_errors=True)


def _place(source: Path, folder: Path, name: str) -> None:
    if not is_copy(folder / name, source / name):
        make_room(folder, name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).rename(folder / name)


def _arrival(name: str) -> tuple[bool, bool]:
    return name == manifest.FILE_NAME, name == "results.csv"
