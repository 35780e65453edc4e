"""Keep a study's finished batches on disk, so that it can resume."""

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
from trialswitch.messages import Message, listing
from trialswitch.simulation.experiment import Experiment
from trialswitch.simulation.replicates import FIELDS, Batch, Outcome

_RECORD = "study.json"
_DIFFERENCES = {
    "format_version": "file format",
    "seed": "seed",
    "replicates": "number of replicates",
    "scenarios": "scenarios or data",
    "analyses": "analyses",
    "warnings": "counting of warnings",
    "versions": "software versions",
    "model": "fitted model's data or terms",
}
_OUTPUT = re.compile(
    r"(study|plan)\.yaml|summary\.csv|report\.(pdf|xlsx|html)|(figures|rtf)/(figure|table)-.+\.(svg|png|rtf)"
)


def _write_whole(folder: Path, name: str, content: bytes) -> None:
    """Write a file so that it appears complete or not at all, and overwrites nothing."""
    path = folder / name
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    flush(partial)
    make_room(folder, name)
    partial.replace(path)


def unsealed_outputs(folder: Path) -> list[str] | None:
    """List the outputs of a study without a manifest. An unfinished study has none; one of release 0.1.0 has some."""
    present = present_files(folder)
    if _RECORD not in present:
        return [] if f".{_RECORD}.partial" in present else None
    return [name for name in present if _OUTPUT.fullmatch(name)] if "summary.csv" in present else []


class BatchStore:
    """The batches in a folder. `sealed` has their hashes in its manifest, and `hashes` those of the files in use."""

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
        """Read a file, or return nothing if it is missing or has changed since the manifest was written."""
        content = (self._folder / name).read_bytes() if (self._folder / name).is_file() else b""
        self.hashes[name] = sha256(content)
        return content if self._sealed.get(name, self.hashes[name]) == self.hashes[name] else b""

    def _refuse_another_study(self, study: Experiment) -> None:
        try:
            stored = dict(json.loads(self._read(_RECORD)))
        except (ValueError, TypeError):
            message = Message(
                f"{_RECORD} is missing, damaged or changed.", advice="Restore it, or choose another --out."
            )
            raise refusal("FOLDER", self._folder, message) from None
        differing = [key for key, value in self.identity.items() if stored.get(key) != value]
        # Any release can report a finished study again, but an unfinished one must not mix two releases or two models.
        if all(self.load(batch) for batch in study.batches()):
            differing = [key for key in differing if key != "versions" and (key != "model" or key in stored)]
        if differing:
            message = Message(
                ("The results in this folder differ in their ", listing([_DIFFERENCES[key] for key in differing]), "."),
                "They cannot be combined with new ones.",
                "Choose another --out, or restore the earlier settings and software to resume.",
            )
            raise refusal("FOLDER", self._folder, message)
        self.identity = stored

    def load(self, batch: Batch) -> Outcome | None:
        """Return a batch's results, or None if it has not run or its file is damaged or changed."""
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
