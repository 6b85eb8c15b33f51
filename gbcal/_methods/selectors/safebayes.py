"""SafeBayes: the rate that best predicts each next observation."""

from collections.abc import Sequence

import numpy as np

from gbcal._base import Array, CalibrationError, Seed, generator, progress, warn
from gbcal._limits import check_draws
from gbcal._methods.sandwich import Sandwich
from gbcal.core import Prior, importance_sample
from gbcal.core.draws import EFFICIENCY, effective_size, moments, normalize

_GRID = tuple(0.5**k for k in range(7))


def safebayes(
    sandwich: Sandwich,
    *,
    grid: Sequence[float] = _GRID,
    start: int | None = None,
    prior: Prior | None = None,
    draws: int = 1000,
    random_seed: Seed = None,
) -> float:
    """The rate on a grid whose posteriors have the least expected loss on each next row.

    Rows (or clusters) are taken in the order given, and the first ``start`` are not scored.
    """
    if sandwich.groups is None and (sandwich.model.counts != 1).any():
        raise CalibrationError(
            "'safebayes' takes rows one at a time, so repeat them in place of freq_weights."
        )
    rng, prior = generator(random_seed), sandwich.model.prior if prior is None else prior
    check_draws(draws, 4 * max(len(sandwich.u), min(sandwich.n, 500)))
    first = _first_posterior(sandwich, start)
    natural, scores = 1 / sandwich.eigenvalues.mean(), []
    advice = f"The scale of this loss suggests rates near {natural:.3g}: set grid= accordingly."
    for omega in progress(grid, "SafeBayes"):
        try:
            scores.append(_sequential_loss(sandwich, prior, omega, first, draws, rng))
        except CalibrationError as error:
            raise CalibrationError(
                f"'safebayes' cannot sample an early posterior at the rate {omega:g}. {advice} "
                "Or raise start=, or give a proper prior."
            ) from error
    best = grid[int(np.argmin(scores))]
    if best == min(grid) < max(grid):
        warn(f"'safebayes' chose the smallest rate on its grid, {best:g}. Extend grid= downwards.")
    elif best == max(grid) < natural / 4:
        warn(f"'safebayes' chose the largest rate on its grid, {best:g}. {advice}")
    return best


def _unit_of_row(sandwich: Sandwich) -> Array:
    return sandwich.units.by_row(np.arange(len(sandwich.counts)))


def _first_posterior(sandwich: Sandwich, start: int | None) -> tuple[int, Array, Array]:
    """The first run of units that has a minimiser: by default 5d of them, or 10d, and so on."""
    seen = 5 * len(sandwich.u) if start is None else start
    while seen < len(sandwich.counts):
        model = sandwich.model.with_counts(sandwich.model.counts * (_unit_of_row(sandwich) < seen))
        try:
            u = model.minimize(sandwich.u)
            return seen, u, np.linalg.inv(model.hessian(u))
        except (CalibrationError, np.linalg.LinAlgError):
            if start is not None:
                break
            seen *= 2
    raise CalibrationError(
        "'safebayes' needs a first run of rows that has a minimiser, and rows left to predict. "
        "If the table is sorted, shuffle it; otherwise set start=."
    )


def _sequential_loss(
    sandwich: Sandwich,
    prior: Prior,
    omega: float,
    first: tuple[int, Array, Array],
    draws: int,
    rng: np.random.Generator,
) -> float:
    """Carry weighted draws from unit to unit, drawing afresh when the weights grow uneven."""
    model = sandwich.model
    unit = _unit_of_row(sandwich)
    seen, center, cov = first
    cov, total, units = cov / omega, 0.0, len(sandwich.counts)
    while seen < units:
        so_far = model.with_counts(model.counts * (unit < seen)).target(prior)
        posterior = importance_sample(so_far, omega, center, cov, draws, rng)
        points = posterior.points
        ahead = min(seen // 2 + 1, units - seen, 500)
        rows = np.flatnonzero((unit >= seen) & (unit < seen + ahead))
        coming = np.zeros((ahead, len(points)))
        np.add.at(coming, unit[rows] - seen, (model.losses_of(points, rows) * model.counts[rows]).T)
        coming = np.nan_to_num(coming, nan=1e100, posinf=1e100)
        weights = normalize(posterior.log_weights - omega * (np.cumsum(coming, axis=0) - coming))
        even = effective_size(weights) >= EFFICIENCY * draws / 2
        usable = ahead if even.all() else int(even.argmin())
        total += (weights[:usable] * coming[:usable]).sum()
        seen += usable
        center, cov = moments(points, weights[usable - 1])
    return total
