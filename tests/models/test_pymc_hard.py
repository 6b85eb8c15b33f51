"""PyMC and Bambi models that break tools of this kind: the right answer, or a true message."""

import pickle

import bambi as bmb
import numpy as np
import pymc as pm
import pytensor
import pytest
from monte_carlo import draws_match
from numpy.testing import assert_allclose
from scipy import stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning

pytestmark = pytest.mark.filterwarnings("ignore:Data in .* contains missing values")


def line(x, y, slope="b"):
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 10) + pm.Normal(slope, 0, 10) * x
        pm.Normal("y", mean, pm.HalfNormal("s", 5), observed=y)
    return model


def is_ols(fit, formula, table):
    reference = gbcal.fit(formula, table, "quadratic")
    d = len(reference.params)
    chosen = [k for k, name in enumerate(fit.params.index) if not name.endswith("_log__")]
    assert len(chosen) == d
    assert_allclose(fit.params.iloc[chosen], reference.params, rtol=1e-6)
    assert_allclose(fit.cov.diagonal()[chosen], reference.cov.diagonal(), rtol=1e-5)


@pytest.mark.parametrize("grouped", [False, True])
def test_gaps_in_a_panel_leave_each_row_one_unit(grouped):
    rng = np.random.default_rng(1)
    panel = rng.normal(0, 2, (60, 1)) + rng.normal(0, 0.3, (60, 4))
    panel[0, 0] = panel[5, 1:] = panel[7] = np.nan
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 10), 1, observed=panel)
    groups = np.arange(60) // (2 if grouped else 1)
    fit = gbcal.fit_pymc(model, groups=groups if grouped else None)
    sums = np.bincount(groups, np.nansum(panel - np.nanmean(panel), axis=1))
    assert fit.n == 59
    assert_allclose(fit.cov.item(), (sums @ sums) / np.isfinite(panel).sum() ** 2)


def test_a_gap_in_one_of_two_outcomes_keeps_their_rows_together(table):
    y = table.y.mask(table.index == 3)
    with pm.Model(coords={"row": table.index}) as model:
        mu = pm.Normal("mu", shape=2)
        pm.Normal("y", mu[0], observed=y, dims="row")
        pm.Normal("x", mu[1], observed=table.x, dims="row")
    product = ((y - y.mean()) * (table.x - table.x.mean())).sum()
    assert_allclose(gbcal.fit_pymc(model).cov[0, 1], product / 239 / 240)


def test_missing_covariates_are_refused(table):
    x = table.x.mask(table.index == 3).to_numpy()
    with pytest.raises(CalibrationError, match="row 3.*missing values in a covariate"):
        gbcal.fit_pymc(line(x, table.y))
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b") * pm.Normal("x", observed=x), observed=table.y)
    with pytest.raises(CalibrationError, match="missing values 'x_unobserved'"):
        gbcal.fit_pymc(model)


@pytest.mark.parametrize("shared", [False, True])
def test_data_changed_after_a_fit_reach_only_the_next_fit(table, shared):
    x = table.x.to_numpy(copy=True)
    held = pytensor.shared(x) if shared else x
    model = line(held, table.y)
    first = gbcal.fit_pymc(model)
    rate = gbcal.learning_rate(first, "cm-small")
    x[:] = table.z
    if shared:
        held.set_value(x)
    is_ols(gbcal.fit_pymc(model), "y ~ z", table)
    assert gbcal.learning_rate(first, "cm-small") == rate
    assert gbcal.learning_rate(pickle.loads(pickle.dumps(first)), "cm-small") == pytest.approx(rate)


def test_no_rate_involves_a_clusters_own_effect(table):
    school = np.arange(240) // 12
    with pm.Model() as model:
        effect = pm.Normal("effect", pm.Normal("mu"), pm.HalfNormal("tau"), shape=20)
        pm.Normal("y", effect[school] + pm.Normal("b") * table.x.to_numpy(), 1, observed=table.y)
    with pytest.warns(CalibrationWarning, match="singular"):
        fit = gbcal.fit_pymc(model, groups=school)
        reference = gbcal.fit("y ~ x + C(s)", table.assign(s=school), "quadratic", groups="s")
    for options in ({}, {"terms": "effect[3]"}):
        with pytest.raises(CalibrationError, match=r"effect\[.*one cluster.*gbcal.calibrate"):
            gbcal.learning_rate(fit, "cm", **options)
    half = gbcal.learning_rate(fit, "cm", terms="b") / 2
    assert_allclose(half, gbcal.learning_rate(reference, "cm", terms="x"), rtol=1e-6)


def hsgp(t):
    gp = pm.gp.HSGP([8], c=1.5, cov_func=pm.gp.cov.ExpQuad(1, pm.Gamma("length", 3, 3)))
    pm.Normal("y", gp.prior("f", t[["x"]].to_numpy()), observed=t.y)


def minibatch(t):
    pm.Normal(
        "y", pm.Normal("a"), observed=pm.Minibatch(t.y.to_numpy(), batch_size=20), total_size=240
    )


def single(t):
    with pytensor.config.change_flags(floatX="float32"):
        pm.Normal("y", pm.Normal("a"), observed=t.y)


def light_tails(t):
    pm.StudentT(
        "y", pm.Gamma("nu", 2, 0.1), mu=pm.Normal("a"), sigma=pm.HalfNormal("s"), observed=t.w
    )


@pytest.mark.parametrize(
    "build, cause",
    [
        (light_tails, "'nu_log__' runs to the edge"),
        (
            lambda t: pm.Normal("y", pm.Normal("a") + pm.Normal("b"), observed=t.y),
            "'a', 'b'.*redundant",
        ),
        (hsgp, "Gaussian process"),
        (minibatch, "Minibatch"),
        (single, "float32"),
        (lambda t: pm.Uniform("y", 0, pm.HalfNormal("top"), observed=t.w), "bound.*itself unknown"),
        (
            lambda t: pm.Normal("y", pm.Uniform("a", 0, pm.HalfNormal("top", 5)), observed=t.y),
            "bound of 'a'",
        ),
    ],
)
def test_each_obstacle_has_its_own_message(table, build, cause):
    with pm.Model() as model:
        build(table)
    with pytest.raises(CalibrationError, match=cause) as caught:
        gbcal.fit_pymc(model)
    assert "separation" not in str(caught.value)


@pytest.mark.slow
def test_light_tails_are_named_wherever_rounding_stops_the_search():
    with pm.Model() as model:
        seen = pm.Data("seen", np.ones(240))
        pm.StudentT(
            "y", pm.Gamma("nu", 2, 0.1), mu=pm.Normal("a"), sigma=pm.HalfNormal("s"), observed=seen
        )
        for sample in np.random.default_rng(0).uniform(0.5, 2, (8, 240)):
            pm.set_data({"seen": sample})
            with pytest.raises(CalibrationError, match="'nu_log__' runs to the edge"):
                gbcal.fit_pymc(model)
        # Tails that are only slightly heavy still have an estimate.
        sample = stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 40)
        pm.set_data({"seen": sample})
    nu = np.exp(gbcal.fit_pymc(model).params["nu_log__"])
    assert_allclose(nu, stats.t.fit(sample, 40)[0], rtol=1e-3)


def test_a_start_at_which_the_likelihood_overflows(table):
    with pm.Model() as model:
        pm.Poisson("count", pm.math.exp(pm.Normal("a", 1000, 1000)), observed=table["count"])
    assert_allclose(gbcal.fit_pymc(model).params, np.log(table["count"].mean()))


def test_named_dimensions_and_single_precision_data(table):
    import pymc.dims as pmd

    table = table.astype({"x": "float32"})
    with pm.Model(coords={"row": table.index}) as model:
        mean = pmd.Normal("a") + pmd.Normal("b") * pmd.Data("x", table.x.to_numpy(), dims="row")
        pmd.Normal("y", mean, 1, observed=pmd.Data("seen", table.y.to_numpy(), dims="row"))
    is_ols(gbcal.fit_pymc(model), "y ~ x", table)


def test_tempered_raises_only_the_likelihood_to_the_power(table):
    x, y = table.x.to_numpy(copy=True), table.y.to_numpy()
    model = line(x, y)
    model.set_initval(model["b"], 2.0)
    with pm.Model() as outer:
        new = gbcal.tempered(model, 0.3)
    x[:] = 0
    point = {"a": 0.5, "b": 1.5, "s_log__": 0.0}
    prior = stats.norm.logpdf([0.5, 1.5], 0, 10).sum() + stats.halfnorm.logpdf(1, scale=5)
    likelihood = stats.norm.logpdf(y, 0.5 + 1.5 * table.x).sum()
    assert_allclose(new.compile_logp(mode="FAST_COMPILE")(point), prior + 0.3 * likelihood)
    assert new.initial_point()["b"] == 2 and not model.potentials and not outer.named_vars


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda a, s, y: pm.Censored("y", pm.Normal.dist(a, s), None, 2, observed=y.clip(max=2)),
        lambda a, s, y: pm.Truncated("y", pm.Laplace.dist(a, s), -20, 20, observed=y),
        lambda a, s, y: pm.NormalMixture("y", [0.3, 0.7], pm.math.stack([a, -a]), s, observed=y),
        lambda a, s, y: pm.ZeroInflatedPoisson("y", pm.math.sigmoid(a), s, observed=y.round() ** 2),
        lambda a, s, y: pm.GaussianRandomWalk("y", a, s, init_dist=pm.Normal.dist(a), observed=y),
        lambda a, s, y: pm.CustomDist(
            "y", a, s, dist=lambda a, s, size: a + pm.Normal.dist(0, s, size=size), observed=y
        ),
        lambda a, s, y: pm.Normal("y", pm.Normal("first", a, s, observed=y), s, observed=y[::-1]),
    ],
    ids=["censored", "truncated", "mixture", "inflated", "walk", "custom", "chained"],
)
def test_tempered_is_the_prior_plus_omega_times_any_likelihood(table, likelihood):
    with pm.Model() as model:
        a = pm.Normal("a", pm.Normal("center"))
        likelihood(a, pm.HalfNormal("s"), table.y.to_numpy()[:20])
    point = {"center": np.array(0.1), "a": np.array(1.0), "s_log__": np.array(0.2)}
    parts = [model.varlogp, model.observedlogp]
    prior, fit = model.compile_fn(parts, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    found = gbcal.tempered(model, 0.3).compile_logp(mode="FAST_COMPILE")
    assert_allclose([found(point), found(point)], prior + 0.3 * fit)


@pytest.fixture
def far(table):
    """A predictor whose mean is far from zero, which is what Bambi centres."""
    return table.assign(x=table.x + 8)


def test_bambis_intercept_is_on_the_users_scale(far):
    model = bmb.Model("y ~ g + x", far)
    is_ols(gbcal.fit_pymc(model), "y ~ g + x", far)
    is_ols(gbcal.fit_pymc(model.backend.model), "y ~ g + x", far)
    assert "in 60 clusters" in repr(gbcal.fit_pymc(model, groups="cluster"))
    new = gbcal.tempered(model, 0.5)
    at = {new["Intercept_centered"]: 1.0, new["x"]: 2.0, new["g"]: np.zeros(2)}
    assert_allclose(new["Intercept"].eval(at, mode="FAST_COMPILE"), 1 - 2 * far.x.mean())


def test_an_intercept_that_bambi_has_shifted_itself_is_not_shifted_again(far):
    """The model stands in for that of a Bambi which samples the centred intercept by another name."""
    owner = bmb.Model("y ~ x", far)
    owner.build()
    with pm.Model(coords={"__obs__": range(len(far))}) as owner.backend.model:
        slope, centered = pm.Flat("x"), pm.Flat("Intercept_centered")
        intercept = pm.Deterministic("Intercept", centered - slope * far.x.mean())
        pm.Normal("y", intercept + slope * far.x.to_numpy(), 1, observed=far.y)
    draws = gbcal.sample_adjusted(gbcal.fit_pymc(owner), "curvature", chains=2, random_seed=1)
    reference = gbcal.fit("y ~ x", far, "quadratic")
    draws_match(
        draws["posterior"]["Intercept"], reference.params.iloc[0], reference.cov[0, 0] ** 0.5
    )


def test_a_series_meets_bambis_rows_by_label(far):
    model, shuffled = bmb.Model("y ~ x", far), far.cluster.sample(frac=1, random_state=0)
    assert_allclose(*(gbcal.fit_pymc(model, groups=each).cov for each in (shuffled, "cluster")))


@pytest.mark.slow
def test_bambi_predicts_from_the_draws(far):
    wide = {name: bmb.Prior("Normal", mu=0, sigma=1000) for name in ("Intercept", "x", "g")}
    model = bmb.Model("y ~ g + x", far, priors=wide | {"sigma": 1})
    result = gbcal.sample(gbcal.fit_pymc(model), 0.5, random_seed=1)
    reference = gbcal.fit("y ~ g + x", far, "quadratic")
    model.predict(result, data=far[:1].assign(x=0.0, g="b"))
    row = np.array([1, 1, 0, 0])
    sd = np.sqrt(row @ reference.naive_cov @ row / 0.25)
    draws_match(result["posterior"]["mu"], row @ reference.params, sd)


@pytest.mark.parametrize("slope", ["b", "theta"])
def test_predictions_from_adjusted_draws(table, slope):
    model = line(table.x.to_numpy(), table.y, slope)
    result = gbcal.sample_adjusted(gbcal.fit_pymc(model), "curvature", chains=2, random_seed=1)
    stacked = result["posterior"]["unconstrained_theta" if slope == "theta" else "theta"]
    assert_allclose(np.log(result["posterior"]["s"]), stacked.sel(term="s_log__"))
    predicted = pm.sample_posterior_predictive(
        result, model, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )["posterior_predictive"]["y"]
    draws = result["posterior"]
    noise = (predicted[..., 0] - draws["a"] - draws[slope] * table.x[0]) / draws["s"]
    draws_match(noise, 0, 1)
