"""Leverage corrections, and the rate "cm-small" that is built on them."""

from typing import Any

import numpy as np
from scipy.special import chdtri, expit

from gbcal import priors, rates
from gbcal._base import Array, CalibrationError, unknown, warn
from gbcal._fit import Fit
from gbcal._prior_pull import allow_for
from gbcal._regression import QuantileRegression, Regression
from gbcal._view import View, view
from gbcal.losses import Logistic

_POWERS = {"hc2": 0.5, "hc3": 1.0}
_FEW_UNITS = 20


def _require_leverage_below_one(fit: Fit) -> None:
    if fit._singular:
        raise CalibrationError(f"No small-sample correction exists, because {fit._singular}.")


def _too_much_leverage(unit: np.intp) -> CalibrationError:
    return CalibrationError(
        f"One observation or cluster (number {unit}, counting from 0) has a leverage of 1 or "
        "nearly so, and no small-sample correction exists. Check it, or use 'cm'."
    )


def corrected_I(fit: Fit, correction: str | None) -> Array | None:
    """I from each unit's score times (1 − HᵢH⁻¹)^−power, where Hᵢ is the unit's own Hessian.

    For one row of a regression this is the score over (1 − leverage)^power. The binomial
    series needs only products with Hᵢ, so it serves clusters and other models too.
    """
    if correction in (None, "hc0"):
        return None
    if correction not in _POWERS:
        raise unknown("correction", correction, ["hc0", *_POWERS])
    _require_leverage_below_one(fit)
    multiply = fit._model.row_hessians(fit._u)
    inverse = fit._bread / fit.n
    total = term = fit._by_unit(fit._model.scores(fit._u))
    size = np.abs(total).max()
    for k in range(1, 3000):
        coefficient = (_POWERS[correction] + k - 1) / k
        term = coefficient * fit._by_unit(multiply(fit._by_row(term @ inverse)))
        total, latest = total + term, np.abs(term).max()
        if latest < 1e-10 * size:
            return fit._second_moment(total)
        if not latest < 1e10 * size:
            break
    raise _too_much_leverage(np.abs(term).sum(axis=1).argmax())


def suits(fit: Fit) -> bool:
    return not isinstance(fit._model, QuantileRegression)


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _scores_at_the_edge(fit: Fit, scores: Array, seen: View, reach: float) -> Array:
    """Scale each unit's score up to its likely size at a truth on the region's edge.

    ``reach`` is the book's κ. A unit's leverage is that of HᵢH⁻¹ along its own score.
    """
    steps = scores @ fit._bread / fit.n
    pulls = fit._by_unit(fit._model.row_hessians(fit._u)(fit._by_row(steps)))
    sizes = _dots(scores, steps)
    sizes[sizes < 1e-14 * sizes.mean()] = np.inf  # rounding error has no direction
    leverage = _dots(pulls, steps) / sizes
    if leverage.max() > 1 - 1e-8:
        raise _too_much_leverage(leverage.argmax())

    # Only the chosen terms are at the edge. The others are as in an average sample.
    A = seen.projection
    chosen = _dots(pulls, scores @ A.T @ np.linalg.solve(A @ fit._J @ A.T, A)) / fit.n / sizes
    lost = leverage + (reach - 1) * chosen
    restoring = np.maximum(1 - lost, 1e-30) ** -0.5

    hc2 = fit._second_moment(scores / np.sqrt(1 - leverage)[:, None])
    cov = fit._bread @ hc2 @ fit._bread / fit.n
    ceiling = 1 + np.sqrt(reach * np.abs(_dots(pulls @ cov, pulls))) / sizes
    return scores * np.minimum(restoring, ceiling)[:, None]


def _pearson_quantile(squares: float, cubes: float, level: float) -> float:
    """Of a shifted, scaled χ² with mean 1, variance 2 × squares and third cumulant 8 × cubes."""
    squares = max(squares, 1e-12)
    scale = max(cubes / squares, 1e-3 * squares**0.5)  # with no skewness, it is all but normal
    freedom = squares / scale**2
    return 1 + scale * (chdtri(freedom, 1 - level) - freedom)


def _sign_correction(fit: Fit, scores: Array, seen: View, level: float) -> float:
    """The quantile of Q over that of Σ ±aᵢⱼ, in which only the scores' signs are random."""
    roots = scores @ np.linalg.solve(np.linalg.cholesky(seen.J), seen.projection).T
    roots /= np.sqrt(fit._multiplicity @ _dots(roots, roots))  # aᵢⱼ = roots[i] @ roots[j]
    K = (roots.T * fit._multiplicity) @ roots
    own = _dots(roots, roots)
    squares, cubes = (K * K).sum(), (K @ K * K).sum()
    # Take out the terms in which a unit appears twice, since a square has no sign.
    flipped_squares = squares - fit._multiplicity @ own**2
    flipped_cubes = cubes - fit._multiplicity @ (3 * own * _dots(roots @ K, roots) - 2 * own**3)
    normal = _pearson_quantile(squares, cubes, level)
    flipped = _pearson_quantile(flipped_squares, flipped_cubes, level)
    if min(normal, flipped) <= 0:
        raise CalibrationError(f"level={level!r} is too low for 'cm-small'. Use 'cm'.")
    return normal / flipped


def _curvature_correction(fit: Fit, seen: View) -> float:
    """Logistic estimates stray outwards, where the loss is flatter, so J is too small."""
    model = fit._model
    if not (isinstance(model, Regression) and type(model.loss) is Logistic):
        return 1.0
    Z, p = model.Z, expit(model.eta(fit._u))
    curvatures = model.counts * model.curvatures(fit._u)
    first, second = 1 - 2 * p, 1 - 6 * p * (1 - p)  # the curvature's derivatives, over itself
    variances = _dots(Z @ fit._bread @ fit._I @ fit._bread / fit.n, Z)
    bias = -Z @ fit._bread @ ((curvatures * first * variances) @ Z) / (2 * fit.n)
    changes = first * bias + second * variances / 2
    chosen = Z @ seen.projection.T
    lost = -np.average(changes, weights=curvatures * _dots(chosen @ np.linalg.inv(seen.J), chosen))
    return 1 + lost / (1 + abs(lost))  # near separation the expansion explodes, so bound it


def cm_small(
    fit: Fit,
    *,
    level: float = 0.95,
    terms: Any = None,
    mean_field: bool = False,
    prior: priors.Prior | str | None = "flat",
) -> float:
    """Coverage matching with the corrections that the book's "Small samples" derives."""
    if not suits(fit):
        raise CalibrationError(
            "'cm-small' does not apply to quantile loss: there the main error lies in the kernel "
            "estimate of J, which it does not correct. Use 'cm'."
        )
    _require_leverage_below_one(fit)
    plain = view(fit, terms, mean_field)
    scores = fit._by_unit(fit._model.scores(fit._u))
    quantile = chdtri(len(plain.J), 1 - level) / rates.cm(plain.J, plain.I, level)
    reach = quantile / rates.eigenvalues(plain.J, plain.I).sum()
    restored = fit._second_moment(_scores_at_the_edge(fit, scores, plain, reach))
    seen = view(fit, terms, mean_field, restored)

    units = fit._multiplicity @ scores.any(axis=1)  # a unit of weight zero does not count
    if units < max(_FEW_UNITS, 5 * len(fit._u)):
        warn(
            f"'cm-small' has only {units:g} independent units for "
            f"{len(fit._u)} coefficients, fewer than it was tested on."
        )
    omega = rates.cm(seen.J, seen.I, level) * _sign_correction(fit, scores, plain, level)
    omega *= _curvature_correction(fit, plain)
    density = fit._prior(prior)
    if density == priors.Flat():
        return omega

    def rate(J: Array, I: Array) -> float:
        pulled = view(fit, terms, mean_field, I, J)
        return rates.cm(pulled.J, pulled.I, level)

    return allow_for(density, fit, omega, rate)
