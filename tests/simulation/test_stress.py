"""`stress`: its scenarios, its folder, its report and its refusals. `validate` has the recovery of a known truth."""

import shutil

import numpy as np
import pandas as pd
import pypdf
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trialswitch
from support import CASES, ROOT, SHARED, cli, crossover, needs_shared, plan_at, refused
from trialswitch import parallel
from trialswitch.stress_test.transitions import scan_interval

ANALYSES = [
    {"id": "itt", "method": "itt", "label": "=1+1 $x$ <b>"},
    {"id": "tse", "method": "tse", "variant": "refined", "confounders": ["SLDBL", "ECOG"], "extrapolate": 240},
    {"id": "ec", "method": "ec_treated"},
]


def stress(folder, plan=None, **options):
    return trialswitch.stress(plan or crossover(*ANALYSES), folder, **{"replicates": 12, "formats": "none", **options})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return stress(tmp_path_factory.mktemp("stress"), formats="pdf")


def test_each_scenario_breaks_one_thing(result):
    bias = result.summary.pivot(index="scenario", columns="analysis_id", values="bias")
    assert list(result.summary)[:2] == ["scenario", "analysis_id"] and result.summary["scenario"][0] == "as_fitted"
    # Where a switch does nothing, the trial is the same with and without it.
    assert bias.loc[["no_effect", "switchers_gain_less"], "itt"].tolist() == pytest.approx([0, 0], abs=1e-9)
    assert bias.loc["switchers_gain_more", "itt"] == pytest.approx(2 * bias.loc["as_fitted", "itt"], rel=0.2)
    change = bias - bias.loc["as_fitted"]
    assert change.loc["fitter_switch", "tse"] < -0.04 and change.loc["fitter_switch", "ec"] == pytest.approx(0)
    for name in ("frailer_cohort", "worse_later_care"):
        assert change.loc[name, "ec"] < -0.1 and change.loc[name, "tse"] == 0


def test_it_says_what_an_analysis_runs_without_and_does_not_count_the_warning_of_that(result):
    (note,) = (text for text in result.notes if text.startswith("tse:"))
    assert all(word in note for word in ("bootstrap", "extrapolation", "ECOG"))
    assert result.summary.query("analysis_id == 'tse'")["warned"].iloc[0] < 1


def test_the_report_has_the_grid_and_then_the_curves(result):
    first, second = (page.extract_text() for page in pypdf.PdfReader(result.folder / "report.pdf").pages[:2])
    assert "not evidence that any scenario is true" in " ".join(first.split()) and ANALYSES[0]["label"] in first
    assert all(f"{100 * row.coverage:.0f} / {100 * row.warned:.0f}" in first for row in result.summary.itertuples())
    assert "Chemotherapy, simulated" in second and "Chemotherapy, observed" in second


def test_workers_change_nothing_and_the_folder_resumes_verifies_and_refuses_another_plan(result, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    stress(tmp_path, jobs=2)
    assert (tmp_path / "summary.csv").read_bytes() == (result.folder / "summary.csv").read_bytes()
    assert "10 of the 10 batches were already" in " ".join(stress(tmp_path).notes) and trialswitch.verify(tmp_path).ok
    milder, changed = crossover(*ANALYSES, stress={"frailer_cohort": 0.9}), crossover(*ANALYSES)
    changed["trial"]["adsl"].loc[0, "SLDBL"] += 50
    assert all(
        "differ in their scenarios or data" in str(refused(stress, tmp_path, plan)) for plan in (milder, changed)
    )


def test_an_analysis_run_alone_is_run_on_the_same_trials(result, tmp_path):
    alone = stress(tmp_path, only="itt").summary
    pd.testing.assert_frame_equal(alone, result.summary.query("analysis_id == 'itt'").head(5).reset_index(drop=True))
    assert "Did you mean 'itt'" in str(refused(stress, tmp_path / "other", only="it"))


def test_each_estimand_has_its_own_model_and_one_too_small_is_left_out_with_the_reason(tmp_path):
    plan = plan_at(CASES / "sap" / "plan.yaml", analyses=[{"id": "a", "method": "itt", "estimand": ["high", "early"]}])
    plan["estimands"] = {"high": plan["estimands"]["high"], "early": {"cut_at": "2022-07-01"}}
    for key in ("progression", "switch"):
        plan["trial"][key]["dataset"] = CASES / "sap" / plan["trial"][key]["dataset"]
    result = stress(tmp_path, plan, replicates=2)
    assert set(result.summary["analysis_id"]) == {"a_high"} and "frailer_cohort" not in set(result.summary["scenario"])
    assert "could not be simulated: a_early. The trial is too small" in " ".join(result.notes)
    assert set(pd.read_csv(tmp_path / "model.csv")["estimand"]) == {"high"}


def test_progression_free_survival_is_one_step_which_no_later_switch_can_change(tmp_path):
    result = stress(tmp_path, crossover(ANALYSES[0] | {"endpoint": "PFS"}), replicates=2, formats="html")
    assert "as one step" in " ".join(result.notes) and "unlike" not in " ".join(result.notes)
    assert result.summary["bias"].tolist() == pytest.approx([0] * 5)


def test_a_trial_that_cannot_be_fitted_is_refused_and_nothing_is_written(tmp_path):
    done = cli("stress", trialswitch.simulate(tmp_path, n=30), "--only", "itt", "--out", tmp_path / "out")
    assert done.returncode == 2 and "too small to fit" in done.stderr
    plan = crossover(ANALYSES[0])
    del plan["trial"]["progression"]
    assert "`trial.progression`" in str(refused(stress, tmp_path / "out", plan)) and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "released").glob("*/stress")), ids=lambda path: path.parent.name
)
def test_a_released_stress_test_opens(release, tmp_path):
    kept, stored = shutil.copytree(release.parent, tmp_path / "kept"), pd.read_csv(release / "summary.csv")
    assert trialswitch.verify(kept / "stress").ok
    again = stress(kept / "stress", kept / "plan.yaml", replicates=int(stored["replicates"][0]))
    pd.testing.assert_frame_equal(again.summary[list(stored)], stored)
    assert "not computed again" in " ".join(again.notes) and trialswitch.verify(kept / "stress").ok
    assert (kept / "stress" / "model.csv").read_bytes() == (release / "model.csv").read_bytes()


def test_batches_from_the_model_with_random_switching_are_named_as_such_and_never_continued(tmp_path):
    kept = shutil.copytree(ROOT / "tests" / "released" / "0.2.0", tmp_path / "kept")
    again = stress(kept / "stress", kept / "plan.yaml", replicates=4, formats="html")
    report = (kept / "stress" / "report.html").read_text(encoding="utf-8")
    assert all("switching and dropout were at random" in text for text in (" ".join(again.notes), report))
    assert "Fitted models" not in report
    min((kept / "stress" / "batches").iterdir()).unlink()
    assert "cannot be combined" in str(refused(stress, kept / "stress", kept / "plan.yaml", replicates=4))


@needs_shared
def test_shiva_runs_with_both_arms_switching_and_is_said_to_be_unlike_the_model(tmp_path):
    result = stress(tmp_path, SHARED / "shiva" / "plan.yaml", only="itt", replicates=2)
    assert result.ok and "unlike the real one" in " ".join(result.notes)
    assert {"Switching in CT", "Switching in MTA"} <= set(pd.read_csv(tmp_path / "model.csv")["part"])


@given(st.sampled_from([21, 28, 42, 56, 63, 84, 91]), st.integers(0, 3), st.floats(60, 400), st.integers(0, 99))
def test_the_scan_interval_is_found_through_jitter_and_none_where_there_is_none(scan, jitter, scale, seed):
    rng = np.random.default_rng(seed)
    onset = rng.exponential(scale, 300)
    found = np.ceil(onset / scan) * scan + rng.integers(-jitter, jitter + 1, 300)
    assert scan_interval(found) == scan and scan_interval(np.ceil(onset)) == 1
