"""What a Bambi model does on top of its PyMC model. Bambi itself is never imported here."""

import gc
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcal._base import CalibrationError, require, silence_notices, warn
from gbcal._frontend.labels import in_order
from gbcal._frontend.tables.conversion import column_of
from gbcal._frontend.times import dates_of


def unwrap(model: Any) -> tuple[Any, Any]:
    """The PyMC model, and the Bambi model that built it, if one did."""
    require("pymc", "Anything but the result of gbcal.fit or fit_loss")
    silence_notices()
    import pymc as pm

    bambi = sys.modules.get("bambi")
    if bambi and isinstance(model, bambi.Model):
        if not model.built:
            model.build()
        return model.backend.model, model
    if not isinstance(model, pm.Model):
        raise CalibrationError(
            f"Expected a pm.Model or a Bambi model, not {type(model).__name__}. "
            "calibrate also takes draws in ArviZ's container, as from az.from_cmdstanpy."
        )
    if not (bambi and "__obs__" in model.coords):
        return model.root, None
    # Only Bambi's model knows what the predictors were centred on, and nothing points back to it.
    # Programs may pass its backend.model, so we cannot insist on being given it.
    for owner in gc.get_objects():
        if issubclass(type(owner), bambi.Model) and getattr(owner.backend, "model", None) is model:
            return model, owner
    raise CalibrationError(
        "Bambi built this model and centred its predictors, so its intercept is not on your "
        "scale. Pass the Bambi model itself."
    )


def _components(owner: Any) -> list[Any]:
    """The parts of a Bambi model that have a formula."""
    spellings = ("conditional_parameters", "distributional_components")  # the newer one first
    found = (getattr(owner, name) for name in spellings if hasattr(owner, name))
    parts = list(next(found, {}).values())
    needed = ("intercept_term", "common_terms", "group_specific_terms")
    if not parts or not all(hasattr(part, name) for part in parts for name in needed):
        raise CalibrationError(
            f"gbcal cannot read the terms of a model from Bambi {sys.modules['bambi'].__version__}. "
            "Fit it, add the log-likelihood by model.compute_log_likelihood, and calibrate the draws."
        )
    return parts


def intercept_shifts(owner: Any) -> dict[str, Any]:
    """For each intercept that Bambi samples at the predictors' means, how far that moves it."""
    import pytensor.tensor as pt

    if owner is None or not owner.center_predictors:
        return {}
    model, shifts = owner.backend.model, {}
    for part in _components(owner):
        if part.intercept_term is None or not part.common_terms:
            continue
        terms = [part.intercept_term, *part.common_terms.values()]
        intercept, *slopes = (model[term.alias or term.name] for term in terms)
        if intercept not in model.free_RVs:  # Bambi has put it on the user's scale already
            continue
        if model.rvs_to_transforms.get(intercept) is not None:
            raise CalibrationError(
                f"The prior bounds {intercept.name!r} at the predictors' means, and not on your "
                "scale. Build the Bambi model with center_predictors=False."
            )
        rows = [slope if slope.ndim > intercept.ndim else slope[None] for slope in slopes]
        means = np.column_stack([term.data for term in terms[1:]]).mean(axis=0, dtype=float)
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


def columns(model: Any, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The labellings, with any names of a Bambi model's columns looked up; and its table's dates."""
    owner = unwrap(model)[1]
    if owner is None:
        return given, {}
    named = {key: column_of(owner.data, v) for key, v in given.items() if isinstance(v, str)}
    if named and len(owner.data) != len(owner.backend.model.coords["__obs__"]):
        raise CalibrationError(
            "Bambi has dropped rows that have missing values. Drop them from the table first."
        )
    ordered = {key: in_order(key, each, owner.data.index) for key, each in (given | named).items()}
    return ordered, dates_of(owner.data)


def grouping(model: Any) -> Any:
    """Each row's group in a Bambi model's coarsest group-specific term, and in one that crosses it."""
    owner = unwrap(model)[1]
    parts = _components(owner) if owner else []
    found = [term.group_index for part in parts for term in part.group_specific_terms.values()]
    outermost: list[Any] = []
    for fine in sorted(found, key=np.max):
        if not any(len({*zip(fine, coarse, strict=True)}) == len({*fine}) for coarse in outermost):
            outermost.append(fine)
    if len(outermost) > 2:
        warn("Of the crossed groupings, only the two with the fewest groups are checked.")
    return outermost[:2] or None
