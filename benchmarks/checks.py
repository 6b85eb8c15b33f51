"""The two checks on draws: how often they refuse a true posterior, and how often a false one.

No model here is right about its data, since that leaves the checks components to work on.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy import signal, special, stats
from timing import row

import gbcal

Rng: TypeAlias = np.random.Generator
Draws: TypeAlias = tuple[dict[str, Any], Any, Any]  # the posterior, its log-likelihood, and groups
SHAPE = 4, 500


def linear(rng: Rng, n: int, d: int, rho: float = 0, factorised: bool = False) -> Draws:
    """The normal model under uneven noise. Each chain is exact, with this autocorrelation."""
    X = np.c_[np.ones(n), 1 + rng.normal(size=(n, d - 1))]
    y = (0.2 + abs(X[:, -1] - 1)) * rng.standard_t(6, n)
    noise = rng.normal(size=(SHAPE[0], SHAPE[1] + 1000, d + 1))
    z = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 1000:]
    best, squares = np.linalg.lstsq(X, y)[:2]
    sigma = np.sqrt(squares / stats.chi2.ppf(special.ndtr(z[..., :1]), n - d))
    precision = np.diag((X**2).sum(axis=0)) if factorised else X.T @ X
    b = best + sigma * z[..., 1:] @ np.linalg.cholesky(np.linalg.inv(precision)).T
    return (
        {"b": b, "sigma": sigma[..., 0]},
        -(((y - b @ X.T) / sigma) ** 2) / 2 - np.log(sigma),
        None,
    )


def walked(rng: Rng, kind: str, n: int, prior_sd: float, step: float) -> Draws:
    """Random-walk Metropolis, for three coefficients. Rows come in clusters of three."""
    groups = np.arange(n) // 3
    X = np.c_[np.ones(n), rng.normal(size=(n, 2))[groups]]
    eta = X @ [-0.5, 0.8, 0] + rng.normal(size=n)[groups]
    counts, events = rng.poisson(np.exp(eta)), rng.logistic(size=n) < eta
    log_f = {
        "poisson": lambda fitted: counts * fitted - np.exp(fitted),
        "logistic": lambda fitted: events * fitted - np.logaddexp(0, fitted),
        "cauchy": lambda fitted: -np.log1p(((eta - fitted) / 0.3) ** 2),
    }[kind]
    b, height, kept = np.zeros((SHAPE[0], 3)), np.full(SHAPE[0], -np.inf), []
    for _ in range(SHAPE[1] + 500):
        offer = b + step * rng.normal(size=b.shape) / np.sqrt(n + prior_sd**-2)
        new = log_f(offer @ X.T).sum(axis=1) - (offer**2).sum(axis=1) / prior_sd**2 / 2
        moves = new + rng.exponential(size=len(b)) > height
        b, height = np.where(moves[:, None], offer, b), np.where(moves, new, height)
        kept.append(b)
    b = np.stack(kept[500:], axis=1)
    return {"b": b}, log_f(b @ X.T), groups


def hierarchical(rng: Rng, clusters: int, effects: int, spread: float, grouped: bool) -> Draws:
    """A Gibbs sampler of random coefficients. It mixes poorly when their spread is small."""
    size = 2 * effects + 4
    Z = np.linalg.qr(rng.normal(size=(clusters, size, effects)))[0] * np.sqrt(size)
    y = np.einsum("cik,ck->ci", Z, spread * rng.standard_t(4, (clusters, effects)))
    y += abs(Z[..., 0]) * rng.normal(size=y.shape)
    sums, chains = np.einsum("cik,ci->ck", Z, y), SHAPE[0]
    mu, tau, sigma = np.zeros((chains, 1, effects)), *np.ones((2, chains, 1, 1))
    kept = []
    for _ in range(SHAPE[1] + 100):
        precision = size / sigma**2 + 1 / tau**2
        a = rng.normal((sums / sigma**2 + mu / tau**2) / precision, precision**-0.5)
        mu = rng.normal(a.mean(axis=1, keepdims=True), tau / np.sqrt(clusters))
        gaps = y - np.einsum("cik,sck->sci", Z, a)
        between, within = ((each**2).sum(axis=(1, 2), keepdims=True) for each in (a - mu, gaps))
        tau = np.sqrt(between / rng.chisquare(sums.size - 1, between.shape))
        sigma = np.sqrt(within / rng.chisquare(y.size, within.shape))
        kept.append([a, mu, tau, sigma, -((gaps / sigma) ** 2) / 2 - np.log(sigma)])
    *drawn, log_f = (
        np.stack(each[100:], axis=1).reshape(*SHAPE, -1) for each in zip(*kept, strict=True)
    )
    posterior = dict(zip(["a", "mu", "tau", "sigma"], drawn, strict=True))
    return posterior, log_f, np.arange(y.size) // size if grouped else None


def shrunk(rng: Rng, prior: str, d: int) -> Draws:
    """Means of 50 rows each, up to 6 standard errors from the zero that their prior favours."""
    grid, error = np.linspace(-1, 2, 6000), 50**-0.5
    log_prior = {
        "horseshoe": np.log(np.log1p(2 * (0.02 / grid) ** 2)),  # a close bound on its density
        "spike": np.log(stats.norm.pdf(grid, 0, 0.01) + stats.norm.pdf(grid, 0, 1)),
    }[prior]
    y = rng.uniform(0, 6 * error, (d, 1)) + rng.uniform(1, 1.5) * rng.normal(size=(d, 50))
    densities = special.softmax(log_prior - ((grid - y.mean(axis=1)[:, None]) / error) ** 2 / 2, 1)
    means = np.stack([rng.choice(grid, SHAPE, p=each) for each in densities], axis=-1)
    return {"means": means}, (-((y - means[..., None]) ** 2) / 2).reshape(*SHAPE, -1), None


def spoilt(rng: Rng, how: Callable[[Any], Any]) -> Draws:
    posterior, log_f, _ = linear(rng, 200, 3)
    return posterior, how(log_f), None


TRUE: dict[str, list[Callable[[Rng], Draws]]] = {
    "Normal regressions, of 12 to 400 rows and 1 to 30 coefficients": [
        partial(linear, n=n, d=d) for n, d in [(12, 1), (12, 3), (30, 5), (100, 2), (400, 30)]
    ],
    "The same, with about 50 or 10 effective draws": [
        partial(linear, n=n, d=d, rho=rho) for n, d in [(30, 2), (200, 8)] for rho in (0.95, 0.99)
    ],
    "Poisson, logistic and Cauchy models by Metropolis, some under a strong prior": [
        partial(walked, kind=kind, n=n, prior_sd=sd, step=step)
        for kind in ("poisson", "logistic", "cauchy")
        for n, sd, step in [(30, 3, 1.5), (150, 3, 0.4), (150, 0.1, 1)]
    ],
    "Hierarchical models by Gibbs, with 1 to 10 effects a cluster": [
        partial(hierarchical, clusters=clusters, effects=effects, spread=spread, grouped=grouped)
        for clusters, effects in [(8, 1), (40, 1), (20, 3), (6, 10)]
        for spread, grouped in [(1, True), (0.1, True), (1, False)]
    ],
    "Horseshoe and spike-and-slab priors, in conflict with the data": [
        partial(shrunk, prior=prior, d=d) for prior in ("horseshoe", "spike") for d in (1, 8)
    ],
}
FALSE: dict[str, list[Callable[[Rng], Draws]]] = {
    "The log-likelihood counted twice": [partial(spoilt, how=lambda log_f: 2 * log_f)],
    "A deviance": [partial(spoilt, how=lambda log_f: -2 * log_f)],
    "Draws out of step": [partial(spoilt, how=lambda log_f: log_f[:, ::-1])],
    "Mean-field draws": [partial(linear, n=200, d=3, factorised=True)],
}


def outcome(posterior: dict[str, Any], log_f: Any, groups: Any) -> str:
    variables = {k: (["chain", "draw", f"{k}_entry"][: v.ndim], v) for k, v in posterior.items()}
    found = {"posterior": variables, "log_likelihood": {"y": (["chain", "draw", "row"], log_f)}}
    draws = xr.DataTree.from_dict({name: xr.Dataset(each) for name, each in found.items()})
    try:
        with warnings.catch_warnings(action="ignore"):
            said = gbcal.calibrate(draws, groups=groups).attrs["warnings"]
    except gbcal.CalibrationError:
        return "refused"
    return "doubted" if "too wide for their likelihood" in said else "passed"


def bench_checks(reps: int = 100) -> None:
    rng = np.random.default_rng(0)
    for name, makers in (TRUE | FALSE).items():
        found = [outcome(*make(rng)) for make in makers for _ in range(reps)]
        row(name, f"{len(found):,} | {found.count('refused')} | {found.count('doubted')}")
