"""What calibration did, as it is kept in the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gbcal._base import Array, effective_count, listing, warn
from gbcal._frontend import container
from gbcal._frontend.times import notice_series
from gbcal._methods.calibration.components import Components

_MOST_ENTRIES = 500  # of a variable whose influences are found. Each costs a pass over all units
_TWO_UNITS = 2.5  # effective units, below which two hold nearly all of a variance


@dataclass(frozen=True, eq=False)
class Report:
    route: str
    units: int  # independent rows or clusters
    parameters: Sequence[str]
    effective_units: Array
    widening: Array
    eigenvalues: Array = field(default_factory=lambda: np.empty(0))

    def dataset(self) -> Any:
        import xarray as xr

        columns = {
            "effective_units": ("parameter", self.effective_units),
            "widening": ("parameter", self.widening),
        }
        if len(self.eigenvalues):
            columns["eigenvalues"] = ("component", self.eigenvalues)
        return xr.Dataset(columns, {"parameter": list(self.parameters)})


def _columns(variable: Any) -> Array:
    values = np.asarray(variable.transpose("chain", "draw", ...), dtype=float)
    return values.reshape(values.shape[0] * values.shape[1], -1)


@np.errstate(all="ignore")
def compared(route: str, before: Any, after: Any, found: Components) -> Report:
    """The report on two posterior groups, of which the first has the draws behind ``found``."""
    labels, units, widening, few, influences = [], [], [], [], []
    for name, variable in before.items():
        axes = [variable[dim].to_numpy() for dim in variable.dims if dim not in ("chain", "draw")]
        labels += container.entry_names(name, axes)
        old = _columns(variable)
        ratios = _columns(after[name]).std(axis=0) / old.std(axis=0)
        widening.append(np.where(np.isfinite(ratios) & (found.z.size > 0), ratios, 1))
        counts = np.full(len(ratios), np.nan)
        if len(ratios) <= _MOST_ENTRIES:
            influence = found.centered.T @ (old - old.mean(axis=0))
            if found.units.dates and found.units.groups is None:
                influences.append(influence)
            parts = found.units.unit_sums(influence)
            counts = np.min([effective_count(part**2) for part in parts], axis=0)
        units.append(counts)
        # An effect for each unit rests on that unit, as its author knows.
        if found.units.separate and len(ratios) < found.count and (counts < _TWO_UNITS).any():
            few.append(name)
    if influences:
        notice_series(found.units, np.hstack(influences))
    if few and found.count > _TWO_UNITS:
        warn(
            f"One or two rows or clusters carry nearly all the uncertainty of {listing(few, 5)}, so "
            "the data cannot check the model there. Nothing was narrowed."
        )
    return Report(
        route, found.count, labels, np.hstack(units), np.hstack(widening), found.eigenvalues
    )
