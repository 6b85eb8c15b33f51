"""Draws from a tempered or an adjusted posterior, ready for ArviZ."""

from typing import Any

from gbcal._base import CalibrationError, Seed, generator, positive, silence_notices, unknown, whole
from gbcal._draws import adjusted, container, nuts
from gbcal._draws.metropolis import metropolis
from gbcal._draws.weighted import gibbs_draws
from gbcal._fit.result import Fit, sandwich_of
from gbcal._models.pymc.model import PymcModel
from gbcal._models.regression import Regression
from gbcal.priors import Prior


def sample(
    fit: Fit,
    omega: float,
    *,
    prior: Prior | str | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
) -> Any:
    """Draw from prior(θ) × exp(−ω × loss(θ)).

    Built-in losses and PyMC models use PyMC with nutpie's NUTS. The first call compiles for
    about ten seconds, and later ones reuse that work. A loss of your own has no exact gradient,
    so it uses Metropolis–Hastings with the proposal of :func:`weighted_draws`. Divergences,
    a high R-hat or a low effective size give a :class:`CalibrationWarning`.

    Parameters
    ----------
    prior
        An object from :mod:`gbcal.priors`, or its name. The default is flat. A PyMC model
        keeps its own priors, and only its likelihood is tempered.
    draws, tune, chains
        As in ``pm.sample``.

    Returns
    -------
    What ``pm.sample`` returns: an ``InferenceData`` under PyMC 5, a ``DataTree`` under PyMC 6.
    The draws are ``result["posterior"]["theta"]``, labelled by term, or carry a PyMC model's
    own names. The rate is ``result.attrs["omega"]``. Save it all with ``result.to_netcdf(path)``.
    """
    sandwich = sandwich_of(fit)
    target = sandwich.target(prior)
    omega = positive("omega", omega)
    rng = generator(random_seed)
    settings = _settings(draws, tune, chains)
    model, variables = sandwich.model, ["theta"]
    silence_notices()
    if isinstance(model, PymcModel):
        if prior is not None:
            raise CalibrationError(
                "A PyMC model keeps its own priors. Change them in the model, and leave prior= out."
            )
        settings["seed"] = int(rng.integers(1, 2**62))
        groups = nuts.sample_tempered(model, sandwich.u, omega, settings)
        variables = [rv.name for rv in model.source.free_RVs]
    elif isinstance(model, Regression):
        settings["seed"] = int(rng.integers(1, 2**62))
        groups = nuts.sample_regression(model, sandwich.u, omega, target.prior, settings)
    else:
        proposal = gibbs_draws(sandwich, target, omega, 5000, rng)
        groups = metropolis(sandwich.model.names, proposal, rng, **settings)
    result = container.assemble(groups, omega=omega, loss=model.label)
    container.diagnose(result, variables)
    return result


def sample_adjusted(
    fit: Fit,
    method: str,
    *,
    prior: Prior | str | None = None,
    draws: int = 1000,
    tune: int = 200,
    chains: int = 4,
    random_seed: Seed = None,
) -> Any:
    """Draw from a posterior whose whole covariance approaches the sandwich. No ω is needed.

    Parameters
    ----------
    method
        ``"llb"``, the loss-likelihood bootstrap, minimises the loss under random weights and
        has no prior. ``"curvature"`` stretches the loss about its minimiser. ``"q-posterior"``
        uses a normal likelihood for the summed score. The last two are sampled near the
        minimiser, by Metropolis–Hastings.

    Returns
    -------
    As :func:`sample`, with the draws in ``result["posterior"]["theta"]``. For a PyMC model
    they are on the unconstrained scale of ``fit.params``.
    """
    sandwich = sandwich_of(fit)
    target = sandwich.target(prior)
    rng = generator(random_seed)
    settings = _settings(draws, tune, chains)
    if method not in adjusted.METHODS:
        raise unknown("adjustment", method, adjusted.METHODS)
    if method == "llb":
        if prior is not None:
            raise CalibrationError("The loss-likelihood bootstrap has no prior. Leave prior= out.")
        theta = adjusted.loss_likelihood_bootstrap(sandwich, draws * chains, rng)
        theta = theta[: len(theta) // chains * chains].reshape(chains, -1, theta.shape[1])
        return container.assemble(
            {"posterior": container.theta_draws(theta, sandwich.model.names)}, method=method
        )
    proposal = adjusted.adjusted_draws(sandwich, method, target, 2000, rng)
    result = container.assemble(
        metropolis(sandwich.model.names, proposal, rng, **settings), method=method
    )
    container.diagnose(result, ["theta"])
    return result


def _settings(draws: int, tune: int, chains: int) -> dict[str, int]:
    return {
        "draws": whole("draws", draws, least=4),
        "tune": whole("tune", tune),
        "chains": whole("chains", chains),
    }
