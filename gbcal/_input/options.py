"""Options that are more than a number: a prior, and a matrix."""

import copy
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, unknown
from gbcal.priors import Flat, Hierarchical, Normal, Prior

_BY_NAME: dict[str, Prior] = {"flat": Flat(), "normal": Normal(), "hierarchical": Hierarchical()}


def resolve_prior(prior: object, d: int) -> Prior:
    if isinstance(prior, str) and prior in _BY_NAME:
        return _BY_NAME[prior]
    if not isinstance(prior, Prior):
        raise unknown("prior", prior, _BY_NAME)
    if isinstance(prior, Normal) and not {np.size(prior.mean), np.size(prior.sd)} <= {1, d}:
        raise CalibrationError(
            f"The prior needs one mean and sd, or {d}: one for each coefficient."
        )
    return prior


@dataclass(frozen=True)
class _OneAtATime(Prior):
    prior: Prior

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        return np.apply_along_axis(self.prior.log_density, -1, theta)


def for_many_points(prior: Prior, near: Array) -> Prior:
    """A user's prior may be written for one vector only. Given many, it would then be wrong."""
    if type(prior) in map(type, _BY_NAME.values()):
        return prior
    prior = copy.deepcopy(prior)  # results hold on to it, and must not change when it does
    points = np.outer(1 + 1e-3 * np.arange(len(near) + 1), near)
    with np.errstate(all="ignore"):
        singly = _OneAtATime(prior).log_density(points)
        if np.shape(singly) != (len(points),):
            raise CalibrationError(
                "A prior's log_density must give one number for each vector: sum over the last axis."
            )
        with suppress(ValueError, IndexError, TypeError):
            together = prior.log_density(points)
            if np.shape(together) == singly.shape and np.allclose(together, singly, equal_nan=True):
                return prior
    return _OneAtATime(prior)


def symmetric_matrix(name: str, value: Any, d: int, definite: bool) -> Array:
    """A symmetric d × d matrix that is positive (semi)definite and not zero."""
    matrix = np.asarray(value)
    if matrix.dtype.kind not in "iuf" or matrix.shape != (d, d) or not np.isfinite(matrix).all():
        raise CalibrationError(f"{name} must be a {d} × {d} matrix of finite numbers.")
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes = np.where(sizes > 0, sizes, 1.0)
    scaled = matrix / sizes / sizes[:, None]  # so that units play no part in the test
    least = np.linalg.eigvalsh(scaled)[0]
    if (
        np.abs(scaled - scaled.T).max() > 1e-6
        or not matrix.any()
        or least <= (0 if definite else -1e-10)
    ):
        kind = "definite" if definite else "semidefinite"
        raise CalibrationError(f"{name} must be symmetric, positive {kind} and not zero.")
    return matrix.astype(float)
