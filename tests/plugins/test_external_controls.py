import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import trialswitch
from support import apply, cautions, crossover, diagnostic, frame_of, in_r, needs_r, stat
from trialswitch.plugin import Variable
from trialswitch.testing import simulated_trial
from trialswitch.trial.covariates import Covariates, History
from trialswitch_plugins.donors.external_donors import external_donors

TRIAL = simulated_trial(n=300, n_external=400, external="sicker")


def one_switcher(progression, switch, pool_progression, pool_time, x=None, pool_event=None):
    """Four trial subjects, the first a switcher, and a pool. `x` has the switcher's value, then the pool's."""
    count = len(pool_time)
    x = np.zeros(count + 1) if x is None else np.array(x, dtype=float)
    covariates = Covariates([str(i) for i in range(4 + count)], {"X": Variable("X", "", np.r_[x[:1].repeat(4), x[1:]])})
    event = np.array(pool_event or [1] * count, dtype=bool)
    pool = replace(
        TRIAL.external,
        time=np.array(pool_time, float),
        event=event,
        progression=np.array(pool_progression, float),
        row=np.arange(4, 4 + count),
        covariates=covariates,
    )
    first = np.array([1, np.nan, np.nan, np.nan])
    return replace(
        TRIAL.take(np.arange(4), pool),
        arm=np.array([0, 0, 1, 1]),
        time=np.array([500.0, 60, 50, 400]),
        event=np.ones(4, bool),
        progression=progression * first,
        switch=switch * first,
        row=np.arange(4),
        covariates=covariates,
    )


def weights(trial, **options):
    """The switcher's weights, in the pool's original order."""
    donors = external_donors(trial, apply("tvw", trial, **{"balance": ["X"], "min_donors": 1, **options}).options)
    return np.bincount(donors.pairs.subject, donors.pairs.weight, len(trial.everyone))[len(trial) :]


TEN = {"pool_progression": range(10, 101, 10), "pool_time": [200] * 10}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # Seven of the ten progress after day 35, so the switcher's r is 7 and the donors' run from 9 down to 0.
        ({}, "1111110000"),
        ({"window": "band"}, "0111000000"),
        ({"window": "band", "band": 0.2}, "1111100000"),
        ({"window": "band", "min_donors": 6}, "1111110000"),
        ({"window": "none"}, "1111111111"),
        ({"progressed_by_switch": True}, "1111000000"),
    ],
)
def test_the_window_keeps_the_donors_that_the_ranks_say(options, expected):
    kept = np.array(list(expected), dtype=float)
    assert_allclose(weights(one_switcher(35, 40, **TEN), **options), kept / kept.sum())


def test_donors_must_be_followed_beyond_the_switch_on_the_aligned_clock_if_there_is_one():
    trial = one_switcher(30, 40, [5, 38, 20], [40, 45, 41])
    assert_allclose(weights(trial, window="none"), [0, 0.5, 0.5])
    # Shifted by 25, -8 and 10 days, the donors end on days 65, 37 and 51.
    assert_allclose(weights(trial, window="none", align_progression=True), [0.5, 0, 0.5])


def test_neighbors_keeps_ties_at_the_furthest_distance():
    trial = one_switcher(35, 40, x=[0, 0, 1, -1, 2, 3, 4, 5, 6, 7, 8], **TEN)
    assert_allclose(weights(trial, window="none", neighbors=2), [1 / 3] * 3 + [0] * 7, atol=1e-9)


def test_importance_divides_the_penalty_by_its_square():
    trial = one_switcher(35, 40, x=[9, 0, 1, 2, 3, 4, 5, 6, 7, 8, 10], **TEN)
    assert_allclose(
        weights(trial, window="none", importance={"X": 3}, penalty=9),
        weights(trial, window="none", penalty=1),
        atol=1e-9,
    )
    assert np.abs(weights(trial, window="none", penalty=9) - weights(trial, window="none", penalty=1)).max() > 0.05


@pytest.mark.parametrize("baseline", [1, 0], ids=["varying at baseline", "alike at baseline"])
def test_a_longitudinal_variable_is_matched_as_it_stands_at_the_switch(baseline):
    trial = one_switcher(35, 40, [30, 30, 30], [200] * 3, x=[0, 0, baseline, 0])
    # The switcher moves to 1 on day 20 and donor 0 on day 39. Donor 1 has left it; donor 2 moves too late.
    days, values = [[20], [], [], [], [39], [10], [40]], [[0, 1], [0], [0], [0], [0, 1], [baseline, 0], [0, 1]]
    history = History(
        np.cumsum([0, *map(len, values)]),
        np.concatenate([[-np.inf, *own] for own in days]),
        np.concatenate(values) * 1.0,
    )
    covariates = Covariates(trial.covariates.subjects, {"X": replace(trial.covariates["X"], history=history)})
    trial = replace(trial, covariates=covariates, external=replace(trial.external, covariates=covariates))
    assert_allclose(weights(trial, window="none", penalty=1e-6), [1, 0, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("wrsi", {(100, True): 1 / 4, (150, False): 1 / 4, (200, True): 1 / 4, (300, False): 1 / 4}),
        ("wkmi", {(100, True): 1 / 4, (200, True): 3 / 8, (300, False): 3 / 8}),
    ],
)
def test_imputed_outcomes_have_the_donors_distribution(method, expected):
    trial = one_switcher(35, 40, [30] * 4, [100, 150, 200, 300], pool_event=[1, 0, 1, 0])
    completed = apply(method, trial, balance=["X"], imputations=2000).estimate.rows
    shares = pd.Series([(rows.stop[0], rows.event[0]) for rows in completed]).value_counts(normalize=True).to_dict()
    assert shares == pytest.approx(expected, abs=4 * math.sqrt(0.25 / 2000))


@pytest.mark.parametrize("method", ["wrsi", "wkmi", "tvw"])
def test_a_switcher_without_donors_is_censored_and_named(method):
    late = np.flatnonzero(TRIAL.switched)[TRIAL.switch[TRIAL.switched].argmax()]
    pool = TRIAL.external
    short = replace(
        pool,
        time=np.minimum(pool.time, TRIAL.switch[late]),
        progression=np.where(pool.progression < TRIAL.switch[late], pool.progression, np.nan),
    )
    application = apply(method, replace(TRIAL, external=short))
    rows = application.estimate.rows[0]
    assert (rows.stop[rows.subject == late].item(), rows.event[rows.subject == late].item()) == (
        TRIAL.switch[late],
        False,
    )
    assert f"censored at the switch: {TRIAL.subjects[late]}" in cautions(application)


def test_few_donors_are_warned_of():
    assert "Few donors" in cautions(apply("tvw", one_switcher(35, 40, [30, 30], [100, 200]), balance=["X"]))


def test_a_cohort_from_progression_is_an_aligned_one_without_a_window():
    pool = TRIAL.external.select(np.flatnonzero(TRIAL.external.progressed))
    restarted = replace(
        TRIAL,
        external=replace(pool, time=pool.time - pool.progression, progression=0 * pool.time, from_progression=True),
    )
    aligned = apply("tvw", TRIAL, align_progression=True, window="none").effect
    assert apply("tvw", restarted).effect.log_hr == pytest.approx(aligned.log_hr, abs=1e-9)
    assert not any(getattr(item, "name", "") == "drift_hr" for item in apply("tvw", restarted).diagnostics())
    assert all(
        "time origins differ" in cautions(apply(method, restarted))
        for method in ("ec_unweighted", "ec_treated", "ec_switchers")
    )


def test_max_weight_caps_each_share_and_the_weights_still_sum_to_the_arm():
    (rows,) = apply("ec_treated", TRIAL, max_weight=0.003).estimate.rows
    external = rows.weight[rows.subject >= len(TRIAL)]
    assert external.sum() == pytest.approx(150) and external.max() == pytest.approx(0.003 * 150)


@pytest.mark.parametrize("method", ["ec_treated", "tvw"])
def test_a_penalty_grid_uses_the_smallest_and_shows_the_trade_off(method):
    application = apply(method, TRIAL, penalty=[10, 0.1, 1])
    assert application.effect == apply(method, TRIAL, penalty=0.1).effect
    imbalance, size = (measure.values for measure in diagnostic(application, "penalty_grid").measures)
    assert np.all(np.diff(imbalance) > 0) and np.all(np.diff(size) > 0)


@needs_r
def test_the_drift_check_is_coxph_of_progression_free_survival():
    # With one two-level variable and almost no penalty, the weights are those of post-stratification.
    both = pd.concat(
        [frame_of(TRIAL).query("arm == 0").assign(external=0), frame_of(TRIAL.external).assign(external=1)]
    )
    r = in_r(
        """
        d$w <- ifelse(d$external == 1, ave(1 - d$external, d$SEX, FUN = sum) / ave(d$external, d$SEX, FUN = sum), 1)
        f <- coxph(Surv(pmin(time, progression, na.rm = TRUE), event | !is.na(progression)) ~ external, d,
          weights = w, robust = TRUE)
        out(hr = exp(c(coef(f), confint(f))))
        """,
        d=both,
    )
    application = apply("ec_treated", TRIAL, balance=["SEX"], penalty=1e-5)
    assert_allclose([diagnostic(application, f"drift_hr{end}") for end in ("", "_lower", "_upper")], r["hr"], rtol=1e-6)
    assert ("Progression-free survival is shorter" in cautions(application)) == (r["hr"][1] > 1)


def test_the_drift_correction_undoes_a_known_factor_on_the_cohorts_times():
    pool = TRIAL.external
    faster = replace(TRIAL, external=replace(pool, time=pool.time / 2, progression=pool.progression / 2))
    one, other = (apply("tvw", trial, drift_correction=True) for trial in (TRIAL, faster))
    assert diagnostic(other, "drift_factor") == pytest.approx(2 * diagnostic(one, "drift_factor"), rel=1e-5)
    assert other.effect.log_hr == pytest.approx(one.effect.log_hr, abs=1e-3)
    assert "leaves out the uncertainty" in cautions(other) and "(drift)" in cautions(other)
    factor = diagnostic(one, "drift_factor")
    corrected = replace(TRIAL, external=replace(pool, time=pool.time * factor, progression=pool.progression * factor))
    assert diagnostic(apply("tvw", corrected), "drift_hr") == pytest.approx(1, abs=2e-3)


def test_the_donor_time_factor_stretches_time_after_the_switch_only():
    trial = one_switcher(35, 40, [30], [100])
    assert apply("wrsi", trial, balance=["X"], donor_time_factor=2).estimate.rows[0].stop[0] == 160
    (rows,) = apply("tvw", trial, balance=["X"], donor_time_factor=2).estimate.rows
    assert (rows.start[-1], rows.stop[-1]) == (40, 160)


@pytest.mark.parametrize("method", ["wkmi", "tvw"])
def test_at_the_tipping_factor_the_interval_reaches_one(method):
    plan = crossover({"id": "a", "method": method, "tipping_point": True})
    factor = stat(trialswitch.run(plan), "a", "tipping_factor", "diagnostic")
    at_factor = trialswitch.run(crossover({"id": "a", "method": method, "donor_time_factor": factor}))
    assert factor > 1 and stat(at_factor, "a", "hr_upper") == pytest.approx(1, abs=0.003)


def test_the_published_window_warns_and_names_the_band_which_does_not():
    run = trialswitch.run(
        crossover({"id": "paper", "method": "tvw"}, {"id": "band", "method": "tvw", "window": "band"})
    )
    assert any("markedly later" in text and "`window: band`" in text for text in run.warnings["paper"])
    assert not any("markedly" in text for text in run.warnings["band"])
