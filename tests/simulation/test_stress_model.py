"""The models of switching and dropout that `stress` fits, on trials whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trialswitch
from support import small_plan
from trialswitch.stress_test.hazards import Phase, fit_hazard
from trialswitch.stress_test.practice import _shifted

IPCW = {"method": "ipcw", "variant": "refined", "denominator": "NOISE"}


def plan_of(*analyses, n=600, by_risk=0.0, by_time=0.0, share=0.5, leaving=0.0, baseline=("RISK",), change=None):
    """Only RISK affects survival, after progression. The waits until switching have proportional hazards."""
    rng, arm = np.random.default_rng(n), np.arange(n) % 2
    risk, noise = rng.standard_normal((2, n))
    progression = np.ceil(150 * rng.weibull(1.5, n))
    death = progression + np.ceil(300 * np.exp(-0.6 * risk) * rng.weibull(1.3, n))

    def wait(share, log_ratio):
        days = np.ceil(40 * rng.exponential(size=n) / (-np.log1p(-share) * np.exp(log_ratio) + 1e-12))
        return np.where((arm == 0) & (days <= 40), progression + days, np.inf)

    switch, left = wait(share, by_risk * risk + by_time * np.log(progression / 120)), wait(leaving, 0)
    time = np.minimum(np.minimum(death, 1200), np.where(left <= switch, left, np.inf))
    columns = {"RISK": risk, "NOISE": noise, "CUTDY": np.full(n, 1200)}
    columns |= {name: np.where(day < time, day, np.nan) for name, day in (("PDDY", progression), ("XODY", switch))}
    if change:
        columns |= change(columns)
    trial = {"progression": {"time": "PDDY"}, "switch": {"time": "XODY"}, "cutoff": {"time": "CUTDY"}}
    plan = small_plan(time, time == death, np.where(arm, "E", "C"), *analyses, trial=trial, **columns)
    return plan | {"report": {"baseline": list(baseline)}}


def stress(folder, plan, replicates=2):
    result = trialswitch.stress(plan, folder, replicates=replicates, formats="none")
    model = pd.read_csv(folder / "model.csv").set_index(["part", "parameter"])["value"].sort_index()
    return result, result.summary.query("scenario == 'as_fitted'").set_index("analysis_id"), model


def test_a_confounder_that_only_the_baseline_table_names_biases_an_analysis_and_draws_its_warning(tmp_path):
    _, fitted, _ = stress(tmp_path, plan_of({"id": "omits", **IPCW}, by_risk=-0.6), 10)
    assert fitted.loc["omits", "bias"] < -0.1 and fitted.loc["omits", "warned"] >= 0.9


def test_the_fit_recovers_the_parameters_of_switching_and_withdrawal(tmp_path):
    plan = plan_of(n=6000, by_risk=-0.6, by_time=0.5, leaving=0.3, baseline=("RISK", "NOISE"))
    model = stress(tmp_path, plan)[2]
    switching, dropout = model["Switching after progression in C"], model["Dropout after progression in C"]
    # About four standard errors.
    assert switching["log_hazard_ratio:RISK"] == pytest.approx(-0.6, abs=0.12)
    assert switching["log_hazard_ratio:log(progression)"] == pytest.approx(0.5, abs=0.17)
    assert model["Death after progression", "log_time_ratio:RISK"] == pytest.approx(-0.6, abs=0.06)
    assert list(dropout.index) == ["events", "yearly_rate"] and model["The trial", "dropout"] == 0


def test_a_term_of_the_plan_is_a_term_of_the_model_and_vary_is_left_out_with_a_note(tmp_path):
    analysis = {"id": "a", **IPCW, "denominator": ["log(SIZE)", "progressed"], "vary": {"ties": ["breslow"]}}
    plan = plan_of(analysis, by_risk=-0.6, baseline=(), change=lambda data: {"SIZE": np.exp(2 * data["RISK"])})
    result, fitted, model = stress(tmp_path, plan)
    assert model["Switching after progression in C", "log_hazard_ratio:log(SIZE)"] == pytest.approx(-0.3, abs=0.15)
    assert list(fitted.index) == ["a"] and not result.failures
    assert "a: To save time, the analysis was simulated without its sensitivity analyses." in result.notes


@pytest.mark.parametrize(
    "awkward",
    [
        {"share": 0.01},
        {"share": 0.0},
        {"change": lambda data: {"RISK": data["RISK"] > 0, "XODY": np.where(data["RISK"] > 0, np.nan, data["XODY"])}},
        {"change": lambda data: {"RISK": np.where(data["NOISE"] > -0.5, np.nan, data["RISK"])}},
        {"change": lambda data: {"RISK": 0 * data["RISK"]}},
    ],
    ids=["few switchers", "no switcher", "separation", "missing values", "constant"],
)
def test_awkward_data_give_a_finite_model_that_resembles_the_trial(awkward, tmp_path):
    result, fitted, model = stress(tmp_path, plan_of(n=400, **awkward))
    assert np.isfinite(model).all() and model.filter(like="log_hazard_ratio").abs().fillna(0).le(8).all()
    assert fitted.loc["itt", "failed"] == 0 and "unlike" not in " ".join(result.notes)


def test_without_a_cut_off_it_says_that_withdrawal_is_not_simulated(tmp_path):
    plan = plan_of(leaving=0.3)
    del plan["trial"]["cutoff"]
    assert "informative withdrawal is not shown" in " ".join(stress(tmp_path, plan)[0].notes)


def test_without_terms_the_hazard_is_the_tie_corrected_nelson_aalen_estimate():
    wait, event = np.array([0.0, 0, 3, 3, 9]), np.array([True, True, False, True, False])
    hazard = fit_hazard(Phase(design=np.empty((5, 0)), origin=np.ones(5), wait=wait, event=event), [], 0.157)
    assert hazard.cumulative == pytest.approx([1 / 5 + 1 / 4, 1 / 5 + 1 / 4 + 1 / 3])
    assert hazard.day(np.empty((3, 0)), np.full(3, 10.0), np.array([0.3, 0.5, 0.6])).tolist() == [10, 13, np.inf]


@settings(max_examples=15)
@given(st.floats(0.01, 0.99), st.floats(0.1, 4))
def test_unmeasured_fitness_leaves_the_probability_of_switching_as_fitted(probability, sd):
    grid = np.linspace(-7, 7, 2001)
    shifted = _shifted(np.full(len(grid), probability), sd * grid, sd)
    assert np.average(shifted, weights=np.exp(-(grid**2) / 2)) == pytest.approx(probability, abs=0.005)


def test_several_switch_sources_and_time_on_treatment_run_and_the_lack_of_exposure_is_stated(tmp_path):
    def sources(data):
        first = data["NOISE"] > 0
        switches = {"XODY": np.where(first, data["XODY"], np.nan), "RXDY": np.where(first, np.nan, data["XODY"])}
        return switches | {"ENDDY": data["PDDY"] + 100}

    plan = plan_of({"id": "a", "method": "rpsftm", "exposure": "on_treatment"}, change=sources)
    plan["trial"] |= {"switch": [{"time": "XODY"}, {"time": "RXDY"}], "exposure_end": {"time": "ENDDY"}}
    result, _, model = stress(tmp_path / "two", plan)
    assert not result.failures and "a: Simulated patients never interrupt or stop" in " ".join(result.notes)
    assert model.equals(stress(tmp_path / "one", plan_of())[2])
