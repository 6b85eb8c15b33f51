"""What people do around sampling, and with its results, under either generation of ArviZ."""

import _thread
import signal
import threading
from dataclasses import dataclass

import arviz as az
import matplotlib
import numpy as np
import pymc as pm
import pytest
from figures import drawn_range
from monte_carlo import draws_match
from scipy import special

import gbcal
from gbcal import CalibrationError, losses, priors, study

matplotlib.use("agg")
OLD = az.__version__.startswith("0.")
PLOTS = ["plot_trace", "plot_forest", "plot_pair", "plot_rank", "plot_autocorr", "plot_ess"]
PLOTS += (
    ["plot_posterior", "plot_density"] if OLD else ["plot_dist", "plot_trace_dist", "plot_ridge"]
)
X, Y, _ = study.generate("laplace", 80, random_seed=0)
FIT = gbcal.fit(X, Y, "quadratic")
SHORT = {"chains": 2, "random_seed": 1}


@pytest.fixture(scope="module")
def model():
    with pm.Model(coords={"term": ["a", "b"]}) as model:
        beta = pm.Normal("beta", 0, pm.Data("width", 10.0), dims="term")
        pm.Normal("y", X @ beta, pm.HalfNormal("s", 5), observed=Y)
    return model


KINDS = {
    "regression": lambda model: gbcal.sample(FIT, 0.3, **SHORT),
    "own loss": lambda model: gbcal.sample(
        gbcal.fit(X, Y, lambda y, eta: (y - eta) ** 2), 0.3, **SHORT
    ),
    "pymc": lambda model: gbcal.sample(gbcal.fit_pymc(model), 0.8, **SHORT),
    "bootstrap": lambda model: gbcal.sample_adjusted(FIT, "llb", draws=200, **SHORT),
    "adjusted pymc": lambda model: gbcal.sample_adjusted(
        gbcal.fit_pymc(model), "curvature", **SHORT
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_arviz_takes_every_kind_of_result(kind, model, tmp_path):
    result = KINDS[kind](model)
    result.to_netcdf(tmp_path / "draws.nc")
    name = "beta" if "pymc" in kind else "theta"
    for draws in (result, az.from_netcdf(tmp_path / "draws.nc")):
        summary = az.summary(draws, var_names=name, round_to=9)
        assert np.allclose(summary["mean"], az.extract(draws, var_names=name).mean("sample"))
        az.plot_forest(draws, var_names=name)
        low, high = drawn_range()
        assert low < summary["mean"].min() < summary["mean"].max() < high
    for statistic in (az.hdi, az.rhat, az.ess, az.mcse):
        assert np.isfinite(statistic(result)[name]).all()
    for plot in PLOTS + ["plot_energy"] * (kind in ("regression", "pymc")):
        getattr(az, plot)(result)
        low, high = drawn_range()
        assert low < high, plot


@pytest.mark.slow
def test_predictive_checks_and_loo(model):
    result = KINDS["pymc"](model)
    options = {"model": model, "progressbar": False}
    pm.sample_posterior_predictive(result, extend_inferencedata=True, random_seed=1, **options)
    draws = result["posterior"]
    noise = result["posterior_predictive"]["y"][..., 0] - draws["beta"].to_numpy() @ X[0]
    draws_match(noise / draws["s"], 0, 1)
    az.plot_ppc(result, num_pp_samples=5) if OLD else az.plot_ppc_dist(result)
    low, high = drawn_range()
    assert low < np.quantile(Y, 0.1) < np.quantile(Y, 0.9) < high
    pm.compute_log_likelihood(result, **options)
    # Leaving a row out by plain importance sampling gives the harmonic mean of its likelihood.
    pointwise = result["log_likelihood"]["y"].to_numpy().reshape(-1, len(Y))
    plain = (np.log(len(pointwise)) - special.logsumexp(-pointwise, axis=0)).sum()
    loo = az.loo(result)
    assert abs((loo.elpd_loo if OLD else loo.elpd) - plain) < loo.se / 10
    assert "az.loo" in result.attrs["caution"]


def test_options_reach_the_sampler():
    def step(**options):
        return float(gbcal.sample(FIT, 0.3, **SHORT, **options)["sample_stats"]["step_size"].mean())

    assert step(target_accept=0.99, max_treedepth=8, progressbar=False) < 0.7 * step(
        target_accept=0.8
    )
    with pytest.raises(CalibrationError, match="target_acept"):
        step(target_acept=0.9)


def test_sampling_inside_a_model_block_leaves_it_alone():
    with pm.Model() as outer:
        gbcal.sample(FIT, 0.3, **SHORT)
    assert not outer.named_vars


def test_an_interrupt_is_raised():
    class Interrupting(priors.Prior):
        def log_density(self, theta, xp=np):
            if threading.current_thread() is not threading.main_thread() and not sent:
                sent.append(_thread.interrupt_main())
            return xp.zeros_like(theta[..., 0])

    sent = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        gbcal.sample(FIT, 0.3, prior=Interrupting(), draws=50_000, chains=1)


@dataclass
class Tight(priors.Prior):
    sd: float

    def log_density(self, theta, xp=np):
        return -((theta / self.sd) ** 2).sum() / 2  # right for one vector only


class Scaled(losses.Quadratic):
    def __init__(self, factor):
        object.__setattr__(self, "factors", [factor])

    def value(self, y, eta, xp=np):
        return self.factors[0] * super().value(y, eta)

    def slope(self, y, eta):
        return self.factors[0] * super().slope(y, eta)

    def curvature(self, y, eta):
        return self.factors[0] * super().curvature(y, eta)


def test_a_changed_prior_or_loss_gives_no_stale_result():
    prior, loss = Tight(10.0), Scaled(3.0)
    fit = gbcal.fit(X, Y, loss)
    loss.factors[0] = 50.0
    for prior.sd in (10.0, 0.05):
        cov = np.linalg.inv(0.6 * X.T @ X + np.eye(2) / prior.sd**2)
        mean, sd = cov @ (0.6 * X.T @ Y), np.sqrt(cov.diagonal())
        draws_match(gbcal.sample(fit, 0.1, prior=prior, **SHORT)["posterior"]["theta"], mean, sd)
        weighted = gbcal.weighted_draws(fit, 0.1, prior=prior, random_seed=1)
        assert (abs(weighted.mean - mean) < 4 * sd / np.sqrt(weighted.ess)).all()


def test_a_study_of_new_but_equal_objects_resumes(tmp_path):
    class Plain(losses.Loss):
        value, slope, curvature = (
            losses.Quadratic.value,
            losses.Quadratic.slope,
            losses.Quadratic.curvature,
        )

    def run(loss, **options):
        settings = [study.Setting(loss, 1, 40, methods=["ws2"], draws=200, prior=Tight(3.0))]
        return study.run(settings, reps=3, random_seed=0, **options)

    first, second = Plain(), Plain()
    assert run(first, output=tmp_path / "a.json").equals(run(second))
    assert run(second, output=tmp_path / "a.json").equals(run(first))
    run(Scaled(1.0), output=tmp_path / "b.json")
    with pytest.raises(CalibrationError, match="differ"):
        run(Scaled(2.0), output=tmp_path / "b.json")
