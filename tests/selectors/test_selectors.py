"""Each resampling or rival rate, against a limit that is known."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning, priors


def test_bc_equals_the_exact_search_for_a_normal_mean():
    """With a flat prior, resample b covers exactly when 2ωn(ȳ_b − ȳ)² is below the χ² quantile."""
    y = np.random.default_rng(0).exponential(size=60)
    means = np.random.default_rng(1).multinomial(60, np.full(60, 1 / 60), size=199) @ y / 60
    exact = stats.chi2.ppf(0.9, 1) / np.sort(120 * (means - y.mean()) ** 2)[179]
    fit = gbcal.fit(np.ones((60, 1)), y, "quadratic")
    assert_allclose(
        gbcal.learning_rate(fit, "bc", B=199, level=0.9, draws=4000, random_seed=1),
        exact,
        rtol=0.005,
    )


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_bc_tends_to_cm_on_any_scale(scale):
    X, y, _, groups = gbcal.study.generate("clustered", 2000, random_seed=1)
    fit = gbcal.fit(X, scale * y, "quadratic", groups=groups)
    omega = gbcal.learning_rate(fit, "bc", B=1000, draws=200, random_seed=1)
    assert abs(gbcal.predicted_coverage(fit, omega) - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 1000)


def test_bc_says_when_it_cannot_answer(table):
    fit = gbcal.fit("y ~ x", table, "quadratic")
    with pytest.raises(CalibrationError, match="did not converge"):
        gbcal.learning_rate(fit, "bc", B=20, draws=200, prior=priors.Normal(sd=1e-3), random_seed=0)
    table.loc[:2, "g"] = "rare"
    with pytest.warns(CalibrationWarning, match="resamples have no unique minimiser"):
        gbcal.learning_rate(gbcal.fit("y ~ g", table, "quadratic"), "bc", draws=100, random_seed=0)


def test_matsubara_tends_to_ws1():
    X, y, _ = gbcal.study.generate(2, 2000, random_seed=0)
    fit, B = gbcal.fit(X * [3, 1, 1, 1], y, "quadratic"), 2000
    omega = gbcal.learning_rate(fit, "matsubara", B=B, prior="normal", random_seed=0)
    assert_allclose(omega, gbcal.learning_rate(fit, "ws1"), rtol=4 * np.sqrt(2 / B))
    assert omega < 0.7 * gbcal.learning_rate(fit, "ws2")


def test_matsubara_with_a_prior_against_the_closed_form():
    y = np.random.default_rng(0).normal(3, 1, 30)
    means = np.random.default_rng(1).multinomial(30, np.full(30, 1 / 30), size=50) @ y / 30
    gradients = 60 * (means - y.mean())
    fit = gbcal.fit(np.ones((30, 1)), y, "quadratic")
    expected = (-gradients * means / 0.5**2 + 60).sum() / (gradients**2).sum()
    assert_allclose(
        gbcal.learning_rate(fit, "matsubara", B=50, prior=priors.Normal(sd=0.5), random_seed=1),
        expected,
        rtol=1e-6,
    )
    with pytest.raises(CalibrationError, match="no positive solution"):
        gbcal.learning_rate(fit, "matsubara", prior=priors.Normal(y.mean(), 0.01), random_seed=1)


@pytest.mark.parametrize(
    "loss, response, family, factor",
    [
        ("quadratic", "y", sm.families.Gaussian(), 2),
        ("poisson", "count", sm.families.Poisson(), 1),
        ("logistic", "event", sm.families.Binomial(), 1),
    ],
)
def test_quasi_is_the_reciprocal_dispersion(table, loss, response, family, factor):
    reference = sm.GLM(table[response], table[["x", "z"]], family, var_weights=table.w).fit(
        scale="X2", tol=1e-13
    )
    fit = gbcal.fit(f"{response} ~ 0 + x + z", table, loss, weights="w")
    assert_allclose(gbcal.learning_rate(fit, "quasi"), 1 / (factor * reference.scale), rtol=1e-7)


def test_holmes_walker_for_a_normal_mean():
    """The loss (y − θ)² is the likelihood of variance ½, and every expectation is explicit."""
    y = np.random.default_rng(0).normal(1, 2, 100)
    fit = gbcal.fit(np.ones((100, 1)), y, "quadratic")
    spread = 0.7**2 + (y.mean() - 0.3) ** 2
    assert_allclose(
        gbcal.learning_rate(fit, "holmes-walker", prior=priors.Normal(0.3, 0.7)) ** 2,
        (0.5 + spread) / (y.var() + spread),
    )


def test_holmes_walker_is_one_for_a_true_model():
    rng, n = np.random.default_rng(0), 40_000
    X = np.column_stack([np.ones(n), rng.uniform(-1, 1, n)])
    fit = gbcal.fit(X, rng.poisson(np.exp(X @ [1, 0.3])), "poisson")
    assert_allclose(gbcal.learning_rate(fit, "holmes-walker"), 1, atol=4 / np.sqrt(n))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:'safebayes' chose the smallest")
def test_safebayes_against_the_conjugate_closed_form(seed):
    """Noisy data and a well-centred prior: learning too fast predicts worse."""
    y = np.random.default_rng(seed).normal(0, 6, 150)
    sd = 0.5
    start = 5

    def sequential(omega):
        seen = np.arange(start, len(y))
        variance = 1 / (2 * omega * seen + sd**-2)
        return ((y[start:] - 2 * omega * np.cumsum(y)[seen - 1] * variance) ** 2 + variance).sum()

    best = np.exp(optimize.minimize_scalar(lambda t: sequential(np.exp(t)), bounds=(-9, 3)).x)
    grid = [best / 6, best, best * 6, best * 36]
    fit = gbcal.fit(np.ones((150, 1)), y, "quadratic")
    omega = gbcal.learning_rate(
        fit, "safebayes", grid=grid, prior=priors.Normal(sd=sd), draws=4000, random_seed=seed
    )
    assert omega == min(grid, key=sequential)


def test_safebayes_says_when_its_grid_does_not_suit_the_loss(table):
    with pytest.warns(CalibrationWarning, match="largest rate on its grid"):
        gbcal.learning_rate(
            gbcal.fit("I(y / 100) ~ x", table, "quadratic"), "safebayes", draws=200, random_seed=0
        )


@pytest.mark.parametrize("outlier", [None, 6.0])
def test_cm_small_by_the_plain_formula(outlier):
    X, y, _ = gbcal.study.generate(2, 60, random_seed=0)
    X[0, 1] = outlier or X[0, 1]
    fit, Q = gbcal.fit(X, y, "quadratic"), np.linalg.qr(X)[0]
    hat = Q @ Q.T
    residuals, leverage = y - hat @ y, hat.diagonal()
    reach = stats.chi2.ppf(0.95, 4) / gbcal.learning_rate(fit, "cm") / fit.eigenvalues.sum()
    ceiling = abs(residuals) + np.sqrt(reach * hat**2 @ (residuals**2 / (1 - leverage)))
    errors = np.minimum(abs(residuals) / np.sqrt((1 - reach * leverage).clip(1e-30)), ceiling)
    assert outlier is None or errors[0] == ceiling[0]

    def quantile(A, mean):
        squares, cubes = (A @ A).trace(), (A @ A @ A).trace()
        return stats.pearson3.ppf(
            0.95, 8 * cubes / (2 * squares) ** 1.5, mean, np.sqrt(2 * squares)
        )

    A = hat * np.outer(residuals, residuals)
    signs = quantile(A, A.trace()) / quantile(A - np.diag(A.diagonal()), A.trace())
    expected = gbcal.rates.cm(np.eye(4), 2 * Q.T * errors**2 @ Q) * signs
    assert_allclose(gbcal.learning_rate(fit, "cm-small"), expected, rtol=1e-8)


def test_cm_small_restores_most_of_the_coverage_that_a_far_outlying_row_takes():
    """Not all of it: "Small samples" measures the shortfall that is left."""
    rng, reps, hits = np.random.default_rng(0), 500, {"cm": 0, "cm-small": 0}
    for _ in range(reps):
        X = np.column_stack([np.ones(100), np.r_[40, rng.normal(size=99)]])
        fit = gbcal.fit(X, rng.normal(size=100), "quadratic")
        for method in hits:
            variance = fit.naive_cov[1, 1] / gbcal.learning_rate(fit, method, terms="x1")
            hits[method] += fit.params["x1"] ** 2 < stats.chi2.ppf(0.95, 1) * variance
    assert hits["cm"] / reps < 0.7
    assert abs(hits["cm-small"] / reps - 0.95) < (0.95 - hits["cm"] / reps) / 4


def logistic_gain(X, y):
    """CM-small over what it gives the same loss when it does not know it to be logistic."""

    class Unknown(gbcal.losses.Logistic):
        pass

    known, unknown = (
        gbcal.learning_rate(gbcal.fit(X, y, loss), "cm-small") for loss in ("logistic", Unknown())
    )
    return known / unknown


def test_cm_small_makes_up_for_the_bias_of_a_logistic_J():
    lost, gains = [], []
    for seed in range(600):
        X, y, theta = gbcal.study.generate("crowded", 400, random_seed=seed)
        true_J = X.T * gbcal.losses.Logistic().curvature(y, X @ theta) @ X / 400
        lost.append(1 - np.linalg.solve(true_J, gbcal.fit(X, y, "logistic").J).trace() / 7)
        gains.append(logistic_gain(X, y) - 1)
    error = stats.sem(np.subtract(lost, gains))
    assert np.mean(lost) > 6 * error
    assert abs(np.mean(lost) - np.mean(gains)) < 3 * error


def test_the_logistic_correction_for_one_share_has_a_closed_form():
    """The expectation of p̂(1 − p̂) is p(1 − p)(1 − 1/n)."""
    assert_allclose(logistic_gain(np.ones((50, 1)), np.arange(50) < 10), 1 + 1 / 51)


def test_cm_small_refuses_quantile_loss(table):
    with pytest.raises(CalibrationError, match="Use gbcal.calibrate"):
        gbcal.learning_rate(gbcal.fit("y ~ x", table, "quantile"), "cm-small")


def test_cm_small_tends_to_cm():
    X, y, _ = gbcal.study.generate("overdispersed", 200_000, random_seed=0)
    fit = gbcal.fit(X, y, "poisson")
    for options in ({}, {"terms": "x1"}, {"mean_field": True}):
        assert_allclose(
            gbcal.learning_rate(fit, "cm-small", **options),
            gbcal.learning_rate(fit, "cm", **options),
            rtol=1e-3,
        )


@pytest.mark.parametrize("correction, power", [("hc2", 1), ("hc3", 2)])
def test_leverage_correction_with_an_effect_for_each_cluster(table, correction, power):
    """Within clusters the model has one column, so each cluster's correction is one number."""
    x, y = (table[name] - table.groupby("cluster")[name].transform("mean") for name in "xy")
    scores = np.bincount(table.cluster, x * (y - x * (x @ y) / (x @ x)))
    shares = np.bincount(table.cluster, x**2) / (x @ x)
    with pytest.warns(CalibrationWarning, match="terms="):
        fit = gbcal.fit("y ~ x + C(cluster)", table, "quadratic", groups="cluster")
    omega = gbcal.learning_rate(fit, "cm", terms="x", correction=correction)
    assert_allclose(
        fit.naive_cov[1, 1] / omega, (scores**2 / (1 - shares) ** power).sum() / (x @ x) ** 2
    )
    within = gbcal.fit(x.to_frame(), y, "quadratic", groups=table.cluster)
    assert_allclose(
        gbcal.learning_rate(fit, "cm-small", terms="x"), gbcal.learning_rate(within, "cm-small")
    )
    with pytest.raises(CalibrationError, match="one cluster alone"):
        gbcal.learning_rate(fit, "ws2")
