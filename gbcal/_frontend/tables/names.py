"""What each name inside a term stands for: a column, something of the caller's, or a transform.

Formulaic's transforms and NumPy's arithmetic are guarded where they would mislead or run wild.
"""

import ast
import builtins
import copy
import inspect
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache, wraps
from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import CalibrationError, listing
from gbcal._frontend.tables.conversion import variables_of
from gbcal._frontend.tables.syntax import Syntax
from gbcal._limits import check_size

_ROWS = pd.Series | pd.DataFrame | pd.Categorical | pd.Index | np.ndarray | list


class Names(ast.NodeTransformer):
    """Gives each thing that one side of a formula reads a name of its own, for formulaic to find."""

    def __init__(self, syntax: Syntax, data: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.syntax, self.index, self.caller = syntax, data.index, caller
        # Python normalises the names in code, so that µ becomes μ.
        self.variables = {unicodedata.normalize("NFKC", name): name for name in variables_of(data)}
        self.columns: dict[str, str] = {}
        self.values: dict[str, Any] = {}  # copied, so that predictions cannot drift
        self.declared: set[str] = set()  # the columns that stand inside C()
        self.outside: list[str] = []  # those values that have an entry for each of the table's rows

    def bind(self, code: str) -> ast.expr:
        tree = ast.parse(code, mode="eval").body
        nodes = list(ast.walk(tree))
        self.called = [node.func for node in nodes if isinstance(node, ast.Call)]
        stored = [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        self.local = {*stored, *(node.arg for node in nodes if isinstance(node, ast.arg))}
        before, tree = len(self.columns), self.visit(tree)
        if code.startswith("C("):
            self.declared.update(list(self.columns.values())[before:])
        return tree

    def kind(self, node: ast.Name) -> str:
        name = node.id
        if name in self.local:
            return "local"
        if node in self.called and name in transforms():
            # Only a function written in Python replaces a transform: not a matrix, nor math.log.
            replaced = inspect.isfunction(self.caller.get(name)) and name not in ("I", "C", "Q")
            return "caller" if replaced else "transform"
        if name in self.variables and node not in self.called:
            return "column"
        if name not in self.caller and hasattr(builtins, name):
            return "builtin"
        is_known = name in self.caller or name in transforms() or node in self.called
        return "caller" if is_known else "column"

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            return self.column(str(self.look_up(node.args[0])))
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        kinds = {self.kind(name) for name in names}
        if isinstance(node, ast.Name) and kinds == {"column"}:
            return self.column(self.variables.get(node.id) or self.syntax.name(node.id))
        stands_alone = not isinstance(node, ast.Starred | ast.FormattedValue)
        if isinstance(node, ast.expr) and stands_alone and kinds - {"builtin"} == {"caller"}:
            return self.value(node, [self.caller.get(name.id) for name in names])
        return self.generic_visit(node)

    def column(self, name: str) -> ast.Name:
        key = f"_column_{len(self.columns)}"
        self.columns[key] = name
        return ast.Name(key, ast.Load())

    def look_up(self, node: ast.expr) -> Any:
        try:
            return eval(ast.unparse(node), transforms() | dict(self.caller))
        except Exception as error:
            raise CalibrationError(f"Cannot evaluate {ast.unparse(node)!r}: {error}") from error

    def value(self, node: ast.expr, sources: list[Any]) -> ast.Name:
        value, key = self.look_up(node), f"_value_{len(self.values)}"
        has_length = isinstance(value, _ROWS) and getattr(value, "shape", None) != ()
        if has_length and len(value) == len(self.index):
            # An array has no labels, but may have come straight from a table that has.
            sources = [] if ".sort" in ast.unparse(node) else sources
            tables = [item for item in sources if hasattr(item, "iloc")]
            labelled = [value] if hasattr(value, "iloc") else tables
            if not labelled or not all(item.index.equals(self.index) for item in labelled):
                raise CalibrationError(
                    f"{ast.unparse(node)!r} comes from outside the table without its row labels in "
                    "its order, so the rows may not line up. Make it a column of the table."
                )
            self.outside.append(key)
            value = np.array(value) if isinstance(value, list) else value
        self.values[key] = copy.copy(value) if isinstance(value, _ROWS | dict) else value
        return ast.Name(key, ast.Load())


def _checked(transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def guarded(values: Any, *args: Any, **options: Any) -> Any:
        sizes = [*args, *map(options.get, ("df", "degree", "levels", "knots"))]
        widths = [s if isinstance(s, int | np.integer) else length_hint(s) for s in sizes]
        check_size(len(values), int(max(widths)))
        levels: Any = options.get("levels")
        if np.ndim(levels) and (others := set(values) - set(levels)):
            name = getattr(values, "name", "A factor")
            raise CalibrationError(
                f"{name} has {listing(others)}, outside of the nominated levels."
            )
        return transform(values, *args, **options)

    return guarded


@cache
def transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    names = ("C", "bs", "cc", "cr", "cs", "poly", "hashed")
    wide = {name: _checked(TRANSFORMS[name]) for name in names}
    # Formulaic's own exp10 gives x to the power of 10.
    return TRANSFORMS | wide | {"exp10": lambda x: 10.0**x, "_operand": _operand}


def _operand(operator: str, labels: bool, value: Any) -> Any:
    """To NumPy, True + True is True, 10^3 is 9, and a product of long integers wraps round."""
    kind = getattr(getattr(value, "dtype", None), "kind", "b" if isinstance(value, bool) else "")
    if operator == "BitXor" and kind != "b":
        raise CalibrationError("In a term '^' is exclusive or. For a power write I(x**2).")
    if kind == "b" and operator in ("Add", "Sub", "USub"):
        return value * 1
    may_wrap = kind in ("i", "u") and operator in ("Mult", "Pow")
    return value * 1.0 if may_wrap and not labels else value


def as_arithmetic(node: Any, labels: bool) -> Any:
    """A syntax tree in which each operand passes through ``_operand``."""
    if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # these cannot see our names
        return node
    for child in ast.iter_child_nodes(node):
        as_arithmetic(child, labels)
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        for field in ["left", "right"] if isinstance(node, ast.BinOp) else ["operand"]:
            args = [
                ast.Constant(type(node.op).__name__),
                ast.Constant(labels),
                getattr(node, field),
            ]
            setattr(node, field, ast.Call(ast.Name("_operand"), args, []))
    return node
