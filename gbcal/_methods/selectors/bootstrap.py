"""Rates that resample the data: bootstrap calibration, and Matsubara's score matching."""

import numpy as np
from scipy import optimize

from gbcal import rates
from gbcal._base import Array, CalibrationError, Seed, generator, progress, whole
from gbcal._limits import check_draws
from gbcal._methods.resample import Refit, refits
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior, importance_sample
from gbcal.core.draws import EFFICIENCY, effective_size, mass_above, normalize


def _draw(
    refit: Refit, prior: Prior, estimate: Array, omega: float, draws: int, rng: np.random.Generator
) -> Array:
    """One resample's log prior, loss and log proposal: at θ̂ in column 0, and then at its draws."""
    reweighted, u, hessian = refit
    model = reweighted()
    cov = np.linalg.inv(omega * hessian)
    proposal = importance_sample(model.target(prior), omega, u, cov, draws, rng).proposal
    first = [prior.log_density(model.theta(estimate)), model.total_at(estimate), np.inf]
    return np.column_stack([first, [proposal.log_prior, proposal.loss, proposal.log_q]])


def _masses(tables: list[Array], omega: float) -> tuple[Array, float]:
    """How large each resample's region must be to hold θ̂, and the smallest effective size."""
    masses, worst = [], np.inf
    for log_prior, loss, log_proposal in tables:
        values = log_prior - omega * loss
        weights = normalize(values - log_proposal)
        masses.append(mass_above(values[0], values, weights))
        worst = min(worst, float(effective_size(weights)))
    return np.array(masses), worst


def bootstrap_calibration(
    sandwich: Sandwich,
    *,
    level: float = 0.95,
    B: int = 200,
    draws: int = 1000,
    prior: Prior | None = None,
    random_seed: Seed = None,
) -> float:
    """The rate at which a share ``level`` of the resamples' regions hold θ̂."""
    rng, prior = generator(random_seed), sandwich.model.prior if prior is None else prior
    B = whole("B", B, least=int(np.ceil(1 / min(level, 1 - level) - 1e-9)))
    check_draws(draws, 3 * B)
    resamples = list(refits(sandwich, B, rng))

    def excess(log_omega: float, tables: list[Array]) -> float:
        # The Weibull position is the one that a new resample falls below with probability `level`.
        masses = _masses(tables, np.exp(log_omega))[0]
        return float(np.quantile(masses, level, method="weibull") - level)

    # A proposal that is too wide does less harm than one that is too narrow.
    anchor = 0.85 * rates.cm(sandwich.J, sandwich.I, level)
    for _ in range(12):
        tables = [
            _draw(refit, prior, sandwich.u, anchor, draws, rng)
            for refit in progress(resamples, "Posteriors")
        ]
        low, high = np.log(anchor / 1.5), np.log(anchor * 2)
        if excess(low, tables) > 0:
            anchor /= 2
        elif excess(high, tables) < 0:
            anchor *= 2.5
        else:
            anchor = np.exp(optimize.brentq(excess, low, high, (tables,), xtol=1e-4))
            if _masses(tables, anchor)[1] >= EFFICIENCY * draws / 2:
                return anchor
    raise CalibrationError(
        f"The search for the 'bc' rate did not converge (it had reached {anchor:.3g}). "
        "If the prior is strong, no rate may give this coverage: try a wider one."
    )


def matsubara(
    sandwich: Sandwich, *, B: int = 200, prior: Prior | None = None, random_seed: Seed = None
) -> float:
    """The rate whose posterior best matches the score of the bootstrap minimisers."""
    model = sandwich.model
    log_prior = (model.prior if prior is None else prior).log_density
    R = sandwich.to_working
    variances = sandwich.variances(sandwich.cov + sandwich.naive_cov * sandwich.eigenvalues[-1])
    steps = np.diag(1e-5 * np.sqrt(variances))
    numerator = denominator = 0.0
    for _, u, _ in refits(sandwich, whole("B", B, least=10), generator(random_seed)):
        theta = model.basis @ u
        gradient = model.counts @ model.scores(u) @ R
        pull = (log_prior(theta + steps) - log_prior(theta - steps)) / (2 * steps.diagonal())
        numerator += gradient @ pull + (R.T @ model.hessian(u) @ R).trace()
        denominator += gradient @ gradient
    if not numerator > 0:
        raise CalibrationError(
            "Matsubara's rule has no positive solution: the prior outweighs the data. Widen it."
        )
    return numerator / denominator
