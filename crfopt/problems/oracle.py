"""How a compiled optimizer asks any problem about one example.

An oracle is a C function pointer and the data that goes with it. All oracles of one precision
have the same Numba type, so an optimizer is written once, compiled once, and runs on every
problem, one in plain Python included.

A problem supplies each operation as a routine

    routine(workspace, example, weights, scale, direction) -> float

in which `unpack(workspace)` is a NamedTuple of the problem's own, `weights` and `direction` are raw
pointers, and the point in question is scale * weights. Vectors come back in `Oracle.terms`.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arguments import flatten, read_words
from crfopt.compiler.arrays import Array
from crfopt.compiler.deferred import cgutils, ir, numba, types
from crfopt.compiler.jit import c_function, inlined, intrinsic
from crfopt.kernels.terms import Terms


class Operation(enum.Enum):
    """What an optimizer may ask. Each value names the need, for messages."""

    LOSS = "a loss"  # returns the example's loss
    GRADIENT = "gradients"  # also fills `residuals`
    MARGIN = "gradients under a margin"  # the same for a loss in which wrong answers start ahead
    HESSIAN = "Hessian-vector products"  # also fills `products`, for `direction`
    BOUND = "a quadratic upper bound"  # these two: see bound_routines.py
    BOUND_TERM = "the terms of a quadratic upper bound"
    DUAL_STEP = "a dual"  # these two: see dual_routines.py
    DUAL_SLOPE = "tables of dual variables"
    # Writes (wrong labels, labels, the example's weight) to `direction`. If any label is wrong,
    # returns score(best) - score(gold) and fills `residuals` with its gradient, both unweighted.
    MISTAKE = "best labellings"
    # Writes (labels, wrong labels, expected wrong labels, the labels' log loss) to `direction`.
    CONFIDENCE = "marginal probabilities"


class Interrupted(Exception):
    """Raised inside a pass, between two examples, once the problem's `stop` flag is set."""


class Oracle(NamedTuple):
    routine: int  # its address
    workspace: Array  # the bytes of the routine's NamedTuple, whose arrays the problem keeps alive
    terms: Terms
    stop: Array  # (1,) bool, shared by all of a problem's oracles
    calls: Array  # (1,) int64


@intrinsic
def _call(typing: Any, routine: Any, arguments: Any) -> Any:
    """Call a C function that returns a double; arrays are passed as pointers to their data."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(routine, arguments), emit


@inlined
def ask_along(
    oracle: Oracle, example: int, weights: Array, scale: float, direction: Array
) -> float:
    """Run the oracle's operation on one example at scale * weights, along `direction`."""
    if oracle.stop[0]:
        raise Interrupted
    oracle.calls[0] += 1
    arguments = (oracle.workspace, np.int64(example), weights, np.float64(scale), direction)
    return _call(oracle.routine, arguments)


@inlined
def ask(oracle: Oracle, example: int, weights: Array, scale: float) -> float:
    """`ask_along`, for an operation that takes no direction."""
    return ask_along(oracle, example, weights, scale, weights)


@intrinsic
def unpack(typing: Any, workspace: Any) -> Any:
    """The NamedTuple that a routine's first argument points to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.bitcast(args[0], cgutils.voidptr_t)
        return read_words(context, builder, workspace.dtype, words)

    return workspace.dtype(workspace), emit


def compile_routine(
    routine: Callable[..., float], workspace: Any, dtype: np.dtype[Any]
) -> tuple[int, Array]:
    """The address of a routine compiled for this workspace, and the workspace's bytes."""

    def signature(type_of: Callable[[Any], Any]) -> Any:
        own, vector = types.CPointer(type_of(workspace)), types.CPointer(numba.from_dtype(dtype))
        return types.float64(own, types.int64, vector, types.float64, vector)

    kinds, words = flatten((workspace,))
    return c_function(routine, (kinds, dtype), signature), np.frombuffer(bytearray(words), np.uint8)
