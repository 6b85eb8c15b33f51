"""A user's PyMC model as a loss, with derivatives from PyTensor."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, silence_notices, unknown, warn
from gbcal._input.columns import as_groups, finite
from gbcal._input.design import row_option
from gbcal._input.limits import check_rows, check_size
from gbcal._models.function import FunctionModel
from gbcal._models.pymc.autodiff import compile_functions
from gbcal.priors import Prior

_LATENT = (
    "The theory holds for a fixed number of parameters as the data grow, which rules out a "
    "latent effect for each row or cluster: integrate such effects out, and pass groups= for the "
    "dependence."
)


@dataclass(frozen=True, eq=False)
class _ModelPrior(Prior):
    function: Callable[[Array], Array] | None
    hyperparameters: tuple[str, ...]

    def log_density(self, theta: Any, xp: Any = np) -> Any:
        if self.function is None:
            raise CalibrationError(
                "This method needs the prior density of the likelihood's parameters, but "
                f"{listing(self.hyperparameters)} would have to be integrated out. Pass "
                "prior='flat' here; gbcal.sample still uses your priors."
            )
        return np.nan_to_num(
            np.apply_along_axis(self.function, -1, theta), nan=-np.inf, neginf=-np.inf
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PymcModel(FunctionModel):
    source: Any  # a private copy of the user's model
    likelihood: tuple[str, ...]  # the names of the terms that ω tempers
    reported: tuple[str, ...]  # the variables that a posterior holds
    shapes: dict[str, tuple[int, ...]]  # of the unconstrained parameters, in the order of θ
    total_gradient: Callable[[Array, Array], Array]  # (θ, counts) to the total's gradient
    # (θ, counts, v) to each row's derivative along v, and to the total's Hessian times v
    derivative: Callable[[Array, Array, Array], Array]
    hessian_product: Callable[[Array, Array, Array], Array] | None

    may_change = False

    def scores(self, u: Array) -> Array:
        return np.column_stack(
            [self.derivative(self.basis @ u, self.counts, v) for v in self.basis.T]
        )

    def gradient(self, u: Array) -> Array:
        return self.total_gradient(self.basis @ u, self.counts) @ self.basis

    def hessian(self, u: Array, step: float = 1e-4) -> Array:
        theta = self.basis @ u
        if self.hessian_product is not None:
            products = np.array([self.hessian_product(theta, self.counts, v) for v in self.basis.T])
        if self.hessian_product is None or not np.isfinite(products).all():
            # Some special functions have only a first derivative in PyTensor. Difference that.
            ends = [
                [self.total_gradient(theta + side * step * v, self.counts) for v in self.basis.T]
                for side in (1, -1)
            ]
            products = np.subtract(ends[0], ends[1]) / (2 * step)
        hessian = products @ self.basis
        return (hessian + hessian.T) / 2

    def point(self, u: Array) -> dict[str, Array]:
        """The unconstrained parameters by name."""
        cuts = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])[:-1]
        parts = np.split(self.basis @ u, cuts)
        return {
            name: part.reshape(shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def check(self, u: Array) -> None:
        n = len(self.counts)
        if len(u) > max(10, n / 5):
            warn(f"The likelihood has {len(u)} parameters for {n} observations. {_LATENT}")

    def no_curvature(self, u: Array) -> CalibrationError:
        return CalibrationError(
            f"{super().no_curvature(u)} Each parameter of the likelihood must be identified "
            "without its prior, so write a few group effects as Normal(mu, tau), not mu + tau * "
            f"z. {_LATENT}"
        )


def clone(model: Any) -> Any:
    """A copy with its own data. Initial values are hidden, since PyMC will not clone them."""
    from pymc.model.fgraph import clone_model

    stand_in = object.__new__(type(model))
    stand_in.__dict__.update(
        model.__dict__, rvs_to_initial_values=dict.fromkeys(model.rvs_to_initial_values)
    )
    cloned = clone_model(stand_in)
    cloned._coords = copy.deepcopy(cloned._coords)
    return cloned


def _likelihood_names(model: Any, potentials: Mapping[str, str]) -> tuple[str, ...]:
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise CalibrationError(
            f"The model has the discrete unknowns {listing(discrete)}. J and I are derivatives, "
            "so every unknown must be continuous: sum these out, or drop the rows whose missing "
            "values they stand for."
        )
    present = [potential.name for potential in model.potentials]
    for name in potentials:
        if name not in present:
            raise unknown("potential", name, present)
    if unclear := [name for name in present if potentials.get(name) not in ("prior", "likelihood")]:
        raise CalibrationError(
            f"ω tempers only the likelihood, and a Potential could be on either side. Say which, "
            f"for {listing(unclear)}: potentials={{{unclear[0]!r}: 'likelihood'}} or 'prior'."
        )
    names = [rv.name for rv in model.observed_RVs]
    names += [name for name in present if potentials[name] == "likelihood"]
    if not names:
        raise CalibrationError(
            "The model has no observed variable, so it has no loss to temper. Pass observed= to "
            "one."
        )
    return tuple(names)


def _labels(source: Any, rv: Any, name: str, start: Mapping[str, Array]) -> list[str]:
    shape = np.shape(start[name])
    dims = source.named_vars_to_dims.get(rv.name) or [None] * len(shape)
    axes = [source.coords.get(dim) or () for dim in dims]
    if tuple(map(len, axes)) != shape:
        axes = [range(size) for size in shape]
    return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in product(*axes)]


def _blocks(
    source: Any, likelihood: tuple[str, ...], terms: list[Any]
) -> dict[tuple[str, ...], Any]:
    """One vector of losses for each set of variables that describe the same observations."""
    by_rows: dict[object, dict[str, Any]] = {}
    for name, term in zip(likelihood, terms, strict=True):
        if term.ndim == 0:
            raise CalibrationError(
                f"{name!r} gives a single log-likelihood (one multivariate observation, a time "
                "series or a sum). Calibration needs one value for each of many independent "
                "observations."
            )
        dim = (source.named_vars_to_dims.get(name) or [None])[0]
        by_rows.setdefault(dim or (name,), {})[name] = -term.sum(axis=tuple(range(1, term.ndim)))
    return {tuple(members): sum(members.values()) for members in by_rows.values()}


def _clusters(groups: Any, sizes: dict[tuple[str, ...], int]) -> Array | None:
    n = sum(sizes.values())
    if groups is None:
        if len(set(sizes.values())) < len(sizes):
            warn(
                f"{listing(block[0] for block in sizes)} are taken as separate, independent "
                "observations. If variables of one length describe the same subjects, give them "
                "the same dims=, or pass groups=."
            )
        return None
    if isinstance(groups, Mapping):
        parts = []
        for block, size in sizes.items():
            given = [name for name in block if name in groups]
            if not given:
                raise CalibrationError(
                    f"groups has no entry for the observed variable {block[0]!r}."
                )
            parts.append(
                row_option(f"groups[{given[0]!r}]", groups[given[0]], None, size).astype(object)
            )
        groups = np.concatenate(parts)
    elif all(np.shape(groups) == (size,) for size in sizes.values()):
        groups = np.tile(np.asarray(groups), len(sizes))
    return as_groups(row_option("groups", groups, None, n))


def from_pymc(
    model: Any, groups: Any, potentials: Mapping[str, str] | None
) -> tuple[PymcModel, Array, Array | None]:
    """The model's loss, a starting point, and each row's cluster."""
    silence_notices()
    import pymc as pm
    from pytensor.graph.traversal import ancestors

    if not isinstance(model, pm.Model):
        raise CalibrationError(f"fit_pymc needs a pm.Model, not {type(model).__name__}.")
    likelihood = _likelihood_names(model, potentials or {})
    source = clone(model)
    start = model.initial_point(random_seed=0)
    terms = source.logp([source[name] for name in likelihood], sum=False)
    reached = set(ancestors(terms))
    unknowns = [source[rv.name] for rv in model.free_RVs]  # cloning changes their order
    free = [rv for rv in unknowns if source.rvs_to_values[rv] in reached]
    if not free:
        raise CalibrationError(
            "The likelihood depends on no unknown, so there is nothing to calibrate."
        )
    values = [source.rvs_to_values[rv] for rv in free]
    names = tuple(
        label
        for rv, value in zip(free, values, strict=True)
        for label in _labels(source, rv, value.name, start)
    )
    theta = np.concatenate([np.ravel(start[value.name]) for value in values]).astype(float)

    blocks = _blocks(source, likelihood, terms)
    shared = [source[name] for name, role in (potentials or {}).items() if role == "prior"]
    hyperparameters = tuple(rv.name for rv in unknowns if rv not in free)
    log_prior = None if hyperparameters else source.logp(source.free_RVs + shared)
    functions = compile_functions(list(blocks.values()), log_prior, values, start)
    sizes = dict(zip(blocks, map(len, functions.pop("blocks")(theta)), strict=True))
    n = sum(sizes.values())
    check_rows(n, names, _LATENT)
    check_size(n, len(names))
    finite(
        "At the model's initial point, the negative log-likelihood", functions["function"](theta)
    )
    clusters = _clusters(groups, sizes)

    wrapped = PymcModel(
        names=names,
        basis=np.eye(len(names)),
        counts=np.ones(n),
        label="PyMC model",
        prior=_ModelPrior(functions.pop("prior"), hyperparameters),
        source=source,
        likelihood=likelihood,
        reported=tuple(v.name for v in model.free_RVs + model.deterministics),
        shapes={value.name: np.shape(start[value.name]) for value in values},
        **functions,
    )
    return wrapped, theta, clusters
