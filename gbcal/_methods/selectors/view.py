"""J and I as marginal by one calibration question: which coefficients, and which posterior."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gbcal._base import Array, CalibrationError, listing
from gbcal._methods.models.regression import Regression
from gbcal._methods.sandwich import Sandwich

Terms: TypeAlias = Sequence[str] | None  # some of the coefficients, or all of them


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
    marginal = View(J, projection @ I @ projection.T, projection, to_working)
    if (
        sandwich.singular
        and np.linalg.solve(J, marginal.I).trace() < 1e-11 * sandwich.eigenvalues[-1]
    ):
        raise CalibrationError(
            f"No rate exists for {listing(terms or ())}, because {sandwich.singular.cause}."
        )
    return marginal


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
