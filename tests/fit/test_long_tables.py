"""Long tables take short cuts. The answers must be those of the long way round."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import gbcal


def design(n, rng):
    """The last column is a rare level, which a subsample is likely to miss."""
    rare = np.zeros(n)
    rare[1:80:8] = 1
    return np.c_[np.ones(n), rng.normal(size=n), rng.lognormal(size=n).clip(0, 20), rare]


@pytest.mark.filterwarnings("ignore::gbcal.CalibrationWarning")
@pytest.mark.parametrize("q", [0.03, 0.5, 0.9])
@pytest.mark.parametrize("decimals", [1, 12])
def test_quantile_fit_attains_the_optimum_of_the_whole_linear_program(q, decimals):
    rng = np.random.default_rng(0)
    X, weights = design(4000, rng), rng.uniform(0.2, 3, 4000)
    y = (X.sum(axis=1) + X[:, 2] * rng.standard_t(2, 4000)).round(decimals)
    residuals = y - X @ gbcal.fit(X, y, gbcal.losses.Quantile(q), weights=weights).params.to_numpy()
    dual = optimize.linprog(-y, A_eq=X.T, b_eq=np.zeros(4), bounds=np.outer(weights, [q - 1, q]))
    assert_allclose(weights @ (residuals * (q - (residuals < 0))), -dual.fun, rtol=1e-9)


@pytest.mark.parametrize("columns", [3, 4])
@pytest.mark.parametrize("loss", ["poisson", "logistic"])
def test_a_start_from_some_of_the_rows_ends_where_statsmodels_does(loss, columns):
    rng = np.random.default_rng(0)
    X = design(21_000, rng)[:, :columns]
    y = rng.poisson(np.exp(0.3 * X[:, 1] - 0.3))
    family = sm.families.Poisson()
    if loss == "logistic":
        y, family = 1.0 * (y > 0), sm.families.Binomial()
    ours, theirs = gbcal.fit(X, y, loss), sm.GLM(y, X, family).fit(cov_type="HC0", tol=1e-12)
    assert_allclose(ours.params, theirs.params, atol=1e-7)
    assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-5, atol=1e-12)


def test_bootstrap_calibration_keeps_no_resampled_designs():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 20))
    fit = gbcal.fit(X, rng.poisson(1, 10_000), "poisson")
    tracemalloc.start()
    try:
        gbcal.learning_rate(fit, "bc", B=40, draws=100, random_seed=0)
        assert tracemalloc.get_traced_memory()[1] < 10 * X.nbytes
    finally:
        tracemalloc.stop()
