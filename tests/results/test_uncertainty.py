"""Intervals of curves from the resamples, differences at landmarks, and one-sided tests."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import trialswitch
from support import apply, cautions, crossover, stat
from trialswitch.estimator.bootstrap import resample
from trialswitch.estimator.curves import Grid, Horizons, arm_rows
from trialswitch.plugin import Rows
from trialswitch.results.stats import Presentation
from trialswitch.results.uncertainty import summarise
from trialswitch.testing import simulated_trial

REPORT = {"time_unit": "months", "landmarks": [12, 500]}
ROW = st.tuples(st.integers(0, 5), st.integers(1, 9), st.booleans(), st.integers(0, 1), st.floats(0.01, 50))


@given(st.lists(ROW, min_size=1, max_size=25), st.booleans())
def test_a_resamples_curves_are_the_kaplan_meier_estimates(table, plain):
    start, length, event, arm, weight = map(np.array, zip(*table, strict=True))
    rows = Rows(np.arange(len(arm)), start + length, event, arm, *(() if plain else (start, weight)))
    found = Grid(np.arange(0, 16, 0.5), np.array([7.5])).read([rows])
    for own in set(arm):
        curve = arm_rows(rows, own).curve(7.5)
        expected = replace(curve, last_time=np.inf).at(np.arange(0, 16, 0.5))
        assert_allclose(found[own], [*expected, curve.restricted_mean], atol=1e-9)


@given(st.lists(st.floats(allow_infinity=False), max_size=20), st.sampled_from(["time", "number", "probability"]))
def test_a_series_prints_as_its_values_do(values, kind):
    with np.errstate(all="ignore"):
        assert Presentation().texts(np.array(values), kind) == [Presentation().text(value, kind) for value in values]


def test_without_an_adjustment_the_resamples_give_greenwoods_intervals():
    run = trialswitch.run(
        crossover({"id": "a", "method": "itt"}, {"id": "b", "method": "itt", "bootstrap": 800}, report=REPORT)
    )
    for key in (("landmark", "Chemotherapy", "12"), ("landmark", "", "12"), ("rmst", "Experimental"), ("rmst",)):
        formula, resampled = (stat(run, own, "upper", *key) - stat(run, own, "lower", *key) for own in "ab")
        # Four Monte Carlo errors of an SD.
        assert resampled == pytest.approx(formula, rel=4 / math.sqrt(2 * 800)) and resampled != formula
    assert all(math.isnan(stat(run, "b", name, "landmark", "", "500")) for name in ("difference", "lower", "p_value"))


def test_after_estimating_psi_only_the_bootstrap_gives_differences_an_interval_and_it_widens_the_controls():
    analyses = {"id": "a", "method": "rpsftm"}, {"id": "b", "method": "rpsftm", "bootstrap": 300}
    run = trialswitch.run(crossover(*analyses, report=REPORT))
    for key in (("landmark", "", "12"), ("rmst",)):
        assert math.isnan(stat(run, "a", "lower", *key))
        assert stat(run, "b", "lower", *key) < stat(run, "a", "difference", *key) < stat(run, "b", "upper", *key)
    assert stat(run, "b", "se", "rmst", "Chemotherapy") > 1.1 * stat(run, "a", "se", "rmst", "Chemotherapy")


def test_percentile_limits_are_those_of_each_resamples_own_median_and_mean():
    trial = replace(simulated_trial(n=200, n_external=10), external=None)
    application = replace(
        apply("ipcw", trial, bootstrap=24, bootstrap_interval="percentile", alpha=0.4), horizons=Horizons((), 400.0)
    )
    samples = resample(trial, (), np.random.default_rng((1, 0, 1)), 24)
    curves = [arm_rows(apply("ipcw", sample).estimate.rows[0], 0).curve(400) for sample in samples]
    found = summarise(application, application.curves)
    # With 24 resamples, the 20th and 80th percentiles are the 5th and the 20th.
    medians, means = np.sort(
        [(curve.quantile(0.5, 0.4, "plain")[0], curve.restricted_mean) for curve in curves], axis=0
    ).T
    assert found.curves[0].quantile(0.5, 0.4, "log-log")[1:] == pytest.approx(medians[[4, 19]])
    assert (found.means[0][0].lower, found.means[0][0].upper) == pytest.approx(means[[4, 19]])


@pytest.mark.parametrize(("resamples", "warns"), [(200, True), (1000, False)])
def test_percentile_limits_that_the_resamples_cannot_resolve_are_warned_of(resamples, warns):
    application = apply("itt", simulated_trial(n=100), bootstrap=resamples, bootstrap_interval="percentile")
    assert ("Monte Carlo" in cautions(application)) == warns


@pytest.mark.parametrize("method", ["itt", "rpsftm", "tvw"])
@pytest.mark.parametrize("swapped", [False, True])
def test_one_side_halves_the_p_value_of_a_benefit_and_leaves_the_curves_at_95_percent(method, swapped):
    plan = crossover(
        {"id": "one", "method": method, "sides": 1, "alpha": 0.01},
        {"id": "two", "method": method, "alpha": 0.02},
        {"id": "usual", "method": method},
    )
    if swapped:
        adtte = plan["trial"]["adtte"]
        adtte.loc[(adtte["TRTP"] == "Chemotherapy") & (adtte.index % 3 > 0), "CNSR"] = 1
        plan["trial"]["adtte"] = adtte.drop(columns="EVNTDESC")
    run = trialswitch.run(plan)
    assert (stat(run, "one", "hr") > 1) == swapped
    z = stats.norm.isf(stat(run, "two", "p_value") / 2)
    assert stat(run, "one", "p_value") == pytest.approx(stats.norm.cdf(z if swapped else -z))
    assert stat(run, "one", "hr_upper") == stat(run, "two", "hr_upper")
    assert stat(run, "one", "lower", "rmst", "Experimental") == stat(run, "usual", "lower", "rmst", "Experimental")
