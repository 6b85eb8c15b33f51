"""From arrays, or from a formula and a table, to a regression's checked arrays of one length."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, row_label, unknown, warn
from gbcal._frontend.labels import KEYS, as_units, row_options
from gbcal._frontend.tables.columns import as_numbers, as_variables, check_variable, finite
from gbcal._frontend.tables.conversion import (
    as_table,
    column_of,
    notice_totals,
    to_numpy,
    to_pandas,
    variables_of,
)
from gbcal._frontend.tables.names import Names
from gbcal._frontend.tables.recipe import Recipe
from gbcal._frontend.tables.syntax import TRIALS, Syntax
from gbcal._frontend.times import dates_of
from gbcal._limits import MAX_MAGNITUDE, check_size
from gbcal._methods.units import Units


@dataclass(frozen=True)
class Design:
    X: Array
    y: Array
    names: tuple[str, ...]
    response: str
    index: Any  # the user's row labels, for messages
    options: dict[str, Any]  # the "units", and those of offset and the weights that were given
    recipe: Recipe | None = None  # if it came from a formula

    @property
    def units(self) -> Units:
        return self.options["units"]


def from_arrays(X: Any, y: Any, options: dict[str, Any], missing: str) -> Design:
    X = to_pandas(X)
    table = X if isinstance(X, pd.DataFrame) else None
    X = X if hasattr(X, "shape") else to_numpy(X)
    if np.ndim(X) != 2:
        raise CalibrationError(
            "Give a formula and a table, or a design matrix (rows × columns) and a response."
        )
    check_size(*np.shape(X))
    X = to_numpy(X)
    labels = [f"x{k}" for k in range(X.shape[1])] if table is None else table.columns
    names = tuple(map(str, labels))
    if to_numpy(y).shape == (len(X), 2):
        raise CalibrationError(f"The response must be one column. {TRIALS}")
    extras = row_options({"The response": y, **options}, table, len(X))
    if "The response" not in extras:
        raise CalibrationError("The response is None.")
    response = y if isinstance(y, str) else getattr(y, "name", None) or "y"
    y, blank = extras.pop("The response"), pd.isna(X)
    blanks = {"The response": pd.isna(y)}
    if blank.any():
        blanks = {f"The column {name!r}": blank[:, k] for k, name in enumerate(names)} | blanks
    index = np.arange(len(X)) if table is None else table.index
    numeric = [column for column in [y, *X.T] if column.dtype.kind in "iuf"]
    keep, index, extras, _ = select_rows(blanks, numeric, extras, index, missing, dates_of(table))
    X = X[keep]
    if X.dtype.kind not in "biuf":
        X = np.column_stack(
            [as_numbers(f"The column {name!r}", X[:, k], index) for k, name in enumerate(names)]
        )
    y = as_numbers("The response", y[keep], index)
    return checked(Design(X.astype(float, copy=False), y, names, str(response), index, extras))


def select_rows(
    blanks: dict[str, Array],
    numeric: list[Array],
    extras: dict[str, Array],
    index: Any,
    missing: str,
    dates: dict[str, Any],
) -> tuple[Any, Any, dict[str, Any], Array | None]:
    """Drop the rows of weight or frequency zero, and apply the rule for missing values to the rest.

    Returns the rows that are kept, their labels and their options. Last comes how often each
    counts, or None if weights and frequencies neither drop nor repeat a row.
    """
    if missing not in ("raise", "drop"):
        raise unknown("rule for missing values", missing, ["raise", "drop"])
    keep = np.ones(len(index), dtype=bool)
    for key in {"weights", "freq_weights"} & set(extras):
        known = ~pd.isna(extras[key])
        keep[known] &= as_numbers(key, extras[key][known], index[known]) != 0
        if not keep.any():
            raise CalibrationError(f"{key} is zero in every row.")
    counted, rows = keep.sum(), slice(None) if keep.all() else keep
    notice_totals([column[rows] for column in numeric], index[rows])
    blanks = blanks | {key: pd.isna(values) for key, values in extras.items()}
    for what, blank in {what: blank & keep for what, blank in blanks.items()}.items():
        if blank.sum() == counted:
            raise CalibrationError(f"{what} is missing in every row. Check it, or leave it out.")
        if blank.any() and missing == "raise":
            raise CalibrationError(
                f"{what} is missing in {blank.sum()} of {counted} rows, first in "
                f"{row_label(index, blank.argmax())}. Fill it in, or pass missing='drop'."
            )
        keep &= ~blank
    if keep.sum() < counted:
        warn(f"Dropped {counted - keep.sum()} of {counted} rows that have missing values.")
    if not keep.any():
        raise CalibrationError("No rows are left to fit.")
    rows = slice(None) if keep.all() else keep
    kept = {key: values[rows] for key, values in extras.items()}
    plain = Units(labels=index[rows], dates={name: each[rows] for name, each in dates.items()})
    units = as_units({key: kept.pop(key) for key in KEYS if key in kept}, plain)
    options = {key: _option(key, values, index[rows]) for key, values in kept.items()}
    counts: Any = options.get("freq_weights", np.ones(keep.sum()))
    repeats = counts if counted < len(keep) or counts.max() > 1 else None
    return rows, index[rows], options | {"units": units}, repeats


def _option(key: str, values: Array, index: Any) -> Array:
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
    return values


def checked(design: Design) -> Design:
    n, d = design.X.shape
    check_size(n, d)
    if not d:
        raise CalibrationError("The model has no coefficients. Add a term or an intercept.")
    if len(set(design.names)) < d:
        raise CalibrationError(f"The columns {listing(design.names)} need different names.")
    sizes = np.maximum(design.X.max(axis=0), -design.X.min(axis=0))
    for k in np.flatnonzero(~np.isfinite(sizes)):
        finite(f"The column {design.names[k]!r}", design.X[:, k], design.index)
    y = np.abs(design.y[:: 1 + n // 1000])
    named = {f"The column {name!r}": size for name, size in zip(design.names, sizes, strict=True)}
    named[f"The response {design.response!r}"] = np.sort(y)[
        len(y) // 2
    ]  # one far row may do no harm
    named["weights"] = np.max(design.options.get("weights", 1))
    for what, size in named.items():
        if size and not 1 / MAX_MAGNITUDE < size < MAX_MAGNITUDE:
            raise CalibrationError(f"{what} is of size {size:.0e}, too extreme to use. Rescale it.")
    return design


def callers_names() -> dict[str, Any]:
    """The variables of whoever called the function that calls this."""
    frame: Any = inspect.currentframe()
    caller = frame.f_back.f_back
    return {**caller.f_globals, **caller.f_locals}


def from_formula(
    formula: str, data: Any, options: dict[str, Any], missing: str, caller: Mapping[str, Any]
) -> Design:
    data = as_table(data)
    syntax = Syntax(formula, variables_of(data))
    on_left, on_right = Names(syntax, data, caller), Names(syntax, data, caller)
    left = Recipe([syntax.response()], on_left, is_response=True)
    terms, parents = syntax.terms([c for c in map(str, data) if c not in left.columns.values()])
    right = Recipe(terms, on_right)
    if not left.shown:
        raise CalibrationError("The response must be a column, not a number.")

    used = {
        name: column_of(data, name) for name in [*left.columns.values(), *right.columns.values()]
    }
    blanks = {f"The column {name!r}": column.isna().to_numpy() for name, column in used.items()}
    numeric = [np.asarray(c.astype(float)) for c in used.values() if c.dtype.kind in "iuf"]
    extras = row_options(options, data, len(data))
    rows, index, extras, counts = select_rows(
        blanks, numeric, extras, data.index, missing, dates_of(data)
    )

    declared = on_left.declared | on_right.declared
    raw = pd.DataFrame(used, data.index, copy=False)
    kept = as_variables(raw.iloc[rows], declared)
    for name, column in kept.items():
        check_variable(name, column, name in declared)

    y, response = left.fit(kept, raw, rows, counts), ":".join(left.shown.values())
    if y.shape[1] != 1:
        raise CalibrationError(f"The response {response!r} must be one column of numbers. {TRIALS}")
    X = right.fit(kept, raw, rows, counts)
    if any(not parent & set(right.levels) for parent in parents):
        warn(
            "In a formula 'a / b' nests b within a: it means a + a:b, and is no ratio. For a "
            "ratio write I(a / b)."
        )
    return checked(Design(X, y[:, 0], right.names, response, index, extras, right))
