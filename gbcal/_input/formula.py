"""From a formula and a table to a design. Formulaic does the work; this guards it."""

import ast
import builtins
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._input.columns import as_numbers, as_variable, row_label
from gbcal._input.design import Design, checked, column_of, row_options, select_rows
from gbcal._input.limits import check_size


def from_formula(
    formula: str, data: Any, options: dict[str, Any], missing: str, context: Mapping[str, Any]
) -> Design:
    data = _as_table(data)
    parsed = _parse(formula, data)
    factors = [factor for term in [*parsed.lhs, *parsed.rhs] for factor in term.factors]
    uses = {factor.expr: _columns_in(factor, data, context) for factor in factors}
    declared = {name for expr, used in uses.items() if expr.startswith("C(") for name in used}

    columns = {name: column_of(data, name) for used in uses.values() for name in used}
    extras = row_options(options, data, len(data))
    blanks = {f"The column {name!r}": column.isna().to_numpy() for name, column in columns.items()}
    keep, index, extras = select_rows(blanks, extras, data.index, missing)
    clean = {}
    for name, column in columns.items():
        if column.dtype.kind in "mM" and name not in uses:  # a date inside an expression
            clean[name] = column.array[keep]
        else:
            clean[name] = as_variable(name, column.iloc[keep], name in declared)
    for name in {factor.expr for term in parsed.lhs for factor in term.factors} & set(clean):
        clean[name] = as_numbers(f"The response {name!r}", clean[name], index)
    _check_levels(parsed.rhs, uses, clean, len(index))

    (y, response), (X, names) = _evaluate(parsed, pd.DataFrame(clean), context, index)
    if len(response) != 1:
        raise CalibrationError(
            f"The response must be one column of numbers, not {listing(response)}."
        )
    return checked(Design(X, y[:, 0], names, response[0], index, extras))


def _as_table(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        try:
            data = pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise CalibrationError(
                "data must be a pandas DataFrame or a dict of equally long columns, not "
                f"{type(data).__name__}."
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


def _parse(formula: str, data: pd.DataFrame) -> Any:
    from formulaic import Formula  # a third of a second, which array users need not wait for

    if re.search(r"\(\s*[01]\b[^()]*\|", formula):
        raise CalibrationError(
            "Random effects are not supported. For clustered rows, pass groups=."
        )
    if re.search(r"\boffset\(", formula):
        raise CalibrationError("Take offset() out of the formula, and pass it as offset=.")
    available = {"__formulaic_variables_available__": [c for c in data if isinstance(c, str)]}
    try:
        parsed: Any = Formula.from_spec(formula, context=available)
    except Exception as error:
        raise CalibrationError(
            f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]} "
            "Put backticks round a name that has spaces, as in `body mass`."
        ) from error
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple) or isinstance(parsed.lhs, tuple):
        raise CalibrationError(f"The formula {formula!r} must have the form 'response ~ terms'.")
    return parsed


def _columns_in(factor: Any, data: pd.DataFrame, context: Mapping[str, Any]) -> list[str]:
    """The columns that a factor reads. Formulaic's own list misses those inside transforms."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    names = re.findall(r"`([^`]*)`", factor.expr)
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "None", factor.expr))))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    known = {**vars(builtins), **TRANSFORMS, **context}
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            names.append(getattr(node.args[0], "value", ""))
        elif isinstance(node, ast.Name) and node not in called and node.id not in local:
            # A column from outside the table would escape the checks and the dropping of rows.
            outside = known.get(node.id)
            shape = np.shape(outside) if isinstance(outside, np.ndarray | pd.Series) else ()
            if node.id in data.columns or node.id not in known or shape[:1] == (len(data),):
                names.append(node.id)
    return names


def _check_levels(terms: Any, uses: dict[str, list[str]], clean: dict[str, Any], n: int) -> None:
    """Count the columns that the factors would make, before any is made."""
    widths = {}
    for term in terms:
        counts = []
        for factor in term.factors:
            columns = [clean[name] for name in uses[factor.expr]]
            direct = factor.expr in clean and isinstance(columns[0], pd.Categorical)
            if direct or (columns and re.match(r"C\((`[^`]*`|Q\(.*?\)|\w+)\s*[,)]", factor.expr)):
                counts.append(len(pd.unique(columns[0])))
                if counts[-1] == 1:
                    raise CalibrationError(
                        f"The factor {factor.expr!r} is constant: it has one level. Remove it."
                    )
        widths[str(term)] = math.prod(counts)
    if widths:
        widest = max(widths, key=widths.__getitem__)
        check_size(n, sum(widths.values()), f", most of them from {widest!r}")


def _evaluate(
    parsed: Any, table: pd.DataFrame, context: Mapping[str, Any], index: Any
) -> list[tuple[Array, tuple[str, ...]]]:
    """The values and the names of the columns on each side of the formula."""
    from formulaic.errors import DataMismatchWarning
    from formulaic.materializers import PandasMaterializer

    materializer = PandasMaterializer(table, context=context)
    try:
        with (
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
            np.errstate(all="ignore"),
        ):
            sides: Any = materializer.get_model_matrix(parsed, na_action="ignore", output="numpy")
        matrices = [
            (np.asarray(side, dtype=float), tuple(side.model_spec.column_names)) for side in sides
        ]
    except Exception as error:
        raise CalibrationError(f"Cannot evaluate the formula: {error}") from error
    # A missing level would be coded as all zeros, and so join the reference level unseen.
    for expr, factor in materializer.factor_cache.items():
        if factor.metadata.kind.value == "categorical":
            blank = np.asarray(pd.isna(factor.values.__wrapped__))
            if blank.any():
                raise CalibrationError(
                    f"{expr!r} has no level in {blank.sum()} rows, first in "
                    f"{row_label(index, blank.argmax())}. Give every row a level, or make it a "
                    "column of the table and pass missing='drop'."
                )
    return matrices
