"""Series and crossed groups, against closed forms, statsmodels and simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import fft, signal, stats
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import gbcal
from gbcal import CalibrationError, CalibrationWarning

T = 240
DAYS = pd.date_range("2001-01-20", periods=T)
LOSSES = [("y", "quadratic"), ("y", "huber"), ("y", "quantile"), ("count", "poisson")]
LOSSES += [("event", "logistic"), ("y", lambda y, eta: np.logaddexp(y - eta, eta - y))]


def ar(rng, rho, rows=T):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=rows + 200))[200:]


def series(rng, rho=0.7):
    x, y = ar(rng, rho), ar(rng, rho)
    columns = {"x": x, "y": y, "count": rng.poisson(np.exp(1 + y / 2)), "event": y > 0}
    return pd.DataFrame(columns | {"t": np.arange(T)})


def crossed(rng, size=30):
    subject, item = np.divmod(np.arange(size**2), size)
    a, slope, b, x = rng.normal(size=(4, size))
    y = a[subject] + b[item] / 2 + slope[subject] * x[item] / 2 + rng.normal(size=size**2)
    return pd.DataFrame({"y": y, "x": x[item], "subject": subject, "item": item})


def covers(fit):
    found = gbcal.intervals(fit)
    return (found.lower < 0) & (found.upper > 0)


def draws_of(table, **coords):
    """Exact draws of a regression whose noise is taken as known and independent."""
    fit = gbcal.fit(np.c_[np.ones(len(table)), table.x], table.y, "quadratic")
    beta = np.random.default_rng(0).multivariate_normal(fit.params, 2 * fit.naive_cov, (2, 4000))
    gaps = table.y.to_numpy() - beta[..., :1] - beta[..., 1:] * table.x.to_numpy()
    coords = {name: ("row", np.asarray(values)) for name, values in coords.items()}
    groups = {
        "posterior": xr.Dataset({"beta": (["chain", "draw", "term"], beta)}),
        "log_likelihood": xr.Dataset({"y": (["chain", "draw", "row"], -(gaps**2) / 2)}, coords),
    }
    return xr.DataTree.from_dict(groups)


def spread(result, name="beta"):
    return result["posterior"][name].std(["chain", "draw"]).to_numpy()


def errors(fit):
    found = gbcal.intervals(fit)
    return ((found.upper - found.lower) / 2 / 1.96).to_numpy()


@pytest.fixture
def rng():
    return np.random.default_rng(27)


def test_a_series_has_the_covariance_of_its_first_cosines(rng):
    table = series(rng)
    ols = sm.OLS(table.y, sm.add_constant(table.x)).fit()
    influence = ols.model.exog * ols.resid.to_numpy()[:, None] @ ols.normalized_cov_params
    cosines = fft.dct(np.asarray(influence), axis=0, norm="ortho")[1:16]
    fit = gbcal.fit("y ~ x", table, "quadratic", time="t")
    assert_allclose(fit.cov, T * cosines.T @ cosines / 15)
    assert "240 observations at 240 times" in repr(fit)


@pytest.mark.parametrize(("response", "loss"), LOSSES)
def test_the_order_of_rows_and_repeats_of_them_do_not_matter(rng, response, loss):
    table = series(rng).assign(k=rng.integers(0, 3, T), t=lambda d: d.t**2)
    repeated = table.loc[table.index.repeat(table.k)].sample(frac=1, random_state=1)
    fits = [
        gbcal.fit(f"{response} ~ x", table, loss, time="t", freq_weights="k"),
        gbcal.fit(f"{response} ~ x", repeated, loss, time="t"),
    ]
    if loss != "quantile":  # a row on its kink has a slope that hangs on rounding
        assert_allclose(fits[0].cov, fits[1].cov, rtol=1e-4)
    found, wanted = (gbcal.intervals(fit, random_seed=1) for fit in fits)
    assert_allclose(found, wanted, rtol=1e-4)


FORMS = {
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "objects": DAYS.date,
    "periods": DAYS.to_period(),
    "durations": DAYS - DAYS[0],
    "huge": 2**62 + np.arange(T),
    "category": pd.Categorical(DAYS),
    "quarters": pd.period_range("1990Q1", periods=T, freq="Q").astype(str),
    "named months": pd.date_range("1990", periods=T, freq="MS").strftime("%b %Y"),
    "months": pd.date_range("1990", periods=T, freq="MS").strftime("%d/%m/%Y"),
} | {
    form: DAYS.strftime(form)
    for form in ("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d %H:%M", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time_gives_one_answer(rng, form):
    table = series(rng)
    shuffled = table.assign(day=FORMS[form]).sample(frac=1, random_state=2)
    wanted = gbcal.fit("y ~ x", table, "quadratic", time="t").cov
    assert_allclose(gbcal.fit("y ~ x", shuffled, "quadratic", time="day").cov, wanted)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ([f"{1 + k % 12}/{1 + k // 20}/2020" for k in range(T)], "day or the month"),
        (DAYS.strftime("%d/%m/%y"), "year in full"),
        ([*DAYS.strftime("%Y-%m-%d")[1:], "soon"], "'soon'"),
        (np.arange(T).astype(str), "to_numeric"),
        ([*range(T - 1), "x"], "no common order"),
        (np.r_[np.nan, 1:T], "time is missing"),
        (np.r_[np.inf, 1:T], "finite"),
        (np.arange(T) % 7, "7 different values"),
    ],
)
def test_times_that_cannot_be_ordered_are_refused(rng, time, cause):
    with pytest.raises(CalibrationError, match=cause):
        gbcal.fit("y ~ x", series(rng).assign(day=time), "quadratic", time="day")


def test_what_needs_independent_units_says_so(rng):
    table = series(rng)
    with pytest.raises(CalibrationError, match="only one beside time="):
        gbcal.fit("y ~ x", table, "quadratic", time="t", groups=["count", "event"])
    with pytest.raises(CalibrationError, match="one labelling or two"):
        gbcal.fit("y ~ x", table, "quadratic", groups=["t", "count", "event"])
    fit = gbcal.fit("y ~ x", table, "quadratic", time="t")
    calls = [(gbcal.learning_rate, m) for m in ("cm-small", "bc", "matsubara", "safebayes")]
    for call, method in [*calls, (gbcal.sample_adjusted, "llb")]:
        with pytest.raises(CalibrationError, match="one at a time"):
            call(fit, method)
    with pytest.raises(CalibrationError, match="one at a time"):
        gbcal.learning_rate(fit, "cm", correction="hc3")
    assert_allclose(gbcal.compare(fit).omega["ws2"], 1 / fit.eigenvalues.mean())


def test_more_coefficients_than_the_usual_cosines_still_get_intervals(rng):
    fit = gbcal.fit("y ~ x + C(t % 24)", series(rng), "quadratic", time="t")
    assert np.linalg.eigvalsh(fit.cov)[0] > 0
    assert np.isfinite(gbcal.intervals(fit)).all(axis=None)


def test_a_change_in_the_last_few_rows_is_warned_about(rng):
    fit = gbcal.fit("y ~ I(t > 228)", series(rng), "quadratic", time="t")
    with pytest.warns(CalibrationWarning, match="stretches of time.*t > 228"):
        gbcal.intervals(fit)


@pytest.mark.parametrize("start", [10, 100, 170])
def test_a_brief_event_leaves_the_other_intervals_as_they_were(rng, start):
    table = series(rng).assign(event=lambda d: d.t.isin([start, start + 1]))
    with pytest.warns(CalibrationWarning, match="One or two.*'event'"):
        found = errors(gbcal.fit("y ~ x + event", table, "quadratic", time="t"))
    without = gbcal.fit("y ~ x", table[~table.event], "quadratic", time="t")
    assert_allclose(found[:2], errors(without), rtol=0.1)  # the cosines have moved by two rows


@pytest.mark.filterwarnings("ignore:Several rows share each time")
def test_a_panel_may_have_more_firms_than_times(rng):
    table = crossed(rng).query("item < 20").assign(z=rng.normal(size=600))
    with pytest.warns(CalibrationWarning, match="only 2 independent units|One or two"):
        found = errors(gbcal.fit("y ~ z + C(subject)", table, "quadratic", time="item"))
    assert (found > 0).all() and np.isfinite(found).all()


def test_a_name_for_a_later_dimension_is_not_taken_for_the_rows(rng):
    b = rng.normal(size=(2, 200))
    pointwise = (["chain", "draw", "firm", "day"], b[..., None, None] * rng.normal(size=(20, 20)))
    groups = {
        "posterior": xr.Dataset({"b": (["chain", "draw"], b)}),
        "log_likelihood": xr.Dataset({"y": pointwise}, {"day": DAYS[:20]}),
    }
    with pytest.raises(CalibrationError, match="later dimension"):
        gbcal.calibrate(xr.DataTree.from_dict(groups), time="day")


def test_a_column_that_only_looks_like_dates_does_no_harm(rng):
    table = series(rng).assign(notes=["2020-01-01"] + [[1]] * (T - 1))
    assert gbcal.fit("y ~ x", table, "quadratic").n == T


def test_a_long_series_finds_the_long_run_variance(rng):
    y = ar(rng, 0.8, 100_000)
    fit = gbcal.fit(np.ones((len(y), 1)), y, "quadratic", time=np.arange(len(y)))
    # The relative error of a standard deviation from 256 cosines is 1 / √512.
    assert_allclose(errors(fit), np.sqrt(1.8 / 0.2 / len(y)), rtol=4 / np.sqrt(512))


def test_a_slow_wave_under_many_noisy_rows_is_seen(rng):
    """Ten rows a day, each with a time of its own. The memory is of a hundred rows."""
    day, found = np.arange(2000) // 10, []
    for _ in range(100):
        y = 0.7 * ar(rng, 0.9, 200)[day] + rng.normal(size=2000)
        fit = gbcal.fit(np.ones((2000, 1)), y, "quadratic", time=day + rng.random(2000))
        found.append(np.ptp(gbcal.intervals(fit).to_numpy()[0, 1:3]) / 2)
    lags = np.abs(np.subtract.outer(range(200), range(200)))
    exact = np.sqrt(0.7**2 * np.mean(0.9**lags) + 1 / 2000)
    assert 0.8 < np.median(found) / (1.96 * exact) < 1.2


def test_an_index_of_two_levels_is_not_taken_for_clusters_in_silence(rng):
    table = crossed(rng).set_index(["subject", "item"])
    with pytest.warns(CalibrationWarning, match="tuples that all differ.*levels' names"):
        gbcal.fit("y ~ x", table, "quadratic", groups=table.index)


@pytest.mark.parametrize("kind", ["series", "crossed"])
def test_intervals_cover(rng, kind):
    data, option = (series, {"time": "t"})
    if kind == "crossed":
        data, option = crossed, {"groups": ["subject", "item"]}
    held = [covers(gbcal.fit("y ~ x", data(rng), "quadratic", **option)) for _ in range(400)]
    assert_allclose(np.mean(held, axis=0), 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / 400))


@pytest.mark.parametrize("form", ["index", "column", "text", "loss", "draws"])
def test_dates_along_which_the_scores_go_together_are_noticed(rng, form):
    table = series(rng).assign(day=DAYS).sample(frac=1, random_state=3)
    calls = {
        "index": lambda: gbcal.fit("y ~ x", table.set_index("day"), "quadratic"),
        "column": lambda: gbcal.fit("count ~ x", table, "poisson"),
        "text": lambda: gbcal.fit("y ~ x", table.astype({"day": str}), "quadratic"),
        "loss": lambda: gbcal.fit_loss(lambda m, y: (y - m[0]) ** 2, table.set_index("day").y, [0]),
        "draws": lambda: gbcal.calibrate(draws_of(table, day=table.day)),
    }
    with pytest.warns(CalibrationWarning, match="along the dates in 'day'.*time="):
        calls[form]()


def test_clusters_that_share_shocks_in_time_are_noticed(rng):
    firm, day = np.divmod(np.arange(40 * 60), 60)
    panel = pd.DataFrame({"firm": firm, "day": DAYS[day], "x": rng.normal(size=len(day))})
    own = np.concatenate([ar(rng, 0.8, 60) for _ in range(40)])
    gbcal.fit("y ~ x", panel.assign(y=own), "quadratic", groups="firm")
    shared = panel.assign(y=own + 2 * rng.normal(size=60)[day])
    with pytest.warns(CalibrationWarning, match="clusters are correlated along the dates in 'day'"):
        gbcal.fit("y ~ x", shared, "quadratic", groups="firm")
    gbcal.fit("y ~ x", shared, "quadratic", groups=["firm", "day"])


@pytest.mark.parametrize("days", [61, 64, 128])
def test_shared_shocks_are_noticed_whatever_the_length_of_the_panel(rng, days):
    day = np.arange(20 * days) % days
    panel = pd.DataFrame({"day": DAYS[day], "y": rng.normal(size=days)[day]})
    with pytest.warns(CalibrationWarning, match="rows are correlated"):
        gbcal.fit("y ~ 1", panel.assign(y=panel.y + rng.normal(size=len(day))), "quadratic")


def test_dates_that_were_taken_as_clusters_are_noticed(rng):
    with pytest.warns(CalibrationWarning, match="clusters are correlated.*time="):
        gbcal.fit("y ~ x", series(rng).assign(day=DAYS), "quadratic", groups="day")


def test_independent_rows_seldom_raise_the_alarm_and_row_order_never_does(rng):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for dates in [20, 60, T] * 200:
            x = rng.lognormal(size=T)
            columns = {"x": x, "y": x * rng.exponential(size=T), "day": rng.choice(DAYS[:dates], T)}
            gbcal.fit("y ~ x", pd.DataFrame(columns).sort_values("y"), "quadratic")
    assert len(said) < 6
    gbcal.fit("y ~ x", series(rng, 0.9), "quadratic")


@pytest.mark.parametrize("form", ["names", "table", "array", "arrays"])
def test_two_labellings_agree_with_statsmodels(rng, form):
    table = crossed(rng).sample(1200, replace=True, random_state=1).reset_index(drop=True)
    both = table[["subject", "item"]]
    groups = {"names": list(both), "table": both, "array": both.to_numpy()}
    groups["arrays"] = table.subject, table.item
    ols = sm.OLS(table.y, sm.add_constant(table.x)).fit()
    wanted = cov_cluster_2groups(ols, both.to_numpy(), use_correction=False)[0]
    fit = gbcal.fit("y ~ x", table, "quadratic", groups=groups[form])
    assert_allclose(fit.cov, wanted)
    assert "30 by 30 crossed clusters" in repr(fit)


def test_two_labellings_always_give_a_covariance(rng):
    indefinite = 0
    for _ in range(30):
        X, y, both = rng.normal(size=(60, 4)), rng.normal(size=60), rng.integers(0, 5, (60, 2))
        plain = cov_cluster_2groups(sm.OLS(y, X).fit(), both, use_correction=False)[0]
        indefinite += np.linalg.eigvalsh(plain)[0] < 0
        assert np.linalg.eigvalsh(gbcal.fit(X, y, "quadratic", groups=both).cov)[0] > 0
    assert indefinite


@pytest.mark.parametrize("groups", [["subject", "pair"], ["pair", "subject"], ["subject"] * 2])
def test_nested_labellings_are_the_coarser_one(rng, groups):
    table = crossed(rng).assign(pair=np.arange(900) // 2)
    fits = [gbcal.fit("y ~ x", table, "quadratic", groups=each) for each in (groups, "subject")]
    assert_allclose(*map(gbcal.intervals, fits))


def test_an_effect_for_each_cluster_is_warned_about_and_leaves_the_rest(rng):
    table = crossed(rng).assign(z=rng.normal(size=900))
    fit = gbcal.fit("y ~ z + C(subject) + C(item)", table, "quadratic", groups=["subject", "item"])
    with pytest.warns(CalibrationWarning, match="One or two clusters"):
        found = gbcal.intervals(fit).loc["z"]
    ols = sm.OLS.from_formula("y ~ z + C(subject) + C(item)", table).fit()
    most = np.sqrt(stats.chi2.isf(1e-3, 14) / 14)  # for the sum of two variances from 30 units
    assert 1 / most < (found.upper - found.lower) / np.ptp(ols.conf_int().loc["z"]) < most


def test_draws_are_widened_as_the_fit_is(rng):
    # The two differ in their small-sample corrections, each of which is up to about a fifth.
    table = series(rng)
    found = gbcal.calibrate(draws_of(table, day=DAYS), time="day")
    wanted = errors(gbcal.fit("y ~ x", table, "quadratic", time="t"))
    assert_allclose(spread(found), wanted, rtol=0.2)
    assert found.attrs["units"] == 15
    table = crossed(rng)
    found = gbcal.calibrate(draws_of(table), groups=table[["subject", "item"]])
    wanted = errors(gbcal.fit("y ~ x", table, "quadratic", groups=["subject", "item"]))
    assert_allclose(spread(found), wanted, rtol=0.2)


@pytest.mark.slow
def test_a_pymc_model_takes_its_time_from_a_coordinate(rng):
    import pymc as pm

    table = series(rng)
    with pm.Model(coords={"day": DAYS}) as model:
        beta = pm.Flat("beta", shape=2)
        pm.Normal("y", beta[0] + beta[1] * table.x.to_numpy(), 1, observed=table.y, dims="day")
    with pytest.warns(CalibrationWarning, match="dates in 'day'"):
        gbcal.calibrate(model, random_seed=1)
    fit = gbcal.fit("y ~ x", table, "quadratic", time="t")
    assert_allclose(gbcal.fit_pymc(model, time="day").cov, fit.cov, rtol=1e-5)
    found = gbcal.calibrate(model, time=DAYS, random_seed=1)
    assert_allclose(spread(found), errors(fit), rtol=4 / np.sqrt(2 * 2000))


@pytest.mark.slow
def test_bambi_supplies_crossed_groups(rng):
    import bambi as bmb

    table = crossed(rng)
    model = bmb.Model("y ~ x + (1|subject) + (1|item)", table)
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        found = gbcal.calibrate(model, chains=2, tune=300, random_seed=1)
    assert (found.attrs["route"], found.attrs["units"]) == ("reweighted", 30)
    wanted = errors(gbcal.fit("y ~ x", table, "quadratic", groups=["subject", "item"]))[1]
    assert_allclose(spread(found, "x"), wanted, rtol=0.25)  # as for draws, with Monte Carlo error
    assert found["calibration"]["widening"].sel(parameter="x") > 1.1
