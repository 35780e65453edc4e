"""The qualification passes, and fails for a planted fault."""

import shutil
from dataclasses import replace

import pandas as pd
import pypdf
import pytest

import trialswitch
from support import CROSSOVER, throwaway
from trialswitch.estimator import outcome
from trialswitch.estimator.registry import Registry
from trialswitch.validation import matrix, requirements
from trialswitch.validation.evidence import installation
from trialswitch_plugins.shared import metadata

ITT = {"id": "OQ-01", "risk": "high", "text": "ITT.", "estimator": "itt"}


@pytest.fixture
def validate(tmp_path, monkeypatch):
    """Validate only the given requirements."""

    def only(*wanted):
        monkeypatch.setattr(matrix, "load_requirements", lambda _: [requirements.Requirement(**own) for own in wanted])
        return trialswitch.validate(tmp_path / "out")

    return only


@pytest.mark.parametrize("requirement", requirements.load_requirements(Registry()), ids=lambda own: own.id)
def test_each_requirement_is_met(requirement, tmp_path):
    rows = requirements.gather(requirement, Registry(), tmp_path)
    assert [row for row in rows if row.status != "pass" or not row.source] == []


def test_every_built_in_estimator_has_a_numbered_requirement():
    numbered = requirements.load_requirements(Registry(installed=False))
    listed = {own.estimator for own in numbered}
    assert len({own.id for own in numbered}) == len(numbered)
    assert listed - {None} == {name for name in Registry().names if Registry().origin(name).startswith("trialswitch ")}


def test_the_outputs_come_from_what_just_ran(validate):
    result = validate(ITT)
    table = pd.read_csv(result.folder / "matrix.csv")
    assert result.ok and list(table) == [
        "requirement",
        "risk",
        "test",
        "expected",
        "observed",
        "tolerance",
        "source",
        "status",
    ]
    assert (
        f"PASSED: 1 of 1 requirements met, {len(table)} of"
        in pypdf.PdfReader(result.folder / "validation.pdf").pages[0].extract_text()
    )
    assert (
        len(pd.read_excel(result.folder / "validation.xlsx", "Matrix")) == len(table)
        and trialswitch.verify(result.folder).ok
    )


def test_a_wrong_ties_rule_fails(validate, monkeypatch):
    fit = outcome.fit_cox
    monkeypatch.setattr(
        outcome, "fit_cox", lambda *arguments, **options: fit(*arguments, **options | {"ties": "breslow"})
    )
    result = validate(ITT)
    assert result.verdict.startswith("FAILED") and "crossover/paper: itt/effect/hr" in result.problems[0]


def test_a_changed_reference_value_fails(validate, tmp_path, monkeypatch):
    expected = shutil.copy(CROSSOVER / "paper.expected.csv", tmp_path / "expected.csv")
    expected.write_text(expected.read_text().replace("0.7208890483", "0.7208990483"))
    (case,) = metadata.reference_cases("crossover/paper")
    monkeypatch.setattr(metadata, "reference_cases", lambda *_: (replace(case, expected=expected),))
    (problem,) = validate(ITT).problems
    assert "expected 0.7208990483" in problem


def test_a_requirement_without_evidence_fails(validate):
    empty = {"id": "OQ-98", "risk": "low", "text": "Something."}
    result = validate(empty, empty | {"id": "OQ-99", "evidence": "kernels.absent"})
    assert result.matrix["status"].tolist() == ["no evidence", "fail"] and not result.ok


def test_a_further_estimator_gets_a_requirement_and_is_marked_without_reference_cases(tmp_path):
    registry = Registry([throwaway()])
    (added,) = (own for own in requirements.load_requirements(registry) if own.estimator == "mine")
    assert [row.status for row in requirements.gather(added, registry, tmp_path)] == ["no evidence"] + ["pass"] * 7


def test_a_changed_installed_file_fails(tmp_path, monkeypatch):
    info = tmp_path / "trialswitch-0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: trialswitch\nVersion: 0\n")
    # The SHA-256 of no bytes.
    (info / "RECORD").write_text(
        "".join(f"{name}.py,sha256=47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU,0\n" for name in "abc")
    )
    (tmp_path / "a.py").write_text("")
    (tmp_path / "b.py").write_text("changed")
    monkeypatch.syspath_prepend(tmp_path)
    assert next(installation.file_hashes(tmp_path)).observed == "b.py, c.py"
