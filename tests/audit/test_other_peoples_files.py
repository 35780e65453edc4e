"""A rerun deletes and reverts nothing that it did not write."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import trialswitch
from support import PAIRS


def run(folder, **options):
    return trialswitch.run(PAIRS, folder, **{"formats": "none", "only": "itt", **options})


def texts_in(folder):
    return {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_files_saved_while_a_rerun_works_stay_as_they_were_saved(tmp_path):
    (run(tmp_path).folder / "notes.txt").write_text("old")

    def save(*_):
        # As editors do: a new file takes the old one's name.
        (tmp_path / "notes.tmp").write_text("new")
        (tmp_path / "notes.tmp").replace(tmp_path / "notes.txt")
        (tmp_path / "data" / "review.txt").write_text("mine")

    findings = run(tmp_path, progress=save).findings
    assert [(tmp_path / name).read_text() for name in ("notes.txt", "data/review.txt")] == ["new", "mine"]
    assert "data/review.txt, notes.txt" in findings[-1].message and trialswitch.verify(tmp_path).ok


NAMES = ["notes.txt", "results.csv", "data/itt.csv", "data/censor.csv", "data/x/y.txt", "plan.yaml", "manifest.json"]


@settings(max_examples=20)
@given(st.sampled_from(NAMES), st.integers(0, 22), st.booleans())
def test_a_file_saved_at_any_step_of_the_move_under_any_name_survives(name, step, is_rerun):
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        folder, rename, steps = Path(scratch), Path.rename, []
        if is_rerun:
            run(folder)

        def save_and_rename(path, target):
            steps.append(path)
            # Between two steps: no system can promise more, since renaming overwrites.
            done = rename(path, target)
            if len(steps) == 1 + step % (23 if is_rerun else 7):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).unlink(missing_ok=True)
                (folder / name).write_text("mine")
                steps.append("saved")
            return done

        patch.setattr(Path, "rename", save_and_rename)
        run(folder, only="censor")
        assume("saved" in steps)
        assert b"mine" in texts_in(folder)


def test_a_file_in_the_way_of_a_new_output_gets_another_name(tmp_path):
    (run(tmp_path).folder / "data" / "censor.csv").write_text("mine")
    result = run(tmp_path, only="censor")
    assert (tmp_path / "data" / "censor.kept.csv").read_text() == "mine"
    assert "data/censor.kept.csv" in str(result.findings[-1]) and trialswitch.verify(tmp_path).ok


@pytest.mark.parametrize("is_rerun", [True, False])
def test_a_log_redirected_into_the_folder_stays_and_the_folder_verifies(is_rerun, tmp_path):
    if is_rerun:
        run(tmp_path)
    command = [sys.executable, "-m", "trialswitch", "run", PAIRS, "--out", tmp_path, "--formats", "none", "--only=itt"]
    with (tmp_path / "run.log").open("w") as log:
        subprocess.run(command, stdout=log, check=True)
    result = trialswitch.verify(tmp_path)
    assert result.ok and "did not write them: run.log" in str(result)
    assert result.audit_hash in (tmp_path / "run.log").read_text()


def test_links_stay_and_are_not_followed(tmp_path):
    folder = run(tmp_path / "run").folder
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "file").write_text("mine")
    links = {"to_folder": "../elsewhere", "to_file": "../elsewhere/file", "broken": "absent"}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    assert trialswitch.verify(run(folder).folder).ok
    assert {name: str((folder / name).readlink()) for name in links} == links
    assert (folder / "to_folder" / "file").read_text() == "mine"


def test_what_a_file_manager_or_excel_leaves_is_only_a_note(tmp_path):
    run(run(tmp_path).folder)
    names = [".DS_Store", "data/Thumbs.db", "history/0001/.DS_Store", "~$report.xlsx"]
    for name in names:
        (tmp_path / name).write_text("")
    result = trialswitch.verify(tmp_path)
    assert result.ok and ", ".join(names) in str(result)
