"""calibrate(draws), on posteriors that can be drawn exactly, against classical robust errors."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from posteriors import ERROR, SHAPE, regression, result, sd
from scipy import stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning, plots
from gbcal._frontend.container import effective_sizes
from gbcal._methods.calibration.components import components
from gbcal._methods.units import Units


@pytest.fixture(scope="module")
def clustered():
    """200 clusters of 4 equal rows, so that every variance is four times too small."""
    rng, g = np.random.default_rng(0), np.arange(800) // 4
    X, y = np.c_[np.ones(200), rng.normal(size=200)][g], rng.normal(size=200)[g]
    return X, y, g, *regression(X, y, rng)


def test_uneven_noise_gets_its_robust_errors_and_the_input_is_untouched():
    rng = np.random.default_rng(1)
    X = np.c_[np.ones(2000), rng.uniform(-2, 2, 2000)]
    y = X[:, 1] * (1 + rng.normal(size=2000))
    posterior, pointwise = regression(X, y, rng)
    draws = result(posterior=posterior, log_likelihood={"y": pointwise.copy()})
    before = posterior["b"].copy()
    new = gbcal.calibrate(draws)
    assert_allclose(sd(new, "b"), sm.OLS(y, X).fit(cov_type="HC0").bse, rtol=ERROR)
    assert type(new) is type(draws) and new["posterior"].sizes == draws["posterior"].sizes
    assert_array_equal(draws["posterior"]["b"], before)
    assert_array_equal(draws["log_likelihood"]["y"], pointwise)
    assert (new.attrs["route"], new.attrs["units"]) == ("draws", 2000)
    assert_allclose(new["calibration"]["widening"][:2], sd(new, "b") / sd(draws, "b"))

    def loss(t, _):
        return ((y - X @ t[:2]) / np.exp(t[2])) ** 2 / 2 + t[2]

    spectrum = gbcal.fit_loss(loss, None, [0, 1, 0]).eigenvalues
    assert_allclose(new["calibration"]["eigenvalues"][:2], spectrum[:0:-1], rtol=ERROR)


def test_groups_in_every_form_give_cluster_robust_errors(clustered, tmp_path):
    X, y, g, posterior, pointwise = clustered
    draws = result(posterior=posterior, log_likelihood={"y": pointwise}, constant_data={"g": g})
    new = gbcal.calibrate(draws, groups=g)
    robust = sm.OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": g})
    assert_allclose(sd(new, "b"), robust.bse, rtol=ERROR)
    halves = {"first": pointwise[..., :300], "second": pointwise[..., 300:]}
    split = result(posterior=posterior, log_likelihood=halves)
    for source, groups in [
        (draws, "g"),
        (draws, pd.Series(g).astype(str)),
        (split, {"second": g[300:], "first": g[:300]}),
        (
            result(posterior=posterior, log_likelihood={"y": pointwise.reshape(*SHAPE, 200, 4)}),
            None,
        ),
    ]:
        assert_allclose(sd(gbcal.calibrate(source, groups=groups), "b"), sd(new, "b"), rtol=1e-4)
    new.to_netcdf(str(tmp_path / "draws.nc"))
    with pytest.raises(CalibrationError, match="calibrated already"):
        gbcal.calibrate(az.from_netcdf(str(tmp_path / "draws.nc")))
    bars = plots.widening(new).patches
    assert_allclose([bar.get_width() for bar in bars], new["calibration"]["widening"])


@pytest.mark.filterwarnings("ignore:The draws of .* look bounded")
def test_each_kind_of_variable_keeps_its_kind(clustered):
    _, _, g, posterior, pointwise = clustered
    z = stats.zscore(posterior["b"][..., 1], axis=None)
    share, u = 1 / (1 + np.exp(3 - z)), stats.norm.cdf(z)
    rho = np.tanh(2 + z / 2)
    more = {
        "slope": 5 + z,  # positive by chance alone
        "odds": np.exp(z / 2),
        "share": share,
        "simplex": np.stack([share, (1 - share) * u, (1 - share) * (1 - u)], axis=-1),
        "between": 2 + 3 * u,
        "correlation": np.eye(2) + rho[..., None, None] * (1 - np.eye(2)),
        "count": np.round(10 + z),
        "price": np.round(5e5 + 1e4 * z),
        "constant": 0 * z + 0.5,
        "undefined": np.nan * z,
    }
    draws = result(posterior=more, log_likelihood={"y": pointwise})
    with pytest.warns(
        CalibrationWarning, match="'count', 'constant', 'undefined' is constant, discrete"
    ):
        new = gbcal.calibrate(draws, groups=g)["posterior"]
    assert more["slope"].min() > 0 > new["slope"].min()
    assert_allclose(np.log(new["odds"]), (new["slope"] - 5) / 2, atol=1e-8)
    assert_allclose(new["price"], 5e5 + 1e4 * (new["slope"] - 5), atol=3)
    assert (new["price"] % 1 == 0).all()
    assert new["share"].min() > 0 and new["share"].std() > 2 * share.std()
    assert new["between"].min() >= 2 and new["between"].max() <= 5
    assert new["simplex"].min() > 0 and np.allclose(new["simplex"].to_numpy().sum(axis=-1), 1)
    assert np.linalg.eigvalsh(new["correlation"].to_numpy()).min() > 0
    for name in ("count", "constant", "undefined"):
        assert_array_equal(new[name], more[name])


@pytest.mark.filterwarnings("ignore:The draws of .* look bounded")
def test_entries_that_are_tied_together_stay_so(clustered):
    _, _, g, posterior, pointwise = clustered
    one, other = np.moveaxis(stats.zscore(posterior["b"], axis=(0, 1)), -1, 0)
    rho, share = np.tanh(1 + other / 4), stats.norm.cdf(one / 3)
    rows = [[1 + 0 * rho, 0 * rho], [rho, np.sqrt(1 - rho**2)]]
    columns = [[share, share**2], [1 - share, 1 - share**2]]
    more = {
        "cutpoints": np.stack([one, one + np.exp(other / 2)], axis=-1),
        "coefficients": np.stack([one, one + 5 + other], axis=-1),  # in order by chance alone
        "cholesky": np.moveaxis(rows, [0, 1], [2, 3]),
        "transitions": np.moveaxis(columns, [0, 1], [2, 3]),
    }
    draws = result(posterior=more, log_likelihood={"y": pointwise})
    calibrated = gbcal.calibrate(draws, groups=g)
    new = {name: calibrated["posterior"][name].to_numpy() for name in more}
    assert np.diff(new["cutpoints"]).min() >= 0
    assert np.diff(more["coefficients"]).min() > 0 > np.diff(new["coefficients"]).min()
    assert_allclose(np.linalg.norm(new["cholesky"], axis=-1), 1)
    assert_allclose(new["transitions"].sum(axis=-2), 1)
    for name in more:
        assert sd(calibrated, name).max() > 1.5 * sd(draws, name).max()


def test_stated_bounds_overrule_the_guess(clustered):
    _, _, g, posterior, pointwise = clustered
    z = stats.zscore(posterior["b"][..., 1], axis=None)
    draws = result(posterior={"a": 5 + z, "c": np.exp(z)}, log_likelihood={"y": pointwise})
    with pytest.warns(CalibrationWarning, match="'c' look bounded"):
        gbcal.calibrate(draws, groups=g)
    new = gbcal.calibrate(draws, groups=g, bounds={"a": (0, None), "c": (None, None)})
    assert new["posterior"]["a"].min() > 0 > new["posterior"]["c"].min()


def test_a_draw_that_was_rounded_onto_its_bound_does_no_harm(clustered):
    _, _, g, posterior, pointwise = clustered
    exact = np.exp(stats.zscore(posterior["b"][..., 1], axis=None))
    both = {"exact": exact, "rounded": np.where(exact > exact.min(), exact, 0)}
    draws = result(posterior=both, log_likelihood={"y": pointwise})
    new = gbcal.calibrate(draws, groups=g, bounds=dict.fromkeys(both, (0, None)))["posterior"]
    assert_allclose(new["rounded"].mean(), new["exact"].mean(), rtol=0.01)


def test_chains_that_disagree_are_not_taken_for_noisy_data():
    rng = np.random.default_rng(2)
    z = rng.normal(size=SHAPE)
    pointwise = 0.01 * z[..., None] * rng.normal(size=50) + rng.normal(size=(4, 1, 50))
    theta = z + 10 * np.arange(4)[:, None]
    with pytest.warns(CalibrationWarning, match="R-hat"):
        new = gbcal.calibrate(result(posterior={"a": theta}, log_likelihood={"y": pointwise}))
    assert_array_equal(new["posterior"]["a"], theta)


def test_many_components_match_a_full_decomposition_and_the_weights_supply_them():
    rng = np.random.default_rng(3)
    pointwise = rng.normal(size=(*SHAPE, 40)) @ rng.normal(size=(40, 300)) / 10
    centered = pointwise - pointwise.mean(axis=1, keepdims=True)
    centered = (centered - centered.mean(axis=2, keepdims=True)).reshape(4000, 300)
    found = components(pointwise, Units(), 1, effective_sizes)
    assert len(found.eigenvalues) > 32
    exact = np.linalg.eigvalsh(np.cov(centered.T))[::-1]
    assert_allclose(found.eigenvalues, exact[: len(found.eigenvalues)], rtol=1e-6)

    one = components(
        rng.normal(size=(*SHAPE, 1)) * rng.normal(size=3000) / 20, Units(), 1, effective_sizes
    )
    shifts = (one.row_weights(40, rng) - 1) @ one.centered.T @ one.z / 3999
    assert_allclose(shifts.var(), one.excess, rtol=0.02)  # the lognormal's bend, at 3,000 units


def test_two_units_leave_the_ordinary_posterior(clustered):
    _, _, g, posterior, pointwise = clustered
    draws = result(posterior=posterior, log_likelihood={"y": pointwise})
    with pytest.warns(CalibrationWarning, match="three independent units.*ordinary posterior"):
        assert_array_equal(gbcal.calibrate(draws, groups=g % 2)["posterior"]["b"], posterior["b"])


def test_refusals_name_their_cause(clustered):
    _, _, g, posterior, pointwise = clustered
    draws = result(posterior=posterior, log_likelihood={"y": pointwise})
    gap = np.where(np.arange(800) == 7, np.nan, pointwise)
    for source, options, cause in [
        (result(posterior=posterior), {}, "(?s)compute_log_likelihood.*CmdStanPy.*NumPyro"),
        (result(posterior=posterior, log_likelihood={"y": gap}), {}, "'y' is not finite in row 7"),
        (result(posterior=posterior, log_likelihood={"y": pointwise[:, ::2]}), {}, "Thin both"),
        (draws.isel(draw=slice(10)), {}, "40 draws"),
        (draws, {"groups": g[1:]}, "800 rows"),
        (draws, {"groups": "school"}, "no coordinate or constant 'school'"),
        (draws, {"draws": 50, "target_accept": 0.9}, "'draws', 'target_accept'"),
        (draws, {"bounds": {"sgima": (0, None)}}, "Did you mean 'sigma'"),
        (draws, {"bounds": {"b": (0, None)}}, "outside its bounds"),
    ]:
        with pytest.raises(CalibrationError, match=cause):
            gbcal.calibrate(source, **options)


@pytest.mark.slow
def test_pymc_is_not_imported(clustered, tmp_path):
    _, _, _, posterior, pointwise = clustered
    path = str(tmp_path / "draws.nc")
    result(posterior=posterior, log_likelihood={"y": pointwise[..., :50]}).to_netcdf(path)
    code = (
        "import sys, arviz, gbcal; gbcal.calibrate(arviz.from_netcdf(sys.argv[1]));"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
