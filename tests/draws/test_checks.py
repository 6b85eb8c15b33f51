"""The laws of draws: what is refused, what is called unchecked, and what must not matter."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from posteriors import ERROR, SHAPE, regression, result, sd
from scipy import special, stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning

rng = np.random.default_rng(0)
G = np.arange(400) // 5
X = np.c_[np.ones(400), 1 + rng.normal(size=80)[G]]
Y = rng.normal(size=80)[G] + rng.normal(size=400)
POSTERIOR, POINTWISE = regression(X, Y, rng)
ROWS, ORDER = np.array([f"row {i}" for i in range(400)]), rng.permutation(400)


def draws(posterior=POSTERIOR, **pointwise):
    return result(posterior=posterior, log_likelihood=pointwise or {"y": POINTWISE})


def tree(pointwise, **groups):
    variables = {"b": (["chain", "draw", "term"], POSTERIOR["b"])}
    groups |= {"posterior": xr.Dataset(variables), "log_likelihood": pointwise}
    return xr.DataTree.from_dict(groups)


def labelled(**coords):
    return xr.Dataset({"y": (["chain", "draw", "row"], POINTWISE)}, coords)


@pytest.fixture(scope="module")
def wanted():
    return sd(gbcal.calibrate(draws(), groups=G), "b")


def mean_field():
    posterior, pointwise = regression(X, Y, np.random.default_rng(1), factorised=True)
    return draws(posterior, y=pointwise)


FALSE = {
    "twice": (lambda: draws(y=2 * POINTWISE), r"curvature is (1\.9|2\.[01])"),
    "beside itself": (lambda: draws(y=POINTWISE, again=POINTWISE), "stored twice"),
    "a deviance": (lambda: draws(y=-2 * POINTWISE), r"curvature is -(1\.9|2\.[01])"),
    "a loss": (lambda: draws(y=-POINTWISE), r"curvature is -(0\.9|1\.[01])"),
    "mean field": (mean_field, "variational"),
    "draws reversed": (lambda: draws(y=POINTWISE[:, ::-1]), "out of step"),
    "chains rotated": (lambda: draws(y=np.roll(POINTWISE, 1, axis=0)), "out of step"),
}


@pytest.mark.parametrize("fault", FALSE)
@pytest.mark.parametrize("option", ["groups", "time"])
def test_draws_that_are_no_posterior_of_their_log_likelihood_are_refused(fault, option):
    make, cause = FALSE[fault]
    with pytest.raises(CalibrationError, match=cause):
        gbcal.calibrate(make(), **{option: G if option == "groups" else np.arange(400)})


def test_a_widened_posterior_is_known_by_itself():
    once = gbcal.calibrate(draws(), groups=G)["posterior"]
    alone = xr.DataTree.from_dict(
        {"posterior": getattr(once, "dataset", once), "log_likelihood": labelled()}
    )
    with pytest.raises(CalibrationError, match="calibrated already"):
        gbcal.calibrate(alone)


def effects(seed, clusters, each, treated_spread=1.0):
    """Exact draws of normal effects about a + b × treated, whose spread and noise are known.

    Returns them with each cluster's conditional log-likelihood, and its marginal one.
    """
    rng, noise = np.random.default_rng(seed), 0.1
    Z = np.c_[np.ones(clusters), np.arange(clusters) < clusters // 4]
    spreads = np.where(Z[:, 1:], treated_spread, 1)
    means = spreads * rng.normal(size=(clusters, each)) + np.sqrt(noise) * rng.normal(
        size=(clusters, each)
    )
    root = np.linalg.cholesky((1 + noise) * np.linalg.inv(Z.T @ Z))
    b = np.linalg.lstsq(Z, means)[0] + root @ rng.normal(size=(*SHAPE, 2, each))
    a = rng.normal((means + noise * Z @ b) / (1 + noise), np.sqrt(noise / (1 + noise)))
    conditional = -((means - a) ** 2).sum(axis=-1) / noise / 2
    marginal = -((means - Z @ b) ** 2).sum(axis=-1) / (1 + noise) / 2
    return {"effect": b[..., 1, 0], "a": a}, conditional, marginal, sm.OLS(means[:, 0], Z)


@pytest.mark.filterwarnings("ignore:Not all was checked", "ignore:The widening is rough")
@pytest.mark.parametrize(("clusters", "each"), [(8, 1), (8, 12), (24, 3), (24, 6)])
def test_a_hierarchical_posterior_is_not_refused_for_being_quadratic(clusters, each):
    for seed in range(3):
        posterior, conditional, *_ = effects(seed, clusters, each)
        found = gbcal.calibrate(draws(posterior, y=conditional))
        assert_allclose(sd(found, "effect"), posterior["effect"].std(), rtol=ERROR)


@pytest.mark.filterwarnings("ignore:The draws of 'm' look bounded")
def test_a_shrinkage_prior_that_fights_the_data_is_rough_and_not_refused():
    rng, grid = np.random.default_rng(0), np.linspace(-1, 2, 6001)
    y = stats.zscore(rng.normal(size=50)) + 0.6
    density = special.softmax(stats.t.logpdf(grid, 3, 0, 0.05) - 25 * (grid - 0.6) ** 2)
    m = rng.choice(grid, SHAPE, p=density)
    with pytest.warns(CalibrationWarning, match="shrinkage prior"):
        found = gbcal.calibrate(draws({"m": m}, y=-((y - m[..., None]) ** 2) / 2))
    assert gbcal.summary(found).verdict["m"] == "rough"


def test_a_total_alone_checks_nothing():
    with pytest.warns(CalibrationWarning, match="three independent units"):
        found = gbcal.calibrate(draws(y=POINTWISE.sum(axis=2)))
    assert set(gbcal.summary(found).verdict) == {"unchecked"} and found.attrs["rows"] == 1


@pytest.mark.filterwarnings("ignore:The widening is rough", "ignore:The draws of 'b' look bounded")
def test_a_coordinate_of_ordered_categories_keeps_its_order():
    waves = pd.Categorical(ORDER, ORDER, ordered=True)
    given = tree(labelled(wave=("row", waves)))
    assert_allclose(*(sd(gbcal.calibrate(given, time=t), "b") for t in ("wave", np.arange(400))))


def test_what_the_likelihood_cannot_see_is_unchecked_and_the_advice_checks_it():
    posterior, conditional, marginal, ols = effects(0, 200, 1, treated_spread=2)
    with pytest.warns(
        CalibrationWarning, match="'effect'.*marginal log-likelihood.*groups="
    ) as said:
        blind = gbcal.calibrate(draws(posterior, y=conditional))
    assert len(said) == 1 and blind.attrs["warnings"] == str(said[0].message)
    assert gbcal.summary(blind).verdict["effect"] == "unchecked"

    seeing = gbcal.calibrate(draws({"effect": posterior["effect"]}, y=marginal))
    assert gbcal.summary(seeing).verdict["effect"] == "checked"
    robust = ols.fit(cov_type="HC2", use_t=True).bse[1]
    assert_allclose(sd(seeing, "effect"), robust, rtol=ERROR)
    assert sd(blind, "effect") < 0.7 * robust


def test_a_model_that_expects_too_much_noise_is_still_seen():
    """All forty eigenvalues are near 0.1, far below those that need widening."""
    rng = np.random.default_rng(2)
    design, y = rng.normal(size=(600, 40)), 0.3 * rng.normal(size=600)
    b = rng.multivariate_normal(
        np.linalg.lstsq(design, y)[0], np.linalg.inv(design.T @ design), SHAPE
    )
    found = gbcal.calibrate(draws({"b": b}, y=-((y - b @ design.T) ** 2) / 2))
    assert (gbcal.summary(found).share > 0.8).all()


@pytest.mark.filterwarnings("ignore:More chains", "ignore:Found chain dimension")
@pytest.mark.parametrize("chains", [1, 40, 500, 2000, 4000])
def test_how_draws_are_split_into_chains_does_not_matter(chains, wanted):
    def split(values):
        return values.reshape(chains, -1, *values.shape[2:])

    again = draws({name: split(v) for name, v in POSTERIOR.items()}, y=split(POINTWISE))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*R-hat")  # which is noisy in short chains
        found = gbcal.calibrate(again, groups=G)
    assert_allclose(sd(found, "b"), wanted, rtol=0.02)  # a chain of 100 loses 1% to its centre


@pytest.mark.parametrize("dims", [["chain", "draw"], ["draw"]])
def test_a_summary_beside_the_log_likelihood_is_no_part_of_it(dims, wanted):
    pointwise = labelled().assign(mean=lambda d: d.y.mean(dims))
    assert_allclose(sd(gbcal.calibrate(tree(pointwise), groups=G), "b"), wanted)


def test_a_factor_of_numpyro_is_not_counted_as_rows(wanted):
    pointwise = labelled().assign(penalty=(["chain", "draw"], -(POSTERIOR["b"][..., 0] ** 2) / 50))
    observed = xr.Dataset({"y": ("row", Y), "penalty": ("nothing", [])})
    with pytest.warns(CalibrationWarning, match="'penalty' was taken as prior.*observed_data"):
        found = gbcal.calibrate(tree(pointwise, observed_data=observed), groups=G)
    assert found.attrs["rows"] == 400
    assert_allclose(sd(found, "b"), wanted)
    as_data = tree(pointwise, observed_data=observed.drop_vars("penalty"))
    assert gbcal.calibrate(as_data, groups={"y": G, "penalty": [80]}).attrs["rows"] == 401


@pytest.mark.parametrize("where", [np.s_[2, 17], np.s_[2, 17, 5]])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_bad_draw_is_named_and_dropping_it_works(where, value, wanted):
    spoilt = POINTWISE.copy()
    spoilt[where] = value
    with pytest.raises(CalibrationError, match="draw 17 of chain 2.*drop those draws"):
        gbcal.calibrate(draws(y=spoilt), groups=G)
    rest = draws(y=spoilt).isel(draw=np.delete(np.arange(1000), 17))
    assert_allclose(sd(gbcal.calibrate(rest, groups=G), "b"), wanted, rtol=0.01)


@pytest.mark.parametrize("form", ["name", "series", "array", "table", "dict"])
def test_labels_meet_labelled_rows_by_label(form, wanted):
    constant = xr.Dataset({"g": ("row", G[ORDER])}, {"row": ROWS[ORDER]})
    series = constant.g.to_series()
    forms = {"name": "g", "series": series, "array": constant.g, "table": series.to_frame()}
    groups = forms.get(form, {"y": series})
    found = gbcal.calibrate(tree(labelled(row=ROWS), constant_data=constant), groups=groups)
    assert_allclose(sd(found, "b"), wanted)


def test_an_order_that_could_mean_two_things_is_never_chosen_in_silence(wanted):
    with pytest.raises(CalibrationError, match="another order"):
        gbcal.calibrate(tree(labelled(row=ORDER)), groups=pd.Series(G))
    with pytest.warns(CalibrationWarning, match="taken by position.*to_numpy"):
        found = gbcal.calibrate(draws(), groups=pd.Series(G, ORDER))
    assert_allclose(sd(found, "b"), wanted)


def test_one_column_for_two_variables_warns_if_it_splits_a_cluster(wanted):
    halves = draws(first=POINTWISE[..., :152], second=POINTWISE[..., 152:])
    with pytest.warns(CalibrationWarning, match="cut by position.*dict"):
        assert_allclose(sd(gbcal.calibrate(halves, groups=G), "b"), wanted)
    by_name = gbcal.calibrate(halves, groups={"first": G[:152], "second": G[152:]})
    assert_allclose(sd(by_name, "b"), wanted)
    gbcal.calibrate(draws(first=POINTWISE[..., :150], second=POINTWISE[..., 150:]), groups=G)


@pytest.mark.filterwarnings("ignore::gbcal.CalibrationWarning")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("kind", ["rows", "pairs", "series", "crossed", "panel"])
def test_memory_is_under_one_and_a_half_log_likelihoods(dtype, kind):
    rng, rows = np.random.default_rng(3), np.arange(3000)
    x = rng.normal(size=3000)
    b, y = rng.normal(0, (x @ x) ** -0.5, (2, 500)), x * rng.normal(size=3000)
    b += x @ y / (x @ x)
    pointwise = (-((y - b[..., None] * x) ** 2) / 2).astype(dtype)
    options = {
        "pairs": {"groups": rows // 2},
        "series": {"time": rows},
        "crossed": {"groups": np.divmod(rows, 60)},
        "panel": {"groups": rows // 60, "time": rows % 60},
    }.get(kind, {})
    given = draws({"b": b}, y=pointwise)
    tracemalloc.start()
    gbcal.calibrate(given, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * pointwise.nbytes


def test_float32_gives_the_same_widths(wanted):
    found = gbcal.calibrate(draws(y=POINTWISE.astype("float32")), groups=G)
    assert_allclose(sd(found, "b"), wanted, rtol=1e-3)
