"""How far a prior moves the rate that covers. The book's "Small samples" derives it.

The posterior minimises loss − log prior / ω, so the prior acts as one more observation: its
score adds to I and its Hessian to J. Both depend on ω, which therefore solves an equation.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from gbcal._base import Array, CalibrationError, warn
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior

_FACTORS = np.geomspace(2, 0.5, 15)  # a prior that moves the rate further is no small correction
_STEP = 1e-3  # of a central difference, in posterior standard deviations


def _posterior_axes(sandwich: Sandwich, omega: float) -> Array:
    """A root of the flat-prior covariance that follows the terms' order and units."""
    sizes = np.sqrt(sandwich.variances(sandwich.naive_cov))
    left, _, right = np.linalg.svd(
        sandwich.model.basis @ np.linalg.cholesky(sandwich.bread) / sizes[:, None]
    )
    return np.linalg.cholesky(sandwich.bread / (sandwich.n * omega)) @ right.T @ left.T


def _derivatives(prior: Prior, center: Array, axes: Array) -> tuple[Array, Array]:
    """Of −log prior along the axes, averaged over 2d points with the posterior's covariance."""
    d = len(center)

    def gradient(point: Array) -> Array:
        steps = _STEP * axes.T
        return (prior.log_density(point - steps) - prior.log_density(point + steps)) / (2 * _STEP)

    ahead, behind = (
        np.array([gradient(center + sign * d**0.5 * axis) for axis in axes.T]) for sign in (1, -1)
    )
    hessian = (ahead - behind) / (2 * d**0.5)
    return (ahead + behind).mean(axis=0) / 2, (hessian + hessian.T) / 2


def _floored(precision: Array, least: float = 0.5) -> Array:
    """A prior that is not log-concave must leave this share of the data's curvature."""
    if not np.isfinite(precision).all():
        raise CalibrationError(
            "The prior or the loss is not finite near the estimate, so 'cm-small' cannot allow "
            "for this prior. Check that it suits the data's units, or leave out prior=."
        )
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.maximum(values, least)) @ vectors.T


def allow_for(
    prior: Prior, sandwich: Sandwich, omega: float, rate: Callable[[Array, Array], float]
) -> float:
    """Move ω, which covers under a flat prior. ``rate`` is CM for a J and I like the fit's own."""
    # Along these axes, the total Hessian times ω is the identity.
    axes = _posterior_axes(sandwich, omega)
    S = sandwich.n * omega * rate(sandwich.J, sandwich.I) * axes.T @ sandwich.I @ axes
    with np.errstate(all="ignore"):
        score, P = _derivatives(
            prior, sandwich.model.basis @ sandwich.u, sandwich.model.basis @ axes
        )
        both = np.eye(len(P)) + P

        # The score is taken at the estimate, whose own error adds P S P to its square.
        W = np.linalg.inv(_floored(both))
        size = score @ W @ score
        share = max(0, 1 - (W @ P @ S @ P).trace() / size) if size > 0 else 0
        pull = share * np.outer(score, score)

        # A full Newton step would follow that error too, and overstate a logistic loss's curvature.
        step = -share * np.linalg.solve(_floored(both, 1), score)
        H = omega * axes.T @ sandwich.model.hessian(sandwich.u + axes @ step) @ axes
    back = np.linalg.inv(axes)

    def slack(factor: float) -> float:
        J, I = _floored(H + P / factor), S + pull / factor**2
        return rate(back.T @ J @ back, back.T @ I @ back) / factor - 1

    slacks = []
    for k, factor in enumerate(_FACTORS):
        slacks.append(slack(factor))
        if slacks[k] >= 0 and k:
            return omega * optimize.brentq(slack, factor, _FACTORS[k - 1])
        if slacks[0] >= 0:
            break
    warn(
        "The prior is too strong for 'cm-small' to allow for: no rate within a factor of two "
        "gives the level asked for. This one comes nearest, and its region "
        + ("leans on the prior being right." if slacks[0] >= 0 else "may cover too seldom.")
    )
    return omega * _FACTORS[np.argmax(slacks)]
