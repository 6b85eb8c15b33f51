"""The Gibbs posterior of a fit: its density, and weighted draws from it."""

from collections.abc import Callable
from typing import Any

from gbcal._base import Array, Seed, generator, positive, whole
from gbcal._fit import Fit, require_fit
from gbcal._importance import Cloud, Target, WeightedDraws, gibbs, weigh
from gbcal.priors import Prior


def target_of(fit: Fit, prior: Prior | str | None) -> Target:
    model = require_fit(fit)._model
    return Target(model.total, fit._prior(prior), model.basis)


def log_posterior(
    fit: Fit, omega: float, *, prior: Prior | str | None = None
) -> Callable[[Any], Array]:
    """The function θ ↦ log prior(θ) − ω × loss(θ). It takes points along the last axis."""
    target = target_of(fit, prior)
    tilt = gibbs(positive("omega", omega))
    return lambda theta: target.log_density(theta, tilt)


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
    target = target_of(fit, prior)
    omega = positive("omega", omega)
    rng = generator(random_seed)
    cov = fit._bread / (omega * fit.n)
    cloud = Cloud.around(target, fit._u, cov, whole("draws", draws, least=100), rng)
    return weigh(cloud, gibbs(omega), rng)
