"""Check a folder against its manifest and its audit chain."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trialswitch.audit import chain, manifest
from trialswitch.errors import refusal
from trialswitch.files import file_sha256, sha256

# A run's working files: the locks, what is being written, and what is being moved into place.
LOCK, SOFT_LOCK = ".trialswitch.lock", ".trialswitch.softlock"
PARTIAL, COMMITTING = ".trialswitch.partial", ".trialswitch.commit"
_WORKING = (LOCK, SOFT_LOCK, PARTIAL, COMMITTING)
RECORDS = (manifest.FILE_NAME, chain.FILE_NAME)

# What Finder, Explorer, Office, LibreOffice and NFS leave in a folder that somebody only looked at.
_CLUTTER = re.compile(r"(?i)\.DS_Store|\._.+|(eh)?Thumbs\.db|desktop\.ini|~\$.+|\.~lock\..+#|\.nfs[0-9a-f]+")


@dataclass(frozen=True)
class Inspection:
    """No `problems` if the folder is as it was written. `unchecked` are the files that trialswitch did not write."""

    problems: list[str]
    manifest: dict[str, Any] | None = None
    files_checked: int = 0
    unchecked: Sequence[str] = ()


def audit_problems(folder: Path, stated: dict[str, Any]) -> list[str]:
    path = folder / chain.FILE_NAME
    if not path.is_file():
        return [f"{chain.FILE_NAME}: missing."]
    content = path.read_bytes()
    lines, problems = content.splitlines(), chain.broken_links(content)
    if len(lines) != stated["audit"].get("lines"):
        problems.append(
            f"{chain.FILE_NAME}: it has {len(lines)} lines, and the manifest says {stated['audit'].get('lines')}."
        )
    elif not lines or stated["audit"] != {"lines": len(lines), "last_hash": sha256(lines[-1])}:
        problems.append(f"{chain.FILE_NAME}: its last line is not the one that the manifest names.")
    elif content != b"".join(line + b"\n" for line in lines):
        problems.append(f"{chain.FILE_NAME}: its line ends were changed.")
    if not problems:
        vouched = json.loads(lines[-1])["details"].get("manifest_sha256") == manifest.content_hash(stated)
        if not vouched or manifest.encode(stated) != (folder / manifest.FILE_NAME).read_bytes():
            problems.append(f"{manifest.FILE_NAME}: changed.")
    return problems


def is_clutter(name: str) -> bool:
    return _CLUTTER.fullmatch(name.rpartition("/")[2]) is not None


def present_files(folder: Path) -> list[str]:
    """All but a run's working files."""
    return [name for name in manifest.files_under(folder) if name.split("/")[0] not in _WORKING]


def altered_files(folder: Path, expected: Mapping[str, str]) -> list[str]:
    found, problems = set(present_files(folder)), []
    for name, sha in expected.items():
        try:
            if name not in found:
                problems.append(f"{name}: missing.")
            elif not (folder / name).is_file() or file_sha256(folder / name) != sha:
                problems.append(f"{name}: changed.")
        except OSError as error:
            problems.append(f"{name}: cannot be read ({error.strerror}). Close it, or check its permissions.")
    return problems


def is_archived(folder: Path) -> bool:
    return folder.resolve().parent.name == manifest.HISTORY and not (folder / manifest.HISTORY).exists()


def _history(folder: Path, stated: dict[str, Any]) -> dict[str, str]:
    """Release 0.1.0 hashed a run as it found it, so each archived run is held to its own manifest."""
    expected = dict(stated["history"])
    for name, sha in stated["history"].items():
        archive, _, file = name.rpartition("/")
        if file == manifest.FILE_NAME and archive.count("/") == 1:
            with suppress(OSError):
                own = manifest.read_manifest(folder / archive) if file_sha256(folder / name) == sha else None
                expected |= {f"{archive}/{output}": sha for output, sha in (own["outputs"] if own else {}).items()}
    return expected


def _archived_with_runs(folder: Path) -> set[str]:
    """Other people's files that release 0.1.0 moved into history/. A log among them grew after it was hashed."""
    events = chain.AuditLog((folder / chain.FILE_NAME).read_bytes()).events
    return {
        f"{event['details']['to']}/{problem.removesuffix(': added.')}"
        for event in events
        if event["event"] == "previous_moved"
        for problem in event["details"]["altered"]
        if problem.endswith(": added.")
    }


def inspect_folder(folder: Path) -> Inspection:
    if (folder / COMMITTING).exists():
        return Inspection(
            ["A run was stopped while it moved into place. Nothing is lost: the next run here completes the move."]
        )
    stated = manifest.read_manifest(folder)
    if stated is None:
        if any((folder / name).exists() for name in (manifest.FILE_NAME, chain.FILE_NAME, "results.csv")):
            return Inspection([f"{manifest.FILE_NAME}: missing or damaged."])
        if (folder / "study.json").exists():
            advice = "Run `trialswitch study` into this folder: it keeps the finished batches, and adds one."
            return Inspection([f"{manifest.FILE_NAME}: none, as in a study that is unfinished or of 0.1.0. {advice}"])
        raise refusal("FOLDER", folder, "There is no finished run here. Give the folder that was passed to --out.")
    problems, expected = audit_problems(folder, stated), dict(stated["outputs"])
    # A run in history/ lists the runs before it, which stand beside it and not within it.
    if not is_archived(folder):
        expected |= stated.get("standing", {}) | _history(folder, stated)
    foreign = set() if problems else _archived_with_runs(folder) | set(stated.get("kept", ()))
    expected = {name: sha for name, sha in expected.items() if name in stated["outputs"] or name not in foreign}
    others = [name for name in present_files(folder) if name not in expected and name not in RECORDS]
    unchecked = [name for name in others if name in foreign or is_clutter(name)]
    problems += altered_files(folder, expected) + [f"{name}: added." for name in others if name not in unchecked]
    return Inspection(problems, stated, len(expected), unchecked)
