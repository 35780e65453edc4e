"""Compare two folders file by file, with all their subfolders."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from trialswitch.audit import chain, manifest
from trialswitch.audit.integrity import is_clutter
from trialswitch.datasets.store import InputFile
from trialswitch.errors import InputError, first_few, refusal
from trialswitch.files import file_sha256, sha256
from trialswitch.messages import Message
from trialswitch.qc.files import File, compare_files
from trialswitch.qc.findings import Difference, Rules, TableComparison
from trialswitch.qc.parts import compare_parts

RESULTS = "results.csv"
_PLAN = "plan.yaml"


class Folder:
    """The files of a folder, without those that only record who wrote an output, and when."""

    def __init__(self, path: Path) -> None:
        self.path, self.skipped, self.names = path, list[str](), list[str]()
        self.hash = cache(self._hash)
        found = manifest.files_under(path)
        homes = [
            name.removesuffix(manifest.FILE_NAME) for name in found if PurePosixPath(name).name == manifest.FILE_NAME
        ]
        self._manifests = {home: own for home in homes if (own := manifest.read_manifest(path / home))}
        records = {home + name for home in self._manifests for name in (manifest.FILE_NAME, chain.FILE_NAME)}
        archives = tuple(f"{home}{manifest.HISTORY}/" for home in self._manifests)
        for name in found:
            if name.startswith(archives):
                self.skipped.append(next(own for own in archives if name.startswith(own)))
            else:
                (self.skipped if name in records or is_clutter(name) else self.names).append(name)

    def _hash(self, name: str) -> str:
        with suppress(OSError):
            if (self.path / name).is_file():
                return file_sha256(self.path / name)
        return ""

    @property
    def record(self) -> InputFile:
        """The folder, with a hash of the names and hashes of its files."""
        listed = "".join(f"{self.hash(name)}  {name}\n" for name in self.names)
        return InputFile(str(self.path), sha256(listed.encode(errors="replace")), self.path)

    def run_of(self, name: str) -> tuple[Mapping[str, Any], str] | None:
        """Return the manifest of the run whose folder holds a file, and the file's name within that folder."""
        for home, own in self._manifests.items():
            if own.get("kind") == "run" and name.startswith(home):
                return own, name.removeprefix(home)
        return None

    def is_as_written(self, name: str) -> bool:
        """Tell whether a run wrote this file, or did not write it, as the folder now has it."""
        run = self.run_of(name)
        return run is not None and run[0]["outputs"].get(run[1], "") == self.hash(name)


def compare_folders(base: Folder, qc: Folder, rules: Rules, *, are_runs: bool = False) -> TableComparison:
    """Compare all files. If the folders `are_runs`, results.csv is left out, and a file gives one difference."""
    for folder in (base, qc):
        if not folder.names:
            finding = "The folder holds no finished run and no file to compare."
            raise refusal("FOLDER", folder.path, Message(finding, advice="Check the path."))
    excused: dict[str, list[str]] = {}
    for name in sorted({*base.names, *qc.names}):
        if reason := _excuse(name, base, qc):
            excused.setdefault(reason, []).append(name)
    skipped = {name for names in excused.values() for name in names} | ({RESULTS} if are_runs else set())

    def compare_pair(one: str, other: str) -> TableComparison:
        is_copy = bool(base.hash(one)) and base.hash(one) == qc.hash(other)
        if is_copy and are_runs:
            return TableComparison(values_compared=1)
        result = _compare_pair(File(base.path / one), File(qc.path / other), rules)
        if is_copy:
            result.differences, result.values_compared = [], max(result.values_compared, 1)
        elif are_runs and (count := len(result.differences)) > 1:
            cause = (
                f"The first of {count:,} differences is: {result.differences[0]} Compare the two files to list all, "
                f"or the two {RESULTS} files to check the numbers alone."
            )
            result.differences = [Difference("file differs", cause=cause)]
        return result

    ours, theirs = ([name for name in folder.names if name not in skipped] for folder in (base, qc))
    result = compare_parts("file", ours, theirs, compare_pair, rules)
    for name in skipped:
        rules.ignores(name)
    result.left_out += [f"{reason} ({first_few(names)})" for reason, names in excused.items()]
    if records := dict.fromkeys([*base.skipped, *qc.skipped]):
        result.left_out.append(f"audit records, earlier runs and temporary files ({first_few(records)})")
    return result


def _excuse(name: str, base: Folder, qc: Folder) -> str:
    """Return the reason, if there is one, why a file of two runs need not be compared."""
    ours, theirs = base.run_of(name), qc.run_of(name)
    if not (ours and theirs and base.is_as_written(name) and qc.is_as_written(name)) or ours[1] == RESULTS:
        return ""
    if not (base.hash(name) and qc.hash(name)):
        return "outputs that only one run was asked to write"
    if base.hash(name) == qc.hash(name):
        return ""
    if _request(ours[0]) == _request(theirs[0]):
        return "unaltered outputs of the same plan options, which also record each run's time, files and software"
    return "the text of the plans, whose options were compared" if name == _PLAN else ""


def _request(run: Mapping[str, Any]) -> list[Any]:
    """Return what a run was asked to compute and show, apart from the names of its input files."""

    def without_files(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_files(own) for key, own in value.items() if own not in (None, [], {})}
        if isinstance(value, list):
            return [without_files(own) for own in value]
        return "" if value in run["inputs"] else value

    arguments = run.get("arguments", {})
    return [without_files(run["plan"]), run.get("templates"), arguments.get("only"), arguments.get("cross_check")]


def _compare_pair(base: File, qc: File, rules: Rules) -> TableComparison:
    try:
        if "other" not in (base.kind, qc.kind):
            return compare_files(base, qc, rules, among_others=True)
        cause = (
            "The files differ, and trialswitch cannot read this kind of file. Check it by eye, or list it in --ignore."
        )
    except InputError as error:
        if error.findings[0].source == "--ignore":
            raise
        cause = f"The files differ, and cannot be compared: {error}"
    return TableComparison(differences=[Difference("not comparable", cause=cause)])
