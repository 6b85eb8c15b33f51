"""Corrections to I for leverage: a fit is drawn towards each unit, which shrinks its score."""

import numpy as np

from gbcal._base import Array, CalibrationError
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.view import Terms, understated

_POWERS = {"hc2": 0.5, "hc3": 1.0}


def require_leverage_below_one(sandwich: Sandwich, terms: Terms) -> None:
    if understated(sandwich, terms):
        raise CalibrationError(
            f"No small-sample correction exists, because {sandwich.singular.cause}."
        )


def too_much_leverage(sandwich: Sandwich, unit: np.intp) -> CalibrationError:
    return CalibrationError(
        f"No small-sample correction exists, because {sandwich.units.name(unit)} has a leverage "
        "of 1 or nearly so. Check it, or use 'cm'."
    )


def corrected_I(sandwich: Sandwich, correction: str | None, terms: Terms) -> Array | None:
    """I from each unit's score times (1 − HᵢH⁻¹)^−power, where Hᵢ is the unit's own Hessian.

    For one row of a regression this is the score over (1 − leverage)^power. The binomial
    series needs only products with Hᵢ, so it serves clusters and other models too.
    """
    if correction in (None, "hc0"):
        return None
    sandwich.units.require_separate(correction)
    require_leverage_below_one(sandwich, terms)
    multiply = sandwich.unit_hessians()
    inverse, null = sandwich.bread / sandwich.n, sandwich.singular.null_directions
    total = term = sandwich.scores
    size = np.abs(total).max()
    for k in range(1, 3000):
        coefficient = (_POWERS[correction] + k - 1) / k
        term = coefficient * multiply(term @ inverse)
        # A unit's own effect has leverage 1 and no score, so only rounding error lies along it.
        term -= term @ null @ (sandwich.J @ null).T
        total, latest = total + term, np.abs(term).max()
        if latest < 1e-10 * size:
            return sandwich.second_moment(total)
        if not latest < 1e10 * size:
            break
    raise too_much_leverage(sandwich, np.abs(term).sum(axis=1).argmax())
