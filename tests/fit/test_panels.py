"""groups= with time=, against the formula, simulation and the other calls."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import fft, signal

import gbcal
from gbcal import CalibrationError, CalibrationWarning

FIRM, PERIOD = np.divmod(np.arange(40 * 60), 60)
PANEL = {"groups": "firm", "time": "period"}


def panel(rng):
    shocks = signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=(2, 160)))[:, 100:]
    x, y = rng.normal(size=(2, 40))[:, FIRM] + shocks[:, PERIOD] + rng.normal(size=(2, 2400))
    columns = {"x": x, "y": y, "count": rng.poisson(np.exp(y / 3)), "event": y > 0}
    return pd.DataFrame(columns | {"firm": FIRM, "period": PERIOD})


@pytest.fixture(scope="module")
def table():
    return panel(np.random.default_rng(0))


def test_the_covariance_is_by_firm_plus_by_time_less_by_time_within_firms(table):
    rows = table.sample(frac=0.8, random_state=1)  # with gaps, and in no order
    X = np.c_[np.ones(len(rows)), rows.x]
    influence = np.zeros((40, 60, 2))
    residuals = rows.y.to_numpy() - X @ np.linalg.lstsq(X, rows.y)[0]
    influence[rows.firm, rows.period] = np.linalg.pinv(X).T * residuals[:, None]
    waves = np.sqrt(60 / 6) * fft.dct(influence, axis=1, norm="ortho")[:, 1:7]
    parts = influence.sum(axis=1), waves.sum(axis=0), waves.reshape(-1, 2)
    firms, times, within = (part.T @ part for part in parts)
    fit = gbcal.fit("y ~ x", rows, "quadratic", **PANEL)
    assert_allclose(fit.cov, firms + times - within)
    assert "in 40 clusters at 60 times" in repr(fit)


def test_a_slope_covers():
    rng, held = np.random.default_rng(1), []
    for _ in range(400):
        rows = panel(rng)
        fit = gbcal.fit(np.c_[np.ones(2400), rows.x], rows.y, "quadratic", groups=FIRM, time=PERIOD)
        slope = gbcal.intervals(fit).iloc[1]
        held.append(slope.lower < 0 < slope.upper)
    assert_allclose(np.mean(held), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / 400))


@pytest.mark.parametrize(
    ("response", "loss"),
    [("y", "huber"), ("y", "quantile"), ("count", "poisson"), ("event", "logistic")],
)
def test_every_loss_is_as_wide_as_by_firms_alone_or_wider(table, response, loss):
    fits = [gbcal.fit(f"{response} ~ x", table, loss, **o) for o in (PANEL, {"groups": "firm"})]
    both, firms = (gbcal.intervals(fit, random_seed=1) for fit in fits)
    assert (both.upper - both.lower > firms.upper - firms.lower).all()


def test_a_loss_of_your_own_and_draws_agree_with_the_fit(table):
    fit = gbcal.fit("y ~ x", table, "quadratic", **PANEL)
    columns = {name: column.to_numpy() for name, column in table.items()}
    own = gbcal.fit_loss(
        lambda b, d: (d["y"] - b[0] - b[1] * d["x"]) ** 2, columns, [0, 0], **PANEL
    )
    assert_allclose(own.cov, fit.cov, rtol=1e-5)

    b = np.random.default_rng(0).multivariate_normal(fit.params, 2 * fit.naive_cov, (2, 2000))
    gaps = columns["y"] - b[..., :1] - b[..., 1:] * columns["x"]
    labels = {name: ("row", columns[name]) for name in PANEL.values()}
    groups = {
        "posterior": xr.Dataset({"b": (["chain", "draw", "term"], b)}),
        "log_likelihood": xr.Dataset({"y": (["chain", "draw", "row"], -(gaps**2) / 2)}, labels),
    }
    draws = gbcal.calibrate(xr.DataTree.from_dict(groups), bounds={"b": (None, None)}, **PANEL)
    found = gbcal.summary(draws)
    wanted = gbcal.intervals(fit)
    # The two differ in their small-sample corrections, each of which is up to a third here.
    assert_allclose(found.upper - found.lower, wanted.upper - wanted.lower, rtol=0.25)


@pytest.mark.slow
def test_a_pymc_model_agrees_with_the_fit(table):
    import pymc as pm

    with pm.Model() as model:
        b = pm.Flat("b", shape=2)
        pm.Normal("y", b[0] + b[1] * table.x.to_numpy(), 1, observed=table.y)
    found = gbcal.fit_pymc(model, groups=FIRM, time=PERIOD)
    assert_allclose(found.cov, gbcal.fit("y ~ x", table, "quadratic", **PANEL).cov, rtol=1e-5)


def test_periods_alone_are_warned_of_and_rows_without_owners_are_a_series(table):
    with pytest.warns(CalibrationWarning, match="lasting differences.*groups="):
        alone = gbcal.fit("y ~ x", table, "quadratic", time="period")
    unowned = gbcal.fit("y ~ x", table, "quadratic", time="period", groups=np.arange(2400))
    assert_allclose(unowned.cov, alone.cov)


@pytest.mark.filterwarnings("ignore:I is singular", "ignore:.*rests on one row or cluster")
@pytest.mark.parametrize("firms", [100, 130, 150])
def test_an_effect_for_each_firm_leaves_the_slope_its_error_within_firms(firms):
    rng, firm = np.random.default_rng(firms), np.arange(firms * 5) // 5
    rows = pd.DataFrame(rng.normal(size=(len(firm), 2)), columns=["x", "y"])
    x, y = (rows - rows.groupby(firm).transform("mean")).to_numpy().T
    error = np.linalg.norm(np.bincount(firm, x * (y - x * (x @ y) / (x @ x)))) / (x @ x)
    fit = gbcal.fit("y ~ x + C(firm)", rows.assign(firm=firm), "quadratic", groups="firm")
    slope = gbcal.intervals(fit).loc["x"]
    assert 1 < (slope.upper - slope.lower) / 3.92 / error < 1.1  # for Student's t


def test_a_study_cannot_resample_crossed_clusters(table):
    with pytest.raises(CalibrationError, match="single labelling"):
        gbcal.simulate("quadratic", table, 20, formula="y ~ x", groups=["firm", "period"], reps=5)
