"""Where labels meet rows: from a user's groups= and time= to the units that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, CalibrationError, listing, row_label, unknown, warn
from gbcal._frontend.tables.columns import check_single, check_spelling, notice_rounded_labels
from gbcal._frontend.tables.conversion import column_of, to_numpy, to_pandas
from gbcal._frontend.times import as_series, dates_among
from gbcal._methods.units import Crossed, Units

_SECOND = "The second of groups"
KEYS = ("groups", _SECOND, "time")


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
    indexes: Mapping[str, pd.Index] = field(default_factory=dict)  # the rows' own labels

    @property
    def n(self) -> int:
        return sum(self.sizes)


def labellings(groups: Any, time: Any) -> dict[str, Any]:
    """The options as single columns, each a name or an array, under their names for messages."""
    if time is not None:
        if groups is not None:
            raise CalibrationError(
                "Pass groups= or time=, but not both. For a panel, give the period as a second "
                "labelling: groups=['firm', 'year']. If the series is long and the formula has an "
                "effect for each firm, time= alone lets all rows at nearby times be dependent."
            )
        return {"time": time}
    columns = _columns(to_pandas(groups))
    if len(columns) > 2:
        raise CalibrationError(
            f"groups takes one labelling or two, not {len(columns)}. Leave out one that lies "
            "within another, or put one in the model, which takes out its shared shocks."
        )
    return {key: each for key, each in zip(KEYS, columns, strict=False) if each is not None}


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
    blocks, sizes, named = rows.blocks, rows.sizes, rows.named
    # A row that is missing altogether may still have its label.
    whole = [
        size if block.present is None else len(block.present)
        for block, size in zip(blocks, sizes, strict=True)
    ]
    if not given and any(size > 1 and whole.count(size) > 1 for size in whole):
        warn(
            f"{listing(block.names[0] for block in blocks)} are taken as separate, independent "
            "observations. If variables of one length describe the same subjects, give them "
            "the same dims=, or pass groups=."
        )
    columns = {}
    for key, labels in given.items():
        _check_order(rows, key, labels)
        if isinstance(labels, str):
            if labels not in named:
                raise unknown("coordinate or constant", labels, named)
            if named[labels] is None:
                raise CalibrationError(
                    f"{labels!r} runs along a later dimension of the observations, and only the "
                    "first counts rows. Put that dimension first, or flatten the observations."
                )
            labels = named[labels]
        columns[key] = _by_row(key, labels, blocks, sizes, whole)
    dates = dates_among(item for item in named.items() if np.shape(item[1]) == (rows.n,))
    return as_units(columns, Units(dates=dates))


def _by_row(
    key: str, labels: Any, blocks: list[Block], sizes: list[int], whole: list[int]
) -> Array:
    if isinstance(labels, Mapping):
        parts = []
        for block in blocks:
            given = [
                name
                for name in labels
                if name in block.names or name.removesuffix("_observed") in block.names
            ]
            if not given:
                raise CalibrationError(
                    f"{key} has no entry for the observed variable {block.names[0]!r}."
                )
            parts.append(labels[given[0]])
    elif all(np.shape(labels) == (size,) for size in whole):
        parts = [labels] * len(blocks)
    else:
        lengths = sizes if np.shape(labels) == (sum(sizes),) else whole
        parts = np.split(row_option(key, labels, None, sum(lengths)), np.cumsum(lengths)[:-1])
    found = []
    for block, part, size, full in zip(blocks, parts, sizes, whole, strict=True):
        values = row_option(key, part, None, size if np.shape(part) == (size,) else full)
        found.append(values if len(values) == size else values[block.present])
    alike = len({values.dtype for values in found}) == 1
    return np.concatenate(found if alike else [pd.Index(values).astype(object) for values in found])


def _check_order(rows: Rows, key: str, labels: Any) -> None:
    if hasattr(labels, "to_series") and hasattr(labels, "dims"):
        labels = labels.to_series()
    if isinstance(labels, pd.Series):
        for dim, index in rows.indexes.items():
            labelled = not index.equals(pd.RangeIndex(len(index)))
            if labelled and set(index) == set(labels.index) and not index.equals(labels.index):
                raise CalibrationError(
                    f"{key} has the labels of {dim!r} in another order. Reindex it to match."
                )


def as_units(columns: Mapping[str, Array], plain: Units) -> Units:
    """From the values of ``labellings``. If there are none, the rows are independent."""
    for key, values in columns.items():
        if (blank := pd.isna(values)).any():
            raise CalibrationError(f"{key} is missing in {row_label(None, blank.argmax())}.")
        check_single(key, values)
    if "time" in columns:
        return as_series(columns["time"])
    found = [_clusters(key, values, plain.dates) for key, values in columns.items()]
    return _crossed(*found) if len(found) == 2 else found[0] if found else plain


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
    if len(pairs) == max(len(one.labels), len(other.labels)):  # one lies within the other
        return min(one, other, key=lambda units: len(units.labels))
    first, second = np.divmod(pairs, len(other.labels))
    labels = pd.MultiIndex([one.labels, other.labels], [first, second], verify_integrity=False)
    return Crossed(cells, labels, first=first, second=second)
