"""The route from draws alone: move them apart along the components that need it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, unknown, warn
from gbcal._frontend import container
from gbcal._frontend.labels import Block, Rows, own_labels, units_of
from gbcal._frontend.routes.report import Report, compared
from gbcal._methods.calibration.components import FEWEST_UNITS, Components, components, pieces
from gbcal._methods.calibration.constraints import Range, keep_structure, move_within_guess
from gbcal._methods.units import Units

_MANY_STEPS = 100  # whole numbers that span so many are amounts and not labels, and can be moved
_NO_SHARE = 0.02  # of any variable that the likelihood sees. Chance gives less
_NO_LOG_LIKELIHOOD = """These draws have no log_likelihood group, which calibration needs.
  PyMC:      pm.compute_log_likelihood(draws, model=model)
  Bambi:     model.compute_log_likelihood(draws)
  CmdStanPy: compute each row's log_lik in generated quantities, and use
             az.from_cmdstanpy(fit, log_likelihood="log_lik")
  NumPyro:   az.from_numpyro(mcmc, log_likelihood=True)"""


def check(draws: Any) -> None:
    """Refuse what says that it is not an ordinary posterior, or has no log-likelihood."""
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
    if not container.drawn(posterior) or not container.drawn(pointwise):
        raise CalibrationError("These draws lack the dimensions 'chain' and 'draw'. Unstack them.")
    if any(posterior.sizes[dim] != pointwise.sizes[dim] for dim in ("chain", "draw")):
        raise CalibrationError(
            "The posterior and log_likelihood differ in length. Thin both alike."
        )


def _terms(pointwise: Any, observed: Mapping[str, Any]) -> dict[Any, dict[str, Any]]:
    """The likelihood's variables, by their first dimension. Those that share one are added."""
    names = container.drawn(pointwise)
    # NumPyro stores a factor as an observation of nothing. It is more often a prior than data.
    factors = [name for name in names if name in observed and not observed[name].size]
    kept = [name for name in names if name not in factors]
    kept = kept or [name for name in names if pointwise[name].ndim > 2] or names
    if left := listing(name for name in names if name not in kept):
        warn(f"The factor {left} was taken as prior. If it is data, drop it from observed_data.")
    terms: dict[Any, dict[str, Any]] = {}
    for name in kept:
        variable = pointwise[name].transpose("chain", "draw", ...)
        dim = variable.dims[2] if variable.ndim > 2 else (name,)
        terms.setdefault(dim, {})[name] = np.atleast_3d(variable.to_numpy())
    return terms


def _named(draws: Any, pointwise: Any) -> dict[str, Any]:
    """The coordinates and constants, which ``groups`` or ``time`` may name."""
    found = dict(pointwise.coords)
    for name in sorted(set(container.group_names(draws)) & {"constant_data", "observed_data"}):
        data = container.group(draws, name)
        found |= {key: data[key] for key in data.variables if key not in pointwise.coords}
    layouts = [[d for d in v.dims if d not in ("chain", "draw")] for v in pointwise.values()]
    inner = {"chain", "draw"}.union(*(dims[1:] for dims in layouts))
    along_rows = {k: v for k, v in found.items() if v.ndim == 1 and not inner & set(v.dims)}
    return dict.fromkeys(found) | {name: v.to_series() for name, v in along_rows.items()}


def _by_cell(terms: dict[Any, dict[str, Array]], units: Units, rows: int) -> Array:
    """The one working copy, of shape (chain, draw, cell), and no more precise than its source."""
    arrays = {name: values for block in terms.values() for name, values in block.items()}
    shape = next(iter(arrays.values())).shape[:2]
    width = rows if units.groups is None else units.groups.max() + 1
    cells = np.empty((*shape, width), np.result_type(np.float32, *arrays.values()))
    for piece in pieces(shape[0] * shape[1]):
        at = np.unravel_index(piece, shape)
        blocks = [[values[at] for values in block.values()] for block in terms.values()]
        sums = [sum(v.reshape(*v.shape[:2], -1).sum(axis=2) for v in block) for block in blocks]
        cells[at] = units.sums(np.hstack(sums).T).T
    if not np.isfinite(cells.sum(axis=2)).all():
        for name, values in arrays.items():
            _require_finite(name, values)
    return cells


def _require_finite(name: str, values: Array) -> None:
    bad: Any = ~np.isfinite(values).reshape(*values.shape[:3], -1).all(axis=3)
    if (rows := bad.mean(axis=(0, 1)) > 0.5).any():
        raise CalibrationError(
            f"The log-likelihood of {name!r} is not finite in row {rows.argmax()} (counting "
            f"from 0; {rows.sum()} in all). Leave out rows that were not observed."
        )
    if (draws := bad.any(axis=2)).any():
        chain, draw, row = np.unravel_index(bad.argmax(), bad.shape)
        raise CalibrationError(
            f"The log-likelihood of {name!r} is not finite in {draws.sum()} of the draws, first in "
            f"draw {draw} of chain {chain}, at row {row} (counting from 0). Compute it again in "
            "float64, or drop those draws from every group."
        )


@np.errstate(all="ignore")
def _require_posterior(posterior: Any, found: Components) -> None:
    """Refuse draws that fail either check of being a posterior of this log-likelihood."""
    if (h := found.false_curvature()) is not None:
        raise CalibrationError(
            f"These draws are not a posterior of their log_likelihood: its curvature is {h:.1f} times "
            "theirs, and should be from 0 to 1 times. Look for a term that is stored twice or beside "
            "its total, a deviance or a loss in its place, or draws that are tempered or variational."
        )
    # In a hierarchical model, the likelihood may go only with the squares of a cluster's effects.
    columns = (container.entries(posterior, name)[1] for name in container.drawn(posterior))
    shares = (found.share_seen((x - x.mean(axis=0)) ** k) for x in columns for k in (1, 2))
    if not any((each >= _NO_SHARE).any() for each in shares):
        raise CalibrationError(
            "No variable of the posterior goes with the log_likelihood. Either their draws are out "
            "of step, so compute it again from these draws, or what it depends on was left out."
        )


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
    varies = finite.all(axis=0) & (flat != flat[0]).any(axis=0)
    whole = varies & (flat == flat.round()).all(axis=0)
    coarse = whole & (np.ptp(np.where(finite, flat, 0), axis=0) < _MANY_STEPS)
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


def widen(
    draws: Any,
    given: Mapping[str, Any],
    bounds: Mapping[str, Any],
    settings: dict[str, Any],
    rng: np.random.Generator,
    unknowns: Collection[str] = (),
) -> tuple[dict[str, Any], Report]:
    """A new posterior group, and its report. We know the ``unknowns`` if we made the draws."""
    posterior, present = container.group(draws, "posterior"), container.group_names(draws)
    pointwise, drawn = container.group(draws, "log_likelihood"), container.drawn(posterior)
    for name in set(bounds) - set(drawn):
        raise unknown("variable", name, drawn)
    ranges = {name: _range(name, ends, posterior[name].to_numpy()) for name, ends in bounds.items()}
    observed = container.group(draws, "observed_data") if "observed_data" in present else {}
    terms = _terms(pointwise, observed)
    rows = Rows(
        [Block(tuple(block), None) for block in terms.values()],
        [next(iter(block.values())).shape[2] for block in terms.values()],
        _named(draws, pointwise),
        [own_labels(pointwise.indexes.get(dim)) for dim in terms],
    )
    units = units_of(rows, given)
    found = components(_by_cell(terms, units, rows.n), units, container.effective_sizes)
    if not unknowns and found.count >= FEWEST_UNITS:
        _require_posterior(posterior, found)
    mixing = container.diagnose(draws, unknowns or container.small_variables(posterior), settings)
    new = posterior.copy(deep=True)
    if found.z.size:
        new.update({name: _widened(name, new[name], found, ranges.get(name)) for name in drawn})
    if found.z.size and (stale := {"posterior_predictive", "predictions"} & set(present)):
        warn(f"{listing(sorted(stale))} came from the ordinary posterior. Draw it again.")
    return {"posterior": new}, compared("draws", rows.n, posterior, new, found, mixing)
