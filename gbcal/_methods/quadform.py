"""The law of Q = Σ λₖ χ²₁, for eigenvalues λ of any spread.

Q has the Laplace transform Π (1 + 2λₖs)^−½, whose singularities lie on the negative
real axis. We invert it by the trapezoidal rule along a hyperbola that passes through
the integrand's saddle point and opens to the left, where exp(sx) dies away. The error
falls geometrically with the spacing of the nodes, and is about 1e-10 here.
"""

import numpy as np
from scipy.special import chdtri

from gbcal._base import Array, CalibrationError

_SPACING = 0.08
_T = _SPACING * np.arange(62)
_PATH = 1j * np.sinh(_T) - 0.5 * (np.cosh(_T) - 1)
_RULE = (1j * np.cosh(_T) - 0.5 * np.sinh(_T)) * np.where(_T > 0, 1.0, 0.5) * _SPACING / np.pi


def _distribution(x: float, eigenvalues: Array) -> tuple[float, float]:
    """P(Q ≤ x), and its derivative in log x."""
    scaled = 2 * eigenvalues / x
    saddle = 1 + len(scaled) / 2  # an upper bound, from which Newton's method descends
    for _ in range(100):
        shares = scaled / (1 + scaled * saddle)
        excess = saddle - 1 - saddle * shares.sum() / 2
        bend = shares @ shares / 2 + saddle**-2
        if excess < 0.1 * saddle * bend**0.5:
            break
        saddle -= excess / (1 - (shares / (1 + scaled * saddle)).sum() / 2)
    width = bend**-0.5
    s = saddle + width * _PATH
    real = 1 + s.real[:, None] * scaled
    imag = s.imag[:, None] * scaled
    # The sum of the factors' logarithms, by parts, which is faster than a complex log.
    logs = np.log(real**2 + imag**2).sum(axis=1) / 2 + 1j * np.arctan2(imag, real).sum(axis=1)
    terms = np.exp(s - logs / 2) * (width * _RULE)
    return (terms / s).sum().imag, terms.sum().imag


def cdf(x: float, eigenvalues: Array) -> float:
    return min(max(_distribution(x, eigenvalues)[0], 0.0), 1.0)


def quantile(level: float, eigenvalues: Array) -> float:
    """Newton's method in log x, from the scaled χ² that has Q's mean and variance."""
    mean = eigenvalues.sum()
    freedom = 1 / ((eigenvalues / mean) ** 2).sum()
    x = mean * chdtri(freedom, 1 - level) / freedom
    for _ in range(100):
        probability, slope = _distribution(x, eigenvalues)
        tail, wanted = (probability, level) if level < 0.5 else (probability - 1, level - 1)
        # Solving for the logarithm of the nearer tail keeps far quantiles within reach.
        usable = tail / wanted > 0 and slope > 0
        step = np.log(tail / wanted) * tail / slope if usable else np.sign(probability - level)
        x *= np.exp(-min(max(step, -1.0), 1.0))
        if abs(step) < 1e-5:
            return float(x)
    raise CalibrationError(f"level={level!r} is too extreme for its quantile to be computed.")
