"""Refitting under random weights, for the rules and the posteriors that resample."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, progress, warn
from gbcal._methods.models.model import Model
from gbcal._methods.sandwich import Sandwich

# A function that makes the reweighted model again (it is too large to keep), its minimiser and
# its Hessian.
Refit = tuple[Callable[[], Model], Array, Array]


def _reweighted(sandwich: Sandwich, rng: np.random.Generator, bayesian: bool) -> Model:
    units = sandwich.counts
    total = round(units.sum())
    drawn = rng.gamma(units) if bayesian else rng.multinomial(total, units / total)
    return sandwich.model.with_counts(sandwich.model.counts * sandwich.units.by_row(drawn / units))


def _replayed(sandwich: Sandwich, rng: np.random.Generator, state: Any, bayesian: bool) -> Model:
    rng.bit_generator.state = state
    return _reweighted(sandwich, rng, bayesian)


def refits(
    sandwich: Sandwich, B: int, rng: np.random.Generator, bayesian: bool = False
) -> Iterator[Refit]:
    """Refit under B random weightings of the rows or clusters: multinomial, or else Dirichlet."""
    failed, spare = 0, copy.deepcopy(rng)
    for _ in progress(range(B), "Resampling"):
        again = partial(_replayed, sandwich, spare, rng.bit_generator.state, bayesian)
        model = _reweighted(sandwich, rng, bayesian)
        try:
            u = model.minimize(sandwich.u)
            hessian = model.hessian(u)
            if np.linalg.cond(hessian) > 1e12:
                raise model.no_minimizer(u)
        except CalibrationError as error:
            failed += 1
            if failed > B / 5:
                raise CalibrationError(
                    f"More than a fifth of the resamples cannot be fitted. {error}"
                ) from error
        else:
            yield again, u, hessian
    if failed:
        warn(
            f"{failed} of {B} resamples have no unique minimiser (is a level rare?) and were left "
            "out."
        )
