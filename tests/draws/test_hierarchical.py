"""Hierarchical models, against the marginal likelihood that a normal model has in closed form."""

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning
from gbcal._frontend.labels import as_units, labellings, units_of
from gbcal._frontend.pymc.clusters import hierarchy
from gbcal._frontend.pymc.snapshot import snapshot
from gbcal._frontend.routes.choice import choose
from gbcal._methods.units import Units

G, M = 60, 8
rng = np.random.default_rng(0)
g, x = np.repeat(np.arange(G), M), rng.normal(size=G * M)
level, slope = rng.normal(size=(2, G))[:, g]
y = 1 + level + (0.5 + 0.7 * slope) * x + rng.normal(size=G * M)
period = np.tile(np.arange(M), G)
TABLE = pd.DataFrame({"y": y, "x": x + 5, "g": g, "period": period})


def effects(name, size, centred, mean=0):
    tau = pm.HalfNormal(f"{name}_sd", 5)
    if centred:
        return pm.Normal(name, mean, tau, shape=size)
    return mean + tau * pm.Normal(name, shape=size)


def build(extra):
    with pm.Model() as model:
        pm.Normal("y", extra() + pm.Normal("b", 0, 50) * x, pm.HalfNormal("s", 5), observed=y)
    return model


def marginal_sandwich():
    """The slope's error from the likelihood with the effects integrated out."""

    def loss(t, _):
        cov = np.exp(2 * t[2]) + np.exp(2 * t[3]) * np.eye(M)
        return -stats.multivariate_normal(cov=cov).logpdf((y - t[0] - t[1] * x).reshape(G, M))

    fit = gbcal.fit_loss(loss, None, [0, 0, 0, 0])
    units = gbcal.intervals(fit, random_seed=0).effective_units.iloc[1]
    freedom = min(2 / (1 / units - 1 / G), G - 1)
    widening = np.sqrt(G / (G - 1)) * stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)
    return fit, widening * np.sqrt(fit.cov[1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["centred", "bambi"])
def test_an_omitted_slope_is_found(kind):
    if kind == "bambi":  # which is not centred, and supplies its own groups
        model, name, groups = bmb.Model("y ~ x + (1|g)", TABLE), "x", None
    else:
        model = build(lambda: effects("a", G, True, pm.Normal("mu", 0, 50))[g])
        name, groups = "b", g
    with pytest.warns(CalibrationWarning, match="A cluster's own effect") as said:
        result = gbcal.calibrate(model, groups=groups, draws=2000, random_seed=0)
    table = gbcal.summary(result)
    assert list(table.verdict == "unchecked") == ["[" in each for each in table.index]
    assert len(said) == 1 and table.widening[name] > 1.5
    fit, error = marginal_sandwich()
    assert error > 1.5 * np.sqrt(fit.naive_cov[1, 1])
    # The bread is a variance from 8,000 draws (an error of 2%), and differs from 1/J by O(1/G).
    assert_allclose(result["posterior"][name].std(), error, rtol=4 * 0.02 + 1 / G)
    assert len(result["calibration"]["parameter"]) == 4
    if kind == "bambi":
        intercept = fit.params.iloc[0] - 5 * fit.params.iloc[1]
        assert abs(result["posterior"]["Intercept"].mean() - intercept) < error
        model.predict(result)
        residuals = y - result["posterior"]["mu"].mean(["chain", "draw"])
        assert abs(residuals.mean()) < 0.02 and residuals.std() < np.exp(fit.params.iloc[3])


def obstacle(model, groups):
    taken = snapshot(model, None)
    rows = taken.rows({})
    return str(choose(taken, rows.n, units_of(rows, labellings(groups, None)))[1])


def own(model, groups):
    taken = snapshot(model, None)
    structure = hierarchy(taken, len(y), as_units({"groups": groups}, Units()))
    return {label.partition("[")[0] for label in np.array(taken.labels())[structure.own]}, structure


@pytest.mark.parametrize("centred", [True, False])
def test_nested_effects_belong_to_the_coarser_clusters(centred):
    school = np.arange(G) // 2
    model = build(
        lambda: effects("class", G, centred, effects("school", G // 2, centred)[school])[g]
    )
    names, structure = own(model, school[g])
    assert names == {"class", "school"}
    assert (np.bincount(structure.clusters[structure.clusters >= 0]) == 2 * M + 2 + 1).all()
    with pytest.raises(CalibrationError, match="'school' are crossed.*coarser"):
        own(model, g)


@pytest.mark.parametrize("centred", [True, False])
def test_crossed_effects_and_forgotten_groups_are_noticed(centred):
    model = build(lambda: effects("a", G, centred)[g] + effects("time", M, centred)[period])
    assert "'time' are crossed" in obstacle(model, g)
    assert "'a' holds an effect" in obstacle(model, None)


def test_an_ordinary_factor_is_shared_and_tied_effects_are_noticed():
    assert own(build(lambda: effects("a", G, False)[g] + pm.Normal("time", shape=M)[period]), g)[
        0
    ] == {"a"}
    assert own(bmb.Model("y ~ C(period) + (x|g)", TABLE), g)[0] == {"1|g_offset", "x|g_offset"}
    assert "'1|period' are crossed" in obstacle(bmb.Model("y ~ (1|g) + (1|period)", TABLE), g)
    walk = build(lambda: pm.GaussianRandomWalk("a", init_dist=pm.Normal.dist(), shape=G)[g])
    zero_sum = build(
        lambda: pm.ZeroSumNormal("a", pm.HalfNormal("tau"), shape=G)[g] + pm.Normal("mu")
    )
    for model in (walk, zero_sum):
        assert "ties the" in obstacle(model, g)


@pytest.mark.slow
def test_a_likelihood_with_a_kink_is_calibrated_from_its_draws():
    noisy = 6 * np.random.default_rng(1).normal(size=4000)
    with pm.Model() as model:
        pm.Laplace("y", pm.Normal("median", 0, 50), 1, observed=noisy)
    with pytest.warns(CalibrationWarning, match="no regular minimiser"):
        result = gbcal.calibrate(model, random_seed=0)
    # The density at the median is estimated from the fifty or so rows within the posterior.
    assert_allclose(
        result["posterior"]["median"].std(), 6 * np.sqrt(np.pi / 2 / 4000), rtol=3 / np.sqrt(50)
    )


@pytest.mark.parametrize("product", [True, False])
def test_shared_parameters_on_a_curved_ridge_are_not_moved_in_straight_lines(product):
    rng, schools = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    X, response = rng.normal(size=(240, 2)), rng.normal(size=240)
    with pm.Model() as model:
        z, other = pm.Normal("z", shape=2), pm.Normal("other", shape=2)
        level = pm.Normal("level", shape=60) * pm.HalfNormal("tau")
        beta = z * pm.math.exp(other) if product else z + other  # a sum's ridge is straight
        pm.Normal("y", level[schools] + X @ beta, pm.HalfNormal("sigma"), observed=response)
    assert obstacle(model, schools).startswith("The data pin down only a" if product else "None")
