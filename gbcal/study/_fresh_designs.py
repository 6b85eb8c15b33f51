"""Data generators written without sight of "cm-small", and first run after it was final.

If they are ever used to change it, they stop being a test: write new ones.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import integrate, optimize, special, stats

from gbcal.study._applied_designs import _KINK, _factor, _matrix, _normals
from gbcal.study._designs import Data, Rng


def _lungs(rng: Rng, n: int) -> Data:
    age, male = rng.uniform(-2, 2, n), rng.binomial(1, 0.5, n)
    height = 1.3 * (male - 0.5) - 0.1 * age + rng.normal(0, 0.7, n)
    smoker = rng.binomial(1, special.expit(-1.3 + 0.4 * male - 0.2 * age))
    X = _matrix(age, male, height, smoker)
    theta = np.array([3.1, -0.28, 0.5, 0.35, -0.25])
    return X, X @ theta * rng.normal(1, 0.13, n), theta


def _fuel(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 2, 0.7)
    slopes = np.array([-0.2, -0.1])
    y = 12 * np.exp(z @ slopes + rng.normal(0, 0.1, n))
    # Stein's lemma: the best linear slopes are E[y] times the log-scale slopes.
    mean = 12 * np.exp((slopes @ slopes + 2 * 0.7 * slopes.prod() + 0.1**2) / 2)
    return _matrix(z), y, mean * np.r_[1, slopes]


def _concrete(rng: Rng, n: int) -> Data:
    shares = rng.dirichlet([14, 3, 3], n)
    water, plasticiser = (_normals(rng, n, 2, 0.6) * [1, -1]).T
    cure, steam = _factor(rng, n, [0.3, 0.45, 0.25]), rng.binomial(1, 0.3, n)
    X = _matrix(10 * shares[:, 1:] - 1.5, water, plasticiser, cure, steam)
    theta = np.array([27.0, -1.2, -2.5, -4.0, 1.0, 11.0, 17.0, 2.5])
    return X, X @ theta + rng.normal(0, 4, n), theta


def _sleep(rng: Rng, n: int) -> Data:
    groups, night = np.divmod(np.arange(n), 4)
    m = groups[-1] + 1
    caffeine = rng.binomial(1, 0.5, m)[groups]
    debt = night * rng.uniform(0.5, 1.5, m)[groups]
    X, theta = _matrix(debt, caffeine), np.array([2.6, 0.2, -0.15])
    level, slope = (_normals(rng, m, 2, 0.2) * [0.25, 0.1])[groups].T
    return X, X @ theta + level + slope * debt + rng.normal(0, 0.2, n), theta, groups


def _callbacks(rng: Rng, n: int) -> Data:
    minority, referral = rng.binomial(1, 0.5, n), rng.binomial(1, 0.3, n)
    experience = rng.integers(0, 11, n) / 5 - 1
    p = 0.3 - 0.1 * minority + 0.15 * referral + 0.08 * experience
    # The omitted interaction is orthogonal to all the columns, which are independent.
    p += 0.12 * (minority - 0.5) * (referral - 0.3)
    y = rng.binomial(1, p).astype(float)
    return _matrix(minority, referral, experience), y, np.array([0.3, -0.1, 0.15, 0.08])


def _commutes(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 3, 0.3)
    distance = np.exp(0.6 * z[:, 0])
    mode, zone = _factor(rng, n, [0.45, 0.25, 0.15, 0.15]), _factor(rng, n, [0.4, 0.35, 0.25])
    X = _matrix(distance, z[:, 1:], mode, zone, rng.binomial(1, 0.6, n))
    theta = np.array([12.0, 11.0, -0.8, 0.5, 10.0, 6.0, 3.0, -1.5, -3.0, 5.0])
    return X, X @ theta * rng.gamma(9, 1 / 9, n), theta


def _sonar(rng: Rng, n: int) -> Data:
    depth = rng.gamma(4, 0.5, n)
    X, theta = _matrix(depth - 2), np.array([0.4, 0.3])
    sd = (0.6 + 0.2 * depth) * np.where(rng.random(n) < 0.08, 5, 1)
    return X, X @ theta + rng.normal(0, sd), theta


@cache
def _surgery_shift() -> float:
    """Huber location of Gamma(3, 0.75), as E clip(e - s, -c, c) = int_{s-c}^{s+c} P(e > t) - c."""
    tail, c = stats.gamma(3, scale=0.75).sf, _KINK
    return optimize.brentq(lambda s: integrate.quad(tail, s - c, s + c)[0] - c, c, 4)


def _surgery(rng: Rng, n: int) -> Data:
    grade = rng.choice(4, n, p=[0.2, 0.45, 0.28, 0.07]) - 1
    bmi, trainee = rng.gamma(9, 1 / 3, n) - 3, rng.binomial(1, 0.35, n)
    X = _matrix(grade, bmi, trainee, _factor(rng, n, [0.5, 0.3, 0.2]))
    theta = np.array([5.0, 0.4, 0.3, 0.8, 1.5, 3.0])
    return X, X @ theta + rng.gamma(3, 0.75, n) - _surgery_shift(), theta


def _wafers(rng: Rng, n: int) -> Data:
    groups = np.arange(n) // 5
    m = groups[-1] + 1
    X = _matrix(_normals(rng, m, 2, 0.3)[groups], 2 * np.sqrt(rng.random(n)) - 1)
    theta = np.array([20.0, 0.9, -0.4, -0.7])
    noise = rng.normal(0, 0.6, m)[groups] + 0.7 * rng.standard_t(4, n)
    return X, X @ theta + noise, theta, groups


def _citations(rng: Rng, n: int) -> Data:
    z = _normals(rng, n, 2, 0.4)
    authors, free = np.log1p(rng.negative_binomial(2, 0.4, n)) - 1, rng.binomial(1, 0.35, n)
    X = _matrix(z, authors, free, _factor(rng, n, [0.45, 0.35, 0.2]))
    theta = np.array([1.7, 0.4, 0.15, 0.25, 0.2, -0.3, 0.3])
    return X, rng.poisson(np.exp(X @ theta) * rng.gamma(2, 0.5, n)).astype(float), theta


def _landings(rng: Rng, n: int) -> Data:
    effort, season = rng.normal(0, 0.5, n), rng.uniform(0, 2 * np.pi, n)
    X = _matrix(effort, np.sin(season), np.cos(season), rng.binomial(1, 0.4, n))
    theta = np.array([0.5, 0.9, 0.35, -0.2, 0.3])
    root = np.exp(X @ theta / 2)
    # Tweedie: Poisson(1.5 root) hauls of mean weight root / 1.5, so the mean is root squared.
    return X, rng.gamma(2 * rng.poisson(1.5 * root), root / 3), theta


def _goals(rng: Rng, n: int) -> Data:
    gap, home = rng.standard_normal(n), rng.binomial(1, 0.5, n)
    y = rng.poisson(np.exp(0.2 + 0.35 * gap - 0.05 * gap**2 + 0.25 * home)).astype(float)
    # Tilting N(0, 1) by the true mean gives N(0.35 / 1.1, 1 / 1.1); match its mass and mean.
    slope = 0.35 / 1.1
    intercept = 0.2 - np.log(1.1) / 2 + 0.35 * slope / 2 - slope**2 / 2
    return _matrix(gap, home), y, np.array([intercept, slope, 0.25])


def _turnout(rng: Rng, n: int) -> Data:
    z, age = _normals(rng, n, 2, 0.35), 5 * rng.beta(2, 3, n) - 2
    owner = rng.binomial(1, special.expit(0.4 + 0.6 * age + 0.6 * z[:, 0]))
    X = _matrix(age, z, owner, _factor(rng, n, [0.35, 0.35, 0.3]))
    theta = np.array([-0.2, 0.5, 0.2, 0.6, 0.4, 0.3, 0.7])
    return X, rng.binomial(1, special.expit(X @ theta)).astype(float), theta


def _putts(rng: Rng, n: int) -> Data:
    feet = np.arange(2, 21)
    share, holed = (1 / feet**0.5) / np.sum(1 / feet**0.5), 1 / (1 + (feet / 8) ** 2.2)
    grid, theta = _matrix((feet - 10) / 5), np.zeros(2)
    for _ in range(10):  # Newton's method on the exact expected loss over the finite support.
        p = special.expit(grid @ theta)
        theta += np.linalg.solve(grid.T * share * p * (1 - p) @ grid, grid.T * share @ (holed - p))
    rows = rng.choice(len(feet), n, p=share)
    return grid[rows], rng.binomial(1, holed[rows]).astype(float), theta


def _canopy(rng: Rng, n: int) -> Data:
    elevation, moisture = _normals(rng, n, 2, 0.4).T
    X = _matrix(elevation, elevation**2, moisture, rng.binomial(1, 0.25, n))
    theta = np.array([0.6, -0.3, -0.2, 0.5, -0.9])
    mean = special.expit(X @ theta)
    return X, rng.beta(6 * mean, 6 * (1 - mean)), theta


def _lameness(rng: Rng, n: int) -> Data:
    groups = np.repeat(np.arange(n), rng.integers(2, 6, n))[:n]
    m = groups[-1] + 1
    X = _matrix(rng.binomial(1, 0.5, m)[groups], rng.poisson(1.6, n) - 1, rng.standard_normal(n))
    theta = np.array([-0.7, -0.5, 0.35, -0.45])
    # A Gaussian copula correlates cows in a herd and leaves each margin exactly logistic.
    u = special.ndtr(0.5 * rng.standard_normal(m)[groups] + 0.75**0.5 * rng.standard_normal(n))
    return X, (u < special.expit(X @ theta)).astype(float), theta, groups


FRESH: dict[str, Callable[[Rng, int], Data]] = {
    "lungs": _lungs,
    "fuel": _fuel,
    "concrete": _concrete,
    "sleep": _sleep,
    "callbacks": _callbacks,
    "commutes": _commutes,
    "sonar": _sonar,
    "surgery": _surgery,
    "wafers": _wafers,
    "citations": _citations,
    "landings": _landings,
    "goals": _goals,
    "turnout": _turnout,
    "putts": _putts,
    "canopy": _canopy,
    "lameness": _lameness,
}
