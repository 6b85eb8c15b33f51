"""The one compiled loop: what Huber loss adds to its own second-order expansion."""

from collections.abc import Callable

import numba
import numpy as np

from gbcal._base import Array

_BLOCK = 250


def _compiled(function: Callable[..., Array]) -> Callable[..., Array]:
    try:
        return numba.njit(cache=True, fastmath=True)(function)
    except RuntimeError:  # numba found no folder that it may write its cache to
        return numba.njit(fastmath=True)(function)


@_compiled
def kink_corrections(steps: Array, Z: Array, residuals: Array, weights: Array, c: float) -> Array:
    """For each step, the total Huber loss less its expansion about step zero.

    A step of length r moves residual i by at most r‖Z[i]‖, so most rows cannot reach
    ±c and are skipped. Steps are taken in blocks, which pays best when they are
    sorted by length, but the result is exact in any order.
    """
    corrections = np.zeros(len(steps))
    gaps = (np.abs(residuals) - c) ** 2
    lengths = (Z**2).sum(axis=1)
    for first in range(0, len(steps), _BLOCK):
        block = np.ascontiguousarray(steps[first : first + _BLOCK].T)
        longest = (block**2).sum(axis=0).max()
        size = block.shape[1]
        moved, summed = np.empty(size), np.zeros(size)
        for i in range(len(residuals)):
            if weights[i] == 0 or gaps[i] > lengths[i] * longest:
                continue
            # Flip the row's sign so that its residual starts out positive.
            side = 1.0 if residuals[i] > 0 else -1.0
            start = abs(residuals[i])
            half = weights[i] / 2
            moved[:] = start
            for k in range(len(block)):
                z = side * Z[i, k]
                for s in range(size):
                    moved[s] -= z * block[k, s]
            if start <= c:  # a parabola, which overshoots past either kink
                for s in range(size):
                    summed[s] -= half * max(abs(moved[s]) - c, 0.0) ** 2
            else:  # a line, which misses the bend between the kinks
                for s in range(size):
                    summed[s] += half * (max(c - moved[s], 0.0) ** 2 - max(-c - moved[s], 0.0) ** 2)
        corrections[first : first + size] = summed
    return corrections
