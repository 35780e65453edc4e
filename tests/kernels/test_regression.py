import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from support import in_r, needs_r
from trialswitch.kernels.aft import AftModel
from trialswitch.kernels.logistic import fit_logistic
from trialswitch.kernels.newton import ESTIMATED, INFINITE

rng = np.random.default_rng(1)
X = np.column_stack((rng.integers(0, 2, 150), rng.normal(60, 10, 150)))
TIME, EVENT = np.ceil(rng.weibull(1.4, 150) * 300 * np.exp(0.4 * X[:, 0])), rng.random(150) < 0.7
CLUSTER, FREQUENCY = rng.integers(0, 60, 150), rng.integers(1, 4, 150)
FRAME = pd.DataFrame({"z": X[:, 0], "x": X[:, 1], "time": TIME, "event": EVENT * 1, "id": CLUSTER})
DISTRIBUTIONS = ["weibull", "exponential", "lognormal", "loglogistic"]


@needs_r
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_aft_matches_survreg(distribution):
    script = f"f <- survreg(Surv(time, event) ~ z + x, d, dist = '{distribution}')"
    script += "; s <- summary(f)$table; out(beta = s[, 1], se = s[, 2], sigma = f$scale, l = logLik(f))"
    r = in_r(script, d=FRAME)
    fit = AftModel(X, distribution).fit(TIME, EVENT)
    assert_allclose(fit.coefficients, r["beta"][1:3], rtol=1e-6)
    assert_allclose(fit.standard_errors(), r["se"][1:3], rtol=1e-6)
    assert_allclose(fit.summary().coefficients, r["beta"], rtol=1e-6)
    assert_allclose(fit.summary().se, r["se"], rtol=1e-6)
    assert_allclose(fit.summary().loglik, r["l"], rtol=1e-9)
    assert_allclose(fit.sigma, r["sigma"], rtol=1e-6)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_aft_frequencies_and_warm_starts_equal_a_fresh_fit_to_repeated_rows(distribution):
    model = AftModel(X, distribution, FREQUENCY * 1.0)
    model.fit(TIME**2, ~EVENT)
    repeated = AftModel(X.repeat(FREQUENCY, axis=0), distribution).fit(TIME.repeat(FREQUENCY), EVENT.repeat(FREQUENCY))
    assert_allclose(model.fit(TIME, EVENT).coefficients, repeated.coefficients, atol=1e-8)


@needs_r
def test_logistic_matches_glm_with_a_clustered_sandwich():
    r = in_r(
        """
        f <- glm(event ~ z + x, binomial, d, epsilon = 1e-14)
        meat <- crossprod(rowsum(model.matrix(f) * (d$event - fitted(f)), d$id))
        out(beta = coef(f)[-1], p = fitted(f), se = sqrt(diag(vcov(f)))[-1],
          robust = sqrt(diag(vcov(f) %*% meat %*% vcov(f)))[-1], intercept = summary(f)$coef[1, 1:2], l = logLik(f))
        """,
        d=FRAME,
    )
    fit = fit_logistic(X, EVENT)
    assert_allclose(fit.coefficients, r["beta"], rtol=1e-7)
    assert_allclose(fit.probability, r["p"], rtol=1e-8)
    assert_allclose(fit.standard_errors(), r["se"], rtol=1e-6)
    assert_allclose(fit.standard_errors(CLUSTER), r["robust"], rtol=1e-6)
    assert_allclose(fit.intercept(), r["intercept"], rtol=1e-6)
    assert_allclose(fit.loglik, r["l"], rtol=1e-9)


def test_separation_is_flagged_and_the_fitted_values_converge():
    group, outcome = np.array([[0.0]] * 4 + [[1.0]] * 3), np.array([1, 0, 0, 0, 0, 0, 0], dtype=bool)
    fit = fit_logistic(group, outcome)
    assert fit.state.tolist() == [INFINITE]
    assert_allclose(fit.probability, [0.25] * 4 + [0] * 3, atol=1e-7)
    penalised = fit_logistic(group, outcome, firth=True)
    assert penalised.state.tolist() == [ESTIMATED]
    assert_allclose(penalised.probability, [1.5 / 5] * 4 + [0.5 / 4] * 3, atol=1e-7)


def test_firth_maximises_the_penalised_likelihood_that_scipy_does():
    design = np.column_stack((np.ones(150), X[:, 0], X[:, 1] / 10 - 6)).repeat(FREQUENCY, axis=0)

    def loss(beta):
        p = 1 / (1 + np.exp(-design @ beta))
        loglik = np.log(np.where(EVENT.repeat(FREQUENCY), p, 1 - p)).sum()
        return -loglik - np.linalg.slogdet(design.T * p * (1 - p) @ design)[1] / 2

    expected = minimize(loss, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x
    fit = fit_logistic(X, EVENT, firth=True, frequency=FREQUENCY * 1.0)
    assert_allclose(fit.coefficients * [1, 10], expected[1:], atol=1e-6)
