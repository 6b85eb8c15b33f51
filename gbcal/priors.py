"""Priors for the coefficients. Log densities are given up to a constant.

Wherever a ``prior=`` is taken, the names ``"flat"``, ``"normal"`` and
``"hierarchical"`` stand for these classes with their default arguments. The default prior is flat.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcal import core
from gbcal._base import CalibrationError, positive
from gbcal.core import Flat, Hierarchical, Prior

__all__ = ["Flat", "Hierarchical", "Normal", "Prior"]


class Labelled(tuple[float, ...]):
    """Numbers that remember the terms that the user gave them for."""

    labels: tuple[Any, ...]

    def __repr__(self) -> str:
        return repr(_by_term(self))

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Labelled) and _by_term(self) == _by_term(other)


def _by_term(values: Labelled) -> dict[Any, float]:
    return dict(zip(values.labels, values, strict=True))


@dataclass(frozen=True)
class Normal(core.Normal):
    """Independent normal coefficients. Give one number for all, or one for each.

    A list follows the order of ``fit.params``. A dict or a Series is matched by term.

    >>> Normal(mean=0, sd=2).log_density(np.array([2.0, 4.0]))
    np.float64(-2.5)
    """

    mean: float | Sequence[float] | Mapping[str, float] = 0.0
    sd: float | Sequence[float] | Mapping[str, float] = 10.0

    def __post_init__(self) -> None:
        for name in ("mean", "sd"):
            given = getattr(self, name)
            if isinstance(given, Labelled):
                continue
            given = pd.Series(given) if isinstance(given, Mapping) else given
            given = given.to_series() if "term" in getattr(given, "indexes", ()) else given
            value = np.asarray(given)
            if value.dtype.kind not in "iuf" or value.ndim > 1 or not np.isfinite(value).all():
                raise CalibrationError(
                    f"The prior's {name} must be a finite number or a list of them."
                )
            # As a tuple it cannot change, and two priors can be compared.
            kept: Any = tuple(value.tolist()) if value.ndim else float(value)
            if isinstance(given, pd.Series) and given.index.dtype.kind != "i":
                kept = Labelled(kept)
                kept.labels = tuple(given.index)
            object.__setattr__(self, name, kept)
        positive("The prior's sd", float(np.min(np.array(self.sd))))
