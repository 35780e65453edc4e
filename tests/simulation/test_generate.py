import numpy as np
import pytest
from scipy import stats

import trialswitch
from support import apply, refused
from trialswitch.simulation.paper import Paper, draw_trial, observe
from trialswitch.testing import simulated_trial

LARGE = 100_000


@pytest.mark.parametrize("hr_u", [1, 0.2])
def test_the_control_arm_has_the_designs_marginal_medians(hr_u):
    subjects, _ = draw_trial(Paper(n=LARGE, hr_u=hr_u), 1, 0)
    assert np.median(subjects.unswitched_death[subjects.arm == 0]) / 30.4375 == pytest.approx(14, rel=0.035)
    subjects, _ = draw_trial(Paper(n=LARGE, hr_u=hr_u, median_survival=1000, rho=1), 1, 0)
    assert np.median(subjects.progression[subjects.arm == 0]) / 30.4375 == pytest.approx(6, rel=0.035)


def test_the_conditional_hazard_ratio_is_the_designs():
    trial = simulated_trial(n=LARGE, hr_u=1, p_switch=0)
    effect = apply("itt", trial, covariates=["AGEGR1", "SEX", "BMRKR", "SLDBL"]).effect
    assert effect.log_hr == pytest.approx(np.log(0.72), abs=4 * effect.se)


def test_the_copula_switching_and_cut_off():
    flat = dict.fromkeys(("hr_u", "hr_older", "hr_female", "hr_medium", "hr_high", "hr_sld"), 1)
    subjects, cutoff_day = draw_trial(
        Paper(n=20_000, rho=0.6, median_progression=0.01, switch_window=0.01, hr_switch=0.5, **flat), 1, 0
    )
    control, switched = (subjects.arm == 0) & ~np.isnan(subjects.progression), ~np.isnan(subjects.switch)
    assert stats.spearmanr(subjects.progression[control], subjects.unswitched_death[control])[0] == pytest.approx(
        6 / np.pi * np.arcsin(0.3), abs=0.03
    )
    assert switched[control].mean() == pytest.approx(0.5, abs=0.02) and not switched[subjects.arm == 1].any()
    assert (subjects.death - subjects.switch)[switched] == pytest.approx(
        2 * (subjects.unswitched_death - subjects.switch)[switched]
    )
    assert observe(subjects, cutoff_day - 1).event.sum() < 14_000 <= observe(subjects, cutoff_day).event.sum()


def test_a_sicker_cohort_dies_sooner_and_a_healthier_one_later():
    sicker, same, healthier = (
        simulated_trial(external=name, n_external=5000).external.event.mean()
        for name in ("sicker", "same", "healthier")
    )
    assert sicker > same + 0.05 > healthier + 0.1


def test_the_files_give_what_a_study_sees_in_memory(tmp_path):
    run = trialswitch.run(trialswitch.simulate(tmp_path, seed=4, n=200, rho=0.9))
    assert run.ok and not run.findings
    common = {"strata": ["AGEGR1", "SEX", "BMRKR"]}
    trial = simulated_trial(4, n=200, rho=0.9)
    assert run.effects.loc["rpsftm", "log_hr"] == pytest.approx(apply("rpsftm", trial, **common).effect.log_hr)
    in_memory = apply("tvw", trial, **common, balance=["AGEGR1", "SEX", "BMRKR", "SLDBL"], window="band")
    assert run.effects.loc["tvw_band", "log_hr"] == pytest.approx(in_memory.effect.log_hr)


def test_simulate_repeats_itself_but_overwrites_nothing_else(tmp_path):
    assert trialswitch.simulate(tmp_path) == trialswitch.simulate(tmp_path)
    assert "overwrite" in str(refused(trialswitch.simulate, tmp_path, seed=2))
    assert "Did you mean 'rho'" in str(refused(trialswitch.simulate, tmp_path, roh=0))
