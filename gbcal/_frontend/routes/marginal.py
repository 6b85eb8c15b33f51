"""The route for a hierarchical model: a sandwich from the scores of its marginal likelihood."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from gbcal._base import Array, CalibrationError, Irregular, progress
from gbcal._frontend.pymc import autodiff
from gbcal._frontend.pymc.clusters import Hierarchy
from gbcal._frontend.pymc.snapshot import Snapshot
from gbcal._frontend.routes.report import Report, derived
from gbcal._frontend.samplers import nuts
from gbcal._frontend.times import notice_series
from gbcal._methods.adjusted import linear_map
from gbcal._methods.calibration.variances import marginal_covariance

# A score costs one gradient for each draw and parameter, so wide models use fewer draws.
_GRADIENT_BUDGET, _FEWEST_DRAWS, _MOST_DRAWS = 2500, 200, 500
_UNITS_A_PARAMETER = 4  # with fewer, the meat is too rough a matrix
_DRAWS_A_PARAMETER = 10  # and so is the bread
_OWN = (
    "A cluster's own effect keeps the model's width, as in {}. Only that cluster's rows bear on it: "
    "to check it, calibrate a model of those alone."
)
_ROUNDING = 1e-10  # columns of length 1 that come so near to being dependent are so


def check_units(structure: Hierarchy) -> None:
    units, shared = structure.count, (~structure.own).sum()
    if not shared:
        raise Irregular("Every parameter is one row's or one cluster's own.")
    if units < max(structure.units.fewest_tested, _UNITS_A_PARAMETER * shared):
        raise Irregular(f"There are only {units} independent units for {shared} shared parameters.")


@np.errstate(all="ignore")
def check_straight(snapshot: Snapshot, structure: Hierarchy, n: int) -> None:
    """We move draws along straight lines, which would take them off a curved ridge.

    On a ridge, the rows' derivatives in the shared parameters are linearly dependent. It is curved
    if the dependence differs from one point to another, as it does for the factors of a product.
    """
    rng, ones = np.random.default_rng(0), np.ones(len(structure.clusters))
    size = len(snapshot.start)
    axes = [1.0 * (np.arange(size) == k) for k in np.flatnonzero(~structure.own)]
    derivative = partial(snapshot.call, autodiff.joint_derivative)
    points = snapshot.start + rng.uniform(0.1, 0.4, (2, size))
    here, there = (np.column_stack([derivative(at, ones, v)[:n] for v in axes]) for at in points)
    if np.isfinite([here, there]).all() and _rank(np.vstack([here, there])) > max(
        _rank(here), _rank(there)
    ):
        raise Irregular("The data pin down only a product, or other blend, of some parameters.")


def _rank(columns: Array) -> int:
    lengths = np.linalg.norm(columns, axis=0).clip(1e-300)
    return int(np.linalg.matrix_rank(columns / lengths, tol=_ROUNDING))


def _scores(snapshot: Snapshot, structure: Hierarchy, points: Array, directions: Array) -> Array:
    """Each cluster's score in the marginal likelihood, with its own effects integrated out.

    By Fisher's identity that is the posterior mean of the derivative of the cluster's terms: its
    rows' likelihood, and its own effects' prior. The derivative in a cluster's own effects has
    mean zero, so they may move too. Moving them as they do in the posterior cancels most of the
    Monte Carlo error.
    """
    ones, counted = np.ones(len(structure.clusters)), structure.clusters >= 0
    slopes = np.zeros((len(directions), len(ones)))
    for point in progress(points, "Scores"):
        slopes += [snapshot.call(autodiff.joint_derivative, point, ones, v) for v in directions]
    sums = [np.bincount(structure.clusters[counted], each[counted]) for each in slopes]
    scores = np.column_stack(sums) / len(points)
    return scores - scores.mean(axis=0)


def sample(
    snapshot: Snapshot, structure: Hierarchy, n: int, settings: dict[str, Any], rng: Generator
) -> tuple[dict[str, Any], Report]:
    draws, statistics = nuts.sample_as_written(snapshot, settings, rng)
    points, shared = draws.reshape(-1, draws.shape[-1]), ~structure.own
    centered = points - points.mean(axis=0)
    if len(points) < _DRAWS_A_PARAMETER * shared.sum() or not centered[:, shared].any(axis=0).all():
        raise CalibrationError(
            "The draws are too few, or too stuck, to be calibrated. Raise draws and tune."
        )
    cov = np.atleast_2d(np.cov(centered[:, shared].T))
    # Row k: how every coordinate moves, on average, with shared parameter k.
    directions = np.linalg.lstsq(centered[:, shared], centered)[0]
    wanted = np.clip(_GRADIENT_BUDGET // len(cov), _FEWEST_DRAWS, _MOST_DRAWS)
    some = points[:: math.ceil(len(points) / wanted)]
    scores = _scores(snapshot, structure, some, directions)
    if not np.isfinite(scores).all():
        raise CalibrationError("The model's gradient is not finite at some of its draws.")
    names = np.array(snapshot.labels())[shared].tolist()
    target, units = marginal_covariance(cov, scores, structure.units, names)
    if structure.units.groups is None:
        notice_series(structure.units, scores @ cov)
    moves = centered[:, shared] @ (linear_map(cov, target) - np.eye(len(cov))).T
    moved = (points + moves @ directions).reshape(draws.shape)
    groups, program = snapshot.diagnosed(moved, statistics, settings), snapshot.program
    widening = np.sqrt(target.diagonal() / cov.diagonal())
    parameters = pd.DataFrame({"effective_units": units, "widening": widening}, names)
    table = derived(
        groups["posterior"], moved[..., shared], (cov, target), scores @ cov, structure.units
    )
    own = [program.unknowns[k] for k, cells in program.slices.items() if structure.own[cells].any()]
    table.loc[table.name.isin(program.reading(own)), "why"] = _OWN
    return groups, Report("marginal", structure.units, n, structure.count, parameters, table)
