"""Step two: the learning rate, from J and I. Either may be a stack of matrices."""

from typing import Any

import numpy as np

from .basics import Array


def _trace(A: Array) -> Any:
    return A.trace(axis1=-2, axis2=-1)


def ws(J: Array, I: Array, M: Array) -> Any:
    """Weighted score matching with weight M: tr(JM) / tr(IM). Proposition 1."""
    return _trace(J @ M) / _trace(I @ M)


def ws1(J: Array, I: Array) -> Any:
    """WS-1, with the identity as weight: tr(J) / tr(I). Corollary 1."""
    return _trace(J) / _trace(I)


def ws2(J: Array, I: Array) -> Any:
    """WS-2, with J⁻¹ as weight: d / tr(J⁻¹I). Corollary 2."""
    return J.shape[-1] / _trace(np.linalg.solve(J, I))


def fi(J: Array, I: Array, M: Array | None = None) -> Any:
    """Fisher information matching: tr(JI⁻¹J) / tr(J).

    With ``M = R Rᵀ``, this is the rate in the coordinates R⁻¹θ.
    """
    JM = J if M is None else J @ M
    return _trace(J @ np.linalg.solve(I, JM)) / _trace(JM)
