"""Real draws from NumPyro and CmdStan. The weekly workflow installs both."""

import arviz as az
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gbcal

pytestmark = pytest.mark.filterwarnings("ignore:These draws may not be reliable")
rng = np.random.default_rng(0)
x = rng.uniform(-2, 2, 1000)
y = x * (3 + rng.normal(size=1000))
STAN = """
data { int n; vector[n] x; vector[n] y; }
parameters { real b; real<lower=0> s; }
model { y ~ normal(b * x, s); }
generated quantities {
  vector[n] log_lik;
  for (i in 1:n) log_lik[i] = normal_lpdf(y[i] | b * x[i], s);
}
"""


def assert_calibrated(draws):
    new = gbcal.calibrate(draws)["posterior"]
    # A widened standard deviation from 3,000 effective draws errs by about 2.5%.
    assert_allclose(new["b"].std(), sm.OLS(y, x).fit(cov_type="HC0").bse[0], rtol=4 * 0.025)
    assert new["b"].std() > 1.2 * draws["posterior"]["b"].std() and new["s"].min() > 0


def test_numpyro():
    numpyro = pytest.importorskip("numpyro")
    import jax

    def model():
        b = numpyro.sample("b", numpyro.distributions.Normal(0, 10))
        s = numpyro.sample("s", numpyro.distributions.HalfNormal(5))
        numpyro.sample("y", numpyro.distributions.Normal(b * x, s), obs=y)
        numpyro.factor("penalty", -(b**2) / 200)

    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=500, num_samples=4000, progress_bar=False
    )
    mcmc.run(jax.random.PRNGKey(0))
    with pytest.warns(gbcal.CalibrationWarning, match="'penalty' was taken as prior"):
        assert_calibrated(az.from_numpyro(mcmc, log_likelihood=True))


def test_cmdstan(tmp_path):
    cmdstanpy = pytest.importorskip("cmdstanpy")
    (tmp_path / "line.stan").write_text(STAN, encoding="utf-8")
    model = cmdstanpy.CmdStanModel(stan_file=tmp_path / "line.stan")
    fit = model.sample({"n": 1000, "x": x, "y": y}, chains=4, seed=0, show_progress=False)
    assert_calibrated(az.from_cmdstanpy(fit, log_likelihood="log_lik"))
