"""J and I as seen by one calibration question: which coefficients, and which posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, unknown
from gbcal._fit import Fit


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
    fit: Fit,
    terms: Any = None,
    mean_field: bool = False,
    I: Array | None = None,
    J: Array | None = None,
) -> View:
    """Keep the sandwich of ``terms``, and swap J for their posterior precision at ω = 1."""
    I = fit._I if I is None else I
    J = fit._J if J is None else J
    if terms is None and not mean_field:
        return View(J, I, np.eye(len(I)), fit._to_working)
    bread = np.linalg.inv(J)
    chosen = _positions(fit, terms)
    rows = fit._model.basis[chosen]
    if mean_field:
        sizes = np.sqrt((fit._to_working.T @ J @ fit._to_working).diagonal()[chosen])
        rows = rows * sizes[:, None]
        J = np.eye(len(chosen))
        to_working = np.diag(sizes)
    else:
        Q, R = np.linalg.qr(rows.T)
        rows, to_working = Q.T, np.linalg.inv(R.T)
        J = np.linalg.inv(rows @ bread @ Q)
    projection = J @ rows @ bread
    seen = View(J, projection @ I @ projection.T, projection, to_working)
    if fit._singular and np.linalg.solve(J, seen.I).trace() < 1e-11 * fit.eigenvalues[-1]:
        raise CalibrationError(f"No rate exists for {terms!r}, because {fit._singular}.")
    return seen


def _positions(fit: Fit, terms: Any) -> list[int]:
    names = fit._model.names
    terms = names if terms is None else [terms] if np.ndim(terms) == 0 else list(terms)
    for term in terms:
        if term not in names:
            raise unknown("term", term, names)
    if not terms or len(set(terms)) < len(terms):
        raise CalibrationError(
            f"terms must name one or more coefficients, each once, not {terms!r}."
        )
    return [names.index(term) for term in terms]
