"""What the core computes for any estimator."""

import decimal
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import trialswitch
from support import CROSSOVER, apply, as_randomised, crossover, diagnostic, in_r, needs_r, stat, throwaway
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.results import cross_check
from trialswitch.results.stats import rounded
from trialswitch.testing import simulated_trial


@given(st.integers(-(10**7), 10**7), st.sampled_from([8, 40, 80, 200, 1000]), st.integers(0, 4))
def test_rounding_is_that_of_exact_decimals_with_halves_away_from_zero(top, bottom, places):
    exact = (decimal.Decimal(top) / bottom).quantize(decimal.Decimal(10) ** -places, decimal.ROUND_HALF_UP)
    assert rounded(top / bottom, places) == f"{exact + 0:f}"


@needs_r
def test_restricted_means_proportional_hazards_and_subgroups_match_r():
    plan = crossover(
        {
            "id": "a",
            "method": "itt",
            "strata": ["BMRKR"],
            "covariates": ["SLDBL*AGEGR1"],
            "tau": 24,
            "subgroups": ["SEX"],
            "alpha": 0.1,
        }
    )
    run = trialswitch.run(plan)
    r = in_r(
        """
        d$z <- d$TRT01P == "Experimental"; d$y <- Surv(d$AVAL / 30.4375, d$CNSR == 0)
        m <- summary(survfit(y ~ z, d), rmean = 24)$table
        cox <- function(rows) coxph(y ~ z + SLDBL * AGEGR1 + strata(BMRKR), d[rows, ], x = TRUE)
        f <- cox(d$SEX == "F"); g <- cox(d$SEX == "M")
        out(rmst = diff(m[, "rmean"]) + qnorm(c(0.5, 0.05)) * sqrt(sum(m[, "se(rmean)"]^2)),
          zph = cox.zph(cox(TRUE))$table["z", "p"],
            women = exp(c(coef(f)[1], confint(f, level = 0.9)[1, ])),
              q = 2 * pnorm(-abs(coef(f) - coef(g))[1] / sqrt(f$var[1] + g$var[1])))
        """,
        d=plan["trial"]["adsl"].merge(plan["trial"]["adtte"].query("PARAMCD == 'OS'")),
    )
    assert_allclose([stat(run, "a", name, "rmst") for name in ("difference", "lower")], r["rmst"], rtol=1e-9)
    assert_allclose(stat(run, "a", "p_value", "proportional_hazards"), r["zph"], rtol=1e-6)
    assert_allclose(
        [stat(run, "a", name, "subgroup", "SEX", "F") for name in ("hr", "hr_lower", "hr_upper")], r["women"], rtol=1e-6
    )
    assert_allclose(stat(run, "a", "p_heterogeneity", "subgroup", "SEX"), r["q"], rtol=1e-6)


def test_a_subgroup_is_the_analysis_of_that_population_in_both_cohorts():
    run = trialswitch.run(crossover({"id": "a", "method": "tvw", "subgroups": ["SEX"]}))
    women = crossover({"id": "a", "method": "tvw"})
    women["trial"]["population"] = women["external"]["population"] = {"SEX": "F"}
    assert stat(run, "a", "hr", "subgroup", "SEX", "F") == pytest.approx(stat(trialswitch.run(women), "a", "hr"))


def test_a_subgroup_that_fails_or_is_missing_leaves_the_analysis_whole():
    plan = crossover({"id": "a", "method": "itt", "subgroups": ["RACE"]}, {"id": "b", "method": "itt"})
    plan["trial"]["adsl"].loc[:2, "RACE"] = ["RARE", "", ""]
    run = trialswitch.run(plan)
    assert stat(run, "a", "hr") == stat(run, "b", "hr") and math.isnan(stat(run, "a", "hr", "subgroup", "RACE", "RARE"))
    assert stat(run, "a", "n", "subgroup", "RACE", "(missing)") == 2
    assert "RACE is RARE: the hazard ratio is not estimable" in run.warnings["a"][0]


def test_tau_is_stated_and_not_estimable_beyond_follow_up():
    plan = crossover({"id": "a", "method": "itt"}, {"id": "b", "method": "itt", "tau": 100})
    run, adtte = trialswitch.run(plan), plan["trial"]["adtte"].query("PARAMCD == 'OS'")
    assert stat(run, "a", "tau", "rmst") == pytest.approx(adtte.groupby("TRTP")["AVAL"].max().min() / 30.4375)
    assert math.isnan(stat(run, "b", "difference", "rmst")) and "Choose a smaller `tau`" in run.warnings["b"][0]


def test_the_proportional_hazards_test_is_left_out_where_it_is_not_valid():
    run = trialswitch.run(CROSSOVER / "paper.yaml", only="itt,rpsftm,ipcw,wrsi")
    assert run.results.query("variable == 'proportional_hazards'")["analysis_id"].tolist() == ["itt"]


def test_a_restricted_mean_after_estimating_psi_has_no_interval():
    run = trialswitch.run(CROSSOVER / "paper.yaml", only="rpsftm")
    assert stat(run, "rpsftm", "difference", "rmst") > 0 and math.isnan(stat(run, "rpsftm", "lower", "rmst"))


def test_another_endpoint_can_be_analysed():
    other = trialswitch.run(crossover({"id": "a", "method": "ec_unweighted", "endpoint": "PFS"}))
    plan = crossover({"id": "a", "method": "ec_unweighted"})
    plan["trial"] |= {"endpoint": "PFS", "switch": None}
    plan["external"]["endpoint"] = "PFS"
    pd.testing.assert_frame_equal(other.effects, trialswitch.run(plan).effects)


def test_imputations_are_pooled_by_rubins_rules():
    application = apply("wkmi", simulated_trial(n=200), imputations=5)
    fits = [fit_outcome(application.trial, rows, application.options) for rows in application.estimate.rows]
    within, between = np.mean([fit.se(True) ** 2 for fit in fits]), np.var([fit.log_hr for fit in fits], ddof=1)
    increase = 1.2 * between / within
    df, effect = 4 * (1 + 1 / increase) ** 2, application.effect
    assert effect.upper - effect.log_hr == pytest.approx(stats.t.ppf(0.975, df) * math.sqrt(within + 1.2 * between))
    assert diagnostic(application, "fraction_missing_information") == pytest.approx(
        (increase + 2 / (df + 3)) / (increase + 1)
    )


def test_the_descriptive_numbers_are_those_of_pandas():
    plan = crossover({"id": "a", "method": "tvw"})
    run, adsl = trialswitch.run(plan), plan["trial"]["adsl"]
    switchers = adsl[adsl["TR02SDT"].notna()]
    wait = (pd.to_datetime(switchers["TR02SDT"]) - pd.to_datetime(switchers["PDDT"])).dt.days
    assert stat(run, "", "median", "progression_to_switch", "Chemotherapy") == pytest.approx(wait.median() / 30.4375)
    assert stat(run, "", "sd", "baseline:SLDBL", "Chemotherapy (switchers)") == pytest.approx(switchers["SLDBL"].std())
    assert stat(run, "", "percent", "baseline:SEX", "(external)", "F") == pytest.approx(
        100 * (plan["external"]["adsl"]["SEX"] == "F").mean()
    )


def test_the_cross_check_agrees_or_says_why_it_cannot_tell():
    analyses = [
        {"id": "a", "method": "itt", "covariates": "SLDBL"},
        {"id": "b", "method": "itt", "ties": "breslow"},
        {"id": "c", "method": "wrsi", "imputations": 2},
    ]
    checks = trialswitch.run(crossover(*analyses), cross_check=True)._results.cross_checks
    assert [(check.analysis_id, check.quantity, check.status) for check in checks] == [
        *(("a", "log_hr", "agrees"), ("a", "se", "agrees"), ("b", "log_hr", "not checkable")),
        *(("c", "log_hr", "agrees"), ("c", "se", "not checkable"), ("c", "weights", "agrees")),
    ]


def test_the_cross_check_catches_a_wrong_hazard_ratio_and_wrong_weights(monkeypatch):
    def slightly_off(trial, options, rng):
        estimate = as_randomised(trial, options, rng)
        return replace(estimate, effect=lambda: replace(estimate.effect(), log_hr=estimate.log_hr + 1e-3))

    solve = cross_check.solve_with_cvxpy
    monkeypatch.setattr(
        cross_check, "solve_with_cvxpy", lambda target, donors, penalty: solve(target + 0.1, donors, penalty)
    )
    plan = crossover({"id": "a", "method": "mine"}, {"id": "b", "method": "ec_switchers"})
    run = trialswitch.run(plan, cross_check=True, plugins=[throwaway(slightly_off)])
    assert run.problems == ["a: lifelines disagrees on log_hr.", "b: cvxpy disagrees on weights."]
