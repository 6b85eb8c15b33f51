"""The weighted Fisher divergence, whose minimiser is the paper's learning rate."""

from typing import Any

import numpy as np

from gbcal._base import CalibrationError
from gbcal._frontend.terms import symmetric_matrix

__all__ = ["fisher_divergence"]


def fisher_divergence(cov_p: Any, cov_q: Any, M: Any = None, *, shift: Any = None) -> float:
    """The M-weighted Fisher divergence of a normal q from a normal p.

    This is the mean, over x drawn from p, of ‖∇log p(x) − ∇log q(x)‖² in the norm of M.

    Parameters
    ----------
    cov_p, cov_q
        The two covariance matrices.
    M
        A positive semidefinite weight. The default is the identity.
    shift
        The mean of p less the mean of q. The default is zero.

    Examples
    --------
    >>> fisher_divergence([[1.0]], [[0.5]])
    1.0
    """
    d = len(np.atleast_1d(cov_p))
    cov_p = symmetric_matrix("cov_p", cov_p, d, definite=True)
    cov_q = symmetric_matrix("cov_q", cov_q, d, definite=True)
    M = np.eye(d) if M is None else symmetric_matrix("M", M, d, definite=False)
    shift = np.zeros(d) if shift is None else np.asarray(shift, dtype=float)
    if shift.shape != (d,) or not np.isfinite(shift).all():
        raise CalibrationError(f"shift must hold {d} finite numbers.")
    gap = np.linalg.inv(cov_q) - np.linalg.inv(cov_p)
    pull = np.linalg.solve(cov_q, shift)
    return float(np.trace(gap @ M @ gap @ cov_p) + pull @ M @ pull)
