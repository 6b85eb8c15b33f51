"""Which of a PyMC model's parameters belong to one cluster, and which all clusters share.

The model's graph is not read. A term that does not depend on a parameter has a derivative of
exactly zero, so a few gradients show the structure however the model was written.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbcal._base import Array, CalibrationError, Irregular
from gbcal._frontend.pymc import autodiff
from gbcal._frontend.pymc.snapshot import Snapshot
from gbcal._methods.units import Units

NONE, SEVERAL = -1, -2
_FEWEST_EFFECTS = 3  # two entries with a spread are no population of effects
_PROBED = 8  # entries of a variable, to see whether rows look them up. Each costs a derivative
_LARGEST_SCALE = 50  # a variable with more entries is not tried as the spread of another
_TIED = (
    "The prior ties the effects of different clusters together, as a random walk, a spatial prior "
    "or ZeroSumNormal does. The effects' own spread and level are therefore not calibrated."
)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    own: Array  # for each coordinate of a point, whether it is some cluster's own effect
    clusters: Array  # the cluster of each row's term and then of each prior term, or NONE
    units: Units
    count: int  # of independent ones


def _owners(respond: Callable[[Array], Array], labels: Array) -> Array:
    """For each output of a linear function, the one label whose inputs reach it.

    Each binary digit splits the labels in two. An output with one owner responds to just one
    half of every split, and those halves spell out its owner.
    """
    weights = 1 + np.random.default_rng(0).random(labels.shape)  # uneven, so that nothing cancels
    owner, reached, several = 0, False, False
    for digit in range(max(int(labels.max()).bit_length(), 1)):
        off, on = (
            respond(weights * (labels >= 0) * (labels >> digit & 1 == half)) != 0 for half in (0, 1)
        )
        owner, reached, several = owner + (on << digit), reached | on | off, several | on & off
    return np.where(several, SEVERAL, np.where(reached, owner, NONE))


class _Probe:
    """Derivatives of all the model's terms, at a point where none vanishes by symmetry."""

    def __init__(self, snapshot: Snapshot, n: int) -> None:
        self.snapshot, self.n = snapshot, n
        self.point = snapshot.start + 1e-3 * (
            1 + np.random.default_rng(0).random(snapshot.start.shape)
        )
        sizes = [len(terms) for terms in snapshot.call(autodiff.priors, self.point)]
        ends = n + np.cumsum([0, *sizes])
        self.prior_of = dict(
            zip(snapshot.program.free, map(slice, ends[:-1], ends[1:]), strict=False)
        )
        self.ones = np.ones(ends[-1])
        if not np.isfinite(self.gradient(self.ones)).all():
            raise CalibrationError(
                "The model's gradient is not finite at its initial point. Look for missing values "
                "in a covariate, or data that the distribution does not allow; otherwise set initval=."
            )

    def gradient(self, counts: Array) -> Array:
        return self.snapshot.call(autodiff.joint_gradient, self.point, counts)

    def derivative(self, v: Array) -> Array:
        return self.snapshot.call(autodiff.joint_derivative, self.point, self.ones, v)

    def along(self, cells: slice | int) -> Array:
        """How each term responds when these coordinates are scaled up."""
        v = np.zeros(len(self.point))
        v[cells] = self.point[cells]
        return self.derivative(v)


@np.errstate(all="ignore")
def hierarchy(snapshot: Snapshot, n: int, units: Units) -> Hierarchy:
    """Without groups, each row is a cluster."""
    program, probe = snapshot.program, _Probe(snapshot, n)
    clusters = np.full(len(probe.ones), NONE)
    clusters[:n] = np.arange(n) if units.groups is None else units.groups
    owners = np.full(program.size, NONE)
    own = np.zeros(program.size, dtype=bool)
    while True:  # each pass climbs one level of nested effects
        found, before = _owners(probe.gradient, clusters), own.sum()
        for cells in program.slices.values():
            if (found[cells] != SEVERAL).all() and (found[cells] != NONE).any():
                own[cells], owners[cells] = True, found[cells]
        if own.sum() == before:
            break
        clusters[n:] = _owners(probe.derivative, owners)[n:]
        if (clusters == SEVERAL).any():
            raise Irregular(_TIED)
    structure = Hierarchy(own, clusters, units, int(units.count(clusters.max() + 1)))
    _refuse_effects_across_clusters(probe, structure, units.groups is not None)
    return structure


def _refuse_effects_across_clusters(probe: _Probe, found: Hierarchy, grouped: bool) -> None:
    """Random effects are entries that rows look up, with a spread that is itself unknown."""
    program = probe.snapshot.program
    shared = {name: cells for name, cells in program.slices.items() if not found.own[cells].any()}
    is_row = np.arange(len(probe.ones)) < probe.n
    for name, cells in shared.items():
        size = cells.stop - cells.start
        terms = is_row if cells.start < program.d else (found.clusters >= 0) & ~is_row
        if size < _FEWEST_EFFECTS or not terms.any():
            continue
        some = np.unique(np.linspace(cells.start, cells.stop - 1, _PROBED).astype(int))
        # An entry that is looked up reaches some of the rows, and a coefficient most of them.
        looked_up = 0 < np.mean([probe.along(k)[terms] != 0 for k in some]) <= 0.5
        if not (looked_up or (grouped and size == found.clusters.max())):
            continue
        others = [
            k
            for part in shared.values()
            if part != cells and part.stop - part.start <= _LARGEST_SCALE
            for k in range(part.start, part.stop)
        ]
        if _has_unknown_spread(probe, name, others):
            if not looked_up:
                raise Irregular(_TIED)
            variable = program.unknowns[name].removesuffix("_offset")
            if not found.units.separate:
                raise Irregular(f"The effects {variable!r} have no minimiser without their prior.")
            raise Irregular(
                f"The effects {variable!r} are crossed with the clusters: one effect is shared by "
                "several clusters, so they are not independent. If the clusters are nested within "
                "these effects' groups, pass that coarser grouping. Otherwise pass both labellings "
                "as groups=."
                if grouped
                else f"{variable!r} holds an effect for each group of rows, so the rows are not "
                "independent. Pass each row's group as groups=. If they are independent and these "
                "are ordinary coefficients, pass gbcal.fit_pymc(model) in place of the model."
            )


def _has_unknown_spread(probe: _Probe, name: str, others: list[int]) -> bool:
    program = probe.snapshot.program
    cells, counts = program.slices[name], 0 * probe.ones
    counts[probe.prior_of[program.unknowns[name]]] = 1
    if np.delete(probe.gradient(counts), cells).any():  # centred: their prior reads an unknown
        return True
    if not others:
        return False
    # Not centred: scaling them all up does just what some other parameter does.
    scaled = probe.along(cells)[: probe.n]
    rest = np.column_stack([probe.along(k)[: probe.n] for k in others])
    rest /= np.linalg.norm(rest, axis=0).clip(1e-300)
    left = scaled - rest @ np.linalg.lstsq(rest, scaled)[0]
    return bool(left @ left < 1e-12 * (scaled @ scaled))
