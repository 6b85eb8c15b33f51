"""Data generators like applied problems. They led to the logistic correction of "cm-small"."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, expit, lambertw

from gbcal._base import Array
from gbcal.losses import Huber
from gbcal.study._designs import Data, Rng

_KINK = Huber().c


def _matrix(*columns: Array) -> Array:
    """An intercept followed by the given columns."""
    return np.column_stack([np.ones(len(columns[0])), *columns])


def _normals(rng: Rng, n: int, k: int, rho: float) -> Array:
    """k standard normal columns with common correlation rho."""
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, k))


def _factor(rng: Rng, n: int, shares: list[float]) -> Array:
    """Indicator columns of a random factor, without its first level."""
    return rng.multinomial(1, shares, n)[:, 1:]


# Quadratic loss: E[y | X] = X theta unless a comment says otherwise.


def _wages(rng: Rng, n: int) -> Data:
    school, decades = rng.binomial(12, 0.45, n) - 4, 4 * rng.beta(1.5, 2.2, n)
    X = _matrix(school, decades, decades**2, rng.random(n) < 0.45, rng.random(n) < 0.2)
    theta = np.array([2.3, 0.09, 0.4, -0.07, -0.18, 0.15])
    noise = (0.3 + 0.05 * decades) * rng.standard_t(7, n)
    return X, X @ theta + noise, theta


def _costs(rng: Rng, n: int) -> Data:
    treated, severity = rng.random(n) < 0.5, rng.gamma(3, 0.5, n)
    X = _matrix(treated, severity, rng.poisson(0.6 * severity))
    theta = np.array([3.0, -0.8, 1.6, 0.7])
    return X, (X @ theta) * rng.gamma(2.5, 1 / 2.5, n), theta


def _fertiliser(rng: Rng, n: int) -> Data:
    shape, gain = 4, 3
    x = rng.gamma(shape, 1, n)
    y = 5 + gain * np.log(x) + rng.normal(0, 0.9, n)
    # Best line: Cov(x, log x) = 1, E x = Var x = shape and E log x = digamma(shape).
    return _matrix(x), y, np.array([5 + gain * (digamma(shape) - 1), gain / shape])


def _schools(rng: Rng, n: int) -> Data:
    m = n // 4
    groups = np.sort(np.r_[np.arange(m), rng.choice(m, n - m, p=rng.dirichlet(np.full(m, 5)))])
    pretest = 0.5 * rng.normal(size=m)[groups] + rng.normal(0, 0.85, n)
    X = _matrix(rng.permutation(m)[groups] % 2, pretest, rng.random(n) < 0.35)
    theta = np.array([50.0, 2.5, 6.0, -2.0])
    noise = rng.normal(0, 3, m)[groups] + 35 * (rng.beta(5, 3, n) - 5 / 8)
    return X, X @ theta + noise, theta, groups


def _biomarkers(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 9, 0.45)
    X = _matrix(z[:, :4], np.exp(0.5 * z[:, 4:7]), z[:, 7] > 0, z[:, 8] > 0.6)
    theta = np.array([120.0, 5.0, 2.5, 0.0, -1.0, 3.0, 0.0, 0.5, 4.0, 0.0])
    return X, X @ theta + 9 * (rng.gumbel(size=n) - np.euler_gamma), theta


def _ratings(rng: Rng, n: int) -> Data:
    X = _matrix(_factor(rng, n, [0.5, 0.3, 0.2]), rng.integers(-2, 3, n), rng.beta(2, 4, n))
    theta = np.array([4.1, 0.25, -0.5, 0.25, -1.0])
    return X, 1.0 + rng.binomial(4, (X @ theta - 1) / 4), theta


# Huber loss: the noise is symmetric about zero given X unless a comment says otherwise.


def _houses(rng: Rng, n: int) -> Data:
    size = rng.normal(size=n)
    rooms, age = 1 + rng.binomial(5, expit(0.8 * size - 0.3)), rng.gamma(2, 1.5, n)
    X = _matrix(size, rooms, age, _factor(rng, n, [0.4, 0.25, 0.2, 0.15]), rng.random(n) < 0.6)
    theta = np.array([12.0, 1.5, 0.15, -0.2, 0.8, -0.6, 1.8, 0.3])
    return X, X @ theta + (0.6 + 0.06 * age) * rng.standard_t(3, n), theta


def _delays(rng: Rng, n: int) -> Data:
    X = _matrix(rng.lognormal(0, 0.6, n), rng.random(n) < 0.3, rng.poisson(2, n))
    beta = np.array([1.0, 2.0, 0.7, 0.25])
    # For e ~ Exp(1), E psi(e - s) = 1 - s - exp(-s - _KINK) when 0 < s < _KINK; shift is its root.
    shift = 1 + lambertw(-np.exp(-1 - _KINK)).real
    return X, X @ beta + rng.exponential(size=n), beta + shift * np.eye(4)[0]


def _assay(rng: Rng, n: int) -> Data:
    level = (np.arange(n) % 10) / 9
    X, theta = _matrix(level, level**2), np.array([0.5, 24.0, -5.0])
    scale = (0.5 + 0.9 * level) * np.where(rng.random(n) < 0.06, 5, 1)
    return X, X @ theta + scale * rng.normal(size=n), theta


def _growth(rng: Rng, n: int) -> Data:
    groups, time, m = np.arange(n) // 3, np.arange(n) % 3, (n + 2) // 3
    arm, age = rng.permutation(m)[groups] % 2, rng.uniform(-1, 1, m)[groups]
    X, theta = _matrix(time, arm, time * arm, age), np.array([8.0, 1.2, 0.0, 0.35, 0.6])
    subject = rng.normal(0, 0.7, m)[groups] + rng.normal(0, 0.25, m)[groups] * time
    return X, X @ theta + subject + 0.55 * rng.standard_t(5, n), theta, groups


# Poisson loss: E[y | X] = exp(X theta) unless a comment says otherwise.


def _visits(rng: Rng, n: int) -> Data:
    age = rng.uniform(-1.5, 1.5, n)
    X = _matrix(age, rng.binomial(4, expit(0.6 * age - 1)), rng.random((n, 2)) < [0.55, 0.7])
    theta = np.array([0.3, 0.12, 0.3, 0.2, 0.3])
    users = rng.random(n) < 0.85
    return X, 1.0 * users * rng.negative_binomial(3, 3 / (3 + np.exp(X @ theta) / 0.85)), theta


def _species(rng: Rng, n: int) -> Data:
    z, shaded, a, b = rng.normal(size=n), rng.random(n) < 0.4, 0.5, 0.12
    y = 1.0 * rng.poisson(np.exp(1.5 + a * z - b * z**2 - 0.4 * shaded))
    # The mean tilts z to N(a v, v); theta matches the mass and the first moment of that tilt.
    v = 1 / (1 + 2 * b)
    theta = np.array([1.5 + (np.log(v) + a**2 * v * (1 - v)) / 2, a * v, -0.4])
    return _matrix(z, shaded), y, theta


def _crashes(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 3, 0.3)
    X = _matrix(z[:, :2], z[:, 2] > 0.25, _factor(rng, n, [0.4, 0.35, 0.25]), rng.beta(1, 3, n))
    theta = np.array([0.1, 0.5, 0.15, -0.3, 0.25, 0.4, 0.6])
    return X, 1.0 * rng.poisson(np.exp(X @ theta)), theta


# Logistic loss: E[y | X] = expit(X theta).


def _relapse(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 3, 0.25)
    X = _matrix(rng.random(n) < 0.5, z[:, 0], np.exp(0.5 * z[:, 1]) - 1, z[:, 2] > 0.3)
    theta = np.array([-0.7, -0.6, 0.4, 0.7, 0.5])
    return X, 1.0 * (rng.random(n) < expit(X @ theta)), theta


def _screening(rng: Rng, n: int) -> Data:
    y = 1.0 * (rng.random(n) < 1 / 3)
    X = _matrix(rng.normal(size=n) + y, rng.gamma(2, 1 + 0.5 * y))
    # Bayes' rule: log(1/2) plus the log likelihood ratios x1 - 1/2 and x2 / 3 - 2 log(3/2).
    return X, y, np.array([np.log(0.5) - 0.5 - 2 * np.log(1.5), 1.0, 1 / 3])


def _germination(rng: Rng, n: int) -> Data:
    groups, dose, m = np.arange(n) // 5, np.arange(n) % 5 - 2, (n + 4) // 5
    X = _matrix(dose, rng.normal(size=m)[groups])
    theta, seeds = np.array([0.6, 0.55, -0.3]), rng.integers(6, 16, n)
    p = expit(X @ theta)
    # The tray effect is independent of X, has mean zero and keeps the probability in (0, 1).
    tray = (2 * rng.beta(2, 2, m) - 1)[groups]
    return X, rng.binomial(seeds, p + tray * p * (1 - p)) / seeds, theta, groups


APPLIED: dict[str, Callable[[Rng, int], Data]] = {
    "wages": _wages,
    "costs": _costs,
    "fertiliser": _fertiliser,
    "schools": _schools,
    "biomarkers": _biomarkers,
    "ratings": _ratings,
    "houses": _houses,
    "delays": _delays,
    "assay": _assay,
    "growth": _growth,
    "visits": _visits,
    "species": _species,
    "crashes": _crashes,
    "relapse": _relapse,
    "screening": _screening,
    "germination": _germination,
}
