"""What the routes share: estimating a spread from few units, and giving it to a posterior."""

import numpy as np
from scipy import special

from gbcal._base import Array, listing, row_dots, warn
from gbcal._methods.adjusted import relative_spectrum
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.units import Units

LEVEL = 0.95  # the small-sample corrections are made for this level, and then serve all
_LEAST_FREEDOM = 2  # below it a variance is all but unknown, and Student's t has none
_NEARLY_ALL = 0.85  # of a variance. If two units hold it, a sample without them would look calm


def _warn_carried(units: str, names: list[str] | Array, advice: str = "") -> None:
    cause = f"One or two {units} carry nearly all the uncertainty of {listing(names, 5)}"
    warn(f"{cause}, so no interval for it can be trusted.{advice}")


def satterthwaite(effective: Array, units: int) -> Array:
    """The degrees of freedom of a variance to which only so many of the units contribute."""
    return 2 / np.maximum(1 / effective - 1 / units, 2 / max(units - 1, 1))


def student(freedom: Array | float) -> Array:
    """The factor on a variance that makes its normal interval as long as Student's."""
    tail = (1 + LEVEL) / 2
    return (special.stdtrit(freedom, tail) / special.ndtri(tail)) ** 2


def with_variances(cov: Array, rows: Array, variances: Array) -> Array:
    """The covariance nearest to a multiple of ``cov`` that gives ``rows @ u`` these variances.

    Nearest is in Kullback–Leibler divergence. To keep the correlations would be simpler, but
    where they are strong it turns a thin ellipse, and ruins contrasts and predictions.
    """
    root = np.linalg.cholesky(cov)
    axes = rows @ root
    wanted = variances / row_dots(axes, axes)
    axes /= np.linalg.norm(axes, axis=1)[:, None]
    scale = np.exp(np.log(wanted).mean())
    precision = np.eye(len(cov))
    for _ in range(100):  # Newton's method in the constraints' multipliers, damped to stay definite
        reached = axes @ np.linalg.solve(precision, axes.T)
        excess = reached.diagonal() - wanted / scale
        step = np.linalg.solve(reached**2 + 1e-10 * np.eye(len(axes)), excess)
        size = np.sqrt(abs(step @ excess))
        precision += (axes.T * step) @ axes / (1 + size)
        if size < 1e-6:
            break
    found = scale * root @ np.linalg.solve(precision, root.T)
    if np.allclose(row_dots(rows @ found, rows), variances, rtol=1e-3, atol=0):
        return found
    # The search can fail if cov is nearly singular. Keeping the correlations never does.
    growth = np.eye(len(cov)) + np.linalg.pinv(rows) * (np.sqrt(wanted) - 1) @ rows
    return growth @ cov @ growth.T


def posterior_sandwich(bread: Array, meat: Array, units: float) -> Array:
    """A sandwich whose bread is a posterior's covariance, which needs no Hessian or minimiser.

    The meat is estimated, so the result is widened until normal intervals match Student's.
    """
    widening = units / (units - 1) * student(units - 1)
    return widening * bread @ meat @ bread


def effective_units(squares: Array, counts: Array, names: list[str], named: Units) -> Array:
    """(Σψ²)² / Σψ⁴ from the units' squared influences, with a warning if two carry nearly all."""
    shares = squares / (counts @ squares)
    units = 1 / np.einsum("i,ij,ij->j", counts, shares, shares)
    carried = []
    for k in np.flatnonzero(units < 3):  # otherwise no two can hold so much
        top = np.argsort(shares[:, k])[-2:]
        if shares[top[-1], k] + shares[top[-1 if counts[top[-1]] > 1 else 0], k] > _NEARLY_ALL:
            carried.append((names[k], top[-1]))
    if carried:
        first = f" Look first at {named.name(carried[0][1])}."
        _warn_carried("rows or clusters", [name for name, _ in carried], first)
    return units


def _student_variances(found: list[tuple[float, float]], names: list[str]) -> tuple[Array, Array]:
    """From variances with their degrees of freedom, those whose normal intervals are Student's."""
    variances, freedom = np.transpose(found)
    if (few := freedom < _LEAST_FREEDOM).any():
        _warn_carried("clusters, or stretches of time,", np.array(names)[few])
    return variances * student(np.maximum(freedom, _LEAST_FREEDOM)), freedom


def dependent_variances(
    sandwich: Sandwich, influences: Array, wanted: Array
) -> tuple[Array, Array]:
    """In a series or under crossed labellings, from each cell's influence on the wanted coefficients.

    The working model is that a cell's score has a variance in proportion to its Hessian.
    """
    inverse, multiply = sandwich.naive_cov, sandwich.unit_hessians()
    root, found = np.linalg.cholesky(inverse), []
    for influence, row in zip(influences.T[wanted], sandwich.model.basis[wanted], strict=True):
        axis = inverse @ row / np.sqrt(row @ inverse @ row)
        pulls = multiply(np.broadcast_to(axis, influences.shape))
        variance, freedom = sandwich.units.variance(influence, np.abs(pulls @ axis), pulls @ root)
        found.append((variance or influence @ influence or 1e-30 * row @ inverse @ row, freedom))
    return _student_variances(found, list(np.array(sandwich.model.names)[wanted]))


def marginal_covariance(
    cov: Array, scores: Array, units: Units, names: list[str]
) -> tuple[Array, Array]:
    """The calibrated covariance of a hierarchical model's shared parameters, and their effective units.

    ``cov`` is their posterior covariance, and ``scores`` are the cells' in the marginal likelihood.
    """
    cells, influences = len(scores), scores @ cov
    sandwich = posterior_sandwich(cov, units.meat(scores, np.ones(cells)), units.count(cells))
    effective = effective_units(influences**2, np.ones(cells), names, units)
    if units.separate:
        # A variance that a few clusters dominate has fewer degrees of freedom.
        freedom = satterthwaite(effective, cells)
        variances = sandwich.diagonal() * student(freedom) / student(cells - 1)
    else:
        equal = np.full(cells, 1 / cells)  # shares, as the cells have in their own mean
        found = [units.variance(each, equal, equal[:, None]) for each in influences.T]
        variances, freedom = _student_variances(found, names)
        effective = np.minimum(effective, freedom)

    # Never narrow the posterior. A sandwich leaves out the prior's share of the uncertainty, and
    # from a few dozen clusters it is often too small by chance.
    root, ratios, axes = relative_spectrum(cov, sandwich)
    floored = root @ (axes * np.maximum(ratios, 1)) @ axes.T @ root.T
    variances = np.maximum(variances, cov.diagonal())
    return with_variances(floored, np.eye(len(cov)), variances), effective
