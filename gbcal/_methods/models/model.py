"""What the library asks of a model, beyond what the core asks of a risk."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from gbcal import core
from gbcal._base import Array, CalibrationError, finite_part, listing


def perfect_fit() -> CalibrationError:
    return CalibrationError(
        "The fit is perfect: every score (or every cluster's summed score) is zero, so I = 0 and "
        "no learning rate exists.",
        "Is the response constant, or computed from the covariates?",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(core.Risk):
    """A risk that has names and a prior, and can say what is wrong with it.

    Methods take working coordinates u, with θ = basis @ u. The basis makes the
    curvature well conditioned whatever the user's units are.
    """

    names: tuple[str, ...]
    basis: Array
    counts: Array  # how many times each row counts: frequency or bootstrap weights
    label: str
    prior: core.Prior = core.Flat()
    response: str | None = None

    smooth: ClassVar[bool] = True  # if not, ``hessian`` is an estimate and not a derivative
    may_change: ClassVar[bool] = False  # it runs a user's code, which may read other variables
    as_quadratic: ClassVar[bool] = False  # whether calibration replaces its loss by a quadratic

    @property
    def variables(self) -> Collection[str]:
        """The names under which its draws are stored."""
        return ["theta"]

    @property
    def width(self) -> int:
        """How many numbers a draw holds."""
        return len(self.names)

    def theta(self, points: Array) -> Array:
        """Points in the user's coordinates."""
        return (self.basis @ points.T).T

    def target(self, prior: core.Prior) -> core.Target:
        """The loss with this prior, in working coordinates."""
        return core.Target(self.total, lambda points: prior.log_density(self.theta(points)))

    @abstractmethod
    def row_hessians(self, u: Array) -> Callable[[Array], Array]:
        """A function that multiplies row i of an (n, d) array by row i's Hessian."""

    def losses_of(self, points: Array, rows: Array) -> Array:
        """The losses of some rows only."""
        return np.array([self.losses(point[None])[0, rows] for point in points])

    def with_counts(self, counts: Array) -> Self:
        return replace(self, counts=counts)

    def minimize(self, start: Array) -> Array:
        return core.minimize(self, start)

    def loss_scale(self, u: Array) -> float:
        """How much rows' losses differ, kept well above their rounding error."""
        values = self.losses(u[None])[0]
        quantile = partial(np.quantile, weights=self.counts, method="inverted_cdf")

        def capped_mean(sizes: Array) -> float:  # no wild row can run away with it
            return np.average(
                np.minimum(sizes, 100 * quantile(sizes, 0.9) or np.inf), weights=self.counts
            )

        gaps = np.abs(values - quantile(values, 0.5))
        return max(capped_mean(gaps), 1e-3 * capped_mean(np.abs(values))) or 1.0

    def names_along(self, direction: Array) -> str:
        """Name the parameters that move most along a working direction."""
        moves = np.abs(self.basis @ direction) / np.linalg.norm(self.basis, axis=1)
        return listing(
            name for name, move in zip(self.names, moves, strict=True) if move >= moves.max() / 3
        )

    def flattest(self, u: Array) -> str:
        """Name the parameters along which the loss curves least."""
        return self.names_along(np.linalg.eigh(finite_part(self.hessian(u)))[1][:, 0])

    def no_minimizer(self, u: Array) -> CalibrationError:
        return CalibrationError(
            f"The loss has no unique finite minimiser: it is flat, or falls without end, along "
            f"{self.flattest(u)}.",
            "Look for a level or a range of a covariate in which the response never varies "
            "(separation, or only zero counts), or for a parameter that the data cannot pin down, "
            "and merge or remove it.",
        )

    def balanced_scores(self, u: Array) -> Array | None:
        """Scores that sum to zero at the minimiser, or None if ``scores`` already do."""
        return None

    def mean(self, eta: Array) -> Array:
        """What a regression predicts, from its linear predictor."""
        return eta

    def hessian_bias(self, u: Array, inverse: Array, cov: Array) -> Array | None:
        """The Hessian's bias in small samples, if known, given its inverse and the covariance of u."""
        return None

    def check(self, u: Array) -> None:
        """Refuse or warn about anything peculiar to this kind of model at its minimiser."""
