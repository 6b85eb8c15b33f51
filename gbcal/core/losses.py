"""The paper's losses: functions of a response ``y`` and a linear predictor ``eta``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .basics import Array, positive


class Loss(ABC):
    """A convex loss of one row, with its first two derivatives in ``eta``."""

    @abstractmethod
    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        """The loss of each row. ``xp`` is the array library, so that PyMC can use it too."""

    @abstractmethod
    def slope(self, y: Array, eta: Array) -> Array:
        """The first derivative in ``eta``."""

    @abstractmethod
    def curvature(self, y: Array, eta: Array) -> Array:
        """The second derivative in ``eta``."""


@dataclass(frozen=True)
class Quadratic(Loss):
    """The squared residual, (y − η)², with no factor ½.

    For normal noise of variance σ² the right learning rate is 1 / (2σ²).
    """

    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        return (y - eta) ** 2

    def slope(self, y: Array, eta: Array) -> Array:
        return 2 * (eta - y)

    def curvature(self, y: Array, eta: Array) -> Array:
        return np.full(eta.shape, 2.0)


@dataclass(frozen=True)
class Huber(Loss):
    """Half the squared residual up to ``c``, and a straight line beyond it.

    ``c`` is in the units of ``y``. The default suits noise of standard deviation 1.

    >>> Huber(c=1.0).value(np.array([0.5, 3.0]), 0.0)
    array([0.125, 2.5  ])
    """

    c: float = 1.345

    def __post_init__(self) -> None:
        positive("Huber's c", self.c)

    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        size = xp.abs(y - eta)
        capped = xp.minimum(size, self.c)
        return capped * (size - capped / 2)  # size²/2 within c, and c(size − c/2) beyond

    def slope(self, y: Array, eta: Array) -> Array:
        return np.minimum(np.maximum(eta - y, -self.c), self.c)

    def curvature(self, y: Array, eta: Array) -> Array:
        return (np.abs(y - eta) <= self.c).astype(float)


@dataclass(frozen=True)
class Poisson(Loss):
    """The negative Poisson log-likelihood with a log link, less the constant log y!."""

    def value(self, y: Any, eta: Any, xp: Any = np) -> Any:
        return xp.exp(eta) - y * eta

    def slope(self, y: Array, eta: Array) -> Array:
        return np.exp(eta) - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return np.exp(eta)
