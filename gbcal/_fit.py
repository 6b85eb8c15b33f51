"""The result of the first step: a minimiser, with J and I."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gbcal import priors, rates
from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._function import FunctionModel
from gbcal._model import PERFECT_FIT, Model


def _read_only(matrix: Array) -> Array:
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

    _model: Model
    _u: Array  # the minimiser; this and every private matrix are in working coordinates
    _groups: Array | None = None
    _least: float | None = None  # a user's own loss at the minimiser, to notice if it changes

    @property
    def params(self) -> pd.Series:
        """The minimiser θ̂, labelled by term."""
        return pd.Series(
            self._model.basis @ self._u, index=list(self._model.names), name="estimate"
        )

    @cached_property
    def n(self) -> int:
        """The number of observations, counting frequency weights."""
        return round(self._model.counts.sum())

    @cached_property
    def J(self) -> Array:
        """The mean Hessian of the loss at θ̂."""
        return _read_only(self._to_working.T @ self._J @ self._to_working)

    @cached_property
    def I(self) -> Array:  # noqa: E743
        """The mean outer product of the scores at θ̂, summed first within any clusters."""
        return _read_only(self._to_working.T @ self._I @ self._to_working)

    @cached_property
    def cov(self) -> Array:
        """The sandwich covariance of θ̂: J⁻¹IJ⁻¹ / n."""
        bread = self._model.basis @ self._bread
        return _read_only(bread @ self._I @ bread.T / self.n)

    @cached_property
    def naive_cov(self) -> Array:
        """The large-sample covariance of the posterior at ω = 1: J⁻¹ / n."""
        return _read_only(self._model.basis @ self._bread @ self._model.basis.T / self.n)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of J⁻¹I, smallest first. One ω can serve only if they are alike."""
        return self._spectrum.copy()

    def summary(self) -> pd.DataFrame:
        """Estimates, with naive (ω = 1) and sandwich standard errors side by side."""
        naive = np.sqrt(self.naive_cov.diagonal())
        sandwich = np.sqrt(self.cov.diagonal().clip(0))
        columns = {"naive SE": naive, "sandwich SE": sandwich, "ratio": sandwich / naive}
        return self.params.to_frame().assign(**columns)

    def _heading(self) -> str:
        clusters = "" if self._groups is None else f" in {len(self._multiplicity):,} clusters"
        return f"{self._model.label}, {self.n:,} observations{clusters}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary().to_string(float_format='{:#.3g}'.format)}"

    def _repr_html_(self) -> str:
        from html import escape

        table = self.summary().to_html(float_format="{:#.3g}".format, border=0)
        return table.replace("<thead>", f"<caption>{escape(self._heading())}</caption><thead>", 1)

    @cached_property
    def _to_working(self) -> Array:
        return np.linalg.inv(self._model.basis)

    @cached_property
    def _J(self) -> Array:
        return self._model.hessian(self._u) / self.n

    @cached_property
    def _bread(self) -> Array:
        return np.linalg.inv(self._J)

    @cached_property
    def _spectrum(self) -> Array:
        return rates.eigenvalues(self._J, self._I)

    @cached_property
    def _I(self) -> Array:
        return self._second_moment(self._by_unit(self._model.scores(self._u)))

    @cached_property
    def _multiplicity(self) -> Array:
        """How often each independent unit occurs. A unit is a cluster, or else a row."""
        return self._model.counts if self._groups is None else np.ones(self._groups.max() + 1)

    def _prior(self, prior: priors.Prior | str | None) -> priors.Prior:
        """What a ``prior=`` option stands for. None is the model's own."""
        return self._model.prior if prior is None else priors._resolve(prior, len(self._u))

    def _by_unit(self, rows: Array) -> Array:
        """Sum an (n, d) array within each independent unit."""
        if self._groups is None:
            return rows
        return np.column_stack(
            [np.bincount(self._groups, self._model.counts * column) for column in rows.T]
        )

    def _by_row(self, units: Array) -> Array:
        return units if self._groups is None else units[self._groups]

    def _second_moment(self, units: Array) -> Array:
        return (units.T * self._multiplicity) @ units / self.n

    @cached_property
    def _singular(self) -> str | None:
        """Why I has no inverse, or None if it has one."""
        d, I, spectrum = len(self._u), self._I, self._spectrum
        if self._groups is not None and len(self._multiplicity) <= d:
            return f"there are only {len(self._multiplicity)} clusters for {d} coefficients"
        if (balanced := self._model.balanced_scores(self._u)) is not None:
            I = self._second_moment(self._by_unit(balanced))
            spectrum = rates.eigenvalues(self._J, I)
        if spectrum[0] > 1e-11 * spectrum[-1]:
            return None
        quiet = self._bread @ np.linalg.eigh(I)[1][:, 0]
        return (
            f"the scores do not vary along {self._model.along(quiet)}, as happens when a level "
            "has one row (leverage 1) or lies within one cluster"
        )

    def _require_inverse(self, purpose: str) -> None:
        if self._singular:
            raise CalibrationError(
                f"{purpose} needs the inverse of I, but {self._singular}. Use 'ws2' or 'cm'."
            )


def require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise CalibrationError(
            f"Expected the result of gbcal.fit, fit_loss or fit_pymc, not {type(fit).__name__}."
        )
    if fit._least is not None and not np.isclose(
        fit._model.total(fit._u[None])[0], fit._least, rtol=1e-12, atol=0
    ):
        raise CalibrationError(
            "The loss has changed since it was fitted, so it must read a variable that has been "
            "altered. Fit again, and pass all that the loss needs as data."
        )
    return fit


def check_rows(n: float, names: tuple[str, ...], advice: str = "Add rows or remove terms.") -> None:
    if n <= len(names):
        raise CalibrationError(
            f"There are {n:g} observations for {len(names)} parameters ({listing(names)}), "
            f"and calibration needs more observations than parameters. {advice}"
        )


def finish(model: Model, u: Array, groups: Array | None) -> Fit:
    """Make the Fit of a minimised model, after the checks that every kind of model gets."""
    fit = Fit(model, u, groups, model.total(u[None])[0] if type(model) is FunctionModel else None)
    if not (np.isfinite(fit._J).all() and np.isfinite(fit._I).all()):
        raise CalibrationError(
            "J or I overflows at the minimiser. Rescale the response or the loss."
        )
    noise = np.sqrt(abs((fit._bread @ fit._I @ fit._bread).trace()))
    if noise <= 1e-12 * np.linalg.norm(u):
        raise CalibrationError(PERFECT_FIT)
    model.check(u)
    if fit._singular:
        warn(f"I is singular: {fit._singular}. The uncertainty in that direction is understated.")
    return fit
