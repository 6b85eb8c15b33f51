"""The rate "cm-small": coverage matching, corrected for the error in J and I."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from gbcal import rates
from gbcal._base import Array, CalibrationError, row_dots, warn
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.prior_pull import allow_for
from gbcal._methods.selectors.view import (
    Terms,
    View,
    require_leverage_below_one,
    too_much_leverage,
    view,
)
from gbcal.core import Flat, Prior
from gbcal.core.risk import gram

_FEW_UNITS = 20
_FLAT = Flat()


class _Leverage:
    """How far each unit's score has shrunk, and how far to scale it back up.

    A unit's leverage is that of HᵢH⁻¹ along its own score. κ is the book's.
    """

    def __init__(self, sandwich: Sandwich, scores: Array, kappa: float) -> None:
        self.kappa = kappa
        self.steps = scores @ sandwich.naive_cov
        self.pulls = sandwich.unit_hessians()(self.steps)
        self.sizes = row_dots(scores, self.steps)
        is_rounding_error = self.sizes < 1e-14 * self.sizes.mean()  # which has no direction
        self.sizes[is_rounding_error] = np.inf
        self.leverage = row_dots(self.pulls, self.steps) / self.sizes
        if self.leverage.max() > 1 - 1e-8:
            raise too_much_leverage(sandwich, self.leverage.argmax())
        self.hc2_cov = gram(self.steps, sandwich.counts / (1 - self.leverage))
        # A score can grow no more than the estimate's own error would move it.
        largest_move = np.sqrt(kappa * np.abs(row_dots(self.pulls @ self.hc2_cov, self.pulls)))
        self.ceiling = 1 + largest_move / self.sizes

    def squared_factors(self, chosen_pull: Array) -> Array:
        """For the scores' likely size at a truth on the edge of the chosen terms' region.

        Only those terms are at the edge; the others are as in an average sample. ``chosen_pull``
        is each unit's pull along their part of its step, with one column for each choice.
        """
        kept = chosen_pull * ((1 - self.kappa) / self.sizes)[:, None]
        kept += (1 - self.leverage)[:, None]
        np.maximum(kept, self.ceiling[:, None] ** -2, out=kept)
        return np.reciprocal(kept, out=kept)


def _scores_at_the_edge(sandwich: Sandwich, scores: Array, chosen: View, kappa: float) -> Array:
    units, A = _Leverage(sandwich, scores, kappa), chosen.projection
    chosen_steps = scores @ A.T @ np.linalg.solve(A @ sandwich.J @ A.T, A) / sandwich.n
    return scores * np.sqrt(units.squared_factors(row_dots(units.pulls, chosen_steps)[:, None]))


def _pearson_quantile(squares: float, cubes: float, level: float) -> float:
    """Of a shifted, scaled χ² with mean 1, variance 2 × squares and third cumulant 8 × cubes."""
    squares = max(squares, 1e-12)
    scale = max(cubes / squares, 1e-3 * squares**0.5)  # with no skewness, it is all but normal
    freedom = squares / scale**2
    return 1 + scale * (chdtri(freedom, 1 - level) - freedom)


def _sign_correction(sandwich: Sandwich, scores: Array, chosen: View, level: float) -> float:
    """The quantile of Q over that of Σ ±aᵢⱼ, in which only the scores' signs are random."""
    roots = scores @ np.linalg.solve(np.linalg.cholesky(chosen.J), chosen.projection).T
    roots /= np.sqrt(sandwich.counts @ row_dots(roots, roots))  # aᵢⱼ = roots[i] @ roots[j]
    K = (roots.T * sandwich.counts) @ roots
    own = row_dots(roots, roots)
    squares, cubes = (K * K).sum(), (K @ K * K).sum()
    cubes_with_a_repeat = sandwich.counts @ (3 * own * row_dots(roots @ K, roots) - 2 * own**3)
    return _quantile_ratio(squares, cubes, sandwich.counts @ own**2, cubes_with_a_repeat, level)


def _quantile_ratio(
    squares: float, cubes: float, repeated_squares: float, repeated_cubes: float, level: float
) -> float:
    """Random signs take out the terms in which a unit appears twice, since a square has no sign."""
    normal = _pearson_quantile(squares, cubes, level)
    flipped = _pearson_quantile(squares - repeated_squares, cubes - repeated_cubes, level)
    if min(normal, flipped) <= 0:
        raise CalibrationError(f"level={level!r} is too low for 'cm-small'. Use 'cm'.")
    return normal / flipped


def _curvature_factor(lost: Any) -> Any:
    """Make up for a share of the curvature. Near separation its estimate explodes, so bound it."""
    return 1 + lost / (1 + abs(lost))


def _curvature_correction(sandwich: Sandwich, chosen: View) -> float:
    """Make up for the share of the chosen terms' curvature that is lost to bias in J."""
    bias = sandwich.model.hessian_bias(sandwich.u, sandwich.naive_cov, sandwich.cov)
    if bias is None:
        return 1.0
    weight = chosen.projection.T @ np.linalg.solve(chosen.J, chosen.projection)
    lost = -(weight * bias).sum() / (weight * sandwich.J).sum() / sandwich.n
    return _curvature_factor(lost)


def cm_small(
    sandwich: Sandwich,
    *,
    level: float = 0.95,
    terms: Terms = None,
    mean_field: bool = False,
    prior: Prior = _FLAT,
) -> float:
    """Coverage matching with the corrections that the book's "Small samples" derives."""
    if not sandwich.model.smooth:
        raise CalibrationError(
            "'cm-small' does not apply to quantile loss: there the main error lies in the kernel "
            "estimate of J, which it does not correct. Use gbcal.calibrate or gbcal.intervals."
        )
    require_leverage_below_one(sandwich, terms)
    plain = view(sandwich, terms, mean_field)
    scores = sandwich.scores
    quantile = chdtri(len(plain.J), 1 - level) / rates.cm(plain.J, plain.I, level)
    kappa = quantile / rates.eigenvalues(plain.J, plain.I).sum()
    restored = sandwich.second_moment(_scores_at_the_edge(sandwich, scores, plain, kappa))
    chosen = view(sandwich, terms, mean_field, restored)

    units = sandwich.counts @ scores.any(axis=1)  # a unit with no score does not count
    shared = len(sandwich.u) - sandwich.singular.null_directions.shape[1]
    if units < max(_FEW_UNITS, 5 * shared):
        warn(
            f"'cm-small' has only {units:g} independent units for "
            f"{shared} coefficients, fewer than it was tested on."
        )
    omega = rates.cm(chosen.J, chosen.I, level) * _sign_correction(sandwich, scores, plain, level)
    omega *= _curvature_correction(sandwich, plain)
    if prior == _FLAT:
        return omega

    def rate(J: Array, I: Array) -> float:
        pulled = view(sandwich, terms, mean_field, I, J)
        return rates.cm(pulled.J, pulled.I, level)

    return allow_for(prior, sandwich, omega, rate)


@np.errstate(invalid="ignore", divide="ignore")  # a unit's own effect has no score
def each_term(sandwich: Sandwich, level: float) -> tuple[Array, Array, Array]:
    """What ``cm_small`` gives for each coefficient alone, for all of them in one pass.

    Returns the posterior variances at those rates, the HC2 covariance in working coordinates,
    and the square of each unit's corrected influence on each coefficient.
    """
    counts, inverse, basis = sandwich.counts, sandwich.naive_cov, sandwich.model.basis
    units = _Leverage(sandwich, sandwich.scores, chdtri(1, 1 - level))
    naive, towards = sandwich.variances(inverse), inverse @ basis.T
    influence = units.steps @ basis.T
    chosen_pull = units.pulls @ (towards / naive)
    chosen_pull *= influence
    squares = np.square(influence, out=influence)
    shares = squares / (counts @ squares)  # higher powers of the squares could overflow
    fourth = np.einsum("i,ij,ij->j", counts, shares, shares)
    sixth = np.einsum("i,ij,ij,ij->j", counts, shares, shares, shares)
    gains = np.array(
        [_quantile_ratio(1, 1, a, 3 * a - 2 * b, level) for a, b in zip(fourth, sixth, strict=True)]
    )
    if (bias := sandwich.model.hessian_bias(sandwich.u, inverse, sandwich.cov)) is not None:
        gains *= _curvature_factor(-(towards * (bias @ towards)).sum(axis=0) / naive)
    squares *= units.squared_factors(chosen_pull)
    return counts @ squares / gains, units.hc2_cov, squares
