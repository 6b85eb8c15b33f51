"""Refitting under random weights, for the rules and the posteriors that resample."""

from collections.abc import Iterator

import numpy as np

from gbcal._base import Array, CalibrationError, progress, warn
from gbcal._fit.sandwich import Sandwich
from gbcal._models.contract import Model

Refit = tuple[Model, Array, Array]  # a reweighted model, its minimiser and its Hessian


def refits(
    sandwich: Sandwich, B: int, rng: np.random.Generator, bayesian: bool = False
) -> Iterator[Refit]:
    """Refit under B random weightings of the rows or clusters: multinomial, or else Dirichlet."""
    units, failed = sandwich.counts, 0
    total = round(units.sum())
    for _ in progress(range(B), "Resampling"):
        drawn = rng.gamma(units) if bayesian else rng.multinomial(total, units / total)
        model = sandwich.model.with_counts(sandwich.model.counts * sandwich.by_row(drawn / units))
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
            yield model, u, hessian
    if failed:
        warn(
            f"{failed} of {B} resamples have no unique minimiser (is a level rare?) and were left "
            "out."
        )
