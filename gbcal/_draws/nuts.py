"""Gibbs posteriors as PyMC models. Each is compiled once; ω and the data are then swapped in."""

from functools import lru_cache
from typing import Any

import numpy as np

from gbcal._base import Array, shows_progress
from gbcal._draws.container import group, theta_draws
from gbcal._models.pymc.model import PymcModel, clone
from gbcal._models.regression import Regression
from gbcal.losses import Loss
from gbcal.priors import Prior


def _run(compiled: Any, settings: dict[str, int]) -> Any:
    import nutpie

    options: dict[str, Any] = {"save_warmup": False, "progress_bar": shows_progress(), **settings}
    return nutpie.sample(compiled, **options)


@lru_cache(maxsize=16)
def _compile_regression(loss: Loss, prior: Prior, d: int) -> Any:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        design = pm.Data("design", np.eye(d))
        y, eta, weights = (pm.Data(name, np.ones(d)) for name in ("y", "eta", "weights"))
        center = pm.Data("center", np.zeros(d))
        root = pm.Data("root", np.eye(d))
        # NUTS moves in coordinates where the posterior is nearly standard normal.
        standard = pm.Flat("standard", shape=d)
        theta = pm.Deterministic("theta", pt.specify_shape(center + root @ standard, d))
        pm.Potential("prior", prior.log_density(theta, pt))
        pm.Potential("loss", -(weights * loss.value(y, eta + design @ standard, pt)).sum())
    return nutpie.compile_pymc_model(model)


def sample_regression(
    model: Regression, u: Array, omega: float, prior: Prior, settings: dict[str, int]
) -> dict[str, Any]:
    root = np.linalg.cholesky(np.linalg.inv(omega * model.hessian(u)))
    compiled = _compile_regression(model.loss, prior, len(u)).with_data(
        design=model.Z @ root,
        y=model.y,
        eta=model.eta(u),
        weights=omega * model.weights * model.counts,
        center=model.basis @ u,
        root=model.basis @ root,
    )
    trace = _run(compiled, settings)
    return {
        "posterior": theta_draws(group(trace, "posterior")["theta"].to_numpy(), model.names),
        "sample_stats": group(trace, "sample_stats"),
    }


@lru_cache(maxsize=8)
def _compile_tempered(model: PymcModel, start: tuple[float, ...]) -> Any:
    import nutpie
    import pymc as pm

    with clone(model.source) as tempered:
        terms = [tempered[name] for name in model.likelihood]
        logps = [
            pm.logp(v, tempered.rvs_to_values[v]) if v in tempered.observed_RVs else v
            for v in terms
        ]
        # The model counts its likelihood once already.
        extra = pm.Data("gbcal_omega", np.float64(1)) - 1
        pm.Potential("gbcal_tempering", extra * sum(logp.sum() for logp in logps))
    # Chains start beside the minimiser, not on it, because nutpie rejects a zero gradient.
    initial: Any = model.point(np.array(start) + 0.1 / np.sqrt(model.counts.sum()))
    others = {rv for rv in tempered.free_RVs if tempered.rvs_to_values[rv].name not in initial}
    return nutpie.compile_pymc_model(tempered, initial_points=initial, jitter_rvs=others)


def sample_tempered(
    model: PymcModel, u: Array, omega: float, settings: dict[str, int]
) -> dict[str, Any]:
    import xarray as xr
    from pymc.backends.arviz import find_observations

    compiled = _compile_tempered(model, tuple(u)).with_data(gbcal_omega=np.float64(omega))
    trace = _run(compiled, settings)
    source = model.source
    observed = xr.Dataset()
    for name, values in find_observations(source).items():
        named = source.named_vars_to_dims.get(name) or [None] * values.ndim
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        coords = {dim: list(source.coords[dim]) for dim in dims if source.coords.get(dim)}
        observed[name] = xr.DataArray(values, coords, dims)
    return {
        "posterior": group(trace, "posterior")[list(model.reported)],
        "sample_stats": group(trace, "sample_stats"),
        "observed_data": observed,
    }
