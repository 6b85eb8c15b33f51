"""Step one: the minimiser of the empirical risk."""

import numpy as np
from scipy import optimize

from .basics import Array
from .risk import Risk


@np.errstate(all="ignore")  # a long step may overflow, and is then shortened
def minimize(risk: Risk, start: Array) -> Array:
    """The θ at which the total loss is least."""
    theta, converged = newton(risk, start)
    if not converged:
        theta, converged = newton(risk, descend(risk, start))
    if not converged:
        raise risk.no_minimizer(theta)
    return theta


def newton(risk: Risk, theta: Array) -> tuple[Array, bool]:
    """Where Newton's method stops, and whether that is a minimum."""
    height = risk.total_at(theta)
    for _ in range(60):
        hessian = risk.hessian(theta)
        if not np.isfinite(hessian).all():
            break
        eigenvalues, axes = np.linalg.eigh(hessian)
        if not eigenvalues[0] > 1e-13 * eigenvalues[-1]:  # no step can be found
            break
        step = axes @ (risk.gradient(theta) @ axes / eigenvalues)  # Hessian⁻¹ gradient
        if _is_negligible(risk, theta, step):
            return theta - step, True
        for _ in range(40):  # halve the step until it leads downhill
            new_height = risk.total_at(theta - step)
            if new_height <= height + 1e-12 * abs(height):
                break
            step = step / 2
        else:
            return theta, False  # no step leads downhill
        theta, height = theta - step, new_height
    return theta, False


def _is_negligible(risk: Risk, theta: Array, step: Array) -> bool:
    """Whether the rows' slopes cancel, as at a minimum. To be small is not enough."""
    slopes = risk.scores_along(theta, step)
    they_cancel = (risk.counts @ slopes) ** 2 < 1e-12 * (risk.counts @ slopes**2)
    lost_in_rounding = step @ step <= 1e-24 * (theta @ theta) + 1e-300
    return they_cancel or lost_in_rounding


def descend(risk: Risk, start: Array) -> Array:
    """Go downhill by BFGS, which needs no curvature, to within reach of Newton's method."""
    scale = risk.counts.sum() * risk.loss_scale(start)
    return optimize.minimize(
        lambda theta: risk.total_at(theta) / scale,
        start,
        jac=lambda theta: risk.gradient(theta) / scale,
        method="BFGS",
        options={"gtol": 1e-6, "maxiter": 200 + 20 * len(start)},
    ).x
