"""The output folder: what a rerun leaves alone, and what `verify` does not let pass."""

from __future__ import annotations

import errno
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

from trialswitch.audit import chain, manifest
from trialswitch.engine.run import run
from trialswitch.errors import InputError
from trialswitch.simulation.study import study
from trialswitch.validation.evidence.runs import PAIRS, pairs_plan
from trialswitch.validation.observation import Observation
from trialswitch.verification.verify import verify


def reseal(folder: Path, **changes: Any) -> None:
    """Redo the hashes of a first run, as somebody who covers up an edit would."""
    stated = json.loads((folder / manifest.FILE_NAME).read_bytes()) | changes
    log = chain.AuditLog(b"\n".join((folder / chain.FILE_NAME).read_bytes().splitlines()[:-2]))
    for name in (manifest.FILE_NAME, chain.FILE_NAME):
        (folder / name).unlink()
    del stated["audit"]
    manifest.seal(folder, stated["kind"], stated, log, {})


def _run(folder: Path, **options: Any) -> Path:
    run(PAIRS, folder, formats="none", only="itt", **options)
    return folder


def other_files(scratch: Path) -> Iterator[Observation]:
    notes, review = _run(scratch) / "notes.txt", scratch / "data" / "review.txt"
    notes.write_text("first")

    def save(what: str, done: int, total: int) -> None:
        notes.write_text("second")
        review.write_text("new")

    _run(scratch, progress=save)
    yield Observation("A file that was saved again during a rerun holds", "second", notes.read_text())
    yield Observation("A file that was first saved during a rerun holds", "new", review.read_text())
    (scratch / "Thumbs.db").write_text("")
    result = verify(scratch)
    yield Observation("Problems that verify then finds", (), result.problems)
    yield Observation("It names them as not checked", True, "Thumbs.db, data/review.txt, notes.txt" in str(result))


def altered_history(scratch: Path) -> Iterator[Observation]:
    (_run(scratch) / "results.csv").write_text("edited")
    findings = run(PAIRS, scratch, formats="none", only="itt").findings
    yield Observation(
        "A rerun after an edit of results.csv gives", ["warning"], [f.severity for f in findings if f.rule == "FOLDER"]
    )
    yield Observation("verify then finds", ("history/0001/results.csv: changed.",), verify(scratch).problems)


def refused_late(scratch: Path) -> Iterator[Observation]:
    (_run(scratch) / "ars.json").write_text("the user's own file")
    before = manifest.hashes_under(scratch)
    with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")), suppress(InputError):
        run(PAIRS, scratch, formats="ars", only="itt")
    changed = sorted(name for name, _ in before.items() ^ manifest.hashes_under(scratch).items())
    yield Observation("Files that a rerun on a full disk changed, added or removed", [], changed)


def file_in_history(scratch: Path) -> Iterator[Observation]:
    (_run(_run(scratch)) / "history" / "notes.txt").write_text("the user's own file")
    result = verify(scratch)
    yield Observation("Problems that verify finds", (), result.problems)
    yield Observation("It names the file as not checked", True, "history/notes.txt" in str(result))


def rebuilt(scratch: Path) -> Iterator[Observation]:
    original = _run(scratch / "run")
    for number, name in enumerate(("results.csv", "data/itt.csv")):
        copy = shutil.copytree(original, scratch / str(number))
        (copy / name).write_bytes(b"".join((copy / name).read_bytes().splitlines(keepends=True)[:-1]))
        reseal(copy)
        passes = [verify(copy, rerun=rerun, inputs=PAIRS.parent).ok for rerun in (False, True)]
        yield Observation(f"{name} less a row, hashed anew, passes without and with --rerun", [True, False], passes)


def expected_hash(scratch: Path) -> Iterator[Observation]:
    recorded = run(PAIRS, _run(scratch / "run"), formats="none", only="itt").audit_hash
    older = shutil.copytree(scratch / "run" / "history" / "0001", scratch / "older")
    yield Observation("The run whose hash was recorded verifies", True, verify(scratch / "run", expect=recorded).ok)
    yield Observation("An older run in its place verifies", False, verify(older, expect=recorded).ok)


def account(scratch: Path) -> Iterator[Observation]:
    with mock.patch.dict(os.environ, dict.fromkeys(("LOGNAME", "USER", "LNAME", "USERNAME"), "somebody else")):
        log = (_run(scratch) / chain.FILE_NAME).read_text()
    yield Observation("The audit log names the user that LOGNAME and USERNAME give", False, "somebody else" in log)


def sealed_study(scratch: Path) -> Iterator[Observation]:
    study({"study_version": 1, "replicates": 2, "analyses": [{"id": "itt", "method": "itt"}]}, scratch, formats="none")
    yield Observation("Problems in an untouched study", (), verify(scratch).problems)
    (batch,) = (scratch / "batches").iterdir()
    for path in (batch, scratch / "summary.csv"):
        path.write_text("edited")
    yield Observation(
        "Problems once its summary and a batch are edited",
        ("summary.csv: changed.", f"batches/{batch.name}: changed."),
        verify(scratch).problems,
    )


def file_names(scratch: Path) -> Iterator[Observation]:
    run(pairs_plan(*({"id": name, "method": "itt"} for name in ("aux.1", "CON.os", "auxin"))), scratch, formats="none")
    yield Observation(
        "The files of the ids CON.os, auxin and aux.1",
        ["CON~.os.csv", "auxin.csv", "aux~.1.csv"],
        manifest.files_under(scratch / "data"),
    )
