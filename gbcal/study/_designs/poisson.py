"""Data for Poisson loss. Unless a comment says otherwise, E[y | X] = exp(X θ)."""

import numpy as np
from scipy.special import expit

from gbcal.study._designs.parts import Data, Rng, alternating, factor, normals, with_intercept


def absences(rng: Rng, n: int) -> Data:
    X = with_intercept(
        normals(rng, n, 2, 0.4), rng.random(n) < 0.5, factor(rng, n, [0.45, 0.3, 0.25])
    )
    theta = np.array([1.2, 0.3, -0.15, 0.2, 0.35, -0.25])
    # The multiplier has mean one, so the conditional mean is exp(X @ theta).
    multiplier = rng.binomial(1, 0.85, n) / 0.85 * rng.gamma(4, 1 / 4, n)
    return X, rng.poisson(np.exp(X @ theta) * multiplier).astype(float), theta


def citations(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 2, 0.4)
    authors, free = np.log1p(rng.negative_binomial(2, 0.4, n)) - 1, rng.binomial(1, 0.35, n)
    X = with_intercept(z, authors, free, factor(rng, n, [0.45, 0.35, 0.2]))
    theta = np.array([1.7, 0.4, 0.15, 0.25, 0.2, -0.3, 0.3])
    return X, rng.poisson(np.exp(X @ theta) * rng.gamma(2, 0.5, n)).astype(float), theta


def crashes(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 3, 0.3)
    X = with_intercept(
        z[:, :2], z[:, 2] > 0.25, factor(rng, n, [0.4, 0.35, 0.25]), rng.beta(1, 3, n)
    )
    theta = np.array([0.1, 0.5, 0.15, -0.3, 0.25, 0.4, 0.6])
    return X, 1.0 * rng.poisson(np.exp(X @ theta)), theta


def frailty(rng: Rng, n: int) -> Data:
    covariates = np.column_stack([rng.random((n, 2)) < 0.4, rng.normal(size=n)])
    X, eta, theta = alternating(covariates)
    return X, rng.poisson(np.exp(eta + rng.normal(-(0.6**2) / 2, 0.6, n))), theta


def geometric(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 4)), 0.4)
    return X, rng.poisson(np.exp(eta + 1) * rng.exponential(size=n)), theta + np.eye(5)[0]


def goals(rng: Rng, n: int) -> Data:
    gap, home = rng.standard_normal(n), rng.binomial(1, 0.5, n)
    y = rng.poisson(np.exp(0.2 + 0.35 * gap - 0.05 * gap**2 + 0.25 * home)).astype(float)
    # Tilting N(0, 1) by the true mean gives N(0.35 / 1.1, 1 / 1.1); match its mass and mean.
    slope = 0.35 / 1.1
    intercept = 0.2 - np.log(1.1) / 2 + 0.35 * slope / 2 - slope**2 / 2
    return with_intercept(gap, home), y, np.array([intercept, slope, 0.25])


def landings(rng: Rng, n: int) -> Data:
    effort, season = rng.normal(0, 0.5, n), rng.uniform(0, 2 * np.pi, n)
    X = with_intercept(effort, np.sin(season), np.cos(season), rng.binomial(1, 0.4, n))
    theta = np.array([0.5, 0.9, 0.35, -0.2, 0.3])
    root = np.exp(X @ theta / 2)
    # Tweedie: Poisson(1.5 root) hauls of mean weight root / 1.5, so the mean is root squared.
    return X, rng.gamma(2 * rng.poisson(1.5 * root), root / 3), theta


def moths(rng: Rng, n: int) -> Data:
    x, lit = rng.normal(size=n), rng.binomial(1, 0.4, n)
    a, b, c, precision = 1.0, 0.6, -0.5, 1.3
    y = rng.poisson(np.exp(a + b * x + c * lit - (precision - 1) * x**2 / 2)).astype(float)
    # Weighting by the mean gives x the law N(b / precision, 1 / precision); match mass and centre.
    slope = b / precision
    intercept = a + (b * slope - slope**2 - np.log(precision)) / 2
    return with_intercept(x, lit), y, np.array([intercept, slope, c])


def overdispersed(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 2)))
    return X, rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)), theta


def seizures(rng: Rng, n: int) -> Data:
    groups, time, m = np.arange(n) // 3, np.arange(n) % 3 - 1, (n + 2) // 3
    X = with_intercept(groups % 2, rng.normal(0, 0.7, m)[groups], time)
    theta = np.array([1.3, -0.35, 0.7, -0.1])
    # The patient effect has mean one, so the marginal mean is exp(X @ theta).
    y = rng.poisson(np.exp(X @ theta) * rng.gamma(5, 1 / 5, m)[groups])
    return X, y.astype(float), theta, groups


def sparse(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 3)))
    return X, rng.poisson(np.exp(eta - 1)), theta - np.eye(4)[0]


def species(rng: Rng, n: int) -> Data:
    z, shaded, a, b = rng.normal(size=n), rng.random(n) < 0.4, 0.5, 0.12
    y = 1.0 * rng.poisson(np.exp(1.5 + a * z - b * z**2 - 0.4 * shaded))
    # The mean tilts z to N(a v, v); theta matches the mass and the first moment of that tilt.
    v = 1 / (1 + 2 * b)
    theta = np.array([1.5 + (np.log(v) + a**2 * v * (1 - v)) / 2, a * v, -0.4])
    return with_intercept(z, shaded), y, theta


def spending(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(-1.5, 1.5, (n, 2)))
    return X, np.exp(eta) * rng.gamma(2, 0.5, n), theta


def underdispersed(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(-1, 1, (n, 1)))
    return X, rng.binomial(3, np.exp(eta) / 3), theta


def visits(rng: Rng, n: int) -> Data:
    age = rng.uniform(-1.5, 1.5, n)
    X = with_intercept(age, rng.binomial(4, expit(0.6 * age - 1)), rng.random((n, 2)) < [0.55, 0.7])
    theta = np.array([0.3, 0.12, 0.3, 0.2, 0.3])
    users = rng.random(n) < 0.85
    return X, 1.0 * users * rng.negative_binomial(3, 3 / (3 + np.exp(X @ theta) / 0.85)), theta


def zero_inflated(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(-1, 1, (n, 4)))
    return X, rng.poisson(np.exp(eta) / 0.7) * (rng.random(n) < 0.7), theta
