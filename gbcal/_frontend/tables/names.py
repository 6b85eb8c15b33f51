"""What each name inside a term stands for: a column, a transform, or something of the caller's."""

import ast
import builtins
import copy
import inspect
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import CalibrationError
from gbcal._frontend.tables.conversion import variables_of
from gbcal._frontend.tables.syntax import Syntax
from gbcal._frontend.tables.transforms import transforms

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
        return (
            "caller"
            if name in self.caller or name in transforms() or node in self.called
            else "column"
        )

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
        if (
            isinstance(value, _ROWS)
            and getattr(value, "shape", None) != ()
            and len(value) == len(self.index)
        ):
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
