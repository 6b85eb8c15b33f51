"""What a Bambi model does on top of its PyMC model. Bambi itself is never imported here."""

import gc
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcal._base import CalibrationError
from gbcal._input.tables import column_of


def unwrap(model: Any) -> tuple[Any, Any]:
    """The PyMC model, and the Bambi model that built it, if one did."""
    import pymc as pm

    bambi = sys.modules.get("bambi")
    if bambi and isinstance(model, bambi.Model):
        if not model.built:
            model.build()
        return model.backend.model, model
    if not isinstance(model, pm.Model):
        raise CalibrationError(f"Expected a pm.Model or a Bambi model, not {type(model).__name__}.")
    if not (bambi and "__obs__" in model.coords):
        return model.root, None
    # The PyMC model does not know what its predictors were centred on, or who does know.
    for owner in gc.get_objects():
        if issubclass(type(owner), bambi.Model) and getattr(owner.backend, "model", None) is model:
            return model, owner
    raise CalibrationError(
        "Bambi built this model and centred its predictors, so its intercept is not on your "
        "scale. Pass the Bambi model itself."
    )


def intercept_shifts(owner: Any) -> dict[str, Any]:
    """For each intercept that Bambi samples at the predictors' means, how far that moves it."""
    import pytensor.tensor as pt

    if owner is None or not owner.center_predictors:
        return {}
    model, shifts = owner.backend.model, {}
    for part in owner.backend.distributional_components.values():
        if part.design_matrix_without_intercept is None:
            continue
        terms = [part.component.intercept_term, *part.component.common_terms.values()]
        intercept, *slopes = (model[term.alias or term.name] for term in terms)
        if model.rvs_to_transforms.get(intercept) is not None:
            raise CalibrationError(
                f"The prior bounds {intercept.name!r} at the predictors' means, and not on your "
                "scale. Build the Bambi model with center_predictors=False."
            )
        rows = [slope if slope.ndim > intercept.ndim else slope[None] for slope in slopes]
        means = np.mean(part.design_matrix_without_intercept, axis=0, dtype=float)
        shifts[intercept.name] = pt.dot(means, pt.concatenate(rows))
    return shifts


def is_reported(owner: Any, name: str, deterministic: bool) -> bool:
    """Bambi leaves the rows' own parameters, and standardised effects, out of its draws."""
    if owner is None:
        return True
    return not (
        name in owner.family.likelihood.params if deterministic else name.endswith("_offset")
    )


def roles(owner: Any, potentials: Mapping[str, str] | None) -> Mapping[str, str]:
    """Which side each Potential is on. Those of a Bambi model constrain its parameters."""
    known = [] if owner is None else owner.backend.model.potentials
    return {p.name: "prior" for p in known if p.name.startswith("pot_")} | dict(potentials or {})


def column(model: Any, groups: Any) -> Any:
    """``groups``, or the column of a Bambi model's table that it names."""
    owner = unwrap(model)[1] if isinstance(groups, str) else None
    if owner is None:
        return groups
    labels = column_of(owner.data, groups)
    if len(labels) != len(owner.backend.model.coords["__obs__"]):
        raise CalibrationError(
            "Bambi has dropped rows that have missing values. Drop them from the table first."
        )
    return labels


def grouping(model: Any) -> Any:
    """Each row's group in the coarsest of a Bambi model's group-specific terms, if it has any."""
    owner = unwrap(model)[1]
    parts = owner.backend.distributional_components.values() if owner else []
    found = [
        term.group_index for part in parts for term in part.component.group_specific_terms.values()
    ]
    return min(found, key=np.max, default=None)
