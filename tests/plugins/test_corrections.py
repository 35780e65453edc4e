"""Results that were once wrong without a word. Each kind is made here; the reported trials are run where present."""

import functools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import trialswitch
from support import SHARED, apply, cautions, crossover, diagnostic, frame_of, in_r, needs_r, needs_shared, stat, world
from trialswitch.estimator.curves import Horizons
from trialswitch.plugin import Scan
from trialswitch.testing import simulated_trial


@functools.cache
def reported(name, only=()):
    return trialswitch.run(SHARED.parent / "faults" / name / "plan.yaml", only=only)


@pytest.mark.parametrize(("method", "options"), [("ipcw", {}), ("ipcw", {"model": "logistic"}), ("msm", {})])
def test_a_numerator_does_not_cancel_progression_out_of_the_weights(method, options):
    trial = world(n=2000, n_external=10, time_ratio=1, switch_window=13)
    stabilised, plain = (
        apply(method, trial, after_progression=True, stabilized=flag, **options).estimate.log_hr
        for flag in (True, False)
    )
    censored = apply("censor_switchers", trial).estimate.log_hr
    assert abs(stabilised - plain) < abs(stabilised - censored) / 2


@needs_shared
def test_the_reported_trial_without_an_effect_shows_none_after_progression():
    effects = reported("ipcw-after-progression-cancels").effects
    assert effects.loc["ipcw_default", ["hr", "hr_lower", "hr_upper"]].round(3).tolist() == [0.915, 0.781, 1.073]
    assert_allclose(effects.loc[["ipcw_logistic", "msm_default"], "hr"], 0.915, atol=0.03)


@pytest.mark.parametrize(("method", "options"), [("ipcw", {}), ("ipcw", {"model": "logistic"}), ("msm", {})])
@pytest.mark.parametrize("numerator", [{"strata": ["SEX"]}, {"numerator": ["SEX"], "covariates": ["SEX"]}])
def test_curves_do_not_depend_on_the_numerator(method, options, numerator):
    trial = simulated_trial(n=300, n_external=10)
    stabilised, plain = (
        replace(apply(method, trial, stabilized=flag, **options, **numerator), horizons=Horizons()).curves.curves[0]
        for flag in (True, False)
    )
    assert_allclose(stabilised.survival, plain.survival, rtol=1e-9)
    assert_allclose(stabilised.variance, plain.variance, rtol=1e-7)


@needs_shared
@pytest.mark.parametrize("analysis", ["strata", "num", "msm"])
def test_the_reported_curves_are_adjusted_for_strata(analysis):
    run = reported("ipcw-curves-unadjusted-for-strata")
    assert stat(run, analysis, "median", "survival", "Ctl") == pytest.approx(10, abs=0.3)
    assert stat(run, analysis, "p_value", "rmst") > 0.5


@needs_r
def test_on_treatment_recensors_the_experimental_arm_too():
    trial = replace(simulated_trial(n=400, n_external=10), external=None)
    trial = replace(trial, exposure_end=np.fmax(trial.switch, 0) + 200)
    psi = apply("rpsftm", trial, exposure="on_treatment").estimate.psi
    z = in_r(
        f"""
        begins <- ifelse(d$arm == 1, 0, d$switch)
        on <- ifelse(is.na(begins), 0, pmin(begins + 200, d$time) - begins)
        out(z = sapply({psi} - c(2e-6, 0), function(psi) {{
          u <- d$time - on + exp(psi) * on; limit <- d$cutoff * min(1, exp(psi))
          with(survdiff(Surv(pmin(u, limit), event & u <= limit) ~ arm, d), obs[2] - exp[2])
        }}))
        """,
        d=frame_of(trial),
    )["z"]
    assert z[0] > 0 >= z[1]


@needs_shared
def test_the_reported_psi_on_treatment_is_trtswitchs():
    assert stat(reported("on-treatment-not-recensored"), "rpsftm_on", "psi") == pytest.approx(-0.549, abs=5e-4)


@pytest.mark.parametrize("variant", ["published", "refined"])
@pytest.mark.parametrize("method", ["tse", "tse_gest"])
def test_a_missing_confounder_takes_a_subject_out_of_the_first_stage_only(method, variant):
    analysis = {"id": "a", "method": method, "variant": variant, "confounders": ["SLDBL"], "bootstrap": 0}
    plan, without = crossover(analysis), crossover(analysis)
    lacking = plan["trial"]["adsl"].index % 5 == 0
    plan["trial"]["adsl"].loc[lacking, "SLDBL"], plan["trial"]["missing"] = np.nan, "exclude"
    without["trial"]["adsl"].loc[lacking, "ITTFL"] = "N"
    run = trialswitch.run(plan)
    assert stat(run, "a", "n", "survival", "Chemotherapy") == 300
    assert stat(run, "a", "psi") == pytest.approx(stat(trialswitch.run(without), "a", "psi"), abs=2e-6)
    assert "W22" in [finding.rule for finding in run.findings]


@needs_shared
def test_the_reported_trial_keeps_its_progressors():
    run = reported("missing-exclude-drops-progressors", ("tse_mcar",))
    # By survreg on the complete cases, and coxph on everybody.
    assert (stat(run, "tse_mcar", "n", "survival", "Ctl"), round(stat(run, "tse_mcar", "hr"), 4)) == (500, 0.9705)


def test_the_drift_check_uses_progression_as_recorded():
    # The cohort is the control arm again, except that nobody switches and their scans stop on day 150.
    plan = crossover({"id": "a", "method": "ec_unweighted"})
    adsl = plan["trial"]["adsl"]
    controls = adsl.loc[adsl["TRT01P"] == "Chemotherapy", "USUBJID"]
    pfs = (plan["trial"]["adtte"]["PARAMCD"] == "PFS") & (plan["trial"]["adtte"]["AVAL"] > 150)
    cohort = {name: plan["trial"][name].copy() for name in ("adsl", "adtte")}
    cohort["adtte"].loc[pfs, ["AVAL", "CNSR"]] = 150, 1
    for name, table in cohort.items():
        own = table[table["USUBJID"].isin(controls)].drop(columns=["ADT", "EVNTDESC"], errors="ignore")
        plan["external"][name] = own.assign(USUBJID="X" + own["USUBJID"])
    plan["trial"]["progression"] = plan["external"]["progression"] = {"paramcd": "PFS"}
    assert stat(trialswitch.run(plan), "a", "drift_hr", "diagnostic") == pytest.approx(1, abs=0.01)


def test_a_switch_before_progression_is_no_event_of_the_drift_check():
    trial = world(n=2000, n_external=2000, early_switching=1.5)
    application = apply("ec_treated", trial)
    assert diagnostic(application, "drift_hr_lower") < 1 < diagnostic(application, "drift_hr_upper")


@needs_shared
def test_the_reported_cohorts_show_no_drift():
    run = reported("drift-check-ignores-pfs-censoring", ("tvw",))
    # By coxph with the cohort weighted to the controls' mean of X; without weights it is 1.063.
    assert stat(run, "tvw", "drift_hr", "diagnostic") == pytest.approx(1.0874, abs=1e-4)
    assert not any("Drift" in text for text in run.warnings.get("tvw", ()))


def test_a_limit_is_found_between_the_points_of_the_grid():
    def statistic(x):
        return 1.9 if 0.721 < x < 0.724 or -0.694 < x < -0.691 else -3 * x

    assert Scan(statistic, -2, 2).limits(1.96, 0) == pytest.approx((-0.694, 0.724), abs=2e-6)
    # In a large trial the whole interval lies between two points.
    assert Scan(lambda x: 500 * (0.02 - x), -2, 2).limits(2, 0.02) == pytest.approx((0.016, 0.024), abs=2e-6)


@needs_shared
def test_the_reported_limit_is_the_outermost():
    assert stat(reported("psi-limit-not-outermost"), "rpsftm", "psi_upper") == pytest.approx(0.385, abs=1e-3)


@pytest.mark.parametrize("method", ["rpsftm", "ipe"])
def test_an_interval_narrower_than_the_itt_one_is_warned_of(method):
    seen = set()
    for seed in range(8):
        trial = replace(simulated_trial(seed, n=200, n_external=10, hypothesis="h0", hr_sld=1.02), external=None)
        own, itt = (apply(name, trial, covariates=["SLDBL"]) for name in (method, "itt"))
        narrow = own.effect.se < 0.95 * itt.effect.se
        assert ("too narrow" in cautions(own)) == narrow
        seen.add(narrow)
    assert seen == {True, False}


@needs_shared
def test_the_reported_collapsed_interval_is_warned_of():
    run = reported("test-based-interval-collapses")
    assert "too narrow" in run.warnings["rpsftm"][0] and "rpsftm_boot" not in run.warnings
    assert_allclose(run.effects.loc["rpsftm_boot", ["hr_lower", "hr_upper"]].astype(float), [0.70, 1.42], atol=0.02)


def test_a_jump_of_the_hazard_ratio_at_the_root_is_shown_and_warned_of():
    seen = set()
    for seed in range(12):
        application = apply("rpsftm", replace(simulated_trial(seed, n=50, n_external=10), external=None))
        jumps = abs(math.log(diagnostic(application, "hr_below_root")) - application.effect.log_hr) > 0.05
        assert ("jumps at the estimate" in cautions(application)) == jumps
        seen.add(jumps)
    assert seen == {True, False}


@needs_shared
def test_the_reported_jump_gives_both_values():
    assert any(
        "0.197 just above the root and 0.259 just below" in text
        for text in reported("hr-jumps-at-the-root").warnings["rpsftm"]
    )


@pytest.mark.parametrize(("size", "words"), [(1, "No confidence interval is given"), (4, "too narrow")])
def test_a_bootstrap_within_tiny_strata_gives_no_false_interval(size, words):
    plan = crossover({"id": "a", "method": "itt", "strata": ["BLOCK"], "bootstrap": 20})
    adsl = plan["trial"]["adsl"]
    adsl["BLOCK"] = "b" + (adsl.groupby("TRT01P").cumcount() // size).astype(str)
    run = trialswitch.run(plan)
    assert words in " ".join(run.warnings["a"])
    limits = [
        stat(run, "a", "hr_lower"),
        stat(run, "a", "lower", "rmst"),
        stat(run, "a", "median_lower", "survival", "Experimental"),
    ]
    assert pd.isna(limits).tolist() == [size == 1] * 3


@needs_shared
def test_the_reported_pairs_get_no_interval_and_the_reason():
    run = reported("bootstrap-of-pairs")
    assert math.isnan(stat(run, "boot", "hr_upper")) and "strata are so small" in run.warnings["boot"][0]


def test_a_subgroup_passes_on_its_own_warnings_but_none_about_its_own_variable():
    plan = crossover(
        {"id": "a", "method": "tvw", "window": "band", "covariates": ["AGEGR1"], "subgroups": ["SEX", "AGEGR1"]}
    )
    adsl = plan["external"]["adsl"]
    adsl.loc[adsl.index[adsl["SEX"] == "F"][6:], "SEX"] = "M"
    warnings = trialswitch.run(plan).warnings["a"]
    assert any(text.startswith("In the subgroup in which SEX is F: Too few external controls") for text in warnings)
    assert not any("SEX is M: Too few" in text or "outcome model" in text for text in warnings)


@needs_shared
def test_the_reported_subgroup_warns_of_its_four_donors():
    warnings = reported("subgroup-warnings-dropped", ("tvw",)).warnings["tvw"]
    assert any(
        text.startswith("In the subgroup in which REGION is Asia: Too few external controls") for text in warnings
    )


def test_switches_that_the_plan_ignores_are_counted_and_warned_of():
    plan = crossover({"id": "itt", "method": "itt"}, {"id": "a", "method": "rpsftm"})
    adsl = plan["trial"]["adsl"]
    chosen = adsl.index[(adsl["TRT01P"] == "Experimental") & adsl["PDDT"].notna()][:7]
    adsl.loc[chosen, "TR02SDT"] = adsl.loc[chosen, "PDDT"]
    run = trialswitch.run(plan)
    assert stat(run, "", "n", "course", "Experimental", "switch_ignored") == 7
    assert "In the Experimental arm, 7 patients switched" in run.warnings["a"][0] and "itt" not in run.warnings
