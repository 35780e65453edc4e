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
from trialswitch.messages import Message

# A run's working files: the locks, what is being written, and what is being moved into place.
LOCK, SOFT_LOCK = ".trialswitch.lock", ".trialswitch.softlock"
PARTIAL, COMMITTING = ".trialswitch.partial", ".trialswitch.commit"
_WORKING = (LOCK, SOFT_LOCK, PARTIAL, COMMITTING)
RECORDS = (manifest.FILE_NAME, chain.FILE_NAME)

# What Finder, Explorer, Office, LibreOffice and NFS leave in a folder that somebody only looked at.
_CLUTTER = re.compile(r"(?i)\.DS_Store|\._.+|(eh)?Thumbs\.db|desktop\.ini|~\$.+|\.~lock\..+#|\.nfs[0-9a-f]+")


@dataclass(frozen=True)
class Inspection:
    """The state of a folder, which has no `problems` if it is as it was written.

    `added` are files that appeared among the outputs, and are among the problems. `unchecked` are other files that
    trialswitch did not write.
    """

    problems: list[str]
    manifest: dict[str, Any] | None = None
    files_checked: int = 0
    unchecked: Sequence[str] = ()
    added: Sequence[str] = ()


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
    """List the folder's files, except for the working files of a run."""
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
    """Return the hashes of history/, by each archived run's own manifest. Release 0.1.0 hashed runs as found."""
    expected = dict(stated["history"])
    for name, sha in stated["history"].items():
        archive, _, file = name.rpartition("/")
        if file == manifest.FILE_NAME and archive.count("/") == 1:
            with suppress(OSError):
                own = manifest.read_manifest(folder / archive) if file_sha256(folder / name) == sha else None
                expected |= {f"{archive}/{output}": sha for output, sha in (own["outputs"] if own else {}).items()}
    return expected


def _archived_with_runs(folder: Path) -> set[str]:
    """List other people's files that release 0.1.0 moved into history/. A log among them grew after it was hashed."""
    events = chain.AuditLog((folder / chain.FILE_NAME).read_bytes()).events
    return {
        f"{event['details']['to']}/{problem.removesuffix(': added.')}"
        for event in events
        if event["event"] == "previous_moved"
        for problem in event["details"]["altered"]
        if problem.endswith(": added.")
    }


def _is_beside_the_runs(name: str) -> bool:
    """Tell whether a file is in history/ but outside its numbered folders, so that it cannot pass for an output."""
    top, *rest = name.split("/")
    return top == manifest.HISTORY and bool(rest) and not (len(rest) > 1 and rest[0].isdecimal())


def _unfinished(folder: Path) -> str:
    """Say how to finish a study or stress test that has no manifest."""
    try:
        # Only the scenarios of a stress test record the data that they were fitted to.
        is_stress = "data" in json.loads((folder / "study.json").read_bytes())["scenarios"][0]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        is_stress = (folder / "plan.yaml").exists()
    if is_stress:
        state, command = "the stress test is unfinished", "stress"
    else:
        state, command = "the study is unfinished or was written by release 0.1.0", "study"
    return Message(
        f"There is no {manifest.FILE_NAME}, because {state}.",
        advice=f"Repeat the `trialswitch {command}` command with the same options and this folder. It keeps the "
        "finished batches, and writes the manifest.",
    )


def inspect_folder(folder: Path) -> Inspection:
    """Compare a folder with its manifest. Raises InputError if it is not an output folder."""
    if (folder / COMMITTING).exists():
        finding = "A command was stopped while it moved its files into place."
        return Inspection([Message(finding, "Nothing is lost.", "Repeat the command, which completes the move.")])
    stated = manifest.read_manifest(folder)
    if stated is None:
        if any((folder / name).exists() for name in (manifest.FILE_NAME, chain.FILE_NAME, "results.csv")):
            return Inspection([f"{manifest.FILE_NAME}: missing or damaged."])
        if (folder / "study.json").exists():
            return Inspection([_unfinished(folder)])
        advice = "Give the folder that was passed to --out."
        raise refusal("FOLDER", folder, Message("There is no finished run in this folder.", advice=advice))
    problems, expected = audit_problems(folder, stated), dict(stated["outputs"])
    # A run in history/ lists the runs before it, which stand beside it and not within it.
    if not is_archived(folder):
        expected |= stated.get("standing", {}) | _history(folder, stated)
    archived, kept = (set(), ()) if problems else (_archived_with_runs(folder), stated.get("kept", ()))
    expected = {name: sha for name, sha in expected.items() if name not in archived}
    foreign = {*archived, *kept}
    others = [name for name in present_files(folder) if name not in expected and name not in RECORDS]
    unchecked = [name for name in others if name in foreign or is_clutter(name) or _is_beside_the_runs(name)]
    added = sorted({*others} - {*unchecked})
    problems += altered_files(folder, expected) + [f"{name}: added." for name in added]
    return Inspection(problems, stated, len(expected), unchecked, added)
