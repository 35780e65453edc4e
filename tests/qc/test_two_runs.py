"""Two runs are summarised first, and their other files count too."""

import doctest
import shutil

import pandas as pd
import pypdf
import pytest

import trialswitch
from support import ROOT, crossover
from trialswitch.qc import comparison
from trialswitch.qc.runs import Change, Summary

RELEASED = ROOT / "tests" / "released"


def printed(folder, analysis):
    rows = pd.read_csv(folder / "results.csv", dtype=str).query("analysis_id == @analysis and variable == 'effect'")
    return "{hr} ({hr_lower}, {hr_upper})".format(**dict(zip(rows["stat_name"], rows["stat_fmt"], strict=True)))


def test_the_console_and_the_first_page_start_with_what_changed(tmp_path):
    base, qc = RELEASED / "0.2.0" / "run", RELEASED / "0.1.0" / "run"
    result = trialswitch.compare(base, qc, out=tmp_path, formats="pdf")
    pages = pypdf.PdfReader(tmp_path / "comparison.pdf").pages
    subjects = [len(pd.read_csv(folder.parent / "adsl.csv")) for folder in (base, qc)]
    assert result.summary.counts[0] == ("Subjects", *map(str, subjects)) and len(pages) <= 10
    for text in ("\n".join(str(result).splitlines()[:25]), pages[0].extract_text()):
        expected = [printed(folder, name) for folder in (base, qc) for name in ("itt", "rpsftm", "tvw")]
        expected += ["not run", "Events", "Switchers", "New warnings", "rpsftm", "report.landmarks"]
        assert [own for own in expected if own not in " ".join(text.split())] == []
    assert "psi_range" in result.summary.warnings[0][1]
    assert len(pd.read_csv(tmp_path / "differences.csv")) == len(result.differences) + len(result.context) > 1000


def test_a_warning_is_not_new_if_only_its_figures_have_changed(tmp_path):
    qc = shutil.copytree(RELEASED / "0.1.0" / "run", tmp_path / "qc")
    log = (qc / "audit.jsonl").read_text()
    assert "is 0.84 times" in log and "Widen the range" in log
    (qc / "audit.jsonl").write_text(log.replace("is 0.84 times", "is 0.7 times").replace("Widen the range", "Other"))
    assert [name for name, _ in trialswitch.compare(RELEASED / "0.1.0" / "run", qc).summary.warnings] == ["rpsftm"]


@pytest.mark.parametrize("count", [1, 18, 19, 60, 200])
def test_the_summary_of_any_number_of_analyses_fits_25_lines(count):
    effects = [Change(f"a{n}", f"0.5 (0.{n}, 1)", "failed") for n in range(count)]
    others = [Change("trial.option", "old", "new")] * 40
    lines = Summary(effects, others[:9], [(own.name, "Words. " * 90) for own in effects], others).lines()
    assert len(lines) <= 25 and all(own.base in "".join(lines) for own in effects)
    assert f"New warnings: {count}" in "".join(lines) and "Plan options that differ: trial.option" in "".join(lines)


def test_two_runs_of_one_plan_agree_until_a_file_is_altered_or_added(tmp_path, monkeypatch):
    plan = crossover({"id": "itt", "method": "itt"})
    plan["report"] = {"outputs": [{"name": "overview", "file": "t"}], "footer": {"left": ["Produced {produced}"]}}
    for name, time in (("a", "1700000000"), ("b", "1710012345")):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", time)
        trialswitch.run(plan, tmp_path / name, formats="pdf,docx,xlsx,rtf")
    base, qc = tmp_path / "a", tmp_path / "b"
    for name in ("", "report.pdf", "report.docx", "report.xlsx", "rtf"):
        assert (result := trialswitch.compare(base / name, qc / name)).ok, str(result)
    assert (result := trialswitch.compare(base / "docx", qc / "rtf")).ok, str(result)
    (qc / "rtf" / "t.rtf").write_text((qc / "rtf" / "t.rtf").read_text().replace(printed(qc, "itt"), "0.1"))
    (qc / "notes.odt").write_text("Draft")
    (qc / "report.xlsx").unlink()
    found = {own.key[0] for own in trialswitch.compare(base, qc).differences}
    assert found == {"rtf/t.rtf", "notes.odt", "report.xlsx"}


def test_runs_agree_whatever_their_files_are_called_but_not_with_another_title(tmp_path):
    def run(name, file, **changes):
        plan = crossover({"id": "itt", "method": "itt"}, **changes)
        getattr(plan["trial"]["adsl"], f"to_{file.split('.')[1]}")(tmp_path / file, index=False)
        plan["trial"]["adsl"] = str(tmp_path / file)
        return trialswitch.run(plan, tmp_path / name, formats="docx").folder

    base = run("a", "adsl.csv")
    same = trialswitch.compare(base, run("b", "subjects.parquet"))
    assert same.ok and "report.docx" in str(same) and "trial.adsl" in str(same), str(same)
    other = trialswitch.compare(base, run("c", "adsl.csv", study={"id": "T", "title": "Another title"}))
    assert [own.key[0] for own in other.differences] == ["report.docx"]


def test_the_examples_in_the_docstrings_run():
    failed, attempted = doctest.testmod(comparison)
    assert not failed and attempted
