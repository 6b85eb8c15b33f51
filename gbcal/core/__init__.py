"""The paper's method on plain arrays, in NumPy and SciPy alone. The rest of gbcal runs on it.

It takes three steps. Minimise the loss, choose the rate from J and I, and draw:

>>> import numpy as np
>>> risk = Regression(np.ones((4, 1)), np.array([1.0, 2.0, 4.0, 9.0]), Quadratic())
>>> theta = minimize(risk, start=np.zeros(1))
>>> omega = ws2(risk.J(theta), risk.I(theta))
>>> target = Target(risk.total, Flat().log_density)
>>> cov = np.linalg.inv(omega * risk.hessian(theta))
>>> posterior = importance_sample(target, omega, theta, cov, 5000, np.random.default_rng(0))
>>> posterior.covers([6.0]), posterior.covers([8.0])
(True, False)

It checks little. For your own data use :func:`gbcal.fit`, which says what is wrong with them.
"""

from .draws import Target, WeightedSample, importance_sample
from .losses import Huber, Loss, Poisson, Quadratic
from .minimizer import minimize
from .priors import Flat, Hierarchical, Normal, Prior
from .rates import fi, ws, ws1, ws2
from .risk import Regression, Risk

__all__ = [
    "Flat",
    "Hierarchical",
    "Huber",
    "Loss",
    "Normal",
    "Poisson",
    "Prior",
    "Quadratic",
    "Regression",
    "Risk",
    "Target",
    "WeightedSample",
    "fi",
    "importance_sample",
    "minimize",
    "ws",
    "ws1",
    "ws2",
]
