"""How each kind of model is sampled, and how its draws are named. No caller tests the kind."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gbcal._base import Array, CalibrationError, installed, listing, silence_notices, warn
from gbcal._frontend import container
from gbcal._frontend.pymc.model import PymcModel
from gbcal._frontend.samplers import nuts
from gbcal._frontend.samplers.settings import LENGTHS, refuse_prior
from gbcal._frontend.terms import prior_for
from gbcal._methods.adjusted import Stretch
from gbcal._methods.chains import gaussian_draws, metropolis
from gbcal._methods.models.model import Model
from gbcal._methods.models.regression import Regression
from gbcal._methods.sandwich import Sandwich
from gbcal.losses import Quadratic
from gbcal.priors import Flat, Normal, Prior


def draw(
    sandwich: Sandwich, stretch: Stretch, prior: Any, settings: dict[str, Any], rng: Generator
) -> dict[str, Any]:
    """A result's groups, by the best sampler that this kind of model allows."""
    silence_notices()
    model = sandwich.model
    if isinstance(model, PymcModel):
        refuse_prior(prior=prior)
        return model.snapshot.diagnosed(*nuts.sample_pymc(model, stretch, settings, rng), settings)

    prior, lengths = prior_for(sandwich, prior), {name: settings[name] for name in LENGTHS}
    for_nuts = set(settings) - {*LENGTHS, "compute_convergence_checks"}
    asks_for_nuts = bool(for_nuts - {"cores", "progressbar"})
    if isinstance(model, Regression) and _is_gaussian(model, stretch, prior) and not asks_for_nuts:
        shape = settings["chains"], settings["draws"]
        return groups_of(model, *gaussian_draws(model, stretch, prior, shape, rng))
    if isinstance(model, Regression) and (asks_for_nuts or installed("nutpie")):
        theta, statistics = nuts.sample_regression(model, stretch, prior, settings, rng)
    elif asks_for_nuts:
        raise CalibrationError(
            f"A loss of your own is not sampled by NUTS, so it takes no {listing(sorted(for_nuts))}."
        )
    else:
        fitted = stretch.sample(model, prior, 5000, rng)
        theta, statistics = metropolis(model, fitted, rng, **lengths)
    groups = groups_of(model, theta, statistics)
    container.diagnose(groups, ["theta"], settings)
    return groups


def _is_gaussian(model: Regression, stretch: Stretch, prior: Prior) -> bool:
    return (stretch.C is None or model.loss == Quadratic()) and type(prior) in (Flat, Normal)


def groups_of(model: Model, theta: Array, statistics: Any) -> dict[str, Any]:
    stats = container.dataset(statistics) if isinstance(statistics, dict) else statistics
    return {"posterior": container.theta_draws(theta, model.names), "sample_stats": stats}


def add_variables(model: Model, groups: dict[str, Any]) -> str:
    """Put a PyMC model's own variables beside theta, and return the name that theta is left with."""
    if not isinstance(model, PymcModel):
        return "theta"
    snapshot = model.snapshot
    program, theta = snapshot.program, groups["posterior"]["theta"]
    points = np.tile(snapshot.start, (*theta.shape[:2], 1))
    points[..., : program.d] = theta
    known = set(program.variables) - set(program.reading(program.hyperparameters))
    groups.update(snapshot.groups(points, known))
    if program.hyperparameters:
        warn(
            f"These draws hold no {listing(program.hyperparameters)}, so PyMC would predict from "
            "the prior for whatever depends on that. To predict, use gbcal.calibrate."
        )
    own = groups["posterior"]
    if "theta" in own and np.array_equal(own["theta"], theta) and "theta" not in snapshot.dims:
        own = own.drop_vars(["theta", "theta_dim_0"])
    # Predictions look a model's names up in the draws, so those names must keep their meaning.
    if "term" in snapshot.coords or "term" in own:
        theta = theta.rename(term="unconstrained_term")
    name = "unconstrained_theta" if "theta" in own else "theta"
    groups["posterior"] = own.assign({name: theta})
    return name
