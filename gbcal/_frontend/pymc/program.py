"""A PyMC model as graphs of one flat vector, compiled once and then given any data."""

import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, Irregular, listing
from gbcal._frontend.pymc import bambi, graph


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

        terms = model.logp([model[name] for name in likelihood], sum=False)
        values = self._lay_out(model, terms, start)
        self.blocks, losses = graph.row_losses(model, likelihood, terms)
        sides = [*model.free_RVs, *(p for p in model.potentials if p.name not in likelihood)]
        priors = [-graph.as_tensor(term).ravel() for term in model.logp(sides, sum=False)]
        variables, shifts = _reported(model, owner)
        self._trace_needs(variables, shifts, values)
        moves = [shifts.get(name, pt.zeros(shape)).ravel() for name, shape in self.shapes.items()]

        self.point = pt.tensor("point", shape=(self.size,))
        self.shared: dict[str, Any] = {}  # our copies of the model's data
        self.loaded: dict[str, Array] | None = None  # the values that they now hold
        self.compiled: dict[Any, Any] = {}
        # The graphs share their parts, and so they must be copied all together.
        self.shift, *rest = self._detach(
            [pt.concatenate(moves), *losses, *priors, *variables.values()], values
        )
        copies = iter(self.at(self.point + self.shift, rest) if shifts else rest)
        self.losses = [next(copies) for _ in losses]
        self.priors = [next(copies) for _ in priors]
        self.variables = {name: next(copies) for name in variables}

    def _lay_out(self, model: Any, terms: list[Any], start: Mapping[str, Array]) -> list[Any]:
        """Give each unknown its place in a point, and return PyMC's symbols in that order."""
        from pytensor.graph.traversal import ancestors

        reached = set(ancestors(terms))
        read = [rv for rv in model.free_RVs if model.rvs_to_values[rv] in reached]
        if not read:
            raise CalibrationError(
                "The likelihood depends on no unknown, so there is nothing to calibrate."
            )
        self.imputed = tuple(rv.name for rv in read if graph.is_imputed(model, rv.name))
        unread = [rv for rv in model.free_RVs if rv not in read]
        values = [model.rvs_to_values[rv] for rv in read + unread]
        self.free = tuple(rv.name for rv in model.free_RVs)
        self.hyperparameters = tuple(rv.name for rv in unread)
        self.unknowns = {model.rvs_to_values[rv].name: rv.name for rv in read + unread}
        self.shapes = {value.name: np.shape(start[value.name]) for value in values}
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())])
        self.slices = dict(zip(self.shapes, map(slice, ends[:-1], ends[1:]), strict=True))
        self.d, self.size = int(ends[len(read)]), int(ends[-1])
        return values

    def _trace_needs(
        self, variables: dict[str, Any], shifts: dict[str, Any], values: list[Any]
    ) -> None:
        """Note what each variable depends on, and which unknowns have unknown bounds."""
        from pytensor.graph.traversal import ancestors

        self.needs = {  # the unknowns that each variable reads
            name: {self.unknowns[value.name] for value in set(ancestors([v])) & set(values)}
            for name, v in variables.items()
        }
        self.bounded_by_unknowns = tuple(
            name for name in self.free if len(self.needs.get(name, ())) > 1 and name not in shifts
        )

    def reading(self, unknowns: Collection[str]) -> list[str]:
        """The variables that depend on any of these unknowns."""
        return [name for name, needs in self.needs.items() if not needs.isdisjoint(unknowns)]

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

    def require_complete_rows(self) -> None:
        if self.imputed:
            raise Irregular(
                f"The likelihood depends on the missing values {listing(self.imputed)}, and each is "
                "an unknown of one row's own.",
                "For a single rate, drop the rows that have missing values.",
            )

    def at(self, point: Any, outputs: list[Any]) -> list[Any]:
        """Some of these graphs at another symbolic point."""
        from pytensor.graph.replace import graph_replace

        return graph_replace(
            outputs, {self.point: self.point.type.filter_variable(point)}, strict=False
        )

    def log_density(self, point: Any, argument: Any, weights: Any) -> Any:
        """The log prior at one symbolic point, less the rows' weighted losses at another."""
        import pytensor.tensor as pt

        log_prior = -sum(term.sum() for term in self.at(point, self.priors))
        return log_prior - (weights * pt.concatenate(self.at(argument, self.losses))).sum()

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


def _reported(model: Any, owner: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables that draws hold, and the shifts of Bambi's intercepts, from PyMC's values."""
    shifts = bambi.intercept_shifts(owner)
    symbols = {
        v.name: v - shifts[v.name] if v.name in shifts else v
        for v in model.free_RVs + model.deterministics
        if bambi.is_reported(owner, v.name, v in model.deterministics)
    }
    outputs = iter(model.replace_rvs_by_values([*symbols.values(), *shifts.values()]))
    return {name: next(outputs) for name in symbols}, {name: next(outputs) for name in shifts}
