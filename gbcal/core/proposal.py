"""The Student's t distribution from which importance sampling takes its points."""

from functools import lru_cache

import numpy as np
from scipy import special, stats

from .basics import Array, CalibrationError

_MOST_NUMBERS = 50_000_000  # in the points. Several arrays of that size are held at once


def degrees_of_freedom(d: int) -> float:
    """Tails heavier than any convex loss's posterior, yet close to normal in any dimension."""
    return 4.0 + 3 * d


def log_t(points: Array) -> Array:
    """The log density of the standard t at each point."""
    d = points.shape[1]
    return stats.multivariate_t(np.zeros(d), df=degrees_of_freedom(d)).logpdf(points)


@lru_cache(maxsize=8)
def standard_t(size: int, d: int) -> tuple[Array, Array]:
    """Points of the standard t, spread more evenly than random ones, and their log densities."""
    if size * d > _MOST_NUMBERS:
        raise CalibrationError(
            f"The limit is {_MOST_NUMBERS // d:,} weighted draws. Ask for fewer."
        )
    sobol = stats.qmc.Sobol(d, scramble=False).random_base2((size + 1).bit_length())
    directions = special.ndtri(sobol[2 : size + 2])  # the first two give no direction
    # A t point's squared length, over d, follows Fisher's F. Take evenly spaced quantiles of it.
    shares = (np.arange(size) + 0.5) / size
    radii = np.sqrt(d * stats.f.ppf(shares, d, degrees_of_freedom(d)))
    points = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return np.asfortranarray(points), log_t(points)


def random_root(cov: Array, rng: np.random.Generator) -> Array:
    """A square root of ``cov``, turned at random. It is all that is random about the points."""
    Q, R = np.linalg.qr(rng.standard_normal(cov.shape))
    rotation = Q * np.sign(R.diagonal())
    return np.linalg.cholesky(cov) @ rotation
