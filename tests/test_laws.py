"""What must not matter. Each law is tried under every loss, on every call that follows a fit."""

import os
import re
import stat
import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import gbcal
from gbcal import CalibrationError, CalibrationWarning, losses, priors, study


def log_cosh(y, eta):
    return np.logaddexp(y - eta, eta - y)


LOSSES = {
    "quadratic": ("y", "quadratic"),
    "huber": ("y", "huber"),
    "poisson": ("count", "poisson"),
    "logistic": ("event", "logistic"),
    "median": ("y", "quantile"),
    "quartile": ("y", losses.Quantile(0.75)),
    "function": ("y", log_cosh),
}
every_loss = pytest.mark.parametrize("loss", LOSSES)
NEW = pd.DataFrame({"x": [-0.5, 0.1, 0.4], "z": [0.3, -0.2, 0.0], "g": ["c", "a", "b"]})


def fitted(loss, terms, data, **options):
    response, loss = LOSSES[loss]
    return gbcal.fit(f"{response} ~ {terms}", data, loss, **options)


def answers(fit, new=NEW, prior=None):
    """What each call that follows a fit gives, and what it says."""
    seeded = {"prior": prior, "random_seed": 1}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        omega = gbcal.learning_rate(fit, "ws2")
        found = {
            "n": fit.n,
            "params": fit.params,
            "cov": fit.cov,
            "rates": gbcal.compare(fit).omega,
            "intervals": gbcal.intervals(fit, **seeded),
            "posterior": gbcal.weighted_draws(fit, omega, draws=500, **seeded).mean,
            "predictions": fit.predict(new),
        }
    return found, [str(item.message) for item in said]


def draws_of(fit, **options):
    with warnings.catch_warnings(action="ignore"):  # so short a run is for comparison only
        return gbcal.calibrate(fit, draws=20, tune=30, chains=1, random_seed=1, **options)


def alike(first, second, rtol=1e-5, **options):
    (found, said), (wanted, expected) = answers(first, **options), answers(second, **options)
    assert said == expected
    for name, value in wanted.items():
        assert_allclose(found[name], value, rtol=rtol, atol=rtol * 1e-2, err_msg=name)
    widths = [draws_of(fit)["calibration"] for fit in (first, second)]
    for name in ("widening", "effective_units"):
        assert_allclose(widths[0][name], widths[1][name], rtol=rtol)


@every_loss
@pytest.mark.parametrize("groups", [None, "cluster"])
@pytest.mark.parametrize("option", ["weights", "freq_weights"])
def test_a_row_of_weight_zero_is_as_if_dropped(table, loss, groups, option):
    counted = table.cluster % 5 < 2
    # Whatever the other rows hold is of no account: a gap, or a level of their own.
    spoilt = table.assign(
        x=table.x.where(counted), g=table.g.where(counted, "d"), k=table.k * counted
    )
    options = {option: "k", "groups": groups}
    terms = "scale(x) + z" + " + g" * (loss != "logistic")
    alike(fitted(loss, terms, spoilt, **options), fitted(loss, terms, table[counted], **options))


@every_loss
@pytest.mark.parametrize("groups", [None, "cluster"])
@pytest.mark.parametrize("terms", ["I(scale(x) + 1) + z", "cr(x, df=3, constraints='center')", "g"])
def test_a_frequency_is_as_if_repeated(table, loss, groups, terms):
    """Plain scale(x) is orthogonal to the intercept, so rounding would pick a seed's draws."""
    table["k"] = np.where(table.x > 0, table.k, 1)
    repeated = table.loc[table.index.repeat(table.k)]
    fits = [fitted(loss, terms, table, freq_weights="k", groups=groups)]
    alike(*fits, fitted(loss, terms, repeated, groups=groups), rtol=1e-4)


def test_a_term_that_cannot_honour_frequencies_says_so(table):
    with pytest.warns(CalibrationWarning, match="reads other rows"):
        fitted("quadratic", "I(x > x.median())", table, freq_weights="k")
    with pytest.warns(CalibrationWarning, match="frequencies are too large"):
        fitted("quadratic", "scale(x)", table, freq_weights=10**9 * table.k)


@pytest.mark.parametrize("loss", ["huber", "median", "quartile"])
@pytest.mark.parametrize("terms", ["1", "x + z", "g"])
@pytest.mark.parametrize("far", [1e4, 1e9, 1e12, 1e300])
@pytest.mark.parametrize("rows", [1, 12])
def test_a_far_response_may_move_further(table, loss, terms, far, rows):
    def moved(size):
        sizes = size * np.where(table.index % 3 == 2, -1, 1)
        return fitted(loss, terms, table.assign(y=table.y.mask(table.index < rows, sizes)))

    alike(moved(far), moved(50))


@pytest.mark.parametrize("far", [1e3, 1e6, 1e9, 1e12])
def test_a_far_response_under_a_loss_of_your_own_is_harmless_or_refused(table, far):
    def moved(size):
        return fitted("function", "x", table.assign(y=table.y.mask(table.index == 5, size)))

    try:
        fit = moved(far)
    except CalibrationError as error:
        assert far > 1e3 and "row" in str(error)
    else:
        alike(fit, moved(50), rtol=2e-3)


@pytest.mark.parametrize("power", [6, 6.5, 7, 7.5, 8, 12, 30, 300])
def test_a_refusal_names_the_far_row_however_the_rounding_falls(table, power):
    for ulps in np.random.default_rng(0).integers(-2, 3, (4, len(table))):
        y = (table.y * (1 + ulps * 2.0**-52)).mask(table.index == 5, 10.0**power)
        try:
            fitted("function", "x", table.assign(y=y))
        except CalibrationError as error:
            assert "row 5" in str(error)
        else:
            assert power < 8


def test_separation_is_not_blamed_on_the_rows_that_it_leaves_unfitted(table):
    """Nearly every row's loss falls to zero, so the few others seem to dwarf them."""
    x = np.where(table.index < 6, 0, np.sign(table.x))
    data = table.assign(x=x, y=np.where(x == 0, table.index % 2, x > 0))
    with pytest.raises(CalibrationError, match="unique finite"):
        gbcal.fit("y ~ x", data, lambda y, eta: np.logaddexp(0, (1 - 2 * y) * eta))


@every_loss
@pytest.mark.parametrize("power", [-200, -60, -9, 9, 60, 200])
def test_a_rescaled_column_rescales_the_answer_or_is_refused(table, loss, power):
    unit, wanted = 10.0**power, answers(fitted(loss, "x", table))[0]
    if abs(power) > 70:
        with pytest.raises(CalibrationError, match="'x'.*Rescale"):
            fitted(loss, "x", table.assign(x=unit * table.x))
        return
    fit = fitted(loss, "x", table.assign(x=unit * table.x))
    found, said = answers(fit, NEW.assign(x=unit * NEW.x))
    assert said == []
    ends = found["intervals"].iloc[:, :3].mul([1, unit], axis=0)
    assert_allclose(ends, wanted["intervals"].iloc[:, :3], rtol=1e-4)
    assert_allclose(found["predictions"], wanted["predictions"], rtol=1e-5)
    assert_allclose(found["rates"]["cm"], wanted["rates"]["cm"], rtol=1e-4)
    assert np.isfinite(draws_of(fit)["posterior"]["theta"]).all()


@pytest.mark.parametrize("loss", ["quadratic", "median"])
@pytest.mark.parametrize("column", ["y", "w"])
@pytest.mark.parametrize("power", [-200, -100, -30, 30, 100, 200])
def test_a_rescaled_response_or_weight_rescales_the_answer_or_is_refused(
    table, loss, column, power
):
    def ends(unit):
        fit = fitted(loss, "x", table.assign(**{column: unit * table[column]}), weights="w")
        return gbcal.intervals(fit, random_seed=1).iloc[:, :3] / (unit if column == "y" else 1)

    if abs(power) > 70:
        with pytest.raises(CalibrationError, match="Rescale"):
            ends(10.0**power)
    else:
        assert_allclose(ends(10.0**power), ends(1), rtol=1e-5)


LABELS = {"text": "firm {}".format, "long": lambda k: 10**17 + 3 * k}
HOLDERS = {
    "list": list,
    "list with NaN": lambda labels: [np.nan if label is None else label for label in labels],
    "nullable": lambda labels: pd.Series(pd.array(labels)),
    "category": lambda labels: pd.Series(pd.array(labels)).astype("category"),
    "Arrow in pandas": lambda labels: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(labels))),
    "Arrow": pa.array,
    "polars": pl.Series,
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("holder", HOLDERS)
def test_labels_are_labels_whatever_holds_them(table, kind, holder):
    def held(codes):
        return HOLDERS[holder]([None, *map(LABELS[kind], codes.tolist()[1:])])

    columns = {name: table[name].tolist() for name in ("y", "x", "count", "event")}
    columns |= {"cluster": held(table.cluster), "k": held(table.k)}
    data = {"Arrow": pa.table, "polars": pl.DataFrame}.get(holder, dict)(columns)
    for loss in LOSSES:
        wanted = fitted(loss, "x + C(k)", table[1:], groups="cluster")
        for groups in ("cluster", columns["cluster"]):
            with pytest.raises(CalibrationError, match="groups is missing"):
                fitted(loss, "x", data, groups=groups)
            with pytest.warns(CalibrationWarning, match="Dropped 1"):
                fit = fitted(loss, "x + C(k)", data, groups=groups, missing="drop")
            assert_allclose(fit.cov, wanted.cov, rtol=1e-6)
        new = {"x": [0, 0], "k": HOLDERS[holder]([LABELS[kind](3), LABELS[kind](1)])}
        assert_allclose(fit.predict(new), wanted.predict({"x": [0, 0], "k": [3, 1]}))


def test_labels_that_were_read_as_floats_are_noticed(table):
    with pytest.warns(CalibrationWarning, match="too long for floats"):
        fitted("quadratic", "x", table, groups=1e17 + 4.0 * table.cluster)


@every_loss
@pytest.mark.parametrize("holder", [dict, pd.Series])
def test_what_is_labelled_by_term_is_matched_by_label(table, loss, holder):
    fit, back = fitted(loss, "x + z", table), slice(None, None, -1)
    names, mean, sd = list(fit.params.index), [0.0, 1.2, -0.3], [9.0, 0.2, 0.5]

    def labelled(values):
        return holder(dict(zip(names[back], list(values)[back], strict=True)))

    prior, plain = priors.Normal(labelled(mean), labelled(sd)), priors.Normal(mean, sd)
    found, wanted = answers(fit, prior=prior)[0], answers(fit, prior=plain)[0]
    assert all(np.array_equal(found[name], wanted[name]) for name in wanted)
    draws = draws_of(fit, prior=prior)["posterior"]["theta"]
    assert draws.equals(draws_of(fit, prior=plain)["posterior"]["theta"])

    density = gbcal.log_posterior(fit, 1)
    assert density(labelled(mean)) == density(mean)
    assert np.array_equal(density(draws.isel(term=back)), density(draws.to_numpy()))
    region = gbcal.weighted_draws(fit, 1, draws=500, random_seed=1).region()
    for each in (region, gbcal.regions.highest_density(density, draws.isel(term=back))):
        assert each.mass_above(labelled(fit.params)) == each.mass_above(fit.params.to_numpy())
    M = pd.DataFrame(np.diag(sd), names, names)
    rates = [gbcal.learning_rate(fit, "ws", M=each) for each in (M.iloc[back, back], M.to_numpy())]
    assert rates[0] == rates[1]
    assert fit.predict(NEW, draws.isel(term=back)).equals(fit.predict(NEW, draws))
    with pytest.raises(CalibrationError, match="each term once.*'Intercept'"):
        gbcal.intervals(fit, prior=priors.Normal(holder({"x": 1.0})))


@every_loss
def test_any_part_of_a_result_predicts(table, loss):
    import arviz as az

    fit = fitted(loss, "x", table, offset=0.1)
    result = draws_of(fit)
    wanted = fit.predict(NEW, result, offset=np.full(3, 0.2)).mean(["chain", "draw"])
    for part in (result["posterior"], result["posterior"]["theta"], az.extract(result)):
        found = fit.predict(NEW, part, offset=0.2)
        assert_allclose(found.mean(found.dims[:-1]), wanted)


@pytest.mark.parametrize("loss", ["quadratic", "huber"])
def test_an_arm_with_a_constant_response_leaves_the_contrast(table, loss):
    treated = table.index % 2
    data = table.assign(y=table.event * treated, treated=treated)
    with pytest.warns(CalibrationWarning, match="constant"):
        found = gbcal.intervals(fitted(loss, "treated", data))
        alone = gbcal.intervals(fitted(loss, "1", data[treated == 1]))
    assert_allclose(found.iloc[1, :3], alone.iloc[0, :3], rtol=0.01)


@pytest.mark.parametrize("people", [30, 1e3, 1e6])
def test_an_exposure_without_its_logarithm_is_named(table, people):
    with pytest.raises((CalibrationError, CalibrationWarning), match="'people'.*logarithm"):
        fitted("poisson", "x", table.assign(people=people * table.w), offset="people")


@pytest.mark.parametrize("options", [{"cores": 0}, {"target_accept": 95}, {"max_treedepth": -1}])
def test_sampler_options_are_refused_before_any_work(articles, options):
    with pytest.raises(CalibrationError, match=next(iter(options))):
        gbcal.sample(articles, 1, **options)
    with pytest.raises(CalibrationError, match=next(iter(options))):
        gbcal.calibrate("not even a model", **options)


@pytest.mark.parametrize("rare", ["a", "rare"])
def test_a_study_of_a_rare_level_names_it(table, rare):
    table["g"] = np.where(table.index < 1, rare, table.g.replace("a", "b"))
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(CalibrationError, match=r"too rare.*" + re.escape("g[T.")),
    ):
        gbcal.simulate("quadratic", table, 30, formula="y ~ g", reps=20, random_seed=1)


def test_a_study_in_threads_leaves_the_warning_filters_alone():
    gbcal.simulate("quadratic", 1, 30, reps=1, draws=100)  # imports may add filters of their own
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        gbcal.simulate("quadratic", 1, 30, reps=160, draws=100, n_jobs=4, random_seed=1)
    assert warnings.filters == before


@pytest.mark.skipif(os.name != "posix", reason="only POSIX has a umask")
@pytest.mark.parametrize("umask", [0o077, 0o002])
def test_a_study_file_respects_the_umask(tmp_path, umask):
    before = os.umask(umask)
    try:
        study.run([study.Setting("quadratic", 1, 30, draws=100)], reps=2, output=tmp_path / "a")
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o666 & ~umask


@every_loss
@pytest.mark.parametrize("far", [1e3, -1e9])
def test_a_density_does_not_depend_on_the_others_in_its_batch(table, loss, far):
    fit = fitted(loss, "x", table)
    density = gbcal.log_posterior(fit, 1.0)
    near = fit.params.to_numpy() + np.random.default_rng(0).normal(0, 0.1, (60, 2))
    assert_allclose(density(np.r_[[[0, far]], near])[1:], [density(each) for each in near])


@every_loss
@pytest.mark.parametrize("form", ["codes", "words", "index"])
def test_time_runs_in_the_order_of_ordered_categories(table, loss, form):
    waves = np.random.default_rng(0).permutation(len(table))
    waves = [f"wave {k}" for k in waves] if form == "words" else waves
    rows = table.assign(t=range(len(table)), when=pd.Categorical(waves, waves, ordered=True))
    rows = rows.set_index("when") if form == "index" else rows
    assert_allclose(*(fitted(loss, "x", rows, time=name).cov for name in ("when", "t")))


@pytest.mark.parametrize("levels", [1, 2])
def test_the_advice_on_dates_in_an_unnamed_index_works(table, levels):
    days = pd.date_range("2020", periods=len(table))
    index = days if levels == 1 else pd.MultiIndex.from_arrays([table.g.to_numpy(), days])
    rows = table.assign(y=np.sin(np.arange(len(table)) / 5)).set_index(index)
    with pytest.warns(CalibrationWarning, match="along the dates") as said:
        fitted("quadratic", "x", rows)
    advised = re.search(r"time='(\w+)'", str(said[0].message))[1]
    assert_allclose(*(fitted("quadratic", "x", rows, time=each).cov for each in (advised, days)))


def test_priors_are_equal_if_they_say_the_same_of_each_term():
    prior = priors.Normal({"a": 1, "b": 2})
    assert len({prior, priors.Normal({"b": 2, "a": 1})}) == 1
    assert prior not in [priors.Normal({"b": 1, "a": 2}), priors.Normal([1, 2])]


@pytest.mark.parametrize("q", [0.5, 0.75])
def test_a_quantile_of_small_counts_is_never_given_in_silence(q):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    for _ in range(20):
        counts = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(0.7 * x))})
        with pytest.raises((CalibrationError, CalibrationWarning), match="continuous response"):
            gbcal.fit("y ~ x", counts, losses.Quantile(q))
