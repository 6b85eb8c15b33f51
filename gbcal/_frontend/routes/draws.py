"""The route from draws alone: move them apart along the components that need it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gbcal._base import CalibrationError, listing, unknown, warn
from gbcal._frontend import container
from gbcal._frontend.routes.pointwise import read
from gbcal._frontend.routes.report import Report, compared
from gbcal._methods.adjusted import METHODS
from gbcal._methods.calibration.components import FEWEST_UNITS, Components, components
from gbcal._methods.calibration.constraints import Range, keep_structure, move_within_guess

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
    posterior, pointwise = (container.group(draws, k) for k in ("posterior", "log_likelihood"))
    if not posterior:
        raise CalibrationError("These draws have no posterior group.")
    if posterior.attrs.get("method") in ("calibrate", *METHODS):
        raise CalibrationError("These draws are calibrated already. Pass the ordinary ones.")
    if posterior.attrs.get("omega", 1) != 1:
        raise CalibrationError("These draws are tempered. Pass the ordinary ones, at omega = 1.")
    if not pointwise:
        raise CalibrationError(_NO_LOG_LIKELIHOOD)
    if not container.drawn(posterior) or not container.drawn(pointwise):
        raise CalibrationError("These draws lack the dimensions 'chain' and 'draw'. Unstack them.")
    if not all(np.array_equal(posterior[dim], pointwise[dim]) for dim in ("chain", "draw")):
        raise CalibrationError("The log_likelihood is of other draws. Thin both groups alike.")


@np.errstate(all="ignore")
def _require_posterior(posterior: Any, found: Components) -> None:
    """Refuse draws that fail either check of being a posterior of this log-likelihood."""
    if (h := found.false_curvature(lenient=True)) is not None:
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
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        given = Range(float(low), float(high))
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
    drawn = container.drawn(posterior)
    for name in set(bounds) - set(drawn):
        raise unknown("variable", name, drawn)
    ranges = {name: _range(name, ends, posterior[name].to_numpy()) for name, ends in bounds.items()}
    cells, units, rows = read(draws, given)
    width = sum(posterior[name].size for name in drawn) // (cells.shape[0] * cells.shape[1])
    found = components(cells, units, width, container.effective_sizes)
    if not unknowns and found.count >= FEWEST_UNITS:
        _require_posterior(posterior, found)
    mixing = container.diagnose(draws, unknowns or container.small_variables(posterior), settings)
    new = posterior.copy(deep=True)
    if found.z.size:
        new.update({name: _widened(name, new[name], found, ranges.get(name)) for name in drawn})
    if found.z.size and (stale := {"posterior_predictive", "predictions"} & set(present)):
        warn(f"{listing(sorted(stale))} came from the ordinary posterior. Draw it again.")
    return {"posterior": new}, compared("draws", rows, posterior, new, found, mixing)
