"""The one object that every rule for the rate, and every posterior, is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbcal import rates
from gbcal._base import Array, CalibrationError
from gbcal._importance import Target
from gbcal._input.options import resolve_prior
from gbcal._models.contract import Model
from gbcal.priors import Prior


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The scores, J and I of a model at its minimiser.

    A unit is a cluster, or else a row, and units are independent. Every array is in the model's
    working coordinates: the user's θ is ``model.basis @ u``, and ``to_working`` goes back.
    """

    model: Model
    u: Array  # the minimiser
    groups: Array | None  # each row's cluster, numbered from 0

    @cached_property
    def n(self) -> int:
        """The number of observations, counting frequency weights."""
        return round(self.model.counts.sum())

    @cached_property
    def counts(self) -> Array:
        """How often each unit occurs."""
        return self.model.counts if self.groups is None else np.ones(self.groups.max() + 1)

    @property
    def scores(self) -> Array:
        """Each unit's gradient. It is as large as the design, so it is not kept."""
        return self.by_unit(self.model.scores(self.u))

    @cached_property
    def J(self) -> Array:
        return self.model.hessian(self.u) / self.n

    @cached_property
    def I(self) -> Array:  # noqa: E743
        return self.second_moment(self.scores)

    @cached_property
    def bread(self) -> Array:
        return np.linalg.inv(self.J)

    @cached_property
    def cov(self) -> Array:
        return self.bread @ self.I @ self.bread / self.n

    @cached_property
    def eigenvalues(self) -> Array:
        return rates.eigenvalues(self.J, self.I)

    @cached_property
    def to_working(self) -> Array:
        return np.linalg.inv(self.model.basis)

    def variances(self, cov: Array) -> Array:
        """The variances of the user's coefficients, from a covariance in working coordinates."""
        return (self.model.basis @ cov @ self.model.basis.T).diagonal()

    def by_unit(self, rows: Array) -> Array:
        """Sum an (n, d) array within each unit."""
        if self.groups is None:
            return rows
        return np.column_stack(
            [np.bincount(self.groups, self.model.counts * column) for column in rows.T]
        )

    def by_row(self, units: Array) -> Array:
        """Give each row its unit's value."""
        return units if self.groups is None else units[self.groups]

    def second_moment(self, scores: Array) -> Array:
        """I, had the units these scores."""
        return (scores.T * self.counts) @ scores / self.n

    def target(self, prior: Prior | str | None) -> Target:
        """The loss with the prior that a ``prior=`` option stands for. None is the model's own."""
        density = self.model.prior if prior is None else resolve_prior(prior, len(self.u))
        return Target(self.model.total, density, self.model.basis)

    @cached_property
    def singular(self) -> str | None:
        """Why I has no inverse, or None if it has one."""
        d, I, spectrum = len(self.u), self.I, self.eigenvalues
        if self.groups is not None and len(self.counts) <= d:
            return f"there are only {len(self.counts)} clusters for {d} coefficients"
        if (balanced := self.model.balanced_scores(self.u)) is not None:
            I = self.second_moment(self.by_unit(balanced))
            spectrum = rates.eigenvalues(self.J, I)
        if spectrum[0] > 1e-11 * spectrum[-1]:
            return None
        quiet = self.bread @ np.linalg.eigh(I)[1][:, 0]
        return (
            f"the scores do not vary along {self.model.along(quiet)}, as happens when a level "
            "has one row (leverage 1) or lies within one cluster"
        )

    def require_inverse(self, method: str) -> None:
        if self.singular:
            raise CalibrationError(
                f"{method!r} needs the inverse of I, but {self.singular}. Use 'ws2' or 'cm'."
            )
