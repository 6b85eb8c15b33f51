"""Everything that differs between ArviZ 0.x with PyMC 5 and ArviZ 1.x with PyMC 6."""

from typing import Any

import numpy as np

from gbcal._base import Array, listing, silence_notices, warn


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


def assemble(groups: dict[str, Any], **attrs: Any) -> Any:
    """The container that pm.sample would return, with ``attrs`` on it and on its posterior."""
    silence_notices()
    import arviz as az
    import xarray as xr

    groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    for dataset in groups.values():  # netCDF stores only text and numbers
        dataset.attrs = {
            k: v if type(v) in (str, int, float) else str(v) for k, v in dataset.attrs.items()
        }
    result = (
        az.InferenceData(**groups)
        if az.__version__.startswith("0.")
        else xr.DataTree.from_dict(groups)
    )
    result.attrs.update(attrs)
    return result


def diagnose(result: Any, variables: list[str]) -> None:
    """Warn of divergences, chains that disagree, and too few effective draws."""
    import arviz as az

    posterior = group(result, "posterior")[variables]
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
            f"These draws may not be reliable: {'; '.join(problems)}. Raise draws and tune, or "
            "reparameterise."
        )
