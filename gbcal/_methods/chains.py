"""Two samplers that need no gradient. Each gives θ by chain, draw and term, and its statistics."""

import numpy as np
from scipy import linalg

from gbcal._base import Array, progress
from gbcal._limits import check_draws
from gbcal._methods.adjusted import Stretch
from gbcal._methods.models.model import Model
from gbcal._methods.models.regression import Regression
from gbcal.core import Normal, Prior, WeightedSample
from gbcal.core.draws import Proposal, propose
from gbcal.core.proposal import degrees_of_freedom, log_t


def metropolis(
    model: Model,
    fitted: WeightedSample,
    rng: np.random.Generator,
    draws: int,
    tune: int,
    chains: int,
) -> tuple[Array, dict[str, Array]]:
    """Independence Metropolis–Hastings. Unlike resampling, it keeps diagnostics meaningful."""
    steps, theta, lp, accepted = 2 * (tune + draws), [], [], []
    check_draws(steps // 2, 8 * len(model.names))
    for _ in progress(range(chains), "Chains"):
        offers = WeightedSample(_independent(fitted.proposal, steps, rng), fitted.omega)
        hurdles = offers.log_weights + rng.exponential(size=steps)
        path = np.zeros(steps, dtype=int)
        for step in range(1, steps):
            current = path[step - 1]
            path[step] = step if hurdles[step] > offers.log_weights[current] else current
        kept = slice(2 * tune, None, 2)  # every second step, so that few draws repeat
        theta.append(model.theta(offers.points)[path[kept]])
        lp.append(offers.log_densities[path[kept]])
        accepted.append((path == np.arange(steps))[kept])
    return np.array(theta), {"lp": np.array(lp), "accepted": np.array(accepted)}


def _independent(proposal: Proposal, size: int, rng: np.random.Generator) -> Proposal:
    """Independent points from the same t distribution."""
    freedom = degrees_of_freedom(d := len(proposal.center))
    standard = rng.standard_normal((size, d))
    standard /= np.sqrt(rng.chisquare(freedom, (size, 1)) / freedom)
    return propose(proposal.target, proposal.center, proposal.root, standard, log_t(standard))


def gaussian_draws(
    model: Regression,
    stretch: Stretch,
    prior: Prior,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, dict[str, Array]]:
    """Independent draws, of shape (chain, draw), from a posterior that is exactly normal."""
    # Without the prior, θ = center + axes @ z for a standard normal z.
    center, axes = model.basis @ stretch.center, model.basis @ np.linalg.cholesky(stretch.cov)
    d = len(center)
    precision, pull = np.eye(d), np.zeros(d)
    if isinstance(prior, Normal):
        scaled = axes.T / np.array(prior.sd)
        precision += scaled @ scaled.T
        pull = scaled @ ((np.array(prior.mean) - center) / np.array(prior.sd))
    root = np.linalg.cholesky(precision)
    noise = rng.standard_normal((shape[0] * shape[1], d))
    z = linalg.cho_solve((root, True), pull) + linalg.solve_triangular(root.T, noise.T).T
    theta = (center + z @ axes.T).reshape(*shape, d)

    least = stretch.total(model, stretch.center[None])[0]
    logp = prior.log_density(theta) - least - (z**2).sum(axis=1).reshape(shape) / 2
    # Programs may read the statistics that NUTS gives. Here no step is taken, and nothing is tuned.
    unused = dict.fromkeys(["depth", "n_steps", "index_in_trajectory"], 0)
    unused |= dict.fromkeys(["diverging", "maxdepth_reached", "tuning"], False)
    undefined = [
        "step_size",
        "step_size_bar",
        "mean_tree_accept",
        "mean_tree_accept_sym",
        "energy_error",
    ]
    filled = {k: np.full(shape, v) for k, v in (unused | dict.fromkeys(undefined, np.nan)).items()}
    return theta, filled | {"logp": logp, "energy": -logp}
