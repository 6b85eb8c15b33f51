"""Losses under which it does not matter how far out a far response lies, and Huber's among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from gbcal._base import Array, CalibrationError, installed, warn
from gbcal._methods.models.regression import Regression
from gbcal.losses import Huber

# In median deviations of the response. A response further out than _FAR would drown the rest of
# the loss in rounding error, and one beyond _ROUGH would spoil least squares as a start.
_FAR, _ROUGH = 1e7, 100


class RobustRegression(Regression):
    @cached_property
    def _bulk(self) -> tuple[float, float]:
        """The response's median and its median deviation, from enough rows to tell a magnitude."""
        some = (self.y - self.offset)[:: 1 + len(self.y) // 1000]
        gaps = np.abs(some - (middle := np.median(some)))
        return middle, np.median(gaps[gaps > 0]) if gaps.any() else 1.0

    def pulled_in(self, deviations: float) -> Array:
        """The response, with whatever lies beyond this many median deviations put at that distance."""
        middle, limit = self.offset + self._bulk[0], deviations * self._bulk[1]
        return self.y.clip(middle - limit, middle + limit)

    def rough_eta(self) -> Array:
        return self.pulled_in(_ROUGH)

    def solved(self) -> tuple[Self, Array]:
        """Where the loss is a straight line, moving a response changes it only by a constant."""
        near = replace(self, y=self.pulled_in(_FAR))
        if self.built_in and (far := near.y != self.y).any():
            u = near.solve()
            # The fit must stay well away from those rows, and their slopes be as they were.
            y, eta, middle = near.y[far], self.eta(u)[far], self.pulled_in(0)[far]
            same = self.loss.slope(y, eta) == self.loss.slope(self.y[far], eta)
            if (same & (np.abs(eta - middle) < np.abs(y - middle) / 100)).all():
                return near, u
        return super().solved()


@dataclass(frozen=True, eq=False, kw_only=True)
class HuberRegression(RobustRegression):
    loss: Huber

    def shortcut_total(self, points: Array) -> Array | None:
        """The loss equals its second-order expansion, except where a row crosses a kink."""
        if not installed("numba"):
            return None
        from gbcal._methods.models.huber_kinks import kink_corrections  # loads numba

        residuals, weights = self.y - self.eta(points[0]), self.weights * self.counts
        return self.expansion(points) + kink_corrections(
            points - points[0], self.X, residuals, weights, float(self.loss.c)
        )

    def no_minimizer(self, u: Array) -> CalibrationError:
        return CalibrationError(
            f"The loss is flat along {self.flattest(u)}. {self._scale_advice(u)}"
        )

    def check(self, u: Array) -> None:
        inside = self.counts @ (self.curvatures(u) > 0)
        if inside < max(0.2 * self.counts.sum(), len(u) + 1):
            warn(f"J is unreliable. {self._scale_advice(u)}")

    def _scale_advice(self, u: Array) -> str:
        sizes = np.abs(self.y - self.eta(u))
        scale = np.median(sizes) / special.ndtri(0.75)
        return (
            f"Huber loss curves only where a residual lies within c = {self.loss.c:g}, which holds for "
            f"{(sizes <= self.loss.c).sum()} of {len(sizes)} rows. The residuals have a scale of about "
            f"{scale:.3g}: rescale the response, or use losses.Huber({1.345 * scale:.3g})."
        )
