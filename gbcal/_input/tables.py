"""Tables and arrays of any library, as pandas and NumPy, and the faults of a whole table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gbcal._base import Array, CalibrationError, unknown, warn
from gbcal._input.columns import row_label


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
    return frame.to_pandas()


def to_numpy(values: Any) -> Array:
    """A plain array, in which whatever was masked is missing."""
    if sparse.issparse(values):
        return values.toarray()
    if np.ma.is_masked(values):
        return values.astype(float if values.dtype.kind in "biuf" else object).filled(np.nan)
    return np.asarray(values)


def as_table(data: Any) -> pd.DataFrame:
    data = to_pandas(data)
    if not isinstance(data, pd.DataFrame):
        try:
            data = pd.DataFrame(data if getattr(data, "dtype", np.dtype(int)).names else dict(data))
        except (TypeError, ValueError, AttributeError) as error:
            raise CalibrationError(
                "data must be a DataFrame (of pandas, polars or Arrow) or a dict of equally long "
                f"columns, not {type(data).__name__}."
            ) from error
    if data.empty:
        raise CalibrationError("The table is empty.")
    last = data.iloc[:, -1]
    if (
        not isinstance(data.index, pd.RangeIndex)
        and last.isna().all()
        and not str(last.name).startswith("Unnamed")
    ):
        warn(
            f"The last column, {last.name!r}, is empty and the index holds data. If the file's "
            "lines end in a separator, every column has moved one to the left: read it with "
            "index_col=False."
        )
    return data


def variables_of(data: pd.DataFrame) -> list[str]:
    """The names that a formula may use: of the columns, and of the levels of the index."""
    return [str(name) for name in [*data.columns, *data.index.names] if name is not None]


def column_of(data: pd.DataFrame, name: str) -> pd.Series:
    headings = list(map(str, data.columns.tolist()))
    if (count := headings.count(name)) > 1:
        raise CalibrationError(f"The table has {count} columns named {name!r}. Rename all but one.")
    if count:
        return data.iloc[:, headings.index(name)]
    if name in data.index.names:
        return pd.Series(data.index.get_level_values(name), data.index, name=name)
    error = unknown("column", name, variables_of(data))
    if len(headings) == 1 or sum(h.startswith("Unnamed") for h in headings) > len(headings) / 2:
        raise CalibrationError(
            f"{error} Was the file read with the right sep=, encoding= and skiprows=?"
        )
    raise error


def notice_totals(columns: list[Array], index: Any) -> None:
    """Warn if the last row, or the first, is the sum of the others."""
    if columns and 0 < len(columns) * len(columns[0]) <= 50_000:
        # A quick way out, since studies fit thousands of short tables.
        table = np.nan_to_num(np.array(columns, dtype=float), posinf=0, neginf=0)
        ends = table[:, [0, -1]]
        if (abs(table.sum(axis=1, keepdims=True) - 2 * ends) > 1e-3 * abs(ends)).all():
            return
    for end, others in [(-1, slice(-1)), (0, slice(1, None))]:
        # Small counts can add up by chance, so ask for ten values in all that do.
        if sum(_summands(column[others], column[end]) for column in columns) >= 10:
            warn(
                f"The values in {row_label(index, end % len(index))} are the sums of the other "
                "rows. If it is a row of totals, remove it."
            )
            return


def _summands(values: Array, total: float) -> int:
    """How many values other than zero add up to the total, or 0 if they do not."""
    if not abs(total) > 0 or np.isinf(total):
        return 0
    # Most columns fail on a glance: a sum is seldom as small as the values themselves.
    outsized = abs(total) / 1.5 > np.abs(np.nan_to_num(values[:50])).max(initial=0)
    if not outsized and (total % 1 == 0 or len(values) > 10_000):
        return 0
    gap = abs(np.nansum(values) - total)
    rounded = gap < 1e-3 * abs(total) and abs(total) / 1.5 > np.abs(np.nan_to_num(values)).max()
    return int(np.count_nonzero(np.nan_to_num(values))) if rounded or gap < 1e-9 * abs(total) else 0
