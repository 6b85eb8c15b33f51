"""A PyMC model as graphs of one flat vector, compiled once and then given any data."""

import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, silence_notices
from gbcal._models.pymc import bambi, graph
from gbcal._models.pymc.autodiff import RECIPES

_LOCK = threading.RLock()  # fits of one model take turns to load their data into its program
_KNOWN: weakref.WeakKeyDictionary[Any, tuple[Any, Any, "Program"]] = weakref.WeakKeyDictionary()


class Program:
    """The graphs of a model, which share no array with it.

    A point holds every unconstrained parameter: first the ``d`` that the likelihood reads, then
    those that only priors read. A Bambi intercept is on the user's scale, and adding ``shift``
    to a point gives the one that Bambi would sample.
    """

    def __init__(
        self, model: Any, owner: Any, likelihood: tuple[str, ...], start: Mapping[str, Array]
    ) -> None:
        import pytensor.tensor as pt
        from pytensor.graph.traversal import ancestors

        terms = model.logp([model[name] for name in likelihood], sum=False)
        reached = set(ancestors(terms))
        read = [rv for rv in model.free_RVs if model.rvs_to_values[rv] in reached]
        _check_unknowns(model, read)
        unread = [rv for rv in model.free_RVs if rv not in read]
        values = [model.rvs_to_values[rv] for rv in read + unread]
        self.unknowns = {
            value.name: rv.name for value, rv in zip(values, read + unread, strict=True)
        }
        self.shapes = {value.name: np.shape(start[value.name]) for value in values}
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())])
        self.slices = dict(zip(self.shapes, map(slice, ends[:-1], ends[1:]), strict=True))
        self.d, self.size = int(ends[len(read)]), int(ends[-1])
        self.hyperparameters = tuple(rv.name for rv in unread)
        self.blocks, losses = graph.row_losses(model, likelihood, terms)

        sides = [*model.free_RVs, *(p for p in model.potentials if p.name not in likelihood)]
        priors = [-graph.as_tensor(term).ravel() for term in model.logp(sides, sum=False)]
        shifts = bambi.intercept_shifts(owner)
        named = [
            v
            for v in model.free_RVs + model.deterministics
            if bambi.is_reported(owner, v.name, v in model.deterministics)
        ]
        symbols = [v - shifts[v.name] if v.name in shifts else v for v in named]
        outputs = model.replace_rvs_by_values([*symbols, *shifts.values()])
        variables = dict(zip((v.name for v in named), outputs, strict=False))
        shifts = dict(zip(shifts, outputs[len(named) :], strict=True))
        needs = {name: set(ancestors([v])) & set(values) for name, v in variables.items()}
        self.of_likelihood = tuple(
            name for name in needs if needs[name] <= set(values[: len(read)])
        )
        self.free = tuple(rv.name for rv in model.free_RVs)
        self.bounded_by_unknowns = tuple(
            name for name in self.free if len(needs.get(name, ())) > 1 and name not in shifts
        )

        moves = [shifts.get(name, pt.zeros(shape)).ravel() for name, shape in self.shapes.items()]
        self.point, self.shared, self.loaded = (
            pt.tensor("point", shape=(self.size,)),
            dict[str, Any](),
            None,
        )
        self.shift, *rest = self._detach(
            [pt.concatenate(moves), *losses, *priors, *variables.values()], values
        )
        if shifts:
            rest = self.at(self.point + self.shift, rest)
        self.losses, rest = rest[: len(losses)], rest[len(losses) :]
        self.priors = rest[: len(priors)]
        self.variables = dict(zip(variables, rest[len(priors) :], strict=True))
        self.compiled: dict[Any, Any] = {}

    def _detach(self, outputs: list[Any], values: list[Any]) -> list[Any]:
        """The outputs as functions of ``point``, on copies of the model's constants and data."""
        import pytensor
        from pytensor.graph.basic import Constant
        from pytensor.graph.replace import clone_replace
        from pytensor.graph.rewriting.utils import rewrite_graph
        from pytensor.graph.traversal import graph_inputs

        outputs = list(map(graph.as_tensor, outputs))
        swaps = {v: self.point[self.slices[v.name]].reshape(self.shapes[v.name]) for v in values}
        self.sources = {}  # the model's own shared variables, from which each fit copies its data
        for leaf in graph_inputs(outputs):
            if isinstance(leaf, Constant) and isinstance(leaf.data, np.ndarray) and leaf.data.ndim:
                swaps[leaf] = type(leaf)(leaf.type, leaf.data.copy())
            elif hasattr(leaf, "get_value") and hasattr(leaf.type, "shape"):
                name = f"data_{len(self.shared)}"
                swaps[leaf] = pytensor.shared(
                    np.array(leaf.get_value()), name, shape=leaf.type.shape
                )
                self.sources[name], self.shared[name] = leaf, swaps[leaf]
        swaps = {old: old.type.filter_variable(new) for old, new in swaps.items()}
        outputs = clone_replace(outputs, swaps, rebuild_strict=False)
        if "pytensor.xtensor" not in sys.modules:  # to name its rewrites sooner breaks its import
            return outputs
        return rewrite_graph(outputs, include=("lower_xtensor",))

    def at(self, point: Any, outputs: list[Any]) -> list[Any]:
        """Some of these graphs at another symbolic point."""
        from pytensor.graph.replace import graph_replace

        return graph_replace(
            outputs, {self.point: self.point.type.filter_variable(point)}, strict=False
        )

    def once(self, build: Callable[..., Any], *args: Any) -> Any:
        """``build(self, *args)``, kept for every later fit of this model."""
        if (build, args) not in self.compiled:
            self.compiled[build, args] = build(self, *args)
        return self.compiled[build, args]

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(vars(self) | {"compiled": {}, "loaded": None, "sources": {}})

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))


def _check_unknowns(model: Any, read: list[Any]) -> None:
    if not read:
        raise CalibrationError(
            "The likelihood depends on no unknown, so there is nothing to calibrate."
        )
    if imputed := [rv.name for rv in read if graph.is_imputed(model, rv.name)]:
        raise CalibrationError(
            f"The likelihood depends on the missing values {listing(imputed)}, and each is an "
            "unknown of one row's own. Drop the rows that have missing values."
        )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A model as it stood when it was handed over: its program, with its data of that moment."""

    program: Program
    data: dict[str, Array]
    start: Array  # the model's initial point, before any shift
    dims: dict[str, tuple[str | None, ...]]
    coords: dict[str, tuple[Any, ...]]
    observed: dict[str, Array]
    constant: dict[str, Array]

    def run(self, function: str, *args: Any) -> Any:
        """Call one of the functions of ``autodiff.RECIPES`` on these data."""
        with _LOCK:
            if self.program.loaded is not self.data:
                for name, values in self.data.items():
                    self.program.shared[name].set_value(values, borrow=True)
                self.program.loaded = self.data  # type: ignore[assignment]
            compiled = self.program.once(RECIPES[function])
            return None if compiled is None else compiled(*args)

    def labels(self) -> tuple[str, ...]:
        """A name for each coordinate of a point."""
        labels = []
        for name, shape in self.program.shapes.items():
            dims = self.dims.get(self.program.unknowns[name]) or [None] * len(shape)
            axes: list[Any] = [self.coords.get(dim or "", ()) for dim in dims]
            if tuple(map(len, axes)) != shape:
                axes = [range(size) for size in shape]
            labels += [
                f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in product(*axes)
            ]
        return tuple(labels)


def snapshot(model: Any, potentials: Mapping[str, str] | None) -> Snapshot:
    silence_notices()
    from pymc.backends.arviz import find_constants, find_observations
    from pymc.initial_point import make_initial_point_fn

    model, owner = bambi.unwrap(model)
    graph.require_derivatives(model)
    likelihood = graph.likelihood_names(model, bambi.roles(owner, potentials))
    key = likelihood, _fingerprint(model)
    known_key, initial, program = _KNOWN.get(model, (None, None, None))
    if key != known_key:
        initial, program = make_initial_point_fn(model=model, return_transformed=True), None
    start = initial(0)  # type: ignore[misc]
    if program is None or program.shapes != {
        name: np.shape(value) for name, value in start.items()
    }:
        program = Program(model, owner, likelihood, start)
        _KNOWN[model] = key, initial, program
    return Snapshot(
        program,
        {name: np.array(source.get_value()) for name, source in program.sources.items()},
        np.concatenate([np.ravel(start[name]) for name in program.shapes]).astype(float),
        {name: tuple(dims) for name, dims in model.named_vars_to_dims.items()},
        {dim: tuple(labels) for dim, labels in model.coords.items() if labels is not None},
        {name: np.array(values) for name, values in find_observations(model).items()},
        {name: np.array(values) for name, values in find_constants(model).items()},
    )


def _fingerprint(model: Any) -> tuple[Any, ...]:
    """Whatever may have changed in a model, but for its shared data. Constants are the user's arrays."""
    import joblib
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    try:
        leaves = graph_inputs([*model.logp(sum=False), *model.deterministics])
    except (NotImplementedError, RuntimeError, ValueError) as error:
        raise CalibrationError(f"PyMC cannot work out this model's log density: {error}") from error
    return (
        [(name, id(variable)) for name, variable in model.named_vars.items()],
        [str(value) for value in model.rvs_to_initial_values.values()],
        {joblib.hash(leaf.data) for leaf in leaves if isinstance(leaf, Constant)},
    )
