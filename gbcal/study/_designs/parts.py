"""What the data generators are built from."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gbcal._base import Array

Rng: TypeAlias = np.random.Generator
Data: TypeAlias = tuple[Array, ...]
Generator: TypeAlias = Callable[[Rng, int], Data]


def with_intercept(*columns: Array) -> Array:
    """An intercept followed by the given columns."""
    return np.column_stack([np.ones(len(columns[0])), *columns])


def alternating(covariates: Array, slope: float = 0.5) -> tuple[Array, Array, Array]:
    """A design with an intercept, its linear predictor, and coefficients of alternating sign."""
    X = with_intercept(covariates)
    theta = slope * (-1.0) ** np.arange(X.shape[1])
    return X, X @ theta, theta


def normals(rng: Rng, n: int, k: int, rho: float) -> Array:
    """k standard normal columns with common correlation rho."""
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, k))


def factor(rng: Rng, n: int, shares: list[float]) -> Array:
    """Indicator columns of a random factor, without its first level."""
    return rng.multinomial(1, shares, n)[:, 1:]
