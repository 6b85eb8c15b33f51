"""A calibrated result as a table, from what it stores and nothing else."""

from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import CalibrationError, positive
from gbcal._frontend import container

_COLUMNS = ["mean", "lower", "upper", "widening", "effective_units", "share", "r_hat", "verdict"]


@np.errstate(all="ignore")
def summary(result: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Each variable's equal-tailed interval from :func:`calibrate`, and how far to trust it.

    The result may have been saved and opened again. What an older release did not store is blank.

    Returns
    -------
    A table with a row for each term of a fit, or each entry of a model's variables, derived ones too.

    ``widening``, ``effective_units``
        The interval's length over that at ω = 1; and as in :func:`intervals`, up to 500 entries.
    ``share``
        On the last two routes, how much of the posterior variance the likelihood sees (Chapter 26).
    ``r_hat``
        Of the chains as they were sampled, before any pooling.
    ``verdict``
        ``"unchecked"`` if the route could not see the variable, so that it keeps any fault of the
        model. ``"rough"`` if it has under 6 effective units, if there are fewer units than were
        ever tested, or if its chains mixed poorly. Otherwise ``"checked"``.
    """
    groups = container.group_names(result) if container.is_result(result) else []
    posterior = container.group(result, "posterior") if "posterior" in groups else None
    if posterior is None or posterior.attrs.get("method") != "calibrate":
        raise CalibrationError("summary takes a whole result of gbcal.calibrate. Try az.summary.")
    tails = 0.5 + positive("level", level, below=1) * np.array([-0.5, 0.5])
    stored, tables = pd.DataFrame(), []
    for name in ("calibration", "checks"):  # the later one has more, if it is there
        if name in groups:
            stored = (
                container.group(result, name).drop_dims("component", errors="ignore").to_pandas()
            )
    for name in container.drawn(posterior):
        table, x = container.mixing(posterior, name), container.entries(posterior, name)[1]
        table["mean"], (table["lower"], table["upper"]) = (
            x.mean(axis=0),
            np.quantile(x, tails, axis=0),
        )
        tables.append(table)
    own = pd.concat(tables)
    if "term" in posterior.dims and list(posterior["term"]) == list(stored.index):
        own.index = stored.index
    if not own.index.equals(stored.index):
        stored = stored[~stored.index.duplicated(keep=False)].reindex(own.index)
    table = stored.reindex(columns=_COLUMNS).rename_axis(None)
    table[_COLUMNS[:3]] = own[_COLUMNS[:3]].to_numpy()
    if posterior.attrs.get("route") != "reweighted":  # whose draws are shuffled
        missing = table.r_hat.isna().to_numpy()
        table["r_hat"] = np.where(missing, own.r_hat, table.r_hat)
        poor = missing & (own.unmixed | own.scarce).to_numpy()
        table["verdict"] = table.verdict.mask(poor & (table.verdict == "checked"), "rough")
    return table
