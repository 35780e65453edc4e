"""A study's finished batches on disk, from which it resumes."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from trialswitch.audit.folder import flush
from trialswitch.audit.integrity import present_files
from trialswitch.audit.move import make_room
from trialswitch.errors import refusal
from trialswitch.files import sha256
from trialswitch.simulation.experiment import Experiment
from trialswitch.simulation.replicates import FIELDS, Batch, Outcome

_RECORD = "study.json"
_OUTPUT = re.compile(
    r"(study|plan)\.yaml|summary\.csv|report\.(pdf|xlsx|html)|(figures|rtf)/(figure|table)-.+\.(svg|png|rtf)"
)


def _write_whole(folder: Path, name: str, content: bytes) -> None:
    """The file appears complete or not at all, and overwrites nothing."""
    path = folder / name
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    flush(partial)
    make_room(folder, name)
    partial.replace(path)


def unsealed_outputs(folder: Path) -> list[str] | None:
    """The outputs of a study without a manifest: none if it is unfinished, and its summary and reports if of 0.1.0."""
    present = present_files(folder)
    if _RECORD not in present:
        return [] if f".{_RECORD}.partial" in present else None
    return [name for name in present if _OUTPUT.fullmatch(name)] if "summary.csv" in present else []


class BatchStore:
    """`sealed` has the hashes that the folder's manifest gives these files, and `hashes` those of the ones in use."""

    def __init__(self, folder: Path, study: Experiment, sealed: Mapping[str, str]) -> None:
        self._folder, self._sealed = folder, sealed
        self.hashes: dict[str, str] = {}
        self.identity = study.identity()
        if not sealed and not (folder / _RECORD).is_file():
            _write_whole(folder, _RECORD, json.dumps(self.identity, indent=2).encode())
        self._refuse_another_study(study)
        # So that the folder alone is enough to resume.
        if not sealed and not (folder / study.file_name).exists():
            _write_whole(folder, study.file_name, study.source)
        (folder / "batches").mkdir(exist_ok=True)

    def _read(self, name: str) -> bytes:
        """Empty if the file is missing, or has changed since the manifest was written."""
        content = (self._folder / name).read_bytes() if (self._folder / name).is_file() else b""
        self.hashes[name] = sha256(content)
        return content if self._sealed.get(name, self.hashes[name]) == self.hashes[name] else b""

    def _refuse_another_study(self, study: Experiment) -> None:
        try:
            stored = dict(json.loads(self._read(_RECORD)))
        except (ValueError, TypeError):
            message = f"{_RECORD} is missing, damaged or changed. Restore it, or choose another --out."
            raise refusal("FOLDER", self._folder, message) from None
        # A finished study can be reported again by any release; an unfinished one must not mix two.
        finished = all(self.load(batch) for batch in study.batches())
        differing = [
            key
            for key, value in self.identity.items()
            if stored.get(key) != value and not (finished and key == "versions")
        ]
        if "scenarios" in differing and study.file_name != "study.yaml":
            differing[differing.index("scenarios")] += " (the data, the plan's variables or `stress`)"
        if differing:
            message = (
                f"The study here differs in: {', '.join(differing)}. "
                "Restore those to resume it, or choose another --out."
            )
            raise refusal("FOLDER", self._folder, message)
        self.identity = stored

    def load(self, batch: Batch) -> Outcome | None:
        """None if the batch is yet to run, or its file is damaged or changed."""
        content = self._read(f"batches/{batch.name}.npz")
        try:
            with np.load(io.BytesIO(content)) as file:
                # An older release kept fewer fields.
                lacking = [(0, 0)] * 3 + [(0, len(FIELDS) - file["values"].shape[-1])]
                return Outcome(
                    batch.name,
                    np.pad(file["values"], lacking, constant_values=np.nan),
                    json.loads(str(file["failures"])),
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, outcome: Outcome) -> None:
        buffer, name = io.BytesIO(), f"batches/{outcome.name}.npz"
        np.savez(buffer, values=outcome.values, failures=json.dumps(outcome.failures))
        _write_whole(self._folder, name, buffer.getvalue())
        self.hashes[name] = sha256(buffer.getvalue())
