"""The Gibbs posterior of a fit: its density, and weighted draws from it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, Seed, generator, positive, whole
from gbcal._frontend.result import Fit, sandwich_of
from gbcal._frontend.terms import by_term, prior_for
from gbcal._limits import MAX_DRAWS
from gbcal._methods.models.model import Model
from gbcal.core import Risk, WeightedSample
from gbcal.core.draws import moments
from gbcal.priors import Prior
from gbcal.regions import Region


class WeightedDraws:
    """A posterior as draws with weights. Get one from :func:`weighted_draws`.

    Attributes
    ----------
    theta
        The draws, one a row. They are ordered, so use all of them, and only with their weights.
    weights
        They sum to one.
    ess
        Kish's effective sample size, 1 / Σ weights².
    refined
        Whether the first proposal was too poor and had to be replaced.
    """

    __module__ = "gbcal"

    def __init__(self, sample: WeightedSample, model: Model, prior: Prior) -> None:
        self._region = partial(
            Region,
            _log_density=partial(_log_density, model, prior, sample.omega),
            _values=sample.log_densities,
            _weights=sample.weights,
            _names=model.names,
        )
        self.theta, self.weights = model.theta(sample.points), sample.weights
        self.ess, self.refined = sample.ess, sample.refined

    @cached_property
    def mean(self) -> Array:
        """The posterior mean."""
        return self.weights @ self.theta

    @cached_property
    def cov(self) -> Array:
        """The posterior covariance."""
        return moments(self.theta, self.weights)[1]

    def region(self, level: float = 0.95) -> Region:
        """The joint highest-density region."""
        return self._region(positive("level", level, below=1))

    def __repr__(self) -> str:
        return f"<{len(self.theta):,} weighted draws, effective size {self.ess:,.0f}>"


def _log_density(model: Model, prior: Prior, omega: float, theta: Any) -> Array:
    """At points in the user's coordinates, along the last axis."""
    theta, d = np.asarray(by_term("theta", theta, model.names), dtype=float), len(model.names)
    if theta.shape[-1:] != (d,) or not np.isfinite(theta).all():
        raise CalibrationError(
            f"A point must have {d} finite coordinates, in the order of fit.params."
        )
    points = theta.reshape(-1, d)
    # Row by row. A model's shortcuts are for points that lie close together, and these may not.
    losses = Risk.total(model, np.linalg.solve(model.basis, points.T).T)
    return (prior.log_density(points) - omega * losses).reshape(theta.shape[:-1])


def log_posterior(
    fit: Fit, omega: float, *, prior: Prior | str | None = None
) -> Callable[[Any], Array]:
    """The function θ ↦ log prior(θ) − ω × loss(θ), up to a constant.

    It takes points along the last axis. One that is labelled by term is matched by label.
    """
    sandwich, omega = sandwich_of(fit), positive("omega", omega)
    density: Any = partial(_log_density, sandwich.model, prior_for(sandwich, prior), omega)
    density.terms = sandwich.model.names
    return density


def weighted_draws(
    fit: Fit,
    omega: float,
    *,
    prior: Prior | str | None = None,
    draws: int = 5000,
    random_seed: Seed = None,
) -> WeightedDraws:
    """Importance-sample the Gibbs posterior, prior included, in about a millisecond.

    The proposal is a Student t about the minimiser. It is refined until the effective
    size is at least 40% of ``draws``, and if that fails the call refuses. Like any local
    method, it can miss a distant second mode. For one analysis, prefer :func:`sample`.

    Examples
    --------
    >>> import gbcal
    >>> fit = gbcal.fit("art ~ ment", gbcal.datasets.biochemists(), loss="poisson")
    >>> region = gbcal.weighted_draws(fit, 0.4, random_seed=1).region(0.95)
    >>> region.contains(fit.params), region.contains([0.5, 0.0])
    (True, False)
    """
    sandwich = sandwich_of(fit)
    omega, draws = positive("omega", omega), whole("draws", draws, least=100, most=MAX_DRAWS)
    prior = prior_for(sandwich, prior)
    sample = sandwich.sample(prior, omega, draws, generator(random_seed))
    return WeightedDraws(sample, sandwich.model, prior)
