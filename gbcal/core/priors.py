"""The paper's priors. Log densities are given up to a constant."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .basics import positive


class Prior(ABC):
    """A log density of θ, written once for NumPy and PyMC through ``xp``."""

    @abstractmethod
    def log_density(self, theta: Any, xp: Any = np) -> Any:
        """The log density of each vector along the last axis of ``theta``."""


def _squared_norm(vectors: Any, xp: Any) -> Any:
    # For short vectors a dot product is several times faster than a sum over the last axis.
    return xp.dot(vectors**2, xp.ones(vectors.shape[-1]))


@dataclass(frozen=True)
class Flat(Prior):
    """The constant prior, which suits data in any units."""

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        return xp.zeros_like(theta[..., 0])


@dataclass(frozen=True)
class Normal(Prior):
    """Independent normal coefficients. Give one number for all, or one for each."""

    mean: Any = 0.0
    sd: Any = 10.0

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        standardized = (theta - np.array(self.mean)) / np.array(self.sd)
        return -_squared_norm(standardized, xp) / 2


@dataclass(frozen=True)
class Hierarchical(Prior):
    """The paper's prior: each θₖ is N(0, τ²), and τ² is inverse gamma(a, b).

    τ² is integrated out, which leaves p(θ) ∝ (b + ‖θ‖²/2)^−(a + d/2).
    """

    a: float = 0.1
    b: float = 0.1

    def __post_init__(self) -> None:
        positive("The prior's a", self.a)
        positive("The prior's b", self.b)

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        d = theta.shape[-1]
        return -(self.a + d / 2) * xp.log(self.b + _squared_norm(theta, xp) / 2)
