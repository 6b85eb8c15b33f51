"""J and I as one question sees them: which coefficients, which posterior, which correction."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gbcal._base import Array, CalibrationError, listing
from gbcal._methods.models.regression import Regression
from gbcal._methods.sandwich import Sandwich

Terms: TypeAlias = Sequence[str] | None  # some of the coefficients, or all of them
_POWERS = {"hc2": 0.5, "hc3": 1.0}


class View(NamedTuple):
    """Any closed-form rate applies to a view's J and I as it does to a fit's own."""

    J: Array
    I: Array
    projection: Array  # takes one of the fit's scores to the view's
    to_working: Array  # takes the chosen coefficients, in the user's units, to the view's


def view(
    sandwich: Sandwich,
    terms: Terms = None,
    mean_field: bool = False,
    I: Array | None = None,
    J: Array | None = None,
) -> View:
    """Keep the sandwich of ``terms``, and swap J for their posterior precision at ω = 1."""
    I = sandwich.I if I is None else I
    J = sandwich.J if J is None else J
    if terms is None and not mean_field:
        return View(J, I, np.eye(len(I)), sandwich.to_working)
    bread = np.linalg.inv(J)
    chosen = [sandwich.model.names.index(term) for term in terms or sandwich.model.names]
    rows = sandwich.model.basis[chosen]
    if mean_field:
        sizes = np.sqrt((sandwich.to_working.T @ J @ sandwich.to_working).diagonal()[chosen])
        rows = rows * sizes[:, None]
        J = np.eye(len(chosen))
        to_working = np.diag(sizes)
    else:
        Q, R = np.linalg.qr(rows.T)
        rows, to_working = Q.T, np.linalg.inv(R.T)
        J = np.linalg.inv(rows @ bread @ Q)
    projection = J @ rows @ bread
    I, singular = projection @ I @ projection.T, sandwich.singular
    if singular and np.linalg.solve(J, I).trace() < 1e-11 * sandwich.eigenvalues[-1]:
        names = listing(terms or sandwich.model.names)
        raise CalibrationError(f"No rate exists for {names}, because {singular.cause}.")
    return View(J, I, projection, to_working)


def understated(sandwich: Sandwich, terms: Terms) -> bool:
    """Whether a singular I touches the chosen terms."""
    return any(terms is None or name in terms for name in sandwich.singular.understated)


def refuse_unit_effects(sandwich: Sandwich, terms: Terms) -> None:
    """One unit cannot show its own sampling error, so no rate may involve its parameters."""
    chosen = terms or sandwich.model.names
    own = [name for name in chosen if name in sandwich.singular.unit_effects]
    # A stray level with one row shifts a regression's joint rate little, and gets a warning.
    stray = isinstance(sandwich.model, Regression) and sandwich.groups is None and terms is None
    if own and not (stray and 2 * sandwich.singular.null_directions.shape[1] < len(chosen)):
        unit = "row" if sandwich.groups is None else "cluster"
        raise CalibrationError(
            f"No rate exists that involves {listing(own, 5)}: each rests on one {unit} alone, so "
            "its sampling error cannot be seen. Use gbcal.calibrate, which calibrates the "
            "parameters that all share, or name only those in terms=."
        )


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
    inverse, null = sandwich.naive_cov, sandwich.singular.null_directions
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
