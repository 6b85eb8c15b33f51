"""Posteriors that are corrected by a matrix, in place of one number."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gbcal._base import Array, finite_part, row_dots
from gbcal._methods.models.model import Model
from gbcal._methods.resample import refits
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior, WeightedSample, importance_sample

METHODS = ("llb", "curvature", "q-posterior")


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
        cov = sandwich.bread / (omega * sandwich.n)
        return cls(sandwich.u, omega, np.eye(len(cov)), cov)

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


def loss_likelihood_bootstrap(sandwich: Sandwich, draws: int, rng: np.random.Generator) -> Array:
    """Minimisers under Dirichlet weights, in the user's coordinates."""
    minimizers = [u for _, u, _ in refits(sandwich, draws, rng, bayesian=True)]
    return sandwich.model.theta(np.array(minimizers))


def _q_loss(sandwich: Sandwich, points: Array) -> Array:
    """½ sᵀW⁻¹s + ½ log det W, with s the summed score and W the estimate of its covariance."""
    counts = sandwich.counts
    values = np.full(len(points), np.inf)
    sums = np.empty(points.shape)
    squares = np.empty((*points.shape, points.shape[1]))
    with np.errstate(all="ignore"):
        for k, point in enumerate(points):
            scores = sandwich.by_unit(sandwich.model.scores(point))
            weighted = scores.T * counts
            sums[k], squares[k] = weighted.sum(axis=1), weighted @ scores
        W = finite_part(squares - sums[:, :, None] * sums[:, None] / counts.sum())
    spectra, axes = np.linalg.eigh(W)
    ok = spectra[:, 0] > 1e-13 * spectra[:, -1]
    rotated = np.einsum("sj,sjk->sk", sums[ok], axes[ok])
    values[ok] = (rotated**2 / spectra[ok] + np.log(spectra[ok])).sum(axis=1) / 2
    return values


def adjusted_draws(
    sandwich: Sandwich, method: str, prior: Prior, draws: int, rng: np.random.Generator
) -> WeightedSample:
    sandwich.singular.refuse(method)
    model, u, cov = sandwich.model, sandwich.u, sandwich.cov
    if method == "curvature":  # the loss at θ̂ + C(θ − θ̂), with CᵀHC = V⁻¹
        C = linear_map(cov, sandwich.naive_cov)
        return Stretch(u, 1.0, C, cov).sample(model, prior, draws, rng)
    target = replace(model.target(prior), total_loss=partial(_q_loss, sandwich))
    return importance_sample(target, 1.0, u, cov, draws, rng)
