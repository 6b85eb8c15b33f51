"""A user's own PyMC model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from monte_carlo import draws_match
from numpy.testing import assert_allclose
from scipy import special, stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning


def same(fit, reference, rtol=1e-7):
    assert_allclose(fit.params, reference.params, rtol=rtol)
    assert_allclose(fit.cov, reference.cov, rtol=rtol, atol=rtol * reference.cov.diagonal().min())


def line(table):
    beta = pm.Normal("beta", 0, 5, shape=2)
    return beta[0] + beta[1] * table.x.to_numpy()


def test_equals_the_formula_route(table):
    with pm.Model() as model:
        pm.Poisson("count", pm.math.exp(line(table)), observed=table["count"])
    fit = gbcal.fit_pymc(model, groups=table.cluster)
    reference = gbcal.fit("count ~ x", table, "poisson", groups="cluster")
    same(fit, reference)
    assert_allclose(gbcal.compare(fit), gbcal.compare(reference), rtol=1e-6)
    prior = gbcal.priors.Normal(sd=5)
    points = np.random.default_rng(0).normal(size=(5, 2))
    ours = gbcal.log_posterior(fit, 0.4)
    theirs = gbcal.log_posterior(reference, 0.4, prior=prior)
    assert_allclose(np.diff(ours(points)), np.diff(theirs(points)))
    # The seed fixes the resamples. BC also has the error of a 95% mass from 1,000 draws,
    # and that mass moves by 0.15 for each unit of log ω.
    for method, rtol in [("matsubara", 1e-6), ("bc", 3 * np.sqrt(0.95 * 0.05 / 1000) / 0.15)]:
        expected = gbcal.learning_rate(reference, method, B=20, prior=prior, random_seed=0)
        assert_allclose(gbcal.learning_rate(fit, method, B=20, random_seed=0), expected, rtol=rtol)


def test_negative_binomial_against_statsmodels(table):
    with pm.Model() as model:
        pm.NegativeBinomial(
            "count",
            mu=pm.math.exp(line(table)),
            alpha=pm.Exponential("alpha", 1),
            observed=table["count"],
        )
    fit = gbcal.fit_pymc(model)
    reference = sm.NegativeBinomial(table["count"], sm.add_constant(table.x)).fit(
        method="newton", tol=1e-12, disp=0, cov_type="HC0"
    )
    dispersion = reference.params["alpha"]  # the reciprocal of PyMC's alpha
    assert list(fit.params.index) == ["beta[0]", "beta[1]", "alpha_log__"]
    assert_allclose(fit.params, [*reference.params[:2], -np.log(dispersion)], rtol=1e-7)
    change = np.diag([1, 1, -1 / dispersion])
    assert_allclose(fit.cov, change @ reference.cov_params().to_numpy() @ change, rtol=1e-7)


def test_many_rows():
    X, y, _ = gbcal.study.generate("binary", 50_000, random_seed=0)
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=X @ pm.Normal("beta", shape=3), observed=y)
    same(gbcal.fit_pymc(model), gbcal.fit(X, y, "logistic"))


def test_student_t_against_scipy(table):
    with pm.Model() as model:
        mu = line(table)
        pm.StudentT(
            "y", mu=mu, sigma=pm.HalfNormal("sigma"), nu=pm.Gamma("nu", 2, 0.1), observed=table.y
        )
    x, y = table.x.to_numpy(), table.y.to_numpy()
    reference = gbcal.fit_loss(
        lambda t, _: -stats.t.logpdf(y, np.exp(t[3]), t[0] + t[1] * x, np.exp(t[2])),
        None,
        [0, 0, 0, 1],
    )
    same(gbcal.fit_pymc(model), reference, rtol=1e-5)


def test_censored_against_scipy(table):
    x, y = table.x.to_numpy(), table.y.clip(lower=0).to_numpy()
    with pm.Model() as model:
        pm.Censored(
            "y",
            pm.Normal.dist(line(table), pm.HalfNormal("sigma")),
            lower=0,
            upper=None,
            observed=y,
        )

    def tobit(t, _):
        z = (y - t[0] - t[1] * x) / np.exp(t[2])
        return np.where(y > 0, z**2 / 2 + t[2], -special.log_ndtr(z))

    same(gbcal.fit_pymc(model), gbcal.fit_loss(tobit, None, [0, 0, 0]), rtol=1e-5)


def test_several_observed_variables_and_potentials(table):
    y = table.y.to_numpy()
    with pm.Model() as model:
        mu = line(table)
        pm.Normal("first", mu[:100], 0.5**0.5, observed=y[:100])
        pm.Potential("rest", -((y[100:] - mu[100:]) ** 2))
        pm.Potential("penalty", -(mu**2).sum())
    with pytest.raises(CalibrationError, match="'rest', 'penalty'"):
        gbcal.fit_pymc(model)
    roles = {"rest": "likelihood", "penalty": "prior"}
    groups = {"first": table.cluster[:100], "rest": table.cluster[100:]}
    same(
        gbcal.fit_pymc(model, potentials=roles, groups=groups),
        gbcal.fit("y ~ x", table, "quadratic", groups="cluster"),
    )


def test_two_outcomes_of_the_same_rows(table):
    def build(dims):
        with pm.Model(coords={"row": table.index}) as model:
            mu = pm.Normal("mu", shape=2)
            pm.Normal("y", mu[0], observed=table.y, dims=dims)
            pm.Normal("x", mu[1], observed=table.x, dims=dims)
        return model

    for fit in (gbcal.fit_pymc(build("row")), gbcal.fit_pymc(build(None), groups=table.index)):
        assert_allclose(fit.cov, table[["y", "x"]].cov(ddof=0) / 240)
    with pytest.warns(CalibrationWarning, match="same dims"):
        gbcal.fit_pymc(build(None))


@pytest.mark.slow
def test_sample_tempers_only_the_likelihood_and_leaves_the_model_alone(tmp_path):
    y = np.array([3, 0, 7, 2, 1, 9, 4, 0])
    with pm.Model(coords={"site": ["north"], "row": list("abcdefgh")}) as model:
        rate = pm.Gamma("rate", 6, 4, dims="site", initval=[2.0])
        pm.Deterministic("wait", 1 / rate, dims="site")
        pm.Normal("aside", 3, 2)
        pm.Poisson("y", rate[0], observed=pm.Data("counts", y, dims="row"), dims="row")
    names = list(model.named_vars)
    logp = model.compile_logp()(model.initial_point())
    fit = gbcal.fit_pymc(model)
    assert list(fit.params.index) == ["rate_log__[north]"]
    pm.set_data({"counts": 10 * y}, model)
    for omega in (0.25, 2):
        result = gbcal.sample(fit, omega, random_seed=1)
        exact = {
            "rate": stats.gamma(6 + omega * y.sum(), scale=1 / (4 + omega * 8)),
            "aside": stats.norm(3, 2),
        }
        for name, law in exact.items():
            draws_match(result["posterior"][name], law.mean(), law.std())
    assert set(az.summary(result).index) == {"rate[north]", "aside", "wait[north]"}
    assert result["observed_data"]["y"].sel(row="c") == 7
    result.to_netcdf(tmp_path / "draws.nc")
    assert az.from_netcdf(tmp_path / "draws.nc").attrs["omega"] == 2
    pm.set_data({"counts": y}, model)
    assert list(model.named_vars) == names and model.compile_logp()(model.initial_point()) == logp
    with pytest.raises(CalibrationError, match="own priors"):
        gbcal.sample(fit, 1, prior="flat")
    with pytest.raises(CalibrationError, match="'aside' would have to be integrated out"):
        gbcal.learning_rate(fit, "bc")


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda t: pm.Normal("mu"), "no observed variable"),
        (lambda t: pm.Normal("y", observed=t.y), "no unknown"),
        (
            lambda t: pm.Normal("y", pm.Bernoulli("switch", 0.5), observed=t.y),
            "discrete unknowns 'switch'",
        ),
        (lambda t: pm.Normal("y", pm.Normal("effect", shape=240), observed=t.y), "latent effect"),
        (
            lambda t: pm.Normal(
                "y", pm.Normal("a") + pm.Normal("b", shape=3)[t.k.to_numpy() - 1], observed=t.y
            ),
            "cannot pin",
        ),
        (lambda t: pm.Laplace("y", pm.Normal("mu"), 1, observed=t.y), "curvature"),
        (lambda t: pm.Bernoulli("y", logit_p=line(t), observed=t.x > 0), "minimiser|perfect"),
        (lambda t: pm.Normal("y", pm.Normal("mu"), observed=1.0), "single log-likelihood"),
        (lambda t: pm.Exponential("y", pm.HalfNormal("rate"), observed=t.y), "initial point"),
    ],
)
def test_models_outside_the_theory(table, build, cause):
    with pm.Model() as model:
        build(table)
    with pytest.raises(CalibrationError, match=cause):
        gbcal.fit_pymc(model)
