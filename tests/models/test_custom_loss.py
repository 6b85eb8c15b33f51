"""Losses that the user writes, with no derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gbcal
from gbcal import CalibrationError


def poisson(theta, data):
    eta = theta[0] + theta[1] * data["x"]
    return np.exp(eta) - data["count"] * eta


@pytest.mark.parametrize("unit, scale", [(1, 1), (1e6, 1), (1e-6, 1e5), (1, 1e-9)])
def test_equals_the_formula_route_in_any_units(table, unit, scale):
    table["x"] *= unit
    data = {name: table[name].to_numpy() for name in ("x", "count")}
    fit = gbcal.fit_loss(
        lambda theta, data: scale * poisson(theta, data), data, [0, 0], groups=table.cluster
    )
    reference = gbcal.fit("count ~ x", table, "poisson", groups="cluster")
    assert_allclose(fit.params, reference.params, rtol=1e-7)
    assert_allclose(fit.cov, reference.cov, rtol=1e-6)
    for method in ("ws1", "ws2", "fi", "cm", "cm-small"):
        assert_allclose(
            scale * gbcal.learning_rate(fit, method),
            gbcal.learning_rate(reference, method),
            rtol=1e-5,
        )


def test_function_of_y_and_eta_in_a_formula(table):
    options = {"weights": "w", "offset": "z", "freq_weights": "k"}
    fit = gbcal.fit("y ~ x + g", table, lambda y, eta: special.huber(1.345, y - eta), **options)
    assert_allclose(fit.cov, gbcal.fit("y ~ x + g", table, "huber", **options).cov, rtol=1e-5)


def test_calendar_year_and_its_square(table):
    year = 2000 + np.arange(240) % 20
    X = np.column_stack([year**0, year, year**2])
    y = table.y.to_numpy()
    fit = gbcal.fit_loss(lambda theta, y: (y - X @ theta) ** 2, y, [0, 0, 0])
    assert_allclose(
        gbcal.learning_rate(fit, "cm"),
        gbcal.learning_rate(gbcal.fit(X, y, "quadratic"), "cm"),
        rtol=1e-3,
    )


def test_constrained_parameter_against_the_closed_form():
    y = np.random.default_rng(0).gamma(3, 200, 400)
    fit = gbcal.fit_loss(
        lambda t, y: np.log(t[1]) + (y - t[0]) ** 2 / (2 * t[1] ** 2), y, {"mean": 0, "sd": 1}
    )
    assert_allclose(fit.params[["mean", "sd"]], [y.mean(), y.std()], rtol=1e-7)
    skew = stats.skew(y)
    kurtosis = stats.kurtosis(y, fisher=False)
    assert_allclose(
        fit.cov,
        y.var() / 400 * np.array([[1, skew / 2], [skew / 2, (kurtosis - 1) / 4]]),
        rtol=1e-5,
    )


def test_a_loss_that_changes_after_the_fit_is_noticed(table):
    y = table.y.to_numpy(copy=True)
    fit = gbcal.fit_loss(lambda t, _: (y - t[0]) ** 2, None, [0])
    y *= 3
    with pytest.raises(CalibrationError, match="has changed"):
        gbcal.learning_rate(fit, "cm-small")


def test_random_selectors_equal_the_formula_route(table):
    data = {name: table[name].to_numpy() for name in ("x", "count")}
    fit = gbcal.fit_loss(poisson, data, [0, 0])
    reference = gbcal.fit("count ~ x", table, "poisson")
    # The seed fixes the resamples, so only the posterior draws differ.
    for method, options in [
        ("bc", {"B": 40, "draws": 300}),
        ("matsubara", {"B": 40}),
        ("safebayes", {"grid": [0.1, 1], "draws": 200}),
    ]:
        ours, theirs = (
            gbcal.learning_rate(f, method, random_seed=1, **options) for f in (fit, reference)
        )
        assert_allclose(ours, theirs, rtol=0.03)
    for method in ("quasi", "holmes-walker"):
        with pytest.raises(CalibrationError, match="likelihood"):
            gbcal.learning_rate(fit, method)


@pytest.mark.parametrize(
    "loss, start, cause",
    [
        (lambda t, y: np.abs(y - t[0]), [0], "curvature"),
        (
            lambda t, y: np.maximum(0.3 * (y - t[0]), -0.7 * (y - t[0])) + (y[::-1] - t[1]) ** 2,
            [0, 0],
            r"theta\[0\]",
        ),
        (lambda t, y: (y - t[0]) ** 2, {"used": 0, "idle": 0}, "'idle'"),
        (lambda t, y: (y - t[0] - t[1]) ** 2, [0, 0], "minimiser"),
        (lambda t, y: np.exp(t[0]) * y**2, [0], "minimiser"),
        (lambda t, y: -((y - t[0]) ** 2), [0], "minimiser"),
        (lambda t, y: (2 * y - t[0] * y) ** 2, [0], "perfect"),
        (lambda t, y: ((y - t[0]) ** 2).sum(), [0], "one value for each"),
        (lambda t, y: y * np.log(t[0]), [-1], "starting point"),
        (lambda t, y: (y - t[0] + np.random.default_rng().normal()) ** 2, [0], "random"),
        (lambda t, y: y, [], "start"),
        (lambda t, y: y, {"b": [0, 0]}, "one number for each"),
        (lambda t, y: ((y - t[0]) ** 2).astype("float32"), [0], "float64"),
    ],
)
def test_refusals(table, loss, start, cause):
    with pytest.raises(CalibrationError, match=cause):
        gbcal.fit_loss(loss, table.y.to_numpy(), start)
