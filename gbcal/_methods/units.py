"""The object that turns rows' scores, or their log-likelihoods, into independent units.

Rows are first added up within *cells*. A cell is a row or a cluster, and is then itself a unit. In
a series it is a time, and with crossed labellings or in a panel it is a pair of labels. Those cells
depend on one another, and the units are sums of them. Chapter 27 derives all three.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from gbcal._base import Array, CalibrationError, listing, row_dots, row_label
from gbcal.core.risk import gram

_MOST_COSINES = 256  # a standard error from so many is within 5% or so
# The correction for a lag-one correlation explodes as that nears 1. So a memory, 1 / (1 − ρ), counts
# for no more than the longer of these: so many cells, or this share of the series.
_LONGEST_MEMORY, _LONGEST_SHARE = 100 / 3, 1 / 6
# A cosine that sees under this share of the variance leans too hard on the working model. So it is
# left out, unless that would leave so few that Student's t is a tenth wider than the normal.
_FAINT, _FEWEST_KEPT = 0.5, 13
_CLEAR = 2  # the gain in log-likelihood that is significant at about 5%
_BLIND = 0.1  # units that the fit leaves so small a share of a variance cannot estimate it


def _members(groups: Array) -> Any:
    """The matrix that adds up rows within groups."""
    n = len(groups)
    return sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), (groups.max() + 1, n))


@dataclass(frozen=True, eq=False)
class Units:
    """Independent rows, or clusters."""

    groups: Array | None = None  # each row's cell, numbered from 0
    labels: Any = None  # what the user calls each cell
    dates: Mapping[str, Any] = field(default_factory=dict)  # any that the rows carry, undeclared

    separate: ClassVar[bool] = True  # whether the cells are independent of one another
    fewest_tested: ClassVar[int] = 20  # no study of coverage has fewer units

    @cached_property
    def _members(self) -> Any:
        return None if self.groups is None else _members(self.groups)

    def sums(self, rows: Array, counts: Array | None = None) -> Array:
        """Add up an (n, k) array within each cell. A row that is a cell keeps its count apart."""
        if self.groups is None:
            return rows
        return self._members @ (rows if counts is None else counts[:, None] * rows)

    def by_row(self, cells: Array) -> Array:
        """Give each row its cell's value."""
        return cells if self.groups is None else cells[self.groups]

    def unit_sums(self, cells: Array) -> list[Array]:
        """The cells' values as independent units, once for each way of dividing them."""
        return [cells]

    def to_cells(self, parts: list[Array]) -> Array:
        """The transpose of ``unit_sums``, with the parts' columns side by side."""
        return parts[0]

    def count(self, cells: float) -> float:
        """The number of independent units, given that of the cells."""
        return cells

    def meat(self, cells: Array, counts: Array) -> Array:
        """The covariance of the sum of all the cells' scores, with no correction."""
        return gram(cells, counts)

    def variance(self, influence: Array, shares: Array, pulls: Array) -> tuple[float, float]:
        """The variance of the sum of the cells' influences, and its degrees of freedom.

        It is corrected as Bell and McCaffrey would, under a working model: ``shares`` are the
        influences' variances, from which fitting takes the covariance ``pulls @ pulls.T``.
        """
        left = shares - row_dots(pulls, pulls)
        if left.sum() < _BLIND * shares.sum():
            return 0.0, 1.0
        squares = shares @ (2 * left - shares) + ((pulls.T @ pulls) ** 2).sum()
        return influence @ influence * shares.sum() / left.sum(), left.sum() ** 2 / squares

    def persistence(self, influence: Array) -> float:
        """The factor by which a variance from ``unit_sums`` falls short, for dependence that it cuts."""
        return 1.0

    def enough_for(self, parameters: int) -> Self:
        """The same, with more units than parameters if their number is ours to choose."""
        return self

    def require_separate(self, method: str) -> None:
        if not self.separate:
            raise CalibrationError(
                f"{method!r} takes independent rows or clusters one at a time, and these data have "
                "none. Use gbcal.calibrate or gbcal.intervals, or the large-sample rate 'cm'."
            )

    def name(self, cell: Any) -> str:
        if self.groups is not None:
            return f"cluster {listing([self.labels[cell]])}"
        return row_label(self.labels, cell) + (" (counting from 0)" if self.labels is None else "")

    def __str__(self) -> str:
        return "" if self.groups is None else f" in {self.groups.max() + 1:,} clusters"


@dataclass(frozen=True, eq=False, kw_only=True)
class Crossed(Units):
    """Two rows may be dependent if they share either label."""

    first: Array  # each cell's cluster in the one labelling
    second: Array

    separate = False
    fewest_tested = 10

    @cached_property
    def _ways(self) -> list[Any]:
        return [_members(self.first), _members(self.second)]

    def unit_sums(self, cells: Array) -> list[Array]:
        return [way @ cells for way in self._ways]

    def to_cells(self, parts: list[Array]) -> Array:
        return np.hstack([parts[0][self.first], parts[1][self.second]])

    def count(self, cells: float) -> float:
        return min(way.shape[0] for way in self._ways)

    def overlap(self, cells: Array) -> Array:
        """The units of the dependence that both labellings count."""
        return cells

    def meat(self, cells: Array, counts: Array) -> Array:
        """Each labelling counts the pairs within a cell, so those are taken off once.

        The difference need not be a covariance. If it is not, each labelling only adds to the
        cells' own meat, in the directions in which it exceeds that.
        """
        both = self.overlap(cells)
        if not np.isfinite(own := both.T @ both).all():
            return own
        sizes, axes = np.linalg.eigh(own)
        seen = sizes > 1e-13 * sizes[-1]
        root, whiten = (axes[:, seen] * sizes[seen] ** power for power in (0.5, -0.5))
        same = np.eye(seen.sum())
        excesses = [part.T @ part - same for part in self.unit_sums(cells @ whiten)]
        if (np.linalg.eigvalsh(same + sum(excesses)) <= 1e-8).any():
            excesses = [(v * w.clip(0)) @ v.T for w, v in map(np.linalg.eigh, excesses)]
        return root @ (same + sum(excesses)) @ root.T

    def variance(self, influence: Array, shares: Array, pulls: Array) -> tuple[float, float]:
        """Never less than by either labelling alone, and with the fewer degrees of freedom."""
        plain = super().variance
        (first, one), (second, other) = map(plain, *map(self.unit_sums, (influence, shares, pulls)))
        own, freedom = plain(influence, shares, pulls)[0], min(one, other)
        return max(first + second - own, first, second, own * (freedom <= 1)), freedom

    def name(self, cell: Any) -> str:
        return f"the rows labelled {listing(self.labels[cell])}"

    def __str__(self) -> str:
        return " in {:,} by {:,} crossed clusters".format(*(way.shape[0] for way in self._ways))


def _variance_of_sum(rho: Any, terms: float) -> Any:
    """Of so many neighbours in an AR(1) series of variance 1."""
    return terms * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**terms) / (1 - rho) ** 2


def _correlation(series: Array, width: int, grid: Array) -> float:
    """The ρ ≥ 0 of an AR(1) whose neighbouring sums of this width are as correlated as ours."""
    sums = np.convolve(series, np.ones(width))
    implied = _variance_of_sum(grid, 2 * width) / _variance_of_sum(grid, width) / 2 - 1
    return float(np.interp(sums[width:] @ sums[:-width] / (sums @ sums), implied, grid))


def _density(rho: Any, frequencies: Array) -> Array:
    """The spectrum of an AR(1) of variance 1."""
    return (1 - rho**2) / (1 - 2 * rho * np.cos(frequencies) + rho**2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(Units):
    """The cells are in order of time, and the units are their projections on slow cosines."""

    times: int  # a long series has several in a cell
    parameters: int = 0

    separate = False
    fewest_tested = 8

    @cached_property
    def _frequencies(self) -> Array:
        cells = len(self.labels)
        wanted = max(min(int(0.4 * self.times ** (2 / 3)), _MOST_COSINES), self.parameters + 2)
        return np.pi * np.arange(1, min(wanted + 1, cells)) / cells

    @cached_property
    def _cosines(self) -> Array:
        middles = np.arange(len(self.labels)) + 0.5
        return np.sqrt(2 / len(self._frequencies)) * np.cos(np.outer(self._frequencies, middles))

    def unit_sums(self, cells: Array) -> list[Array]:
        return [self._cosines @ cells]

    def to_cells(self, parts: list[Array]) -> Array:
        return self._cosines.T @ parts[0]

    def count(self, cells: float) -> float:
        return len(self._frequencies)

    def meat(self, cells: Array, counts: Array) -> Array:
        (units,) = self.unit_sums(cells)
        return units.T @ units

    def _support(self, influence: Array, grid: Array) -> Array:
        """The cosines' log-likelihood under an AR(1) of each ρ, and of the size that suits it best."""
        densities = _density(grid[:, None], self._frequencies)
        sizes = ((self._cosines @ influence) ** 2 / densities).mean(axis=1)
        return -np.log(densities * sizes[:, None].clip(1e-300)).sum(axis=1) / 2

    def _spectrum(self, influence: Array) -> Array:
        """Under a working AR(1), each cosine's variance over that of the whole series' sum."""
        squares = influence**2
        if not squares.any():
            return np.ones(len(self._frequencies))
        # A normal series has a third as many effective terms as it has terms.
        length = min(3 / ((squares / squares.sum()) ** 2).sum(), len(influence))
        grid = 1 - 1 / np.geomspace(1, max(_LONGEST_MEMORY, _LONGEST_SHARE * len(influence)), 200)
        # Noise can hide a slow component from neighbouring cells, but not from sums of several.
        widths = {1, max(1, round(len(influence) / len(self._frequencies) / 2))}
        rho = max(_correlation(influence, width, grid) for width in widths)
        # One that hides from those too still shows in the slowest cosines.
        support = self._support(influence, grid)
        if support.max() > np.interp(rho, grid, support) + _CLEAR:
            rho = max(rho, grid[support.argmax()])
        # The estimate is biased low, and to err low costs more than to err high.
        rho = min(rho + (2 + 4 * rho) / length, grid[-1])
        return _density(rho, self._frequencies) * length / _variance_of_sum(rho, length)

    def persistence(self, influence: Array) -> float:
        return 1 / self._spectrum(influence).mean()

    def variance(self, influence: Array, shares: Array, pulls: Array) -> tuple[float, float]:
        spectrum = self._spectrum(influence)
        count = max(_FEWEST_KEPT, (spectrum > _FAINT * spectrum[0]).sum())
        waves = (self._cosines * np.sqrt(spectrum)[:, None])[:count]
        taken, units = waves @ pulls, self._cosines[:count] @ influence
        left = (waves * shares) @ waves.T - taken @ taken.T
        if left.trace() < _BLIND * (waves**2).sum(axis=0) @ shares:
            return super().variance(influence, shares, pulls)[0], 1.0
        return units @ units * shares.sum() / left.trace(), left.trace() ** 2 / (left**2).sum()

    def enough_for(self, parameters: int) -> Self:
        """Cosines with fewer than six cells to a wave would see too little of the dependence."""
        return replace(self, parameters=parameters) if parameters < len(self.labels) / 3 else self

    def name(self, cell: Any) -> str:
        return f"the time {self.labels[cell]}"

    def __str__(self) -> str:
        return f" at {self.times:,} times"


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel(Crossed):
    """Two rows may be dependent if they are of one cluster, or near in time."""

    series: Series  # whose cells are the second labelling

    fewest_tested = 6

    def unit_sums(self, cells: Array) -> list[Array]:
        clusters, periods = super().unit_sums(cells)
        return [clusters, *self.series.unit_sums(periods)]

    def to_cells(self, parts: list[Array]) -> Array:
        return super().to_cells([parts[0], self.series.to_cells(parts[1:])])

    def count(self, cells: float) -> float:
        return min(self._ways[0].shape[0], self.series.count(cells))

    def overlap(self, cells: Array) -> Array:
        """Each cluster's own series, on each cosine."""
        tables = (sparse.csr_array((each, (self.second, self.first))) for each in cells.T)
        return np.column_stack([self.series.unit_sums(table)[0].ravel() for table in tables])

    def variance(self, influence: Array, shares: Array, pulls: Array) -> tuple[float, float]:
        """By clusters, with what the series shows beyond the dependence within each cluster."""
        clusters, periods = ([way @ x for x in (influence, shares, pulls)] for way in self._ways)
        (first, one), (second, other) = Units().variance(*clusters), self.series.variance(*periods)
        waves, within = self.unit_sums(influence)[1], self.overlap(influence[:, None])[:, 0]
        shared = second * max(1 - within @ within / (waves @ waves or np.inf), 0)
        if not (total := max(first + shared, second)):
            return 0.0, 1.0
        # Cochran would weigh each part's error by its share. But a few cosines often understate
        # the series' share, so we go halfway from his degrees of freedom to the fewer.
        weighted = (first / one + (total - first) / other) / total
        return total, 2 / (weighted + 1 / min(one, other))

    def persistence(self, influence: Array) -> float:
        first, second = (part @ part for part in self.unit_sums(influence))
        longer = self.series.persistence(self._ways[1] @ influence)
        return (first + longer * second) / (first + second)

    def __str__(self) -> str:
        return f" in {self._ways[0].shape[0]:,} clusters{self.series}"
