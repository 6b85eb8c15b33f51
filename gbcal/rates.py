"""Closed-form learning rates, as pure functions of the matrices J and I.

J is the mean Hessian of the loss, and I the mean outer product of its gradients.
Both may have leading batch axes. The formulas check nothing: for a fitted model use
:func:`gbcal.learning_rate`, which checks its input and guards against bad scaling.

>>> J, I = np.eye(2), np.diag([1.0, 5.0])
>>> print(f"{ws1(J, I):.3f} {ws2(J, I):.3f} {fi(J, I):.3f} {cm(J, I):.3f}")
0.333 0.333 0.600 0.294
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtri

from gbcal._base import Array, positive
from gbcal._methods import quadform
from gbcal.core import fi, ws, ws1, ws2

__all__ = ["cm", "coverage", "eigenvalues", "fi", "reverse_kl", "wasserstein", "ws", "ws1", "ws2"]


def eigenvalues(J: Array, I: Array) -> Array:
    """The eigenvalues of J⁻¹I, smallest first. Each is the 1/ω that one direction needs."""
    root = np.linalg.inv(np.linalg.cholesky(J))
    return np.maximum(np.linalg.eigvalsh(root @ I @ root.mT), 0.0)


def reverse_kl(J: Array, I: Array) -> Any:
    """The minimiser of KL(posterior ‖ sandwich): the mean of 1/λ."""
    return (1 / eigenvalues(J, I)).mean(axis=-1)


def wasserstein(J: Array, I: Array) -> Any:
    """The minimiser of the 2-Wasserstein distance in J's metric: 1 / (mean of √λ)²."""
    return np.sqrt(eigenvalues(J, I)).mean(axis=-1) ** -2


def _each(function: Callable[[float, Array], float], values: Any, spectra: Array) -> Any:
    if np.ndim(values) == 0 and spectra.ndim == 1:
        return np.float64(function(values, spectra))
    return np.vectorize(function, signature="(),(d)->()", otypes=[float])(values, spectra)


def cm(J: Array, I: Array, level: float = 0.95) -> Any:
    """Coverage matching: the rate at which :func:`coverage` equals ``level``."""
    level = positive("level", level, below=1)
    return chdtri(J.shape[-1], 1 - level) / _each(quadform.quantile, level, eigenvalues(J, I))


def coverage(J: Array, I: Array, omega: Any, level: float = 0.95) -> Any:
    """How often the joint region at rate ω covers in large samples: P(ω Σλₖχ²₁ ≤ χ²_d quantile)."""
    level = positive("level", level, below=1)
    return _each(
        quadform.cdf, chdtri(J.shape[-1], 1 - level) / np.asarray(omega), eigenvalues(J, I)
    )
