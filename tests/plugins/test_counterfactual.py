"""rpsftm, ipe, tse and tse_gest."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import apply, cautions, diagnostic, frame_of, in_r, needs_r
from trialswitch import EstimationError
from trialswitch.testing import simulated_trial

TRIAL = replace(simulated_trial(n=400, n_external=10), external=None)
PSI = -0.5


def twins(multiple=1.0, stop_after=None, cutoff=None, size=400, seed=1):
    """Both arms have the same untreated times, so that the true psi makes them identical."""
    rng, base = np.random.default_rng(seed), simulated_trial(n=size, n_external=10, accrual=0)
    arm = np.arange(size) % 2
    untreated = rng.exponential(400, size // 2).repeat(2)
    begins = np.where(arm, 0, np.where(rng.random(size) < 0.5, untreated * rng.uniform(0.2, 0.9, size), untreated))
    factor = np.exp(np.where(arm, PSI, multiple * PSI))
    on_drug = np.minimum(
        (untreated - begins) / factor, np.inf if stop_after is None else rng.exponential(stop_after, size)
    )
    time, limit = untreated + on_drug * (1 - factor), np.full(size, float(cutoff or 1e6))
    switch = np.where((arm == 0) & (begins < np.minimum(untreated, limit)), begins, np.nan)
    return replace(
        base,
        arm=arm,
        time=np.minimum(time, limit),
        event=time <= limit,
        switch=switch,
        progression=switch,
        cutoff=limit,
        exposure_end=begins + on_drug,
        external=None,
    )


@pytest.mark.parametrize(
    "options",
    [{"test": "aft", "distribution": d} for d in ("weibull", "exponential", "lognormal", "loglogistic")]
    + [{}, {"test": "cox"}],
)
def test_each_test_finds_the_psi_that_makes_the_arms_identical(options):
    assert apply("rpsftm", twins(), **options).estimate.psi == pytest.approx(PSI, abs=2e-6)


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "lognormal", "loglogistic"])
def test_ipe_finds_it_too(distribution):
    assert apply("ipe", twins(), distribution=distribution).estimate.psi == pytest.approx(PSI, abs=2e-6)


@pytest.mark.parametrize("method", ["rpsftm", "ipe"])
def test_switcher_effect_recovers_psi_when_switchers_get_half_of_it(method):
    trial = twins(multiple=0.5)
    assert apply(method, trial, switcher_effect=0.5).estimate.psi == pytest.approx(PSI, abs=2e-6)
    assert abs(apply(method, trial).estimate.psi - PSI) > 0.03


def test_on_treatment_recovers_psi_when_the_drug_acts_only_while_taken():
    trial = twins(stop_after=300)
    estimate = apply("rpsftm", trial, exposure="on_treatment").estimate
    assert estimate.psi == pytest.approx(PSI, abs=2e-6)
    (rows,) = estimate.rows
    assert_allclose(rows.stop[trial.arm == 1], trial.time[trial.arm == 1])
    assert_allclose(rows.stop[trial.arm == 0], np.random.default_rng(1).exponential(400, 200), rtol=1e-5)
    assert abs(apply("rpsftm", trial).estimate.psi - PSI) > 0.1


def test_an_end_of_exposure_before_the_switch_is_refused_by_subject():
    with pytest.raises(EstimationError, match=r"before the switch for SIM01-"):
        _ = apply("rpsftm", replace(TRIAL, exposure_end=np.zeros(len(TRIAL))), exposure="on_treatment").estimate


@needs_r
def test_the_aft_tests_limits_are_where_survreg_gives_the_critical_z():
    application = apply("rpsftm", TRIAL, test="aft", covariates=["SLDBL"], strata=["BMRKR"], recensor=False, alpha=0.1)
    points = ", ".join(map(str, (application.psi_limits[0], application.estimate.psi, application.psi_limits[1])))
    r = in_r(
        f"""
        on <- ifelse(d$arm == 1, d$time, ifelse(is.na(d$switch), 0, d$time - d$switch))
        z <- function(psi) summary(survreg(Surv(time - on + exp(psi) * on,
          event) ~ arm + SLDBL + factor(BMRKR), d))$table["arm", "z"]
        out(z = sapply(c({points}), z))
        """,
        d=frame_of(TRIAL),
    )
    assert_allclose(r["z"], [-1.644854, 0, 1.644854], atol=1e-4)


def test_no_root_says_to_widen_the_range_and_an_unreached_limit_is_not_estimable():
    with pytest.raises(EstimationError, match="Widen `psi_range`"):
        _ = apply("rpsftm", twins(), psi_range=[1, 2]).estimate
    application = apply("rpsftm", twins(), psi_range=[-0.55, 2])
    assert math.isnan(application.psi_limits[0]) and application.psi_limits[1] > PSI
    assert "not estimable" in cautions(application)


def test_several_roots_are_all_reported_and_warned_of():
    for seed in range(200):
        application = apply("rpsftm", replace(simulated_trial(seed, n=30, n_external=10, p_switch=1), external=None))
        try:
            if diagnostic(application, "roots") > 1:
                break
        except EstimationError:
            continue
    roots = diagnostic(application, "estimating_function").series[1].x
    assert f"psi has {len(roots)} roots" in cautions(application)
    assert application.estimate.psi == min(roots, key=abs)


def test_heavy_recensoring_is_counted_and_warned_of():
    trial = twins(cutoff=200)
    application = apply("rpsftm", trial)
    lost = (trial.event & ~application.estimate.rows[0].event).sum()
    assert diagnostic(application, "events_recensored") == lost > 0
    assert "Recensoring removes" in cautions(application)
    assert "Recensoring" not in cautions(apply("rpsftm", trial, recensor=False))


def test_the_tipping_table_starts_from_itt_and_a_factor_needs_the_bootstrap():
    application = apply("rpsftm", TRIAL, tipping_point=True)
    table = diagnostic(application, "tipping_point")
    hr = dict(zip(table.rows, table.measures[0].values, strict=True))
    assert hr["0"] == pytest.approx(math.exp(apply("itt", TRIAL).effect.log_hr))
    assert hr["1"] == pytest.approx(math.exp(application.effect.log_hr))
    assert not any(getattr(item, "name", "") == "tipping_factor" for item in application.diagnostics())
    resampled = apply("rpsftm", TRIAL, tipping_point=True, bootstrap=20)
    assert any(getattr(item, "name", "") == "tipping_factor" for item in resampled.diagnostics())


@needs_r
@pytest.mark.parametrize("distribution", ["exponential", "loglogistic"])
def test_two_stage_matches_survreg_and_coxph(distribution):
    application = apply("tse", TRIAL, distribution=distribution, strata=["SEX"], confounders=["SLDBL*AGEGR1"])
    r = in_r(
        f"""
        d$switched <- !is.na(d$switch)
        first <- survreg(Surv(time - progression + 1, event) ~ switched + SLDBL * AGEGR1 + SEX, subset(d,
          arm == 0), dist = "{distribution}")
        f <- exp(-coef(first)[2])
        u <- with(d, ifelse(switched, progression - 1 + (time - progression + 1) * f, time))
        limit <- ifelse(d$arm == 0, d$cutoff * min(1, f), Inf)
        out(psi = -c(coef(first)[2], rev(confint(first)[2, ])), beta = coef(coxph(Surv(pmin(u, limit),
          event & u <= limit) ~ arm + strata(SEX), d)))
        """,
        d=frame_of(TRIAL),
    )
    assert_allclose([application.estimate.psi, *application.psi_limits], r["psi"], atol=1e-6)
    assert_allclose(application.estimate.log_hr, r["beta"], atol=1e-6)
    assert "treats the effect of switching as known" in cautions(application)


def test_two_stage_without_progressed_non_switchers_gives_the_reason():
    with pytest.raises(EstimationError, match="no patient shows survival"):
        _ = apply("tse", replace(TRIAL, progression=np.where(TRIAL.switched, TRIAL.progression, np.nan))).estimate


@pytest.mark.parametrize("firth", [False, True])
def test_g_estimation_recovers_a_known_effect_when_its_switching_model_is_true(firth):
    rng, size = np.random.default_rng(1), 2000
    progression, wait, left = (np.ceil(rng.exponential(mean, size)) for mean in (100, 200, 200))
    trial = simulated_trial(n=size, n_external=10, allocation=0.1, accrual=0)
    switches = (trial.arm == 0) & (wait < left)
    time = progression + np.where(switches, wait + 2 * (left - wait), left)
    switch = np.where(switches, progression + wait, np.nan)
    trial = replace(trial, time=time, event=time > 0, progression=progression, switch=switch, external=None)
    application = apply("tse_gest", trial, interval=7, firth=firth, recensor=False, psi_range=[-1.2, 0])
    estimate = application.estimate
    assert firth or "depends on the time since progression" not in cautions(application)
    # Four standard errors of a log ratio of two exponential means, each from 900 subjects.
    assert estimate.psi == pytest.approx(math.log(0.5), abs=4 * math.sqrt(2 / 900))


def test_g_estimation_warns_when_switches_cluster_after_progression():
    assert "depends on the time since progression" in cautions(apply("tse_gest", TRIAL))


def test_g_estimations_short_cut_has_the_root_of_the_robust_z():
    application = apply("tse_gest", TRIAL)
    assert application.estimate.psi in diagnostic(application, "estimating_function").series[1].x
    assert application.psi_limits[0] < application.estimate.psi < application.psi_limits[1]
