"""The route for any other smooth model: sample it again under reweighted units, and pool the draws.

Every draw comes from a real posterior, so it keeps the model's constraints, however curved.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from gbcal._base import Array, progress
from gbcal._frontend import container
from gbcal._frontend.pymc import autodiff
from gbcal._frontend.pymc.snapshot import Snapshot
from gbcal._frontend.routes.report import Report, compared
from gbcal._frontend.samplers import nuts
from gbcal._methods.calibration.components import FEWEST_DRAWS, components
from gbcal._methods.units import Units

_RUNS = 40  # so that one run on each side lies beyond a 95% interval
_LEAST_TUNING = 300  # a run tunes for a third as long as a chain, but no less than this
_TRIED = 200  # draws at which a shift is tried
_MOST_CELLS = 50_000_000  # of the log-likelihood. Beyond it, the draws are thinned


def _pooled(
    snapshot: Snapshot, weights: Array, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Any]:
    shape = settings["chains"], settings["draws"]
    short = settings | {
        "chains": 1,
        "draws": math.ceil(math.prod(shape) / _RUNS),
        "tune": max(settings["tune"] // 3, min(settings["tune"], _LEAST_TUNING)),
        "progressbar": False,
    }
    runs = [
        nuts.sample_as_written(snapshot, short, rng, row)
        for row in progress(weights, "Reweighting")
    ]
    order = rng.permutation(_RUNS * short["draws"])[: math.prod(shape)].reshape(shape)
    statistics = {
        name: np.concatenate([each[name][0] for _, each in runs])[order]
        for name, variable in runs[0][1].items()
        if variable.ndim == 2
    }
    points = np.concatenate([each[0] for each, _ in runs])[order]
    return points, container.dataset(statistics)


def _recentered(snapshot: Snapshot, pooled: Array, ordinary: Array) -> Array:
    """Shaking the weights makes effects noisier, and so biases their spread. This shifts it back.

    If that would take the draws off a curved ridge, only what the likelihood does not read is moved.
    """
    shift = ordinary.mean(axis=(0, 1)) - pooled.mean(axis=(0, 1))
    loss = partial(snapshot.call, autodiff.losses)
    rises = [(loss(point + shift) - loss(point)).sum() for point in pooled[0, :_TRIED]]
    if not np.mean(rises) < 1:
        shift[: snapshot.program.d] = 0
    return pooled + shift


def sample(
    snapshot: Snapshot, units: Units, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[dict[str, Any], Report]:
    points, statistics = nuts.sample_as_written(snapshot, settings, rng)
    groups, diverging = snapshot.groups(points), statistics["diverging"]
    ordinary, losses = groups["posterior"], partial(snapshot.call, autodiff.losses)
    (chains, draws, _), n = points.shape, len(losses(points[0, 0]))
    step = max(1, chains * draws // max(_MOST_CELLS // n, 4 * FEWEST_DRAWS))
    cells = [[units.sums(-losses(point)) for point in chain[::step]] for chain in points]
    found = components(np.array(cells), units, points.shape[2], container.effective_sizes)
    if found.z.size:
        pooled, statistics = _pooled(snapshot, found.row_weights(_RUNS, rng), settings, rng)
        groups = snapshot.groups(_recentered(snapshot, pooled, points))
        diverging = np.append(diverging, statistics["diverging"])
    # Pooled and shuffled, the runs would hide any trouble. So the ordinary chains are diagnosed.
    names = [*snapshot.program.free, *container.small_variables(ordinary)]
    every_run = {"posterior": ordinary, "sample_stats": {"diverging": diverging}}
    mixing = container.diagnose(every_run, names, settings)
    thinned = ordinary.isel(draw=slice(None, None, step))
    groups["sample_stats"] = statistics
    return groups, compared("reweighted", n, thinned, groups["posterior"], found, mixing)
