"""From a formula and a table to a design. Formulaic codes the factors and crosses them."""

import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, warn
from gbcal._input.columns import as_numbers, as_variable, row_label
from gbcal._input.design import Design, checked, row_options, select_rows
from gbcal._input.expressions import Expression
from gbcal._input.limits import check_size
from gbcal._input.new_rows import Recipe
from gbcal._input.syntax import TRIALS, Syntax
from gbcal._input.tables import as_table, column_of, notice_totals, variables_of

_MARK = "\0"  # ends a column's name, so that one called 1 is not taken for the intercept


class Side:
    """The terms on one side of a formula."""

    def __init__(
        self, terms: list[Any], syntax: Syntax, data: pd.DataFrame, caller: Mapping[str, Any]
    ) -> None:
        from formulaic import Formula, ModelSpec
        from formulaic.parser.types import Factor, Term

        factors = {
            f.expr: f for term in terms for f in term.factors if f.eval_method.value != "literal"
        }
        self.expressions = {key: Expression(f, syntax, data, caller) for key, f in factors.items()}
        self.columns = [
            name for each in self.expressions.values() for name in each.columns.values()
        ]
        # Formulaic only looks the values up, because they are worked out here.
        found = {
            key: Factor(each.name + _MARK, eval_method="lookup")
            for key, each in self.expressions.items()
        }
        terms = [
            Term([found.get(factor.expr, factor) for factor in term.factors]) for term in terms
        ]
        self.spec = ModelSpec(formula=Formula(terms), na_action="ignore", output="pandas")

    def evaluate(self, columns: Mapping[str, Any], index: pd.Index, rows: Any) -> dict[str, Any]:
        values = {}
        for each in self.expressions.values():
            value = values[each.name + _MARK] = each.evaluate(columns, index, rows)
            # A missing level would be coded as all zeros, and so join the reference level unseen.
            if _is_factor(value) and (blank := np.asarray(pd.isna(_bare(value)))).any():
                raise CalibrationError(
                    f"{each.name!r} has no level in {blank.sum()} rows, first in "
                    f"{row_label(index, blank.argmax())}. Give every row a level, or make it a "
                    "column of the table and pass missing='drop'."
                )
        return values

    def check_widths(self, values: dict[str, Any], n: int) -> None:
        """Count the columns that the terms would make, before any is made."""
        widths = {key: _width(value) for key, value in values.items()}
        for key, value in values.items():
            if widths[key] == 1 and _is_factor(value):
                raise CalibrationError(
                    f"The factor {key[:-1]!r} is constant: it has one level. Remove it."
                )
        terms = {
            str(term).replace(_MARK, ""): math.prod(widths.get(f.expr, 1) for f in term.factors)
            for term in self.spec.formula
        }
        if terms:
            widest = max(terms, key=terms.__getitem__)
            check_size(n, sum(terms.values()), f", most of them from {widest!r}")

    def encode(self, values: dict[str, Any], n: int) -> tuple[Array, tuple[str, ...]]:
        """The columns and their names. The first call fixes each factor's levels."""
        from formulaic.errors import DataMismatchWarning

        try:
            with (
                warnings.catch_warnings(action="error", category=DataMismatchWarning),
                np.errstate(all="ignore"),
            ):
                matrix = self.spec.get_model_matrix(pd.DataFrame(index=range(n)), context=values)
            self.spec = matrix.model_spec
            return np.asarray(matrix, dtype=float), tuple(
                name.replace(_MARK, "") for name in self.spec.column_names
            )
        except Exception as error:
            raise CalibrationError(
                f"Cannot evaluate the formula: {error}".replace(_MARK, "")
            ) from error


def _bare(value: Any) -> Any:
    return getattr(value, "__wrapped__", value)


def _is_factor(value: Any) -> bool:
    if (metadata := getattr(value, "__formulaic_metadata__", None)) is not None:
        return metadata.kind.value == "categorical"
    return getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U")


def _width(value: Any) -> int:
    bare = _bare(value)
    if isinstance(bare, dict):
        return len(bare)
    return pd.Series(bare).nunique() if _is_factor(value) else math.prod(np.shape(bare)[1:])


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
    left = Side([syntax.response()], syntax, data, caller)
    terms, parents = syntax.terms(
        [name for name in map(str, data.columns) if name not in left.columns]
    )
    right = Side(terms, syntax, data, caller)

    columns = {name: column_of(data, name) for name in left.columns + right.columns}
    numeric = [column for column in columns.values() if column.dtype.kind in "iuf"]
    notice_totals([np.asarray(column.astype(float)) for column in numeric], data.index)
    extras = row_options(options, data, len(data))
    blanks = {f"The column {name!r}": column.isna().to_numpy() for name, column in columns.items()}
    keep, index, extras = select_rows(blanks, extras, data.index, missing)
    clean = _clean({name: column.iloc[keep] for name, column in columns.items()}, left, right)

    values = right.evaluate(clean, index, keep)
    right.check_widths(values, len(index))
    for factors in parents:
        keys = [
            right.expressions[f.expr].name + _MARK for f in factors if f.expr in right.expressions
        ]
        if not any(_is_factor(values[key]) for key in keys):
            warn(
                "In a formula 'a / b' nests b within a: it means a + a:b, and is no ratio. For a "
                "ratio write I(a / b)."
            )
    y, response = _response(left, clean, index, keep)
    X, names = right.encode(values, len(index))
    return checked(
        Design(X, y, names, response, index, extras, Recipe(right, clean, X, options.get("offset")))
    )


def _clean(columns: dict[str, pd.Series], left: Side, right: Side) -> dict[str, Any]:
    """Each column as checked numbers or levels."""
    every = [*left.expressions.values(), *right.expressions.values()]
    declared = {
        name for each in every if each.name.startswith("C(") for name in each.columns.values()
    }
    alone = {each.name for each in every if each.is_column}
    clean = {}
    for name, column in columns.items():
        if column.dtype.kind in "mM" and name not in alone:  # a date inside an expression
            clean[name] = column.array
        else:
            clean[name] = as_variable(name, column, name in declared)
    return clean


def _response(left: Side, clean: dict[str, Any], index: pd.Index, rows: Any) -> tuple[Array, str]:
    values = left.evaluate(clean, index, rows)
    name = ":".join(key[:-1] for key in values)
    if not values:
        raise CalibrationError("The response must be a column, not a number.")
    y = np.ones(len(index))
    for value in values.values():
        if isinstance(_bare(value), dict) or math.prod(np.shape(value)[1:]) > 1:
            raise CalibrationError(f"The response {name!r} must be one column of numbers. {TRIALS}")
        value = _bare(value)
        y = y * as_numbers(
            f"The response {name!r}", value if np.ndim(value) == 1 else np.ravel(value), index
        )
    return y, name
