"""Choosing how to calibrate a PyMC model, or a fit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from gbcal._base import CalibrationError, Irregular, effective_count, keeping_warnings, listing
from gbcal._frontend.labels import labellings, units_of
from gbcal._frontend.pymc import bambi
from gbcal._frontend.pymc.clusters import hierarchy
from gbcal._frontend.pymc.model import PymcModel, minimized, too_many_parameters
from gbcal._frontend.pymc.snapshot import Snapshot, snapshot
from gbcal._frontend.result import checked_fit, sandwich_of
from gbcal._frontend.routes import by_pymc, marginal, reweighted, stretched
from gbcal._frontend.routes.report import Report
from gbcal._frontend.samplers import nuts
from gbcal._frontend.samplers.settings import Options, refuse_options, refuse_prior
from gbcal._frontend.times import notice_series_in
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.units import Units
from gbcal.core.minimizer import descend
from gbcal.priors import Prior

# From the sampler's settings to a result's groups, and the report on them.
Route: TypeAlias = Callable[[dict[str, Any], np.random.Generator], tuple[dict[str, Any], Report]]

_FEW = 5  # units. A variance from fewer is off by more than half, as often as not
_SAME_DEPTH = 0.01  # of two modes' losses. Swapping a mixture's labels gives such a copy
_RIVAL = 3  # a mode whose loss is within this of the least has a twentieth of its height


def choose_for_model(
    model: Any,
    given: dict[str, Any],
    potentials: Mapping[str, str] | None,
    bounds: Mapping[str, Any] | None,
    options: Options,
) -> tuple[Route, Irregular | None]:
    try:
        taken, obstacle = snapshot(model, potentials, options.initvals), None
    except Irregular as error:
        taken, obstacle = None, Irregular(error.cause)
    given, dates = bambi.columns(model, given or labellings(bambi.grouping(model), None))
    if taken is None:
        options.check(1, [v.name for v in bambi.unwrap(model)[0].unobserved_RVs])
        if "likelihood" in (potentials or {}).values():
            obstacle = Irregular(f"{obstacle} Its Potentials cannot be checked.")
        return partial(by_pymc.sample, model, given, options.initvals, bounds), obstacle
    refuse_options("This model keeps its own ranges", bounds=bounds)
    options.check(taken.width(), taken.program.variables)
    rows = taken.rows(dates)
    return choose(taken, rows.n, units_of(rows, given))


def choose(taken: Snapshot, n: int, units: Units) -> tuple[Route, Irregular | None]:
    """The best route that applies, and what barred a better one."""
    try:
        taken.program.require_complete_rows()
        structure = hierarchy(taken, n, units)
        if structure.own.any():
            marginal.check_units(structure)
            marginal.check_straight(taken, structure, n)
            return partial(marginal.sample, taken, structure, n), None
        sandwich = _minimized(taken, n, units)
        _require_enough_units(sandwich)
        _require_best_mode(sandwich)
        notice_series_in(sandwich)
        return partial(stretched.sample, sandwich, None), None
    except Irregular as obstacle:
        return partial(reweighted.sample, taken, units), obstacle


def choose_for_fit(sandwich: Sandwich, prior: Prior | str | None) -> tuple[Route, Irregular | None]:
    """A fit has its minimiser, so it is stretched. But one unit's own effect needs its prior."""
    if isinstance(sandwich.model, PymcModel):
        refuse_prior(prior=prior)
        if sandwich.singular.unit_effects:
            return choose(sandwich.model.snapshot, sandwich.n, sandwich.units)
    return partial(stretched.sample, sandwich, prior), None


def _minimized(taken: Snapshot, n: int, units: Units) -> Sandwich:
    try:
        with keeping_warnings(show=False):
            return sandwich_of(checked_fit(*minimized(taken, n), units))
    except CalibrationError as error:
        raise Irregular(f"This likelihood has no regular minimiser. {error.cause}") from error


def _require_enough_units(sandwich: Sandwich) -> None:
    """Count the units that inform each parameter, by their shares of the curvature along it.

    Their scores would not do: a few units that agree by chance would seem to count for nothing.
    """
    model, u = sandwich.model, sandwich.u
    if too_many_parameters(len(u), sandwich.n):
        raise Irregular(f"The likelihood has {len(u)} parameters for {sandwich.n} observations.")
    if sandwich.singular:
        raise Irregular(f"I is singular: {sandwich.singular.cause}.")
    axes = model.basis @ sandwich.bread  # how all the parameters move when one is pulled
    steps = 1e-3 * axes / np.linalg.norm(axes, axis=1)[:, None]
    bends = model.losses(u + steps) + model.losses(u - steps) - 2 * model.losses(u[None])
    counts = effective_count(np.abs(sandwich.by_unit(bends.T)))
    if (few := counts < _FEW).any():
        names = listing(np.array(model.names)[few], 5)
        raise Irregular(f"Fewer than {_FEW} rows or clusters inform {names}.")


def _require_best_mode(sandwich: Sandwich) -> None:
    """Look for a chain that ends in another valley, which is deeper or nearly as deep."""
    model, u = cast(PymcModel, sandwich.model), sandwich.u
    least, depths = model.total_at(u), []
    try:
        points = list(nuts.explore(model))
    except CalibrationError:  # the model's initial point may be impossible
        return
    for point in points:
        end = sandwich.to_working @ point[: len(u)]
        quadratic_rise = sandwich.n * (end - u) @ sandwich.J @ (end - u) / 2
        with suppress(CalibrationError), np.errstate(all="ignore"):
            if model.total_at(end) - least < quadratic_rise / 2:
                depths.append(model.total_at(descend(model, end)) - least)
    if any(abs(depth) > _SAME_DEPTH and depth < _RIVAL for depth in depths):
        raise Irregular("The likelihood has several modes.")
