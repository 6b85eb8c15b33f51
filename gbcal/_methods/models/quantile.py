"""Quantile loss, which has no curvature: a linear program minimises it, and a kernel gives J."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from gbcal._base import Array, CalibrationError, effective_count, row_dots, warn
from gbcal._methods.models.robust import RobustRegression
from gbcal.core import Risk
from gbcal.core.risk import gram
from gbcal.losses import Quantile

_FEWEST_BEYOND = 10  # with fewer rows, the interval hangs on the shape of a tail that is not seen
_FEWEST_VALUES = 4  # near the fit. With fewer, their steps are as large as a standard error
_LOPSIDED = 20  # the kernel's window is at most this many times its part on the inner side


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileRegression(RobustRegression):
    loss: Quantile

    smooth = False

    def minimize(self, start: Array) -> Array:
        """The exact minimum. In a long table, only rows near the fit enter the linear program."""
        n, d = self.X.shape
        if d == 1:
            return self._weighted_quantile()
        size = int(10 * d + 2 * np.sqrt(n))
        if n > max(2000, 4 * size):
            start = self._approach(start)
            residuals = self.y - self.eta(start)
            order = np.argsort(np.abs(residuals) / np.sqrt(row_dots(self.X, self.X)).clip(1e-300))
            near = np.zeros(n, dtype=bool)
            while size < n:
                near[order[:size]] = True
                if (u := self._solve(start, near)) is not None:
                    # If no other row has changed sides, holding them to their sides lost nothing.
                    crossed = ~near & ((self.y - self.eta(u)) * np.where(residuals < 0, -1, 1) < 0)
                    if not crossed.any():
                        return u
                    near |= crossed & (crossed.sum() < size)
                size *= 2
        if (u := self._solve(start, np.ones(n, dtype=bool))) is None:
            raise CalibrationError("The quantile fit did not converge. Rescale the response.")
        return u

    @property
    def _level(self) -> float:
        """A hair below q. Where a whole range minimises the loss, this picks its lower end."""
        return self.loss.q * (1 - 1e-4 / len(self.y))

    def _weighted_quantile(self) -> Array:
        """With one coefficient, the loss's slope rises by a step as the fit passes each row."""
        if not (rows := self.X[:, 0] != 0).any():  # as in a resample
            raise self.no_minimizer(np.zeros(1))
        z, kinks = self.X[rows, 0], (self.y - self.offset)[rows] / self.X[rows, 0]
        steps, order = np.abs(z) * (self.weights * self.counts)[rows], np.argsort(kinks)
        descent = steps @ np.where(z > 0, self._level, 1 - self._level)
        return kinks[order[[np.searchsorted(steps[order].cumsum(), descent)]]]

    def _approach(self, u: Array) -> Array:
        """Newton's method, with the curvature that the nearest tenth of the rows suggest."""
        weights, value = self.weights * self.counts, self.total_at(u)
        for _ in range(40):
            residuals = self.y - self.eta(u)
            window = np.quantile(np.abs(residuals), 0.1)
            near = np.abs(residuals) <= window
            curvature = gram(self.X[near], weights[near]) + 1e-3 * weights.sum() * np.eye(len(u))
            step = 2 * window * np.linalg.solve(curvature, self.gradient(u))
            for _ in range(6):
                if (trial := self.total_at(u - step)) < value:
                    break
                step /= 2
            else:
                break
            u, value = u - step, trial
            if np.linalg.norm(step) < window / np.sqrt(len(residuals)):
                break
        return u

    def _solve(self, start: Array, near: Array) -> Array | None:
        """The minimiser when the other rows stay on the side that they have at ``start``."""
        # The dual program has only d constraints, and their multipliers are the solution.
        residuals, q = self.y - self.eta(start), self._level
        sizes = np.abs(residuals[near])
        scale = np.quantile(sizes, 0.75) or sizes.max() or 1.0
        weights = self.weights * self.counts
        weights = weights / weights.mean()
        solution = optimize.linprog(
            -residuals[near] / scale,
            A_eq=self.X[near].T,
            b_eq=(((residuals < 0) - q) * weights * ~near) @ self.X,
            bounds=np.outer(weights[near], [q - 1, q]),
            method="highs-ipm",
            options={"presolve": len(residuals) <= 2000},  # which takes quadratic time
        )
        return start - scale * solution.eqlin.marginals if solution.success else None

    def curvatures(self, u: Array) -> Array:
        """Powell's estimate, with a normal kernel and Hall and Sheather's bandwidth."""
        residuals, q = self.y - self.eta(u), self.loss.q
        z = special.ndtri(q)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        bandwidth = (shape * special.ndtri(0.975) ** 2 / self.counts.sum()) ** (1 / 3)
        bandwidth = min(bandwidth, 0.99 * q, 0.99 * (1 - q))
        # Residuals between these quantiles fill the window; the kernel has the window's variance.
        low, high = np.quantile(
            residuals, [q - bandwidth, q + bandwidth], weights=self.counts, method="inverted_cdf"
        )
        rounding = np.median(self._rounding)
        if high - low <= rounding:
            raise CalibrationError(
                f"The residuals near the {q:g} quantile are tied (a discrete response, "
                "or a perfect fit), so they have no density and J "
                "does not exist. Quantile loss needs a continuous response and rows on both sides."
            )
        # Far out in a tail the window reaches the last row, which may be a blunder.
        inner = -low if q > 0.5 else high
        window = min(high - low, _LOPSIDED * inner) if inner > rounding and q != 0.5 else high - low
        width = window / np.sqrt(12)
        kernel = np.exp(-(np.minimum(np.abs(residuals) / width, 40) ** 2) / 2)
        return self.weights * kernel / (width * np.sqrt(2 * np.pi))

    def natural_rate(self, u: Array) -> float:
        """The residuals' density at the quantile, over q(1 − q): J / I for a lone quantile."""
        q = self.loss.q
        return self.counts @ self.curvatures(u) / (q * (1 - q) * self.counts @ self.weights**2)

    def score_variance(self, u: Array) -> Array:
        """A row's slope takes two values, whose chances are known if the curve has the right form.

        That is far steadier than the slopes' own squares. But a wrong form can leave too many rows
        beyond the curve in places. So we add any excess that the squares show, shrunk by its noise.
        """
        q, rows = self.loss.q, self.X * self.weights[:, None]
        known = q * (1 - q) * gram(rows, self.counts)
        slopes = self.loss.slope(self.y, self.eta(u))
        extra = np.where(self._on_fit(u), 0, slopes**2 - q * (1 - q))
        excesses, axes = linalg.eigh((rows.T * (self.counts * extra)) @ rows, known)
        noises = q * (1 - q) * (1 - 2 * q) ** 2 * (self.counts @ (rows @ axes) ** 4)
        clear = excesses > np.sqrt(noises)
        directions, sizes = known @ axes[:, clear], excesses[clear]
        return known + directions * (sizes - noises[clear] / sizes) @ directions.T

    def shortcut_total(self, points: Array) -> Array:
        """A row that none of the points can take across the fit adds only a straight line."""
        center = points.mean(axis=0)
        steps, residuals = points - center, self.y - self.eta(center)
        largest_move = np.sqrt(row_dots(self.X, self.X) * row_dots(steps, steps).max())
        near = np.abs(residuals) <= largest_move
        slopes = ((residuals < 0) - self.loss.q) * self.weights * self.counts * ~near
        far = steps @ (slopes @ self.X) - slopes @ residuals
        return far + Risk.total(self.with_counts(self.counts * near), points) if near.any() else far

    @cached_property
    def _rounding(self) -> Array:
        """How large each row's residual may be and still count as zero."""
        sizes = np.abs(self.y)
        return 1e-10 * (sizes + np.median(sizes[sizes > 0] if sizes.any() else 0))

    def _on_fit(self, u: Array) -> Array:
        return np.abs(self.y - self.eta(u)) <= self._rounding

    def balanced_scores(self, u: Array) -> Array:
        """A row on the kink has a range of slopes. Take those that cancel the other rows'."""
        slopes, free = self.slopes(u), self._on_fit(u)
        pull = (self.counts * slopes * ~free) @ self.X
        slopes[free] = np.linalg.lstsq(self.X[free].T * self.counts[free], -pull)[0]
        return self.X * slopes[:, None]

    def check(self, u: Array) -> None:
        beyond = round(self.counts.sum() * min(self.loss.q, 1 - self.loss.q), 6)
        if beyond < (wanted := max(_FEWEST_BEYOND, 3 * len(u))):
            warn(
                f"Only about {beyond:.0f} rows lie beyond the {self.loss.q:g} quantile, where "
                f"{wanted} are needed, so J and the intervals are unreliable. Get more rows, or "
                "choose a quantile nearer the middle."
            )
        # The fit could as well have passed through any of the nearest 2√n rows.
        n, order = self.counts.sum(), np.argsort(np.abs(self.y - self.eta(u)))
        near = order[: 1 + np.searchsorted(self.counts[order].cumsum(), 2 * np.sqrt(n))]
        alike = np.bincount(np.unique(self.y[near], return_inverse=True)[1], self.counts[near])
        on_fit = self.counts @ self._on_fit(u)  # d rows always are, and may be repeated
        if on_fit > 3 * len(u) + 0.02 * n or effective_count(alike) < min(_FEWEST_VALUES, n**0.25):
            warn(
                "Many rows lie exactly on the fitted quantile, or share a few values near it. J "
                "assumes a continuous response, so the intervals are unreliable."
            )
