"""Where labels meet rows: from a user's groups= and time= to the units that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, row_label, unknown, warn
from gbcal._frontend.tables.columns import check_single, check_spelling, notice_rounded_labels
from gbcal._frontend.tables.conversion import column_of, to_numpy, to_pandas
from gbcal._frontend.times import as_series, dates_among
from gbcal._methods.units import Crossed, Panel, Series, Units

_SECOND = "The second of groups"
KEYS = ("groups", _SECOND, "time")
_CROWDED = 3  # rows at each time. So many are likely to be a panel


@dataclass(frozen=True)
class Block:
    """Observed variables that describe the same rows."""

    names: tuple[str, ...]
    present: Array | None  # if some rows are missing from them all, whether each row is there


@dataclass(frozen=True)
class Rows:
    """The rows of a model's likelihood, or of the log-likelihood beside some draws."""

    blocks: list[Block]
    sizes: list[int]
    named: Mapping[str, Any]  # what a name may stand for. None if it does not run along the rows
    indexes: list[pd.Index | None]  # each block's own labels for its rows, if it has any

    @property
    def n(self) -> int:
        return sum(self.sizes)


def labellings(groups: Any, time: Any) -> dict[str, Any]:
    """The options as single columns, each a name or an array, under their names for messages."""
    columns = _columns(to_pandas(groups))
    if len(columns) + (time is not None) > 2:
        raise CalibrationError(
            f"groups takes one labelling or two, and only one beside time=, not {len(columns)}. "
            "Leave out one that lies within another, or put one in the model, which takes out its "
            "shared shocks."
        )
    given = dict(zip(KEYS, columns, strict=False), time=time)
    return {key: each for key, each in given.items() if each is not None}


def _columns(groups: Any) -> list[Any]:
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    if isinstance(groups, list | tuple) and 0 < len(groups) <= 3:  # too few to be the rows' labels
        if all(isinstance(each, str) or np.ndim(each) == 1 for each in groups):
            return list(groups)
    elif getattr(groups, "ndim", None) == 2 and 2 in groups.shape:
        return list(groups.T if groups.shape[1] == 2 else groups)
    return [groups]


def row_option(key: str, value: Any, table: pd.DataFrame | None, n: int) -> Array:
    """One value a row, from a column's name or an array."""
    if isinstance(value, str):
        if table is None:
            raise CalibrationError(
                f"{key} names the column {value!r}, but there is no table. Pass an array."
            )
        if "(" in value and value not in [*map(str, table.columns), *table.index.names]:
            # The nearest name to "np.log(area)" is "area", which would be another model.
            raise CalibrationError(
                f"There is no column {value!r}, and {key} is not evaluated like a formula. "
                "Compute its values, and pass them as an array."
            )
        value = column_of(table, value)
    if key == "time" and getattr(getattr(value, "dtype", None), "ordered", False):
        ranks = range(len(value.dtype.categories))
        value = getattr(value, "cat", value).rename_categories(ranks)
    values = to_numpy(np.full(n, value) if key == "offset" and np.ndim(value) == 0 else value)
    if values.shape not in [(n,), (n, 1)]:
        raise CalibrationError(
            f"{key} needs one value for each of the {n} rows, but has shape {values.shape}."
        )
    check_alignment({"the table": table, key: value})
    return values.reshape(n)


def check_alignment(given: dict[str, Any]) -> None:
    """Rows are matched by position, so whatever has labels must have the same, in one order."""
    labelled = {
        key: item for key, item in given.items() if isinstance(item, pd.Series | pd.DataFrame)
    }
    for (first, one), (second, other) in pairwise(labelled.items()):
        if not one.index.equals(other.index):
            raise CalibrationError(
                f"{second} is a Series whose index differs from that of {first.lower()}, so its rows "
                "may not line up. Put both in one table, or pass .to_numpy() to match by position."
            )


def row_options(options: dict[str, Any], table: pd.DataFrame | None, n: int) -> dict[str, Array]:
    given = {key: value for key, value in options.items() if value is not None}
    found = {key: row_option(key, value, table, n) for key, value in given.items()}
    check_alignment(given)
    return found


def units_of(rows: Rows, given: Mapping[str, Any]) -> Units:
    """What is independent among a likelihood's rows, by these ``labellings``."""
    # A row that is missing altogether may still have its label.
    whole = [
        size if block.present is None else len(block.present)
        for block, size in zip(rows.blocks, rows.sizes, strict=True)
    ]
    if not given and any(size > 1 and whole.count(size) > 1 for size in whole):
        warn(
            f"{listing(block.names[0] for block in rows.blocks)} are taken as separate, independent "
            "observations. If variables of one length describe the same subjects, give them "
            "the same dims=, or pass groups=."
        )
    if all(index is None for index in rows.indexes):
        check_alignment(dict(given))
    columns = {key: _by_row(key, labels, rows, whole) for key, labels in given.items()}
    dates = dates_among(item for item in rows.named.items() if np.shape(item[1]) == (rows.n,))
    return as_units(columns, Units(dates=dates))


def _looked_up(rows: Rows, labels: Any) -> Any:
    if not isinstance(labels, str):
        return labels
    if labels not in rows.named:
        raise unknown("coordinate or constant", labels, rows.named)
    if rows.named[labels] is None:
        raise CalibrationError(
            f"{labels!r} runs along a later dimension of the observations, and only the "
            "first counts rows. Flatten the observations into one dimension."
        )
    return rows.named[labels]


def _by_row(key: str, labels: Any, rows: Rows, whole: list[int]) -> Array:
    if isinstance(labels := _looked_up(rows, labels), Mapping):
        parts = [_looked_up(rows, _entry(key, labels, block)) for block in rows.blocks]
    elif len(whole) == 1 or all(np.shape(labels) == (size,) for size in whole):
        parts = [labels] * len(whole)
    else:
        lengths = rows.sizes if np.shape(labels) == (rows.n,) else whole
        parts = np.split(row_option(key, labels, None, sum(lengths)), np.cumsum(lengths)[:-1])
        # Had no cluster been cut in two, the column would very likely be in the variables' order.
        if sum(len(pd.unique(part)) for part in parts) > len(pd.unique(np.concatenate(parts))):
            warn(
                f"{key} was cut by position, among the rows of "
                f"{listing(block.names[0] for block in rows.blocks)} in turn. Unless it is in that "
                "order, the intervals are wrong. Pass a dict from each name to its own labels."
            )
    found = []
    for k, (part, size) in enumerate(zip(parts, rows.sizes, strict=True)):
        part = in_order(key, part, rows.indexes[k])
        values = row_option(key, part, None, size if np.shape(part) == (size,) else whole[k])
        found.append(values if len(values) == size else values[rows.blocks[k].present])
    alike = len({values.dtype for values in found}) == 1
    return np.concatenate(found if alike else [pd.Index(values).astype(object) for values in found])


def _entry(key: str, labels: Mapping[str, Any], block: Block) -> Any:
    for name in labels:
        if name in block.names or name.removesuffix("_observed") in block.names:
            return labels[name]
    raise CalibrationError(f"{key} has no entry for the observed variable {block.names[0]!r}.")


def in_order(key: str, labels: Any, index: pd.Index | None) -> Any:
    """If the labels are indexed by the rows' own labels, put them in the rows' order."""
    if hasattr(labels, "dims") and labels.ndim == 1:
        labels = labels.to_series()
    if not isinstance(labels, pd.Series):
        return labels
    rows = pd.RangeIndex(len(labels)) if index is None else index
    if not rows.equals(labels.index) and set(rows) == set(labels.index):
        advice = "Reindex it to match the rows, or pass .to_numpy() to match by position."
        if index is None:  # the whole table may well have been sorted before it was fitted
            warn(f"{key} has row numbers in another order, but was taken by position. {advice}")
        elif own_labels(labels.index) is None or not rows.is_unique:
            raise CalibrationError(f"{key} has the rows' labels in another order. {advice}")
        else:
            labels = labels.loc[rows]
    return labels.reset_index(drop=True)


def own_labels(index: pd.Index | None) -> pd.Index | None:
    """None for 0, 1, 2, …, which is what rows get when nobody labels them."""
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else index


def as_units(columns: Mapping[str, Array], plain: Units) -> Units:
    """From the values of ``labellings``. If there are none, the rows are independent."""
    for key, values in columns.items():
        if (blank := pd.isna(values)).any():
            raise CalibrationError(f"{key} is missing in {row_label(None, blank.argmax())}.")
        check_single(key, values)
    found = [
        as_series(values) if key == "time" else _clusters(key, values, plain.dates)
        for key, values in columns.items()
    ]
    if len(found) == 2:
        return _crossed(*found)
    if "time" in columns and len(columns["time"]) >= _CROWDED * cast(Series, found[0]).times:
        warn(
            "Several rows share each time, and time= alone does not allow for lasting differences "
            "between their owners, such as firms. If they have owners, pass those as groups= too."
        )
    return found[0] if found else plain


def _clusters(key: str, values: Array, dates: Mapping[str, Any]) -> Units:
    codes, labels = pd.factorize(values)
    if len(labels) < 2:
        raise CalibrationError(
            f"{key} has one cluster, so I cannot be estimated. Use a finer grouping."
        )
    if labels.dtype.kind == "O":
        check_spelling(key, labels, refuse=False)
    if isinstance(labels[0], tuple) and len(labels) == len(codes):
        warn(
            f"{key} holds tuples that all differ, as an index of two levels does, so each row is "
            "a cluster of its own. For crossed labellings, pass the levels' names, or two columns."
        )
    notice_rounded_labels(key, labels)
    return Units(codes, labels, dates)


def _crossed(one: Any, other: Any) -> Units:
    cells, pairs = pd.factorize(one.groups.astype(np.int64) * len(other.labels) + other.groups)
    if len(pairs) == len(one.labels):  # each of its clusters lies within one of the other's cells
        return other
    first, second = np.divmod(pairs, len(other.labels))
    labels = pd.MultiIndex([one.labels, other.labels], [first, second], verify_integrity=False)
    if isinstance(other, Series):
        return Panel(cells, labels, first=first, second=second, series=other)
    nested = len(pairs) == len(other.labels)
    return one if nested else Crossed(cells, labels, first=first, second=second)
