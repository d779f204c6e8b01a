"""A vector of LANES floats for compiled code, built on LLVM's portable vector type.

LLVM vectorises a run-time loop over a few dozen labels poorly, so the kernels say what they
mean: `load`, `store`, `+ - * /` (a scalar operand is broadcast, and `a * b + c` fuses), and the
functions below. Memory is any C-contiguous array or a raw pointer, indexed as if flat.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from crfopt.compiler.arrays import CACHE_LINE, LANES
from crfopt.compiler.deferred import before_compiling, cgutils, extending, ir, types
from crfopt.compiler.jit import compiled_only, intrinsic

_PART_SIZES = (8, 4, 1)  # how a row may end; see arrays.row_width


@functools.cache
def _vector_class() -> Any:
    class VectorType(types.Type):
        def __init__(self, dtype: Any) -> None:
            self.dtype = dtype
            super().__init__(f"Vector({dtype})")

    @extending.register_model(VectorType)
    class VectorModel(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, vector: VectorType) -> None:
            element = manager.lookup(vector.dtype).get_value_type()
            super().__init__(manager, vector, ir.VectorType(element, LANES))

    return VectorType


def _vector_of(dtype: Any) -> Any:
    return _vector_class()(dtype)


def _int32(number: int) -> Any:
    return ir.IntType(32)(number)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """A scalar broadcast, or a vector converted, to a vector of `dtype`."""
    target = context.get_value_type(_vector_of(dtype))
    if not isinstance(kind, _vector_class()):
        empty = ir.Constant(target, ir.Undefined)
        scalar = context.cast(builder, value, kind, dtype)
        return _shuffle(
            builder, builder.insert_element(empty, scalar, _int32(0)), empty, [0] * LANES
        )
    if kind.dtype == dtype:
        return value
    return (builder.fpext if dtype == types.float64 else builder.fptrunc)(value, target)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of element `args[1]` of the array or pointer `args[0]`."""
    kind, start = signature.args[0], args[0]
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    return builder.gep(start, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _for_part_size(builder: Any, count: Any, emit: Callable[[int], None]) -> None:
    """Branch on `count` and call `emit` with the matching number of lanes in each branch."""
    whole, done = builder.append_basic_block(), builder.append_basic_block()
    switch = builder.switch(count, whole)
    for size in (LANES, *_PART_SIZES):
        block = whole if size == LANES else builder.append_basic_block()
        if size != LANES:
            switch.add_case(size, block)
        builder.position_at_end(block)
        emit(size)
        builder.branch(done)
    builder.position_at_end(done)


def _read(builder: Any, address: Any, size: int) -> Any:
    part = ir.VectorType(address.type.pointee, size)
    value = builder.load(builder.bitcast(address, part.as_pointer()), align=4)
    return _shuffle(builder, value, ir.Constant(part, None), [min(k, size) for k in range(LANES)])


def _write(builder: Any, address: Any, vector: Any, size: int) -> None:
    part = _shuffle(builder, vector, vector, list(range(size)))
    builder.store(part, builder.bitcast(address, part.type.as_pointer()), align=4)


@intrinsic
def load(typing: Any, memory: Any, at: Any) -> Any:
    """The LANES numbers from index `at` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(builder, _address(context, builder, signature, args), LANES)

    return _vector_of(memory.dtype)(memory, at), emit


@intrinsic
def load_part(typing: Any, memory: Any, at: Any, left: Any) -> Any:
    """`load` in a row with `left` numbers to go; lanes past the row's end are zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        _for_part_size(
            builder, args[2], lambda size: builder.store(_read(builder, address, size), result)
        )
        return builder.load(result)

    return _vector_of(memory.dtype)(memory, at, types.intp), emit


@intrinsic
def store(typing: Any, memory: Any, at: Any, value: Any) -> Any:
    """Write a vector, or LANES copies of a scalar, from index `at` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _as_vector(context, builder, args[2], value, memory.dtype)
        _write(builder, _address(context, builder, signature, args), vector, LANES)

    return types.void(memory, at, value), emit


@intrinsic
def store_part(typing: Any, memory: Any, at: Any, left: Any, value: Any) -> Any:
    """`store` in a row with `left` numbers to go; lanes past the row's end are dropped."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _as_vector(context, builder, args[3], value, memory.dtype)
        address = _address(context, builder, signature, args)
        _for_part_size(builder, args[2], lambda size: _write(builder, address, vector, size))

    return types.void(memory, at, types.intp, value), emit


@intrinsic
def prefetch(typing: Any, memory: Any, at: Any) -> Any:
    """Start to bring the line that holds index `at` into the second-level cache. Never faults.

    That level can wait for many more lines at once than the first.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[ir.IntType(32)] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _int32(0), _int32(2), _int32(1)])  # read, level 2, data

    return types.void(memory, at), emit


@intrinsic
def numbers_a_line(typing: Any, memory: Any) -> Any:
    """How many of its numbers a cache line holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, 8 * CACHE_LINE // memory.dtype.bitwidth)

    return types.intp(memory), emit


@intrinsic
def splat(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, at the precision of the array, pointer or vector `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vector(context, builder, args[1], value, like.dtype)

    return _vector_of(like.dtype)(like, value), emit


@intrinsic
def widen(typing: Any, value: Any) -> Any:
    """A vector or a scalar as a float64 vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vector(context, builder, args[0], value, types.float64)

    return _vector_of(types.float64)(value), emit


@intrinsic
def lanes_above(typing: Any, vector: Any, limit: Any) -> Any:
    """A number whose bit k says whether lane k exceeds `limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limits = _as_vector(context, builder, args[1], limit, vector.dtype)
        bits = builder.bitcast(builder.fcmp_ordered(">", args[0], limits), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector, limit), emit


@intrinsic
def where_above(typing: Any, vector: Any, limit: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where `vector` exceeds `limit`, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        first, second, *choices = (
            _as_vector(context, builder, *two, vector.dtype) for two in pairs
        )
        return builder.select(builder.fcmp_ordered(">", first, second), *choices)

    return vector(vector, limit, chosen, other), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), emit


# Naming a flag keeps Numba from adding its own, which would let LLVM reorder the steps of `exp`.
def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=["contract"])


def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=["contract"])


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b, flags=["contract"])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _lanewise(function: Any, build: Callable[..., Any], operands: int = 2) -> Any:
    """Teach compiled code `function` of a vector and of vectors or scalars, lane by lane."""

    def result_type(*kinds: Any) -> Any:
        widths = [kind.dtype for kind in kinds if isinstance(kind, _vector_class())]
        return _vector_of(max(widths)) if widths else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = signature.return_type.dtype
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair, dtype) for pair in pairs))

    def register() -> None:
        vector, number = _vector_class(), types.Number
        if operands == 1:
            extending.type_callable(function)(lambda typing: lambda a: result_type(a))
            extending.lower_builtin(function, vector)(emit)
        else:
            extending.type_callable(function)(lambda typing: lambda a, b: result_type(a, b))
            for pair in ((vector, vector), (vector, number), (number, vector)):
                extending.lower_builtin(function, *pair)(emit)

    before_compiling(register)
    return function


def _extremum(name: str, build: Callable[..., Any]) -> Any:
    """Lane by lane, or of two numbers: Numba compiles a function for each use of `min` or `max`."""

    comparison = "<" if build is _smaller else ">"

    def result_type(typing: Any, *kinds: Any) -> Any:
        if all(isinstance(kind, types.Number) for kind in kinds):
            return typing.unify_types(*map(types.unliteral, kinds))
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, pairs = signature.return_type, zip(args, signature.args, strict=True)
        a, b = (context.cast(builder, *pair, kind) for pair in pairs)
        if isinstance(kind, types.Float):
            return build(builder, a, b)
        compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
        return builder.select(compare(comparison, a, b), a, b)

    def register() -> None:
        extending.type_callable(function)(lambda typing: lambda a, b: result_type(typing, a, b))
        extending.lower_builtin(function, types.Number, types.Number)(emit)

    function = _lanewise(compiled_only(name), build)
    before_compiling(register)
    return function


def _reduction(combine: Callable[..., Any]) -> Any:
    """An intrinsic that folds a vector to a scalar by halving it."""

    def fold(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rest = args[0]
            while (half := rest.type.count // 2) > 0:
                low = _shuffle(builder, rest, rest, list(range(half)))
                high = _shuffle(builder, rest, rest, list(range(half, 2 * half)))
                rest = combine(builder, low, high)
            return builder.extract_element(rest, _int32(0))

        return vector.dtype(vector), emit

    return intrinsic(fold)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """c0 + c1 x + c2 x^2 + ..., by Horner's rule."""
    result = x.type(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _add(builder, _multiply(builder, result, x), x.type(coefficient))
    return result


def _float_layout(x: Any) -> tuple[Any, int, int]:
    """The integer vector type as wide as `x`, its mantissa's bits, and its exponent's bias."""
    bits, mantissa, bias = (32, 23, 127) if x.type.element == ir.FloatType() else (64, 52, 1023)
    return ir.VectorType(ir.IntType(bits), LANES), mantissa, bias


def _exp(builder: Any, x: Any) -> Any:
    """exp x = 2^n exp r with |r| <= ln(2)/2. Zero where the result would be subnormal.

    Only for x below the overflow threshold: every caller subtracts a maximum first.
    """
    integers, mantissa, bias = _float_layout(x)
    rounder = x.type(1.5 * 2.0**mantissa)  # adding it leaves round(x / ln 2) in the low bits
    shifted = _add(builder, _multiply(builder, x, x.type(1 / math.log(2))), rounder)
    n = _subtract(builder, shifted, rounder)
    r = x
    for part in (0.693359375, -2.1219444005469058e-4):  # ln 2; the first part multiplies exactly
        r = _subtract(builder, r, _multiply(builder, n, x.type(part)))
    degree = 7 if mantissa == 23 else 13
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(degree + 1)])
    exponent = builder.add(builder.bitcast(shifted, integers), integers(bias))
    power = builder.bitcast(builder.shl(exponent, integers(mantissa)), x.type)
    tiny = builder.fcmp_ordered("<", x, x.type((2 - bias) * math.log(2)))
    return builder.select(tiny, x.type(0.0), builder.fmul(series, power))


def _log(builder: Any, x: Any) -> Any:
    """log x = n ln 2 + 2 atanh((m - 1) / (m + 1)) with x = 2^n m and m near 1.

    Only for x that is positive, finite and not subnormal.
    """
    integers, mantissa, _ = _float_layout(x)
    bits, lowest = (builder.bitcast(value, integers) for value in (x, x.type(math.sqrt(0.5))))
    n = builder.ashr(builder.sub(bits, lowest), integers(mantissa))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, integers(mantissa))), x.type)
    s = builder.fdiv(_subtract(builder, m, x.type(1.0)), _add(builder, m, x.type(1.0)))
    terms = [2 / (2 * k + 1) for k in range(5 if mantissa == 23 else 11)]
    series = _multiply(builder, s, _polynomial(builder, _multiply(builder, s, s), terms))
    return _add(builder, _multiply(builder, builder.sitofp(n, x.type), x.type(math.log(2))), series)


_ARITHMETIC: list[tuple[Any, Any, Callable[..., Any]]] = [
    (operator.add, operator.iadd, _add),
    (operator.sub, operator.isub, _subtract),
    (operator.mul, operator.imul, _multiply),
    (operator.truediv, operator.itruediv, lambda builder, a, b: builder.fdiv(a, b)),
]
for _operator, _in_place, _build in _ARITHMETIC:
    _lanewise(_operator, _build)
    _lanewise(_in_place, _build)

maximum = _extremum("maximum", _larger)
minimum = _extremum("minimum", _smaller)
exp = _lanewise(compiled_only("exp"), _exp, operands=1)
log = _lanewise(compiled_only("log"), _log, operands=1)
total = _reduction(_add)
largest = _reduction(_larger)
smallest = _reduction(_smaller)
