"""A run appears whole or not at all."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import trialswitch
from support import PAIRS, cli, refused
from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import hashes_under
from trialswitch.files import file_sha256, sha256
from trialswitch.validation.evidence.runs import TAMPERINGS


def run(folder, plan=PAIRS, **options):
    return trialswitch.run(plan, folder, **{"formats": "none", **options})


def events(folder):
    return [json.loads(line) for line in (folder / "audit.jsonl").read_text().splitlines()]


def names_in(folder):
    return [path.name for path in folder.iterdir()]


@pytest.fixture
def folder(tmp_path):
    return run(tmp_path / "run").folder


def test_the_manifest_and_the_log_record_what_was_read_done_and_written(tmp_path):
    result = run(tmp_path, reason="Final data cut")
    manifest, lines = (
        json.loads((tmp_path / "manifest.json").read_text()),
        (tmp_path / "audit.jsonl").read_bytes().splitlines(),
    )
    assert manifest["inputs"] == {name: file_sha256(PAIRS.parent / name) for name in ("adsl.csv", "adtte.csv")}
    assert manifest["outputs"] == {
        k: v for k, v in hashes_under(tmp_path).items() if k not in ("manifest.json", "audit.jsonl")
    }
    assert (
        manifest["plan"]["analyses"][3]["window"] == "band"
        and (tmp_path / "plan.yaml").read_bytes() == PAIRS.read_bytes()
    )
    log = events(tmp_path)
    assert [event["previous_hash"] for event in log[1:]] + [result.audit_hash] == list(map(sha256, lines))
    assert log[0]["details"]["reason"] == "Final data cut"
    assert {event["event"] for event in log} == {
        "started",
        "plan_read",
        "file_read",
        "checks",
        "exclusions",
        "analysis",
        "files_written",
        "finished",
    }


def test_reruns_keep_history_and_whatever_the_user_added(folder):
    first = hashes_under(folder)
    run(folder, only="itt")
    (folder / "notes.txt").write_text("mine")
    run(folder, only="censor")
    assert hashes_under(folder / "history" / "0001") == first
    assert (folder / "notes.txt").read_text() == "mine" and names_in(folder / "data") == ["censor.csv"]
    assert trialswitch.verify(folder).ok and trialswitch.verify(folder / "history" / "0001").ok
    assert json.loads((folder / "manifest.json").read_text())["kept"] == ["notes.txt"]


@pytest.mark.parametrize("name", TAMPERINGS)
def test_verify_names_each_kind_of_tampering(name, folder):
    run(folder)
    tamper, file = TAMPERINGS[name]
    tamper(folder)
    problems = trialswitch.verify(folder).problems
    assert problems and all(problem.startswith(file) for problem in problems)


def test_a_rerun_does_not_launder_a_broken_chain_or_a_changed_history(folder):
    run(folder)
    TAMPERINGS["a changed file in history"][0](folder)
    assert trialswitch.verify(run(folder).folder).problems == ("history/0001/results.csv: changed.",)
    TAMPERINGS["a removed last audit line"][0](folder)
    assert "cannot be continued" in str(refused(run, folder))


def test_any_other_folder_or_a_file_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    assert "not empty" in str(refused(run, tmp_path)) and "Cannot write" in str(refused(run, tmp_path / "thesis.txt"))
    assert names_in(tmp_path) == ["thesis.txt"]


def test_a_second_run_into_a_folder_in_use_is_refused(folder):
    with replacing(folder, "run") as draft:
        (draft.path / "results.csv").write_text("second")
        done = cli("run", PAIRS, "--out", folder, "--formats", "none")
        assert done.returncode == 2 and "Another run" in done.stderr
    assert trialswitch.verify(folder).ok and names_in(folder / "history") == ["0001"]


# Forks a run for each step that changes a file, and kills it just before that step.
KILLER = """
import itertools, os, shutil, signal, sys
import trialswitch
plan, earlier, scratch = sys.argv[1:]
trialswitch.run(plan, scratch + "/warm", formats="none", only="itt")
for step in itertools.count():
    out = f"{scratch}/killed/{step}"
    if os.path.exists(earlier):
        shutil.copytree(earlier, out)
    if os.fork() == 0:
        steps = itertools.count()
        def hook(event, arguments):
            changes = event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link")
            changes |= event == "open" and "w" in str(arguments[1])
            # These leave all as it is.
            changes &= not (event == "os.rename" and arguments[0] == arguments[1])
            changes &= not (event == "os.mkdir" and os.path.isdir(arguments[0]))
            if changes and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        trialswitch.run(plan, out, formats="none", only="censor")
        os._exit(0)
    status = os.wait()[1]
    if status != signal.SIGKILL:
        sys.exit(status)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.parametrize("rerun", [False, True])
def test_a_kill_at_any_step_leaves_earlier_results_whole_and_no_partial_run_looks_complete(rerun, tmp_path):
    earlier = hashes_under(run(tmp_path / "earlier", only="itt").folder) if rerun else None
    if rerun:
        (tmp_path / "earlier" / "data" / "notes.txt").write_text("mine")
    subprocess.run([sys.executable, "-c", KILLER, PAIRS, tmp_path / "earlier", tmp_path], check=True, timeout=200)
    killed = list((tmp_path / "killed").iterdir())
    assert len(killed) > 15
    for folder in killed:
        visible = {k: v for k, v in hashes_under(folder).items() if not k.startswith((".", "history"))}
        assert not rerun or visible.pop("data/notes.txt") == sha256(b"mine")
        assert earlier is None or earlier in (visible, hashes_under(folder / "history" / "0001"))
        if "manifest.json" in visible:
            assert json.loads((folder / "manifest.json").read_text())["outputs"].items() <= visible.items()
        else:
            assert verdict_on(folder) != "verified"
        assert trialswitch.verify(run(folder, only="itt").folder).ok
        assert earlier is None or hashes_under(folder / "history" / "0001") == earlier


def verdict_on(folder):
    try:
        return "verified" if trialswitch.verify(folder).ok else "problems"
    except trialswitch.InputError:
        return "no run"


@pytest.mark.parametrize("file", ["results.csv", "report.xlsx", "audit.jsonl", "manifest.json"])
def test_a_full_disk_leaves_the_earlier_run_as_it_was(file, folder, monkeypatch):
    before, write = hashes_under(folder), Path.write_bytes

    def until_full(path, content):
        write(path, content[: len(content) // 2] if path.name == file else content)
        if path.name == file:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", until_full)
    assert "No space left" in str(refused(run, folder, only="itt", formats="xlsx" if file.endswith("xlsx") else "none"))
    assert hashes_under(folder) == before


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("setpriv"), reason="it needs Linux's setpriv")
def test_a_read_only_folder_is_refused_and_can_still_be_verified(folder):
    before = hashes_under(folder)
    folder.chmod(0o555)
    # Root ignores permissions unless it gives up that right.
    prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    program = [*prefix, sys.executable, "-m", "trialswitch"]
    done = subprocess.run(
        [*program, "run", PAIRS, "--out", folder, "--formats", "none"], capture_output=True, text=True
    )
    assert done.returncode == 2 and "Permission denied" in done.stderr and hashes_under(folder) == before
    assert subprocess.run([*program, "verify", folder], capture_output=True).returncode == 0


def test_verify_rerun_reproduces_follows_a_move_and_notices_changed_inputs_and_code(tmp_path, monkeypatch):
    shutil.copytree(PAIRS.parent, tmp_path / "study")
    run(tmp_path / "study" / "run", tmp_path / "study" / "plan.yaml", only="itt,kmi")
    study = (tmp_path / "study").rename(tmp_path / "moved")
    assert "byte for byte" in str(trialswitch.verify(study / "run", rerun=True))
    with monkeypatch.context() as patch:
        patch.setattr("trialswitch.estimator.effect.critical_value", lambda *_: 2.0)
        assert "hr_lower" in " ".join(trialswitch.verify(study / "run", rerun=True).problems)
    (study / "adtte.csv").write_text((study / "adtte.csv").read_text().replace("500", "501"))
    assert trialswitch.verify(study / "run", rerun=True).problems == (
        "adtte.csv: this input has changed since the run.",
    )
    assert trialswitch.verify(study / "run", rerun=True, inputs=PAIRS.parent).ok


def test_a_later_format_is_refused_by_name(folder):
    (folder / "manifest.json").write_text('{"format_version": 2}')
    assert "format_version 1, not 2" in str(refused(trialswitch.verify, folder))
