"""gbcal.summary, against the draws themselves, ArviZ and statsmodels."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from posteriors import SHAPE, regression, result
from scipy import signal

import gbcal
from gbcal import CalibrationError, CalibrationWarning


def reopened(draws, folder):
    draws.to_netcdf(str(folder / "draws.nc"))
    return az.from_netcdf(str(folder / "draws.nc"))


def test_a_fit_is_summarised_by_term_and_its_file_tells_all(articles, tmp_path):
    draws = gbcal.calibrate(articles)
    saved = reopened(draws, tmp_path)
    table, exact = gbcal.summary(saved, level=0.8), gbcal.intervals(articles, level=0.8)
    pd.testing.assert_frame_equal(table, gbcal.summary(draws, level=0.8))
    assert list(table.index) == list(exact.index)
    theta = draws["posterior"]["theta"]
    assert_allclose(table[["lower", "upper"]].T, theta.quantile([0.1, 0.9], ["chain", "draw"]))
    assert_allclose(table.r_hat, az.rhat(draws)["theta"])
    assert_allclose(table.effective_units, exact.effective_units)
    assert list(table.verdict) == ["checked"] * 5 + ["rough"]  # a few mentors carry the last
    kept = [saved.attrs[name] for name in ("rows", "units", "gbcal_version", "warnings")]
    assert kept == [915, 915, gbcal.__version__, ""]
    again = gbcal.calibrate(articles, random_seed=saved.attrs["random_seed"])
    assert_array_equal(again["posterior"]["theta"], theta)


@pytest.mark.filterwarnings("ignore:I is singular")
def test_an_effect_of_one_cluster_is_unchecked_with_one_warning(table, tmp_path):
    fit = gbcal.fit("y ~ x + I(cluster == 7)", table, "quadratic", groups="cluster")
    with pytest.warns(CalibrationWarning, match="cluster == 7.*To check it") as said:
        saved = reopened(gbcal.calibrate(fit, random_seed=1), tmp_path)
    assert [saved.attrs["warnings"]] == [str(each.message) for each in said]
    assert list(gbcal.summary(saved).verdict == "unchecked") == [False, False, True]
    assert (saved.attrs["rows"], saved.attrs["dependence"]) == (240, "in 60 clusters")


def test_a_result_of_the_last_release_has_blanks_for_what_it_lacks():
    old = az.from_netcdf(str(Path(__file__).parents[1] / "data" / "result_format_1.nc"))
    table = gbcal.summary(old)
    assert list(table.index) == ["Intercept", "fem[T.Women]", "ment"]
    assert_allclose(table["mean"], old["posterior"]["theta"].mean(["chain", "draw"]))
    assert_allclose(table.widening, old["calibration"]["widening"])
    assert table.verdict.isna().all()


def test_draws_keep_the_r_hat_that_they_had_before_they_were_widened():
    rng, g = np.random.default_rng(0), np.arange(600) // 6
    X, y = np.c_[np.ones(600), rng.normal(size=100)[g]], rng.normal(size=100)[g]
    posterior, pointwise = regression(X, y, rng)
    slope = posterior["b"][..., 1]
    drift = signal.lfilter([0.02], [1, -0.999], rng.normal(size=SHAPE)) + np.arange(4)[:, None] / 2
    posterior |= {"drifting": slope + slope.std() * drift, "positive": slope > -9}
    ordinary = result(posterior=posterior, log_likelihood={"y": pointwise})
    with pytest.warns(CalibrationWarning) as said:
        draws = gbcal.calibrate(ordinary, groups=g, bounds={"drifting": (None, None)})
    table = gbcal.summary(draws)
    before, after = (az.rhat(each, var_names="drifting")["drifting"] for each in (ordinary, draws))
    assert table.r_hat["drifting"] == pytest.approx(float(before)) and after < before
    assert list(table.verdict[["b[1]", "drifting", "positive"]]) == [
        "checked",
        "rough",
        "unchecked",
    ]
    assert "R-hat is above 1.01 for 'drifting';" in str(said[0].message)
    assert "'positive' is constant" in str(said[1].message)


def test_dated_labels_and_divergences_survive_a_file(tmp_path):
    rng = np.random.default_rng(0)
    posterior, pointwise = regression(rng.normal(size=(300, 2)), rng.normal(size=300), rng)
    labels = {"day": pd.date_range("2020", periods=2, unit="s")}, {"b": ["day"]}
    groups = {
        "log_likelihood": {"y": pointwise},
        "sample_stats": {"diverging": rng.random(SHAPE) < 0.1},
    }
    with pytest.warns(CalibrationWarning, match="diverged"):
        draws = gbcal.calibrate(result(*labels, posterior=posterior, **groups))
    assert list(gbcal.summary(reopened(draws, tmp_path)).verdict) == ["rough"] * 3


def test_a_result_may_be_cut_down_or_added_to(articles):
    draws = gbcal.calibrate(articles, random_seed=1)
    whole, part = gbcal.summary(draws), draws.sel(term=["ment", "phd"])
    part["posterior"]["twice"] = 2 * part["posterior"]["theta"].sel(term="phd", drop=True)
    table = gbcal.summary(part)
    pd.testing.assert_frame_equal(table[:2], whole.loc[["ment", "phd"]])
    assert table["mean"]["twice"] == pytest.approx(2 * whole["mean"]["phd"])
    assert pd.isna(table.verdict["twice"])
    with pytest.raises(CalibrationError, match="whole result"):
        gbcal.summary(draws.sel(chain=0))


@pytest.mark.slow
def test_a_model_is_summarised_under_its_own_names_derived_ones_too():
    import pymc as pm

    rng = np.random.default_rng(0)
    shop = rng.integers(0, 80, 2000)
    y, arm = rng.binomial(1, rng.beta(3, 7, 80)[shop]), shop % 2
    with pm.Model(coords={"arm": ["old", "new"]}) as model:
        rate = pm.Beta("rate", pm.Gamma("shape", 20, 10), 2, dims="arm")
        pm.Deterministic("gain", rate[1] - rate[0])
        pm.Bernoulli("y", rate[arm], observed=y)
    with pytest.warns(CalibrationWarning, match="Only a prior reads 'shape'"):
        table = gbcal.summary(gbcal.calibrate(model, groups=shop, random_seed=0))
    verdicts = dict.fromkeys(["rate[old]", "rate[new]", "gain"], "checked")
    assert table.verdict.to_dict() == verdicts | {"shape": "unchecked"}
    ols = sm.OLS(y, sm.add_constant(arm))
    ratio = ols.fit(cov_type="cluster", cov_kwds={"groups": shop}).bse[1] / ols.fit().bse[1]
    # Student's t and the leverages add up to a tenth, with 40 shops in an arm.
    assert 0.97 * ratio < table.widening["gain"] < 1.13 * ratio
    assert_allclose(table.effective_units["gain"], table.effective_units[:2].sum(), rtol=0.5)


def test_anything_else_is_refused(articles):
    for thing in (articles, gbcal.sample(articles, 0.4, random_seed=1, chains=1), None):
        with pytest.raises(CalibrationError, match="result of gbcal.calibrate"):
            gbcal.summary(thing)
