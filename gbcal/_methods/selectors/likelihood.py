"""Two rules that need a likelihood: Pearson's dispersion, and Holmes and Walker's."""

import numpy as np

from gbcal._base import CalibrationError, row_dots, warn
from gbcal._methods.models.regression import Regression
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Normal, Prior


def _glm(sandwich: Sandwich, method: str) -> Regression:
    model = sandwich.model
    if not isinstance(model, Regression) or not model.is_glm:
        raise CalibrationError(
            f"{method!r} needs the likelihood of a generalized linear model (quadratic, poisson or "
            f"logistic loss), but this fit is: {model.label}. Use 'cm' or 'ws2', which need none."
        )
    if sandwich.groups is not None:
        warn(f"{method!r} treats rows as independent, so it ignores groups and time.")
    return model


def quasi(sandwich: Sandwich) -> float:
    """The reciprocal of Pearson's dispersion, on the loss's own scale."""
    model = _glm(sandwich, "quasi")
    slopes, curvatures = model.slopes(sandwich.u), model.curvatures(sandwich.u)
    used = curvatures > 0
    pearson = model.counts[used] @ (slopes[used] ** 2 / curvatures[used])
    return (sandwich.n - len(sandwich.u)) / pearson


def holmes_walker(sandwich: Sandwich, *, prior: Prior | None = None) -> float:
    """Match the prior mean of the squared score, under the fitted model and over the data.

    The default prior is N(θ̂, J⁻¹), which holds as much information as one observation.
    """
    model = _glm(sandwich, "holmes-walker")
    X = model.X @ sandwich.to_working
    if prior is None:
        mean = model.eta(sandwich.u)
        variance = row_dots(model.X @ sandwich.bread, model.X)
    elif isinstance(prior, Normal):
        mean = (X * np.array(prior.mean)).sum(axis=1) + model.offset
        variance = ((X * np.array(prior.sd)) ** 2).sum(axis=1)
    else:
        raise CalibrationError(
            "'holmes-walker' needs a prior with finite moments: use priors.Normal."
        )
    # A slope is (the mean at η) − y, so its move from the fitted value does not depend on y.
    fitted, shift, square = model.slopes(sandwich.u), 0.0, 0.0
    with np.errstate(all="ignore"):
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(60), strict=True):
            eta = mean + node * np.sqrt(variance)
            moved = model.weights * model.loss.slope(model.y, eta) - fitted
            shift = shift + weight * moved / np.sqrt(2 * np.pi)
            square = square + weight * moved**2 / np.sqrt(2 * np.pi)
        lengths = model.counts * (X**2).sum(axis=1)
        expected = lengths @ (square + model.curvatures(sandwich.u))
        observed = lengths @ (square + 2 * shift * fitted + fitted**2)
    if not np.isfinite(expected + observed):
        raise CalibrationError(
            "Under this prior the mean squared score overflows. Use a narrower priors.Normal."
        )
    return np.sqrt(expected / observed)
