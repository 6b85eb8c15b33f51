"""Calibrated intervals as a table: from what a result stores, or from a fit without MCMC."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gbcal._base import CalibrationError, Seed, generator, positive
from gbcal._frontend import container
from gbcal._frontend.result import Fit, sandwich_of
from gbcal._frontend.terms import prior_for
from gbcal._methods.calibration.stretching import calibrating_stretch
from gbcal.priors import Flat, Prior

_COLUMNS = ["mean", "lower", "upper", "widening", "effective_units", "share", "r_hat", "verdict"]


@np.errstate(all="ignore")
def summary(result: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Each variable's equal-tailed interval from :func:`calibrate`, and how far to trust it.

    The result may have been saved and opened again. What an older release did not store is blank.

    Returns
    -------
    A table with a row for each term of a fit, or each entry of a model's variables, derived ones too.

    ``widening``, ``effective_units``
        The spread over that at ω = 1 (when stretched, before the prior); and as in :func:`intervals`.
    ``share``
        On the last two routes, how much of the posterior variance the likelihood sees (Chapter 26).
    ``r_hat``
        Of the chains as they were sampled, before any pooling.
    ``verdict``
        ``"unchecked"`` if the route could not see the variable, so that it keeps any fault of the
        model. ``"rough"`` if it has under 6 effective units, if there are fewer units than were
        ever tested, or if its chains mixed poorly or diverged. Otherwise ``"checked"``.
    """
    posterior: Any = container.group(result, "posterior") if container.is_result(result) else {}
    if not container.drawn(posterior) or posterior.attrs.get("method") != "calibrate":
        raise CalibrationError("summary takes a whole result of gbcal.calibrate. Try az.summary.")
    tails = 0.5 + positive("level", level, below=1) * np.array([-0.5, 0.5])
    kept = container.group(result, "checks") or container.group(result, "calibration")
    stored = pd.DataFrame({name: kept[name].to_series() for name in _COLUMNS if name in kept})
    tables = []
    for name in container.drawn(posterior):
        x = container.entries(posterior, name)[1]
        figures = zip(_COLUMNS, [x.mean(axis=0), *np.quantile(x, tails, axis=0)], strict=False)
        tables.append(container.mixing(posterior, name).assign(**dict(figures)))
    is_fit = set(stored.index) >= set(terms := list(map(str, posterior.indexes.get("term", ()))))
    own = pd.concat(tables).rename({f"theta[{term}]": term for term in terms if is_fit})
    if not own.index.equals(stored.index):
        stored = stored[~stored.index.duplicated(keep=False)].reindex(own.index)
    table = stored.reindex(columns=_COLUMNS).rename_axis(None)
    table[_COLUMNS[:3]] = own[_COLUMNS[:3]].to_numpy()
    # The reweighted route's draws are shuffled, so only what it stored can be believed.
    missing = table.r_hat.isna().to_numpy() & (posterior.attrs.get("route") != "reweighted")
    table["r_hat"] = np.where(missing, own.r_hat, table.r_hat)
    poor = missing & (own.unmixed | own.scarce).to_numpy()
    poor |= "transitions diverged" in posterior.attrs.get("warnings", "")
    return table.assign(verdict=table.verdict.mask(poor & (table.verdict == "checked"), "rough"))


def intervals(
    fit: Fit, *, level: float = 0.95, prior: Prior | str | None = None, random_seed: Seed = None
) -> pd.DataFrame:
    """The equal-tailed intervals of :func:`calibrate`, in milliseconds and without MCMC.

    Returns
    -------
    A table indexed by term, on the scale of ``fit.params``. ``estimate`` is the minimiser, or
    the posterior median if there is a prior. ``effective_units`` is (Σψ²)² / Σψ⁴, where ψ is the
    influence of a row or cluster on that coefficient: the number of equal units that would
    estimate its variance as well. Below about 6, treat the interval as rough. If one or two units
    carry it, there is a warning. In a series or with crossed groups, it is at most the degrees of
    freedom of the interval's Student's t.

    Examples
    --------
    >>> import gbcal
    >>> fit = gbcal.fit("art ~ fem + ment", gbcal.datasets.biochemists(), loss="poisson")
    >>> gbcal.intervals(fit, random_seed=1).round(2).loc["ment"].to_dict()
    {'estimate': 0.03, 'lower': 0.02, 'upper': 0.03, 'effective_units': 3.01}
    """
    sandwich, rng = sandwich_of(fit), generator(random_seed)
    tails = 0.5 + positive("level", level, below=1) * np.array([-0.5, 0, 0.5])
    prior, model = prior_for(sandwich, prior), sandwich.model
    stretch, units = calibrating_stretch(sandwich, rng)
    flat = prior == Flat()
    if flat and stretch.C is None:
        errors = np.sqrt(sandwich.variances(stretch.cov))
        lower, median, upper = model.basis @ stretch.center + np.outer(special.ndtri(tails), errors)
    else:
        posterior = stretch.sample(model, prior, 4000, rng)
        lower, median, upper = np.quantile(
            model.theta(posterior.points),
            tails,
            axis=0,
            weights=posterior.weights,
            method="inverted_cdf",
        )
    columns = {
        "estimate": fit.params.to_numpy() if flat else median,
        "lower": lower,
        "upper": upper,
        "effective_units": units,
    }
    return pd.DataFrame(columns, pd.Index(model.names, name="term"))
