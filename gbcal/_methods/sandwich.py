"""The one object that every rule for the rate, and every posterior, is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbcal import rates
from gbcal._base import Array
from gbcal._methods.models.model import Model
from gbcal._methods.singular import Singularity, diagnose
from gbcal._methods.units import Units
from gbcal.core import Prior, WeightedSample, importance_sample


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The scores, J and I of a model at its minimiser.

    Scores and counts are by the cells of ``units``: rows or clusters, which are independent, or
    else cells whose dependence ``I`` allows for. Every array is in the model's working
    coordinates: the user's θ is ``model.basis @ u``, and ``to_working`` goes back.
    """

    model: Model
    u: Array  # the minimiser
    units: Units

    @property
    def groups(self) -> Array | None:
        return self.units.groups

    @cached_property
    def n(self) -> int:
        """The number of observations, counting frequency weights."""
        return round(self.model.counts.sum())

    @cached_property
    def counts(self) -> Array:
        """How often each unit occurs."""
        return self.model.counts if self.groups is None else np.ones(self.groups.max() + 1)

    @property
    def independent(self) -> int:
        """The number of independent units."""
        return round(self.units.count(self.counts.sum()))

    @property
    def scores(self) -> Array:
        """Each unit's gradient. It is as large as the design, so it is not kept."""
        return self.by_unit(self.model.scores(self.u))

    @cached_property
    def J(self) -> Array:
        return self.model.J(self.u)

    @cached_property
    def I(self) -> Array:
        return self.model.I(self.u) if self.groups is None else self.second_moment(self.scores)

    @cached_property
    def bread(self) -> Array:
        return np.linalg.inv(self.J)

    @cached_property
    def naive_cov(self) -> Array:
        """Of the posterior at ω = 1, in large samples."""
        return self.bread / self.n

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
        return self.units.sums(rows, self.model.counts)

    def second_moment(self, scores: Array) -> Array:
        """I, had the units these scores."""
        return self.units.meat(scores, self.counts) / self.n

    def sample(
        self, prior: Prior, omega: float, draws: int, rng: np.random.Generator
    ) -> WeightedSample:
        """Weighted draws from the Gibbs posterior, which is nearly normal about the minimiser."""
        cov = self.bread / (omega * self.n)
        return importance_sample(self.model.target(prior), omega, self.u, cov, draws, rng)

    def unit_hessians(self) -> Callable[[Array], Array]:
        """A function that multiplies row i of an array by unit i's Hessian."""
        multiply = self.model.row_hessians(self.u)
        return lambda vectors: self.by_unit(multiply(self.units.by_row(vectors)))

    @cached_property
    def singular(self) -> Singularity:
        """What is known of the directions in which I is zero. It is false if there are none."""
        return diagnose(self)
