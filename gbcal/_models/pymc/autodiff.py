"""A PyMC likelihood and its derivatives, as functions of one flat vector."""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from gbcal._base import Array, CalibrationError

# PyTensor would loop over these in Python, one number at a time.
_VECTORIZED = {
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.log(-np.expm1(x)),
    "TriGamma": lambda x: special.polygamma(1, x),
}


def _interpreted() -> Any:
    """Run the graph on NumPy. A fit makes too few calls to repay compiling to machine code."""
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode
    from pytensor.compile.ops import FromFunctionOp
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.tensor.elemwise import Elemwise

    @node_rewriter([Elemwise])
    def vectorized(graph: Any, node: Any) -> list[Any] | None:
        function = _VECTORIZED.get(type(node.op.scalar_op).__name__)
        if function is None:
            return None
        (source,), (result,) = node.inputs, node.outputs
        op = FromFunctionOp(
            lambda x: np.asarray(function(x), result.dtype), [source.type], [result.type], None
        )
        return [op(source)]

    # It also loops over a sum or product of three or more arrays, but not of two.
    @node_rewriter([pt.add, pt.mul])
    def in_pairs(graph: Any, node: Any) -> list[Any] | None:
        if len(node.inputs) < 3:
            return None
        combine = operator.add if node.op == pt.add else operator.mul
        return [reduce(combine, [term.astype(node.outputs[0].dtype) for term in node.inputs])]

    return Mode(linker="py", optimizer="fast_compile").register((in2out(vectorized, in_pairs), 10))


def compile_functions(
    blocks: list[Any], log_prior: Any, values: list[Any], start: Mapping[str, Array]
) -> dict[str, Any]:
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_graph
    from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
    from pytensor.gradient import NullTypeGradError

    outputs = blocks if log_prior is None else [*blocks, log_prior]
    outputs, theta = join_nonshared_inputs(dict(start), outputs, values)
    blocks = outputs[: len(blocks)]
    losses = rewrite_pregrad(pt.concatenate(blocks))
    counts, v = pt.dvector("counts"), pt.dvector("v")

    def build(inputs: list[Any], output: Any) -> Any:
        return compile_graph(inputs, output, mode=_interpreted(), on_unused_input="ignore")

    def grad(cost: Any, wrt: Any) -> Any:
        return pt.grad(cost, wrt, disconnected_inputs="ignore")

    try:
        gradient = grad((counts * losses).sum(), theta)
        # The gradient is linear in counts, so differentiating along v with respect to counts
        # gives every row's derivative in one pass. A Jacobian would take n passes.
        along = (gradient * v).sum()
        derivative = grad(along, counts)
    except (NotImplementedError, NullTypeGradError) as error:
        raise CalibrationError(
            f"PyTensor cannot differentiate this likelihood ({error}). Use gbcal.fit_loss."
        ) from error
    try:
        hessian_product = build([theta, counts, v], grad(along, theta))
    except (NotImplementedError, NullTypeGradError):
        hessian_product = None
    return {
        "blocks": build([theta], blocks),
        "prior": None if log_prior is None else build([theta], outputs[-1]),
        "function": build([theta], losses),
        "total_gradient": build([theta, counts], gradient),
        "derivative": build([theta, counts, v], derivative),
        "hessian_product": hessian_product,
    }
