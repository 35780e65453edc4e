"""Move a committed draft into place, and the run before it into history/.

Files are renamed one by one, and a new output overwrites none. Every step can be repeated, so the next command finishes
a move that was stopped. The manifest leaves first and arrives last, so a folder that has a manifest is complete.
"""

from __future__ import annotations

import itertools
import os
import shutil
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from trialswitch.audit import manifest
from trialswitch.audit.integrity import COMMITTING, PARTIAL
from trialswitch.files import file_sha256

NEW = "new"
_LEAVING, _ARRIVING = "leaving", "arriving"


def obstacle(folder: Path, name: str, reserved: Container[str] = ()) -> dict[str, str]:
    """Return what stands in the way of the file `name`, with a free name for it: report.pdf gets report.kept.pdf.

    Nothing is renamed. `reserved` holds names, in lower case, that are not free either.
    """
    for part in map(PurePosixPath, itertools.accumulate(name.split("/"), "{}/{}".format)):
        path = folder / part
        if os.path.lexists(path) and (str(part) == name or path.is_symlink() or not path.is_dir()):
            others = (str(part.with_stem(f"{part.stem}.kept{number or ''}")) for number in itertools.count())
            free = (own for own in others if own.casefold() not in reserved and not os.path.lexists(folder / own))
            return {str(part): next(free)}
    return {}


def make_room(folder: Path, name: str) -> None:
    """Rename whatever stands in the way of the file `name`."""
    _rename(folder, obstacle(folder, name).items())


def _rename(folder: Path, pairs: Iterable[tuple[str, str]]) -> None:
    for old, new in pairs:
        if os.path.lexists(folder / old) and not os.path.lexists(folder / new):
            (folder / old).rename(folder / new)


def is_copy(path: Path, original: Path) -> bool:
    """Tell whether both are plain files with the same content."""
    plain = all(own.is_file() and not own.is_symlink() for own in (path, original))
    return plain and (path.samefile(original) or file_sha256(path) == file_sha256(original))


def complete_move(folder: Path) -> None:
    """Finish a committed move. It is undone if a file cannot make way, as happens when Windows has it open."""
    commit = folder / COMMITTING
    if not commit.exists():
        return
    if (commit / NEW).exists():
        _make_way(folder, commit)
        (commit / NEW).rename(commit / _ARRIVING)
    for name in sorted(manifest.files_under(commit / _ARRIVING), key=_arrival):
        _place(commit / _ARRIVING, folder, name)
    shutil.rmtree(commit)


def _make_way(folder: Path, commit: Path) -> None:
    """Rename other people's files that are in the way, and move the previous run to history/."""
    stated = manifest.read_manifest(commit / NEW) or {}
    history, renamed, leaving = stated.get("history", {}), stated.get("renamed", {}), commit / _LEAVING
    archive = f"{manifest.HISTORY}/{max((name.split('/')[1] for name in history), key=int)}" if history else None
    names = [name for name in manifest.files_under(folder) if f"{archive}/{name}" in history]
    # A move that is being resumed may have gone too far to be undone.
    begins = archive is None or (commit / archive).exists()
    try:
        _rename(folder, renamed.items())
        if archive and begins:
            (folder / manifest.HISTORY).mkdir(exist_ok=True)
            (commit / archive).rename(folder / archive)
        for name in sorted(names, key=_arrival, reverse=True):
            if not os.path.lexists(leaving / name):
                (leaving / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).rename(leaving / name)
    except OSError:
        if begins:
            _undo(folder, commit, archive, renamed)
        raise
    if archive:
        _settle(folder, leaving, archive)


def _settle(folder: Path, leaving: Path, archive: str) -> None:
    for name in manifest.files_under(leaving):
        # The file itself takes its copy's place, since it may have been saved again after it was copied.
        if not is_copy(leaving / name, folder / archive / name):
            (folder / archive / name).parent.mkdir(parents=True, exist_ok=True)
            (leaving / name).replace(folder / archive / name)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def _undo(folder: Path, commit: Path, archive: str | None, renamed: Mapping[str, str]) -> None:
    for name in sorted(manifest.files_under(commit / _LEAVING), key=_arrival):
        _place(commit / _LEAVING, folder, name)
    if archive and not (commit / archive).exists():
        (folder / archive).rename(commit / archive)
    with suppress(OSError):
        (folder / manifest.HISTORY).rmdir()
    _rename(folder, ((new, old) for old, new in renamed.items()))
    commit.rename(folder / PARTIAL)
    shutil.rmtree(folder / PARTIAL, ignore_errors=True)


def _place(source: Path, folder: Path, name: str) -> None:
    if not is_copy(folder / name, source / name):
        make_room(folder, name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).rename(folder / name)


def _arrival(name: str) -> tuple[bool, bool]:
    return name == manifest.FILE_NAME, name == "results.csv"
