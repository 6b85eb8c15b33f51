"""Each function here turns a program into a function of arrays, for ``Snapshot.call``."""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from gbcal._base import CalibrationError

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


def _function(inputs: list[Any], outputs: Any) -> Any:
    from pymc.pytensorf import compile as compile_graph

    return compile_graph(inputs, outputs, mode=_interpreted(), on_unused_input="ignore")


def _grad(cost: Any, wrt: Any) -> Any:
    import pytensor.tensor as pt
    from pytensor.gradient import NullTypeGradError

    try:
        return pt.grad(cost, wrt, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError) as error:
        raise CalibrationError(
            f"PyTensor cannot differentiate this model ({error}).", "Use gbcal.fit_loss."
        ) from error


class _Terms:
    """A vector of terms, of which the i-th counts ``counts[i]`` times in their total."""

    def __init__(self, program: Any, joint: bool) -> None:
        import pytensor.tensor as pt
        from pymc.pytensorf import rewrite_pregrad

        self.values = rewrite_pregrad(
            pt.concatenate(program.losses + (program.priors if joint else []))
        )
        self.inputs = point, counts, v = [program.point, pt.dvector("counts"), pt.dvector("v")]
        self.gradient = _grad((counts * self.values).sum(), point)
        self.along = (self.gradient * v).sum()


def gradient(program: Any, joint: bool = False) -> Any:
    """(point, counts): of the total loss. If ``joint``, the priors' terms follow the rows'."""
    terms = program.once(_Terms, joint)
    return _function(terms.inputs[:2], terms.gradient)


def derivative(program: Any, joint: bool = False) -> Any:
    """(point, counts, v): of each term along v. The gradient is linear in the counts, so to
    differentiate it with respect to them takes one pass, and a Jacobian one for each term."""
    terms = program.once(_Terms, joint)
    return _function(terms.inputs, _grad(terms.along, terms.inputs[1]))


def hessian_product(program: Any) -> Any:
    """(point, counts, v): the total loss's Hessian times v, or None if PyTensor cannot find it."""
    terms = program.once(_Terms, False)
    try:
        return _function(terms.inputs, _grad(terms.along, program.point))
    except CalibrationError:  # some special functions have only a first derivative in PyTensor
        return None


joint_gradient = partial(gradient, joint=True)
joint_derivative = partial(derivative, joint=True)


def log_density(program: Any) -> Any:
    """(point, argument, ω): the program's, and its two gradients. A sampler calls this one so
    often that it repays compiling. PyTensor keeps it on disk."""
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_graph
    from pymc.pytensorf import rewrite_pregrad

    point, argument, omega = program.point, program.point.type(), pt.dscalar()
    value = rewrite_pregrad(program.log_density(point, argument, omega))
    outputs = [value, pt.concatenate([_grad(value, point), _grad(value, argument)])]
    inputs = [point, argument, omega]
    function = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    function.trust_input = True
    return function


def blocks(program: Any) -> Any:
    return _function([program.point], program.losses)


def losses(program: Any) -> Any:
    return _function([program.point], program.once(_Terms, False).values)


def priors(program: Any) -> Any:
    return _function([program.point], program.priors)


def variables(program: Any) -> Any:
    return _function([program.point], list(program.variables.values()))
