"""Data for quadratic loss. Unless a comment says otherwise, E[y | X] = X θ."""

import numpy as np
from scipy.special import digamma, expit

from gbcal.study._designs.parts import Data, Rng, alternating, factor, normals, with_intercept


def biomarkers(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 9, 0.45)
    X = with_intercept(z[:, :4], np.exp(0.5 * z[:, 4:7]), z[:, 7] > 0, z[:, 8] > 0.6)
    theta = np.array([120.0, 5.0, 2.5, 0.0, -1.0, 3.0, 0.0, 0.5, 4.0, 0.0])
    return X, X @ theta + 9 * (rng.gumbel(size=n) - np.euler_gamma), theta


def callbacks(rng: Rng, n: int) -> Data:
    minority, referral = rng.binomial(1, 0.5, n), rng.binomial(1, 0.3, n)
    experience = rng.integers(0, 11, n) / 5 - 1
    p = 0.3 - 0.1 * minority + 0.15 * referral + 0.08 * experience
    # The omitted interaction is orthogonal to all the columns, which are independent.
    p += 0.12 * (minority - 0.5) * (referral - 0.3)
    y = rng.binomial(1, p).astype(float)
    return with_intercept(minority, referral, experience), y, np.array([0.3, -0.1, 0.15, 0.08])


def chance(rng: Rng, n: int) -> Data:
    X = np.column_stack([np.ones(n), rng.uniform(-1, 1, (n, 2))])
    theta = np.array([0.4, 0.25, -0.1])
    return X, rng.random(n) < X @ theta, theta


def clustered(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 4
    shared = rng.normal(size=(groups[-1] + 1, 2))[groups]
    X, eta, theta = alternating(np.column_stack([shared[:, 0], rng.normal(size=n)]))
    return X, eta + shared[:, 1] + rng.normal(size=n), theta, groups


def commutes(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 3, 0.3)
    distance = np.exp(0.6 * z[:, 0])
    mode, zone = factor(rng, n, [0.45, 0.25, 0.15, 0.15]), factor(rng, n, [0.4, 0.35, 0.25])
    X = with_intercept(distance, z[:, 1:], mode, zone, rng.binomial(1, 0.6, n))
    theta = np.array([12.0, 11.0, -0.8, 0.5, 10.0, 6.0, 3.0, -1.5, -3.0, 5.0])
    return X, X @ theta * rng.gamma(9, 1 / 9, n), theta


def concrete(rng: Rng, n: int) -> Data:
    shares = rng.dirichlet([14, 3, 3], n)
    water, plasticiser = (normals(rng, n, 2, 0.6) * [1, -1]).T
    cure, steam = factor(rng, n, [0.3, 0.45, 0.25]), rng.binomial(1, 0.3, n)
    X = with_intercept(10 * shares[:, 1:] - 1.5, water, plasticiser, cure, steam)
    theta = np.array([27.0, -1.2, -2.5, -4.0, 1.0, 11.0, 17.0, 2.5])
    return X, X @ theta + rng.normal(0, 4, n), theta


def costs(rng: Rng, n: int) -> Data:
    treated, severity = rng.random(n) < 0.5, rng.gamma(3, 0.5, n)
    X = with_intercept(treated, severity, rng.poisson(0.6 * severity))
    theta = np.array([3.0, -0.8, 1.6, 0.7])
    return X, (X @ theta) * rng.gamma(2.5, 1 / 2.5, n), theta


def curved(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(-1, 1, (n, 2)))
    # The added curve is uncorrelated with every column, so θ remains the best linear fit.
    return X, eta + 3 * X[:, 1] ** 2 - 1 + 0.5 * rng.normal(size=n), theta


def dummies(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(
        np.column_stack([rng.random((n, 3)) < [0.2, 0.3, 0.5], rng.normal(size=(n, 4))])
    )
    return X, eta + (1 + 2 * X[:, 1]) * rng.normal(size=n), theta


def electricity(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 2, 0.5)
    home = factor(rng, n, [0.45, 0.35, 0.2])
    X = with_intercept(
        np.exp(0.45 * z[:, 0]), z[:, 1], 1 + rng.poisson(1.4, n), home, rng.random(n) < 0.2
    )
    theta = np.array([1.5, 1.2, 0.15, 0.5, 0.3, 0.8, 2.0])
    # The multiplier has mean one, so the conditional mean is X @ theta.
    return X, X @ theta * rng.lognormal(-(0.35**2) / 2, 0.35, n), theta


def fan(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.standard_t(5, (n, 2)))
    return X, eta + np.sqrt(0.25 + X[:, 1] ** 2) * rng.normal(size=n), theta


def far_rows(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.lognormal(size=(n, 3)), 1)
    return X, eta + rng.normal(size=n), theta


def fertiliser(rng: Rng, n: int) -> Data:
    shape, gain = 4, 3
    x = rng.gamma(shape, 1, n)
    y = 5 + gain * np.log(x) + rng.normal(0, 0.9, n)
    # Best line: Cov(x, log x) = 1, E x = Var x = shape and E log x = digamma(shape).
    return with_intercept(x), y, np.array([5 + gain * (digamma(shape) - 1), gain / shape])


def fuel(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 2, 0.7)
    slopes = np.array([-0.2, -0.1])
    y = 12 * np.exp(z @ slopes + rng.normal(0, 0.1, n))
    # Stein's lemma: the best linear slopes are E[y] times the log-scale slopes.
    mean = 12 * np.exp((slopes @ slopes + 2 * 0.7 * slopes.prod() + 0.1**2) / 2)
    return with_intercept(z), y, mean * np.r_[1, slopes]


def interaction(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 3)))
    return X, eta + X[:, 1] * X[:, 2] + rng.normal(size=n), theta


def laplace(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(-2, 2, (n, 1)))
    return X, eta + rng.laplace(size=n), theta


def lognormal(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.exponential(size=(n, 4)))
    return X, eta + rng.lognormal(0, 0.75, n) - np.exp(0.75**2 / 2), theta


def lungs(rng: Rng, n: int) -> Data:
    age, male = rng.uniform(-2, 2, n), rng.binomial(1, 0.5, n)
    height = 1.3 * (male - 0.5) - 0.1 * age + rng.normal(0, 0.7, n)
    smoker = rng.binomial(1, expit(-1.3 + 0.4 * male - 0.2 * age))
    X = with_intercept(age, male, height, smoker)
    theta = np.array([3.1, -0.28, 0.5, 0.35, -0.25])
    return X, X @ theta * rng.normal(1, 0.13, n), theta


def noisy(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 4)), 0.3)
    return X, eta + 2 * rng.normal(size=n), theta


def panel(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 5
    level, slope = rng.normal(size=(2, groups[-1] + 1))[:, groups]
    X, eta, theta = alternating(rng.normal(size=(n, 2)))
    return X, eta + level + slope * X[:, 1] + rng.normal(size=n), theta, groups


def proportional(rng: Rng, n: int) -> Data:
    X = np.column_stack([np.ones(n), rng.uniform(0, 3, (n, 2))])
    theta = np.ones(3)
    return X, X @ theta * rng.gamma(3, 1 / 3, n), theta


def rainfall(rng: Rng, n: int) -> Data:
    shape = 5.0
    x = rng.gamma(shape, size=n)
    y = 1 + 3 * np.log(x) + rng.normal(0, 0.9, n)
    # Projection: E x = var x = shape, E log x = digamma(shape) and cov(x, log x) = 1.
    return with_intercept(x), y, np.array([1 + 3 * (digamma(shape) - 1), 3 / shape])


def ratings(rng: Rng, n: int) -> Data:
    X = with_intercept(factor(rng, n, [0.5, 0.3, 0.2]), rng.integers(-2, 3, n), rng.beta(2, 4, n))
    theta = np.array([4.1, 0.25, -0.5, 0.25, -1.0])
    return X, 1.0 + rng.binomial(4, (X @ theta - 1) / 4), theta


def reactor(rng: Rng, n: int) -> Data:
    z = rng.integers(-1, 2, (n, 3)) + rng.normal(0, 0.05, (n, 3))
    X = with_intercept(z, z**2, z * np.roll(z, 1, axis=1))
    theta = np.array([78.0, 4.0, 2.5, -1.0, -3.0, -1.5, 0.0, 1.2, 0.0, -0.4])
    return X, X @ theta + 2 * rng.standard_t(8, n), theta


def schools(rng: Rng, n: int) -> Data:
    m = n // 4
    groups = np.sort(np.r_[np.arange(m), rng.choice(m, n - m, p=rng.dirichlet(np.full(m, 5)))])
    pretest = 0.5 * rng.normal(size=m)[groups] + rng.normal(0, 0.85, n)
    X = with_intercept(rng.permutation(m)[groups] % 2, pretest, rng.random(n) < 0.35)
    theta = np.array([50.0, 2.5, 6.0, -2.0])
    noise = rng.normal(0, 3, m)[groups] + 35 * (rng.beta(5, 3, n) - 5 / 8)
    return X, X @ theta + noise, theta, groups


def skewed_fan(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.exponential(size=(n, 1)), 1)
    return X, eta + (0.5 + X[:, 1]) * (rng.exponential(size=n) - 1), theta


def skewed_mean(rng: Rng, n: int) -> Data:
    return np.ones((n, 1)), rng.lognormal(size=n), np.exp([0.5])


def skewed_noise(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 2)), 1)
    return X, eta + rng.lognormal(size=n) - np.exp(0.5), theta


def sleep(rng: Rng, n: int) -> Data:
    groups, night = np.divmod(np.arange(n), 4)
    m = groups[-1] + 1
    caffeine = rng.binomial(1, 0.5, m)[groups]
    debt = night * rng.uniform(0.5, 1.5, m)[groups]
    X, theta = with_intercept(debt, caffeine), np.array([2.6, 0.2, -0.15])
    level, slope = (normals(rng, m, 2, 0.2) * [0.25, 0.1])[groups].T
    return X, X @ theta + level + slope * debt + rng.normal(0, 0.2, n), theta, groups


def square(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 2)), 1)
    return X, eta + X[:, 1] ** 2 - 1 + rng.normal(size=n), theta


def trial(rng: Rng, n: int) -> Data:
    treated = rng.permutation(n) % 2
    X = with_intercept(treated, rng.normal(size=n), rng.binomial(1, 0.4, n))
    theta = np.array([12.0, -3.0, 4.0, 0.5])
    noise = (4 + 1.5 * treated) * (rng.gumbel(size=n) - np.euler_gamma)
    return X, X @ theta + noise, theta


def unbalanced(rng: Rng, n: int) -> Data:
    group = np.searchsorted([0.1, 0.3, 0.6], (np.arange(n) + 0.5) / n)
    X, eta, theta = alternating(np.eye(4)[group, 1:])
    return X, eta + np.array([3, 1, 2, 0.5])[group] * rng.normal(size=n), theta


def uptake(rng: Rng, n: int) -> Data:
    X = with_intercept(rng.binomial(1, 0.5, n), rng.beta(2, 3, n))
    theta = np.array([0.12, 0.2, 0.35])
    # The success probability is linear in X and stays inside (0, 1).
    return X, rng.binomial(1, X @ theta).astype(float), theta


def villages(rng: Rng, n: int) -> Data:
    m = n // 4
    groups = np.repeat(np.arange(m), 1 + rng.multinomial(n - m, rng.dirichlet(np.full(m, 6.0))))
    assets = 0.5 * rng.normal(size=m)[groups] + rng.normal(size=n)
    X = with_intercept(groups % 2, assets, rng.poisson(2.0, n), rng.binomial(1, 0.3, n))
    theta = np.array([5.0, 0.3, 0.5, -0.1, -0.2])
    noise = rng.normal(0, 0.4, m)[groups] + rng.logistic(0, 0.4, n)
    return X, X @ theta + noise, theta, groups


def wages(rng: Rng, n: int) -> Data:
    school, decades = rng.binomial(12, 0.45, n) - 4, 4 * rng.beta(1.5, 2.2, n)
    X = with_intercept(school, decades, decades**2, rng.random(n) < 0.45, rng.random(n) < 0.2)
    theta = np.array([2.3, 0.09, 0.4, -0.07, -0.18, 0.15])
    noise = (0.3 + 0.05 * decades) * rng.standard_t(7, n)
    return X, X @ theta + noise, theta


def wide(rng: Rng, n: int) -> Data:
    correlation = 0.7 ** np.abs(np.subtract.outer(range(9), range(9)))
    X, eta, theta = alternating(rng.normal(size=(n, 9)) @ np.linalg.cholesky(correlation).T)
    return X, eta + rng.uniform(-2, 2, n), theta
