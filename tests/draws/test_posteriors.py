"""Weighted draws, NUTS and the adjusted posteriors, against closed forms and each other."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from figures import drawn_range
from monte_carlo import draws_match
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning, priors
from gbcal._frontend import container


def conjugate(X, y, omega, prior):
    cov = np.linalg.inv(2 * omega * X.T @ X + np.eye(X.shape[1]) / prior.sd**2)
    return cov @ (2 * omega * X.T @ y + prior.mean / prior.sd**2), cov


@pytest.mark.parametrize("sd, refined", [(10, False), (0.1, True), (0.001, True)])
def test_weighted_draws_against_the_conjugate_posterior(sd, refined):
    X, y, _ = gbcal.study.generate(3, 100, random_seed=0)
    prior = priors.Normal(0.5, sd)
    mean, cov = conjugate(X, y, 0.2, prior)
    posterior = gbcal.weighted_draws(gbcal.fit(X, y, "quadratic"), 0.2, prior=prior, random_seed=0)
    assert posterior.refined == refined and posterior.ess >= 2000
    root = np.linalg.cholesky(cov)
    error = 1 / np.sqrt(posterior.ess)
    assert_allclose(np.linalg.solve(root, posterior.mean - mean), 0, atol=4 * error)
    assert_allclose(np.linalg.solve(cov, posterior.cov), np.eye(4), atol=6 * error)
    for level in (0.5, 0.95):
        edge = mean + root[:, 0] * stats.chi.ppf(level, 4)
        assert abs(posterior.region().mass_above(edge) - level) < 4 * error * np.sqrt(
            level * (1 - level)
        )


@pytest.mark.parametrize("loss", ["quadratic", "huber", "poisson"])
@pytest.mark.parametrize("spread", [0.02, 0.3, 3])
def test_fast_totals_equal_the_plain_formula(table, loss, spread):
    y = table["count" if loss == "poisson" else "y"].to_numpy()
    X = table[["x", "z"]].to_numpy()
    fit = gbcal.fit(X, y, loss, weights=table.w, freq_weights=table.k, offset=table.z / 3)
    points = fit.params.to_numpy() + spread * np.random.default_rng(0).normal(size=(700, 2))
    eta = points @ X.T + table.z.to_numpy() / 3
    plain = {
        "quadratic": (y - eta) ** 2,
        "huber": special.huber(1.345, y - eta),
        "poisson": np.exp(eta) - y * eta,
    }
    assert_allclose(
        gbcal.log_posterior(fit, 1)(points), -plain[loss] @ (table.w * table.k), rtol=1e-10
    )


def test_hierarchical_prior_is_the_integral_over_its_variance():
    def density(theta):
        return integrate.quad(
            lambda t: (
                stats.norm.pdf(theta, scale=np.exp(t / 2)).prod()
                * stats.invgamma.pdf(np.exp(t), 0.1, scale=0.1)
                * np.exp(t)
            ),
            -20,
            40,
        )[0]

    points = np.array([[0.1, 0.2, 0], [1, -2, 3]])
    assert_allclose(
        np.diff(priors.Hierarchical().log_density(points)),
        np.diff(np.log([density(p) for p in points])),
        rtol=1e-6,
    )


@pytest.mark.slow
def test_nuts_against_the_conjugate_posterior():
    X, y, _ = gbcal.study.generate(1, 30, random_seed=1)
    prior = priors.Normal(0.5, 0.3)
    fit = gbcal.fit(X, y, "quadratic")
    for omega in (0.1, 2):
        mean, cov = conjugate(X, y, omega, prior)
        draws_match(
            gbcal.sample(fit, omega, prior=prior, draws=4000, random_seed=1)["posterior"]["theta"],
            mean,
            np.sqrt(cov.diagonal()),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "loss, cases",
    [
        ("quadratic", [1, 2, 3]),
        ("huber", [1, 2, 3]),
        ("poisson", ["overdispersed"]),
        ("logistic", ["binary"]),
        ("quantile", ["laplace"]),
    ],
)
def test_weighted_draws_against_nuts(loss, cases):
    for seed, case in enumerate((cases * 2)[:3]):
        X, y, truth = gbcal.study.generate(case, 100, random_seed=seed)
        fit = gbcal.fit(X, y, loss)
        omega = gbcal.learning_rate(fit, "fi")
        weighted = gbcal.weighted_draws(
            fit, omega, prior="hierarchical", draws=50_000, random_seed=seed
        )
        result = gbcal.sample(
            fit, omega, prior="hierarchical", draws=2500, chains=2, random_seed=seed
        )
        draws_match(result["posterior"]["theta"], weighted.mean, np.sqrt(weighted.cov.diagonal()))
        density = gbcal.log_posterior(fit, omega, prior="hierarchical")
        theta = result["posterior"]["theta"].to_numpy()
        mass = weighted.region().mass_above(truth)
        size = az.ess(density(theta))
        error = np.sqrt(max(mass * (1 - mass), 1 / size) / size)
        assert (
            abs(gbcal.regions.highest_density(density, theta).mass_above(truth) - mass) < 4 * error
        )


def test_custom_loss_against_the_exact_gamma_posterior():
    y = np.random.default_rng(0).exponential(size=12)
    fit = gbcal.fit_loss(lambda rate, y: rate[0] * y - np.log(rate[0]), y, {"rate": 1})
    exact = stats.gamma(0.5 * 12 + 1, scale=1 / (0.5 * y.sum()))
    draws_match(
        gbcal.sample(fit, 0.5, random_seed=0)["posterior"]["theta"], exact.mean(), exact.std()
    )


@pytest.mark.slow
def test_result_serves_arviz_and_netcdf(tmp_path):
    X, y, _ = gbcal.study.generate(1, 50, random_seed=1)
    fit = gbcal.fit(X, y, "quadratic")
    result, again = (gbcal.sample(fit, 0.5, prior="hierarchical", random_seed=3) for _ in range(2))
    xr.testing.assert_equal(result["posterior"]["theta"], again["posterior"]["theta"])
    assert list(az.summary(result).index) == [f"theta[x{k}]" for k in range(4)]
    az.plot_trace(result)
    assert drawn_range()[1] == result["posterior"].sizes["draw"] - 1
    result.to_netcdf(tmp_path / "draws.nc")
    loaded = az.from_netcdf(tmp_path / "draws.nc")
    assert loaded.attrs["omega"] == loaded["posterior"].attrs["omega"] == 0.5
    xr.testing.assert_equal(loaded["posterior"]["theta"], result["posterior"]["theta"])
    with pytest.warns(CalibrationWarning, match="R-hat.*effective draws"):
        gbcal.sample(fit, 1e-9, prior="hierarchical", draws=50, tune=2, random_seed=1)


def test_degenerate_weights_are_refused(table):
    fit = gbcal.fit_loss(lambda t, y: 1 - np.exp(-((y - t[0]) ** 2)), table.y.to_numpy(), [1])
    with pytest.raises(CalibrationError, match="degenerate"):  # a bounded loss and a flat prior
        gbcal.weighted_draws(fit, 1e-3, draws=200, random_seed=0)


@pytest.mark.parametrize("method", ["llb", "curvature", "q-posterior"])
@pytest.mark.parametrize("clustered", [False, True])
def test_adjusted_posteriors_have_the_sandwich_covariance(method, clustered):
    X, y, _, *groups = gbcal.study.generate("clustered" if clustered else 2, 4000, random_seed=2)
    fit = gbcal.fit(X, y, "quadratic", groups=groups[0] if clustered else None)
    result = gbcal.sample_adjusted(fit, method, draws=1000, chains=2, random_seed=2)
    theta = az.extract(result, var_names="theta").transpose("sample", "term").to_numpy()
    whiten = np.linalg.inv(np.linalg.cholesky(fit.cov))
    error = np.sqrt(2 / min(float(az.ess(result, method="tail")["theta"].min()), 2000))
    assert_allclose(whiten @ np.cov(theta.T) @ whiten.T, np.eye(X.shape[1]), atol=4 * error)
    assert fit.eigenvalues[-1] > 2 * fit.eigenvalues[0]  # so no single rate could have passed


@pytest.mark.slow
def test_divergences_are_reported():
    X, y, _ = gbcal.study.generate(1, 50, random_seed=1)
    result = gbcal.sample(gbcal.fit(X, y, "quadratic"), 0.5, prior="hierarchical", random_seed=3)
    result["sample_stats"]["diverging"].values[0, :3] = True
    with pytest.warns(CalibrationWarning, match="3 transitions diverged"):
        container.diagnose(result, ["theta"], {})


@pytest.mark.parametrize("design", ["factor", "two columns"])
def test_rounding_does_not_change_the_draws_of_a_seed(design):
    """Noise in the last bit stands for another processor."""
    rng = np.random.default_rng(0)
    factor = np.eye(4)[np.repeat(range(4), [10, 20, 30, 40]), 1:]
    X = np.column_stack([np.ones(100), factor if design == "factor" else rng.normal(size=100)])
    y = rng.normal(size=100)
    fits = [gbcal.fit(X * rng.normal(1, 1e-15, X.shape), y, "quadratic") for _ in range(20)]
    draws = [gbcal.weighted_draws(fit, 0.5, random_seed=0).theta for fit in fits]
    assert np.ptp(draws, axis=0).max() < 1e-8
