"""From a formula and a table to a design."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import CalibrationError, warn
from gbcal._frontend.labels import row_options
from gbcal._frontend.tables.columns import as_variables, check_variable
from gbcal._frontend.tables.conversion import as_table, column_of, variables_of
from gbcal._frontend.tables.design import Design, checked, select_rows
from gbcal._frontend.tables.names import Names
from gbcal._frontend.tables.recipe import Recipe
from gbcal._frontend.tables.syntax import TRIALS, Syntax
from gbcal._frontend.times import dates_of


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
