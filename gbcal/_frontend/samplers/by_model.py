"""How each kind of model is sampled, and how its draws are named. No caller tests the kind."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, installed, listing, silence_notices, warn
from gbcal._frontend import container
from gbcal._frontend.pymc.model import PymcModel
from gbcal._frontend.samplers import nuts
from gbcal._frontend.samplers.settings import LENGTHS, refuse_prior
from gbcal._frontend.terms import prior_for
from gbcal._methods.models.model import Model
from gbcal._methods.models.regression import Regression
from gbcal._methods.posteriors.chains import gaussian_draws, is_gaussian, metropolis
from gbcal._methods.posteriors.stretch import Stretch
from gbcal._methods.sandwich import Sandwich
from gbcal.priors import Prior


@dataclass(frozen=True, eq=False)
class Request:
    """The posterior that is wanted, and the settings for its sampler."""

    sandwich: Sandwich
    stretch: Stretch
    prior: Prior | str | None
    settings: dict[str, Any]
    rng: np.random.Generator

    @property
    def options(self) -> set[str]:
        """The names of the settings that only NUTS takes."""
        return set(self.settings) - {*LENGTHS, "compute_convergence_checks"}

    def draw(self) -> dict[str, Any]:
        """A result's groups."""
        silence_notices()
        return _draw(self.sandwich.model, self)


@singledispatch
def _draw(model: Model, request: Request) -> dict[str, Any]:
    if request.options:
        raise CalibrationError(
            "A loss of your own is not sampled by NUTS, so it takes no "
            f"{listing(sorted(request.options))}."
        )
    return _by_metropolis(request)


@_draw.register
def _draw_regression(model: Regression, request: Request) -> dict[str, Any]:
    stretch, settings, rng = request.stretch, request.settings, request.rng
    prior = prior_for(request.sandwich, request.prior)
    asks_for_nuts = bool(request.options - {"cores", "progressbar"})
    if is_gaussian(model, stretch, prior) and not asks_for_nuts:
        shape = settings["chains"], settings["draws"]
        return groups_of(model, *gaussian_draws(model, stretch, prior, shape, rng))
    if not (asks_for_nuts or installed("nutpie")):
        return _by_metropolis(request)
    theta, stats = nuts.sample_regression(model, stretch, prior, settings, rng)
    groups = {"posterior": container.theta_draws(theta, model.names), "sample_stats": stats}
    container.diagnose(groups, ["theta"], settings)
    return groups


@_draw.register
def _draw_pymc(model: PymcModel, request: Request) -> dict[str, Any]:
    refuse_prior(request.prior)
    points, stats = nuts.sample_pymc(model, request.stretch, request.settings, request.rng)
    groups = model.snapshot.groups(points) | {"sample_stats": stats}
    container.diagnose(groups, model.snapshot.program.free, request.settings)
    return groups


def _by_metropolis(request: Request) -> dict[str, Any]:
    model, rng = request.sandwich.model, request.rng
    fitted = request.stretch.sample(model, prior_for(request.sandwich, request.prior), 5000, rng)
    lengths = {name: request.settings[name] for name in LENGTHS}
    groups = groups_of(model, *metropolis(model, fitted, rng, **lengths))
    container.diagnose(groups, ["theta"], request.settings)
    return groups


def groups_of(model: Model, theta: Array, statistics: dict[str, Array]) -> dict[str, Any]:
    posterior = container.theta_draws(theta, model.names)
    return {"posterior": posterior, "sample_stats": container.dataset(statistics)}


@singledispatch
def add_variables(model: Model, groups: dict[str, Any]) -> str:
    """Put the model's own variables beside theta, and return the name that theta is left with."""
    return "theta"


@add_variables.register
def _add_pymc_variables(model: PymcModel, groups: dict[str, Any]) -> str:
    snapshot = model.snapshot
    program, theta = snapshot.program, groups["posterior"]["theta"]
    points = np.tile(snapshot.start, (*theta.shape[:2], 1))
    points[..., : program.d] = theta
    groups.update(snapshot.groups(points, program.of_likelihood))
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
