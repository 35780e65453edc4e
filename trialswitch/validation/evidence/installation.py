"""Installation qualification: versions, file hashes, fonts and plugins."""

from __future__ import annotations

import base64
import csv
import hashlib
import json
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.registry import GROUP, Registry
from trialswitch.validation.observation import Observation
from trialswitch.writers.text import FONTS, font_path, outside_fonts

_METADATA = "the installed package's metadata"


def is_editable() -> bool:
    """Say whether trialswitch runs from a source checkout, whose files have no recorded hashes."""
    origin = json.loads(metadata.distribution("trialswitch").read_text("direct_url.json") or "{}")
    return bool(origin.get("dir_info", {}).get("editable"))


def versions(scratch: Path) -> Iterator[Observation]:
    def within(name: str, version: str, allowed: SpecifierSet) -> Observation:
        return Observation(
            f"{name} {version} is a supported version ({allowed})",
            True,
            allowed.contains(version, prereleases=True),
            _METADATA,
        )

    package = metadata.distribution("trialswitch")
    yield within("Python", ".".join(map(str, sys.version_info[:3])), SpecifierSet(package.metadata["Requires-Python"]))
    for requirement in map(Requirement, package.requires or ()):
        if requirement.marker is None:
            yield within(requirement.name, metadata.version(requirement.name), requirement.specifier)


def file_hashes(scratch: Path) -> Iterator[Observation]:
    for name in sorted(
        {"trialswitch"} | {entry.dist.name for entry in metadata.entry_points(group=GROUP) if entry.dist}
    ):
        # Read directly, since importlib leaves out the files that are missing.
        package = metadata.distribution(name)
        listed = [row for row in csv.reader((package.read_text("RECORD") or "").splitlines()) if row and row[1]]
        changed = [path for path, stated, _ in listed if not _matches(Path(str(package.locate_file(path))), stated)]
        observed = ", ".join(changed) or "none" if listed else "no record of its files"
        yield Observation(
            f"Changed or missing files among the {len(listed)} installed files of {name}",
            "none",
            observed,
            "the installer's RECORD file",
        )


def _matches(path: Path, stated: str) -> bool:
    algorithm, _, digest = stated.partition("=")
    return (
        path.is_file()
        and base64.urlsafe_b64encode(hashlib.new(algorithm, path.read_bytes()).digest()).rstrip(b"=").decode() == digest
    )


def fonts(scratch: Path) -> Iterator[Observation]:
    for file in FONTS.values():
        yield Observation(
            f"The font file {file} is installed", True, font_path(file).is_file(), "the fonts supplied with matplotlib"
        )
    yield Observation(
        "Characters missing from the fonts, among µ ≥ ψ ± × − † é",
        [],
        outside_fonts("µ≥ψ±×−†é"),
        "the fonts supplied with matplotlib",
    )


def plugins(scratch: Path) -> Iterator[Observation]:
    for name, found in Registry().load_all().items():
        yield Observation(
            f"The plugin {name} loads", "loaded", "loaded" if isinstance(found, Estimator) else str(found), _METADATA
        )
