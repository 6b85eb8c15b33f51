"""The bridge to PyMC: a model with its data of one moment, and the functions that we ask of it."""

import threading
import weakref
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, unknown
from gbcal._frontend import container
from gbcal._frontend.labels import Rows, own_labels
from gbcal._frontend.pymc import autodiff, bambi, graph
from gbcal._frontend.pymc.program import Program

_LOCK = threading.RLock()  # fits of one model take turns to load their data into its program
_KNOWN: weakref.WeakKeyDictionary[Any, tuple[Any, Any, Program]] = weakref.WeakKeyDictionary()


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

    def call(self, build: Callable[[Program], Any], *args: Array) -> Any:
        """Call one of the functions of ``autodiff`` on these data. It is built when first needed."""
        with _LOCK:
            if self.program.loaded is not self.data:
                for name, values in self.data.items():
                    self.program.shared[name].set_value(values, borrow=True)
                self.program.loaded = self.data
            compiled = self.program.once(build)
            return None if compiled is None else compiled(*args)

    @np.errstate(all="ignore")
    def width(self) -> int:
        """How many numbers a draw holds: its point, and the variables there."""
        return len(self.start) + sum(
            each.size for each in self.call(autodiff.variables, self.start)
        )

    def labels(self) -> tuple[str, ...]:
        """A name for each coordinate of a point."""
        labels = []
        for name, shape in self.program.shapes.items():
            dims = self.dims.get(self.program.unknowns[name]) or [None] * len(shape)
            axes: list[Any] = [self.coords.get(dim or "", ()) for dim in dims]
            if tuple(map(len, axes)) != shape:
                axes = [range(size) for size in shape]
            labels += container.entry_names(name, axes)
        return tuple(labels)

    @np.errstate(all="ignore")
    def rows(self, table_dates: Mapping[str, Any]) -> Rows:
        """The likelihood's rows, and the coordinates and data that may label them."""
        blocks = self.program.blocks
        sizes = [len(losses) for losses in self.call(autodiff.blocks, self.start)]
        named: dict[str, Any] = {dim: pd.Index(labels) for dim, labels in self.coords.items()}
        named |= {**self.constant, **table_dates}
        observed = [name for block in blocks for name in block.names]
        inner = {dim for name in observed for dim in self.dims.get(name, ())[1:]}
        named |= {name: None for name in named if inner & set(self.dims.get(name, [name]))}
        firsts = [(*self.dims.get(block.names[0], ()), None)[0] for block in blocks]
        return Rows(blocks, sizes, named, [own_labels(named.get(dim or "")) for dim in firsts])

    @np.errstate(all="ignore")
    def groups(self, points: Array, names: Collection[str] | None = None) -> dict[str, Any]:
        """What pm.sample would store for these points, of shape (chain, draw, coordinate)."""
        arrays: dict[str, Array] = {}
        for cell in np.ndindex(points.shape[:2]):
            values = self.call(autodiff.variables, points[cell])
            for name, value in zip(self.program.variables, values, strict=True):
                if names is None or name in names:
                    if name not in arrays:
                        arrays[name] = np.empty(points.shape[:2] + value.shape, value.dtype)
                    arrays[name][cell] = value
        dataset = partial(container.dataset, dims=self.dims, coords=self.coords)
        data = {"observed_data": self.observed, "constant_data": self.constant}
        data = {name: dataset(values, leading=()) for name, values in data.items() if values}
        return {"posterior": dataset(arrays)} | data

    def diagnosed(self, points: Array, statistics: Any, settings: dict[str, Any]) -> dict[str, Any]:
        """The groups for a run of NUTS, with a warning if it is not to be trusted."""
        groups = self.groups(points) | {"sample_stats": statistics}
        container.diagnose(groups, self.program.free, settings)
        return groups


def snapshot(
    model: Any, potentials: Mapping[str, str] | None, initvals: Mapping[Any, Any] | None = None
) -> Snapshot:
    model, owner = bambi.unwrap(model)
    from pymc.backends.arviz import find_constants, find_observations
    from pymc.initial_point import make_initial_point_fn

    likelihood = graph.likelihood_names(model, bambi.roles(owner, potentials))
    graph.require_derivatives(model)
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
    if initvals:
        for name in {getattr(key, "name", key) for key in initvals} - set(program.free):
            raise unknown("unknown for initvals", name, program.free)
        start = make_initial_point_fn(model=model, overrides=dict(initvals))(0)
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
