"""NUTS, by nutpie. A regression runs on NumPy with nothing to compile; a PyMC model compiles once."""

from contextlib import suppress
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, listing, shows_progress
from gbcal._draws.container import group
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


def sample_regression(
    model: Regression,
    u: Array,
    omega: float,
    prior: Prior,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Array, Any]:
    from nutpie.compiled_pyfunc import from_pyfunc

    # NUTS moves in coordinates z where the posterior is nearly standard normal.
    root, d = np.linalg.cholesky(np.linalg.inv(omega * model.hessian(u))), len(u)
    design, eta, weights = model.Z @ root, model.eta(u), omega * model.weights * model.counts
    center, axes = model.basis @ u, model.basis @ root
    offsets = center + _STEP * np.vstack([np.zeros(d), axes.T, -axes.T])
    loss, y, flat = model.loss, model.y, prior == Flat()

    @np.errstate(all="ignore")
    def log_density(z: Array) -> tuple[float, Array]:
        moved = eta + design @ z
        value, gradient = (
            -weights @ loss.value(y, moved),
            -(weights * loss.slope(y, moved)) @ design,
        )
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
    return _run(compiled, ({"cores": 1} if len(y) < 20_000 else {}) | settings, rng)


def _compile(program: Program) -> Any:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    d = program.d
    with pm.Model(model=None) as model:
        z = pm.Flat("z", shape=program.size)
        center, root = pm.Data("center", np.zeros(program.size)), pm.Data("root", np.eye(d))
        point = center + pt.concatenate([root @ z[:d], z[d:]])
        priors, losses = program.at(point, program.priors), program.at(point, program.losses)
        pm.Deterministic("point", pt.specify_shape(point, program.size))
        pm.Potential("prior", -sum(term.sum() for term in priors))
        pm.Potential("loss", -pm.Data("omega", np.float64(1)) * sum(term.sum() for term in losses))
    return nutpie.compile_pymc_model(model)


def sample_pymc(
    snapshot: Snapshot,
    theta: Array,
    root: Array,
    omega: float,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Array, Any]:
    """Points of the tempered model. ``root`` is near a root of their covariance about θ."""
    compiled = snapshot.program.once(_compile)
    center = np.concatenate([theta, snapshot.start[len(theta) :]])
    compiled = compiled.with_data(center=center, root=root, omega=np.float64(omega))
    for name, values in snapshot.data.items():
        with suppress(KeyError):  # the density does not read these data
            compiled = compiled.with_data(**{name: values})
    return _run(compiled, settings, rng)
