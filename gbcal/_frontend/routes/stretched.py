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
    before, after = (model.basis @ cov @ model.basis.T for cov in (sandwich.naive_cov, stretch.cov))
    columns = {"effective_units": counts, "widening": np.sqrt(after.diagonal() / before.diagonal())}
    parameters = pd.DataFrame(columns, list(model.names))
    if isinstance(model, PymcModel):
        points, statistics = nuts.sample_pymc(model, stretch, settings, rng)
        groups, program = (
            model.snapshot.diagnosed(points, statistics, settings),
            model.snapshot.program,
        )
        influences = sandwich.scores @ sandwich.naive_cov @ model.basis.T
        table = derived(
            groups["posterior"],
            points[..., : program.d],
            (before, after),
            influences,
            sandwich.units,
        )
        table.loc[table.name.isin(program.reading(program.hyperparameters)), "why"] = _IN_PRIOR
    else:
        groups = draw(sandwich, stretch, prior, settings, rng)
        table = parameters.assign(name="theta", why=None, rough=False)
        table.loc[list(sandwich.singular.unit_effects), "why"] = ""
    return groups, Report(
        "stretched", sandwich.units, sandwich.n, sandwich.independent, parameters, table
    )
