"""The route from a minimiser: stretch the loss about it, and sample that."""

from typing import Any

import numpy as np
import pandas as pd

from gbcal._frontend.pymc.model import PymcModel
from gbcal._frontend.routes.report import Report, derived
from gbcal._frontend.samplers import nuts
from gbcal._frontend.samplers.by_model import draw
from gbcal._methods.calibration.stretching import calibrating_stretch
from gbcal._methods.sandwich import Sandwich

_IN_PRIOR = (
    "Only a prior reads {}, so the rows cannot check it. If that prior is of clusters' effects, "
    "pass the clusters as groups=."
)


def sample(
    sandwich: Sandwich, prior: Any, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[dict[str, Any], Report]:
    (stretch, counts), model = calibrating_stretch(sandwich, rng), sandwich.model
    units, covs = sandwich.units, (sandwich.naive_cov, stretch.cov)
    widening = np.sqrt(sandwich.variances(stretch.cov) / sandwich.variances(sandwich.naive_cov))
    parameters = pd.DataFrame({"effective_units": counts, "widening": widening}, list(model.names))
    if isinstance(model, PymcModel):
        points, statistics = nuts.sample_pymc(model, stretch, settings, rng)
        groups = model.snapshot.diagnosed(points, statistics, settings)
        program, influences = model.snapshot.program, sandwich.scores @ sandwich.naive_cov
        working = points[..., : program.d] @ sandwich.to_working.T
        table = derived(groups["posterior"], working, covs, influences, units)
        table.loc[table.name.isin(program.reading(program.hyperparameters)), "why"] = _IN_PRIOR
    else:
        groups = draw(sandwich, stretch, prior, settings, rng)
        table = parameters.assign(name="theta", why=None, rough=False)
        table.loc[list(sandwich.singular.unit_effects), "why"] = ""
    return groups, Report("stretched", units, sandwich.n, sandwich.independent, parameters, table)
