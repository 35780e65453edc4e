"""Parametric fits against scipy, R and algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from support import in_r, needs_r
from trialswitch.estimator.extrapolation import stacked
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.extrapolation import Projection
from trialswitch.kernels.parametric import ParametricFit
from trialswitch.results.extrapolation import covariance
from trialswitch.results.extrapolation_rows import smoothed_hazard

TIMES = np.geomspace(0.05, 200, 30)
GENGAMMA = DISTRIBUTIONS["gengamma"]


def rows_of(size=300, seed=1, shape=1.3, **columns):
    rng = np.random.default_rng(seed)
    death, end = 20 * rng.weibull(shape, size), rng.uniform(10, 50, size)
    return Rows(np.arange(size), np.minimum(death, end), death <= end, np.zeros(size, int), **columns)


def fitted(name, *datasets, unit=1.0):
    with np.errstate(all="ignore"):
        return ParametricFit.of(DISTRIBUTIONS[name], stacked(datasets, unit))


@pytest.mark.parametrize(
    ("name", "theta", "theirs"),
    [
        ("exponential", np.log([0.05]), stats.expon(scale=20)),
        ("weibull", np.log([1.4, 20]), stats.weibull_min(1.4, scale=20)),
        ("gompertz", [0.01, np.log(0.03)], stats.gompertz(3, scale=100)),
        ("loglogistic", np.log([1.4, 20]), stats.fisk(1.4, scale=20)),
        ("lognormal", [3, np.log(0.8)], stats.lognorm(0.8, scale=np.exp(3))),
        ("gamma", np.log([1.4, 0.1]), stats.gamma(1.4, scale=10)),
        *(
            ("gengamma", [3, np.log(0.8), q], stats.gengamma(q**-2, q / 0.8, scale=np.exp(3) * (q * q) ** (0.8 / q)))
            for q in (-2, -0.2, 0.1, 0.5)
        ),
        ("gengamma", [3, np.log(0.8), 0], stats.lognorm(0.8, scale=np.exp(3))),
    ],
)
def test_the_functions_and_the_mean_are_scipys(name, theta, theirs):
    ours, theta = DISTRIBUTIONS[name], np.array([theta], float)
    assert np.exp(ours.log_survival(theta, TIMES)[0]) == pytest.approx(theirs.sf(TIMES), rel=1e-9)
    assert ours.log_density(theta, TIMES)[0] == pytest.approx(theirs.logpdf(TIMES), rel=1e-9)
    expected = theirs.expect(lambda t: t, ub=240) + 240 * theirs.sf(240)
    means = Projection(horizon=240, year=12, typical=15).measures([(ours, theta)] * 2).mean
    assert means[0, 0] == pytest.approx(expected, rel=1e-6)


@given(st.floats(0.002, 0.012), st.sampled_from([-1, 1]), st.floats(-4, 4))
def test_the_generalised_gamma_near_zero_is_the_incomplete_gamma_function(size, sign, w):
    q = sign * size
    expected = (special.gammaincc if q > 0 else special.gammainc)(q**-2, np.exp(q * w) / q**2)
    assert np.exp(GENGAMMA.log_survival(np.array([[0, 0, q]]), np.exp([w])))[0, 0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_fit_is_the_same_for_split_rows_for_weights_as_for_copies_and_in_any_unit(name):
    rows, copies = rows_of(), np.arange(300) % 3 + 1
    expected = fitted(name, rows.where(np.repeat(rows.subject, copies))).survival(TIMES)
    half = rows.stop / 2
    early = Rows(rows.subject, half, 0 * rows.event, rows.arm, weight=copies)
    split = Rows.stack([early, Rows(rows.subject, rows.stop, rows.event, rows.arm, half, copies)])
    assert fitted(name, split).survival(TIMES) == pytest.approx(expected, abs=1e-6)
    assert fitted(name, split, split, unit=0.001).survival(1000 * TIMES) == pytest.approx(expected, abs=1e-6)


def test_late_entry_is_allowed_for():
    rows = rows_of(40_000, start=np.zeros(40_000))
    rows.start = np.random.default_rng(2).uniform(0, 15, len(rows))
    fit = fitted("weibull", rows.where(rows.start < rows.stop))
    assert np.exp(fit.theta) == pytest.approx([1.3, 20], rel=0.03)


@needs_r
@pytest.mark.parametrize("name", ["weibull", "loglogistic", "lognormal"])
def test_the_covariances_are_survregs(name):
    rows = rows_of(weight=np.random.default_rng(3).uniform(0.3, 3, 300))
    rows.subject = rows.subject // 2
    frame = pd.DataFrame({"t": rows.stop, "d": rows.event * 1, "w": rows.weight, "id": rows.subject})
    # survreg's own `cluster` leaves the weights out of the scores, so the sandwich is made from its residuals.
    theirs = in_r(
        f"weighted <- survreg(Surv(t, d) ~ 1, x, weights = w, dist = '{name}')\n"
        f"out(model = vcov(survreg(Surv(t, d) ~ 1, x, dist = '{name}')),"
        "robust = crossprod(rowsum(x$w * resid(weighted, 'dfbeta'), x$id)))",
        x=frame,
    )
    # survreg has the location and the log of the scale, which is minus the log of the shape.
    change = np.eye(2) if name == "lognormal" else np.array([[0, -1], [1, 0]])
    for kind, own in (("model", rows_of()), ("robust", rows)):
        expected = change @ theirs[kind].reshape(2, 2) @ change.T
        assert covariance(fitted(name, own), [own], 1.0) == pytest.approx(expected, rel=1e-4)


def test_imputations_add_their_variance_by_rubins_rules():
    datasets = [rows_of(2000, seed) for seed in range(20)]
    events, exposure = (np.array([getattr(rows, name).sum() for rows in datasets]) for name in ("event", "stop"))
    expected = np.mean(1 / events) + (1 + 1 / 20) * np.log(events / exposure).var(ddof=1)
    assert covariance(fitted("exponential", *datasets), datasets, 1.0)[0, 0] == pytest.approx(expected, rel=0.02)


def test_the_smoothed_hazard_follows_a_known_one_to_its_ends():
    rng = np.random.default_rng(1)
    death = np.log1p(rng.exponential(size=50_000) * 0.05 / 0.02) / 0.05
    times, hazard = smoothed_hazard(stacked([Rows(np.arange(50_000), death.clip(max=40), death < 40, 0 * death)], 1))
    assert times[0] < 0.5 and times[-1] > 39 and hazard == pytest.approx(0.02 * np.exp(0.05 * times), rel=0.1)
