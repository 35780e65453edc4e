import math
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pypdf
import pytest
import yaml

import trialswitch
from support import ROOT, as_randomised, refused, throwaway
from trialswitch import parallel
from trialswitch.estimator.monte_carlo import limit_diagnostics
from trialswitch.messages import Key, Message
from trialswitch.simulation.definition import load_study
from trialswitch.simulation.replicates import _counts
from trialswitch.simulation.summary import summarise

STUDY = {
    "study_version": 1,
    "seed": 3,
    "replicates": 60,
    "scenarios": {"n": 150, "n_external": 200, "external": ["same", "sicker"], "hypothesis": ["h1", "h0"]},
    "analyses": [
        {"id": "itt", "method": "itt"},
        {"id": "wkmi", "method": "wkmi", "balance": "SLDBL", "imputations": 3},
    ],
}


def summary_of(folder, definition=STUDY, **options):
    trialswitch.study(definition, folder, formats="none", **options)
    return (folder / "summary.csv").read_bytes()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return summary_of(tmp_path_factory.mktemp("study"))


def test_the_summary_follows_its_definitions():
    # log HR, SE, lower, upper, p, and the log HR with nobody switching. The third rejects on the wrong side.
    values = np.array(
        [[-1, 0.2, -2, -0.5, 0.01, -0.3], [0, 0.4, -1, 1, 0.9, -0.1], [1, 0.6, 0.5, 2, 0.01, -0.2], [np.nan] * 6]
    )
    # Then a warning, and in days the horizon and the control arm's restricted mean, as adjusted and as it should be.
    values = np.column_stack((values, [[1, 70, 28, 35], [0, 70, 35, 35], [0, 70, 63, 35], [np.nan] * 4]))
    expected = {
        "replicates": 4,
        "failed": 1,
        "hr": 1,
        "bias": 0.2,
        "sd": 1,
        "mean_se": 0.4,
        "coverage": 1 / 3,
        "rejection": 1 / 3,
    }
    expected |= {"bias_mcse": math.sqrt(0.91 / 3), "rejection_mcse": math.sqrt(2 / 27), "true_hr": math.exp(-0.2)}
    expected |= {"warned": 1 / 3, "rmst_tau": 10, "true_rmst": 5, "rmst_bias": 1, "rmst_bias_mcse": math.sqrt(7 / 3)}
    assert {name: summarise(values, 7)[name] for name in expected} == pytest.approx(expected)


def test_the_report_has_a_table_and_two_figures_per_scenario(tmp_path):
    result = trialswitch.study(STUDY | {"replicates": 10}, tmp_path)
    assert list(result.summary)[:14] == [
        *STUDY["scenarios"],
        "analysis_id",
        "replicates",
        "failed",
        "hr",
        "bias",
        "bias_mcse",
        "sd",
        "mean_se",
        "coverage",
        "rejection",
    ]
    text = " ".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "report.pdf").pages)
    assert all(f"{row.bias:.3f} ({row.bias_mcse:.3f})" in " ".join(text.split()) for row in result.summary.itertuples())
    assert len(list((tmp_path / "figures").glob("*.svg"))) == 4
    assert pd.read_excel(tmp_path / "report.xlsx", "Summary")["bias"].tolist() == pytest.approx(
        result.summary["bias"].tolist()
    )


def test_a_trial_only_method_is_fitted_once_for_all_cohorts_and_its_failures_are_counted(tmp_path):
    calls = []

    def counted(trial, options, rng):
        calls.append(trial.external)
        return as_randomised(trial, options, rng) if len(calls) % 5 else 1 / 0

    definition = STUDY | {"replicates": 10, "analyses": [{"id": "a", "method": "mine"}]}
    result = trialswitch.study(definition, tmp_path, formats="none", plugins=[throwaway(counted)])
    assert calls == [None] * 20 and result.summary["failed"].tolist() == [2] * 4
    assert result.failures == {"a: ZeroDivisionError: division by zero": 4} and result.ok


def test_an_analysis_that_always_fails_is_a_problem(tmp_path):
    definition = STUDY | {"replicates": 2, "analyses": [{"id": "a", "method": "mine"}]}
    assert (
        "ZeroDivisionError"
        in trialswitch.study(definition, tmp_path, plugins=[throwaway(lambda *_: 1 / 0)]).problems[0]
    )


def test_workers_and_other_scenarios_change_no_result(alone, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    assert summary_of(tmp_path / "two", jobs=2) == alone
    one = STUDY | {"scenarios": STUDY["scenarios"] | {"external": "sicker", "hypothesis": "h0"}}
    assert set(summary_of(tmp_path / "one", one).splitlines()) < set(alone.splitlines())


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_study_resumes_without_repeating_its_finished_batches(alone, tmp_path):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
    out = tmp_path / "out"
    with subprocess.Popen(
        [sys.executable, "-m", "trialswitch", "study", tmp_path / "study.yaml", "--out", out]
    ) as process:
        wait_for(lambda: len(list(out.glob("batches/*.npz"))) >= 3)
        process.kill()
    damaged, *finished = out.glob("batches/*.npz")
    damaged.write_bytes(damaged.read_bytes()[:100])
    stamps = [path.stat().st_mtime_ns for path in finished]
    assert not (out / "summary.csv").exists() and "seed" in str(refused(summary_of, out, STUDY | {"seed": 4}))
    assert summary_of(out) == alone and [path.stat().st_mtime_ns for path in finished] == stamps


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_summary(alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address=None) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers, lost = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)], []

        def kill_one_midway(what, done, total):
            if done == 3:
                lost.append(min(len(worker.processing) for worker in cluster.scheduler.workers.values()))
                workers[0].kill()

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            assert summary_of(tmp_path, scheduler=cluster.scheduler_address, progress=kill_one_midway) == alone
            assert lost[0] > 0 and len(cluster.scheduler.workers) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"scenarios": {"roh": [0]}}, "Did you mean 'rho'"),
        ({"scenarios": {"rho": [0, 2]}}, "less than or equal to 1"),
        ({"analyses": [{"id": "a", "method": "ipcw", "denominator": "ECOG"}]}, "simulated trials do not have"),
        ({"analyses": [{"id": "a", "method": "itt", "covariates": "progression"}]}, "known at randomisation"),
        ({"analyses": [{"id": "a", "method": "itt", "covariates": "log(SEX)"}]}, "needs a continuous variable"),
        ({"analyses": [{"id": "a", "method": "rpsftm", "exposure": "on_treatment"}]}, "no exposure records"),
        ({"analyses": [{"id": "a", "method": "rpsftm", "vary": "standard"}]}, "Remove `vary`"),
        ({"study_version": 2}, "study_version 1, not 2"),
    ],
)
def test_a_faulty_study_is_refused(change, advice, tmp_path):
    assert advice in str(refused(summary_of, tmp_path / "out", STUDY | change)) and not (tmp_path / "out").exists()


def test_model_terms_and_dropout_weights_run(tmp_path):
    analyses = [
        {"id": "tse", "method": "tse", "confounders": ["log(progression)", "spline(SLDBL, 2)"], "bootstrap": 0},
        {"id": "ipcw", "method": "ipcw", "denominator": ["progressed*log(SLDBL)"], "dropout": True},
    ]
    definition = {"study_version": 1, "replicates": 2, "design": "illness_death", "analyses": analyses}
    assert trialswitch.study(definition, tmp_path, formats="none").summary["failed"].tolist() == [0, 0]


def test_only_warnings_about_the_trial_count_as_warnings():
    _, monte_carlo = limit_diagnostics(0.5, 3, "imputations", "imputations", 1000)
    resample = "Set ", Key("bootstrap", 1000), "."
    narrow, small = Message("It is too narrow.", advice=resample), Message("Too few.", advice=("Pool. ", resample))
    assert not _counts(monte_carlo.text, ()) and not _counts(narrow, ["bootstrap"])
    assert not _counts("Use `bootstrap`.", ["bootstrap"])
    assert _counts(narrow, ()) and _counts(small, ["bootstrap"])


def test_the_examples_are_the_papers_study():
    paper, quick = (load_study(ROOT / "examples" / f"study-{name}.yaml") for name in ("paper", "quick"))
    assert (len(paper.scenarios), paper.file.replicates) == (108, 5000) and list(quick.methods) == list(paper.methods)


def test_the_papers_design_keeps_the_random_numbers_of_the_first_release(tmp_path):
    released = ROOT / "tests" / "released" / "0.1.0" / "study"
    summary_of(tmp_path, released / "study.yaml")
    stored = pd.read_csv(released / "summary.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv")[list(stored)], stored)


@pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "released").glob("*/study")), ids=lambda path: path.parent.name
)
def test_a_released_study_opens(release, tmp_path):
    kept = shutil.copytree(release, tmp_path / "study")
    stored = pd.read_csv(kept / "summary.csv")
    summary_of(kept, kept / "study.yaml")
    pd.testing.assert_frame_equal(pd.read_csv(kept / "summary.csv")[list(stored)], stored)
