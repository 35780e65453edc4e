"""A refused run changes nothing, and `verify` gives advice that can be followed."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import trialswitch
from support import PAIRS, ROOT, refused


def run(folder, **options):
    return trialswitch.run(PAIRS, folder, **{"formats": "none", "only": "itt", **options})


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def crowded(tmp_path):
    """A run, and the user's own file or folder where each new output and history/ will go."""
    run(tmp_path)
    (tmp_path / "data" / "censor.csv").mkdir()
    for name in ("ars.json", "ars.kept.json", "trace", "data/censor.csv/notes.txt", "history"):
        (tmp_path / name).write_text(name)
    return tmp_path


@pytest.mark.parametrize("failing", ["flush", ".trialswitch.partial", "ars.json", "trace", "0001", "results.csv"])
def test_a_rerun_that_is_refused_late_changes_nothing(failing, crowded, monkeypatch):
    before, rename = contents(crowded), Path.rename

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def unless_open(path, target):
        if path.name == failing and path != target:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return rename(path, target)

    monkeypatch.setattr(*((os, "fsync", full) if failing == "flush" else (Path, "rename", unless_open)))
    assert "Earlier results are intact" in str(refused(run, crowded, formats="ars,trace", only="censor"))
    assert contents(crowded) == before


def test_a_rerun_that_succeeds_renames_what_is_in_the_way_and_says_so(crowded):
    said = " ".join(finding.message for finding in run(crowded, formats="ars,trace", only="censor").findings)
    assert "ars.json to ars.kept1.json" in said and trialswitch.verify(crowded).ok
    names = ("ars.kept1.json", "ars.kept.json", "trace.kept", "data/censor.kept.csv/notes.txt", "history.kept")
    expected = ["ars.json", "ars.kept.json", "trace", "data/censor.csv/notes.txt", "history"]
    assert [(crowded / name).read_text() for name in names] == expected


def test_a_refused_first_run_leaves_no_folder_behind(tmp_path):
    def interrupt(*_):
        raise OSError(errno.EIO, "Input/output error")

    refused(run, tmp_path / "a" / "b" / "out", progress=interrupt)
    assert not contents(tmp_path)


def test_a_users_file_in_the_history_is_not_taken_for_an_altered_run(tmp_path):
    (run(run(tmp_path).folder).folder / "history" / "notes.txt").write_text("mine")
    beside = trialswitch.verify(tmp_path)
    assert beside.ok and "did not write them: history/notes.txt" in str(beside)
    # Among a run's own files it could pass for an output, here as at the top of the folder.
    (tmp_path / "history" / "0001" / "report.pdf").write_text("mine")
    within = trialswitch.verify(tmp_path)
    assert within.problems == ("history/0001/report.pdf: added.",) and "altered" not in str(within)
    assert trialswitch.verify(run(tmp_path).folder).ok
    (tmp_path / "history" / "0001" / "results.csv").write_text("edited")
    assert "an earlier run was altered" in str(trialswitch.verify(tmp_path))


@pytest.mark.parametrize(("command", "other"), [("stress", "study"), ("study", "stress")])
def test_an_unfinished_folder_gets_the_command_that_resumes_it(command, other, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "released" / "0.2.0" / command, tmp_path / "out")
    for name in ("manifest.json", "audit.jsonl", "summary.csv"):
        (folder / name).unlink()
    (problem,) = trialswitch.verify(folder).problems
    assert f"trialswitch {command}" in problem and other not in problem
