"""The rules that are formulas: those of ``gbcal.rates``, and two that need a likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbcal import rates
from gbcal._base import Array, CalibrationError, row_dots, warn
from gbcal._methods.models.regression import Regression
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.view import Terms, View, corrected_I, view
from gbcal.core import Normal, Prior

VIEW_OPTIONS = ("terms", "mean_field", "correction")


def _view(
    sandwich: Sandwich, terms: Terms = None, mean_field: bool = False, correction: str | None = None
) -> View:
    return view(sandwich, terms, mean_field, corrected_I(sandwich, correction, terms))


def ws1(sandwich: Sandwich, **view_options: Any) -> float:
    """This rate depends on the coordinates, so J and I go back to the user's."""
    J, I, _, R = _view(sandwich, **view_options)
    return rates.ws1(R.T @ J @ R, R.T @ I @ R)


def of_eigenvalues(
    formula: Callable[[Array, Array], float], inverts: str = ""
) -> Callable[..., float]:
    """The rule for a formula that is the same in any coordinates. Name it if it inverts I."""

    def rule(sandwich: Sandwich, **view_options: Any) -> float:
        if inverts:
            sandwich.singular.refuse(inverts)
        return formula(*_view(sandwich, **view_options)[:2])

    return rule


def ws(sandwich: Sandwich, *, M: Array, **view_options: Any) -> float:
    J, I, _, R = _view(sandwich, **view_options)
    weight = R @ M @ R.T
    usual_noise = (J @ weight).trace() / rates.ws2(J, I)
    if (I @ weight).trace() < 1e-12 * usual_noise:
        raise CalibrationError(
            "M weighs only directions in which the scores do not vary, so no rate exists."
        )
    return rates.ws(J, I, weight)


def fi(sandwich: Sandwich, **view_options: Any) -> float:
    sandwich.singular.refuse("fi")
    J, I, _, R = _view(sandwich, **view_options)
    return rates.fi(J, I, R @ R.T)


def cm(sandwich: Sandwich, *, level: float = 0.95, **view_options: Any) -> float:
    J, I, *_ = _view(sandwich, **view_options)
    return rates.cm(J, I, level)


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
