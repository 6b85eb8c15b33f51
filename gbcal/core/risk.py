"""A loss bound to its data, and the matrices J and I."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .basics import Array, CalibrationError
from .losses import Loss

_BLOCK = 2**15  # NumPy is fastest on pieces of about this many numbers


def gram(rows: Array, weights: Array) -> Array:
    """The weighted sum of each row's outer product with itself."""
    length = max(256, _BLOCK // rows.shape[1])
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for first in range(0, len(rows), length):
        block = rows[first : first + length]
        total += (block.T * weights[first : first + length]) @ block
    return total


class Risk(ABC):
    """The losses of n rows, in d parameters. A subclass sets ``counts``, and the first three methods."""

    counts: Array  # how often each row was observed: n ones, unless rows are repeated

    @abstractmethod
    def losses(self, points: Array) -> Array:
        """Each row's loss at each of s values of θ: from shape (s, d) to (s, n)."""

    @abstractmethod
    def scores(self, theta: Array) -> Array:
        """The gradient of each row's loss, of shape (n, d)."""

    @abstractmethod
    def hessian(self, theta: Array) -> Array:
        """The second derivative of the total loss, of shape (d, d)."""

    def J(self, theta: Array) -> Array:
        """The mean Hessian."""
        return self.hessian(theta) / self.counts.sum()

    def I(self, theta: Array) -> Array:
        """The mean outer product of the scores."""
        return gram(self.scores(theta), self.counts) / self.counts.sum()

    def total(self, points: Array) -> Array:
        """The total loss, n times the empirical risk, at each point. Where undefined, infinity."""
        length = max(1, _BLOCK // len(self.counts))
        pieces = [points[first : first + length] for first in range(0, len(points), length)]
        with np.errstate(all="ignore"):
            totals = np.concatenate([self.losses(piece) @ self.counts for piece in pieces])
        return np.where(np.isnan(totals), np.inf, totals)

    def total_at(self, theta: Array) -> float:
        """The total loss at one point."""
        return self.total(theta[None])[0]

    def gradient(self, theta: Array) -> Array:
        """The gradient of the total loss."""
        return self.counts @ self.scores(theta)

    def scores_along(self, theta: Array, direction: Array) -> Array:
        """The slope of each row's loss in one direction."""
        return self.scores(theta) @ direction

    def loss_scale(self, theta: Array) -> float:
        """Roughly how much the rows' losses differ. It tells the search what counts as flat."""
        return 1.0

    def no_minimizer(self, theta: Array) -> CalibrationError:
        """The error for a search that gave up at θ. A subclass may be able to say why."""
        return CalibrationError(f"The loss has no unique minimiser near {theta}.")


class Regression(Risk):
    """Row i has the loss ``weights[i] * loss(y[i], X[i] @ theta + offset[i])``."""

    def __init__(self, X: ArrayLike, y: ArrayLike, loss: Loss) -> None:
        self.X, self.y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
        self.loss, n = loss, len(self.y)
        # The paper needs none of these three. gbcal.fit sets them from its options.
        self.offset, self.weights, self.counts = np.zeros(n), np.ones(n), np.ones(n)

    def eta(self, theta: Array) -> Array:
        """The linear predictor of each row."""
        return theta @ self.X.T + self.offset

    def losses(self, points: Array) -> Array:
        return self.weights * self.loss.value(self.y, self.eta(points))

    def slopes(self, theta: Array) -> Array:
        """The first derivative of each row's loss in its linear predictor."""
        return self.weights * self.loss.slope(self.y, self.eta(theta))

    def curvatures(self, theta: Array) -> Array:
        """The second derivative of each row's loss in its linear predictor."""
        return self.weights * self.loss.curvature(self.y, self.eta(theta))

    def scores(self, theta: Array) -> Array:
        return self.X * self.slopes(theta)[:, None]

    def hessian(self, theta: Array) -> Array:
        return gram(self.X, self.counts * self.curvatures(theta))

    def I(self, theta: Array) -> Array:
        return gram(self.X, self.counts * self.slopes(theta) ** 2) / self.counts.sum()
