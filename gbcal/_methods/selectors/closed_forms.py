"""The formulas of ``gbcal.rates``, applied to the view of J and I that the options ask for."""

from typing import Any

from gbcal import rates
from gbcal._base import Array, CalibrationError
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.leverage import corrected_I
from gbcal._methods.selectors.view import Terms, View, view

VIEW_OPTIONS = ("terms", "mean_field", "correction")


def _view(
    sandwich: Sandwich, terms: Terms = None, mean_field: bool = False, correction: str | None = None
) -> View:
    return view(sandwich, terms, mean_field, corrected_I(sandwich, correction, terms))


def ws1(sandwich: Sandwich, **view_options: Any) -> float:
    """This rate depends on the coordinates, so J and I go back to the user's."""
    J, I, _, R = _view(sandwich, **view_options)
    return rates.ws1(R.T @ J @ R, R.T @ I @ R)


def ws2(sandwich: Sandwich, **view_options: Any) -> float:
    J, I, *_ = _view(sandwich, **view_options)
    return rates.ws2(J, I)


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


def reverse_kl(sandwich: Sandwich, **view_options: Any) -> float:
    sandwich.singular.refuse("reverse-kl")
    J, I, *_ = _view(sandwich, **view_options)
    return rates.reverse_kl(J, I)


def wasserstein(sandwich: Sandwich, **view_options: Any) -> float:
    J, I, *_ = _view(sandwich, **view_options)
    return rates.wasserstein(J, I)
