"""Models given as a function from θ to per-row losses, differentiated numerically."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from gbcal._base import Array, CalibrationError, finite_part, row_label
from gbcal._limits import check_size
from gbcal._methods.models.model import Model, perfect_fit
from gbcal.core.minimizer import descend

# Times the usual spread of rows' losses. Second differences magnify a rounding error of 1e-16 by
# 1e8, so such a row adds as much noise to the Hessian as an ordinary row adds signal.
_DWARFING = 1e8
_SUSPECT = 1e4  # a row far below that can still, by the luck of rounding, keep a search from ending
_SMALL_MOVE = 0.01  # a search that moves less than this has a basis that fits its end
_WELL_SCALED = 4  # curvatures within this factor of 1 make the fixed steps accurate
_FLAT = 3e7  # the condition number of a basis. Its square, that of J, is at the limit of floats
_KINK = 0.25  # the share by which a finer step must change the Hessian, to count as a kink


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel(Model):
    """Any smooth loss.

    ``solve_from`` chooses the basis so that a unit step in any direction raises the
    mean loss by about as much as rows differ. Fixed step sizes then suit every model.
    """

    function: Callable[[Array], Array]

    may_change = True

    def losses(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([self.function(theta) for theta in points @ self.basis.T])

    def scores(self, u: Array) -> Array:
        steps = 1e-5 * np.eye(len(u))
        return (self.losses(u + steps) - self.losses(u - steps)).T / 2e-5

    def hessian(self, u: Array, step: float = 1e-4) -> Array:
        steps = step * np.eye(len(u))
        hessian = np.empty((len(u), len(u)))
        for j, k in combinations_with_replacement(range(len(u)), 2):
            along, across = steps[j] + steps[k], steps[j] - steps[k]
            a, b, c, d = self.losses(u + np.array([along, across, -across, -along]))
            hessian[j, k] = hessian[k, j] = self.counts @ ((a - b) - (c - d)) / (4 * step**2)
        return hessian

    def row_hessians(self, u: Array) -> Callable[[Array], Array]:
        check_size(len(self.counts) * len(u), len(u), " once every row has its own Hessian")
        slices = [self.scores(u + step) - self.scores(u - step) for step in 1e-4 * np.eye(len(u))]
        hessians = np.stack(slices, axis=-1) / 2e-4
        return lambda vectors: np.einsum("ijk,ik->ij", hessians, vectors)

    def solve_from(self, theta: Array) -> tuple[Self, Array]:
        """Find a good basis and the minimiser together, starting from θ."""
        with np.errstate(all="ignore"):
            model = first = self._rescaled(theta)
            before = np.ptp(self.function(theta))
            for _ in range(3):
                start = np.linalg.solve(model.basis, theta)
                u = descend(model, start)
                theta = model.basis @ u
                if np.abs(u - start).max() < _SMALL_MOVE:
                    break
                model = model._rescaled(theta)
            vanished = np.ptp(self.function(theta)) < 1e-17 * before
            if vanished and first._rises_all_round(theta, before):
                raise perfect_fit()
            plain, stop = model, np.linalg.solve(model.basis, theta)
            for _ in range(4):
                u = descend(model, np.linalg.solve(model.basis, theta))
                theta = model.basis @ u
                curvatures, axes = np.linalg.eigh(finite_part(model.hessian(u)))
                curvatures = curvatures / model.counts.sum() / model.loss_scale(u)
                well_scaled = 1 / _WELL_SCALED < curvatures[0] <= curvatures[-1] < _WELL_SCALED
                if well_scaled and model._is_smooth(u):
                    return model, model.minimize(u)
                stretch = axes / np.sqrt(np.abs(curvatures).clip(1e-6))
                model = replace(model, basis=model.basis @ stretch)
                rows = model.basis / np.linalg.norm(model.basis, axis=1)[:, None]
                if not np.linalg.cond(rows) < _FLAT:
                    break
            raise plain.no_curvature(stop)

    def _rises_all_round(self, theta: Array, scale: float) -> bool:
        """Whether the loss rises on every side, as it does not where it merely dies away."""
        u = np.linalg.solve(self.basis, theta)
        steps = np.eye(len(theta))
        here = self.total_at(u)
        rises = self.total(u + np.vstack([steps, -steps])) - here
        return bool((np.isfinite(rises) & (rises > 1e-6 * (scale + abs(here)))).all())

    def _rescaled(self, theta: Array) -> Self:
        """Give each parameter a unit, by finding a step that bends the loss just visibly."""
        plain = replace(self, basis=np.eye(len(theta)))
        wanted = 1e-2 * plain.loss_scale(theta) * self.counts.sum()
        here, units = plain.total_at(theta), []
        sizes = np.abs(self.basis).max(axis=1)
        for axis, size in zip(np.diag(sizes), sizes, strict=True):
            low, high = -30.0, 30.0  # bisect the logarithm of the step
            for _ in range(8):
                middle = (low + high) / 2
                ends = theta + np.exp(middle) * np.array([axis, -axis])
                bend = plain.total(ends).sum() - 2 * here
                low, high = (middle, high) if abs(bend) < wanted else (low, middle)
            units.append(10 * size * np.exp(low))
        return replace(self, basis=np.diag(units))

    def _is_smooth(self, u: Array) -> bool:
        """At a kink, or where rounding is all there is, the Hessian depends on the step."""
        usual = self.hessian(u)
        gaps = [np.linalg.norm(self.hessian(u, step) - usual) for step in (1e-5, 2e-6)]
        return bool(max(gaps) < _KINK * np.linalg.norm(usual, 2))

    def kinked_or_flattest(self, u: Array) -> str:
        """Name the parameters along which the loss has a kink, or else is flattest."""
        usual, finer = (finite_part(self.hessian(u, step)) for step in (1e-4, 2e-6))
        changes, axes = np.linalg.eigh(finer - usual)
        kinked = np.abs(changes).max() > _KINK * np.linalg.norm(usual, 2)
        return self.names_along(axes[:, np.abs(changes).argmax()]) if kinked else self.flattest(u)

    def _sizes(self, u: Array) -> Array:
        """The size of each row's loss, as a multiple of the amount by which rows usually differ."""
        return np.abs(self.losses(u[None])[0]) * (self.counts > 0) / self.loss_scale(u)

    def _far_row(self, u: Array) -> CalibrationError:
        row = self._sizes(u).argmax()
        return CalibrationError(
            f"The loss of {row_label(None, row)} (counting from 0) is "
            f"{self.losses(u[None])[0, row]:.3g}, so far above the others that rounding hides its "
            "derivatives. Mend or cap that row, or use a built-in loss."
        )

    def _fits_without_far_rows(self, u: Array) -> bool:
        """Rounding decides how a far row makes a search fail, so the symptom cannot tell us."""
        far = self._sizes(u) > _SUSPECT
        if far.any():
            with suppress(CalibrationError):
                self.with_counts(self.counts * ~far).solve_from(self.basis @ u)
                return True
        return False

    def check(self, u: Array) -> None:
        """A row whose loss dwarfs the others' has derivatives that are all rounding error."""
        if self._sizes(u).max() > _DWARFING:
            raise self._far_row(u)

    def no_minimizer(self, u: Array) -> CalibrationError:
        return self._far_row(u) if self._fits_without_far_rows(u) else super().no_minimizer(u)

    def no_curvature(self, u: Array) -> CalibrationError:
        if self._fits_without_far_rows(u):
            return self._far_row(u)
        return CalibrationError(
            f"The loss has no usable curvature along {self.kinked_or_flattest(u)}, so J is singular or does "
            "not exist.",
            "Either the data cannot pin these parameters down (no unique finite minimiser), or the "
            "loss is made of straight pieces. Remove or fix the parameter, smooth the loss, or use "
            "losses.Quantile for absolute error.",
        )
