"""Draws in ArviZ's container. All that differs between ArviZ 0.x and 1.x is here."""

from collections.abc import Collection
from typing import Any

import numpy as np

from gbcal._base import Array, listing, silence_notices, warn
from gbcal._models.pymc.program import Snapshot


def group(result: Any, name: str) -> Any:
    """One group of a result, as an xarray Dataset."""
    node = result[name]
    return node.to_dataset() if hasattr(node, "to_dataset") else node


def theta_draws(values: Array, names: tuple[str, ...]) -> Any:
    """A posterior group from an array of shape (chain, draw, term)."""
    import xarray as xr

    coords = {
        "chain": np.arange(values.shape[0]),
        "draw": np.arange(values.shape[1]),
        "term": list(names),
    }
    return xr.Dataset({"theta": (list(coords), values)}, coords)


def _dataset(snapshot: Snapshot, arrays: dict[str, Array], leading: tuple[str, ...] = ()) -> Any:
    """Arrays under a PyMC model's own dimensions and coordinates."""
    import pandas as pd
    import xarray as xr

    found = {}
    for name, values in arrays.items():
        named = snapshot.dims.get(name) or [None] * (values.ndim - len(leading))
        dims = [*leading, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named))]
        coords = {}
        for dim, size in zip(dims, values.shape, strict=True):
            labels = snapshot.coords.get(dim, ())
            coords[dim] = (
                dim,
                pd.Index(labels, tupleize_cols=False).to_numpy()
                if len(labels) == size
                else np.arange(size),
            )
        # Bambi's predictions expect the groups along the last axis.
        last = [dim for dim in dims if dim.endswith("__factor_dim")]
        found[name] = xr.DataArray(values, coords, dims).transpose(..., *last)
    return xr.Dataset(found)


def model_groups(
    snapshot: Snapshot, points: Array, names: Collection[str] | None = None
) -> dict[str, Any]:
    """What pm.sample would store for a model's points, of shape (chain, draw, coordinate)."""
    variables = snapshot.program.variables
    arrays: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        for cell in np.ndindex(points.shape[:2]):
            for name, value in zip(variables, snapshot.run("variables", points[cell]), strict=True):
                if names is None or name in names:
                    if name not in arrays:
                        arrays[name] = np.empty(points.shape[:2] + value.shape, value.dtype)
                    arrays[name][cell] = value
    groups = {"posterior": _dataset(snapshot, arrays, ("chain", "draw"))}
    data = {"observed_data": snapshot.observed, "constant_data": snapshot.constant}
    return groups | {name: _dataset(snapshot, values) for name, values in data.items() if values}


def assemble(groups: dict[str, Any], **attrs: Any) -> Any:
    """The container that pm.sample would return, with ``attrs`` on it and on its posterior."""
    silence_notices()
    import arviz as az
    import xarray as xr

    attrs["caution"] = "az.loo and WAIC assume an ordinary posterior, at omega = 1."
    groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    for dataset in groups.values():  # netCDF stores only text and numbers
        dataset.attrs = {
            k: v if type(v) in (str, int, float) else str(v) for k, v in dataset.attrs.items()
        }
        dataset.attrs.pop("sample_dims", None)
        if "draw" in dataset.dims:
            dataset.attrs["sample_dims"] = ["chain", "draw"]  # ArviZ 1 needs a list
    result = (
        az.InferenceData(**groups)
        if az.__version__.startswith("0.")
        else xr.DataTree.from_dict(groups)
    )
    result.attrs.update(attrs)
    return result


def diagnose(result: Any, variables: Collection[str]) -> None:
    """Warn of divergences, chains that disagree, and too few effective draws."""
    import arviz as az

    posterior = group(result, "posterior")
    variables = [name for name in variables if name in posterior and posterior[name].size]
    posterior = posterior[variables]
    stats = group(result, "sample_stats")
    chains, problems = posterior.sizes["chain"], []
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        problems.append(f"{count} transitions diverged")
    with np.errstate(all="ignore"):
        rhat = az.rhat(posterior) if chains > 1 else None
        ess = az.ess(posterior)
    unmixed = [name for name in variables if rhat is not None and not (rhat[name] <= 1.01).all()]
    if unmixed:
        problems.append(f"R-hat is above 1.01 for {listing(unmixed)}")
    scarce = [name for name in variables if not (ess[name] >= 100 * chains).all()]
    if scarce:
        problems.append(f"there are fewer than 100 effective draws a chain for {listing(scarce)}")
    if problems:
        warn(
            f"These draws may not be reliable: {'; '.join(problems)}. Raise draws, tune or target_accept, or "
            "reparameterise."
        )
