"""Every command that writes a PDF can do without one."""

import builtins

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import trialswitch
from support import PAIRS, plan_at, refused
from trialswitch.cli import app


@pytest.fixture(autouse=True)
def no_pango(monkeypatch):
    load = builtins.__import__

    def without(name, *arguments, **options):
        if name == "weasyprint":
            raise OSError("cannot load library 'libpango-1.0-0'")
        return load(name, *arguments, **options)

    monkeypatch.setattr(builtins, "__import__", without)


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    return done.output


def test_a_pdf_asked_for_by_name_is_refused_before_any_work(tmp_path):
    message = str(refused(trialswitch.run, "absent.yaml", tmp_path / "out", formats="pdf,xlsx,trace"))
    assert all(part in message for part in ("apt-get install libpango", "Windows (untested)", "--formats docx"))
    for arguments in (["demo"], ["compare", "absent", "absent"], ["study", "absent"], ["validate"]):
        done = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "out"), "--formats", "pdf"])
        assert "Pango" in str(done.exception) and not (tmp_path / "out").exists()


def test_by_default_every_command_writes_word_in_its_place_and_says_so(tmp_path, caplog):
    plan = plan_at(PAIRS, plan_version=2, analyses=[{"id": "itt", "method": "itt"}], report={"detail": "summary"})
    plan["trial"] |= {name: str(PAIRS.parent / f"{name}.csv") for name in ("adsl", "adtte")}
    study = {"study_version": 1, "replicates": 2, "analyses": plan["analyses"]}
    for name, content in (("plan", plan), ("study", study)):
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(content))
    for report, arguments in {
        "run/report": ["run", tmp_path / "plan.yaml", "--out"],
        "mock/report": ["outputs", tmp_path / "plan.yaml", "--mock"],
        "qc/comparison": ["compare", tmp_path / "run", tmp_path / "run", "--out"],
        "study/report": ["study", tmp_path / "study.yaml", "--out"],
    }.items():
        folder = (tmp_path / report).parent
        said = command(*arguments, folder)
        assert f"Wrote {tmp_path / report}.docx" in said and said.count("apt-get install libpango") == 1
        assert (tmp_path / f"{report}.docx").is_file() and not list(folder.glob("*.pdf"))
        assert trialswitch.verify(folder).ok
    assert "instead of a PDF" in trialswitch.run(plan, tmp_path / "run").findings[-1].message
    assert not caplog.text and trialswitch.compare(tmp_path / "run", tmp_path / "run", out=tmp_path / "qc").ok
    assert "instead of a PDF" in caplog.text


def test_demo_and_compare_take_formats(tmp_path):
    assert "report" not in command("demo", "--out", tmp_path, "--formats", "none").partition("Wrote")[2]
    said = command("compare", tmp_path / "run", tmp_path / "run", "--out", tmp_path / "qc", "--formats", "html")
    assert f"Wrote {tmp_path / 'qc' / 'comparison.html'}" in said and ".pdf" not in said
    assert "are the same file" in (tmp_path / "qc" / "comparison.html").read_text("utf-8")


def test_validate_qualifies_all_but_the_pdf_and_says_so(tmp_path, monkeypatch):
    from trialswitch.validation import matrix

    load = matrix.load_requirements
    monkeypatch.setattr(matrix, "load_requirements", lambda own: [r for r in load(own) if r.id in ("OQ-32", "OQ-33")])
    said = command("validate", "--out", tmp_path, "--formats", "html")
    for text in (said, (tmp_path / "validation.html").read_text("utf-8")):
        assert "PASSED WITHOUT PDF: 1 of 2 requirements met" in text and "not qualified for PDF output" in text
    assert pd.read_csv(tmp_path / "matrix.csv").query("requirement == 'OQ-33'")["status"].tolist() == ["not tested"]
