"""Models in which a row's loss depends on θ through a linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gbcal import core
from gbcal._base import Array, CalibrationError, listing, row_dots
from gbcal._methods.models.model import Model
from gbcal.core.minimizer import newton
from gbcal.core.risk import gram
from gbcal.losses import Loss


def whiten(X: Array, weights: Array, names: tuple[str, ...]) -> Array:
    """A basis in which the columns of X are uncorrelated, with mean square 1."""
    if len(X) > 20_000:
        products = gram(X, weights) / weights.sum()
    else:  # in this order, since a balanced design's axes, and so saved studies, hang on rounding
        root = X * np.sqrt(weights / weights.sum())[:, None]
        products = root.T @ root
    sizes = np.sqrt(products.diagonal())
    if not sizes.all():
        empty = listing(name for name, size in zip(names, sizes, strict=True) if not size)
        raise CalibrationError(f"The column {empty} is zero in every row that counts. Remove it.")
    # Rounding must not choose the axes, or a seed's draws would depend on the processor. So the
    # diagonal is exact, and tied eigenvalues (as factors give) get the unique symmetric root.
    cosines = products / sizes / sizes[:, None]
    np.fill_diagonal(cosines, 1)
    squares, axes = np.linalg.eigh(cosines)
    if squares[0] > 1e-8:
        basis = axes / np.sqrt(squares) / sizes[:, None]
        return basis @ axes.T if (np.diff(squares) < 1e-8).any() else basis
    # The Gram matrix squares the condition number, so look at the design itself.
    root = X * np.sqrt(weights / weights.sum())[:, None]
    _, spreads, rows = np.linalg.svd(np.linalg.qr(root / sizes, mode="r"))
    if len(spreads) < len(names) or spreads[-1] < 1e-11:
        shares = np.abs(rows[int((spreads >= 1e-11).sum()) :]).max(axis=0)
        tied = listing(name for name, share in zip(names, shares, strict=True) if share > 1e-6)
        raise CalibrationError(
            f"The columns {tied} are linearly dependent (one is constant, a copy, or a "
            "combination of the others), so their coefficients cannot be told apart. Remove one "
            "(for a spline, centre it or drop the intercept)."
        )
    return rows.T / spreads / sizes[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Model, core.Regression):
    """The core's regression in working coordinates: its X is the user's times the basis.

    This serves any loss. A subclass adds what is special to one.
    """

    X: Array
    y: Array
    offset: Array
    weights: Array
    loss: Loss
    built_in: bool  # a user's subclass may change the formula, so it gets no shortcuts

    # Coefficients cover better so, because a logistic loss's skew pushes them outwards. Other models
    # need their own shape, for scales and such parameters.
    as_quadratic = True
    needs: ClassVar[str] = "finite"  # what ``accepts`` asks for, in words
    is_glm: ClassVar[bool] = False  # the loss is a generalized linear model's likelihood

    def accepts(self) -> Array:
        """Whether each row's response suits the loss."""
        return np.isfinite(self.y)

    def rough_eta(self) -> Array:
        """A rough linear predictor for each row, to start the search from."""
        return self.y

    def check_offset(self, what: str) -> None:
        """Object to an offset that cannot be what was meant."""

    def solved(self) -> tuple[Self, Array]:
        """The model to keep, and its minimiser."""
        return self, self.solve()

    def solve(self) -> Array:
        """The minimiser, from no starting point."""
        start, (n, d) = self.guess(), self.X.shape
        if self.smooth and (stride := n // max(5000, 250 * d)) >= 4:
            # Some of the rows bring the search near at little cost, unless they miss a rare level.
            with np.errstate(all="ignore"):
                near, found = newton(self.subset(slice(None, None, stride)), start)
                start = near if found and self.total_at(near) < self.total_at(start) else start
        return self.minimize(start)

    def guess(self) -> Array:
        """Least squares on the scale of the linear predictor."""
        weights = self.weights * self.counts
        return (weights * (self.rough_eta() - self.offset)) @ self.X / weights.sum()

    def losses_of(self, points: Array, rows: Array) -> Array:
        return self.weights[rows] * self.loss.value(
            self.y[rows], points @ self.X[rows].T + self.offset[rows]
        )

    # These two skip the array of scores, which is as large as the design.
    def gradient(self, u: Array) -> Array:
        return (self.counts * self.slopes(u)) @ self.X

    def scores_along(self, u: Array, direction: Array) -> Array:
        return self.slopes(u) * (self.X @ direction)

    def row_hessians(self, u: Array) -> Callable[[Array], Array]:
        curvatures = self.curvatures(u)
        return lambda vectors: self.X * (curvatures * row_dots(self.X, vectors))[:, None]

    def with_counts(self, counts: Array) -> Self:
        drawn = counts > 0  # a resample omits a third of the rows
        return replace(self, counts=counts).subset(drawn)

    def subset(self, rows: Array | slice) -> Self:
        names = ("counts", "X", "y", "offset", "weights")
        kept: Any = {name: np.ascontiguousarray(getattr(self, name)[rows]) for name in names}
        return replace(self, **kept)

    def total(self, points: Array) -> Array:
        values = self.shortcut_total(points) if len(points) >= 50 and self.built_in else None
        return super().total(points) if values is None else values

    def shortcut_total(self, points: Array) -> Array | None:
        """The total loss at many points, if this loss has a faster way than row by row."""
        return None

    def expansion(self, points: Array) -> Array:
        """The total loss by its second-order expansion about the first point."""
        center = points[0]
        steps = points - center
        mean_slopes = self.hessian(center) / 2 @ steps.T + self.gradient(center)[:, None]
        return (mean_slopes * steps.T).sum(axis=0) + self.losses(center) @ self.counts
