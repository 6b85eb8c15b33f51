"""One side of a formula. Formulaic evaluates it, and hands us each variable to check on the way."""

import ast
import math
import re
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, finite_part, listing, row_label, warn
from gbcal._frontend.tables.columns import as_fitted, as_numbers, as_variables, check_levels, finite
from gbcal._frontend.tables.conversion import column_of
from gbcal._frontend.tables.names import Names, as_arithmetic, transforms
from gbcal._limits import MAX_REPEATED_CELLS, check_size


class Recipe:
    def __init__(self, terms: list[Any], names: Names, is_response: bool = False) -> None:
        from formulaic.parser.types import Factor, Term

        self.shown: dict[str, str] = {}  # each variable's code, and the user's name for it
        coded: dict[str, Any] = {}
        for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
            if (method := factor.eval_method.value) == "literal":
                continue
            name = names.syntax.shown(factor)
            tree = names.column(name) if method == "lookup" else names.bind(factor.expr)
            tree = as_arithmetic(tree, labels=name.startswith("C("))
            code = f"_checked({len(coded)}, {ast.unparse(tree)})"
            coded[factor.expr], self.shown[code] = Factor(code, eval_method="python"), name
        self.terms = [Term([coded.get(f.expr, f) for f in term.factors]) for term in terms]
        self.columns, self.values, self.outside = names.columns, names.values, names.outside
        self.is_response, self.declared, self.codes = is_response, names.declared, list(self.shown)
        self.levels: dict[str, Any] = {}  # of each variable that is a factor, by the user's name

    def show(self, text: object) -> str:
        text = str(text)
        for number in re.findall(r"_checked\((\d+),", text):
            text = text.replace(code := self.codes[int(number)], self.shown[code])
        return text

    def fit(self, kept: pd.DataFrame, raw: pd.DataFrame, rows: Any, counts: Any) -> Array:
        """The design of the kept ``rows`` of the raw table, of which each counts so many times."""
        if counts is None and len(kept) == len(raw):
            return self._learn(kept)
        with suppress(CalibrationError):  # a real fault will come again below
            X = self._learn(kept)
            if not self._reading_others(*self.probes):
                return self._as_if_repeated(kept, X, counts)
        # A lag or a median must see the rows that were dropped for another column's sake.
        raw = raw[list(set(self.columns.values()))]
        complete = raw.notna().all(axis=1).to_numpy()
        whole = as_variables(raw[complete], self.declared)
        for key in self.outside:
            self.values[key] = getattr(self.values[key], "iloc", self.values[key])[complete]
        if not complete.all() and not self.outside:
            backwards = self._learn(whole[::-1])[::-1]
            if not np.allclose(backwards, self._learn(whole), equal_nan=True):
                raise CalibrationError(
                    "A term reads neighbouring rows, and some that it needs have missing values. "
                    "Compute it in the table, as a column of its own."
                )
        X = self._learn(whole, rows if isinstance(rows, slice) else rows[complete])
        if counts is not None:
            warn("A term reads other rows, and sees each once whatever its weight or frequency.")
        return X

    def _as_if_repeated(self, table: pd.DataFrame, X: Array, counts: Any) -> Array:
        if counts is None or counts.max() == 1 or not self.spec.transform_state:
            return X
        if counts.sum() * X.shape[1] > max(X.size, MAX_REPEATED_CELLS):
            warn("The frequencies are too large for scale() or a spline, which ignore them.")
            return X
        repeated = np.arange(len(table)).repeat(counts.astype(int))
        return self._learn(table.iloc[repeated])[repeated.searchsorted(range(len(table)))]

    def design(self, data: pd.DataFrame) -> Array:
        """The design of new rows, which must not depend on which others come with them."""
        if self.outside:
            raise CalibrationError(
                "The formula reads something from outside its table, which new rows do not have. "
                "Make it a column, and fit again."
            )
        check_size(len(data), len(self.names))
        new = {name: as_fitted(name, old, column_of(data, name)) for name, old in self.seen.items()}
        table, (probes, wanted) = pd.DataFrame(new, data.index), self.probes
        if moved := self._reading_others(probes, wanted):  # it may only need to know the levels
            text = {name: old for name, old in self.seen.items() if old.dtype == object}
            kinds = {name: old.astype("category").dtype for name, old in text.items()}
            table, moved = table.astype(kinds), self._reading_others(probes.astype(kinds), wanted)
        if not moved:
            X = np.asarray(self._matrix(self.spec, table), dtype=float)
            moved = self._reading_others(*self._probes(table, X))
        if moved:
            raise CalibrationError(
                f"{listing(moved, 3)} depends on the other rows, as x - x.mean() does, so it would "
                "mean something else here. Use center(), scale() or a constant."
            )
        for name, column in zip(self.names, X.T, strict=True):
            finite(f"The column {name!r}", column, data.index)
        return X

    def _learn(self, table: pd.DataFrame, rows: Any = slice(None)) -> Array:
        from formulaic import Formula, ModelSpec

        self.levels = {}
        matrix = self._matrix(ModelSpec(Formula(self.terms), na_action="ignore"), table, rows)
        X, table = np.asarray(matrix, dtype=float), table.iloc[rows]
        self.spec, self.names = matrix.model_spec, tuple(map(self.show, matrix.columns))
        self.probes, table = self._probes(table, X), table[list(set(self.columns.values()))]
        # Of each column we keep its type, and its levels if it has any.
        self.seen = {
            name: (column if column.dtype.kind == "O" else column[:1]).drop_duplicates()
            for name, column in table.items()
        }
        return X

    def _matrix(self, spec: Any, table: pd.DataFrame, rows: Any = slice(None)) -> Any:
        context = transforms() | self.values | {k: table[n] for k, n in self.columns.items()}
        context["_checked"] = partial(self._checked, table.index, rows, {})
        try:
            with np.errstate(all="ignore"):
                blank = pd.DataFrame(index=range(len(table.index[rows])))
                return spec.get_model_matrix(blank, context=context)
        except Exception as error:
            if isinstance(error.__cause__, CalibrationError):
                raise error.__cause__ from None
            raise CalibrationError(f"Cannot evaluate the formula: {self.show(error)}") from error

    def _checked(
        self, index: pd.Index, rows: Any, widths: dict[str, int], k: int, value: Any
    ) -> Any:
        """One variable's values in the given rows, after evaluation and before any column is made."""
        code, name = self.codes[k], self.shown[self.codes[k]]
        metadata = getattr(value, "__formulaic_metadata__", None)
        values = _rows_of(name, getattr(value, "__wrapped__", value), index, rows)
        index = index[rows]
        kind = getattr(values, "dtype", np.dtype(float)).kind
        if self.is_response and values.ndim == 1:
            return as_numbers(f"The response {name!r}", values, index)
        if metadata.kind.value == "categorical" if metadata else kind == "O":
            values = self._factor(name, values, index)
        elif kind in "mMc":
            raise CalibrationError(
                f"{name!r} has dtype {values.dtype}. Convert it to real numbers."
            )
        widths[code] = len(self.levels[name]) if name in self.levels else values.size // len(index)
        if len(widths) == len(self.codes):
            sizes = {t: math.prod(widths.get(f.expr, 1) for f in t.factors) for t in self.terms}
            widest = self.show(":".join(f.expr for f in max(sizes, key=sizes.__getitem__).factors))
            check_size(len(index), sum(sizes.values()), f", most of them from {widest!r}")
        if values.ndim > 1:  # in the form in which it came, from which formulaic names the columns
            values = values.to_numpy() if isinstance(value, np.ndarray) else dict(values.items())
        return type(value)(values, metadata=metadata) if metadata else values

    def _factor(self, name: str, values: pd.Series, index: pd.Index) -> pd.Series:
        if (blank := values.isna().to_numpy()).any():
            raise CalibrationError(
                f"{name!r} has no level in {blank.sum()} rows, first in "
                f"{row_label(index, blank.argmax())}. Give every row a level, or make it a "
                "column of the table and pass missing='drop'."
            )
        values = values.astype("category").cat.remove_unused_categories()
        if name in self.levels:
            check_levels(repr(name), values, self.levels[name])
        elif len(self.levels.setdefault(name, values.cat.categories)) == 1:
            raise CalibrationError(f"The factor {name!r} is constant: it has one level. Remove it.")
        return values

    def _probes(self, table: pd.DataFrame, X: Array) -> tuple[pd.DataFrame, Array]:
        """The rows in which a mean, a median, a rank or a cap would show: the extremes and ends."""
        if set(self.shown.values()) <= set(self.columns.values()):  # nothing is computed
            return table[:0].copy(), X[:0].copy()
        orders = [X[:, span[0]] for span in self.spec.term_indices.values() if span]
        orders += [c.to_numpy() if c.dtype == float else c.factorize()[0] for _, c in table.items()]
        rows = np.unique([[order.argmin(), order.argmax(), len(X) - 1] for order in orders])
        return table.iloc[rows], X[rows]

    def _reading_others(self, table: pd.DataFrame, X: Array) -> list[str]:
        """The columns of X that come out differently when a row stands alone."""
        rounding = 1e-12 * np.abs(finite_part(X)).max(axis=0, initial=0)
        for k, row in enumerate(X):
            try:  # twice over, since a function may not expect a single row
                with warnings.catch_warnings(action="ignore"):
                    alone = np.asarray(self._matrix(self.spec, table.iloc[[k, k]]), dtype=float)[0]
            except CalibrationError:
                return [name for name in self.shown.values() if name not in self.columns.values()]
            if (moved := ~np.isclose(alone, row, 1e-9, rounding, equal_nan=True)).any():
                return np.array(self.names)[moved].tolist()
        return []

    def __getstate__(self) -> bytes:
        import cloudpickle  # a formula may call functions that pickle cannot name

        try:
            return cloudpickle.dumps(vars(self))
        except TypeError:  # the fit itself must still reach a worker
            return cloudpickle.dumps({"outside": ["whatever it is"]})

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))


def _rows_of(name: str, values: Any, index: pd.Index, rows: Any) -> Any:
    """Some rows of a variable, numbered from 0, once it is known that they are the table's."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        is_table = isinstance(values, dict) or np.ndim(values) > 1
        values = pd.DataFrame(values) if is_table else pd.Series(values)
        index = pd.RangeIndex(len(index))
    if len(values) != len(index):
        raise CalibrationError(f"{name!r} must give one value for each of the {len(index)} rows.")
    # A function may number its result afresh, but those numbers must not pass for labels.
    numbered = values.index.equals(pd.RangeIndex(len(index)))
    if not values.index.equals(index) and (not numbered or set(index) == set(values.index)):
        raise CalibrationError(
            f"{name!r} gives rows whose labels differ from the table's, or are in another order. "
            "Make it a column of the table."
        )
    return values.iloc[rows].reset_index(drop=True)
