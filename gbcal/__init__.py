"""Calibrate a Gibbs posterior: in one call, ``calibrate``, or with one rate, by ``fit``,
``learning_rate`` and ``sample``. To read the method itself, open ``gbcal.core``.

Importing this package loads neither PyMC nor matplotlib. The course's modules load on first use.
"""

import importlib as _importlib
import typing as _typing

from gbcal import core, losses, priors, rates, regions
from gbcal._base import VERSION as _VERSION
from gbcal._base import CalibrationError, CalibrationWarning
from gbcal._frontend.calibrate import calibrate
from gbcal._frontend.fit import fit, fit_loss, fit_pymc
from gbcal._frontend.learning_rate import compare, learning_rate, predicted_coverage
from gbcal._frontend.pymc.tempered import tempered
from gbcal._frontend.result import Fit
from gbcal._frontend.sample import sample, sample_adjusted
from gbcal._frontend.summary import intervals, summary
from gbcal._frontend.weighted import WeightedDraws, log_posterior, weighted_draws
from gbcal.divergence import fisher_divergence

if _typing.TYPE_CHECKING:
    from gbcal import datasets, study
    from gbcal.study._run import simulate

__version__ = _VERSION
__all__ = [
    "CalibrationError",
    "CalibrationWarning",
    "Fit",
    "WeightedDraws",
    "calibrate",
    "compare",
    "core",
    "datasets",
    "fisher_divergence",
    "fit",
    "fit_loss",
    "fit_pymc",
    "intervals",
    "learning_rate",
    "log_posterior",
    "losses",
    "predicted_coverage",
    "priors",
    "rates",
    "regions",
    "sample",
    "sample_adjusted",
    "simulate",
    "study",
    "summary",
    "tempered",
    "weighted_draws",
]
_COURSE = ("datasets", "exercises", "plots", "study")


def __getattr__(name: str) -> _typing.Any:
    if name in _COURSE:
        return _importlib.import_module(f"gbcal.{name}")
    if name == "simulate":
        return _importlib.import_module("gbcal.study._run").simulate
    raise AttributeError(f"module 'gbcal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_COURSE})
