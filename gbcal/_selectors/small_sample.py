"""The rate "cm-small": coverage matching, corrected for the error in J and I."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from gbcal import priors, rates
from gbcal._base import Array, CalibrationError, row_dots, warn
from gbcal._fit.sandwich import Sandwich
from gbcal._selectors.leverage import require_leverage_below_one, too_much_leverage
from gbcal._selectors.prior_pull import allow_for
from gbcal._selectors.view import View, view

_FEW_UNITS = 20


def _scores_at_the_edge(sandwich: Sandwich, scores: Array, seen: View, reach: float) -> Array:
    """Scale each unit's score up to its likely size at a truth on the region's edge.

    ``reach`` is the book's κ. A unit's leverage is that of HᵢH⁻¹ along its own score.
    """
    steps = scores @ sandwich.bread / sandwich.n
    pulls = sandwich.unit_hessians()(steps)
    sizes = row_dots(scores, steps)
    sizes[sizes < 1e-14 * sizes.mean()] = np.inf  # rounding error has no direction
    leverage = row_dots(pulls, steps) / sizes
    if leverage.max() > 1 - 1e-8:
        raise too_much_leverage(leverage.argmax())

    # Only the chosen terms are at the edge. The others are as in an average sample.
    A = seen.projection
    chosen_steps = scores @ A.T @ np.linalg.solve(A @ sandwich.J @ A.T, A) / sandwich.n
    chosen = row_dots(pulls, chosen_steps) / sizes
    lost = leverage + (reach - 1) * chosen
    restoring = np.maximum(1 - lost, 1e-30) ** -0.5

    hc2 = sandwich.second_moment(scores / np.sqrt(1 - leverage)[:, None])
    cov = sandwich.bread @ hc2 @ sandwich.bread / sandwich.n
    # A score can grow no more than the estimate's own error would move it.
    largest_move = np.sqrt(reach * np.abs(row_dots(pulls @ cov, pulls)))
    ceiling = 1 + largest_move / sizes
    return scores * np.minimum(restoring, ceiling)[:, None]


def _pearson_quantile(squares: float, cubes: float, level: float) -> float:
    """Of a shifted, scaled χ² with mean 1, variance 2 × squares and third cumulant 8 × cubes."""
    squares = max(squares, 1e-12)
    scale = max(cubes / squares, 1e-3 * squares**0.5)  # with no skewness, it is all but normal
    freedom = squares / scale**2
    return 1 + scale * (chdtri(freedom, 1 - level) - freedom)


def _sign_correction(sandwich: Sandwich, scores: Array, seen: View, level: float) -> float:
    """The quantile of Q over that of Σ ±aᵢⱼ, in which only the scores' signs are random."""
    roots = scores @ np.linalg.solve(np.linalg.cholesky(seen.J), seen.projection).T
    roots /= np.sqrt(sandwich.counts @ row_dots(roots, roots))  # aᵢⱼ = roots[i] @ roots[j]
    K = (roots.T * sandwich.counts) @ roots
    own = row_dots(roots, roots)
    squares, cubes = (K * K).sum(), (K @ K * K).sum()
    # Take out the terms in which a unit appears twice, since a square has no sign.
    flipped_squares = squares - sandwich.counts @ own**2
    cubes_with_a_repeat = 3 * own * row_dots(roots @ K, roots) - 2 * own**3
    flipped_cubes = cubes - sandwich.counts @ cubes_with_a_repeat
    normal = _pearson_quantile(squares, cubes, level)
    flipped = _pearson_quantile(flipped_squares, flipped_cubes, level)
    if min(normal, flipped) <= 0:
        raise CalibrationError(f"level={level!r} is too low for 'cm-small'. Use 'cm'.")
    return normal / flipped


def _curvature_correction(sandwich: Sandwich, seen: View) -> float:
    """Make up for the share of the chosen terms' curvature that is lost to bias in J."""
    bias = sandwich.model.hessian_bias(sandwich.u, sandwich.bread / sandwich.n, sandwich.cov)
    if bias is None:
        return 1.0
    weight = seen.projection.T @ np.linalg.solve(seen.J, seen.projection)
    lost = -(weight * bias).sum() / (weight * sandwich.J).sum() / sandwich.n
    return 1 + lost / (1 + abs(lost))  # near separation the expansion explodes, so bound it


def cm_small(
    sandwich: Sandwich,
    *,
    level: float = 0.95,
    terms: Any = None,
    mean_field: bool = False,
    prior: priors.Prior | str | None = "flat",
) -> float:
    """Coverage matching with the corrections that the book's "Small samples" derives."""
    if not sandwich.model.smooth:
        raise CalibrationError(
            "'cm-small' does not apply to quantile loss: there the main error lies in the kernel "
            "estimate of J, which it does not correct. Use 'cm'."
        )
    require_leverage_below_one(sandwich, terms)
    plain = view(sandwich, terms, mean_field)
    scores = sandwich.scores
    quantile = chdtri(len(plain.J), 1 - level) / rates.cm(plain.J, plain.I, level)
    reach = quantile / rates.eigenvalues(plain.J, plain.I).sum()
    restored = sandwich.second_moment(_scores_at_the_edge(sandwich, scores, plain, reach))
    seen = view(sandwich, terms, mean_field, restored)

    units = sandwich.counts @ scores.any(axis=1)  # a unit of weight zero does not count
    shared = len(sandwich.u) - sandwich.quiet.shape[1]
    if units < max(_FEW_UNITS, 5 * shared):
        warn(
            f"'cm-small' has only {units:g} independent units for "
            f"{shared} coefficients, fewer than it was tested on."
        )
    omega = rates.cm(seen.J, seen.I, level) * _sign_correction(sandwich, scores, plain, level)
    omega *= _curvature_correction(sandwich, plain)
    density = sandwich.target(prior).prior
    if density == priors.Flat():
        return omega

    def rate(J: Array, I: Array) -> float:
        pulled = view(sandwich, terms, mean_field, I, J)
        return rates.cm(pulled.J, pulled.I, level)

    return allow_for(density, sandwich, omega, rate)
