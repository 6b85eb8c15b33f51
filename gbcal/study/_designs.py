"""Data generators beyond the paper's, on which "cm-small" was developed."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import expit, ndtr

from gbcal._base import Array

Rng: TypeAlias = np.random.Generator
Data: TypeAlias = tuple[Array, ...]


def _with_intercept(covariates: Array, slope: float = 0.5) -> tuple[Array, Array, Array]:
    X = np.column_stack([np.ones(len(covariates)), covariates])
    theta = slope * (-1.0) ** np.arange(X.shape[1])
    return X, X @ theta, theta


def _laplace(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-2, 2, (n, 1)))
    return X, eta + rng.laplace(size=n), theta


def _dummies(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(
        np.column_stack([rng.random((n, 3)) < [0.2, 0.3, 0.5], rng.normal(size=(n, 4))])
    )
    return X, eta + (1 + 2 * X[:, 1]) * rng.normal(size=n), theta


def _fan(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.standard_t(5, (n, 2)))
    return X, eta + np.sqrt(0.25 + X[:, 1] ** 2) * rng.normal(size=n), theta


def _curved(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-1, 1, (n, 2)))
    # The added curve is uncorrelated with every column, so θ remains the best linear fit.
    return X, eta + 3 * X[:, 1] ** 2 - 1 + 0.5 * rng.normal(size=n), theta


def _lognormal(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.exponential(size=(n, 4)))
    return X, eta + rng.lognormal(0, 0.75, n) - np.exp(0.75**2 / 2), theta


def _outliers(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 5)) + rng.normal(size=(n, 1)))
    return X, eta + np.where(rng.random(n) < 0.1, 8, 1) * rng.normal(size=n), theta


def _clustered(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 4
    shared = rng.normal(size=(groups[-1] + 1, 2))[groups]
    X, eta, theta = _with_intercept(np.column_stack([shared[:, 0], rng.normal(size=n)]))
    return X, eta + shared[:, 1] + rng.normal(size=n), theta, groups


def _overdispersed(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 2)))
    return X, rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)), theta


def _zero_inflated(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-1, 1, (n, 4)))
    return X, rng.poisson(np.exp(eta) / 0.7) * (rng.random(n) < 0.7), theta


def _binary(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 2)))
    return X, rng.random(n) < expit(eta), theta


def _proportions(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 3)))
    return X, rng.beta(3 * expit(eta), 3 * expit(-eta)), theta


DEVELOPMENT: dict[str, Callable[[Rng, int], Data]] = {
    "laplace": _laplace,
    "dummies": _dummies,
    "fan": _fan,
    "curved": _curved,
    "lognormal": _lognormal,
    "outliers": _outliers,
    "clustered": _clustered,
    "overdispersed": _overdispersed,
    "zero-inflated": _zero_inflated,
    "binary": _binary,
    "proportions": _proportions,
}


def _wide(rng: Rng, n: int) -> Data:
    correlation = 0.7 ** np.abs(np.subtract.outer(range(9), range(9)))
    X, eta, theta = _with_intercept(rng.normal(size=(n, 9)) @ np.linalg.cholesky(correlation).T)
    return X, eta + rng.uniform(-2, 2, n), theta


def _unbalanced(rng: Rng, n: int) -> Data:
    group = np.searchsorted([0.1, 0.3, 0.6], (np.arange(n) + 0.5) / n)
    X, eta, theta = _with_intercept(np.eye(4)[group, 1:])
    return X, eta + np.array([3, 1, 2, 0.5])[group] * rng.normal(size=n), theta


def _proportional(rng: Rng, n: int) -> Data:
    X = np.column_stack([np.ones(n), rng.uniform(0, 3, (n, 2))])
    theta = np.ones(3)
    return X, X @ theta * rng.gamma(3, 1 / 3, n), theta


def _interaction(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 3)))
    return X, eta + X[:, 1] * X[:, 2] + rng.normal(size=n), theta


def _chance(rng: Rng, n: int) -> Data:
    X = np.column_stack([np.ones(n), rng.uniform(-1, 1, (n, 2))])
    theta = np.array([0.4, 0.25, -0.1])
    return X, rng.random(n) < X @ theta, theta


def _panel(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 5
    level, slope = rng.normal(size=(2, groups[-1] + 1))[:, groups]
    X, eta, theta = _with_intercept(rng.normal(size=(n, 2)))
    return X, eta + level + slope * X[:, 1] + rng.normal(size=n), theta, groups


def _cauchy(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.laplace(size=(n, 2)))
    return X, eta + rng.standard_cauchy(n), theta


def _wedge(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(0, 2, (n, 4)))
    return X, eta + X[:, 1] * rng.standard_t(4, n), theta


def _frailty(rng: Rng, n: int) -> Data:
    covariates = np.column_stack([rng.random((n, 2)) < 0.4, rng.normal(size=n)])
    X, eta, theta = _with_intercept(covariates)
    return X, rng.poisson(np.exp(eta + rng.normal(-(0.6**2) / 2, 0.6, n))), theta


def _underdispersed(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-1, 1, (n, 1)))
    return X, rng.binomial(3, np.exp(eta) / 3), theta


def _spending(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-1.5, 1.5, (n, 2)))
    return X, np.exp(eta) * rng.gamma(2, 0.5, n), theta


def _uncommon(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.uniform(-1.5, 1.5, (n, 3)))
    return X, rng.random(n) < expit(eta - 2), theta - [2, 0, 0, 0]


def _twins(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 2
    shared = rng.normal(size=(groups[-1] + 1, 2))[groups]
    X, eta, theta = _with_intercept(np.column_stack([shared[:, 0], rng.normal(size=n)]))
    uniform = ndtr(0.8 * shared[:, 1] + 0.6 * rng.normal(size=n))
    return X, uniform < expit(eta), theta, groups


# These tested the first two corrections, and then helped to choose the others.
HELD_OUT: dict[str, Callable[[Rng, int], Data]] = {
    "wide": _wide,
    "unbalanced": _unbalanced,
    "proportional": _proportional,
    "interaction": _interaction,
    "chance": _chance,
    "panel": _panel,
    "cauchy": _cauchy,
    "wedge": _wedge,
    "frailty": _frailty,
    "underdispersed": _underdispersed,
    "spending": _spending,
    "uncommon": _uncommon,
    "twins": _twins,
}


def _skewed_mean(rng: Rng, n: int) -> Data:
    return np.ones((n, 1)), rng.lognormal(size=n), np.exp([0.5])


def _skewed_noise(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 2)), 1)
    return X, eta + rng.lognormal(size=n) - np.exp(0.5), theta


def _skewed_fan(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.exponential(size=(n, 1)), 1)
    return X, eta + (0.5 + X[:, 1]) * (rng.exponential(size=n) - 1), theta


def _square(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 2)), 1)
    return X, eta + X[:, 1] ** 2 - 1 + rng.normal(size=n), theta


def _far_rows(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.lognormal(size=(n, 3)), 1)
    return X, eta + rng.normal(size=n), theta


def _noisy(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 4)), 0.3)
    return X, eta + 2 * rng.normal(size=n), theta


def _faint(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 7)), 0.15)
    return X, eta + rng.laplace(size=n), theta


def _geometric(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 4)), 0.4)
    return X, rng.poisson(np.exp(eta + 1) * rng.exponential(size=n)), theta + np.eye(5)[0]


def _sparse(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 3)))
    return X, rng.poisson(np.exp(eta - 1)), theta - np.eye(4)[0]


def _crowded(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 6)), 0.4)
    return X, rng.random(n) < expit(eta), theta


def _packed(rng: Rng, n: int) -> Data:
    X, eta, theta = _with_intercept(rng.normal(size=(n, 9)), 0.4)
    return X, rng.random(n) < expit(eta), theta


# These were written to find where the formula fails.
STRESS: dict[str, Callable[[Rng, int], Data]] = {
    "skewed-mean": _skewed_mean,
    "skewed-noise": _skewed_noise,
    "skewed-fan": _skewed_fan,
    "square": _square,
    "far-rows": _far_rows,
    "noisy": _noisy,
    "faint": _faint,
    "geometric": _geometric,
    "sparse": _sparse,
    "crowded": _crowded,
    "packed": _packed,
}
