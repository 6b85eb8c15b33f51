"""Joint highest-density regions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, positive
from gbcal._frontend.terms import by_term
from gbcal.core.draws import mass_above, threshold

__all__ = ["Region", "highest_density"]


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The smallest set that holds a share ``level`` of a posterior.

    Get one from :func:`highest_density` or :meth:`gbcal.WeightedDraws.region`.
    """

    level: float
    _log_density: Callable[[Array], Array]
    _values: Array  # the log density at each draw
    _weights: Array
    _names: tuple[str, ...] = ()  # of the terms, if they are known

    def mass_above(self, theta: Any) -> float:
        """The posterior probability of all points denser than θ."""
        theta = np.asarray(by_term("theta", theta, self._names), dtype=float)
        value = self._log_density(theta[None])[0]
        return mass_above(value, self._values, self._weights)

    def contains(self, theta: Any) -> bool:
        """Whether θ lies in the region."""
        return self.mass_above(theta) < self.level

    @property
    def threshold(self) -> float:
        """The log density on the region's boundary."""
        return threshold(self.level, self._values, self._weights)

    def __repr__(self) -> str:
        return f"<{100 * self.level:g}% highest-density region, from {len(self._values):,} draws>"


def highest_density(
    log_density: Callable[[Array], Array], draws: Any, level: float = 0.95
) -> Region:
    """The joint highest-density region, from equally weighted draws.

    Parameters
    ----------
    log_density
        Takes an array of points, one a row, and gives their log density up to a
        constant. :func:`gbcal.log_posterior` makes one.
    draws
        Coefficients along the last axis, such as ``posterior["posterior"]["theta"]``.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(4000, 2))
    >>> region = highest_density(lambda x: -(x**2).sum(axis=1) / 2, draws)
    >>> region.contains([2, 0]), region.contains([2, 2])
    (True, False)
    """
    level = positive("level", level, below=1)
    names = getattr(log_density, "terms", ())
    draws = np.asarray(by_term("draws", draws, names), dtype=float)
    if draws.ndim < 2 or not draws.size or not np.isfinite(draws).all():
        raise CalibrationError(
            "draws must be finite, with the coefficients along the last of two or more axes."
        )
    values = log_density(draws.reshape(-1, draws.shape[-1]))
    return Region(level, log_density, values, np.full(len(values), 1 / len(values)), names)
