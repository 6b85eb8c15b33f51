"""Reading a PyMC model: which terms are its likelihood, and which values make one row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcal._base import Array, CalibrationError, Irregular, listing, unknown
from gbcal._frontend.labels import Block


def likelihood_names(model: Any, potentials: Mapping[str, str]) -> tuple[str, ...]:
    """The terms that ω tempers."""
    present = [potential.name for potential in model.potentials]
    for name in potentials:
        if name not in present:
            raise unknown("potential", name, present)
    if unclear := [name for name in present if potentials.get(name) not in ("prior", "likelihood")]:
        raise CalibrationError(
            f"ω tempers only the likelihood, and a Potential could be on either side. Say which, "
            f"for {listing(unclear)}: potentials={{{unclear[0]!r}: 'likelihood'}} or 'prior'."
        )
    names = [rv.name for rv in model.observed_RVs]
    names += [name for name in present if potentials[name] == "likelihood"]
    if not names:
        raise CalibrationError(
            "The model has no observed variable, so it has no loss to temper. Pass observed= to one."
        )
    return tuple(names)


def require_derivatives(model: Any) -> None:
    from pytensor.graph.traversal import ancestors

    graph = ancestors([*model.basic_RVs, *model.potentials, *model.rvs_to_values.values()])
    if any(v.owner and "Minibatch" in type(v.owner.op).__name__ for v in graph):
        raise CalibrationError(
            "With Minibatch or total_size the likelihood is an estimate from some of the rows. "
            "Calibration needs each row's own term: build the model on the whole data."
        )
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise Irregular(
            f"The model has the discrete unknowns {listing(discrete)}.",
            "J and I are derivatives, so every unknown must be continuous: sum these out, or drop "
            "the rows whose missing values they stand for.",
        )
    if narrow := [rv.name for rv in model.free_RVs if rv.dtype != "float64"]:
        raise Irregular(
            f"The unknowns {listing(narrow)} are float32, which is too coarse for J.",
            "Build the model with pytensor.config.floatX = 'float64'.",
        )


def as_tensor(variable: Any) -> Any:
    """A plain tensor, also from the variables of ``pymc.dims``."""
    import pytensor.tensor as pt

    return pt.as_tensor(variable, allow_xtensor_conversion=True)


def row_losses(
    model: Any, likelihood: tuple[str, ...], terms: list[Any]
) -> tuple[list[Block], list[Any]]:
    """The blocks, and for each a vector of its rows' negative log-likelihoods."""
    import pytensor.tensor as pt

    by_rows: dict[object, list[tuple[str, Any, Any]]] = {}
    for name, term in zip(likelihood, terms, strict=True):
        if term.ndim == 0:
            raise Irregular(
                f"{name!r} gives a single log-likelihood (one multivariate observation, a time "
                "series or a sum).",
                "Calibration needs one value for each of many independent observations.",
            )
        if hasattr(term.type, "dims"):
            term = term.transpose(*(dim for dim in model[name].type.dims if dim in term.type.dims))
        present: Any = True
        term = as_tensor(term)
        if (seen := _seen(model, name)) is not None:
            # PyMC has strung the observed values out in a line. Put each back in its own row.
            name, present = name.removesuffix("_observed"), seen.reshape(len(seen), -1).any(axis=1)
            term = pt.zeros(len(seen))[np.nonzero(seen)[0]].inc(term)
        dim = (model.named_vars_to_dims.get(name) or [None])[0]
        loss = -term.sum(axis=tuple(range(1, term.ndim)))
        by_rows.setdefault(dim or (name,), []).append((name, loss, present))
    blocks, losses = [], []
    for members in by_rows.values():
        names, parts, masks = zip(*members, strict=True)
        anywhere = np.any(np.broadcast_arrays(*masks), axis=0)
        blocks.append(Block(names, None if anywhere.all() else anywhere))
        total: Any = sum(parts)
        losses.append(total if anywhere.all() else total[np.flatnonzero(anywhere)])
    return blocks, losses


def is_imputed(model: Any, name: str) -> bool:
    """Whether a variable is either half of one that PyMC has split round its missing values."""
    stem, _, half = name.rpartition("_")
    halves = {stem, f"{stem}_observed", f"{stem}_unobserved"}
    return half in ("observed", "unobserved") and halves <= set(model.named_vars)


def _seen(model: Any, name: str) -> Array | None:
    """Which entries were observed, if the data had missing values."""
    from pytensor.graph.replace import clone_replace

    if not is_imputed(model, name):
        return None
    stem = name.removesuffix("_observed")
    observed, missing = model[name], model[f"{stem}_unobserved"]
    marks = {observed: observed.ones_like(), missing: missing.zeros_like()}
    return clone_replace(model[stem], marks).eval(mode="FAST_COMPILE") == 1
