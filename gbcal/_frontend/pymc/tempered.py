"""A tempered copy of a PyMC model, for the reader's own sampler."""

import copy
from collections.abc import Mapping
from typing import Any

from gbcal._base import positive
from gbcal._frontend.pymc import bambi, graph


def tempered(model: Any, omega: float, *, potentials: Mapping[str, str] | None = None) -> Any:
    """A new ``pm.Model`` whose likelihood is raised to the power ω, for your own ``pm.sample``.

    It has the model's names, priors and data, and one more ``Potential``, named ``tempering``.
    Your model is not changed: use it, and not this one, for predictions.

    Parameters
    ----------
    model
        A PyMC or Bambi model. Bambi's ``Intercept`` is on your scale, and what is sampled in its
        place is ``Intercept_centered``.
    potentials
        As in :func:`fit_pymc`.
    """
    omega, (model, owner) = positive("omega", omega), bambi.unwrap(model)
    import pymc as pm

    likelihood = graph.likelihood_names(model, bambi.roles(owner, potentials))
    new, shifts = _copy(model, bambi.intercept_shifts(owner))
    with new:
        name = "tempering"
        while new.name_for(name) in new.named_vars:
            name += "_"
        # The model counts its likelihood once already.
        total = _log_likelihood(new, [new[name] for name in likelihood])
        pm.Potential(
            name, pm.math.where(pm.math.gt(total, -float("inf")), (omega - 1) * total, total)
        )
        for name, shift in shifts.items():
            centered, dims = new.named_vars.pop(name), new.named_vars_to_dims.pop(name, None)
            centered.name = new.rvs_to_values[centered].name = f"{name}_centered"
            new.add_named_variable(centered, dims)
            pm.Deterministic(name, centered - shift, dims=dims)
    return new


def _log_likelihood(model: Any, terms: list[Any]) -> Any:
    """The sum of these observed variables' log densities and potentials, as the model has them.

    ``pm.logp`` may copy a variable's random parents, and the model would then draw the copies at
    random. So every parent is given a stand-in, and is put back afterwards.
    """
    from pymc.logprob import conditional_logp
    from pytensor.graph.replace import graph_replace

    stand_ins = {variable: variable.type() for variable in model.free_RVs}
    observed = {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
    logps = conditional_logp(stand_ins | observed)
    parents = {stand_in: variable for variable, stand_in in stand_ins.items()}
    parts = [
        graph_replace(logps[observed[term]], parents, strict=False) if term in observed else term
        for term in terms
    ]
    return sum(graph.as_tensor(part).sum() for part in parts)


def _copy(model: Any, shifts: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """PyMC's own copy refuses initial values, and shares its arrays with the original."""
    from pytensor.graph.traversal import ancestors, toposort

    outputs = [*model.named_vars.values(), *model.rvs_to_values.values(), *shifts.values()]
    nodes = list(toposort(outputs))
    unchanging = [node.op for node in nodes] + [variable.type for variable in ancestors(outputs)]
    memo = {id(item): item for item in unchanging}
    new = memo[id(model)] = object.__new__(type(model))
    # Taken from the inputs upwards, a long graph needs no deep recursion.
    _, state, shifts = copy.deepcopy((nodes, vars(model), shifts), memo)
    vars(new).update(state)
    return new, shifts
