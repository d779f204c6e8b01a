"""Raw pointers for compiled code, and float16 numbers, which Numba lacks."""

from typing import Any

from crfopt.compiler.deferred import ir, types
from crfopt.compiler.jit import intrinsic


@intrinsic
def pointer_to(typing: Any, address: Any, dtype: Any) -> Any:
    """An integer address as a pointer to numbers of a type such as np.float32."""
    result = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(address, dtype), emit


@intrinsic
def pointer_into(typing: Any, memory: Any, at: Any) -> Any:
    """A pointer to element `at` of a pointer's numbers, or of a C-contiguous array's."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(memory, types.Array)
        start = context.make_array(memory)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(start, [args[1]])

    return types.CPointer(memory.dtype)(memory, types.intp), emit


@intrinsic
def from_half(typing: Any, bits: Any) -> Any:
    """The finite float16 number with these bits, as a float32.

    Its exponent and mantissa are moved into place, and a product corrects the exponent's bias.
    LLVM's own conversion calls a library function on processors that have no instruction for it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, real = ir.IntType(32), ir.FloatType()
        moved = builder.and_(builder.shl(builder.sext(args[0], word), word(13)), word(0x8FFFE000))
        # Naming a flag keeps Numba from adding its own, which would let LLVM move the factor.
        return builder.fmul(builder.bitcast(moved, real), real(2.0**112), flags=["contract"])

    return types.float32(types.int16), emit
