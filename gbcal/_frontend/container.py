"""Draws in ArviZ's container. All that differs between ArviZ 0.x and 1.x is here."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, listing, silence_notices, warn

_CAUTION = "az.loo and WAIC assume an ordinary posterior, at omega = 1."
_MOST_DIAGNOSED = 50  # entries of a variable that is not a model's unknown. R-hat is slow


def group(result: Any, name: str) -> Any:
    """One group of a result, as an xarray Dataset. It is an empty dict if there is none."""
    node = result[name] if name in group_names(result) else {}
    return node.to_dataset() if hasattr(node, "to_dataset") else node


def is_result(thing: object) -> bool:
    return any(kind.__name__ in ("InferenceData", "DataTree") for kind in type(thing).__mro__)


def group_names(result: Any) -> list[str]:
    return list(getattr(result, "children", result))


def with_groups(result: Any, groups: dict[str, Any], **attrs: Any) -> Any:
    """A copy of a result, of its own kind, with these groups in place of its own or beside them."""
    new, attrs["caution"] = result.copy(), _CAUTION
    groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    for name, each in groups.items():
        if hasattr(new, "children"):
            new[name] = each
        else:
            if name in group_names(new):
                delattr(new, name)
            new.add_groups({name: each})
    new.attrs = dict(result.attrs) | attrs
    return new


def _arviz() -> Any:
    silence_notices()
    import arviz

    return arviz


def effective_sizes(values: Array) -> Array:
    """For each column of an array of shape (chain, draw, column)."""
    return _arviz().ess(dataset({"columns": values}))["columns"].to_numpy()


def theta_draws(values: Array, names: Sequence[str]) -> Any:
    """A posterior group from an array of shape (chain, draw, term)."""
    return dataset({"theta": values}, {"theta": ["term"]}).assign_coords(term=list(names))


def dataset(
    arrays: Mapping[str, Array],
    dims: Mapping[str, Sequence[str | None]] | None = None,
    coords: Mapping[str, Sequence[Any]] | None = None,
    leading: tuple[str, ...] = ("chain", "draw"),
) -> Any:
    """A group from arrays, under a model's own dimensions and coordinates if it has any."""
    import xarray as xr

    found = {}
    for name, values in arrays.items():
        named = (dims or {}).get(name) or [None] * (values.ndim - len(leading))
        axes = [*leading, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named))]
        labelled = {}
        for dim, size in zip(axes, values.shape, strict=True):
            labels = pd.Index((coords or {}).get(dim, ()), tupleize_cols=False).to_numpy()
            labelled[dim] = dim, labels if len(labels) == size else np.arange(size)
        # Bambi's predictions expect the groups along the last axis.
        last = [dim for dim in axes if dim.endswith("__factor_dim")]
        found[name] = xr.DataArray(values, labelled, axes).transpose(..., *last)
    return xr.Dataset(found)


def from_table(table: pd.DataFrame, dim: str) -> Any:
    import xarray as xr

    return xr.Dataset({k: (dim, v.to_numpy()) for k, v in table.items()}, {dim: list(table.index)})


def entry_names(name: str, axes: Sequence[Sequence[Any]]) -> list[str]:
    """ArviZ's name for each entry of a variable whose axes have these labels."""
    return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in product(*axes)]


def drawn(posterior: Any) -> list[str]:
    """The variables that hold numbers for every draw."""
    numeric = {name: v for name, v in posterior.items() if v.dtype.kind in "biuf" and v.size}
    return [name for name, v in numeric.items() if {"chain", "draw"} <= set(v.dims)]


def entries(posterior: Any, name: str) -> tuple[list[str], Array]:
    """The names of a variable's entries, and a column of draws for each."""
    variable = posterior[name].transpose("chain", "draw", ...)
    axes = [variable[dim].to_numpy() for dim in variable.dims[2:]]
    names = entry_names(name, [a.astype("M8[ns]") if a.dtype.kind == "M" else a for a in axes])
    return names, np.asarray(variable, dtype=float).reshape(-1, len(names))


def assemble(groups: dict[str, Any], **attrs: Any) -> Any:
    """The container that pm.sample would return, with ``attrs`` on it and on its posterior."""
    import xarray as xr

    az = _arviz()
    attrs["caution"] = _CAUTION
    groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    for each in groups.values():  # netCDF stores only text and numbers
        each.attrs = {
            k: v if type(v) in (str, int, float) else str(v) for k, v in each.attrs.items()
        }
        each.attrs.pop("sample_dims", None)
        if "draw" in each.dims:
            each.attrs["sample_dims"] = ["chain", "draw"]  # ArviZ 1 needs a list
    is_old = az.__version__.startswith("0.")
    result = az.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)
    result.attrs.update(attrs)
    return result


def small_variables(posterior: Any) -> list[str]:
    most = _MOST_DIAGNOSED * posterior.sizes["chain"] * posterior.sizes["draw"]
    sizes = {name: v.size for name, v in posterior.items() if v.dtype.kind == "f"}
    return [name for name in drawn(posterior) if sizes.get(name, np.inf) <= most]


@np.errstate(all="ignore")
def mixing(posterior: Any, name: str) -> pd.DataFrame:
    """Each entry's R-hat and effective draws, and whether either falls short."""
    names, values = entries(posterior, name)
    chains = posterior.sizes["chain"] if posterior.sizes["draw"] >= 4 else 1  # ArviZ needs four
    found = pd.DataFrame(np.nan, names, ["r_hat", "effective_draws"])
    if (varies := np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)).any():
        columns = values[:, varies].reshape(chains, -1, varies.sum())
        found.loc[varies, "effective_draws"] = effective_sizes(columns)
        if chains > 1:
            r_hat = _arviz().rhat(dataset({"columns": columns}))["columns"]
            found.loc[varies, "r_hat"] = r_hat.fillna(np.inf).to_numpy()  # each chain is stuck
    scarce = found.effective_draws < 100 * min(chains, 4)
    return found.assign(name=name, unmixed=found.r_hat > 1.01, scarce=scarce)


def diagnose(result: Any, variables: Collection[str], settings: Mapping[str, Any]) -> Any:
    """Warn of divergences, chains that disagree, and too few effective draws. Returns ``mixing``."""
    posterior, problems = group(result, "posterior"), []
    variables = [name for name in drawn(posterior) if name in variables]
    if not variables or not settings.get("compute_convergence_checks", True):
        return None
    found = pd.concat([mixing(posterior, name) for name in variables])
    stats = group(result, "sample_stats")
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        problems.append(f"{count} transitions diverged")
    if unmixed := listing(found.name[found.unmixed].unique()):
        problems.append(f"R-hat is above 1.01 for {unmixed}")
    if scarce := listing(found.name[found.scarce].unique()):
        problems.append(f"there are fewer than 100 effective draws a chain for {scarce}")
    if problems:
        warn(
            f"These draws may not be reliable: {'; '.join(problems)}. Raise draws, tune or "
            "target_accept, or reparameterise."
        )
    return found
