"""NUTS, by nutpie. A regression runs on NumPy with nothing to compile; a PyMC model compiles once."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, shows_progress
from gbcal._draws.container import group
from gbcal._draws.stretch import Stretch
from gbcal._models.pymc.model import PymcModel
from gbcal._models.pymc.program import Program, Snapshot
from gbcal._models.regression import Regression
from gbcal.priors import Flat, Prior

_PYMC_SPELLINGS = {"progressbar": "progress_bar", "max_treedepth": "maxdepth"}
_OURS = {"seed", "blocking", "save_warmup", "return_raw_trace", "zarr_store"}
_STEP = 1e-5  # of the prior's central differences, in posterior standard deviations


def _run(compiled: Any, settings: dict[str, Any], rng: np.random.Generator) -> tuple[Array, Any]:
    """The draws of the variable "point", and the sampler's statistics."""
    import nutpie

    options = {_PYMC_SPELLINGS.get(name, name): value for name, value in settings.items()}
    if taken := _OURS & set(options):
        raise CalibrationError(
            f"gbcal sets {listing(taken)} itself. For a seed, pass random_seed=."
        )
    options = {"progress_bar": shows_progress(), "seed": int(rng.integers(1, 2**62))} | options
    try:
        sampler = nutpie.sample(compiled, save_warmup=False, blocking=False, **options)
    except (AttributeError, TypeError, ValueError) as error:
        own = [name for name in settings if name not in ("draws", "tune", "chains")]
        raise CalibrationError(
            f"The sampler, nutpie, refuses one of {listing(own)}: {error}"
        ) from error
    # Left to wait by itself, nutpie would swallow Ctrl-C and pad the draws with NaN.
    try:
        trace = sampler.wait()
    except RuntimeError as error:
        raise CalibrationError(
            f"The sampler stopped. Does the prior allow values near the estimate? It said: {error}"
        ) from error
    except BaseException:
        sampler.cancel()
        raise
    return group(trace, "posterior")["point"].to_numpy(), group(trace, "sample_stats")


def _bowl(z: Array) -> tuple[float, Array]:
    return -z @ z / 2, -z


def _less_loss(
    model: Regression, design: Array, eta: Array, weights: Array, z: Array
) -> tuple[float, Array]:
    eta = eta + design @ z
    return weights @ model.loss.value(model.y, eta), (
        weights * model.loss.slope(model.y, eta)
    ) @ design


def sample_regression(
    model: Regression,
    stretch: Stretch,
    prior: Prior,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Array, Any]:
    from nutpie.compiled_pyfunc import from_pyfunc

    # NUTS moves in coordinates z where the posterior is nearly standard normal.
    root, d = np.linalg.cholesky(stretch.cov), len(stretch.cov)
    center, axes = model.basis @ stretch.center, model.basis @ root
    offsets = center + _STEP * np.vstack([np.zeros(d), axes.T, -axes.T])
    flat = prior == Flat()
    if stretch.C is None:
        fit_to_data: Any = _bowl
    else:
        weights = stretch.omega * model.weights * model.counts
        design = np.asfortranarray(model.Z @ (stretch.C @ root))
        fit_to_data = partial(_less_loss, model, design, model.eta(stretch.center), -weights)

    @np.errstate(all="ignore")
    def log_density(z: Array) -> tuple[float, Array]:
        value, gradient = fit_to_data(z)
        if flat:
            return value, gradient
        # Error in a gradient can slow NUTS down, but cannot bias it.
        near = prior.log_density(offsets + axes @ z)
        return value + near[0], gradient + (near[1 : d + 1] - near[d + 1 :]) / (2 * _STEP)

    compiled = from_pyfunc(
        d,
        lambda: log_density,
        lambda *seeds: lambda z: {"point": center + axes @ z},
        [np.dtype(float)],
        [(d,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, d),
    )
    # Chains in threads gain only when NumPy's own loops are long enough to release the GIL.
    return _run(
        compiled,
        ({"cores": 1} if stretch.C is None or len(model.y) < 20_000 else {}) | settings,
        rng,
    )


def _compile(program: Program, stretched: bool) -> Any:
    """The sampler moves z. What it means, and the data, are swapped in without compiling again."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    d = program.d
    with pm.Model(model=None) as model:
        z, center = pm.Flat("z", shape=program.size), pm.Data("center", np.zeros(program.size))
        if stretched:
            point, argument = (
                center + pt.concatenate([pm.Data(name, np.eye(d)) @ z[:d], z[d:]])
                for name in ("root", "loss_root")
            )
        else:  # Bambi's centred intercept is the easier one to sample
            point = argument = center + z - program.at(center + z, [program.shift])[0]
        priors, losses = program.at(point, program.priors), program.at(argument, program.losses)
        pm.Deterministic("point", pt.specify_shape(point, program.size))
        pm.Potential("prior", -sum(term.sum() for term in priors))
        pm.Potential("loss", -pm.Data("omega", np.float64(1)) * sum(term.sum() for term in losses))
    return nutpie.compile_pymc_model(model)


def _loaded(snapshot: Snapshot, stretched: bool) -> Any:
    compiled = snapshot.program.once(_compile, stretched)
    for name, values in snapshot.data.items():
        with suppress(KeyError):  # the density does not read these data
            compiled = compiled.with_data(**{name: values})
    return compiled


def sample_pymc(
    model: PymcModel, stretch: Stretch, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Any]:
    """Points of the model, with its likelihood tempered or stretched."""
    root, theta = np.linalg.cholesky(stretch.cov), model.basis @ stretch.center
    compiled = _loaded(model.snapshot, True).with_data(
        center=np.concatenate([theta, model.snapshot.start[len(theta) :]]),
        root=model.basis @ root,
        loss_root=model.basis @ stretch.C @ root,
        omega=np.float64(stretch.omega),
    )
    return _run(compiled, settings, rng)


def sample_as_written(
    snapshot: Snapshot, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Any]:
    """Points of the model's ordinary posterior."""
    return _run(_loaded(snapshot, False).with_data(center=snapshot.start), settings, rng)
