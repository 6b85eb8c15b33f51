"""calibrate(model) on models outside the theory of a minimiser, against closed forms."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gbcal
from gbcal import CalibrationError, CalibrationWarning
from gbcal._frontend.pymc.snapshot import snapshot
from gbcal._frontend.routes.choice import choose
from gbcal._frontend.samplers.nuts import sample_as_written
from gbcal._methods.units import Units

pytestmark = pytest.mark.filterwarnings("ignore:These draws may not be reliable")
rng = np.random.default_rng(0)
x = rng.uniform(-2, 2, 1000)
y = x * (3 + rng.normal(size=1000))
ROBUST = sm.OLS(y, x).fit(cov_type="HC0").bse[0]
# A widened standard deviation from about 1,000 effective draws errs by 4%.
ERROR = 4 * 0.04


@pytest.mark.slow
def test_a_product_that_only_the_prior_splits_is_widened_and_stays_a_product():
    with pm.Model() as model:
        b = pm.Deterministic("b", pm.Normal("z", 3, 0.2) * pm.LogNormal("scale", 0, 0.05))
        pm.Normal("y", b * x, pm.HalfNormal("s", 2), observed=y)
    with pytest.warns(CalibrationWarning, match="no regular minimiser"):
        result = gbcal.calibrate(model, random_seed=0)
    draws = result["posterior"]
    assert (result.attrs["route"], result.attrs["units"]) == ("reweighted", 1000)
    assert_allclose(draws["b"].std(), ROBUST, rtol=ERROR)
    assert_allclose(draws["b"], draws["z"] * draws["scale"])


@pytest.mark.slow
def test_a_parameter_that_two_rows_inform_is_not_narrowed():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", 0, 10) * x, pm.HalfNormal("s", 2), observed=y)
        pm.Normal("twice", pm.Normal("c", 0, 100), 1, observed=[0.50, 0.51])
    with pytest.warns(CalibrationWarning, match="Fewer than 5 rows or clusters inform 'c'"):
        draws = gbcal.calibrate(model, initvals={"b": 3}, var_names=["b", "c"], random_seed=0)
    assert list(draws["posterior"].data_vars) == ["b", "c"]
    assert_allclose(draws["posterior"]["c"].std(), np.sqrt(1 / 2), rtol=ERROR)
    assert_allclose(draws["posterior"]["b"].std(), ROBUST, rtol=ERROR)


@pytest.mark.slow
def test_a_model_with_a_discrete_unknown_is_sampled_by_pymc():
    with pm.Model() as model:
        pm.Poisson("k", 3)
        pm.Normal("y", pm.Uniform("b", 0, 10) * x, y.std() / 4, observed=y)
    with pytest.warns(CalibrationWarning, match="discrete"):
        result = gbcal.calibrate(model, chains=2, tune=300, cores=1, random_seed=0)
    assert result.attrs["route"] == "draws" and result["posterior"]["k"].dtype.kind == "i"
    assert_allclose(result["posterior"]["b"].std(), ROBUST, rtol=ERROR)


@pytest.mark.slow
def test_a_mode_that_is_poorer_than_the_samplers_is_not_kept():
    """Downhill from the start the frequency is wrong, and the true one fits far better."""
    with pm.Model() as model:
        mean = pm.math.sin(pm.Normal("k", 0, 5, initval=4.1) * (x + 2))
        pm.Normal("y", mean, 1, observed=np.sin(5.5 * (x + 2)) + y / x - 3)
    taken = snapshot(model, None)
    assert abs(gbcal.fit_pymc(model).params["k"] - 5.5) > 1
    assert "several modes" in str(choose(taken, taken.rows({}).n, Units())[1])


@pytest.mark.parametrize(
    "options",
    [
        {"nuts_sampler": "numpyro"},
        {"idata_kwargs": {"log_likelihood": True}},
        {"initvals": [{"a": 0}]},
        {"initvals": {"typo": 0}},
        {"var_names": ["typo"]},
        {"bounds": {"a": (0, 1)}},
    ],
    ids=str,
)
def test_an_option_that_cannot_work_is_refused_by_name(options):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a"), observed=y)
    with pytest.raises(CalibrationError, match=next(iter(options))):
        gbcal.calibrate(model, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Not all was checked", "ignore:The widening is rough")
def test_reweighting_moves_no_centre_and_hides_no_diagnosis():
    """A true model of people and items, whose effects the weights make noisier."""
    rng, (person, item) = np.random.default_rng(0), np.divmod(np.arange(600), 12)
    right = rng.logistic(size=600) < 1.5 * rng.normal(size=50)[person] + rng.normal(size=12)[item]
    with pm.Model() as model:
        ability = pm.Normal("ability", 0, pm.HalfNormal("spread", 2), shape=50)
        ease = pm.Normal("ease", 0, pm.HalfNormal("variety", 2), shape=12)
        pm.Bernoulli("y", logit_p=ability[person] + ease[item], observed=right)
    settings = {"chains": 4, "tune": 150, "draws": 500}
    result = gbcal.calibrate(model, groups=[person, item], random_seed=0, **settings)
    taken = snapshot(model, None)
    points = sample_as_written(taken, settings, np.random.default_rng(0))[0]  # the same chains
    ordinary, table = taken.groups(points)["posterior"]["spread"], gbcal.summary(result)
    assert result.attrs["route"] == "reweighted" and len(result["calibration"]["eigenvalues"])
    assert abs(result["posterior"]["spread"].median() - ordinary.median()) < 0.2 * ordinary.std()
    assert_allclose(table.r_hat["spread"], az.rhat(ordinary.to_numpy()))
