"""What a route did and what it could check, as the call says it and the result keeps it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbcal._base import Array, Irregular, effective_count, listing, warn
from gbcal._frontend import container
from gbcal._frontend.times import notice_series
from gbcal._methods.calibration.components import FEWEST_DRAWS, FEWEST_UNITS, Components
from gbcal._methods.units import Units

_MOST_ENTRIES = 500  # of a variable whose influences are found. Each costs a pass over all units
_TWO_UNITS = 2.5  # effective units, below which two hold nearly all of a variance
_ROUGH = 6  # effective units
_SEEN = 0.5  # of a variable's variance. Chapter 26 measures shares on both sides of it
_UNSEEN = (
    "The likelihood sees under half of the uncertainty of {}. In a hierarchical model, each "
    "cluster's marginal log-likelihood would check what the clusters share: see Chapter 26."
)
_ONLY_WIDENED = "The ordinary posterior is only widened, where the data ask for it."
_NO_GROUPS = " The rows were taken as independent: if they come in clusters, pass groups=."
_TOO_CURVED = (
    "The draws are too wide for their likelihood: a shrinkage prior, or a term counted twice"
)
_TOO_FEW = "It takes three independent units to check {}, so this is the ordinary posterior."
_UNMOVED = "{} is constant, discrete or not finite, and was not moved. Use what it derives from."


@dataclass(frozen=True, eq=False)
class Report:
    route: str
    units: Units
    rows: int
    count: int  # of independent units
    parameters: pd.DataFrame  # the widening and effective units of what the route works on
    # The same for each entry of the user's variables, with its variable's "name", and "why" it is
    # unchecked if it is: a sentence with a gap for the names, or "" if that has been said.
    variables: pd.DataFrame
    eigenvalues: Array = field(default_factory=lambda: np.empty(0))
    doubts: list[str] = field(default_factory=list)  # why its intervals are rough

    def warn(self, obstacle: Irregular | None, names: Collection[str]) -> None:
        """One warning for what was not checked, and one for what was checked roughly."""
        ours = self.variables[self.variables.name.isin(list(names))]
        causes = [why.format(listing(each.name.unique(), 5)) for why, each in ours.groupby("why")]
        said = ["Not all was checked.", *causes] if any(causes) else []
        if obstacle:
            said = [str(obstacle), _ONLY_WIDENED, *said]
        doubts = [each for each in self.doubts if each not in str(obstacle)]
        if said:
            warn(" ".join(said))
        if doubts:
            warn(f"The widening is rough. {'. '.join(doubts)}.")

    def groups(self) -> dict[str, Any]:
        table = self.variables.copy()
        if table.index.is_unique:  # a parameter's own figures are better than a linear stand-in's
            table.update(self.parameters)
        rough = (table.effective_units < _ROUGH) | (self.count < self.units.fewest_tested)
        worst_first = [table.pop("why").notna(), table.pop("rough") | rough]
        table["verdict"] = np.select(worst_first, ["unchecked", "rough"], "checked")
        found = {
            "calibration": container.from_table(self.parameters, "parameter"),
            "checks": container.from_table(table.drop(columns="name"), "entry"),
        }
        if len(self.eigenvalues):
            found["calibration"]["eigenvalues"] = "component", self.eigenvalues
        return found


def _effective_units(units: Units, influences: Array) -> Array:
    return np.min([effective_count(part**2) for part in units.unit_sums(influences)], axis=0)


@np.errstate(all="ignore")
def derived(
    posterior: Any, points: Array, covs: tuple[Array, Array], influences: Array, units: Units
) -> pd.DataFrame:
    """The table of a model's variables, each taken as linear in the parameters that were calibrated.

    Those have the draws ``points``, these covariances before and after, and the cells' influences.
    """
    points = points.reshape(-1, points.shape[-1]) - points.mean(axis=(0, 1))
    inverse, tables = np.linalg.pinv(points / (scales := points.std(axis=0))), []
    for name in container.drawn(posterior):
        labels, x = container.entries(posterior, name)
        slopes = inverse @ (x - x.mean(axis=0)) / scales[:, None]
        rest = (x - points @ slopes).var(axis=0)
        before, after = (rest + (slopes * (cov @ slopes)).sum(axis=0) for cov in covs)
        many = len(labels) > _MOST_ENTRIES
        counts = np.nan if many else _effective_units(units, influences @ slopes)
        columns = {"name": name, "effective_units": counts, "widening": np.sqrt(after / before)}
        tables.append(pd.DataFrame(columns, labels))
    return pd.concat(tables).assign(why=None, rough=False)


@np.errstate(all="ignore")
def _compared(before: Any, after: Any, name: str, found: Components) -> tuple[pd.DataFrame, Array]:
    """One variable's table, and the cells' influences on its entries."""
    labels, old = container.entries(before, name)
    new, varies = container.entries(after, name)[1], (old != old[0]).any(axis=0)
    ratios = new.std(axis=0) / old.std(axis=0)
    table = pd.DataFrame({"name": name, "effective_units": np.nan, "why": None}, labels)
    table["widening"] = np.where(np.isfinite(ratios) & (found.z.size > 0), ratios, 1)
    table["share"] = np.where(varies, found.share_seen(old), np.nan)
    hint = _NO_GROUPS * (found.units.groups is None)
    table.loc[varies & ~(table.share >= _SEEN), "why"] = _UNSEEN + hint
    if found.z.size:
        table.loc[(varies | ~varies.any()) & (table.widening == 1), "why"] = _UNMOVED
    if len(labels) > _MOST_ENTRIES:
        return table, np.empty((found.centered.shape[1], 0))
    standard = ((old - old.mean(axis=0)) / old.std(axis=0)).astype(found.centered.dtype)
    influences = (standard.T @ found.centered).T.astype(float)
    return table.assign(effective_units=_effective_units(found.units, influences)), influences


def compared(
    route: str, rows: int, before: Any, after: Any, found: Components, mixing: Any
) -> Report:
    """The report on two posterior groups, of which the first has the draws behind ``found``."""
    each = [_compared(before, after, name, found) for name in container.drawn(before)]
    table, units, count = pd.concat([table for table, _ in each]), found.units, found.count
    if units.dates and units.groups is None:
        notice_series(units, np.hstack([influences for _, influences in each]))
    if count < FEWEST_UNITS:
        table["why"] = _TOO_FEW
    # An effect for each unit rests on that unit, as its author knows.
    shared = table.groupby("name").name.transform("size") < count
    few = shared & (table.effective_units < _TWO_UNITS) & table.why.isna()
    carried = listing(table.name[few].unique(), 5)
    draws, curved = found.sizes.min(initial=FEWEST_DRAWS), found.false_curvature() is not None
    carrying = f"One or two rows or clusters carry nearly all the uncertainty of {carried}"
    doubts = {
        f"There are only {count} independent units": FEWEST_UNITS <= count < units.fewest_tested,
        f"The log-likelihood has only {draws:.0f} effective draws": draws < FEWEST_DRAWS,
        _TOO_CURVED: curved,
        carrying: carried and units.separate,
    }
    table["rough"] = draws < FEWEST_DRAWS or curved
    if mixing is not None:  # widening or pooling would flatter the chains
        known = table.name.isin(mixing.name).to_numpy()
        table.loc[known, "rough"] |= (mixing.unmixed | mixing.scarce).to_numpy()
        table.loc[known, "r_hat"] = mixing.r_hat.to_numpy()
    parameters, said = table[["effective_units", "widening"]], [k for k in doubts if doubts[k]]
    return Report(route, units, rows, count, parameters, table, found.eigenvalues, said)
