"""Exact draws for a normal posterior, and what is left where PyMC, nutpie and numba are absent."""

import sys

import numpy as np
import pytest
from monte_carlo import draws_match
from numpy.testing import assert_allclose

import gbcal
from gbcal import CalibrationError, priors


@pytest.fixture
def in_a_browser(monkeypatch):
    import arviz  # noqa: F401 (it must not remember that numba was absent)

    for package in ("pymc", "nutpie", "numba"):
        monkeypatch.setitem(sys.modules, package, None)


def test_a_gaussian_regression_is_its_conjugate_posterior(table, in_a_browser):
    fit, prior = gbcal.fit("y ~ x + z", table, "quadratic"), priors.Normal([0, 2, 1], [1, 0.1, 0.2])
    X, sd = np.c_[np.ones(240), table.x, table.z], np.array(prior.sd)
    cov = np.linalg.inv(0.6 * X.T @ X + np.diag(sd**-2))
    mean = cov @ (0.6 * X.T @ table.y + prior.mean / sd**2)
    result = gbcal.sample(fit, 0.3, prior=prior, random_seed=1)
    theta = result["posterior"]["theta"]
    draws_match(theta, mean, np.sqrt(cov.diagonal()))
    draws_match(theta.sum("term"), mean.sum(), np.sqrt(cov.sum()))
    assert_allclose(
        result["sample_stats"]["logp"], gbcal.log_posterior(fit, 0.3, prior=prior)(theta)
    )


def test_exact_draws_have_the_groups_and_statistics_of_nuts(articles):
    exact, nuts = (
        gbcal.calibrate(articles, random_seed=1, **o) for o in ({}, {"target_accept": 0.8})
    )
    assert set(exact) == set(nuts)
    always = {"diverging", "energy", "logp", "step_size", "depth", "n_steps"}
    assert always <= set(exact["sample_stats"]) & set(nuts["sample_stats"])
    assert (
        not exact["sample_stats"]["n_steps"].any()
        and exact["sample_stats"]["step_size"].isnull().all()
    )
    theta = exact["posterior"]["theta"].to_numpy().reshape(-1, 6)
    table = gbcal.intervals(articles)
    for draws in (theta[None], nuts["posterior"]["theta"]):
        draws_match(draws, table.estimate.to_numpy(), (table.upper - table.lower).to_numpy() / 3.92)


def test_any_other_regression_is_sampled_without_nutpie(table, in_a_browser):
    fit = gbcal.fit("y ~ x", table, "huber")
    reference = gbcal.weighted_draws(fit, 0.5, draws=50_000, random_seed=1)
    draws = gbcal.sample(fit, 0.5, progressbar=False, random_seed=1)["posterior"]["theta"]
    draws_match(draws, reference.mean, np.sqrt(reference.cov.diagonal()))


def test_a_call_that_needs_a_package_names_it(articles, in_a_browser):
    for call in (gbcal.fit_pymc, gbcal.calibrate, lambda model: gbcal.tempered(model, 0.5)):
        with pytest.raises(CalibrationError, match="needs the package pymc"):
            call("a model")
    with pytest.raises(CalibrationError, match="target_accept.*needs the package nutpie"):
        gbcal.sample(articles, 1, target_accept=0.9)
