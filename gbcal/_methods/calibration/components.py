"""The eigenvalues of J⁻¹I, read from draws of each unit's log-likelihood. Chapter 26 derives it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gbcal._base import Array, CalibrationError, row_dots
from gbcal._methods.calibration.variances import satterthwaite, student
from gbcal._methods.units import Units

FEWEST_DRAWS = 100  # a variance from fewer has an error of more than a seventh
FEWEST_UNITS = 3  # two have one difference between them, which shows nothing of a spread
_LEAST_FREEDOM = 5  # below it, the tails of Student's t would let one outlier set the width
_FIRST_RANK = 16
_SWEEPS = 4  # each shrinks the error by the square of a ratio of eigenvalues
# The search stops at an eigenvalue that shows it has every parameter. Once it has one component for
# each parameter, or many, it stops at any that is well below 1.
_NEGLIGIBLE, _MANY, _BELOW_ONE = 0.02, 128, 0.6
_PIECES = 32  # work that would copy all the draws is done in so many
_SLACK, _ERRORS = 0.2, 4  # in a curvature: for a posterior's shape, and Monte Carlo standard errors
_SHRINKAGE = 2.5  # horseshoes and spikes raise it by up to this many times z's skew and kurtosis
_EffectiveSizes = Callable[[Array], Array]  # of each column, in an array of (chain, draw, column)


@dataclass(frozen=True, eq=False)
class Components:
    """The directions in which the units disagree by more than the posterior allows for."""

    units: Units
    centered: Array  # (draw, cell): the log-likelihoods, less both kinds of mean
    total: Array  # the whole log-likelihood at each draw, less its mean
    chains: int  # each has been centred by itself
    z: Array  # (draw, component), each with variance 1
    weight_shifts: Array  # (cell, component): the weights that shift it by the spread that it lacks
    eigenvalues: Array
    excess: Array  # the variance that each lacks, allowing for the error in its eigenvalue
    sizes: Array  # each one's effective number of draws
    leading: Array  # (draw, component): these, and those that need no widening too

    @property
    def effective_draws(self) -> float:
        return float(np.median(self.sizes)) if len(self.sizes) else len(self.z)

    @property
    def count(self) -> int:
        return int(self.units.count(self.centered.shape[1]))

    def false_curvature(self, lenient: bool = False) -> float | None:
        """The first check: along z, a posterior's log-likelihood is −h z²/2 for an h from 0 to 1.

        Chapter 26 calls it γ. Returns the h of a component for which that is clearly untrue, if there is one.
        """
        squares = self.z**2 - (self.z**2).mean(axis=0)
        squares -= self.z * (self.z * squares).mean(axis=0)  # a skewed z goes with its square
        h = -2 * self.total @ squares / (squares**2).sum(axis=0)
        errors = 2 * self.total.std() / squares.std(axis=0) / np.sqrt(self.sizes)
        # Part of z may be quadratic in clusters' own effects, and h may stray by that part's share.
        # It is hardly more than a few units' worth of the total's variance.
        quadratic = np.minimum(4 * self.total.var() / self.count / self.eigenvalues, 1)
        # A shrinkage prior may curve upwards, and raise h. But then z is far from normal.
        unusual = np.hypot((self.z**3).mean(axis=0), (self.z**4).mean(axis=0) - 3)
        beyond = abs(h - h.clip(-quadratic, 1 + quadratic + lenient * _SHRINKAGE * unusual))
        return next(iter(h[beyond > _SLACK + _ERRORS * errors]), None)

    @cached_property
    def _regressors(self) -> Array:
        """An orthonormal basis. Two labellings may find the same component."""
        squares, axes = np.linalg.eigh(self.leading.T @ self.leading)
        distinct = squares > 1e-6 * len(self.leading)
        return self.leading @ (axes[:, distinct] / np.sqrt(squares[distinct]))

    def share_seen(self, x: Array) -> Array:
        """The second check: each column's adjusted R² on the units' log-likelihoods."""
        by_chain = x.reshape(self.chains, -1, x.shape[1])
        x = (by_chain - by_chain.mean(axis=1, keepdims=True)).reshape(x.shape)
        explained = ((self._regressors.T @ x) ** 2).sum(axis=0) / (x**2).sum(axis=0)
        by_chance = min(self._regressors.shape[1] / (len(x) - self.chains), 0.99)
        return ((explained - by_chance) / (1 - by_chance)).clip(0, 1)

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


def _leading_eigenvectors(centered: Array, parameters: int) -> tuple[Array, Array, Array]:
    """The largest eigenvalues of the columns' covariance, their vectors, and the components.

    Subspace iteration never forms the covariance, so the cost is linear in the number of units.
    """
    count, rank = len(centered) - 1, _FIRST_RANK
    while True:
        rank = min(rank, *centered.shape)
        basis = np.random.default_rng(0).normal(size=(centered.shape[1], rank))
        basis = basis.astype(centered.dtype)  # or NumPy would copy float32 draws as float64
        for _ in range(_SWEEPS):
            basis = np.linalg.qr(((centered @ basis).T @ centered).T)[0]
        projected = (centered @ basis).astype(float)
        values, axes = np.linalg.eigh(projected.T @ projected / count)
        small = _NEGLIGIBLE if rank < min(parameters, _MANY) else _BELOW_ONE
        if rank == min(centered.shape) or values[0] < small:
            kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
            values, axes = values[kept], axes[:, kept]
            return values, basis @ axes, projected @ axes / np.sqrt(values)
        rank *= 2


def pieces(length: int) -> list[Array]:
    return np.array_split(np.arange(length), min(length, _PIECES))


def components(cells: Array, units: Units, parameters: int, ess: _EffectiveSizes) -> Components:
    """From log-likelihoods of shape (chain, draw, cell), which are overwritten."""
    centered = cells.reshape(-1, cells.shape[2])
    if len(centered) < FEWEST_DRAWS:
        raise CalibrationError(
            f"There are {len(centered)} draws, and calibration needs {FEWEST_DRAWS} or more."
        )
    # Each chain has its own centre, so that chains which disagree do not pass for noisy data. But a
    # short chain's centre is mostly noise, so those are joined.
    chains = len(cells) if cells.shape[1] >= FEWEST_DRAWS else 1
    for chain in centered.reshape(chains, -1, cells.shape[2]):
        chain -= chain.mean(axis=0, dtype=float).astype(chain.dtype)
    total = centered.sum(axis=1).astype(float)
    centered -= (total / cells.shape[2]).astype(centered.dtype)[:, None]
    if units.count(cells.shape[2]) < FEWEST_UNITS:
        parts = [0 * part.T for part in units.unit_sums(centered.T)]
    elif units.separate:
        parts = [centered]
    else:
        by_piece = [units.unit_sums(centered[rows].T) for rows in pieces(len(centered))]
        parts = [np.hstack(way).T for way in zip(*by_piece, strict=True)]
    spectra = [_leading_eigenvectors(part, parameters) for part in parts]
    found = [_excess_variance(each, chains, units, centered, ess) for each in spectra]
    zs, shifts, *others = zip(*found, strict=True)
    arrays = np.hstack(zs), units.to_cells(list(shifts)), *map(np.hstack, others)
    return Components(units, centered, total, chains, *arrays)


def _excess_variance(
    spectrum: tuple[Array, ...], chains: int, units: Units, cells: Array, ess: _EffectiveSizes
) -> tuple[Array, ...]:
    """For one set of independent units, the arrays of ``Components`` from z to leading."""
    values, loadings, leading = spectrum
    large = (values > 1).sum()
    sizes = ess(leading[:, :large].reshape(chains, -1, large)) if large else np.empty(0)
    # Monte Carlo error alone spreads equal eigenvalues this far (the Marchenko–Pastur edge).
    real = np.flatnonzero(values[:large] > (1 + np.sqrt(large / sizes)) ** 2)
    values, loadings, z = values[real], loadings[:, real], leading[:, real]
    persistence = np.array([units.persistence(each) for each in z.T.astype(cells.dtype) @ cells])
    excess = (values * persistence.clip(1) - 1) * _small_sample_factor(loadings)
    return z, loadings * np.sqrt(excess / values), values, excess, sizes[real], leading


def _small_sample_factor(loadings: Array) -> Array:
    """Fitting takes up some of the units' spread, and Student's t allows for the error in the rest."""
    units, fitted = loadings.shape
    freedom = np.maximum(satterthwaite(1 / (loadings**4).sum(axis=0), units), _LEAST_FREEDOM)
    return student(freedom) * units / max(units - fitted, units / 2)
