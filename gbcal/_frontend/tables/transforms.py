"""Formulaic's transforms and NumPy's arithmetic, guarded where they would mislead or run wild."""

import ast
from collections.abc import Callable
from functools import cache, wraps
from operator import length_hint
from typing import Any

import numpy as np

from gbcal._base import CalibrationError, listing
from gbcal._limits import check_size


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
