"""A user's PyMC model as a loss, with derivatives from PyTensor."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._frontend.pymc import autodiff
from gbcal._frontend.pymc.snapshot import Snapshot
from gbcal._limits import check_rows, check_size
from gbcal._methods.models.function import FunctionModel
from gbcal.priors import Prior

_LATENT = (
    "A single rate needs a fixed number of parameters as the data grow, which rules out a latent "
    "effect for each row or cluster. For such a model, use gbcal.calibrate with groups=."
)


@dataclass(frozen=True, eq=False)
class _ModelPrior(Prior):
    snapshot: Snapshot

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        if hyperparameters := self.snapshot.program.hyperparameters:
            raise CalibrationError(
                "This method needs the prior density of the likelihood's parameters, but "
                f"{listing(hyperparameters)} would have to be integrated out. Pass "
                "prior='flat' here; gbcal.sample still uses your priors."
            )
        values = np.apply_along_axis(self._at, -1, theta)
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)

    def _at(self, point: Array) -> float:
        return -sum(terms.sum() for terms in self.snapshot.call(autodiff.priors, point))


def too_many_parameters(parameters: int, n: int) -> bool:
    """Whether the parameters are so many that they probably grow with the data."""
    return parameters > max(10, n / 5)


def _point(snapshot: Snapshot, theta: Array) -> Array:
    """The likelihood does not read the rest of a point, so any values will do there."""
    return np.concatenate([theta, snapshot.start[len(theta) :]])


def _losses(snapshot: Snapshot, theta: Array) -> Array:
    return snapshot.call(autodiff.losses, _point(snapshot, theta))


@dataclass(frozen=True, eq=False, kw_only=True)
class PymcModel(FunctionModel):
    snapshot: Snapshot

    @property
    def variables(self) -> Collection[str]:
        return self.snapshot.program.variables

    @property
    def width(self) -> int:
        return self.snapshot.width()

    def _along_basis(self, function: Callable[..., Any], u: Array) -> list[Any]:
        point, rest = _point(self.snapshot, self.basis @ u), len(self.snapshot.start) - len(u)
        axes = np.pad(self.basis.T, [(0, 0), (0, rest)])
        return [self.snapshot.call(function, point, self.counts, v) for v in axes]

    def scores(self, u: Array) -> Array:
        return np.column_stack(self._along_basis(autodiff.derivative, u))

    def gradient(self, u: Array) -> Array:
        point = _point(self.snapshot, self.basis @ u)
        return self.snapshot.call(autodiff.gradient, point, self.counts)[: len(u)] @ self.basis

    def hessian(self, u: Array, step: float = 1e-4) -> Array:
        products = self._along_basis(autodiff.hessian_product, u)
        if products[0] is not None and np.isfinite(products).all():
            hessian = np.array(products)[:, : len(u)] @ self.basis
        else:
            ends = [self.gradient(u + v) - self.gradient(u - v) for v in step * np.eye(len(u))]
            hessian = np.array(ends) / (2 * step)
        return (hessian + hessian.T) / 2

    def check(self, u: Array) -> None:
        if error := self._at_an_edge(u):
            raise error
        n = len(self.counts)
        if too_many_parameters(len(u), n):
            warn(f"The likelihood has {len(u)} parameters for {n} observations. {_LATENT}")

    @np.errstate(all="ignore")
    def _at_an_edge(self, u: Array) -> CalibrationError | None:
        """The error for an estimate that runs to the edge of its range."""
        theta, least = self.basis @ u, self.total_at(u)
        slack = 1e-6 * self.loss_scale(u) * self.counts.sum()
        for name, axis in zip(self.names, np.eye(len(u)), strict=True):
            outwards = theta + 3 * np.sign(theta @ axis) * axis
            is_far_out = "__" in name and abs(theta @ axis) > 3  # on PyMC's transformed scale
            if is_far_out and self.counts @ self.function(outwards) < least + slack:
                return _edge_error(name)
        return None

    @np.errstate(all="ignore")
    def _lost_in_rounding(self, theta: Array, axis: Array) -> bool:
        """Whether the search ran along a flat loss until rounding error was all that it saw."""
        place = theta @ axis
        if abs(place) < 15:
            return False
        near, far = (self.function(theta + (np.sign(place) * k - place) * axis) for k in (12, 15))
        return bool(np.abs(far - near).mean() < 1e-4)

    @np.errstate(all="ignore")
    def _ends_nearby(self, theta: Array, axis: Array, below: float) -> bool:
        """Whether the loss keeps falling along an axis until, all at once, it is infinite."""
        for sign in (1, -1):
            for step in np.geomspace(1e-6, 10, 15) * sign:
                losses = self.function(theta + step * axis)
                if np.isinf(losses).any():
                    return True
                if not self.counts @ losses < below - 1e-9 * abs(below):
                    break
        return False

    def no_minimizer(self, u: Array) -> CalibrationError:
        return self.no_curvature(u)

    def no_curvature(self, u: Array) -> CalibrationError:
        if bounded := self.snapshot.program.bounded_by_unknowns:
            return CalibrationError(
                f"A bound of {listing(bounded)} is itself unknown, so the likelihood cannot tell "
                "the two apart on PyMC's unconstrained scale.",
                "Give it fixed bounds, or try gbcal.calibrate, which needs no minimiser.",
            )
        for name, axis in zip(self.names, np.eye(len(u)), strict=True):
            if self._ends_nearby(self.basis @ u, axis, self.total_at(u)):
                return CalibrationError(
                    f"The estimate of {name!r} lies where an observation is about to become "
                    "impossible: a bound of the data's distribution is itself unknown.",
                    "The loss has no curvature there, so the theory does not apply. Fix that bound.",
                )
            if "__" in name and self._lost_in_rounding(self.basis @ u, axis):
                return _edge_error(name)
        return self._at_an_edge(u) or CalibrationError(
            f"The likelihood has no usable curvature along {self.kinked_or_flattest(u)}, so it has no unique "
            "finite minimiser with a J.",
            "Either it has a kink (as Laplace has), or the data cannot pin these parameters down "
            "without their priors: look for a redundant intercept, a scale times standardised "
            "effects, or the basis of a Gaussian process. Remove what is redundant, "
            "or use gbcal.calibrate, which needs no minimiser (with groups=, for group effects).",
        )


def _edge_error(name: str) -> CalibrationError:
    return CalibrationError(
        f"The estimate of {name!r} runs to the edge of its range, as a Student t's nu does when "
        "the data have no heavy tails.",
        "J does not exist at a boundary. Fix this parameter or use the simpler model; or try "
        "gbcal.calibrate, which needs no minimiser.",
    )


def minimized(snapshot: Snapshot, n: int) -> tuple[PymcModel, Array]:
    """The model's loss and its minimiser. A start that leads nowhere is tried once more, from another."""
    d = snapshot.program.d
    names = snapshot.labels()[:d]
    check_rows(n, names, _LATENT)
    check_size(n, d)
    model = PymcModel(
        function=partial(_losses, snapshot),
        names=names,
        basis=np.eye(d),
        counts=np.ones(n),
        label="PyMC model",
        response=", ".join(name for block in snapshot.program.blocks for name in block.names),
        prior=_ModelPrior(snapshot),
        snapshot=snapshot,
    )
    scatter = np.random.default_rng(0).uniform(-1, 1, (20, d)) * np.geomspace(0.1, 20, 20)[:, None]
    starts = np.vstack([snapshot.start[:d], scatter])
    usable = (start for start in starts if np.isfinite(model.total_at(start)))
    if (first := next(usable, None)) is None:
        with np.errstate(all="ignore"):
            bad = ~np.isfinite(model.function(starts[0]))
        raise CalibrationError(
            f"The likelihood is zero or undefined at the model's initial point and near it, first "
            f"in row {bad.argmax()} ({bad.sum()} in all).",
            "Look for missing values in a covariate, or data that the distribution does not allow; "
            "otherwise set initval=.",
        )
    try:
        return model.solve_from(first)
    except CalibrationError:
        with suppress(CalibrationError, StopIteration):
            return model.solve_from(next(usable))
        raise
