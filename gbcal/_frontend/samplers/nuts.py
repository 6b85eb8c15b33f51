"""NUTS, by nutpie. A regression runs on NumPy with nothing to compile; a PyMC model compiles once."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, busy, listing, require, shows_progress
from gbcal._frontend.container import group
from gbcal._frontend.pymc import autodiff
from gbcal._frontend.pymc.model import PymcModel
from gbcal._frontend.pymc.program import Program
from gbcal._frontend.pymc.snapshot import Snapshot
from gbcal._methods.adjusted import Stretch
from gbcal._methods.models.regression import Regression
from gbcal.priors import Flat, Prior

_PYMC_SPELLINGS = {"progressbar": "progress_bar", "max_treedepth": "maxdepth"}
_OURS = {"seed", "blocking", "save_warmup", "return_raw_trace", "zarr_store"}
_SHORT_RUN = {"chains": 8, "tune": 60, "draws": 10, "maxdepth": 6, "progressbar": False}
_MANY_ROWS = 20_000  # with fewer, NumPy's loops are too short for chains in threads to gain
_SMALL_MODEL = 20_000  # rows × parameters. Below it, to compile a sampler costs more than it saves
_CAREFUL = 0.9  # a target acceptance rate, for the models that have no regular minimiser
_STEP = 1e-5  # of the prior's central differences, in posterior standard deviations


def _run(compiled: Any, settings: dict[str, Any], rng: np.random.Generator) -> tuple[Array, Any]:
    """The draws of the variable "point", and the sampler's statistics."""
    import nutpie

    options = {_PYMC_SPELLINGS.get(name, name): value for name, value in settings.items()}
    options.pop("compute_convergence_checks", None)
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


def _from_python(
    log_density: Callable[[Array], tuple[float, Array]], center: Array, axes: Array
) -> Any:
    """A sampler of z, which reports the point center + axes @ z."""
    from nutpie.compiled_pyfunc import from_pyfunc

    d = len(center)
    return from_pyfunc(
        d,
        lambda: log_density,
        lambda *seeds: lambda z: {"point": center + axes @ z},
        [np.dtype(float)],
        [(d,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, d),
    )


def _standard_normal(z: Array) -> tuple[float, Array]:
    return -z @ z / 2, -z


def _weighted_loss(
    model: Regression, design: Array, eta: Array, weights: Array, z: Array
) -> tuple[float, Array]:
    eta = eta + design @ z
    values, slopes = model.loss.value(model.y, eta), model.loss.slope(model.y, eta)
    return weights @ values, (weights * slopes) @ design


def sample_regression(
    model: Regression,
    stretch: Stretch,
    prior: Prior,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Array, Any]:
    require("nutpie", f"Sampling by NUTS, with {listing(settings)},")
    # NUTS moves in coordinates z where the posterior is nearly standard normal.
    root, d = np.linalg.cholesky(stretch.cov), len(stretch.cov)
    center, axes = model.basis @ stretch.center, model.basis @ root
    offsets = center + _STEP * np.vstack([np.zeros(d), axes.T, -axes.T])
    flat = prior == Flat()
    if stretch.C is None:
        fit_to_data: Any = _standard_normal
    else:
        weights = stretch.omega * model.weights * model.counts
        design = np.asfortranarray(model.X @ (stretch.C @ root))
        fit_to_data = partial(_weighted_loss, model, design, model.eta(stretch.center), -weights)

    @np.errstate(all="ignore")
    def log_density(z: Array) -> tuple[float, Array]:
        value, gradient = fit_to_data(z)
        if flat:
            return value, gradient
        # Error in a gradient can slow NUTS down, but cannot bias it.
        near = prior.log_density(offsets + axes @ z)
        return value + near[0], gradient + (near[1 : d + 1] - near[d + 1 :]) / (2 * _STEP)

    alone = stretch.C is None or len(model.y) < _MANY_ROWS
    compiled = _from_python(log_density, center, axes)
    return _run(compiled, ({"cores": 1} if alone else {}) | settings, rng)


def _compile(program: Program, stretched: bool) -> Any:
    """The sampler moves z. What it means, and the data, are swapped in without compiling again."""
    require("nutpie", "Sampling a PyMC model")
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
        pm.Deterministic("point", pt.specify_shape(point, program.size))
        weights = pm.Data("weights", np.float64(1) if stretched else np.ones(2))
        pm.Potential("density", program.log_density(point, argument, weights))
    with busy("Compiling the model"):
        return nutpie.compile_pymc_model(model)


def _loaded(snapshot: Snapshot, stretched: bool) -> Any:
    compiled = snapshot.program.once(_compile, stretched)
    for name, values in snapshot.data.items():
        with suppress(KeyError):  # the density does not read these data
            compiled = compiled.with_data(**{name: values})
    return compiled


def _run_stretched(
    model: PymcModel,
    center: Array,
    roots: tuple[Array, Array],
    omega: float,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Array, Any]:
    """The prior is taken at center + roots[0] @ z, and the loss at center + roots[1] @ z."""
    snapshot, rate = model.snapshot, np.array(omega, dtype=float)
    if snapshot.program.hyperparameters or len(model.counts) * len(center) > _SMALL_MODEL:
        data = {"center": center, "root": roots[0], "loss_root": roots[1], "weights": rate}
        return _run(_loaded(snapshot, True).with_data(**data), settings, rng)
    require("nutpie", "Sampling a PyMC model")
    both, centers, d = np.vstack(roots), np.tile(center, 2), len(center)

    def log_density(z: Array) -> tuple[float, Array]:
        points = centers + both @ z
        value, gradients = snapshot.call(autodiff.log_density, points[:d], points[d:], rate)
        return float(value), gradients @ both

    with busy("Compiling the model"):
        log_density(np.zeros(d))
    return _run(_from_python(log_density, center, roots[0]), settings | {"cores": 1}, rng)


def sample_pymc(
    model: PymcModel, stretch: Stretch, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Any]:
    """Points of the model, with its likelihood tempered or stretched."""
    root, theta = np.linalg.cholesky(stretch.cov), model.basis @ stretch.center
    center = np.concatenate([theta, model.snapshot.start[len(theta) :]])
    roots = model.basis @ root, model.basis @ stretch.C @ root
    return _run_stretched(model, center, roots, stretch.omega, settings, rng)


def explore(model: PymcModel) -> Array:
    """Where a few short chains of the ordinary posterior end up, by the sampler of ``sample_pymc``."""
    same, rng = np.eye(len(model.names)), np.random.default_rng(0)
    return _run_stretched(model, model.snapshot.start, (same, same), 1, _SHORT_RUN, rng)[0][:, -1]


def sample_as_written(
    snapshot: Snapshot,
    settings: dict[str, Any],
    rng: np.random.Generator,
    weights: Array | None = None,
) -> tuple[Array, Any]:
    """Points of the model's ordinary posterior, in which each row may have a weight."""
    if weights is None:
        with np.errstate(all="ignore"):
            weights = np.ones(sum(map(len, snapshot.call(autodiff.blocks, snapshot.start))))
    compiled = _loaded(snapshot, False).with_data(center=snapshot.start, weights=weights)
    return _run(compiled, {"target_accept": _CAREFUL} | settings, rng)
