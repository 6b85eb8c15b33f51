"""The stretch of a loss about its minimiser that calibrates every coefficient. See Chapter 13."""

from itertools import compress

import numpy as np

from gbcal._base import Array, CalibrationError, listing, warn
from gbcal._methods.adjusted import Stretch, linear_map
from gbcal._methods.calibration.variances import (
    LEVEL,
    dependent_variances,
    effective_units,
    posterior_sandwich,
    with_variances,
)
from gbcal._methods.models.quantile import QuantileRegression
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.small_sample import each_term
from gbcal.core import Flat
from gbcal.core.draws import moments

_LEAST_SHARE = 0.02  # of a typical variance. It changes a contrast's width by about 1%


def _variances(
    sandwich: Sandwich, bread: Array, wanted: Array
) -> tuple[Array, Array, Array, Array]:
    """Each coefficient's calibrated variance, a joint covariance, and the cells' squared influences.

    Last comes the most effective units that each coefficient can have.
    """
    model, most = sandwich.model, np.full(len(bread), np.inf)
    if model.smooth and sandwich.units.separate:
        return *each_term(sandwich, LEVEL), most
    influences = sandwich.scores @ bread @ model.basis.T
    meat = sandwich.n * sandwich.I
    if isinstance(model, QuantileRegression) and sandwich.groups is None:
        meat = model.score_variance(sandwich.u)
    cov = posterior_sandwich(bread, meat, sandwich.independent)
    variances = sandwich.variances(cov).copy()
    if not sandwich.units.separate:
        variances[wanted], most[wanted] = dependent_variances(sandwich, influences, wanted)
        # So few units may show no noise at all in some direction, which would be a false precision.
        typical = np.exp(np.log(variances / sandwich.variances(bread))[wanted].mean())
        cov = cov + _LEAST_SHARE * typical * bread
    return variances, cov, influences**2, most


def calibrating_stretch(sandwich: Sandwich, rng: np.random.Generator) -> tuple[Stretch, Array]:
    """The stretch that calibrates each coefficient, and each one's effective number of units."""
    singular, null = sandwich.singular, sandwich.singular.null_directions
    unexplained = set(singular.understated) - set(singular.unit_effects)
    if not sandwich.units.separate and sandwich.independent <= len(sandwich.u):
        unexplained = set()  # I has too few units for an inverse, but each variance needs none
    if unexplained and not (sandwich.model.smooth and singular.exact_rows):
        raise CalibrationError(f"No interval can be calibrated, because {singular.cause}.")
    model, basis = sandwich.model, sandwich.model.basis
    center, bread = sandwich.u, sandwich.naive_cov
    if isinstance(model, QuantileRegression):
        # Where the loss has no curvature, a posterior's own spread measures it, with no bandwidth.
        omega = model.natural_rate(sandwich.u)
        pilot = sandwich.sample(Flat(), omega, 2000, rng)
        center, spread = moments(pilot.points, pilot.weights)
        bread = omega * spread
    own = np.isin(model.names, singular.unit_effects)
    if own.all():
        raise CalibrationError(
            "Every coefficient rests on one row or cluster alone, so none can be calibrated."
        )
    variances, cov, squares, most = _variances(sandwich, bread, ~own)
    if model.smooth:
        omega = len(center) / (sandwich.n * (sandwich.J * cov).sum())
    if own.any():
        warn(
            f"{listing(singular.unit_effects, 5)}: each rests on one row or cluster alone, and "
            "cannot be calibrated. It is given the noise of a typical direction. To check it would "
            "take more rows or clusters that share it."
        )
        cov = cov + null @ null.T / (omega * sandwich.n)
    elif unexplained:
        own = sandwich.variances(cov) < 1e-10 * sandwich.variances(bread / omega)
        warn(
            "The fit is exact in part of the data, as in an arm whose response is constant, and "
            "the intervals take that part to have no noise."
            + (f" That leaves {listing(compress(model.names, own))} no width." if own.any() else "")
        )
        cov = cov + 1e-8 * null @ null.T / (omega * sandwich.n)
    cov = with_variances(cov, basis[~own], variances[~own])
    units = np.ones(len(own))
    units[~own] = effective_units(
        squares if not own.any() else squares[:, ~own],
        sandwich.counts,
        list(compress(model.names, ~own)),
        sandwich.units,
    )
    if sandwich.independent < sandwich.units.fewest_tested:
        warn(
            f"There are only {sandwich.independent} independent units. "
            f"Calibration was tested on {sandwich.units.fewest_tested} or more."
        )
    C = None if model.as_quadratic else linear_map(cov, bread / omega)
    return Stretch(center, omega, C, cov), np.minimum(units, most)
