"""Tables and arrays of any library, as pandas and NumPy, and the faults of a whole table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gbcal._base import Array, CalibrationError, row_label, unknown, warn


def to_pandas(data: Any) -> Any:
    """A table from polars, Arrow or the like as a DataFrame. Anything else is left as it is."""
    if isinstance(data, pd.DataFrame | np.ndarray | Mapping | list):
        return data
    import narwhals

    frame: Any = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return data
    if frame.implementation.is_polars():  # there a Categorical's levels have no order of their own
        frame = frame.with_columns(narwhals.selectors.categorical().cast(narwhals.String))
    whole = [
        name
        for name, kind in frame.schema.items()
        if kind.is_integer() and frame[name].null_count()
    ]
    return frame.to_pandas().assign(**{name: to_numpy(frame[name].to_list()) for name in whole})


def to_numpy(values: Any) -> Array:
    """A plain array, in which whatever was masked is missing. A gap does not change the rest."""
    if sparse.issparse(values):
        return values.toarray()
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):  # or each becomes an object
        return pd.DatetimeIndex(values).tz_convert(None).to_numpy()
    if np.ma.is_masked(values):
        return values.astype(float if values.dtype.kind == "f" else object).filled(np.nan)
    try:
        if (array := np.asarray(values)) is values:
            return array
    except ValueError:  # its entries differ in length. Whoever reads it will name the first
        return np.fromiter(values, dtype=object)
    # For the sake of a gap, NumPy turns whole numbers into floats, and NaN into text.
    changed = array.dtype.kind == "U" or (array.dtype.kind == "f" and (abs(array) > 2**53).any())
    were_floats = str(getattr(values, "dtype", "")) in ("float64", "float32")
    if changed and array.ndim == 1 and not were_floats:
        listed = getattr(values, "to_pylist", getattr(values, "to_list", lambda: values))
        return np.array(listed(), dtype=object)
    return array


def as_table(data: Any) -> pd.DataFrame:
    data = to_pandas(data)
    if not isinstance(data, pd.DataFrame):
        try:
            if not getattr(data, "dtype", np.dtype(int)).names:
                data = {k: to_numpy(v) if isinstance(v, list) else v for k, v in dict(data).items()}
            data = pd.DataFrame(data)
        except (TypeError, ValueError, AttributeError) as error:
            raise CalibrationError(
                "data must be a DataFrame (of pandas, polars or Arrow) or a dict of equally long "
                f"columns, not {type(data).__name__}."
            ) from error
    if data.empty:
        raise CalibrationError("The table is empty.")
    last = data.iloc[:, -1]
    is_named = not str(last.name).startswith("Unnamed")
    if is_named and not isinstance(data.index, pd.RangeIndex) and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty and the index holds data. If the file's "
            "lines end in a separator, every column has moved one to the left: read it with "
            "index_col=False."
        )
    return data


def variables_of(data: pd.DataFrame) -> list[str]:
    """The names that a formula may use: of the columns, and of the levels of the index."""
    return [str(name) for name in [*data.columns, *data.index.names] if name is not None]


def levels_of(data: pd.DataFrame | pd.Series) -> dict[str, pd.Index]:
    """The levels of the index. One that has no name goes by the name that reset_index gives it."""
    index = data.index
    unnamed = ["index"] if index.nlevels == 1 else [f"level_{k}" for k in range(index.nlevels)]
    return {
        str(index.names[k] or name): index.get_level_values(k) for k, name in enumerate(unnamed)
    }


def column_of(data: pd.DataFrame, name: str) -> pd.Series:
    headings = list(map(str, data.columns.tolist()))
    if (count := headings.count(name)) > 1:
        raise CalibrationError(f"The table has {count} columns named {name!r}. Rename all but one.")
    if count:
        return data.iloc[:, headings.index(name)]
    if name in levels_of(data):
        return pd.Series(levels_of(data)[name], data.index, name=name)
    error = unknown("column", name, variables_of(data))
    if len(headings) == 1 or sum(h.startswith("Unnamed") for h in headings) > len(headings) / 2:
        raise CalibrationError(
            f"{error} Was the file read with the right sep=, encoding= and skiprows=?"
        )
    raise error


def notice_totals(columns: list[Array], index: Any) -> None:
    """Warn if the last row, or the first, is the sum of the others."""
    sums = [column.sum(where=column == column) for column in columns]  # without the gaps
    for end in (len(index) - 1, 0):
        # Small counts can add up by chance, so ask for ten values in all that do.
        if sum(_summands(c, c[end], both) for c, both in zip(columns, sums, strict=True)) >= 10:
            warn(
                f"The values in {row_label(index, end)} are the sums of the other rows. If it is "
                "a row of totals, remove it."
            )
            return


def _summands(column: Array, total: float, with_total: float) -> int:
    """How many other values, not counting zeros, add up to the total; or 0 if they do not."""
    if not np.isfinite(total) or not (gap := abs(with_total / 2 - total)) < 5e-4 * abs(total):
        return 0
    sizes = np.abs(np.nan_to_num(column))
    outsized = (sizes > abs(total) / 1.5).sum() == 1  # if so, the total may have been rounded
    exact = gap < 1e-12 * abs(total) and total % 1 != 0
    return int(np.count_nonzero(sizes)) - 1 if outsized or exact else 0
