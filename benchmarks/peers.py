"""gbcal against other libraries, each given the same input and asked for the same answer."""

import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from timing import best, peak, race, row

import gbcal

FORMULA = "y ~ " + " + ".join(f"x{k}" for k in range(20))
OURS = """
import gbcal
data = gbcal.datasets.biochemists()
fit = gbcal.fit("art ~ fem + mar + kid5 + phd + ment", data, loss="poisson")
"""
PLAIN_PYMC = """
import sys, numpy as np, pandas as pd, pymc as pm
data = pd.read_csv(sys.argv[1])
X = np.c_[np.ones(915), data.fem == "Women", data.mar == "Married", data[["kid5", "phd", "ment"]]]
with pm.Model():
    pm.Poisson("art", pm.math.exp(X @ pm.Flat("theta", shape=6)), observed=data.art)
    pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)
"""


def table(n: int, loss: str) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 20))
    eta = X.sum(axis=1) / 10
    if loss == "quantile":
        return X, eta + (1 + abs(X[:, 0])) * rng.standard_t(5, n)
    return X, 1.0 * (rng.poisson(np.exp(eta)) if loss == "poisson" else rng.random(n) < expit(eta))


def bench_first_posterior() -> None:
    def process(code: str) -> None:
        path = gbcal.__path__[0] + "/data/biochemists.csv"
        subprocess.run([sys.executable, "-c", code, path], check=True, capture_output=True)

    # Both sample one posterior, the ordinary one, by the same sampler.
    ordinary = OURS + "gbcal.sample(fit, 1.0, random_seed=1)"
    ours, theirs = race(partial(process, ordinary), partial(process, PLAIN_PYMC), 3)
    row(
        "The biochemists in a new process, by `sample` at ω = 1",
        f"{ours:.1f} s against {theirs:.1f} s, **{theirs / ours:.1f} times** as fast",
    )
    exact = best(partial(process, OURS + "gbcal.calibrate(fit, random_seed=1)"), 3)
    row("The same by `calibrate`, whose draws are normal and need no MCMC", f"{exact:.1f} s")


def bench_refit() -> None:
    import pymc as pm

    rng = np.random.default_rng(0)
    with pm.Model() as model:
        mean = pm.Normal("a") + pm.Normal("b") * pm.Data("x", np.zeros(200))
        pm.Normal("seen", mean, pm.HalfNormal("s"), observed=pm.Data("y", np.zeros(200)))

    def again() -> None:
        pm.set_data({name: rng.normal(size=200) for name in "xy"}, model)
        gbcal.calibrate(model, random_seed=1)

    row(
        "`calibrate` on a PyMC model, and again after `pm.set_data`",
        f"{best(again):.1f} s, then {best(again, 3):.1f} s",
    )


def bench_quantile() -> None:
    X, y = table(200_000, "quantile")
    X, loss = np.c_[np.ones(len(y)), X[:, 1:] + X[:, :1]], gbcal.losses.Quantile(0.5)
    fits: dict[str, Any] = {}
    ours, theirs = race(
        lambda: fits.update(ours=gbcal.fit(X, y, loss)),
        lambda: fits.update(theirs=sm.QuantReg(y, X).fit(0.5)),
        2,
    )
    least, other = (loss.value(y, X @ np.asarray(fit.params)).sum() for fit in fits.values())
    row(
        "Median regression, 200,000 rows",
        f"{ours:.2f} s, **{theirs / ours:.1f} times** as fast as statsmodels, "
        f"whose loss is higher by {other - least:.1g}",
    )


def _errors(library: str, loss: str, *given: Any) -> Any:
    """Robust standard errors of the slopes, from a formula and a table or from arrays."""
    from_formula = isinstance(given[0], str)
    if library == "gbcal":
        return np.sqrt(gbcal.fit(given[0], given[1], loss).cov.diagonal())[1:]
    if library == "pyfixest":
        import pyfixest

        fit = pyfixest.fepois if loss == "poisson" else partial(pyfixest.feglm, family="logit")
        return fit(*given, vcov="hetero").se().to_numpy()[1:]
    from glum import GeneralizedLinearRegressor

    options = {"formula": given[0]} if from_formula else {"fit_intercept": False}
    model = GeneralizedLinearRegressor(
        family="poisson" if loss == "poisson" else "binomial", alpha=0, robust=True, **options
    )
    model.fit(*given[from_formula:], store_covariance_matrix=True)
    return np.sqrt(model.covariance_matrix_.diagonal())[1:]


def bench_glm() -> None:
    for n, repeat in [(200_000, 4), (2_000_000, 2)]:
        for loss in ("poisson", "logistic"):
            X, y = table(n, loss)
            for route, given, peers in [
                ("arrays", (np.c_[np.ones(n), X], y), ["glum"]),  # pyfixest takes no arrays
                (
                    "a formula",
                    (FORMULA, pd.DataFrame(X).add_prefix("x").assign(y=y)),
                    ["glum", "pyfixest"],
                ),
            ]:
                ratios, ours = [], partial(_errors, "gbcal", loss, *given)
                for peer in peers:
                    theirs = partial(_errors, peer, loss, *given)
                    if n == 200_000:
                        np.testing.assert_allclose(ours(), theirs(), rtol=1e-3)
                    mine, other = race(ours, theirs, repeat)
                    ratios.append(f"**{other / mine:.1f} times** as fast as {peer}")
                row(
                    f"{loss.capitalize()} with a sandwich, from {route}, {n:,} rows",
                    f"{mine:.2f} s, {', '.join(ratios)}",
                )


def bench_intervals() -> None:
    for loss in ("poisson", "logistic"):
        costs = []
        for n in (200_000, 800_000):
            X, y = table(n, loss)
            fitting = partial(gbcal.fit, np.c_[np.ones(n), X], y, loss)
            job = partial(gbcal.intervals, fitting())
            seconds, fit = race(job, fitting, 5)
            costs.append([seconds, peak(job), seconds / fit])
        time, memory, _ = np.divide(costs[1], costs[0])
        row(
            f"`intervals` for 21 coefficients, 200,000 rows, {loss}",
            f"**{costs[0][2]:.1f} fits** from arrays; four times the rows take "
            f"{time:.1f} times the time and {memory:.1f} the memory",
        )
    X, y = table(20_000, "poisson")
    fit = gbcal.fit(X, y, "poisson")
    sizes = [
        peak(partial(gbcal.learning_rate, fit, "bc", B=B, draws=100, random_seed=1)) / X.nbytes
        for B in (20, 200)
    ]
    row(
        'Peak memory of `"bc"` over the design\'s, at B = 20 and 200',
        f"**{sizes[0]:.1f} and {sizes[1]:.1f} times**",
    )
