"""CM-small's allowance for a prior."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

import gbcal
from gbcal import CalibrationError, CalibrationWarning, priors, rates


def rate(fit, **options):
    return gbcal.learning_rate(fit, "cm-small", **options)


@pytest.fixture
def data():
    return gbcal.study.generate(1, 100, random_seed=0)


@pytest.mark.parametrize(
    "options", [{}, {"level": 0.8}, {"terms": ["x0", "x2"]}, {"mean_field": True}]
)
def test_a_normal_prior_by_the_plain_formula(data, options):
    X, y, theta = data
    fit, mean, sd = gbcal.fit(X, y, "quadratic"), theta + 0.7, np.array([0.4, 0.5, 0.6, 0.7])
    chosen = np.ix_(*2 * [[0, 2] if "terms" in options else range(4)])

    def cm(H, S):
        K = np.linalg.inv(H)
        J = np.diag(H.diagonal()) if "mean_field" in options else np.linalg.inv(K[chosen])
        return rates.cm(J, J @ (K @ S @ K)[chosen] @ J, options.get("level", 0.95))

    flat, H, P = rate(fit, **options), 100 * fit.J, np.diag(sd**-2)
    S = fit.I * cm(H, fit.I) / flat
    b, K = P @ (fit.params.to_numpy() - mean), np.linalg.inv(H + P / flat)
    share = 1 - np.trace(K @ P @ np.linalg.solve(H, S) @ np.linalg.solve(H, P)) / (b @ K @ b)
    expected = optimize.brentq(
        lambda w: cm(H + P / w, S + share * np.outer(b, b) / w**2) - w, 0.6 * flat, 2 * flat
    )
    assert not np.isclose(expected, flat, rtol=0.005)
    assert_allclose(rate(fit, prior=priors.Normal(mean, sd), **options), expected, rtol=1e-7)


def test_it_restores_the_coverage_that_a_misplaced_prior_takes(data):
    table = gbcal.simulate(
        "quadratic",
        1,
        100,
        reps=600,
        methods=["cm-small", "cm-small-prior"],
        prior=priors.Normal(data[2] + 1.5, 0.5),
        draws=500,
        random_seed=0,
    )
    errors = (table.coverage - 0.95) / np.sqrt(0.95 * 0.05 / 600)
    assert errors["cm-small"] < -3 and abs(errors["cm-small-prior"]) < 3


def test_a_vague_prior_changes_nothing(data):
    fit = gbcal.fit(*data[:2], "huber")
    assert rate(fit, prior=None) == rate(fit)
    assert_allclose(rate(fit, prior=priors.Normal(0, 1e4)), rate(fit), rtol=1e-7)


def test_the_order_of_the_columns_does_not_matter():
    X, y, _ = gbcal.study.generate("frailty", 100, random_seed=0)
    one, other = (gbcal.fit(Z, y, "poisson") for Z in (X, X[:, [2, 0, 3, 1]]))
    assert not np.isclose(rate(one, prior="hierarchical"), rate(one), rtol=0.005)
    assert_allclose(rate(one, prior="hierarchical"), rate(other, prior="hierarchical"), rtol=1e-7)


def test_a_pymc_models_own_prior_counts_only_when_asked_for():
    X, y, _ = gbcal.study.generate("frailty", 100, random_seed=0)
    with pm.Model() as model:
        pm.Poisson("y", pm.math.exp(X @ pm.Normal("beta", 0.5, 1, shape=4)), observed=y)
    theirs, ours = gbcal.fit_pymc(model), gbcal.fit(X, y, "poisson")
    assert_allclose(rate(theirs), rate(ours), rtol=1e-5)
    assert_allclose(rate(theirs, prior=None), rate(ours, prior=priors.Normal(0.5, 1)), rtol=1e-5)
    assert not np.isclose(rate(theirs, prior=None), rate(theirs), rtol=0.005)


@pytest.mark.parametrize("shift, advice", [(0, "leans on the prior"), (1, "cover too seldom")])
def test_a_prior_that_outweighs_the_data_is_named(data, shift, advice):
    fit = gbcal.fit(*data[:2], "quadratic")
    with pytest.warns(CalibrationWarning, match=advice):
        omega = rate(fit, prior=priors.Normal(fit.params.to_numpy() + shift, 0.05))
    assert 0.5 <= omega / rate(fit) <= 2


def test_a_prior_that_excludes_the_estimate_is_refused(data):
    class Positive(priors.Prior):
        def log_density(self, theta, xp=np):
            return np.where((theta > 0).all(axis=-1), 0, -np.inf)

    with pytest.raises(CalibrationError, match="not finite near the estimate"):
        rate(gbcal.fit(*data[:2], "quadratic"), prior=Positive())


@pytest.mark.parametrize("prior", [priors.Normal(0, 0.8), priors.Normal(0.5, 1.5)])
def test_a_logistic_loss_by_the_plain_formula(prior):
    X, y, _ = gbcal.study.generate("packed", 100, random_seed=0)
    fit = gbcal.fit(X, y, "logistic")
    theta, flat, P = fit.params.to_numpy(), rate(fit), np.eye(10) / prior.sd**2
    H, b = 100 * fit.J, P @ (theta - prior.mean)
    S = fit.I * rates.cm(H, fit.I) / flat
    W, V = np.linalg.inv(H + P / flat), np.linalg.solve(H, np.linalg.solve(H, S).T)
    share = 1 - np.trace(W @ P @ V @ P) / (b @ W @ b)
    p = expit(X @ (theta - share * W @ b / flat))
    moved = X.T * p * (1 - p) @ X
    expected = optimize.brentq(
        lambda w: rates.cm(moved + P / w, S + share * np.outer(b, b) / w**2) - w, flat / 2, 2 * flat
    )
    assert 0 < share < 1
    assert_allclose(rate(fit, prior=prior), expected, rtol=1e-7)
