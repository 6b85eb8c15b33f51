"""Posteriors corrected by a matrix in place of one number."""

from dataclasses import replace

import numpy as np

from gbcal._base import Array
from gbcal._draws.stretch import Stretch, linear_map
from gbcal._fit.resample import refits
from gbcal._fit.sandwich import Sandwich
from gbcal._importance import Cloud, Target, Weighted, gibbs, weigh

METHODS = ("llb", "curvature", "q-posterior")


def loss_likelihood_bootstrap(sandwich: Sandwich, draws: int, rng: np.random.Generator) -> Array:
    """Minimisers under Dirichlet weights, in the user's coordinates."""
    return (
        np.array([u for _, u, _ in refits(sandwich, draws, rng, bayesian=True)])
        @ sandwich.model.basis.T
    )


def _curvature(sandwich: Sandwich, points: Array) -> Array:
    """The loss at θ̂ + C(θ − θ̂), with CᵀHC = V⁻¹."""
    C = linear_map(sandwich.cov, sandwich.bread / sandwich.n)
    return Stretch(sandwich.u, 1.0, C, sandwich.cov).total(sandwich.model, points)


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
        W = np.nan_to_num(
            squares - sums[:, :, None] * sums[:, None] / counts.sum(), posinf=0, neginf=0
        )
    spectra, axes = np.linalg.eigh(W)
    ok = spectra[:, 0] > 1e-13 * spectra[:, -1]
    rotated = np.einsum("sj,sjk->sk", sums[ok], axes[ok])
    values[ok] = (rotated**2 / spectra[ok] + np.log(spectra[ok])).sum(axis=1) / 2
    return values


def adjusted_draws(
    sandwich: Sandwich, method: str, target: Target, draws: int, rng: np.random.Generator
) -> Weighted:
    sandwich.require_inverse(method)
    loss = _curvature if method == "curvature" else _q_loss
    target = replace(target, total=lambda points: loss(sandwich, points))
    cov = sandwich.cov
    return weigh(Cloud.around(target, sandwich.u, cov, draws, rng), gibbs(1.0), rng)
