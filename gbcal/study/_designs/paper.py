"""The paper's three cases, which serve both quadratic and Huber loss."""

from collections.abc import Callable

import numpy as np

from gbcal._base import Array
from gbcal.study._designs.parts import Data, Generator, Rng

_THETA = np.array([1.0, 1.0, 2.0, -1.0])
_MIXING = np.linalg.cholesky(0.2 ** np.abs(np.subtract.outer(range(4), range(4)))).T


def _paper(noise: Callable[[Rng, Array], Array]) -> Generator:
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


CASES: dict[str, Generator] = {
    "1": _paper(lambda rng, x: rng.standard_normal(len(x))),
    # The paper prints (0.25, 0.5, 1), but its tables come out with (0.01, 0.1, 1).
    "2": _paper(_stepped(0.01, 0.1, 1.0)),
    "2-printed": _paper(_stepped(0.25, 0.5, 1.0)),
    "3": _paper(lambda rng, x: rng.standard_t(3, len(x))),
}
