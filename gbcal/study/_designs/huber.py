"""Data for Huber loss. Unless a comment says otherwise, the noise is symmetric about zero given X."""

from functools import cache

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import expit, lambertw

from gbcal.losses import Huber
from gbcal.study._designs.parts import Data, Rng, alternating, factor, normals, with_intercept

_KINK = Huber().c
# For e ~ Exp(1), E psi(e - s) = 1 - s - exp(-s - _KINK) when 0 < s < _KINK. This is its root.
_EXPONENTIAL_SHIFT = 1 + lambertw(-np.exp(-1 - _KINK)).real


def assay(rng: Rng, n: int) -> Data:
    level = (np.arange(n) % 10) / 9
    X, theta = with_intercept(level, level**2), np.array([0.5, 24.0, -5.0])
    scale = (0.5 + 0.9 * level) * np.where(rng.random(n) < 0.06, 5, 1)
    return X, X @ theta + scale * rng.normal(size=n), theta


def cauchy(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.laplace(size=(n, 2)))
    return X, eta + rng.standard_cauchy(n), theta


def delays(rng: Rng, n: int) -> Data:
    X = with_intercept(rng.lognormal(0, 0.6, n), rng.random(n) < 0.3, rng.poisson(2, n))
    beta = np.array([1.0, 2.0, 0.7, 0.25])
    return X, X @ beta + rng.exponential(size=n), beta + _EXPONENTIAL_SHIFT * np.eye(4)[0]


def eyes(rng: Rng, n: int) -> Data:
    groups, m = np.arange(n) // 2, (n + 1) // 2
    patient = np.column_stack([rng.uniform(-1.5, 1.5, m), rng.random(m) < 0.3])[groups]
    X = with_intercept(
        patient, np.arange(n) % 2, 0.8 * rng.normal(size=m)[groups] + rng.normal(0, 0.6, n)
    )
    theta = np.array([6.0, 0.3, 0.5, -0.8, 0.4])
    # A sum of independent symmetric terms is symmetric.
    noise = rng.normal(0, 0.7, m)[groups] + 0.6 * rng.standard_t(4, n)
    return X, X @ theta + noise, theta, groups


def faint(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 7)), 0.15)
    return X, eta + rng.laplace(size=n), theta


def growth(rng: Rng, n: int) -> Data:
    groups, time, m = np.arange(n) // 3, np.arange(n) % 3, (n + 2) // 3
    arm, age = rng.permutation(m)[groups] % 2, rng.uniform(-1, 1, m)[groups]
    X, theta = with_intercept(time, arm, time * arm, age), np.array([8.0, 1.2, 0.0, 0.35, 0.6])
    subject = rng.normal(0, 0.7, m)[groups] + rng.normal(0, 0.25, m)[groups] * time
    return X, X @ theta + subject + 0.55 * rng.standard_t(5, n), theta, groups


def houses(rng: Rng, n: int) -> Data:
    size = rng.normal(size=n)
    rooms, age = 1 + rng.binomial(5, expit(0.8 * size - 0.3)), rng.gamma(2, 1.5, n)
    X = with_intercept(
        size, rooms, age, factor(rng, n, [0.4, 0.25, 0.2, 0.15]), rng.random(n) < 0.6
    )
    theta = np.array([12.0, 1.5, 0.15, -0.2, 0.8, -0.6, 1.8, 0.3])
    return X, X @ theta + (0.6 + 0.06 * age) * rng.standard_t(3, n), theta


def outliers(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.normal(size=(n, 5)) + rng.normal(size=(n, 1)))
    return X, eta + np.where(rng.random(n) < 0.1, 8, 1) * rng.normal(size=n), theta


def repairs(rng: Rng, n: int) -> Data:
    X = with_intercept(1 + rng.poisson(2.5, n), rng.binomial(1, 0.35, n))
    beta = np.array([0.5, 0.8, -0.4])
    return X, X @ beta + rng.exponential(size=n), beta + _EXPONENTIAL_SHIFT * np.eye(3)[0]


def returns(rng: Rng, n: int) -> Data:
    volatility = np.sqrt(5 / rng.chisquare(7, n))
    X = with_intercept(volatility[:, None] * normals(rng, n, 3, 0.3))
    theta = np.array([0.02, 1.1, 0.4, -0.2])
    # The noise is symmetric given X.
    return X, X @ theta + volatility * rng.standard_t(6, n), theta


def soils(rng: Rng, n: int) -> Data:
    z = normals(rng, n, 3, 0.6)
    X = with_intercept(z, rng.gamma(2, 0.5, n), factor(rng, n, [0.35, 0.3, 0.2, 0.15]))
    theta = np.array([4.0, 0.9, 0.3, 0.0, -0.5, 0.4, -0.6, 1.0])
    # The noise is symmetric given X; one sample in twenty has four times the spread.
    scale = 0.9 * np.exp(0.25 * z[:, 0]) * np.where(rng.random(n) < 0.05, 4, 1)
    return X, X @ theta + rng.normal(0, scale), theta


def sonar(rng: Rng, n: int) -> Data:
    depth = rng.gamma(4, 0.5, n)
    X, theta = with_intercept(depth - 2), np.array([0.4, 0.3])
    sd = (0.6 + 0.2 * depth) * np.where(rng.random(n) < 0.08, 5, 1)
    return X, X @ theta + rng.normal(0, sd), theta


@cache
def _surgery_shift() -> float:
    """Huber location of Gamma(3, 0.75), as E clip(e - s, -c, c) = int_{s-c}^{s+c} P(e > t) - c."""
    tail, c = stats.gamma(3, scale=0.75).sf, _KINK
    return optimize.brentq(lambda s: integrate.quad(tail, s - c, s + c)[0] - c, c, 4)


def surgery(rng: Rng, n: int) -> Data:
    grade = rng.choice(4, n, p=[0.2, 0.45, 0.28, 0.07]) - 1
    bmi, trainee = rng.gamma(9, 1 / 3, n) - 3, rng.binomial(1, 0.35, n)
    X = with_intercept(grade, bmi, trainee, factor(rng, n, [0.5, 0.3, 0.2]))
    theta = np.array([5.0, 0.4, 0.3, 0.8, 1.5, 3.0])
    return X, X @ theta + rng.gamma(3, 0.75, n) - _surgery_shift(), theta


def wafers(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 5
    m = groups[-1] + 1
    X = with_intercept(normals(rng, m, 2, 0.3)[groups], 2 * np.sqrt(rng.random(n)) - 1)
    theta = np.array([20.0, 0.9, -0.4, -0.7])
    noise = rng.normal(0, 0.6, m)[groups] + 0.7 * rng.standard_t(4, n)
    return X, X @ theta + noise, theta, groups


def wedge(rng: Rng, n: int) -> Data:
    X, eta, theta = alternating(rng.uniform(0, 2, (n, 4)))
    return X, eta + X[:, 1] * rng.standard_t(4, n), theta
