"""The public face of a sandwich, in the user's own coordinates."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, warn
from gbcal._frontend.labels import row_option
from gbcal._frontend.tables.columns import as_numbers
from gbcal._frontend.tables.conversion import as_table
from gbcal._frontend.tables.recipe import Recipe
from gbcal._frontend.terms import by_term
from gbcal._frontend.times import notice_series_in
from gbcal._limits import check_draws
from gbcal._methods.models.model import Model, perfect_fit
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.units import Units


def _congruent(change: Array, matrix: Array) -> Array:
    """A matrix in other coordinates: exactly symmetric, and read-only."""
    matrix = change @ matrix @ change.T
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A minimised loss, with what is needed to calibrate its posterior.

    Get one from :func:`fit`, :func:`fit_loss` or :func:`fit_pymc`. It is frozen, and holds
    its own copy of the data. Matrices are NumPy arrays in the order of ``params``.
    """

    __module__ = "gbcal"

    _sandwich: Sandwich
    _least: float | None = None  # a user's own loss at the minimiser, to notice if it changes
    _recipe: Recipe | None = None
    _offset: str | bool = False  # its column's name, or else whether the fit had one

    @property
    def params(self) -> pd.Series:
        """The minimiser θ̂, labelled by term."""
        model = self._sandwich.model
        return pd.Series(model.basis @ self._sandwich.u, index=list(model.names), name="estimate")

    @property
    def n(self) -> int:
        """The number of observations, counting frequency weights."""
        return self._sandwich.n

    @cached_property
    def J(self) -> Array:
        """The mean Hessian of the loss at θ̂."""
        return _congruent(self._sandwich.to_working.T, self._sandwich.J)

    @cached_property
    def I(self) -> Array:
        """The mean outer product of the scores at θ̂, summed first within any units."""
        return _congruent(self._sandwich.to_working.T, self._sandwich.I)

    @cached_property
    def cov(self) -> Array:
        """The sandwich covariance of θ̂: J⁻¹IJ⁻¹ / n."""
        return _congruent(self._sandwich.model.basis, self._sandwich.cov)

    @cached_property
    def naive_cov(self) -> Array:
        """The large-sample covariance of the posterior at ω = 1: J⁻¹ / n."""
        return _congruent(self._sandwich.model.basis, self._sandwich.naive_cov)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of J⁻¹I, smallest first. One ω can serve only if they are alike."""
        return self._sandwich.eigenvalues.copy()

    def summary(self) -> pd.DataFrame:
        """Estimates, with naive (ω = 1) and sandwich standard errors side by side."""
        naive = np.sqrt(self.naive_cov.diagonal())
        sandwich = np.sqrt(self.cov.diagonal().clip(0))
        columns = {"naive SE": naive, "sandwich SE": sandwich, "ratio": sandwich / naive}
        return self.params.to_frame().assign(**columns)

    def predict(self, data: Any, draws: Any = None, *, offset: Any = None) -> Any:
        """The mean response for new rows, for a fit that was made from a formula.

        Under Huber or quantile loss, or a loss of your own, it is the linear predictor: the
        centre or the quantile that the loss aims at.

        Parameters
        ----------
        draws
            The result of :func:`calibrate` or :func:`sample`, its posterior group, or what
            ``az.extract`` takes from it. You get a DataArray with their dimensions and then
            ``row``. Without draws you get a Series, at the minimiser.
        offset
            A column's name, an array or one number. The default is the column that the fit named.
        """
        if self._recipe is None:
            raise CalibrationError(
                "Only a fit from a formula can predict. Multiply new rows by the draws, or for a "
                "PyMC model use pm.sample_posterior_predictive."
            )
        data = as_table(data)
        X = self._recipe.design(data)
        offset, shift = self._offset if offset is None else offset, np.zeros(len(X))
        if offset is True:
            raise CalibrationError("The fit had an offset, so pass the new rows' as offset=.")
        if offset is not False:
            shift = as_numbers("offset", row_option("offset", offset, data, len(data)), data.index)
        model = self._sandwich.model
        if draws is None:
            return pd.Series(
                model.mean(X @ self.params.to_numpy() + shift), data.index, name=model.response
            )
        theta = _theta_of(draws, model.names)
        check_draws(theta.size // len(model.names), len(X))
        template = theta.isel(term=0, drop=True)
        values = model.mean(theta.to_numpy() @ X.T + shift)
        found = type(theta)(values, template.coords, [*template.dims, "row"], name=model.response)
        return found.assign_coords(row=data.index.to_numpy())

    def _heading(self) -> str:
        sandwich = self._sandwich
        response = f" for {sandwich.model.response}" if sandwich.model.response else ""
        return f"{sandwich.model.label}{response}, {self.n:,} observations{sandwich.units}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary().to_string(float_format='{:#.3g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:#.3g}".format, border=0)
        return table.replace("<thead>", f"<caption>{escape(self._heading())}</caption><thead>", 1)


def _theta_of(draws: Any, names: tuple[str, ...]) -> Any:
    """The coefficients, from a result or any part of one that holds them, with the terms last."""
    for key in ("posterior", "theta"):
        if hasattr(draws, "keys") and key in draws:
            draws = draws[key]
    if sorted(getattr(draws, "indexes", {}).get("term", ())) != sorted(names):
        raise CalibrationError(
            "These draws are not of this fit: their terms differ. Pass the result of calibrate or "
            "sample, or a part of it that keeps the labels."
        )
    return by_term("draws", draws, names)


def sandwich_of(fit: object) -> Sandwich:
    """The way in for every public call that takes a fit."""
    if not isinstance(fit, Fit):
        raise CalibrationError(
            f"Expected the result of gbcal.fit, fit_loss or fit_pymc, not {type(fit).__name__}."
        )
    sandwich = fit._sandwich
    if fit._least is not None and not np.isclose(
        sandwich.model.total_at(sandwich.u), fit._least, rtol=1e-12, atol=0
    ):
        raise CalibrationError(
            "The loss has changed since it was fitted, so it must read a variable that has been "
            "altered. Fit again, and pass all that the loss needs as data."
        )
    return sandwich


def checked_fit(
    model: Model, u: Array, units: Units, recipe: Recipe | None = None, offset: str | bool = False
) -> Fit:
    """Make the Fit of a minimised model, after the checks that every kind of model gets."""
    sandwich = Sandwich(model, u, units.enough_for(len(u)))
    if not (np.isfinite(sandwich.J).all() and np.isfinite(sandwich.I).all()):
        raise CalibrationError(
            "J or I overflows at the minimiser.", "Rescale the response or the loss."
        )
    noise = np.sqrt(sandwich.n * abs(sandwich.cov.trace()))
    if noise <= 1e-12 * np.linalg.norm(u):
        raise perfect_fit()
    model.check(u)
    notice_series_in(sandwich)
    if singular := sandwich.singular:
        advice = " Calibrate the other coefficients with terms=." if singular.unit_effects else ""
        warn(
            f"I is singular: {singular.cause}. The uncertainty in that direction is understated.{advice}"
        )
    return Fit(sandwich, model.total_at(u) if model.may_change else None, recipe, offset)
