"""Check a folder against its manifest and its audit chain."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from trialswitch.audit import chain, manifest
from trialswitch.errors import refusal
from trialswitch.files import file_sha256, sha256

# A run's working files: the lock, what is being written, and what is being moved into place.
LOCK, PARTIAL, COMMITTING = ".trialswitch.lock", ".trialswitch.partial", ".trialswitch.commit"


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


def file_problems(folder: Path, stated: dict[str, Any]) -> list[str]:
    expected = stated["outputs"] | stated["history"]
    own = (manifest.FILE_NAME, chain.FILE_NAME, LOCK, PARTIAL)
    found = {name for name in manifest.files_under(folder) if name.split("/")[0] not in own}
    # A run in history/ lists the runs before it, which stand beside it and not within it.
    if folder.resolve().parent.name == manifest.HISTORY and not (folder / manifest.HISTORY).exists():
        expected = stated["outputs"]
    problems = [f"{name}: missing." for name in expected if name not in found]
    for name in sorted(found):
        if name not in expected:
            problems.append(f"{name}: added.")
        elif not (folder / name).is_file() or file_sha256(folder / name) != expected[name]:
            problems.append(f"{name}: changed.")
    return problems


def folder_problems(folder: Path) -> list[str]:
    """Empty if the folder is exactly as it was written."""
    if (folder / COMMITTING).exists():
        return ["A run was stopped while it moved into place. Nothing is lost: the next run here completes the move."]
    stated = manifest.read_manifest(folder)
    if stated is not None:
        return audit_problems(folder, stated) + file_problems(folder, stated)
    if any((folder / name).exists() for name in (manifest.FILE_NAME, chain.FILE_NAME, "results.csv")):
        return [f"{manifest.FILE_NAME}: missing or damaged."]
    raise refusal("FOLDER", folder, "There is no finished run here. Give the folder that was passed to --out.")
