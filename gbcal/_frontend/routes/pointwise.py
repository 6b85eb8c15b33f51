"""Reading the log-likelihood that is stored beside some draws, as rows and then as cells."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._frontend import container
from gbcal._frontend.labels import Block, Rows, own_labels, units_of
from gbcal._methods.calibration.components import pieces
from gbcal._methods.units import Units


def read(draws: Any, given: Mapping[str, Any]) -> tuple[Array, Units, int]:
    """The one working copy, of shape (chain, draw, cell); its units; and the number of rows."""
    pointwise = container.group(draws, "log_likelihood")
    terms = _terms(pointwise, container.group(draws, "observed_data"))
    blocks = [Block(tuple(block), None) for block in terms.values()]
    sizes = [pointwise.sizes.get(dim, 1) for dim in terms]
    indexes = [own_labels(pointwise.indexes.get(dim)) for dim in terms]
    units = units_of(Rows(blocks, sizes, _named(draws, pointwise), indexes), given)
    return _by_cell(terms, units, sum(sizes)), units, sum(sizes)


def _terms(pointwise: Any, observed: Mapping[str, Any]) -> dict[Any, dict[str, Any]]:
    """The likelihood's variables, by their first dimension. Those that share one are added."""
    names = container.drawn(pointwise)
    # NumPyro stores a factor as an observation of nothing. It is more often a prior than data.
    factors = [name for name in names if name in observed and not observed[name].size]
    kept = [name for name in names if name not in factors]
    kept = kept or [name for name in names if pointwise[name].ndim > 2] or names
    if left := listing(name for name in names if name not in kept):
        warn(f"The factor {left} was taken as prior. If it is data, drop it from observed_data.")
    terms: dict[Any, dict[str, Any]] = {}
    for name in kept:
        variable = pointwise[name].transpose("chain", "draw", ...)
        dim = variable.dims[2] if variable.ndim > 2 else (name,)
        if np.prod(variable.shape[3:]) > 1:
            variable = variable.sum(variable.dims[3:], skipna=False)
        terms.setdefault(dim, {})[name] = variable.to_numpy().reshape(*variable.shape[:2], -1)
    return terms


def _named(draws: Any, pointwise: Any) -> dict[str, Any]:
    """The coordinates and constants, which ``groups`` or ``time`` may name."""
    found = dict(pointwise.coords)
    for name in ("constant_data", "observed_data"):
        data = container.group(draws, name)
        found |= {
            key: data[key]
            for key in [*data, *getattr(data, "coords", ())]
            if key not in pointwise.coords
        }
    layouts = [[d for d in v.dims if d not in ("chain", "draw")] for v in pointwise.values()]
    inner = {"chain", "draw"}.union(*(dims[1:] for dims in layouts))
    ours = {k: v for k, v in found.items() if v.ndim == 1 and not inner & set(v.dims)}
    series = {k: pd.Series(v.data, v.get_index(v.dims[0])) for k, v in ours.items()}
    return dict.fromkeys(found) | series


def _by_cell(terms: dict[Any, dict[str, Array]], units: Units, rows: int) -> Array:
    """It is filled a few draws at a time, and is no more precise than its source."""
    arrays = {name: values for block in terms.values() for name, values in block.items()}
    shape = next(iter(arrays.values())).shape[:2]
    width = rows if units.groups is None else units.groups.max() + 1
    cells = np.empty((*shape, width), np.result_type(np.float32, *arrays.values()))
    for piece in pieces(shape[0] * shape[1]):
        at = np.unravel_index(piece, shape)
        sums = [reduce(np.add, (v[at] for v in block.values())) for block in terms.values()]
        cells[at] = units.sums(np.hstack(sums).T).T
    if not np.isfinite(cells.sum(axis=2)).all():
        for name, values in arrays.items():
            _require_finite(name, values)
    return cells


def _require_finite(name: str, values: Array) -> None:
    bad = ~np.isfinite(values)
    if (rows := bad.mean(axis=(0, 1)) > 0.5).any():
        raise CalibrationError(
            f"The log-likelihood of {name!r} is not finite in row {rows.argmax()} (counting "
            f"from 0; {rows.sum()} in all). Leave out rows that were not observed."
        )
    if (draws := bad.any(axis=2)).any():
        chain, draw, row = np.unravel_index(bad.argmax(), bad.shape)
        raise CalibrationError(
            f"The log-likelihood of {name!r} is not finite in {draws.sum()} of the draws, first in "
            f"draw {draw} of chain {chain}, at row {row} (counting from 0). Compute it again in "
            "float64, or drop those draws from every group."
        )
