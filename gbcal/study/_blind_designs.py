"""Data generators written without sight of "cm-small".

They test it under a flat prior. They helped to choose its allowance for a prior, so they are no
test of that.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gbcal.study._applied_designs import _KINK, _factor, _matrix, _normals
from gbcal.study._designs import Data, Rng


def _trial(rng: Rng, n: int) -> Data:
    treated = rng.permutation(n) % 2
    X = _matrix(treated, rng.normal(size=n), rng.binomial(1, 0.4, n))
    theta = np.array([12.0, -3.0, 4.0, 0.5])
    noise = (4 + 1.5 * treated) * (rng.gumbel(size=n) - np.euler_gamma)
    return X, X @ theta + noise, theta


def _rainfall(rng: Rng, n: int) -> Data:
    shape = 5.0
    x = rng.gamma(shape, size=n)
    y = 1 + 3 * np.log(x) + rng.normal(0, 0.9, n)
    # Projection: E x = var x = shape, E log x = digamma(shape) and cov(x, log x) = 1.
    return _matrix(x), y, np.array([1 + 3 * (special.digamma(shape) - 1), 3 / shape])


def _villages(rng: Rng, n: int) -> Data:
    m = n // 4
    groups = np.repeat(np.arange(m), 1 + rng.multinomial(n - m, rng.dirichlet(np.full(m, 6.0))))
    assets = 0.5 * rng.normal(size=m)[groups] + rng.normal(size=n)
    X = _matrix(groups % 2, assets, rng.poisson(2.0, n), rng.binomial(1, 0.3, n))
    theta = np.array([5.0, 0.3, 0.5, -0.1, -0.2])
    noise = rng.normal(0, 0.4, m)[groups] + rng.logistic(0, 0.4, n)
    return X, X @ theta + noise, theta, groups


def _uptake(rng: Rng, n: int) -> Data:
    X = _matrix(rng.binomial(1, 0.5, n), rng.beta(2, 3, n))
    theta = np.array([0.12, 0.2, 0.35])
    # The success probability is linear in X and stays inside (0, 1).
    return X, rng.binomial(1, X @ theta).astype(float), theta


def _reactor(rng: Rng, n: int) -> Data:
    z = rng.integers(-1, 2, (n, 3)) + rng.normal(0, 0.05, (n, 3))
    X = _matrix(z, z**2, z * np.roll(z, 1, axis=1))
    theta = np.array([78.0, 4.0, 2.5, -1.0, -3.0, -1.5, 0.0, 1.2, 0.0, -0.4])
    return X, X @ theta + 2 * rng.standard_t(8, n), theta


def _electricity(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 2, 0.5)
    home = _factor(rng, n, [0.45, 0.35, 0.2])
    X = _matrix(np.exp(0.45 * z[:, 0]), z[:, 1], 1 + rng.poisson(1.4, n), home, rng.random(n) < 0.2)
    theta = np.array([1.5, 1.2, 0.15, 0.5, 0.3, 0.8, 2.0])
    # The multiplier has mean one, so the conditional mean is X @ theta.
    return X, X @ theta * rng.lognormal(-(0.35**2) / 2, 0.35, n), theta


def _returns(rng: Rng, n: int) -> Data:
    volatility = np.sqrt(5 / rng.chisquare(7, n))
    X = _matrix(volatility[:, None] * _normals(rng, n, 3, 0.3))
    theta = np.array([0.02, 1.1, 0.4, -0.2])
    # The noise is symmetric given X.
    return X, X @ theta + volatility * rng.standard_t(6, n), theta


def _repairs(rng: Rng, n: int) -> Data:
    X = _matrix(1 + rng.poisson(2.5, n), rng.binomial(1, 0.35, n))
    beta = np.array([0.5, 0.8, -0.4])
    # For exponential e and m < 1.345, E psi(e - m) = 1 - m - exp(-m - 1.345); this is its root.
    shift = 1 + special.lambertw(-np.exp(-1 - _KINK)).real
    return X, X @ beta + rng.exponential(size=n), beta + np.array([shift, 0.0, 0.0])


def _eyes(rng: Rng, n: int) -> Data:
    groups, m = np.arange(n) // 2, (n + 1) // 2
    patient = np.column_stack([rng.uniform(-1.5, 1.5, m), rng.random(m) < 0.3])[groups]
    X = _matrix(patient, np.arange(n) % 2, 0.8 * rng.normal(size=m)[groups] + rng.normal(0, 0.6, n))
    theta = np.array([6.0, 0.3, 0.5, -0.8, 0.4])
    # A sum of independent symmetric terms is symmetric.
    noise = rng.normal(0, 0.7, m)[groups] + 0.6 * rng.standard_t(4, n)
    return X, X @ theta + noise, theta, groups


def _soils(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 3, 0.6)
    X = _matrix(z, rng.gamma(2, 0.5, n), _factor(rng, n, [0.35, 0.3, 0.2, 0.15]))
    theta = np.array([4.0, 0.9, 0.3, 0.0, -0.5, 0.4, -0.6, 1.0])
    # The noise is symmetric given X; one sample in twenty has four times the spread.
    scale = 0.9 * np.exp(0.25 * z[:, 0]) * np.where(rng.random(n) < 0.05, 4, 1)
    return X, X @ theta + rng.normal(0, scale), theta


def _absences(rng: Rng, n: int) -> Data:
    X = _matrix(_normals(rng, n, 2, 0.4), rng.random(n) < 0.5, _factor(rng, n, [0.45, 0.3, 0.25]))
    theta = np.array([1.2, 0.3, -0.15, 0.2, 0.35, -0.25])
    # The multiplier has mean one, so the conditional mean is exp(X @ theta).
    multiplier = rng.binomial(1, 0.85, n) / 0.85 * rng.gamma(4, 1 / 4, n)
    return X, rng.poisson(np.exp(X @ theta) * multiplier).astype(float), theta


def _moths(rng: Rng, n: int) -> Data:
    x, lit = rng.normal(size=n), rng.binomial(1, 0.4, n)
    a, b, c, precision = 1.0, 0.6, -0.5, 1.3
    y = rng.poisson(np.exp(a + b * x + c * lit - (precision - 1) * x**2 / 2)).astype(float)
    # Weighting by the mean gives x the law N(b / precision, 1 / precision); match mass and centre.
    slope = b / precision
    intercept = a + (b * slope - slope**2 - np.log(precision)) / 2
    return _matrix(x, lit), y, np.array([intercept, slope, c])


def _seizures(rng: Rng, n: int) -> Data:
    groups, time, m = np.arange(n) // 3, np.arange(n) % 3 - 1, (n + 2) // 3
    X = _matrix(groups % 2, rng.normal(0, 0.7, m)[groups], time)
    theta = np.array([1.3, -0.35, 0.7, -0.1])
    # The patient effect has mean one, so the marginal mean is exp(X @ theta).
    y = rng.poisson(np.exp(X @ theta) * rng.gamma(5, 1 / 5, m)[groups])
    return X, y.astype(float), theta, groups


def _churn(rng: Rng, n: int) -> Data:
    X = _matrix(rng.exponential(size=n), _normals(rng, n, 2, 0.4), rng.binomial(1, 0.45, n))
    theta = np.array([-0.5, -0.6, 0.7, -0.2, 0.8])
    return X, rng.binomial(1, special.expit(X @ theta)).astype(float), theta


def _controls(rng: Rng, n: int) -> Data:
    y = rng.binomial(1, 1 / 3, n)
    X = _matrix(rng.gamma(3, np.where(y == 1, 1.5, 1.0)))
    # By Bayes' rule, the log odds are the prior log odds plus the log ratio of gamma densities.
    return X, y.astype(float), np.array([np.log(1 / 2) - 3 * np.log(1.5), 1 - 1 / 1.5])


def _adherence(rng: Rng, n: int) -> Data:
    site = _factor(rng, n, [0.4, 0.35, 0.25])
    X = _matrix(_normals(rng, n, 3, 0.3), rng.poisson(2.0, n), rng.random((n, 2)) < 0.4, site)
    theta = np.array([1.1, 0.4, -0.3, 0.0, -0.15, 0.5, 0.1, -0.3, 0.2])
    p, doses = special.expit(X @ theta), rng.integers(7, 29, n)
    # The beta-binomial share has conditional mean p.
    return X, rng.binomial(doses, rng.beta(5 * p, 5 * (1 - p))) / doses, theta


BLIND: dict[str, Callable[[Rng, int], Data]] = {
    "trial": _trial,
    "rainfall": _rainfall,
    "villages": _villages,
    "uptake": _uptake,
    "reactor": _reactor,
    "electricity": _electricity,
    "returns": _returns,
    "repairs": _repairs,
    "eyes": _eyes,
    "soils": _soils,
    "absences": _absences,
    "moths": _moths,
    "seizures": _seizures,
    "churn": _churn,
    "controls": _controls,
    "adherence": _adherence,
}
