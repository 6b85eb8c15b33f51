"""Options that are more than a number: a prior, a matrix, and whatever is labelled by term."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbcal import core
from gbcal._base import Array, CalibrationError, listing, unknown, warn
from gbcal._methods.sandwich import Sandwich
from gbcal.priors import Flat, Hierarchical, Labelled, Normal, Prior

_BY_NAME: dict[str, Prior] = {"flat": Flat(), "normal": Normal(), "hierarchical": Hierarchical()}


def by_term(what: str, value: Any, names: Sequence[str], axis: int = -1) -> Any:
    """A labelled value, with one axis put in the order of the terms. Others go by position."""
    if isinstance(value, Mapping):
        value = pd.Series(value)
    elif "term" in getattr(value, "indexes", ()):
        order = by_term(what, pd.Series(range(value.sizes["term"]), value.indexes["term"]), names)
        return value.isel(term=np.asarray(order)).transpose(..., "term")
    if not names or not isinstance(value, pd.Series | pd.DataFrame):
        return value
    labels = [str(label) for label in value.axes[axis]]
    if sorted(labels) == sorted(names):
        return value.take([labels.index(name) for name in names], axis=axis % value.ndim)
    if set(labels) & set(names):
        raise CalibrationError(
            f"{what} is labelled {listing(labels)}, but must name each term once: {listing(names)}."
        )
    if value.axes[axis].dtype.kind != "i":
        warn(f"{what} is labelled {listing(labels)}, which are not terms, so it goes by position.")
    return value


def chosen_terms(terms: Any, names: Sequence[str]) -> list[str] | None:
    """The option ``terms``, as a list."""
    if terms is None:
        return None
    terms = [terms] if np.ndim(terms) == 0 else list(terms)
    for term in terms:
        if term not in names:
            raise unknown("term", term, names)
    if not terms or len(set(terms)) < len(terms):
        raise CalibrationError(
            f"terms must name one or more coefficients, each once, not {terms!r}."
        )
    return terms


def prior_for(sandwich: Sandwich, prior: object) -> Prior:
    """The prior that a ``prior=`` option stands for. None is the model's own."""
    model = sandwich.model
    if prior is None:
        return model.prior
    return _for_many_points(resolve_prior(prior, model.names), model.theta(sandwich.u))


def resolve_prior(prior: object, names: Sequence[str]) -> Prior:
    if isinstance(prior, str) and prior in _BY_NAME:
        return _BY_NAME[prior]
    if not isinstance(prior, Prior):
        raise unknown("prior", prior, _BY_NAME)
    if type(prior) is core.Normal:  # which checks nothing
        prior = Normal(prior.mean, prior.sd)
    if not isinstance(prior, Normal):
        return prior
    for part in ("mean", "sd"):
        if isinstance(value := getattr(prior, part), Labelled):
            ordered = by_term(f"The prior's {part}", pd.Series(value, value.labels), names)
            prior = replace(prior, **{part: ordered.tolist()})
    if not {np.array(prior.mean).size, np.array(prior.sd).size} <= {1, len(names)}:
        raise CalibrationError(
            f"The prior needs one mean and sd, or {len(names)}: one for each coefficient."
        )
    return prior


@dataclass(frozen=True)
class _OneAtATime(Prior):
    prior: Prior

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        return np.apply_along_axis(self.prior.log_density, -1, theta)


def _for_many_points(prior: Prior, near: Array) -> Prior:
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
    is_symmetric = np.abs(scaled - scaled.T).max() <= 1e-6
    if not (is_symmetric and matrix.any() and least > (0 if definite else -1e-10)):
        kind = "definite" if definite else "semidefinite"
        raise CalibrationError(f"{name} must be symmetric, positive {kind} and not zero.")
    return matrix.astype(float)
