"""The route for a model that we cannot differentiate by row: PyMC samples it, and we widen the draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcal._base import shows_progress
from gbcal._frontend import container
from gbcal._frontend.pymc import bambi
from gbcal._frontend.routes import draws
from gbcal._frontend.routes.report import Report


def _support(model: Any, rv: Any) -> tuple[Any, Any] | None:
    """A continuous unknown's bounds, if it has none or they are fixed numbers."""
    from pytensor.tensor.basic import get_underlying_scalar_constant_value as constant
    from pytensor.tensor.exceptions import NotScalarConstantError

    transform = model.rvs_to_transforms.get(rv)
    if transform is None:
        return (None, None) if rv.dtype.startswith("float") else None
    if transform.name != "interval":
        return {"log": (0, None), "logodds": (0, 1)}.get(transform.name)
    try:
        low, high = (
            end if end is None else constant(end) for end in transform.args_fn(*rv.owner.inputs)
        )
    except NotScalarConstantError:
        return None
    return low, high


def sample(
    model: Any,
    given: Mapping[str, Any],
    initvals: Mapping[Any, Any] | None,
    bounds: Mapping[str, Any] | None,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[dict[str, Any], Report]:
    import pymc as pm
    import xarray as xr

    model, owner = bambi.unwrap(model)
    options = {"progressbar": shows_progress(), "initvals": initvals} | settings
    options |= {"random_seed": int(rng.integers(2**31)), "compute_convergence_checks": False}
    result = owner.fit(**options) if owner else pm.sample(model=model, **options)
    if owner:
        owner.compute_log_likelihood(result)
    elif model.observed_RVs:
        pm.compute_log_likelihood(result, model=model, progressbar=False)
    found = {name: container.group(result, name) for name in container.group_names(result)}
    # A likelihood that is all in Potentials counts as one unit, about which nothing can be learnt.
    nothing = xr.zeros_like(found["posterior"]["chain"] * found["posterior"]["draw"])
    found.setdefault("log_likelihood", nothing.to_dataset(name="all"))
    free = {rv.name: _support(model, rv) for rv in model.free_RVs if rv.name in found["posterior"]}
    known = {name: ends for name, ends in free.items() if ends} | dict(bounds or {})
    widened, report = draws.widen(found, given, known, settings, rng, free)
    del found["log_likelihood"]  # it belongs to the draws before they moved
    return found | widened, report
