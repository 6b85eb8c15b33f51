"""Why I has no inverse, and which coefficients that touches."""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from gbcal import rates
from gbcal._base import Array, CalibrationError

if TYPE_CHECKING:
    from gbcal._methods.sandwich import Sandwich

_ZERO = 1e-11  # of the largest eigenvalue of J⁻¹I


@dataclass(frozen=True, eq=False)
class Singularity:
    null_directions: Array  # in which no unit's score varies, as columns of length 1 under J
    cause: str = ""
    understated: tuple[str, ...] = ()  # the coefficients that move along those directions
    unit_effects: tuple[str, ...] = ()  # those of them that one unit alone informs
    exact_rows: bool = False  # the cause is rows that are fitted exactly, and not a want of units

    def __bool__(self) -> bool:
        return bool(self.cause)

    def refuse(self, method: str) -> None:
        if self:
            raise CalibrationError(
                f"{method!r} needs the inverse of I, but {self.cause}. Use 'ws2' or 'cm'."
            )


def diagnose(sandwich: "Sandwich") -> Singularity:
    model, d = sandwich.model, len(sandwich.u)
    if not (null := _null_directions(sandwich)).size:
        return Singularity(null)
    # In one mixture, a coefficient's moves may cancel by chance. In four they will not.
    mixtures = np.random.default_rng(0).normal(size=(4, null.shape[1]))
    own = np.column_stack([_informed_by_one_unit(sandwich, null, each) for each in mixtures])
    unit_effects = _moved_by(sandwich, own)
    if not unit_effects and sandwich.independent <= d:
        units = "clusters" if sandwich.units.separate else "independent units"
        cause = f"there are only {sandwich.independent} {units} for {d} coefficients"
    else:
        cause = (
            f"the scores do not vary along {model.names_along(null[:, 0])}, as happens when "
            "a level has one row (leverage 1), lies within one cluster, or has a constant response"
        )
    row_noise = model.counts @ (model.scores(sandwich.u) @ null) ** 2 / sandwich.n
    exact = len(sandwich.counts) > d and (row_noise <= _ZERO * sandwich.eigenvalues[-1]).all()
    return Singularity(null, cause, _moved_by(sandwich, null), unit_effects, bool(exact))


def _null_directions(sandwich: "Sandwich") -> Array:
    I, eigenvalues = sandwich.I, sandwich.eigenvalues
    if (balanced := sandwich.model.balanced_scores(sandwich.u)) is not None:
        I = sandwich.second_moment(sandwich.by_unit(balanced))
        eigenvalues = rates.eigenvalues(sandwich.J, I)
    count = int((eigenvalues <= _ZERO * eigenvalues[-1]).sum())
    if sandwich.groups is not None:
        count = max(count, len(I) + 1 - len(sandwich.counts))  # the scores sum to zero
    return linalg.eigh(I, sandwich.J)[1][:, :count] if count else np.empty((len(I), 0))


def _informed_by_one_unit(sandwich: "Sandwich", null: Array, mixture: Array) -> Array:
    """The part of a mixture of null directions along which one unit holds all of the curvature.

    The units' squared shares of it add up to 1 along such a direction, and to less along any
    other. So multiplying by them again and again leaves only these.
    """
    multiply, counts, n = sandwich.unit_hessians(), sandwich.counts, sandwich.n
    for _ in range(300):
        shares = multiply(np.tile(null @ mixture, (len(counts), 1))) @ null / n
        mixture, before = counts @ multiply(shares @ null.T) @ null / n, mixture
        if np.abs(mixture - before).max() < 1e-6:
            break
    return null @ mixture


def _moved_by(sandwich: "Sandwich", directions: Array) -> tuple[str, ...]:
    moves = np.linalg.norm(sandwich.model.basis @ directions, axis=1)
    noticeable = 1e-3 * np.sqrt(sandwich.variances(sandwich.bread))
    return tuple(compress(sandwich.model.names, moves > noticeable))
