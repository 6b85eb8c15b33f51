"""Giving a posterior the covariance that calibrates it, by a linear change of its argument."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gbcal._base import Array, row_dots
from gbcal._methods.models.model import Model
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior, WeightedSample, importance_sample


def relative_spectrum(source: Array, target: Array) -> tuple[Array, Array, Array]:
    """The Cholesky root of ``source``, and the eigenvalues and axes of ``target`` in its units."""
    root = np.linalg.cholesky(source)
    whiten = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(whiten @ target @ whiten.T)
    return root, ratios, axes


def linear_map(source: Array, target: Array) -> Array:
    """A matrix A that takes draws of covariance ``source`` to draws of covariance ``target``.

    Of the many such A we take the one that is symmetric where ``source`` is the identity,
    because it moves draws least, and does not depend on units or order.
    """
    root, ratios, axes = relative_spectrum(source, target)
    return root @ (axes * np.sqrt(ratios)) @ axes.T @ np.linalg.inv(root)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The loss ω L(center + C (u − center)), in a model's working coordinates.

    With no C, it is the quadratic that has the same centre and gives the same covariance.
    """

    center: Array
    omega: float
    C: Array | None
    cov: Array  # of the posterior under a flat prior

    @classmethod
    def tempering(cls, sandwich: Sandwich, omega: float) -> Self:
        return cls(
            sandwich.u, omega, np.eye(len(sandwich.u)), sandwich.bread / (omega * sandwich.n)
        )

    def total(self, model: Model, points: Array) -> Array:
        steps = points - self.center
        if self.C is None:
            return row_dots(steps @ np.linalg.inv(self.cov), steps) / 2
        return self.omega * model.total(self.center + steps @ self.C.T)

    def sample(
        self, model: Model, prior: Prior, draws: int, rng: np.random.Generator
    ) -> WeightedSample:
        target = replace(model.target(prior), total_loss=partial(self.total, model))
        return importance_sample(target, 1.0, self.center, self.cov, draws, rng)
