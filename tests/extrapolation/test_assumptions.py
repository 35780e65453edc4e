"""Joint fits, waning, the general population's hazard, cure and discounting, against algebra, scipy and R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import trialswitch
from support import crossover, in_r, needs_r, small_plan, stat
from trialswitch.estimator.extrapolation import stacked
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.extrapolation import GeneralPopulation, Projection
from trialswitch.kernels.incomplete_gamma import gamma_tail
from trialswitch.kernels.parametric import Likelihoods, ParametricFit

Q = 4e-5 * np.exp(0.09 * np.arange(101))
LIFE_TABLE = pd.DataFrame({"age": range(101), "male": Q, "female": Q / 2})
AGES = np.array([55.0, 61.3, 70.75, 99.5, 104])
POPULATION = GeneralPopulation.of([(Q, AGES)])


def weibulls(*pairs):
    return [(DISTRIBUTIONS["weibull"], np.log([pair])) for pair in pairs]


@given(st.floats(-4, 8), st.floats(-6, 6), st.booleans())
def test_the_incomplete_gamma_function_is_scipys(log_shape, z, upper):
    shape = np.exp(log_shape)
    x = shape * np.exp(z * np.array([[0, 0.3, 1]]) / np.sqrt(max(shape, 0.2)))
    expected = (special.gammaincc if upper else special.gammainc)(shape, x)
    assert gamma_tail(np.array([[shape]]), np.log(x), upper=upper) == pytest.approx(expected, rel=1e-8, abs=1e-300)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_resamples_fitted_side_by_side_equal_those_fitted_alone(name):
    rng, samples = np.random.default_rng(1), []
    for size, end in ((200, 40), (90, np.inf), (400, 25)):
        death = 20 * rng.weibull(1.3, size)
        samples.append(stacked([Rows(np.arange(size), death.clip(max=end), death < end, np.zeros(size, int))], 1))
    with np.errstate(all="ignore"):
        fit = ParametricFit.of(DISTRIBUTIONS[name], samples[0])
        alone = [fit.again(Likelihoods([sample.likelihood]))[0] for sample in samples]
        assert fit.again(Likelihoods([sample.likelihood for sample in samples])) == pytest.approx(np.array(alone), 1e-6)


@pytest.mark.parametrize("cure", [None, 100.3])
def test_the_curves_are_those_of_a_fine_integration_of_the_hazards(cure):
    step, pairs = 0.005, ((0.6, 15), (0.5, 40))
    time = np.arange(step / 2, 400, step)
    control, experimental = (shape / scale * (time / scale) ** (shape - 1) for shape, scale in pairs)

    def survival(hazard):
        return np.exp(-step * (hazard.cumsum(axis=-1) - hazard / 2))

    each = -np.log1p(-Q)[np.minimum(AGES[:, None] + time / 12, 100).astype(int)] / 12
    floor, own = np.average(each, axis=0, weights=survival(each)), np.interp(time, [20.2, 47.7], [1, 0])
    fitted = np.array([control, experimental])
    assumed = np.maximum([control, own * experimental + (1 - own) * control], floor)
    assumed = np.where(time > (cure or np.inf), floor, assumed)
    expected = [stats.weibull_min.sf(time, a, scale=b) for a, b in pairs] * survival(assumed - fitted)
    keys = {"waning": (20.2, 47.7), "population": POPULATION, "cured_after": cure, "discount": 0.05}
    at = [6000, 70_000]
    projection = Projection(horizon=400, times=tuple(time[at]), year=12, typical=10, **keys)
    found = projection.measures(weibulls(*pairs))
    assert found.mean[:, 0] == pytest.approx(step * expected.sum(axis=1), rel=2e-4)
    assert found.discounted_mean[:, 0] == pytest.approx(step * expected @ 1.05 ** (-time / 12), rel=2e-4)
    assert np.exp(-found.cumulative_hazard[:, 0]) == pytest.approx(expected[:, at], rel=2e-4)
    assert np.exp(found.log_hazard_ratio[0]) == pytest.approx((assumed[1] / assumed[0])[at], rel=1e-3)
    assert projection.population_means()[0] == pytest.approx(step * survival(each).mean(axis=0).sum(), rel=1e-5)


@given(st.lists(st.tuples(st.floats(0.3, 8), st.floats(2, 500)), min_size=2, max_size=2), st.floats(0, 90))
def test_no_curve_rises_or_outlives_the_general_population(pairs, start):
    projection = Projection(horizon=600, year=12, typical=10, waning=(start, 90), population=POPULATION)
    times = np.linspace(0, 600, 51)
    with np.errstate(all="ignore"):
        survival = projection.survival(weibulls(*pairs), times)[:, 0]
    assert (np.diff(survival / np.exp(-projection.of_population(times))) <= 1e-9).all()


def test_nobody_outlives_an_age_whose_probability_of_death_is_one():
    population = GeneralPopulation.of([(np.array([0, 0, 0.5, 1]), np.array([0.0, 2.0]))])
    projection = Projection(horizon=600, year=12, typical=1, population=population, cured_after=0)
    assert np.exp(-projection.of_population(np.array([12.0, 24, 36, 48]))) == pytest.approx([0.75, 0.5, 0.25, 0])
    # Both live through a year of age at the hazard log 2, and the younger has two years before it.
    means = projection.measures(weibulls((1, 5), (1, 9))).mean
    assert means == pytest.approx(12 * (1 + 0.5 / np.log(2)), abs=0.15)


def test_the_time_from_which_the_populations_hazard_applies():
    population = GeneralPopulation.of([(np.array([-np.expm1(-0.06)]), np.zeros(1))])
    projection = Projection(horizon=480, year=12, typical=10, population=population)
    # The first hazard is 0.5 / sqrt(100 t), which falls to 0.005 at 100. The second starts from zero and rises.
    starts = projection.population_from(weibulls((0.5, 100), (2, 30)))
    assert starts[0] == pytest.approx(100, abs=0.03) and np.isnan(starts[1])
    assert projection.population_from(weibulls((1, 1000), (1, 1000))) == [0, 0]


@needs_r
@pytest.mark.parametrize("name", ["weibull", "loglogistic", "lognormal"])
def test_a_joint_fit_and_its_interval_are_survregs(name):
    rng, arm = np.random.default_rng(1), np.arange(200) % 2
    death = np.ceil(300 * rng.weibull(1.3, 200) * (1 + arm / 2))
    frame = pd.DataFrame({"t": death.clip(max=600), "d": (death < 600) * 1, "arm": arm})
    theirs = in_r(
        f"f <- survreg(Surv(t, d) ~ arm, x, dist = '{name}'); out(b = c(coef(f)[2], confint(f)[2, ]), aic = AIC(f))",
        x=frame,
    )
    analysis = {"id": "a", "method": "itt", "extrapolate": {"horizon": 5000, "distributions": name, "joint": True}}
    run = trialswitch.run(small_plan(frame.t, frame.d, "CE" * 100, analysis), cross_check=True)
    ratio = [stat(run, "a", f"time_ratio{end}", f"extrapolation:{name}") for end in ("", "_lower", "_upper")]
    assert ratio == pytest.approx(np.exp(theirs["b"]), rel=1e-5)
    assert stat(run, "a", "aic", f"extrapolation:{name}") == pytest.approx(theirs["aic"][0])
    assert stat(run, "a", "difference", "cross_check", level=f"loglik:{name}") < 1e-6


def test_each_joint_model_has_the_ratio_that_it_names():
    keys = {"horizon": 240, "joint": True, "times": [30]}
    run = trialswitch.run(crossover({"id": "a", "method": "itt", "extrapolate": keys}))
    for name, distribution in DISTRIBUTIONS.items():
        rows = run.results.query(f"variable == 'extrapolation:{name}'").set_index(["group", "stat_name"])["stat"]
        lower, ratio, upper = (rows["", distribution.ratio + end] for end in ("_lower", "", "_upper"))
        assert lower < ratio < upper
        if distribution.ratio == "hazard_ratio":
            assert np.log(rows["Experimental", "estimate"]) / np.log(rows["Chemotherapy", "estimate"]) == pytest.approx(
                ratio
            )
            assert [rows["", f"implied_hr{end}"] for end in ("_lower", "")] == pytest.approx([lower, ratio], rel=1e-5)
        else:
            values = np.array([[rows["Chemotherapy", own] for own in distribution.parameters]])
            theta = np.where(np.isin(distribution.parameters, distribution.positive), np.log(abs(values)), values)
            stretched = np.exp(distribution.log_survival(theta, np.array([30 / ratio])))
            assert stretched[0, 0] == pytest.approx(rows["Experimental", "estimate"])


def test_the_delta_method_and_the_bootstrap_agree_and_psi_without_a_bootstrap_has_no_interval():
    keys = {"horizon": 480, "distributions": "lognormal", "life_table": LIFE_TABLE, "discount": "3.5%", "times": 40}
    asked = {"extrapolate": keys | {"joint": True, "waning": {"from": 36, "to": 60}}}
    analyses = [{"id": "delta"}, {"id": "drawn", "bootstrap": 400}, {"id": "psi", "method": "rpsftm"}]
    run = trialswitch.run(crossover(*({"method": "itt"} | own | asked for own in analyses)))
    rows = run.results.query("variable == 'extrapolation:lognormal'")
    lower, upper = (
        rows[rows["stat_name"].str.endswith(end)].groupby("analysis_id")["stat"].apply(np.array)
        for end in ("lower", "upper")
    )
    widths = upper - lower
    assert len(widths["delta"]) == 11 and widths["drawn"] == pytest.approx(widths["delta"], rel=0.15)
    assert np.isnan(widths["psi"]).all()


def test_assumptions_that_contradict_the_data_or_lack_a_fit_are_reported():
    keys = {"horizon": 480, "distributions": "gompertz", "life_table": LIFE_TABLE}
    analyses = {"late": keys | {"cured_after": 60}, "early": keys | {"cured_after": 5}}
    run = trialswitch.run(crossover(*({"id": id, "method": "itt", "extrapolate": own} for id, own in analyses.items())))
    said = {name: " ".join(run.warnings.get(name, ())) for name in analyses}
    assert "within the follow-up" in said["early"] and "within the follow-up" not in said["late"]
    assert "never reaches zero" not in said["late"]
    assert stat(run, "late", "population_hazard_from", "extrapolation:gompertz", "Experimental") == pytest.approx(60)
    waning = {"horizon": 900, "distributions": "weibull", "waning": {"from": 99, "to": 200}}
    plan = small_plan(
        np.arange(1, 41),
        (np.arange(40) % 2 > 0) | (np.arange(40) < 8),
        "CE" * 20,
        {"id": "a", "method": "itt", "extrapolate": waning},
    )
    run = trialswitch.run(plan)
    assert np.isnan(stat(run, "a", "mean", "extrapolation:weibull", "E"))
    assert "waning needs the control arm's hazard" in " ".join(run.warnings["a"])
