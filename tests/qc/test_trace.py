"""trace/ and explain."""

import json
import math
import subprocess

import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import CROSSOVER, ROOT, crossover, needs_r, refused, small_plan, stat, throwaway
from trialswitch.plugin import EstimationError, Rows, TraceTable, cox_estimate
from trialswitch_plugins.donors import trace as donor_trace

CONFOUNDERS = ["SLDBL", "ECOG"]
REBUILT = {
    "rpsftm": {"method": "rpsftm"},
    "tse": {"method": "tse", "bootstrap": 4},
    "ipcw": {"method": "ipcw", "denominator": CONFOUNDERS},
    "steps": {"method": "ipcw", "model": "logistic", "denominator": CONFOUNDERS, "truncate": 0.05},
    "tvw": {"method": "tvw", "neighbors": 10},
    "aligned": {"method": "tvw", "neighbors": 10, "align_progression": True},
    "refined": {"method": "tvw", "variant": "refined", "neighbors": 10},
}
OTHERS = {
    "msm": {"method": "msm", "denominator": "ECOG", "variant": "refined"},
    "kmi": {"method": "kmi", "imputations": 3},
    "exclude": {"method": "exclude_switchers"},
    "ec": {"method": "ec_treated"},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    analyses = [{"id": name} | options for name, options in (REBUILT | OTHERS).items()]
    plan = crossover(*analyses, defaults={"strata": ["SEX"], "balance": ["SLDBL"]})
    done = trialswitch.run(plan, tmp_path_factory.mktemp("run"), formats="trace")
    assert done.ok and not [own for own in done.findings if own.rule == "TRACE"]
    return done


def table(run, name):
    return pd.read_csv(run.folder / "trace" / f"{name}.csv")


def seven(*analyses, **changes):
    """S000 switches on day 4 of 10, S001 is no part of the population, and S002 has no SITE."""
    return small_plan(
        [10, 3, 6, 8, 12, 5, 9],
        [1, 1, 1, 1, 0, 1, 1],
        "CCCCEEE",
        *analyses,
        trial={"switch": {"time": "XO"}, "population": {"FL": "Y"}, **changes},
        XO=[4, *[None] * 6],
        FL=list("YNYYYYY"),
        SITE=["A", "A", None, *"AAAA"],
    )


@needs_r
def test_r_rebuilds_the_model_data_from_the_trace(run, tmp_path):
    subprocess.run(["Rscript", ROOT / "examples" / "qc_from_trace.R", run.folder, tmp_path, *REBUILT], check=True)
    result = trialswitch.compare(run.folder / "data", tmp_path, subset=True)
    rows = sum(len(pd.read_csv(run.folder / "data" / f"{name}.csv")) for name in REBUILT)
    assert result.ok and result.rows_compared == rows, str(result)
    assert "ARM, CURVE_WEIGHT (only in base)" in str(result)


@needs_r
def test_r_derives_times_and_weights_from_adam(run, tmp_path):
    subprocess.run(["Rscript", ROOT / "examples" / "qc_derive.R", CROSSOVER, run.folder, tmp_path], check=True)
    result = trialswitch.compare(run.folder, tmp_path, subset=True, rel_tol=1e-5)
    assert result.ok and result.rows_compared == 600 + len(pd.read_csv(run.folder / "data" / "ipcw.csv")), str(result)


def test_the_weights_are_the_switching_models_rows(run):
    from lifelines import CoxTimeVaryingFitter

    rows = table(run, "ipcw.weights").merge(table(run, "ipcw.subjects")[["USUBJID", "SEX"]])
    columns = ["USUBJID", "start", "stop", "switched", "SEX", *CONFOUNDERS]
    fit = CoxTimeVaryingFitter().fit(rows[columns], "switched", id_col="USUBJID", strata="SEX")
    reported = run.results.query("analysis_id == 'ipcw' and variable == 'denominator_model' and level == 'ECOG'")
    assert np.isclose(reported["stat"], math.exp(fit.params_["ECOG"]), rtol=1e-5).sum() == 1
    steps = table(run, "steps.weights")
    assert (steps["weight"] < steps["untruncated_weight"]).any()
    msm = table(run, "msm.weights")
    assert msm["switched"].sum() == msm["after_switch"].sum() == table(run, "msm.subjects")["switch"].count()


def test_resamples_give_the_standard_error(run):
    assert table(run, "tse.resamples")["log_hr"].std() == pytest.approx(stat(run, "tse", "se"))


def test_each_switchers_donors_share_one_weight(run):
    for name in ("tvw", "refined", "kmi"):
        donors, subjects = table(run, f"{name}.donors"), table(run, f"{name}.subjects").set_index("USUBJID")
        assert np.allclose(donors.groupby("switcher")[["weight", "probability"]].sum(), 1)
        assert donors.query("weight > 0")["switcher"].value_counts().to_dict() == subjects["donors"].dropna().to_dict()


def test_a_long_table_written_in_parts_is_the_same(run, tmp_path, monkeypatch):
    monkeypatch.setattr(donor_trace, "_PAIRS_AT_ONCE", 100)
    plan = crossover({"id": "tvw"} | REBUILT["tvw"], defaults={"strata": ["SEX"], "balance": ["SLDBL"]})
    again = trialswitch.run(plan, tmp_path, formats="trace")
    assert table(again, "tvw.donors").equals(table(run, "tvw.donors"))


def test_the_core_traces_any_plugin_and_only_when_asked(tmp_path):
    calls = []

    def estimate(trial, options, rng):
        if len(set(trial.row)) < len(trial) and rng.random() < 0.3:
            raise EstimationError("Unlucky.")
        result = cox_estimate(trial, Rows.of(trial), options)
        own = TraceTable("subjects", {"USUBJID": np.array([1]), "grace": np.array([30.4375])}, times=["grace"])
        result.trace = lambda: calls.append(1) or [own]
        return result

    def traced(folder, formats):
        analyses = {"id": "aux.1", "method": "mine", "bootstrap": 20}, {"id": "old", "method": "old"}
        plugins = [throwaway(estimate), throwaway(name="old")]
        return trialswitch.run(crossover(*analyses, defaults={}), tmp_path / folder, formats=formats, plugins=plugins)

    without = traced("none", "none")
    assert not calls and not (without.folder / "trace").exists()
    done = traced("trace", "trace")
    assert calls == [1] and done.results.equals(without.results)
    assert table(done, "aux~.1.subjects")["grace"].dropna().to_dict() == {1: 1.0}
    old, resamples = table(done, "old.subjects"), table(done, "aux~.1.resamples")
    assert old["time"].equals(old["observed_time"]) and len(old) == 600
    assert (resamples["reason"] == "Unlucky.").equals(resamples["log_hr"].isna()) and resamples["reason"].any()


@pytest.mark.parametrize(
    "faulty",
    [
        TraceTable("../up", {"USUBJID": np.array([0])}),
        TraceTable("subjects", {"USUBJID": np.array([0, 0]), "x": np.array([1, 2])}),
        TraceTable("more", {"USUBJID": np.array([99])}),
        TraceTable("first", {"USUBJID": np.array([0]), "x": np.array([1])}),
    ],
)
def test_a_faulty_trace_is_a_warning_and_costs_no_result(faulty, tmp_path):
    def estimate(trial, options, rng):
        result = cox_estimate(trial, Rows.of(trial), options)
        result.trace = lambda: [TraceTable("first", {"USUBJID": np.array([0])}), faulty]
        return result

    done = trialswitch.run(
        seven({"id": "a", "method": "mine"}), tmp_path, formats="trace", plugins=[throwaway(estimate)]
    )
    assert done.ok and [own.source for own in done.findings if own.rule == "TRACE"] == ["a"]
    assert sorted(path.name for path in (tmp_path / "trace").iterdir()) == ["a.subjects.csv", "sources.csv"]


def test_explain_tells_sources_times_and_why_a_subject_is_left_out(tmp_path):
    censor = {"id": "cut", "method": "censor_switchers", "strata": "SITE"}
    trialswitch.run(seven({"id": "itt", "method": "itt"}, censor, missing="exclude"), tmp_path, formats="trace")
    story = trialswitch.explain(tmp_path, "S000")
    assert "Switch: trial.adsl, record 1: XO=4 -> 4" in story and "AVAL=10; AVALU=DAYS; CNSR=0 -> 10" in story
    assert story.index("model: event at 10.") < story.index("cut (censor_switchers)") < story.index("censored at 4.")
    assert trialswitch.explain(tmp_path, "S001").count("not in the plan's population") == 3
    assert trialswitch.explain(tmp_path, "S002").endswith(
        "Left out of this analysis: a value that it needs is missing."
    )
    assert "'S00'" in str(refused(trialswitch.explain, tmp_path, "S00"))
    (tmp_path / "trace" / "cut.subjects.csv").write_text("USUBJID\n")
    assert "has changed" in str(refused(trialswitch.explain, tmp_path, "S000"))


def test_explain_tells_what_each_method_did(run):
    lost = table(run, "rpsftm.subjects").query("switch > 0 and recensored == 1 and observed_event == 1").iloc[0]
    story = trialswitch.explain(run.folder, lost["USUBJID"])
    for text in (
        f"Recensoring time: {lost['recensoring_time']:.6g}",
        "removes the event",
        "p_denominator",
        "donors, with",
    ):
        assert text in story
    assert story.split("exclude (exclude_switchers)")[1].split("\n\n")[0].endswith("no row in the outcome model.")
    assert "A donor for" in trialswitch.explain(run.folder, table(run, "tvw.donors")["donor"][0])


def test_a_rerun_computes_the_trace_again(tmp_path, monkeypatch):
    plan = seven({"id": "itt", "method": "itt"})
    data = {f"trial.{name}": plan["trial"][name] for name in ("adsl", "adtte")}
    with monkeypatch.context() as patch:
        patch.setattr("trialswitch.exports.trace.arms", lambda trial: 1 - trial.arm)
        trialswitch.run(plan, tmp_path / "wrong", formats="trace")
    trialswitch.run(plan, tmp_path / "right", formats="trace")
    assert "trace/itt.subjects.csv" in trialswitch.verify(tmp_path / "wrong", rerun=True, data=data).problems[0]
    assert "trace/ are identical" in str(trialswitch.verify(tmp_path / "right", rerun=True, data=data))


def test_explain_opens_a_released_run():
    folder = ROOT / "tests" / "released" / "0.1.0" / "run" / "manifest.json"
    analysis = json.loads(folder.read_text())["plan"]["analyses"][0]["id"]
    subject = pd.read_csv(folder.parent / "data" / f"{analysis}.csv", dtype=str)["USUBJID"][0]
    story = trialswitch.explain(folder.parent, subject)
    assert "has no trace." in story and "outcome model" in story


@needs_r
def test_files_that_r_has_read_and_written_still_agree(run, tmp_path):
    script = (
        "a <- commandArgs(TRUE);"
        "for (f in list.files(a[1], '^(steps.w|aligned|tse.r|kmi.csv|sources)', recursive = TRUE)) {"
        "dir.create(dirname(file.path(a[2], f)), FALSE); write.csv(read.csv(file.path(a[1], f)), file.path(a[2], f)) }"
    )
    subprocess.run(["Rscript", "-e", script, run.folder, tmp_path], check=True)
    result = trialswitch.compare(run.folder, tmp_path, subset=True)
    assert result.ok and "Agree: 7 of 7" in str(result), str(result)
