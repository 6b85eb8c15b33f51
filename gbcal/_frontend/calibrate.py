"""Calibrating every interval at once: as draws, or as a table without MCMC."""

from collections.abc import Mapping
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gbcal._base import (
    VERSION,
    CalibrationError,
    Irregular,
    Seed,
    generator,
    keeping_warnings,
    listing,
    positive,
    warn,
)
from gbcal._frontend import container
from gbcal._frontend.labels import labellings, units_of
from gbcal._frontend.pymc import bambi
from gbcal._frontend.pymc.snapshot import snapshot
from gbcal._frontend.result import Fit, sandwich_of
from gbcal._frontend.routes import by_pymc
from gbcal._frontend.routes import draws as from_draws
from gbcal._frontend.routes.choice import Route, choose, choose_for_fit
from gbcal._frontend.samplers.settings import Options, refuse_prior
from gbcal._frontend.terms import prior_for
from gbcal._methods.calibration.stretching import calibrating_stretch
from gbcal.priors import Flat, Prior


def calibrate(
    model: Any,
    *,
    groups: Any = None,
    time: Any = None,
    prior: Prior | str | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    potentials: Mapping[str, str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    **sampler_options: Any,
) -> Any:
    """Draws in which each parameter's own interval is calibrated, from a model, a fit or draws.

    One learning rate can set only the posterior's size. This call sets its shape too. Contrasts
    and other functions of the draws are nearly calibrated; the joint region is not guaranteed.
    It takes the first of these routes that applies, and only the first can narrow anything.

    ``"stretched"``
        For a fit, or a model with a regular minimiser. The loss is stretched about that point
        until each coefficient has the width that ``"cm-small"`` would give it alone. The prior
        is left as it is. Chapter 13 gives the method, and Chapter 16 that for quantiles.
        A quantile needs ten rows beyond it, and three for each coefficient, or the fit warns.
    ``"marginal"``
        For a model with an effect for each of 20 or more clusters, and four for each parameter that
        they share. Those are widened to a sandwich (Chapter 15).
        **A cluster's own effect is not calibrated.**
    ``"reweighted"``
        For any other model whose unknowns are continuous, with a warning that gives the cause.
        It is sampled under 40 weightings of its units, and the draws are pooled (Chapter 26).
    ``"draws"``
        For draws from any sampler, and for a model with discrete unknowns. The draws are moved
        apart (Chapter 26). Each variable moves by itself, so one that was a curved function of
        others no longer equals it. Whole numbers stay whole, and stay put if they span under 100.
        Simplexes, cutpoints, and correlation matrices and their Cholesky factors stay valid.

    The last two check only the likelihood, and so cannot see a fault in the prior of the clusters'
    effects. Where the units show no excess of noise, they return the ordinary posterior.

    Parameters
    ----------
    model
        A :class:`Fit`, a ``pm.Model``, a Bambi model, or an ArviZ result that has a
        ``log_likelihood`` group. It is not changed.
    groups, time, potentials
        As in :func:`fit_pymc`. Bambi's ``(1|g)`` supplies its own groups, crossed ones too, and a
        fit has them already. For draws, the first dimension after chain and draw counts the rows, and
        a name may stand for a coordinate or a constant.
    prior
        For a fit from :func:`fit` or :func:`fit_loss`. The default is flat.
    bounds
        For draws, a variable's range, such as ``{"sigma": (0, None)}``.
        Any other's is guessed from the shape of its draws, with a warning if the guess holds them
        back. A bound that the draws give no sign of is not kept unless it is stated here.
    draws, tune, chains, sampler_options
        As in :func:`sample`, and also ``initvals``, ``var_names``, ``nuts_sampler="nutpie"`` and
        ``compute_convergence_checks`` as in ``pm.sample``. Its other options are refused by name.

    Returns
    -------
    What ``pm.sample`` returns, under the model's own names; for other fits the draws are
    ``result["posterior"]["theta"]``. From draws it is a copy of them, in which every group but
    the posterior still describes the ordinary one.

    :func:`summary` gives each variable's interval, and says whether it was checked. To compare
    models, use their ordinary draws: ``az.loo`` would penalise a model for its widening.
    """
    lengths = {"draws": draws, "tune": tune, "chains": chains}
    seed: Any = (
        np.random.SeedSequence().generate_state(1)[0] if random_seed is None else random_seed
    )
    rng, options = generator(seed), Options.read(lengths | sampler_options)
    of_draws, obstacle = container.is_result(model), None
    with keeping_warnings(show=True) as said:
        if of_draws:
            defaults = signature(calibrate).parameters
            unused = [name for name in lengths if lengths[name] != defaults[name].default]
            unused += sampler_options
            _refuse("These are draws already", *unused, prior=prior, potentials=potentials)
            from_draws.check(model)
            route: Route = partial(from_draws.widen, model, labellings(groups, time), bounds or {})
        elif isinstance(model, Fit):
            given = {"groups": groups, "time": time, "potentials": potentials, "bounds": bounds}
            reason = "A fit has its groups, time and potentials already, and its minimiser"
            _refuse(reason, **given, initvals=options.initvals)
            sandwich = sandwich_of(model)
            options.check(sandwich.model.width, sandwich.model.variables)
            route, obstacle = choose_for_fit(sandwich, prior)
        else:
            refuse_prior(prior)
            given = labellings(groups, time)
            route, obstacle = _route_of_model(model, given, potentials, bounds, options)
        found, report = route(options.sampler, rng)
        if options.var_names is not None:
            found["posterior"] = found["posterior"][list(options.var_names)]
        report.warn(obstacle, found["posterior"])
    finish = partial(container.with_groups, model) if of_draws else container.assemble
    seeded = isinstance(seed, int | np.integer) and seed < 2**63 and not of_draws
    return finish(
        found | report.groups(),
        method="calibrate",
        route=report.route,
        why=str(obstacle or ""),
        rows=report.rows,
        units=report.count,
        dependence=str(report.units).strip(),
        random_seed=int(seed) if seeded else "",
        gbcal_version=VERSION,
        warnings="\n".join(said),
    )


def _refuse(reason: str, *names: str, **options: Any) -> None:
    if given := [*names, *(name for name, value in options.items() if value is not None)]:
        raise CalibrationError(f"{reason}, so leave out {listing(given)}.")


def _route_of_model(
    model: Any,
    given: dict[str, Any],
    potentials: Mapping[str, str] | None,
    bounds: Mapping[str, Any] | None,
    options: Options,
) -> tuple[Route, Irregular | None]:
    try:
        taken, obstacle = snapshot(model, potentials, options.initvals), None
    except Irregular as error:
        taken, obstacle = None, Irregular(error.cause)
    given, dates = bambi.columns(model, given or labellings(bambi.grouping(model), None))
    if taken is None:
        options.check(1, [v.name for v in bambi.unwrap(model)[0].unobserved_RVs])
        if "likelihood" in (potentials or {}).values():
            warn(
                "Only the observed variables of this model can be checked, and not its Potentials."
            )
        return partial(by_pymc.sample, model, given, options.initvals, bounds), obstacle
    _refuse("This model keeps its own ranges", bounds=bounds)
    options.check(taken.width(), taken.program.variables)
    rows = taken.rows(dates)
    return choose(taken, rows.n, units_of(rows, given))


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
