"""What Windows and network drives do, injected on this system."""

import errno
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import trialswitch
from support import KEY, PAIRS, plan_at, refused
from trialswitch.audit.manifest import hashes_under

fcntl = pytest.importorskip("fcntl")


def run(folder, **options):
    return trialswitch.run(PAIRS, folder, **{"formats": "none", "only": "itt", **options})


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def hold_open(monkeypatch, file, is_open):
    """Windows neither renames nor removes a file that is open, nor a folder that holds one."""
    for name in ("rename", "replace", "unlink"):

        def guarded(path, *others, original=getattr(os, name), **options):  # noqa: B008
            if is_open() and file.is_relative_to(path):
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            return original(path, *others, **options)

        monkeypatch.setattr(os, name, guarded)


@pytest.fixture(scope="module")
def with_workbook(tmp_path_factory):
    return run(tmp_path_factory.mktemp("run"), formats="xlsx").folder


@pytest.mark.parametrize("opened", ["before the run", "during the move"])
def test_an_open_workbook_is_named_and_nothing_changes(opened, with_workbook, monkeypatch):
    folder, steps = with_workbook, []
    before = hashes_under(folder), sorted(folder.rglob("*"))
    moving = (folder / ".trialswitch.commit").exists
    hold_open(monkeypatch, folder / "report.xlsx", moving if opened == "during the move" else lambda: True)
    message = str(refused(run, folder, progress=lambda *step: steps.append(step)))
    assert f"Close {folder / 'report.xlsx'}" in message and "space" not in message
    assert (hashes_under(folder), sorted(folder.rglob("*"))) == before
    assert bool(steps) == (opened == "during the move")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS], ids=errno.errorcode.get)
def test_a_drive_without_locks_still_keeps_a_second_run_out(code, tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    messages = []

    def second_run(what, done, total):
        if not done:
            messages.append(str(refused(run, tmp_path)))

    run(run(tmp_path).folder, progress=second_run)
    assert len(messages) == 1 and "Another run" in messages[0]
    assert trialswitch.verify(tmp_path).ok and not list(tmp_path.glob(".*"))


def test_the_soft_lock_of_a_dead_run_is_cleared_and_that_of_another_machine_is_named(tmp_path):
    lock = tmp_path / ".trialswitch.softlock"
    script = f"import filelock, os; held = filelock.SoftFileLock({str(lock)!r}); held.acquire(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    left = lock.read_text()
    assert trialswitch.verify(run(tmp_path).folder).ok and not lock.exists()
    lock.write_text(left.replace(socket.gethostname(), "another-machine"))
    assert f"delete {lock}" in str(refused(run, tmp_path))


def test_a_drive_without_hard_links_or_flushing_takes_a_rerun(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    first = hashes_under(run(tmp_path).folder)
    assert trialswitch.verify(run(tmp_path).folder).ok and hashes_under(tmp_path / "history" / "0001") == first


def test_a_drive_that_fails_is_not_called_full(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    assert "Check the path and the drive" in str(refused(run, tmp_path))


def test_every_file_has_a_name_that_windows_allows(tmp_path):
    ids = ["aux.1", "con.os", "aux_.1", "LPT1.", "COM¹"]
    plan = plan_at(PAIRS, analyses=[{"id": name, "method": "itt"} for name in ids])
    result = trialswitch.run(plan, tmp_path, formats="rtf")
    files = [name.lower() for name in hashes_under(tmp_path)]
    forbidden = re.compile(r'(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³])(\..*)?|.*[<>:"\\|?*].*|.*[. ]')
    assert [part for name in files for part in Path(name).parts if forbidden.fullmatch(part)] == []
    assert len(set(files)) == len(files) and len(list(tmp_path.glob("data/*"))) == len(ids)
    assert list(result.effects.index) == ids
    frames = {f"trial.{name}": plan["trial"][name] for name in ("adsl", "adtte")}
    assert trialswitch.verify(tmp_path, rerun=True, data=frames).ok
    assert trialswitch.compare(tmp_path, result.results[[*KEY, "stat"]], subset=True).ok
