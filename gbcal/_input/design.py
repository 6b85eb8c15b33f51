"""A regression's inputs as checked arrays of one length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, unknown, warn
from gbcal._input.columns import as_groups, as_numbers, finite, row_label
from gbcal._input.limits import check_size


@dataclass(frozen=True)
class Design:
    X: Array
    y: Array
    names: tuple[str, ...]
    response: str
    index: Any  # the user's row labels, for messages
    options: dict[str, Array]  # those of offset, weights, freq_weights and groups that were given


def from_arrays(X: Any, y: Any, options: dict[str, Any], missing: str) -> Design:
    if np.ndim(X) != 2:
        raise CalibrationError(
            "Give a formula and a table, or a design matrix (rows × columns) and a response."
        )
    check_size(*np.shape(X))
    table = X if isinstance(X, pd.DataFrame) else None
    X = np.asarray(X)
    labels = [f"x{k}" for k in range(X.shape[1])] if table is None else table.columns
    names = tuple(map(str, labels))
    y = row_option("The response", y, table, len(X))
    extras = row_options(options, table, len(X))
    blank = pd.isna(X)
    blanks = {"The response": pd.isna(y)}
    if blank.any():
        blanks = {f"The column {name!r}": blank[:, k] for k, name in enumerate(names)} | blanks
    index = np.arange(len(X)) if table is None else table.index
    keep, index, extras = select_rows(blanks, extras, index, missing)
    X = X[keep]
    if X.dtype.kind not in "biuf":
        X = np.column_stack(
            [as_numbers(f"The column {name!r}", X[:, k], index) for k, name in enumerate(names)]
        )
    y = as_numbers("The response", y[keep], index)
    return checked(Design(X.astype(float, copy=False), y, names, "y", index, extras))


def row_option(key: str, value: Any, table: pd.DataFrame | None, n: int) -> Array:
    """One value a row, from a column's name or an array."""
    if isinstance(value, str):
        if table is None:
            raise CalibrationError(
                f"{key} names the column {value!r}, but there is no table. Pass an array."
            )
        value = column_of(table, value)
    if np.shape(value) != (n,):
        raise CalibrationError(
            f"{key} needs one value for each of the {n} rows, but has shape {np.shape(value)}."
        )
    if isinstance(value, pd.Series) and table is not None and not value.index.equals(table.index):
        raise CalibrationError(
            f"{key} is a Series whose index differs from the table's, so its rows may not line up. "
            "Add it to the table as a column, or pass .to_numpy() to match by position."
        )
    return np.asarray(value)


def row_options(options: dict[str, Any], table: pd.DataFrame | None, n: int) -> dict[str, Array]:
    given = {key: value for key, value in options.items() if value is not None}
    return {key: row_option(key, value, table, n) for key, value in given.items()}


def column_of(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        error = unknown("column", name, data.columns)
        headings = [str(c) for c in data.columns]
        if len(headings) == 1 or sum(c.startswith("Unnamed") for c in headings) > len(headings) / 2:
            raise CalibrationError(
                f"{error} Was the file read with the right sep=, encoding= and skiprows=?"
            )
        raise error
    column = data[name]
    if isinstance(column, pd.DataFrame):
        raise CalibrationError(
            f"The table has {column.shape[1]} columns named {name!r}. Rename all but one."
        )
    return column


def select_rows(
    blanks: dict[str, Array], extras: dict[str, Array], index: Any, missing: str
) -> tuple[Any, Any, dict[str, Array]]:
    """Apply the rule for missing values, and drop rows of frequency zero, in all columns alike."""
    if missing not in ("raise", "drop"):
        raise unknown("rule for missing values", missing, ["raise", "drop"])
    keep = np.ones(len(index), dtype=bool)
    for what, blank in (blanks | {key: pd.isna(values) for key, values in extras.items()}).items():
        if blank.size and blank.all():
            raise CalibrationError(f"{what} is missing in every row. Check it, or leave it out.")
        if blank.any() and missing == "raise":
            raise CalibrationError(
                f"{what} is missing in {blank.sum()} of {len(index)} rows, first in "
                f"{row_label(index, blank.argmax())}. Fill it in, or pass missing='drop'."
            )
        keep &= ~blank
    if not keep.all():
        warn(f"Dropped {(~keep).sum()} of {len(index)} rows that have missing values.")
    if "freq_weights" in extras:
        keep[keep] = as_numbers("freq_weights", extras["freq_weights"][keep], index[keep]) != 0
    if not keep.any():
        raise CalibrationError("No rows are left to fit.")
    rows = slice(None) if keep.all() else keep
    index = index[rows]
    return rows, index, {key: _option(key, values[rows], index) for key, values in extras.items()}


def _option(key: str, values: Array, index: Any) -> Array:
    if key == "groups":
        return as_groups(values)
    values = as_numbers(key, values, index)
    if key == "offset":
        return values
    bad, rule = values < 0, "zero or more"
    if key == "freq_weights":
        bad, rule = bad | (values % 1 != 0), "whole numbers, zero or more (for others, use weights)"
    if bad.any():
        raise CalibrationError(
            f"{key} must be {rule}, but {row_label(index, bad.argmax())} has {values[bad][0]:g}."
        )
    if key == "weights" and not values.any():
        raise CalibrationError("weights is zero in every row.")
    return values


def checked(design: Design) -> Design:
    n, d = design.X.shape
    check_size(n, d)
    if not d:
        raise CalibrationError("The model has no coefficients. Add a term or an intercept.")
    if len(set(design.names)) < d:
        raise CalibrationError(f"The columns {listing(design.names)} need different names.")
    if not np.isfinite(design.X).all():
        for name, column in zip(design.names, design.X.T, strict=True):
            finite(f"The column {name!r}", column, design.index)
    finite(f"The response {design.response!r}", design.y, design.index)
    return design
