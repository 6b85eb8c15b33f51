"""Data generators. Each takes a random stream and n, and returns X, y and the true θ."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gbcal._base import Array, Seed, generator, unknown, whole
from gbcal.study._applied_designs import APPLIED
from gbcal.study._blind_designs import BLIND
from gbcal.study._designs import DEVELOPMENT, HELD_OUT, STRESS, Data, Rng
from gbcal.study._fresh_designs import FRESH

Case: TypeAlias = int | str | Callable[[Rng, int], Data]

_THETA = np.array([1.0, 1.0, 2.0, -1.0])
_MIXING = np.linalg.cholesky(0.2 ** np.abs(np.subtract.outer(range(4), range(4)))).T


def _paper(noise: Callable[[Rng, Array], Array]) -> Callable[[Rng, int], Data]:
    def case(rng: Rng, n: int) -> Data:
        X = rng.standard_normal((n, 4)) @ _MIXING
        return X, X @ _THETA + noise(rng, X[:, 0]), _THETA.copy()

    return case


def _stepped(low: float, middle: float, high: float) -> Callable[[Rng, Array], Array]:
    def noise(rng: Rng, x: Array) -> Array:
        ranks = np.array([0.05, 0.95]) * (len(x) - 1)
        lower, upper = np.interp(ranks, np.arange(len(x)), np.sort(x))  # a fast np.quantile
        sd = np.where(x < lower, low, np.where(x > upper, high, middle))
        return sd * rng.standard_normal(len(x))

    return noise


CASES: dict[str, Callable[[Rng, int], Data]] = {
    "1": _paper(lambda rng, x: rng.standard_normal(len(x))),
    # The paper prints (0.25, 0.5, 1), but its tables come out with (0.01, 0.1, 1).
    "2": _paper(_stepped(0.01, 0.1, 1.0)),
    "2-printed": _paper(_stepped(0.25, 0.5, 1.0)),
    "3": _paper(lambda rng, x: rng.standard_t(3, len(x))),
    **DEVELOPMENT,
    **HELD_OUT,
    **STRESS,
    **APPLIED,
    **BLIND,
    **FRESH,
}


def resolve(case: Any) -> Callable[[Rng, int], Data]:
    if callable(case):
        return case
    if str(case) not in CASES:
        raise unknown("case", case, CASES)
    return CASES[str(case)]


def generate(case: Case, n: int, *, random_seed: Seed = None) -> Data:
    """One data set of a simulation case, as ``X, y, theta`` (and ``groups``, if it has clusters).

    >>> X, y, theta = generate(2, 100, random_seed=1)
    >>> X.shape, theta
    ((100, 4), array([ 1.,  1.,  2., -1.]))
    """
    return resolve(case)(generator(random_seed), whole("n", n))
