"""The time of progression, dropout, omitted confounders and models' tables. cases/two_way compares them with R."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trialswitch
from support import apply, cautions, crossover, diagnostic, frame_of, in_r, needs_r, refused, small_plan, stat
from trialswitch.plugin import Caution, DiagnosticTable, Variable
from trialswitch.testing import check_estimator
from trialswitch.trial.covariates import Covariates
from trialswitch.validation.evidence.conduct import Practice
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.dropout import usual_gap

NAN = np.nan
KEYS = {"ipcw": "denominator", "msm": "denominator", "tse": "confounders", "tse_gest": "confounders"}
PLAIN, WITHDRAWING = Practice().draw(0)[0], Practice(withdrawal=0.5).draw(0)[0]


def refined(method, trial, terms=("SLDBL",), **options):
    return apply(method, trial, variant="refined", **{KEYS[method]: terms}, **options)


def tables(application, name):
    """A model's coefficients as a frame, and its measures of fit."""
    found = [item for item in application.diagnostics() if isinstance(item, DiagnosticTable) and item.name == name]
    return [pd.DataFrame({m.name: m.values for m in table.measures}, index=table.rows) for table in found]


def with_others(trial, **columns):
    variables = {name: Variable(name, "", values) for name, values in columns.items()}
    return replace(trial, other_baseline=Covariates(trial.subjects, {**trial.other_baseline.variables, **variables}))


@pytest.mark.parametrize("method", KEYS)
def test_the_time_of_progression_enters_once_and_only_the_refined_variant(method):
    default, without = refined(method, PLAIN), refined(method, PLAIN, progression_time=False)
    for on in (True, False):
        listed = refined(method, PLAIN, ["SLDBL", "log(progression)"], progression_time=on)
        assert listed.estimate.log_hr == pytest.approx(default.estimate.log_hr, abs=1e-6)
        assert "no coefficient" not in cautions(listed)
    assert default.estimate.log_hr != without.estimate.log_hr
    assert apply(method, PLAIN).estimate.log_hr == apply(method, PLAIN, progression_time=False).estimate.log_hr


@pytest.mark.parametrize("method", ["ipcw", "msm"])
def test_terms_of_progression_enter_only_the_phase_in_which_they_are_known_and_vary(method):
    trial = Practice(disease={"early_switching": 0.5}).draw(0)[0]
    early = (trial.arm == 0) & ~(trial.progression <= 60) & (trial.time > 60) & (np.arange(len(trial)) % 5 == 0)
    changes = {name: np.where(early, 60.0, getattr(trial, name)) for name in ("switch", "progression")}
    trial = replace(trial, **changes, progression_censored=np.where(early, 60.0, NAN))
    listed = refined(method, trial, ["SLDBL", "progressed*log(progression)"], dropout=True)
    assert listed.estimate.log_hr == pytest.approx(refined(method, trial, dropout=True).estimate.log_hr, abs=1e-6)
    assert "no coefficient" not in cautions(listed)


def test_a_progression_on_day_zero_has_a_logarithm():
    first = np.flatnonzero(PLAIN.progressed & (PLAIN.arm == 0))[0]
    trial = replace(PLAIN, progression=np.where(np.arange(len(PLAIN)) == first, 0.0, PLAIN.progression))
    assert all(math.isfinite(refined(method, trial).estimate.log_hr) for method in KEYS)


def test_those_who_stay_inherit_the_weight_of_those_who_dropped_out_after_progression():
    # One of two who progressed leaves at once, and two never progress: hazards of 1/2, and of 1/4 in the numerator.
    plan = small_plan(
        [20, 200, 210, 220, 150, 250],
        [0, 1, 1, 1, 1, 1],
        "CCCCEE",
        {"id": "a", "method": "ipcw", "denominator": "X", "dropout": True, "dropout_gap": 0},
        trial={"progression": {"time": "PDDY"}, "switch": {"time": "XODY"}, "cutoff": {"time": "CUTDY"}},
        PDDY=[20, 20, NAN, NAN, NAN, NAN],
        XODY=[NAN] * 6,
        CUTDY=[400] * 6,
        X=[1, 2, 1, 2, 1, 1],
    )
    expected = math.exp(1 / 2 - 1 / 4) + 2 * math.exp(-1 / 4)
    assert stat(trialswitch.run(plan), "a", "weighted_events", "survival", "C") == pytest.approx(expected)


@settings(max_examples=8)
@given(st.sampled_from(["ipcw", "msm"]), st.sampled_from(["published", "refined"]), st.integers(0, 50))
def test_dropout_weights_change_no_follow_up_and_multiply_out_in_the_trace(method, variant, number):
    trial = Practice(withdrawal=0.4, disease={"n": 200}).draw(number)[0]
    plain, weighted = (apply(method, trial, variant=variant, dropout=on).estimate for on in (False, True))
    for amount in (lambda rows: rows.stop - rows.start, lambda rows: rows.event):
        assert_allclose(*(np.bincount(own.rows[0].subject, amount(own.rows[0])) for own in (plain, weighted)))
    control, experimental = (table.columns for table in weighted.trace())
    parts = [control[f"p_{kind}numerator"] / control[f"p_{kind}denominator"] for kind in ("", "dropout_")]
    assert_allclose(parts[0] * parts[1], control["untruncated_weight"])
    assert control["dropped_out"].sum() == (~trial.event & (trial.time < trial.cutoff)).sum() > 0
    assert list(experimental) == list(control) and (experimental["weight"] == 1).all()


@pytest.mark.parametrize(("method", "variant"), [("ipcw", "published"), ("msm", "published"), ("ipcw", "refined")])
def test_without_dropouts_the_option_changes_nothing(method, variant):
    plain, weighted = (apply(method, PLAIN, variant=variant, dropout=on).effect for on in (False, True))
    assert (weighted.log_hr, weighted.se) == pytest.approx((plain.log_hr, plain.se))


def test_censoring_at_the_last_contact_is_not_dropout():
    lag = np.random.default_rng(1).integers(0, 84, len(PLAIN))
    trial = replace(PLAIN, cutoff=PLAIN.cutoff + lag)
    assert usual_gap(WITHDRAWING) == 0 and 65 < usual_gap(trial) < 110
    assert refined("ipcw", trial, dropout=True, dropout_gap=84).effect == refined("ipcw", trial).effect
    assert diagnostic(refined("ipcw", trial, dropout=True, dropout_gap=0), "dropouts") > 10


@pytest.mark.parametrize("method", KEYS)
def test_dropout_after_progression_is_warned_of_unless_it_is_weighted_for(method):
    (caution,) = [
        item
        for item in refined(method, WITHDRAWING).diagnostics()
        if isinstance(item, Caution) and item.assumption == assumptions.INDEPENDENT_CENSORING
    ]
    assert "In the Control arm, dropout depends on progression" in caution.text and "`dropout: true`" in caution.text
    if KEYS[method] == "denominator":
        assert "dropout depends" not in cautions(refined(method, WITHDRAWING, dropout=True))


def test_dropout_needs_the_cut_off():
    plan = crossover({"id": "a", "method": "ipcw", "denominator": "SLDBL", "dropout": True})
    del plan["trial"]["cutoff"]
    assert "cutoff" in str(refused(trialswitch.check, plan))


def test_conformance_with_dropout():
    check_estimator("msm", {"denominator": ["SLDBL"], "dropout": True})


@pytest.mark.parametrize("method", KEYS)
def test_an_omitted_confounder_is_named_among_many_candidates_and_despite_missing_values(method):
    trial, rng = Practice(by_size=1.2, disease={"n": 1000}).draw(0)[0], np.random.default_rng(1)
    size = np.where(rng.random(len(trial)) < 0.2, NAN, trial.variable("SLDBL").values)
    noise = {f"NOISE{number}": rng.normal(size=len(trial)) for number in range(20)}
    trial = with_others(trial, SLDBL=size, EMPTY=np.full(len(trial), NAN), SAME=np.ones(len(trial)), **noise)
    found = [item for item in refined(method, trial, ["SEX"]).diagnostics() if isinstance(item, Caution)]
    (caution,) = [item for item in found if item.assumption == assumptions.NO_CONFOUNDING]
    assert f"Add SLDBL to `{KEYS[method]}`" in caution.text
    assert diagnostic(refined(method, trial, ["log(SLDBL)"]), "omitted_confounders") == 0


def test_variables_that_predict_only_survival_or_only_switching_are_rarely_named():
    alarms = 0
    for number in range(20):
        trial, rng = Practice().draw(number)[0], np.random.default_rng(number)
        size, chosen = trial.variable("SLDBL").values, trial.switched * 1.0
        columns = {f"SIZE{k}": size + rng.normal(0, 40, len(trial)) for k in range(15)}
        columns |= {f"SITE{k}": np.where(trial.arm, 0.5, chosen) / 2 + rng.normal(size=len(trial)) for k in range(5)}
        alarms += diagnostic(refined("ipcw", with_others(trial, **columns), ["SEX"]), "omitted_confounders") > 0
    assert alarms <= 4


@needs_r
def test_the_confounder_tests_are_rs_likelihood_ratio_tests():
    r = in_r(
        """
        x <- subset(d, progression < time); x$end <- pmin(x$time, x$switch, na.rm = TRUE) - x$progression
        p <- function(f, x) anova(coxph(update(f, . ~ . - factor(BMRKR)), x), coxph(f, x))[2, 4]
        out(p = c(
          p(Surv(end - is.na(switch) / 2, !is.na(switch)) ~ SLDBL + log(progression) + factor(BMRKR), x[x$arm == 0, ]),
          p(Surv(end, event & is.na(switch)) ~ SLDBL + log(progression) + factor(BMRKR) + strata(arm), x)))
        """,
        d=frame_of(PLAIN),
    )
    (table,) = tables(refined("ipcw", PLAIN), "confounder_tests_after_progression")
    assert_allclose(table.loc["BMRKR"], r["p"], rtol=1e-5)


@needs_r
def test_a_pooled_logistic_model_has_every_coefficient_and_the_fit_of_glm():
    r = in_r(
        """
        d <- subset(d, arm == 0); d$end <- pmin(d$time, d$switch, na.rm = TRUE)
        x <- survSplit(Surv(end, !is.na(switch)) ~ SLDBL + time, d, cut = seq(30, 2000, 30), end = "stop", event = "y")
        x <- subset(x, y == 1 | stop < time); k <- quantile(x$stop[x$y == 1], 0:3 / 3)
        u <- (x$stop - k[1]) / (k[4] - k[1]); k <- (k - k[1]) / (k[4] - k[1])
        cube <- function(j) (pmax(u - k[j], 0)^3 - pmax(u - 1, 0)^3) / (1 - k[j])
        f <- glm(y ~ SLDBL + u + I(cube(1) - cube(3)) + I(cube(2) - cube(3)), binomial, x, epsilon = 1e-13)
        out(beta = coef(f), fit = c(logLik(f), AIC(f), BIC(f)))
        """,
        d=frame_of(PLAIN),
    )
    coefficients, fit = tables(apply("msm", PLAIN), "denominator_model")
    assert list(coefficients.index) == ["Intercept", "SLDBL", "Time spline 1", "Time spline 2", "Time spline 3"]
    assert_allclose(coefficients["coefficient"], r["beta"], rtol=1e-5)
    assert_allclose(fit.loc[""], r["fit"], rtol=1e-8)
    assert len(tables(apply("msm", PLAIN, firth=True), "denominator_model")) == 1


def test_without_a_wait_the_refined_first_stage_has_the_published_ones_table():
    switch = np.where(PLAIN.switched, PLAIN.progression, NAN)
    # On a scale so fine that the one day by which the two differ does not count.
    times = {name: 1e5 * getattr(PLAIN, name) for name in ("time", "progression", "cutoff")}
    trial = replace(PLAIN, switch=1e5 * switch, **times)
    ours = tables(refined("tse", trial, progression_time=False), "first_stage")
    for own, published in zip(ours, tables(apply("tse", trial), "first_stage"), strict=True):
        pd.testing.assert_frame_equal(own, published, rtol=2e-3)


def test_psi_is_shown_on_three_scales():
    application = apply("tse", PLAIN)
    psi, factor, ratio = (
        np.array([diagnostic(application, name + end) for end in ("", "_lower", "_upper")])
        for name in ("psi", "acceleration_factor", "time_ratio")
    )
    assert_allclose([factor, ratio], [np.exp(psi), np.exp(-psi[[0, 2, 1]])])
    assert ratio[1] < ratio[0] < ratio[2] and ratio[0] > 1


def test_the_histogram_holds_every_weight():
    application = refined("ipcw", PLAIN)
    (bars,) = diagnostic(application, "weight_histogram").series
    assert sum(bars.y) == pytest.approx(100)
    assert [bars.x[0], bars.x[-1]] == pytest.approx(
        [diagnostic(application, f"weight_{end}") for end in ("min", "max")]
    )
