"""manifest.json: what a folder holds, and what made it.

The manifest and the audit log vouch for each other: the log's last event holds the hash of the manifest's
content, and the manifest's `audit` entry holds the hash of the log's last line.

`outputs` and `history` hash the files of this run and of those before it. `standing` hashes those that a rerun leaves
in place, as it does a study's batches. `kept` names other people's files that were in the folder, and `renamed` gives
the old and new names of those that were in the way of an output.
"""

from __future__ import annotations

import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from trialswitch import limits
from trialswitch.audit import chain
from trialswitch.errors import refusal
from trialswitch.files import file_sha256, read_bytes, sha256
from trialswitch.messages import Message
from trialswitch.version import __version__

FILE_NAME = "manifest.json"
FORMAT_VERSION = 1
HISTORY = "history"

LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "llvmlite", "pandera", "pluggy", "pydantic", "PyYAML", "pyreadstat"),
    *("pyarrow", "openpyxl", "Jinja2", "weasyprint", "matplotlib", "lifelines", "cvxpy", "clarabel", "joblib"),
    *("lark", "pikepdf", "python-docx"),
)


def software_versions() -> dict[str, str]:
    def version(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return "not installed"

    system = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    return {"trialswitch": __version__} | system | {name: version(name) for name in LIBRARIES}


def files_under(folder: Path) -> list[str]:
    """List relative paths with forward slashes. A link counts as a file, and is not followed."""
    found = []
    for parent, folders, files in os.walk(folder):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        found += [Path(parent, name).relative_to(folder).as_posix() for name in files + links]
    return sorted(found)


def hashes_under(folder: Path) -> dict[str, str]:
    return {name: file_sha256(folder / name) for name in files_under(folder) if (folder / name).is_file()}


def encode(manifest: dict[str, Any]) -> bytes:
    return json.dumps(manifest, indent=2).encode() + b"\n"


def content_hash(manifest: dict[str, Any]) -> str:
    return sha256(encode({key: value for key, value in manifest.items() if key != "audit"}))


def seal(folder: Path, kind: str, contents: dict[str, Any], log: chain.AuditLog, history: dict[str, str]) -> None:
    """Hash what has been written to `folder`, close the log, and write it and the manifest."""
    outputs = hashes_under(folder)
    log.record("files_written", files=outputs)
    manifest = {"format_version": FORMAT_VERSION, "kind": kind, **contents, "outputs": outputs, "history": history}
    log.record("finished", manifest_sha256=content_hash(manifest))
    manifest["audit"] = {"lines": len(log.content.splitlines()), "last_hash": log.last_hash}
    (folder / chain.FILE_NAME).write_bytes(log.content)
    (folder / FILE_NAME).write_bytes(encode(manifest))


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the manifest, or None if it is missing or is not one of ours. Raises InputError for a later format."""
    path = folder / FILE_NAME
    if not path.is_file():
        return None
    try:
        manifest = json.loads(read_bytes(path, limits.FILE_BYTES))
    except (ValueError, RecursionError):
        return None
    if not isinstance(manifest, dict) or "format_version" not in manifest:
        return None
    if manifest["format_version"] != FORMAT_VERSION:
        finding = f"This release reads format_version {FORMAT_VERSION}, not {manifest['format_version']}."
        raise refusal("FOLDER", path, Message(finding, advice="Upgrade trialswitch."))
    return manifest if all(isinstance(manifest.get(key), dict) for key in ("outputs", "history", "audit")) else None


def run_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the manifest of a finished run, or None if the folder holds something else."""
    manifest = read_manifest(folder)
    return manifest if manifest and manifest.get("kind") == "run" else None
