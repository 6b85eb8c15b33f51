"""Moving a variable's draws without breaking its range, or what ties its entries together.

Draws state neither, so we keep what holds in every one of the ordinary draws.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gbcal._base import Array

_CLEAR = 3  # the difference of log-likelihood at which the draws clearly favour one scale
_TAIL = 0.025  # moving fewer draws than this does not change a 95% interval
_WALL = 0.1  # the outer 2.5% of a normal spans 0.55 of the way on to its median, a cut one's 0.05
_CONSTANT = 1e-3  # of its entries' spread. A total is not exactly so, since Stan rounds its output
_FIXED = 1e-12  # of the largest spread: an entry that varies only by rounding


def _log_gap(gaps: Array) -> Array:
    """A draw that was rounded onto its bound counts as the nearest one that was not."""
    return np.log(np.maximum(gaps, gaps.min(axis=0, where=gaps > 0, initial=np.inf)))


@dataclass(frozen=True)
class Range:
    low: float = -np.inf
    high: float = np.inf

    def holds(self, x: Array) -> Array:
        return (self.low <= x) & (x <= self.high)

    def to_line(self, x: Array) -> tuple[Array, Array]:
        """The logit or logarithm that takes the range to the whole line, and its log slope."""
        above, below = _log_gap(x - self.low), _log_gap(self.high - x)
        if np.isfinite([self.low, self.high]).all():
            return above - below, np.log(self.high - self.low) - above - below
        if np.isfinite(self.low):
            return above, -above
        return (below, -below) if np.isfinite(self.high) else (x, np.zeros_like(x))

    def from_line(self, t: Array) -> Array:
        if np.isfinite([self.low, self.high]).all():
            return self.low + (self.high - self.low) * special.expit(t)
        if np.isfinite(self.low):
            return self.low + np.exp(t)
        return self.high - np.exp(t) if np.isfinite(self.high) else t


_USUAL = (Range(0, np.inf), Range(-np.inf, 0), Range(0, 1), Range(-1, 1))


def _gain(x: Array, line: Array, log_slope: Array) -> Array:
    """For each column, how much better a normal fits a draw on the line than as it is."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a column may vary only by rounding
        gain = np.log(x.std(axis=0) / line.std(axis=0)) + log_slope.mean(axis=0)
    return np.where(np.isfinite(gain), gain, -np.inf)


def _looks_positive(x: Array, effective_draws: float) -> bool:
    """Whether any of these positive columns is skewed as if it could not pass zero."""
    return bool((effective_draws * _gain(x, *Range(0).to_line(x)) > -_CLEAR).any())


def move_within_guess(
    x: Array, move: Callable[[Array], Array], effective_draws: float
) -> tuple[Array, bool]:
    """Move each column of x on the scale on which it is most nearly normal.

    A bounded variable betrays itself by its skew. If its shape leaves the matter open, it is
    taken as bounded only where a plain move would break the bound. Also returns whether a range
    that was guessed held back enough draws to change an interval.
    """
    plain, least, most = move(x), x.min(axis=0), x.max(axis=0)
    moved, best, held_back = plain.copy(), np.zeros(len(least)), np.zeros(len(least))
    low, high = np.full((2, len(least)), [[-np.inf], [np.inf]])
    for guess in _USUAL:
        within = np.flatnonzero(guess.holds(least) & guess.holds(most))
        line, log_slope = guess.to_line(x[:, within])
        gain = _gain(x[:, within], line, log_slope)
        escaped = 1 - guess.holds(plain[:, within]).mean(axis=0)
        evidence = effective_draws * gain + np.where(escaped > 0, _CLEAR, -_CLEAR)
        better = evidence > best[within]
        chosen = within[better]
        moved[:, chosen] = guess.from_line(move(line[:, better]))
        best[chosen], held_back[chosen] = evidence[better], escaped[better]
        low[chosen], high[chosen] = guess.low, guess.high
    outside = (moved < _wall(x, low)) | (-moved < _wall(-x, -high))
    held_back = np.maximum(held_back, outside.mean(axis=0))
    return np.where(outside, x, moved), bool((held_back > _TAIL).any())


def _wall(x: Array, known: Array) -> Array:
    """Where the draws stop abruptly, short of the known lower bound; or else that bound."""
    least, tail, median = np.quantile(x, [0, _TAIL, 0.5], axis=0)
    abrupt = tail - least < np.minimum(_WALL * (median - tail), least - known)
    return np.where(abrupt, least, known)


def keep_structure(before: Array, after: Array, effective_draws: float) -> Array:
    """Keep constant sums or lengths, a matrix positive definite, or an order. Draws come first."""
    if before.ndim < 2 or not np.isfinite(before).all():
        return after
    for axis in range(before.ndim - 1, 0, -1):
        if _is_constant_total(before, axis):
            return _with_sums(before, after, axis)
        if _is_constant_total(before**2, axis):  # as in the Cholesky factor of a correlation matrix
            old, new = (np.linalg.norm(x, axis=axis, keepdims=True) for x in (before, after))
            return after * old / new.clip(1e-300)
    square = before.ndim > 2 and before.shape[-1] == before.shape[-2]
    if square and np.allclose(before, before.swapaxes(-1, -2)):
        was, still = (np.linalg.eigvalsh(matrix)[..., :1, None] > 0 for matrix in (before, after))
        return np.where(still, after, before) if was.all() else after
    return _in_order(before, after, effective_draws)


def _is_constant_total(parts: Array, axis: int) -> bool:
    spreads = parts.std(axis=0)
    least = spreads.min(where=spreads > _FIXED * spreads.max(), initial=spreads.max())
    return bool((parts.sum(axis=axis).std(axis=0) < _CONSTANT * least).all())


def _with_sums(before: Array, after: Array, axis: int) -> Array:
    sums, found = (x.sum(axis=axis, keepdims=True) for x in (before, after))
    if (before >= 0).all():
        return after * sums / found
    spreads = before.std(axis=0, keepdims=True)
    return after + (sums - found) * spreads / spreads.sum(axis=axis, keepdims=True).clip(1e-300)


def _in_order(before: Array, after: Array, effective_draws: float) -> Array:
    """Cutpoints must stay in order. Coefficients that merely lie far apart must be free to cross."""
    gaps, crossed = np.diff(before), (np.diff(after) < 0).any(axis=0)
    if crossed.any() and (gaps > 0).all() and _looks_positive(gaps[:, crossed], effective_draws):
        return np.sort(after)
    return after
