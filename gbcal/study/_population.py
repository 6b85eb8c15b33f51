"""A table as a population, whose own minimiser is the truth that its samples aim at."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbcal._base import CalibrationError, whole
from gbcal._frontend.fit import fit_design
from gbcal._frontend.result import Fit
from gbcal._frontend.tables.design import Design
from gbcal._limits import MAX_SIMULATED_ROWS, check_size
from gbcal.losses import Loss
from gbcal.study._designs.parts import Data, Rng


class Population:
    """A generator that draws n rows, or n clusters, with replacement."""

    def __init__(self, design: Design, loss: Loss) -> None:
        if not design.units.separate:
            raise CalibrationError(
                "Crossed clusters cannot be drawn one by one. Give groups= a single labelling."
            )
        self.X, self.y, self.names, self.loss = design.X, design.y, design.names, loss
        self.truth = fit_design(design, loss).params.to_numpy()
        self.clusters: Any = None
        if (groups := design.units.groups) is not None:
            self.clusters = np.split(
                np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]
            )
        self.__name__ = "table"

    def check_size(self, n: int) -> None:
        units = len(self.y if self.clusters is None else self.clusters)
        rows = whole(
            "A sample's number of rows", n * len(self.y) // units or 1, most=MAX_SIMULATED_ROWS
        )
        check_size(rows, len(self.names))

    def fit(self, sample: Design) -> Fit:
        """Fit a sample, so that a refusal names the user's own terms."""
        try:
            return fit_design(replace(sample, names=self.names), self.loss)
        except CalibrationError as error:
            raise CalibrationError(
                "The table can be fitted but its samples cannot, as happens when a level is too "
                f"rare for this n. In one sample: {error}"
            ) from error

    def __call__(self, rng: Rng, n: int) -> Data:
        if self.clusters is None:
            rows = rng.integers(len(self.y), size=n)
            return self.X[rows], self.y[rows], self.truth
        parts = [self.clusters[k] for k in rng.integers(len(self.clusters), size=n)]
        rows = np.concatenate(parts)
        # A cluster that is drawn twice is two independent clusters.
        groups = np.repeat(np.arange(n), list(map(len, parts)))
        return self.X[rows], self.y[rows], self.truth, groups
