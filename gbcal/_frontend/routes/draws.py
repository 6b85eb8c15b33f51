"""The route from draws alone: move them apart along the components that need it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, unknown, warn
from gbcal._frontend import container
from gbcal._frontend.labels import Block, Rows, units_of
from gbcal._frontend.routes.report import Report, compared
from gbcal._methods.calibration.components import Components, components
from gbcal._methods.calibration.constraints import Range, keep_structure, move_within_guess

_MANY_STEPS = 100  # whole numbers that span so many are amounts and not labels, and can be moved
_NO_LOG_LIKELIHOOD = """These draws have no log_likelihood group, which calibration needs.
  PyMC:      pm.compute_log_likelihood(draws, model=model)
  CmdStanPy: compute each row's log_lik in generated quantities, and use
             az.from_cmdstanpy(fit, log_likelihood="log_lik")
  NumPyro:   az.from_numpyro(mcmc, log_likelihood=True)"""


def check(draws: Any) -> None:
    """Refuse what is not an ordinary posterior with its log-likelihood."""
    present = container.group_names(draws)
    if "posterior" not in present:
        raise CalibrationError("These draws have no posterior group.")
    posterior = container.group(draws, "posterior")
    if "calibration" in present or "method" in posterior.attrs and "caution" in posterior.attrs:
        raise CalibrationError("These draws are calibrated already. Pass the ordinary ones.")
    if posterior.attrs.get("omega", 1) != 1:
        raise CalibrationError("These draws are tempered. Pass the ordinary ones, at omega = 1.")
    if "log_likelihood" not in present or not container.group(draws, "log_likelihood").data_vars:
        raise CalibrationError(_NO_LOG_LIKELIHOOD)
    pointwise = container.group(draws, "log_likelihood")
    for dim in ("chain", "draw"):
        if dim not in posterior.dims or dim not in pointwise.dims:
            raise CalibrationError(f"These draws have no dimension {dim!r}. Unstack them.")
        if not np.array_equal(posterior[dim], pointwise[dim]):
            raise CalibrationError(
                f"The posterior and the log_likelihood differ along {dim!r}. Thin both alike."
            )


def _by_row(pointwise: Any) -> tuple[list[Block], list[Array]]:
    """Arrays of shape (chain, draw, row). Variables with the same first dimension are added."""
    names: dict[Any, tuple[str, ...]] = {}
    sums: dict[Any, Array] = {}
    for name, variable in pointwise.items():
        variable = variable.transpose("chain", "draw", ...)
        values = np.atleast_3d(np.asarray(variable, dtype=float))
        rows = values.sum(axis=tuple(range(3, values.ndim)))  # a copy, even of three axes
        if (bad := ~np.isfinite(rows).all(axis=(0, 1))).any():
            raise CalibrationError(
                f"The log-likelihood of {name!r} is not finite in row {bad.argmax()} (counting "
                f"from 0; {bad.sum()} in all). Leave out rows that were not observed."
            )
        dim = variable.dims[2] if variable.ndim > 2 else (name,)
        names[dim] = (*names.get(dim, ()), name)
        sums[dim] = sums[dim] + rows if dim in sums else rows
    return [Block(each, None) for each in names.values()], list(sums.values())


def _named(draws: Any, pointwise: Any) -> dict[str, Any]:
    """The coordinates and constants, which ``groups`` or ``time`` may name."""
    found = dict(pointwise.coords)
    for name in sorted(set(container.group_names(draws)) & {"constant_data", "observed_data"}):
        found |= container.group(draws, name).variables
    layouts = [[d for d in v.dims if d not in ("chain", "draw")] for v in pointwise.values()]
    inner = {"chain", "draw"}.union(*(dims[1:] for dims in layouts))
    return {name: None if inner & set(v.dims) else np.asarray(v) for name, v in found.items()}


def _range(name: str, ends: Any, values: Any) -> Range:
    try:
        low, high = ends
        given = Range(
            -np.inf if low is None else float(low), np.inf if high is None else float(high)
        )
    except (TypeError, ValueError) as error:
        raise CalibrationError(f"bounds[{name!r}] must be a pair such as (0, None).") from error
    if not given.low < given.high or not (given.holds(values) | np.isnan(values)).all():
        raise CalibrationError(f"Some draws of {name!r} lie outside its bounds, {ends}.")
    return given


def _widened(name: str, variable: Any, found: Components, given: Range | None) -> Any:
    ordered = variable.transpose("chain", "draw", ...)
    before = np.asarray(ordered, dtype=float).reshape(len(found.z), *ordered.shape[2:])
    flat = before.reshape(len(before), -1)
    finite = np.isfinite(flat)
    if (finite.any(axis=0) & ~finite.all(axis=0)).any():
        warn(f"Some draws of {name!r} are not finite, so those entries were not widened.")
    varies = finite.all(axis=0) & (flat != flat[0]).any(axis=0)
    whole = varies & (flat == flat.round()).all(axis=0)
    coarse = whole & (np.ptp(np.where(finite, flat, 0), axis=0) < _MANY_STEPS)
    if coarse.any():
        warn(f"{name!r} is discrete, so it keeps its ordinary posterior.")
    if not (free := varies & ~coarse).any():
        return variable
    after, move = flat.copy(), found.widen
    if given:
        after[:, free] = given.from_line(move(given.to_line(flat[:, free])[0]))
    else:
        after[:, free], held_back = move_within_guess(flat[:, free], move, found.effective_draws)
        if held_back:
            warn(
                f"The draws of {name!r} look bounded, and were kept within those bounds. If it has "
                f"none, its interval is too short: pass bounds={{{name!r}: (None, None)}}."
            )
    after[:, whole] = after[:, whole].round()
    after = keep_structure(before, after.reshape(before.shape), found.effective_draws)
    after = after.reshape(ordered.shape).astype(variable.dtype)
    return ordered.copy(data=after).transpose(*variable.dims)


def widen(draws: Any, given: Mapping[str, Any], bounds: Mapping[str, Any]) -> tuple[Any, Report]:
    """A new posterior group, and what was done to it."""
    posterior = container.group(draws, "posterior")
    pointwise = container.group(draws, "log_likelihood")
    drawn = [
        name
        for name, variable in posterior.items()
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "biuf"
    ]
    for name in set(bounds) - set(drawn):
        raise unknown("variable", name, drawn)
    ranges = {name: _range(name, ends, posterior[name].to_numpy()) for name, ends in bounds.items()}
    blocks, parts = _by_row(pointwise)
    sizes = [part.shape[2] for part in parts]
    units = units_of(Rows(blocks, sizes, _named(draws, pointwise), pointwise.indexes), given)
    log_likelihood = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
    found = components(log_likelihood, units, container.effective_sizes)
    new = posterior.copy(deep=True)
    if found.z.size:
        new.update({name: _widened(name, new[name], found, ranges.get(name)) for name in drawn})
        if stale := {"posterior_predictive", "predictions"} & set(container.group_names(draws)):
            warn(f"{listing(sorted(stale))} came from the ordinary posterior. Draw it again.")
    return new, compared("draws", posterior[drawn], new, found)
