"""A formula's design for rows that the fit has not seen."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing
from gbcal._input.columns import as_numbers, finite, row_label
from gbcal._input.tables import as_table, column_of

_PROBES = 8


class Recipe:
    """The right-hand side of a formula, with what its transforms learnt from the data."""

    def __init__(self, side: Any, columns: dict[str, Any], X: Array, offset: Any) -> None:
        rows = np.unique(np.linspace(0, len(X) - 1, _PROBES).astype(int))
        self.probe = {name: columns[name][rows] for name in side.columns}
        self.probe_design = X[rows]
        self.offset = offset if offset is None or isinstance(offset, str) else True
        self.side = None if any(each.outside for each in side.expressions.values()) else side

    def design(self, data: Any) -> tuple[Array, pd.DataFrame]:
        if self.side is None:
            raise CalibrationError(
                "The formula reads something from outside its table, which new rows do not have. "
                "Make it a column, and fit again."
            )
        data, known = as_table(data), len(self.probe_design)
        columns = {
            name: _joined(name, old, column_of(data, name)) for name, old in self.probe.items()
        }
        side, index = copy.copy(self.side), pd.RangeIndex(-known, len(data))
        X, names = side.encode(side.evaluate(columns, index, slice(None)), len(index))
        # Some fitted rows go along. If they come out differently, a term depends on other rows.
        scale = 1e-9 * np.abs(self.probe_design).max(axis=0)
        if (
            moved := ~np.isclose(X[:known], self.probe_design, rtol=1e-9, atol=scale).all(axis=0)
        ).any():
            raise CalibrationError(
                f"{listing(np.array(names)[moved], 3)} depends on the other rows, as x - x.mean() "
                "does, so it would mean something else here. Use center(), scale() or a constant."
            )
        for name, column in zip(names, X[known:].T, strict=True):
            finite(f"The column {name!r}", column, data.index)
        return X[known:], data

    def __getstate__(self) -> bytes:
        import cloudpickle  # a formula may call functions that pickle cannot name

        try:
            return cloudpickle.dumps(vars(self))
        except TypeError:  # the fit itself must still reach a worker
            return cloudpickle.dumps(vars(self) | {"side": None})

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))


def _joined(name: str, old: Any, new: pd.Series) -> Any:
    if (blank := new.isna().to_numpy()).any():
        raise CalibrationError(
            f"The column {name!r} is missing in {row_label(new.index, blank.argmax())}."
        )
    if isinstance(old, pd.Categorical):
        if (unseen := ~new.isin(old.categories).to_numpy()).any():
            raise CalibrationError(
                f"The column {name!r} has the level {listing(new[unseen][:1])}, which the fit has "
                f"not seen. It knows {listing(old.categories)}."
            )
        return pd.Categorical([*old, *new], dtype=old.dtype)
    if old.dtype.kind in "mM":
        return pd.concat([pd.Series(old), new]).array
    values = np.concatenate([old, as_numbers(f"The column {name!r}", new, new.index)])
    return values.astype(old.dtype) if (values.astype(old.dtype) == values).all() else values
