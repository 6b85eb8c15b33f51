"""The eigenvalues of J⁻¹I, read from draws of each unit's log-likelihood. Chapter 26 derives it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gbcal._base import Array, CalibrationError, row_dots, warn
from gbcal._methods.calibration.variances import satterthwaite, student
from gbcal._methods.units import Units

FEWEST_DRAWS = 100  # a variance from fewer has an error of more than a seventh
_FEWEST_UNITS = 3  # two have one difference between them, which shows nothing of a spread
_LEAST_FREEDOM = 5  # below it, the tails of Student's t would let one outlier set the width
_FIRST_RANK = 16
_SWEEPS = 4  # each shrinks the error by the square of a ratio of eigenvalues
_NEGLIGIBLE = 0.6  # an eigenvalue so far below 1 that the search can stop there


@dataclass(frozen=True, eq=False)
class Components:
    """The directions in which the units disagree by more than the posterior allows for."""

    units: Units
    centered: Array  # (draw, cell): the log-likelihoods, less both kinds of mean
    z: Array  # (draw, component), each with variance 1
    weight_shifts: Array  # (cell, component): the weights that shift it by the spread that it lacks
    eigenvalues: Array
    excess: Array  # the variance that each lacks, allowing for the error in its eigenvalue
    effective_draws: float

    @property
    def count(self) -> int:
        return int(self.units.count(self.centered.shape[1]))

    @cached_property
    def stretches(self) -> tuple[Array, Array]:
        """Uncorrelated components, and a factor for each. Two labellings may find the same one."""
        axes, sizes, _ = np.linalg.svd(self.z * np.sqrt(self.excess), full_matrices=False)
        count = len(self.z) - 1
        return axes * np.sqrt(count), np.sqrt(1 + sizes**2 / count)

    def widen(self, x: Array) -> Array:
        """Stretch the part of each column of draws that goes with each component."""
        z, factors = self.stretches
        covariances = z.T @ (x - x.mean(axis=0)) / (len(x) - 1)
        return x + z * (factors - 1) @ covariances

    def row_weights(self, runs: int, rng: np.random.Generator) -> Array:
        """Weights for each run of a sampler, which shift a component by the variance that it lacks."""
        by_row = self.units.by_row(self.weight_shifts)
        shifts = _balanced_normals(runs, by_row.shape[1], rng) @ by_row.T
        # A lognormal has the same mean and variance as 1 + shift, and is never negative.
        variances = row_dots(by_row, by_row).clip(1e-12)
        logs = np.log1p(variances)
        return np.exp(shifts * np.sqrt(logs / variances) - logs / 2)


def _balanced_normals(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """Columns that have mean 0 and variance 1, and are as uncorrelated as can be."""
    sizes = np.tile(special.ndtri((np.arange(rows // 2) + 0.5) / rows)[:, None], columns)
    shuffled = rng.permuted(sizes, axis=0) * rng.choice([-1, 1], sizes.shape)
    left, _, right = np.linalg.svd(shuffled, full_matrices=False)
    nearest = left @ right
    nearest /= np.sqrt((nearest**2).mean(axis=0))
    return np.vstack([nearest, -nearest])


def _leading_eigenvectors(centered: Array) -> tuple[Array, Array]:
    """The eigenvalues above 1 of the columns' covariance, and their vectors, by subspace iteration.

    The covariance itself is never formed, so the cost is linear in the number of units.
    """
    count, rank = len(centered) - 1, _FIRST_RANK
    while True:
        rank = min(rank, *centered.shape)
        basis = np.random.default_rng(0).normal(size=(centered.shape[1], rank))
        for _ in range(_SWEEPS):
            basis = np.linalg.qr(((centered @ basis).T @ centered).T)[0]
        projected = centered @ basis
        values, axes = np.linalg.eigh(projected.T @ projected / count)
        if rank == min(centered.shape) or values[0] < _NEGLIGIBLE:
            large = np.flatnonzero(values > 1)[::-1]
            return values[large], basis @ axes[:, large]
        rank *= 2


def components(
    log_likelihood: Array, units: Units, effective_sizes: Callable[[Array], Array]
) -> Components:
    """From an array of shape (chain, draw, row), which may be overwritten.

    ``effective_sizes`` gives the effective number of draws in each column of such an array.
    """
    chains, draws, rows = log_likelihood.shape
    if chains * draws < FEWEST_DRAWS:
        raise CalibrationError(
            f"There are {chains * draws} draws, and calibration needs {FEWEST_DRAWS} or more."
        )
    # Each chain has its own centre, so that chains which disagree do not pass for noisy data.
    log_likelihood -= log_likelihood.mean(axis=1, keepdims=True)
    centered = units.sums(log_likelihood.reshape(-1, rows).T).T
    count = int(units.count(centered.shape[1]))
    if count < _FEWEST_UNITS:
        warn(
            f"The likelihood has {count} independent unit{'s' * (count != 1)}, too few to check "
            "the model's idea of the noise. This is the ordinary posterior."
        )
        z, weight_shifts = (np.empty((size, 0)) for size in centered.shape)
        return Components(units, centered, z, weight_shifts, np.empty(0), np.empty(0), len(z))
    if count < units.fewest_tested:
        warn(f"There are only {count} independent units, so the widening is rough.")
    centered -= centered.mean(axis=1, keepdims=True)
    parts = [part.T.reshape(chains, draws, -1) for part in units.unit_sums(centered.T)]
    found = [_excess_variance(part, units, centered, effective_sizes) for part in parts]
    zs, shifts, *others = zip(*found, strict=True)
    values, excess, sizes = map(np.concatenate, others)
    if (sizes < FEWEST_DRAWS).any():
        warn(
            f"The log-likelihood has only {sizes.min():.0f} effective draws, so the widening is "
            "rough, and may be too little. Run the sampler for longer."
        )
    effective = float(np.median(sizes)) if len(sizes) else len(centered)
    weight_shifts = units.to_cells(list(shifts))
    return Components(units, centered, np.hstack(zs), weight_shifts, values, excess, effective)


def _excess_variance(
    part: Array, units: Units, cells: Array, effective_sizes: Callable[[Array], Array]
) -> tuple[Array, ...]:
    """For one set of independent units: z, weight_shifts, eigenvalues, excess, and effective draws."""
    chains, part = len(part), part.reshape(len(cells), -1)
    values, loadings = _leading_eigenvectors(part)
    z, sizes = part @ loadings / np.sqrt(values), np.empty(0)
    if len(values):
        sizes = effective_sizes(z.reshape(chains, -1, len(values)))
    # Monte Carlo error alone spreads equal eigenvalues this far (the Marchenko–Pastur edge).
    real = values > (1 + np.sqrt(len(values) / sizes)) ** 2
    values, loadings, z = values[real], loadings[:, real], z[:, real]
    persistence = np.array([units.persistence(each) for each in z.T @ cells])
    excess = (values * persistence.clip(1) - 1) * _small_sample_factor(loadings)
    return z, loadings * np.sqrt(excess / values), values, excess, sizes


def _small_sample_factor(loadings: Array) -> Array:
    """Fitting takes up some of the units' spread, and Student's t allows for the error in the rest."""
    units, fitted = loadings.shape
    freedom = np.maximum(satterthwaite(1 / (loadings**4).sum(axis=0), units), _LEAST_FREEDOM)
    return student(freedom) * units / max(units - fitted, units / 2)
