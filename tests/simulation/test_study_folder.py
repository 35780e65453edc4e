"""A study's manifest, log and workers."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import trialswitch
from support import ROOT, refused

STUDY = {"study_version": 1, "replicates": 12, "scenarios": {"n": 100}, "analyses": [{"id": "itt", "method": "itt"}]}


def study(folder, definition=STUDY, **options):
    return trialswitch.study(definition, folder, **{"formats": "none", **options})


def test_a_study_verifies_and_its_rerun_keeps_the_history_and_other_peoples_files(tmp_path):
    first = study(tmp_path, formats="rtf")
    assert trialswitch.verify(tmp_path).ok and trialswitch.verify(tmp_path, expect=first.audit_hash).ok
    (tmp_path / "figures" / "mine.png").write_text("mine")
    assert trialswitch.verify(tmp_path).problems == ("figures/mine.png: added.",)
    second = study(tmp_path)
    assert (tmp_path / "figures" / "mine.png").read_text() == "mine" and not (tmp_path / "rtf").exists()
    assert trialswitch.verify(tmp_path).ok and trialswitch.verify(tmp_path / "history" / "0001").ok
    assert "2 of the 2 batches were already" in " ".join(second.notes) and "again" not in " ".join(first.notes)


def test_a_changed_batch_fails_and_is_computed_again_and_a_changed_record_is_refused(tmp_path):
    summary = study(tmp_path).summary
    batch = min((tmp_path / "batches").iterdir())
    with np.load(batch) as file:
        doubled = {"values": 2 * file["values"], "failures": file["failures"]}
    np.savez(batch, **doubled)
    assert study(shutil.copytree(tmp_path, tmp_path / "copy")).summary.equals(summary)
    assert f"batches/{batch.name}: changed." in trialswitch.verify(tmp_path).problems
    (tmp_path / "study.json").write_text((tmp_path / "study.json").read_text() + " ")
    assert "study.json" in str(refused(study, tmp_path))


def test_a_study_of_release_0_1_0_gets_a_manifest_and_says_whose_numbers_it_has(tmp_path):
    released = ROOT / "tests" / "released" / "0.1.0" / "study"
    kept = shutil.copytree(released, tmp_path / "study")
    assert "Repeat the `trialswitch study` command" in trialswitch.verify(kept).problems[0]
    notes = " ".join(study(kept, kept / "study.yaml").notes)
    assert "from trialswitch 0.1.0" in notes and "no manifest to check" in notes and trialswitch.verify(kept).ok
    assert (kept / "history/0001/summary.csv").read_bytes() == (released / "summary.csv").read_bytes()


# One worker stays busy, and the other falls idle.
PARENT = """
import os, time
from trialswitch.parallel import on_workers

def work(seconds):
    os.write(1, b"%d\\n" % os.getpid())  # In one piece, since both workers write at once.
    time.sleep(seconds)

list(on_workers(work, [600, 0], 2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_busy_and_idle_workers_end_with_the_process_that_started_them(ending):
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as parent:
        try:
            assert all(int(parent.stdout.readline()) != parent.pid for _ in range(2))
            parent.send_signal(getattr(signal, ending))
            # Every worker holds the pipe, so it closes only when the last has ended.
            assert parent.communicate(timeout=30)[0] == b""
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
