"""Every command that writes a PDF can do without one."""

import builtins

import pandas as pd
import pytest
from typer.testing import CliRunner

import trialswitch
from support import PAIRS, refused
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


def test_the_refusal_gives_the_steps_for_windows(tmp_path):
    message = str(refused(trialswitch.run, PAIRS, tmp_path))
    assert "Windows (untested)" in message and "--formats xlsx" in message


def test_demo_and_compare_take_formats(tmp_path):
    assert "report" not in command("demo", "--out", tmp_path, "--formats", "none").partition("Wrote")[2]
    said = command("compare", tmp_path / "run", tmp_path / "run", "--out", tmp_path / "qc", "--formats", "html")
    assert f"Wrote {tmp_path / 'qc' / 'comparison.html'}" in said and ".pdf" not in said
    assert "one and the same file" in (tmp_path / "qc" / "comparison.html").read_text("utf-8")


def test_validate_qualifies_all_but_the_pdf_and_says_so(tmp_path, monkeypatch):
    from trialswitch.validation import matrix

    load = matrix.load_requirements
    monkeypatch.setattr(matrix, "load_requirements", lambda own: [r for r in load(own) if r.id in ("OQ-32", "OQ-33")])
    said = command("validate", "--out", tmp_path, "--formats", "html")
    for text in (said, (tmp_path / "validation.html").read_text("utf-8")):
        assert "PASSED WITHOUT PDF: 1 of 2 requirements met" in text and "not qualified for PDF output" in text
    assert pd.read_csv(tmp_path / "matrix.csv").query("requirement == 'OQ-33'")["status"].tolist() == ["not tested"]
