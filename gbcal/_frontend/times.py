"""Putting rows in order of time, and noticing a series that was not declared."""

import datetime
import math
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format
from scipy import ndimage, special

from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._frontend.tables.columns import finite
from gbcal._frontend.tables.conversion import levels_of, to_numpy
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.units import Series, Units

_FEWEST_TIMES = 12  # which give two cosines
_MOST_CELLS = 2048  # the fastest cosine is nearly constant over each
_FEWEST_DATES = 20  # below it, the test for dependence is far from normal
_PARTS = 64  # clusters are dealt into so many, which hides one pair of clusters in as many
_FALSE_ALARMS = 1e-4  # by normal theory. Skewed scores make the real rate several times this
_WORTH_SAYING = 0.2  # the share by which dependence raises a variance
_MOST_TEXTS = 20_000  # rows whose dates are parsed only to look for dependence. That is slow
_LOOKS_DATED = re.compile(
    r"\d{4}[-/]\d\d?([-/]\d|$)|(\d\d?[-/. ]\w{1,9}|[A-Z][a-z]{2,8}( \d\d?,)?)[-/. ]\d{4}"
)
_MONTHS = {"%b %Y", "%B %Y", "%b-%Y", "%Y-%b", "%m/%Y"}  # formats that pandas does not guess
_ISO = re.compile(r"\d{4}(-\d\d?|/\d\d?|\.\d\d\.|\d{4}T|$)")
_PERIOD = re.compile(r"\d{4}[- ]?(Q[1-4]|[MW]\d\d)")  # as text, these sort rightly


def _parsed(texts: pd.Index) -> pd.Index:
    """Dates from distinct texts. Only their order is used, so readings that agree on it will do."""
    texts = texts.str.strip().str.replace(r"^(\d{4}[- ]?)q", r"\1Q", regex=True)
    if texts.str.fullmatch(_PERIOD).all() and texts.str[4:6].str.rstrip("1234567890").nunique() < 2:
        return texts
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(t, first) for t in texts[[0, -1]] for first in (0, 1)}
    with_a_year = [each for each in guesses | _MONTHS if each and "%Y" in each]
    formats = ["ISO8601"] if _ISO.match(texts[0]) else with_a_year
    readings = [pd.to_datetime(texts, format=f, errors="coerce", utc=True) for f in formats]
    if not (whole := [dates for dates in readings if not dates.hasnans]):
        unread = min((texts[dates.isna()] for dates in readings), key=len, default=texts)
        raise CalibrationError(
            f"time must hold numbers or dates, but {unread[0]!r} is text that we cannot read. A "
            "date needs its year in full, and a usual format that all share. Convert it with "
            "pandas.to_datetime and format=, or with pandas.to_numeric."
        )
    if any((dates.argsort() != whole[0].argsort()).any() for dates in whole):
        raise CalibrationError(
            f"time holds dates such as {listing(texts[:2])}, whose order depends on whether the day "
            "or the month comes first. Convert it with pandas.to_datetime and format=."
        )
    return whole[0]


def _ranks(values: Array) -> tuple[Array, Any]:
    """Each row's place among the distinct times, and those times."""
    if values.dtype.kind in "iufmM":
        times, ranks = np.unique(values, return_inverse=True)
        return ranks, times
    codes, distinct = pd.factorize(values)
    index = pd.Index(list(distinct))
    if index.inferred_type == "string":
        index = _parsed(index)
    try:
        order, times = pd.factorize(index, sort=False)
        ranking = times.to_series().reset_index(drop=True).sort_values().index
    except TypeError as error:
        raise CalibrationError(f"time mixes values that have no common order: {error}.") from error
    return np.argsort(ranking)[order][codes], times[ranking]


def _cells(ranks: Array, times: int) -> tuple[Array, int]:
    width = math.ceil(times / _MOST_CELLS)
    return ranks // width, width


def as_series(values: Array) -> Series:
    """Only the order of the times counts, so a gap brings its two sides together."""
    ranks, times = _ranks(values)
    if times.dtype.kind == "f":
        finite("time", values.astype(float))
    if len(times) < _FEWEST_TIMES:
        raise CalibrationError(
            f"time has {len(times)} different values, and a series needs {_FEWEST_TIMES} or more. "
            "If different times are independent, put it in groups=, beside any other labelling."
        )
    cells, width = _cells(ranks, len(times))
    return Series(cells, times[::width], times=len(times))


def dates_among(columns: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Those that hold dates, by their type or by the look of their first value."""
    found = {}
    for name, column in columns:
        if column.dtype.kind in "MOU" and len(column) >= _FEWEST_DATES:
            first = next((v for v in column[:_FEWEST_DATES] if pd.isna(v) is not True), None)
            if isinstance(first, datetime.date | np.datetime64 | pd.Period) or (
                isinstance(first, str) and (_LOOKS_DATED.match(first) or _PERIOD.fullmatch(first))
            ):
                found[str(name)] = column
    return found


def dates_of(table: Any) -> dict[str, Any]:
    """A table's columns of dates, and the levels of its index that are."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return {}
    columns = list(levels_of(table).items())
    if table.ndim == 2:
        kinds = enumerate(table.dtypes)
        columns += [(table.columns[k], table.iloc[:, k].array) for k, d in kinds if d.kind in "MO"]
    return dates_among(columns)


def _dependent(influences: Array, ranks: Array, times: int, clusters: Array) -> bool:
    """Test the sum of the products of different clusters' rows, at one time or at neighbouring times.

    If the clusters are independent, the products of different pairs are uncorrelated. So their
    squares add up to the variance of their sum, however uneven the noise.
    """
    cells, _ = _cells(ranks, times)
    shape = _PARTS, cells.max() + 1
    # At random, or a table's own period could put all the rows of one time in one part.
    parts = np.random.default_rng(0).permutation(clusters.max() + 1) % _PARTS
    places = parts[clusters] * shape[1] + cells
    clear = -special.ndtri(_FALSE_ALARMS / influences.shape[1])
    for influence in influences.T:
        sums = np.bincount(places, influence, math.prod(shape)).reshape(shape)
        sums /= np.linalg.norm(sums.sum(axis=1)) or 1
        nearby = ndimage.convolve1d(sums, np.ones(3), axis=1, mode="constant")
        pairs = np.triu(nearby @ sums.T, 1)
        if pairs.sum() > max(clear * np.linalg.norm(pairs), _WORTH_SAYING / 2):
            return True
    return False


def notice_series(units: Units, influences: Array) -> None:
    """Warn if the rows' influences, with a column for each parameter, go together in time."""
    clusters = np.arange(len(influences)) if units.groups is None else units.groups
    for name, column in units.dates.items():
        most = None if column.dtype.kind == "M" else _MOST_TEXTS
        with suppress(ValueError, TypeError):  # it only looked like dates
            known = ~np.asarray(pd.isna(column[:most]))
            ranks, times = _ranks(to_numpy(column[:most][known]))
            if len(times) >= _FEWEST_DATES and _dependent(
                influences[:most][known], ranks, len(times), clusters[:most][known]
            ):
                what = "rows" if units.groups is None else "clusters"
                warn(
                    f"The {what} are correlated along the dates in {name!r}, but were taken as "
                    f"independent, so the intervals are too narrow. Pass time={name!r}, and for a "
                    "panel its clusters as groups=."
                )
                return


def notice_series_in(sandwich: Sandwich) -> None:
    if sandwich.units.dates:
        model = sandwich.model
        influences = model.scores(sandwich.u) @ (sandwich.bread @ model.basis.T)
        notice_series(sandwich.units, influences * model.counts[:, None])
