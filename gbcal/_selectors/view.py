"""J and I as seen by one calibration question: which coefficients, and which posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, unknown
from gbcal._fit.sandwich import Sandwich
from gbcal._models.regression import Regression


@dataclass(frozen=True)
class View:
    """Any closed-form rate applies to a view's J and I as it does to a fit's own."""

    J: Array
    I: Array
    projection: Array  # takes one of the fit's scores to the view's
    to_working: Array  # takes the chosen coefficients, in the user's units, to the view's

    def weight(self, M: Array | None = None) -> Array:
        """A weight in the user's units (by default the identity), in the view's coordinates."""
        R = self.to_working
        return R @ R.T if M is None else R @ M @ R.T


def view(
    sandwich: Sandwich,
    terms: Any = None,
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
    chosen = positions(sandwich, terms)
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
    seen = View(J, projection @ I @ projection.T, projection, to_working)
    if sandwich.singular and np.linalg.solve(J, seen.I).trace() < 1e-11 * sandwich.eigenvalues[-1]:
        raise CalibrationError(f"No rate exists for {terms!r}, because {sandwich.singular}.")
    return seen


def positions(sandwich: Sandwich, terms: Any) -> list[int]:
    names = sandwich.model.names
    terms = names if terms is None else [terms] if np.ndim(terms) == 0 else list(terms)
    for term in terms:
        if term not in names:
            raise unknown("term", term, names)
    if not terms or len(set(terms)) < len(terms):
        raise CalibrationError(
            f"terms must name one or more coefficients, each once, not {terms!r}."
        )
    return [names.index(term) for term in terms]


def understated(sandwich: Sandwich, terms: Any) -> bool:
    """Whether a singular I touches the chosen terms."""
    if not sandwich.singular:
        return False
    return any(sandwich.model.names[k] in sandwich.understated for k in positions(sandwich, terms))


def refuse_unit_effects(sandwich: Sandwich, terms: Any) -> None:
    """One unit cannot show its own sampling error, so no rate may involve its parameters."""
    if not sandwich.unit_effects:
        return
    chosen = [sandwich.model.names[k] for k in positions(sandwich, terms)]
    own = [name for name in chosen if name in sandwich.unit_effects]
    # A stray level with one row shifts a regression's joint rate little, and gets a warning.
    stray = isinstance(sandwich.model, Regression) and sandwich.groups is None and terms is None
    if own and not (stray and 2 * sandwich.quiet.shape[1] < len(chosen)):
        unit = "row" if sandwich.groups is None else "cluster"
        raise CalibrationError(
            f"No rate exists that involves {listing(own, 5)}: each rests on one {unit} alone, so "
            "its sampling error cannot be seen. Use gbcal.calibrate, which calibrates the "
            "parameters that all share, or name only those in terms=."
        )
