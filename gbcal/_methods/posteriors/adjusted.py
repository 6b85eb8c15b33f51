"""Posteriors corrected by a matrix in place of one number."""

from dataclasses import replace
from functools import partial

import numpy as np

from gbcal._base import Array
from gbcal._methods.posteriors.stretch import Stretch, linear_map
from gbcal._methods.resample import refits
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior, WeightedSample, importance_sample

METHODS = ("llb", "curvature", "q-posterior")


def loss_likelihood_bootstrap(sandwich: Sandwich, draws: int, rng: np.random.Generator) -> Array:
    """Minimisers under Dirichlet weights, in the user's coordinates."""
    return (
        np.array([u for _, u, _ in refits(sandwich, draws, rng, bayesian=True)])
        @ sandwich.model.basis.T
    )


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
    sandwich: Sandwich, method: str, prior: Prior, draws: int, rng: np.random.Generator
) -> WeightedSample:
    sandwich.singular.refuse(method)
    model, u, cov = sandwich.model, sandwich.u, sandwich.cov
    if method == "curvature":  # the loss at θ̂ + C(θ − θ̂), with CᵀHC = V⁻¹
        C = linear_map(cov, sandwich.bread / sandwich.n)
        return Stretch(u, 1.0, C, cov).sample(model, prior, draws, rng)
    target = replace(model.target(prior), total_loss=partial(_q_loss, sandwich))
    return importance_sample(target, 1.0, u, cov, draws, rng)
