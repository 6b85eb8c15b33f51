"""Checks that turn one column of a user's table into trustworthy numbers or levels."""

import numbers
import re
import reprlib
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, row_label, warn

_NUMBER = re.compile(r"[\s'(<>=~$€£+−-]*[.,]?\d[\d\s.,'’]*([eE][+-]?\d+)?[\s%$€£)-]*")
_BLANKS = {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null"}


def finite(name: str, values: Array, index: Any = None) -> Array:
    """Return the values, or refuse at the first that is infinite or undefined."""
    bad = ~np.isfinite(values)
    if bad.any():
        first = bad.argmax()
        raise CalibrationError(
            f"{name} is {values[first]} in {row_label(index, first)} ({bad.sum()} in all). "
            "Values must be finite: mend the row, or the transform that produced it."
        )
    return values


def as_numbers(name: str, values: Any, index: Any = None) -> Array:
    """Finite floats from a column that has no missing values."""
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    column = values if plain else _numeric(values)
    if column is None:
        values = pd.Series(values).astype(object)
        first = pd.to_numeric(values.astype(str), errors="coerce").isna().to_numpy().argmax()
        raise CalibrationError(
            f"{name} must hold numbers, but {row_label(index, first)} holds "
            f"{values.iloc[first]!r}. Recode it, or read the file with the right decimal=, "
            "thousands= and na_values=."
        )
    return finite(name, np.array(column, dtype=float), index)


def _numeric(values: Any) -> Array | None:
    """The column as a plain NumPy array if it holds real numbers, whatever its dtype."""
    column = pd.Series(values, copy=False).infer_objects()
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=getattr(column.dtype, "numpy_dtype", None))
    if column.dtype.kind == "O" and all(isinstance(v, numbers.Number | np.bool_) for v in column):
        return column.to_numpy(dtype=float)
    return None


def as_variable(column: pd.Series, declared: bool) -> pd.Series:
    """The column in a plain dtype. ``declared`` says that the formula wraps it in C()."""
    if column.dtype == "category" or column.dtype.kind in "mMc":
        return column
    if (values := _numeric(column)) is None:
        return column.astype(object)
    if values.dtype.kind != "b":
        # Integers stay only as labels: in np.square(age) a narrow type would overflow unseen.
        labels = values.dtype.kind in "iu" and (declared or np.abs(values).max() > 2**53)
        values = values.astype(f"{values.dtype.kind}8" if labels else float, copy=False)
    return pd.Series(values, column.index, name=column.name, copy=False)


def as_variables(table: pd.DataFrame, declared: set[str]) -> pd.DataFrame:
    plain = {name: as_variable(column, name in declared) for name, column in table.items()}
    return pd.DataFrame(plain, table.index, copy=False)


def check_single(what: str, values: Any) -> None:
    """Refuse a column whose cells hold several values, as one read from JSON may."""
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed"):
        for value in values:
            if not pd.api.types.is_hashable(value):
                raise CalibrationError(
                    f"{what} must hold one value in each row, but holds {reprlib.repr(value)}. "
                    "Pick one, or spread them over rows with DataFrame.explode."
                )


def check_variable(name: Any, column: pd.Series, declared: bool) -> None:
    what = f"The column {name!r}"
    check_single(what, column)
    if column.dtype.kind == "f":
        finite(what, column.to_numpy(), column.index)
    elif column.dtype.kind == "O":
        factor = pd.Categorical(column).remove_unused_categories()
        if not (declared := declared or column.dtype == "category"):
            _refuse_false_factor(name, factor, column.index)
        check_spelling(what, factor.categories, refuse=not declared)
    if declared:
        notice_rounded_labels(what, column)


def check_levels(what: str, column: pd.Series, known: Any) -> None:
    """Formulaic would code a level that it does not know as the reference level."""
    if (new := ~column.astype(object).isin(list(known)).to_numpy()).any():
        raise CalibrationError(
            f"{what} has the level {listing(column[new][:1])}, which the fit has not seen. "
            f"It knows {listing(known)}."
        )


def as_fitted(name: str, old: pd.Series, new: pd.Series) -> pd.Series:
    """A column of new rows, in the type that the fit saw wherever that loses nothing."""
    what = f"The column {name!r}"
    if (blank := new.isna().to_numpy()).any():
        raise CalibrationError(f"{what} is missing in {row_label(new.index, blank.argmax())}.")
    check_single(what, new)
    if old.dtype.kind == "O":
        check_levels(what, new, old)
        return new.astype(object).astype(old.dtype)
    if old.dtype.kind in "mM":
        if new.dtype.kind != old.dtype.kind:
            raise CalibrationError(f"{what} had dtype {old.dtype}, but now has {new.dtype}.")
        return new
    new = new.astype(object) if new.dtype == "category" else new
    as_numbers(what, new, new.index)
    new = as_variable(new, declared=old.dtype != float)
    cast = new.astype(old.dtype)
    return cast if new.dtype == old.dtype or (cast.astype(object) == new).all() else new


def notice_rounded_labels(what: str, labels: Any) -> None:
    if labels.dtype.kind == "f" and np.abs(labels).max() > 2**53:
        warn(f"{what} holds labels too long for floats, so some may have merged. Read it as text.")


def _refuse_false_factor(name: str, factor: pd.Categorical, index: Any) -> None:
    levels = [str(level) for level in factor.categories]
    numeric = np.array([bool(_NUMBER.fullmatch(level)) for level in levels])
    escape = f"If it really is a factor, write C({name if name.isidentifier() else f'`{name}`'})."
    if numeric[factor.codes].mean() >= 0.5 or numeric.mean() > 0.5:
        unreadable = pd.to_numeric(pd.Series(levels), errors="coerce").isna().to_numpy()
        first = unreadable[factor.codes].argmax()
        raise CalibrationError(
            f"The column {name!r} holds numbers that were read as text, such as {factor[first]!r} "
            f"in {row_label(index, first)}. Read the file with the right decimal=, thousands= and "
            f"na_values=, or convert it with pandas.to_numeric. {escape}"
        )
    scattered = len(levels) > len(factor) / 3
    if len(levels) > 20 and (scattered or all(re.search(r"^\W*\d", v) for v in levels)):
        raise CalibrationError(
            f"The text column {name!r} has {len(levels):,} different values, such as "
            f"{listing(levels[:3])}. It looks like a label, a date or a number with a unit. "
            f"{escape}"
        )


def check_spelling(what: str, levels: Any, refuse: bool) -> None:
    """Object to levels that stand for a missing value, or that differ only in case or spaces."""
    seen: dict[str, object] = {}
    for level in levels:
        text = unicodedata.normalize("NFKC", str(level))
        visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
        key = "".join(visible.split()).casefold()
        if key in _BLANKS:
            problem = (
                f"{what} has the level {level!r}, which looks like a missing value. "
                "Read it with na_values=."
            )
        elif key in seen:
            problem = (
                f"{what} has the levels {seen[key]!r} and {level!r}, which "
                "differ only in case or spaces. Merge them."
            )
        else:
            seen[key] = level
            continue
        if refuse:
            raise CalibrationError(f"{problem} If that is intended, make the column categorical.")
        warn(problem)
        return
