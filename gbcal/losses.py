"""Regression losses: functions of a response ``y`` and a linear predictor ``eta``.

Pass an instance to :func:`gbcal.fit`, or the name of one that needs no argument.
Each ``value`` takes the array library as ``xp``, so that NumPy and PyMC evaluate
one and the same formula.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcal._base import Array, positive
from gbcal.core import Huber, Loss, Poisson, Quadratic

__all__ = ["Huber", "Logistic", "Loss", "Poisson", "Quadratic", "Quantile"]


def _rarer_class(eta: Array) -> Array:
    """The smaller of the two classes' probabilities, to full precision."""
    odds = np.exp(-np.abs(eta))
    return odds / (1 + odds)


@dataclass(frozen=True)
class Logistic(Loss):
    """The negative Bernoulli log-likelihood with a logit link. ``y`` may be a proportion."""

    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        if xp is np:  # several times faster than np.logaddexp
            return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta
        return xp.logaddexp(0.0, eta) - y * eta

    def slope(self, y: Array, eta: Array) -> Array:
        # Unlike expit(eta) - y, this does not round to zero when the classes are separated.
        rarer = _rarer_class(eta)
        return np.copysign(rarer, -eta) + (1.0 * ~np.signbit(eta) - y)

    def curvature(self, y: Array, eta: Array) -> Array:
        rarer = _rarer_class(eta)
        return rarer * (1 - rarer)


@dataclass(frozen=True)
class Quantile(Loss):
    """The check loss, whose minimiser is the ``q``-th conditional quantile.

    Its second derivative is zero wherever it exists, so :func:`gbcal.fit` takes J
    from a kernel estimate of the residuals' density at zero.
    """

    q: float = 0.5

    def __post_init__(self) -> None:
        positive("The quantile q", self.q, below=1)

    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        return xp.maximum(self.q * (y - eta), (self.q - 1) * (y - eta))

    def slope(self, y: Array, eta: Array) -> Array:
        # The fit passes through d rows exactly. Rounding must not choose their side.
        sizes = np.abs(y)
        return (y - eta <= 1e-11 * (sizes + np.median(sizes))) - self.q

    def curvature(self, y: Array, eta: Array) -> Array:
        return np.zeros(eta.shape)
