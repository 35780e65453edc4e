"""`verify` says "Verified" only of what it looked at."""

import json
import os
import re
import shutil

import pytest

import trialswitch
from support import PAIRS, ROOT, cli, plan_at, refused
from trialswitch.validation.evidence.folders import reseal


def run(folder):
    return trialswitch.run(PAIRS, folder, formats="none", only="itt,censor")


@pytest.fixture
def folder(tmp_path):
    return run(tmp_path / "run").folder


def rewrite(path, pattern, replacement=""):
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count
    path.write_text(text)


def recomputed(folder, release=None):
    reseal(folder, **({"versions": {"trialswitch": release}} if release else {}))
    assert trialswitch.verify(folder).ok
    return trialswitch.verify(folder, rerun=True)


def test_a_run_that_was_edited_is_warned_of_and_fails_in_the_history_until_it_is_restored(folder):
    original = (folder / "results.csv").read_bytes()
    rewrite(folder / "results.csv", "0.800", "0.700")
    (warning,) = (finding for finding in run(folder).findings if finding.rule == "FOLDER")
    assert warning.severity == "warning" and "results.csv: changed" in warning.message
    assert "0.700" in (folder / "history/0001/results.csv").read_text()
    assert trialswitch.verify(run(folder).folder).problems == ("history/0001/results.csv: changed.",)
    (folder / "history/0001/results.csv").write_bytes(original)
    assert trialswitch.verify(folder).ok


def test_a_history_as_release_0_1_0_made_it_fails_for_an_edit_and_not_for_a_log(folder):
    """That release hashed the files as it found them, and took other people's along."""
    from trialswitch.audit import chain, manifest

    archive = shutil.copytree(folder, folder.parent / "archive")
    (archive / "results.csv").write_text("edited")
    (archive / "run.log").write_text("")
    history = {f"history/0001/{name}": sha for name, sha in manifest.hashes_under(archive).items()}
    log = chain.AuditLog((folder / "audit.jsonl").read_bytes())
    log.record("previous_moved", to="history/0001", altered=["results.csv: changed.", "run.log: added."])
    for name in ("audit.jsonl", "manifest.json"):
        (folder / name).unlink()
    manifest.seal(folder, "run", {}, log, history)
    (shutil.copytree(archive, folder / "history/0001") / "run.log").write_text("grown")
    assert trialswitch.verify(folder).problems == ("history/0001/results.csv: changed.",)


@pytest.mark.parametrize("release", [None, "0.1.0"])
@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "named"),
    [
        ("results.csv", r"censor,.*,effect,,hr,.*\n", "", "censor / effect / hr: missing"),
        ("results.csv", r"(?m)^censor,.*\n", "", "censor / effect / hr: missing"),
        ("results.csv", r"(itt,.*,effect,,hr,.*\n)", r"\1\1", "itt / effect / hr: stored, but"),
        ("results.csv", r",0\.800\n", ",0.700\n", "stat_fmt is stored as 0.700"),
        ("results.csv", r"\n", ",1\n", "its columns"),
        ("data/itt.csv", r'"Control",0,', '"Control",1,', "data/itt.csv: first at line 2, start"),
        ("data/itt.csv", r".*\n\Z", "", "data/itt.csv: from line 19"),
    ],
)
def test_a_rerun_finds_an_edit_whose_hashes_were_redone(file, pattern, replacement, named, release, folder):
    rewrite(folder / file, pattern, replacement)
    result = recomputed(folder, release)
    assert not result.ok and named in str(result)


def test_a_rerun_finds_a_file_of_data_that_was_removed_or_put_in(folder):
    (folder / "data/itt.csv").rename(folder / "data/other.csv")
    text = str(recomputed(folder))
    assert "data/itt.csv: missing" in text and "data/other.csv: no analysis" in text


def test_other_missing_rows_fail_a_current_run_and_are_counted_for_an_older_one(folder):
    rewrite(folder / "results.csv", r".*,excluded_for_missing,.*\n")
    assert not any(recomputed(folder, release).ok for release in (None, "99", "not a version"))
    older = recomputed(folder, "0.1.0")
    assert older.ok and "Verified, except for 2 new rows or columns that were not compared" in str(older)


def test_a_column_of_data_is_new_only_for_an_older_run_and_only_if_a_later_release_added_it(folder, monkeypatch):
    from trialswitch.engine import run as engine

    write = engine.write_model_data

    def with_column(name):
        def write_more(path, *arguments):
            write(path, *arguments)
            rewrite(path, r"(?m)^(?=.)", f"{name},")

        monkeypatch.setattr(engine, "write_model_data", write_more)

    with_column("curve_weight")
    assert "the column curve_weight is missing" in recomputed(folder).problems[0]
    assert (older := recomputed(folder, "0.1.0")).ok and older.new_results == 2
    with_column("AGE")
    assert not recomputed(folder, "0.1.0").ok


def test_last_digits_may_differ(folder):
    rewrite(folder / "results.csv", r"(itt,,effect,,hr,)[^,]*", r"\g<1>0.8000000001")
    assert "within 1e-08" in str(result := recomputed(folder)) and result.ok


def test_differences_are_grouped_by_the_correction_that_explains_them_and_still_fail(tmp_path):
    plan = plan_at(PAIRS, analyses=[{"id": "a", "method": "itt", "bootstrap": 20}, {"id": "b", "method": "itt"}])
    for name in ("adsl", "adtte"):
        plan["trial"][name] = PAIRS.parent / f"{name}.csv"
    trialswitch.run(plan, tmp_path, formats="none")
    rewrite(tmp_path / "results.csv", r"(,Control,rmst,,lower,)[^,]*", r"\g<1>1")
    explained, unexplained = recomputed(tmp_path, "0.1.0").problems
    assert explained.startswith("Corrected in 0.2.0: With `bootstrap`") and "Run the plan again" in explained
    assert "a / Control / rmst / lower" in explained and "b / " not in explained
    assert unexplained.startswith("Unexplained") and "b / Control" in unexplained and "a / " not in unexplained
    (both,) = recomputed(tmp_path, trialswitch.__version__).problems
    assert both.startswith("Unexplained") and "a / Control" in both


def test_the_recorded_hash_tells_the_current_run_from_an_older_one(tmp_path):
    first, second = (run(tmp_path / "run").audit_hash for _ in range(2))
    older = shutil.copytree(tmp_path / "run/history/0001", tmp_path / "older")
    done = cli("verify", older, "--expect", second)
    assert done.returncode == 1 and first in done.stdout and "NOT VERIFIED" in done.stdout
    assert trialswitch.verify(tmp_path / "run", expect=second.upper()).ok
    assert "earlier run here" in trialswitch.verify(tmp_path / "run", expect=first).problems[0]
    # An unset shell variable must not switch the check off.
    assert "--expect" in str(refused(trialswitch.verify, older, expect=""))


def test_the_verdict_says_what_it_did_not_look_at(folder):
    plain, again = (str(trialswitch.verify(folder, rerun=rerun)) for rerun in (False, True))
    assert "Give --rerun" in plain and "Give --expect" in plain and "only these analyses" in plain
    assert "Give --rerun" not in again and "reports and figures" in again
    assert "a later one has replaced it" in str(trialswitch.verify(run(folder).folder / "history/0001"))
    trialswitch.compare(folder, folder / "history/0001", out=folder.parent / "same", formats="none")
    trialswitch.compare(folder, PAIRS.with_suffix(".expected.csv"), out=folder.parent / "other", formats="none")
    assert ["did not pass" in str(trialswitch.verify(folder.parent / own)) for own in ("same", "other")] == [
        False,
        True,
    ]


def test_the_log_names_the_systems_account(tmp_path, monkeypatch):
    pwd = pytest.importorskip("pwd")
    monkeypatch.setenv("LOGNAME", "somebody-else")
    lines = (run(tmp_path).folder / "audit.jsonl").read_text().splitlines()
    assert {json.loads(line)["user"] for line in lines} == {pwd.getpwuid(os.getuid()).pw_name}


@pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "released").glob("*/run")), ids=lambda path: path.parent.name
)
def test_a_released_run_verifies_differs_only_by_named_corrections_and_takes_a_rerun(release, tmp_path):
    kept = shutil.copytree(release.parent, tmp_path / "kept")
    assert trialswitch.verify(kept / "run").ok
    again = trialswitch.verify(kept / "run", rerun=True)
    assert [problem for problem in again.problems if not problem.startswith("Corrected in ")] == []
    trialswitch.run(kept / "plan.yaml", kept / "run", formats="none")
    assert trialswitch.verify(kept / "run").ok and trialswitch.verify(kept / "run/history/0001").ok
    for path in filter(os.path.isfile, release.rglob("*")):
        assert (kept / "run/history/0001" / path.relative_to(release)).read_bytes() == path.read_bytes()
    comparison = trialswitch.compare(kept / "run", kept / "run/history/0001", subset=True, abs_tol=1e-10)
    assert comparison.rows_compared and comparison.ok == again.ok


def test_only_an_older_release_may_have_printed_a_number_with_other_decimals(folder):
    rewrite(folder / "results.csv", r",0\.800\n", ",0.8\n")
    assert not recomputed(folder).ok and recomputed(folder, "0.1.0").ok
