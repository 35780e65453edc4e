"""The illness-death design against its own definition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trialswitch
from support import apply, refused
from trialswitch.plugin import fit_cox
from trialswitch.simulation.designs import design_of
from trialswitch.testing import simulated_trial

DESIGN = {"design": "illness_death"}


def drawn(seed=1, **parameters):
    return design_of(DESIGN | parameters).trial(seed, 0)


@given(st.integers(0, 99), st.floats(0.4, 3), st.floats(0, 1), st.floats(0, 6), st.floats(0, 2), st.integers(1, 90))
def test_a_switch_stretches_the_time_after_it_and_changes_nothing_else(seed, ratio, share, window, early, scan):
    keys = {"switch_time_ratio": ratio, "p_switch": share, "switch_window": window, "early_switching": early}
    seen, without = drawn(seed, n=60, scan=scan, fitter_switch=3, **keys)
    switched = ~np.isnan(seen.switch)
    assert np.isnan(without.switch).all() and not switched[seen.arm == 1].any()
    assert (seen.time == without.time)[~switched].all() and (seen.event == without.event)[~switched].all()
    assert not (seen.progression % scan > 0).any() and not (np.fmax(seen.switch, seen.progression) >= seen.time).any()
    both = switched & seen.event & without.event
    assert (seen.time - seen.switch)[both] == pytest.approx(ratio * (without.time - seen.switch)[both], abs=3)


def test_the_marker_and_fitness_drive_switching_as_the_parameters_say():
    keys = {"n": 30_000, "switch_window": 6, "dropout": 0}
    trial = simulated_trial(**DESIGN, **keys, n_external=10, worsened_switching=0.25)
    model = apply("ipcw", trial, variant="refined", denominator=["ECOG"])
    tables = [item for item in model.diagnostics() if "ECOG" in getattr(item, "rows", ()) and "after" in item.title]
    assert tables[0].measures[0].values[0] == pytest.approx(np.log(0.25), abs=0.1)
    seen, without = drawn(**keys | {"switch_window": 0}, worsened_switching=1, fitter_switch=4)
    who = (seen.arm == 0) & (seen.progression > 0)
    switched = ~np.isnan(seen.switch[who])
    fit = fit_cox(switched[:, None] * 1.0, (without.time - seen.progression)[who], without.event[who], seen.arm[who])
    assert switched.mean() == pytest.approx(0.6, abs=0.03) and fit.coefficients[0] < -0.2


def test_the_files_give_what_a_study_sees_in_memory(tmp_path):
    run = trialswitch.run(trialswitch.simulate(tmp_path, seed=4, n=300, **DESIGN), only="ipcw,tvw")
    assert run.ok and not run.findings
    trial, strata = simulated_trial(4, n=300, **DESIGN), ["AGEGR1", "SEX", "BMRKR"]
    options = {"ipcw": {"denominator": ["SLDBL", "ECOG"]}, "tvw": {"balance": [*strata, "SLDBL", "ECOG"]}}
    for name, own in options.items():
        in_memory = apply(name, trial, strata=strata, variant="refined", **own).effect.log_hr
        assert run.effects.loc[name, "log_hr"] == pytest.approx(in_memory)


def test_a_study_counts_warnings_and_the_bias_of_the_control_arms_mean(tmp_path):
    analyses = [{"id": name, "method": name} for name in ("itt", "censor_switchers")]
    study = {"study_version": 1, "replicates": 10, "scenarios": {"hypothesis": ["h1", "h0"]}, "analyses": analyses}
    summary = trialswitch.study(study | DESIGN, tmp_path / "a", formats="none").summary
    effect, censored, null, _ = summary.to_dict("records")
    assert effect["rmst_tau"] == pytest.approx(18, abs=0.1) and effect["rmst_bias"] > 0 == null["rmst_bias"]
    assert censored["warned"] == 1 and effect["warned"] < 0.5
    study |= {"warnings": False, "scenarios": study["scenarios"] | {"design": ["paper", "illness_death"]}}
    both = trialswitch.study(study, tmp_path / "b", formats="none").summary
    own = both[both["design"] == "illness_death"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own[list(summary)], summary.assign(warned=np.nan))


@pytest.mark.parametrize(
    ("parameters", "advice"),
    [
        ({"design": "illness-death"}, "Did you mean 'illness_death'"),
        ({"time_ratio": 2}, "needs `design: illness_death`"),
        (DESIGN | {"rho": 0.5}, "needs `design: paper`"),
        (DESIGN | {"duration": 6}, "shorter than `accrual`"),
    ],
)
def test_a_faulty_design_is_refused(parameters, advice, tmp_path):
    assert advice in str(refused(trialswitch.simulate, tmp_path, **parameters))
