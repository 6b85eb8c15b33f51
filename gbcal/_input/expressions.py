"""The Python inside a formula's terms: which names it may see, and how its rows are matched."""

import ast
import builtins
import copy
import inspect
import numbers
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import CalibrationError
from gbcal._input.limits import check_size
from gbcal._input.syntax import Syntax
from gbcal._input.tables import column_of, variables_of

_JOIN = "Make it a column of the table."


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _number(value: Any) -> Any:
    """NumPy would read True + True as "or"."""
    return value * 1 if _is_boolean(value) else value


def _xor(left: Any, right: Any) -> Any:
    if not (_is_boolean(left) and _is_boolean(right)):
        raise CalibrationError(
            "Inside a term '^' means exclusive or. For a power write '**', as in I(x**2)."
        )
    return left ^ right


def _limited(transform: Callable[..., Any]) -> Callable[..., Any]:
    """A basis that is refused before it is built, if it would be too wide."""

    @wraps(transform)
    def guarded(values: Any, *args: Any, **options: Any) -> Any:
        sizes = [*args[:1], *map(options.get, ("df", "degree", "levels"))]
        widths = [int(size) for size in sizes if isinstance(size, numbers.Integral)]
        check_size(len(values), max([1, *widths]))
        return transform(values, *args, **options)

    return guarded


@cache
def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    bases = {
        name: _limited(TRANSFORMS[name]) for name in ("bs", "cc", "cr", "cs", "poly", "hashed")
    }
    # Formulaic's own exp10 gives x to the power of 10.
    return TRANSFORMS | bases | {"exp10": lambda x: 10.0**x, "_number": _number, "_xor": _xor}


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Arithmetic(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitXor):
            return _call("_xor", node.left, node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _call("_number", node.left)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = _call("_number", node.operand)
        return node


class Expression:
    """One factor of a formula, with everything that it reads under a name of its own."""

    def __init__(
        self, factor: Any, syntax: Syntax, data: pd.DataFrame, caller: Mapping[str, Any]
    ) -> None:
        self.columns: dict[str, str] = {}  # the table's columns
        self.constants: dict[str, Any] = {}  # the caller's functions and values
        self.outside: dict[
            str, Any
        ] = {}  # the caller's data, one value for each of the table's rows
        self.state: dict[str, Any] = {}  # what transforms learn, such as a mean to centre on
        self.is_column = factor.eval_method.value == "lookup"
        if self.is_column:
            self.name = syntax.name(factor.expr)
            self.source, self.columns = "column", {"column": self.name}
        else:
            self.name = syntax.show(factor.expr)
            tree = _Arithmetic().visit(ast.parse(factor.expr, mode="eval").body)
            self.source = ast.unparse(_Names(self, tree, syntax, data, caller).visit(tree))

    def evaluate(self, columns: Mapping[str, Any], index: pd.Index, rows: Any) -> Any:
        """The values in the given rows of the table, whose checked columns and labels are passed."""
        from formulaic.utils.stateful_transforms import stateful_eval

        if self.is_column:
            return pd.Series(columns[self.name], copy=False)
        names = _transforms() | self.constants
        names |= {
            key: pd.Series(columns[name], index, name=name) for key, name in self.columns.items()
        }
        names |= {key: getattr(value, "iloc", value)[rows] for key, value in self.outside.items()}
        try:
            with np.errstate(all="ignore"):
                values = stateful_eval(self.source, names, {}, self.state, None)
        except Exception as error:
            raise _failure(self.name, error) from error
        self._check_rows(getattr(values, "__wrapped__", values), index)
        return values

    def _check_rows(self, values: Any, index: pd.Index) -> None:
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
            # A function may number its result afresh, but those numbers must not pass for labels.
            numbered = values.index.equals(pd.RangeIndex(len(index)))
            if not numbered or set(index) == set(values.index):
                raise CalibrationError(
                    f"{self.name!r} gives rows whose labels differ from the table's, or are in "
                    f"another order. {_JOIN}"
                )
        if not isinstance(values, dict) and np.shape(values)[:1] != (len(index),):
            raise CalibrationError(
                f"{self.name!r} must give one value for each of the {len(index)} rows."
            )


def _failure(name: str, error: Exception) -> CalibrationError:
    return CalibrationError(f"Cannot evaluate {name!r}: {error}")


class _Names(ast.NodeTransformer):
    """Decides what each name stands for, and works out the parts that read no column."""

    def __init__(
        self,
        expression: Expression,
        tree: ast.expr,
        syntax: Syntax,
        data: pd.DataFrame,
        caller: Mapping[str, Any],
    ) -> None:
        self.expression, self.syntax, self.data, self.caller = expression, syntax, data, caller
        # Python normalises the names in code, so that µ becomes μ.
        self.variables = {unicodedata.normalize("NFKC", name): name for name in variables_of(data)}
        nodes = list(ast.walk(tree))
        self.called = [node.func for node in nodes if isinstance(node, ast.Call)]
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.local |= {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }

    def kind(self, node: ast.Name) -> str:
        name, mine = node.id, self.caller.get(node.id)
        if name in self.local:
            return "local"
        if node in self.called and name in _transforms():
            # Only a function written in Python replaces a transform: not a matrix, nor math.log.
            replaced = inspect.isfunction(mine) and name not in ("I", "C", "Q")
            return "caller" if replaced else "transform"
        known = name in self.caller or name in _transforms() or hasattr(builtins, name)
        return (
            "caller" if node in self.called or (known and name not in self.variables) else "column"
        )

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            return self.column(str(self.work_out(node.args[0])))
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        kinds = {self.kind(name) for name in names if name.id not in ("_number", "_xor")}
        if isinstance(node, ast.Name) and kinds == {"column"}:
            return self.column(self.variables.get(node.id) or self.syntax.name(node.id))
        whole = isinstance(node, ast.expr) and not isinstance(
            node, ast.Starred | ast.FormattedValue
        )
        if whole and kinds == {"caller"}:
            return self.constant(node, [self.caller.get(name.id) for name in names])
        return self.generic_visit(node)

    def column(self, name: str) -> ast.Name:
        column_of(self.data, name)
        key = f"_column_{len(self.expression.columns)}"
        self.expression.columns[key] = name
        return ast.Name(key, ast.Load())

    def work_out(self, node: ast.expr) -> Any:
        try:
            return eval(ast.unparse(node), _transforms() | dict(self.caller))
        except Exception as error:
            raise _failure(self.expression.name, error) from error

    def constant(self, node: ast.expr, sources: list[Any]) -> ast.Name:
        expression, value, index = self.expression, self.work_out(node), self.data.index
        key = f"_value_{len(expression.constants) + len(expression.outside)}"
        is_data = isinstance(
            value, pd.Series | pd.DataFrame | pd.Categorical | np.ndarray | list | pd.Index
        )
        if not (is_data and getattr(value, "shape", None) != () and len(value) == len(index)):
            expression.constants[key] = (
                copy.copy(value) if is_data or isinstance(value, dict) else value
            )
            return ast.Name(key, ast.Load())
        labelled = [
            item for item in [value, *sources] if isinstance(item, pd.Series | pd.DataFrame)
        ]
        # An array has no labels, but may have come straight from a table that has.
        reordered = any(
            isinstance(part, ast.Attribute) and "sort" in part.attr for part in ast.walk(node)
        )
        deciding = labelled[:1] if hasattr(value, "iloc") else [] if reordered else labelled
        if not deciding or not all(item.index.equals(index) for item in deciding):
            raise CalibrationError(
                f"{expression.name!r} reads values from outside the table that do not carry its "
                f"row labels in its order, so the rows may not line up. {_JOIN}"
            )
        expression.outside[key] = np.array(value) if isinstance(value, list) else value
        return ast.Name(key, ast.Load())
