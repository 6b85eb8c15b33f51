"""Step three: weighted draws from the Gibbs posterior, and the test of its credible region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .basics import Array, CalibrationError
from .proposal import random_root, standard_t

EFFICIENCY = 0.4  # the effective size that must be reached, as a share of the draws asked for


@dataclass(frozen=True)
class Target:
    """A Gibbs posterior but for its rate. Each function takes points, one a row."""

    total_loss: Callable[[Array], Array]
    log_prior: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Proposal:
    """Points from a t distribution q, with the loss and the prior at each."""

    target: Target
    center: Array
    root: Array  # of the t's scale matrix
    points: Array
    loss: Array
    log_prior: Array
    log_q: Array  # up to a constant


def propose(target: Target, center: Array, root: Array, z: Array, log_q: Array) -> Proposal:
    """Move points z of the standard t to ``center``, and give them the shape ``root``."""
    points = (root @ z.T + center[:, None]).T  # center + root @ z, for each row
    loss, log_prior = target.total_loss(points), target.log_prior(points)
    return Proposal(target, center, root, points, loss, log_prior, log_q)


class WeightedSample:
    """The posterior as ``points`` and ``weights``. They are ordered, so use them all."""

    def __init__(self, proposal: Proposal, omega: float, refined: bool = False) -> None:
        self.proposal, self.omega, self.points = proposal, omega, proposal.points
        self.refined = refined  # whether the first proposal had to be replaced
        self.log_densities = proposal.log_prior - omega * proposal.loss
        self.log_weights = self.log_densities - proposal.log_q
        self.weights = normalize(self.log_weights)
        self.ess = float(effective_size(self.weights))

    def covers(self, theta: ArrayLike, level: float = 0.95) -> bool:
        """Whether θ lies in the highest-density region of probability ``level``."""
        target, point = self.proposal.target, np.array([theta], dtype=float)
        log_density = target.log_prior(point) - self.omega * target.total_loss(point)
        return mass_above(log_density[0], self.log_densities, self.weights) < level


def mass_above(log_density: float, log_densities: Array, weights: Array) -> float:
    """The posterior probability of all the points that are denser than this."""
    return float(weights @ (log_densities > log_density))


def threshold(level: float, log_densities: Array, weights: Array) -> float:
    """The log density on the boundary of the highest-density region."""
    order = np.argsort(log_densities)
    position = np.searchsorted(np.cumsum(weights[order]), 1 - level)
    return float(log_densities[order[position]])


def normalize(log_weights: Array) -> Array:
    """Weights that add up to one."""
    largest = log_weights.max(axis=-1, keepdims=True)  # taken out, to avoid overflow
    weights = np.exp(log_weights - largest)
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: Array) -> Array:
    """Kish's number of equal draws that are worth as much as these, whose weights add up to one."""
    return 1 / np.vecdot(weights, weights)


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and covariance."""
    mean = weights @ points
    centered = points - mean
    return mean, (centered.T * weights) @ centered


def importance_sample(
    target: Target, omega: float, center: Array, cov: Array, size: int, rng: np.random.Generator
) -> WeightedSample:
    """Draw from prior × exp(−ω × loss), given a guess at its centre and its covariance."""
    z, log_q = standard_t(size, len(center))
    proposal = propose(target, center, random_root(cov, rng), z, log_q)
    return refine(WeightedSample(proposal, omega), rng)


def refine(sample: WeightedSample, rng: np.random.Generator) -> WeightedSample:
    """While a few points hold most of the weight, move the proposal towards them."""
    size, d = sample.points.shape
    wanted, close_tries = EFFICIENCY * size, 0
    for _ in range(60):
        if sample.ess >= wanted:
            return sample
        if np.isnan(sample.ess) or close_tries > 6:
            break
        # Flatten the weights until enough points count to give a mean and a covariance.
        weights, power = sample.weights, 1.0
        while effective_size(weights) < wanted / 8 and power > 1e-12:
            power /= 2
            weights = normalize(power * sample.log_weights)
        center, cov = moments(sample.points, weights)
        # If the proposal has twice been close and still fell short, take more points.
        if power == 1:
            close_tries += 1
        z, log_q = standard_t(size * 2 ** max(close_tries - 2, 0), d)
        try:
            proposal = propose(sample.proposal.target, center, random_root(cov, rng), z, log_q)
        except np.linalg.LinAlgError:
            break
        sample = WeightedSample(proposal, sample.omega, refined=True)
    raise CalibrationError(
        f"The importance weights degenerate (effective size {sample.ess:.0f}, where {wanted:.0f} "
        f"is needed): this posterior in {d} dimensions is far from normal, or improper.",
        "Give it a proper prior, or use NUTS through gbcal.sample with a built-in loss or a PyMC model.",
    )
