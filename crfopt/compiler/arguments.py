"""How values reach compiled code: flattened into 64-bit words.

A number is one word, and None is none. An array is its address, its shape and its strides.
A tuple, named or not, is its members in turn. Numba's own conversion of arguments takes longer to
compile than most kernels do.
"""

import struct
from collections.abc import Hashable
from typing import Any

import numpy as np

from crfopt.compiler.deferred import cgutils, ir, numba, types

WORD = 8  # bytes

_DOUBLE, _INTEGER = struct.Struct("d"), struct.Struct("q")


def flatten(values: tuple[Any, ...]) -> tuple[Hashable, bytes]:
    """What tells the types of some values apart, and their words."""
    kinds: list[Any] = []
    words: list[int] = []
    _flatten(values, kinds, words)
    return tuple(kinds), struct.pack(f"{len(words)}q", *words)


def _flatten(values: tuple[Any, ...], kinds: list[Any], words: list[int]) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            kinds += value.dtype, value.ndim, value.flags.c_contiguous
            words += value.ctypes.data, *value.shape, *value.strides
        elif isinstance(value, tuple):
            kinds += type(value), getattr(value, "_fields", len(value))
            _flatten(value, kinds, words)
        else:
            kinds.append(type(value))
            if value is not None:
                words.append(_word_of(value))


def _word_of(number: Any) -> int:
    if isinstance(number, int):
        return number
    if isinstance(number, float | np.floating):
        return _INTEGER.unpack(_DOUBLE.pack(number))[0]
    if isinstance(number, np.integer | np.bool_):
        return int(number.astype(np.int64))
    raise TypeError(f"compiled code takes arrays, numbers and tuples of them, not {number!r:.60}")


def type_of(value: Any) -> Any:
    """Numba's type. A read-only array has that of any other, so that nothing compiles twice."""
    if isinstance(value, np.ndarray):
        layout = "C" if value.flags.c_contiguous else "A"
        return types.Array(numba.from_dtype(value.dtype), value.ndim, layout)
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([type_of(member) for member in value], type(value))
    return numba.typeof(value)


def read_words(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """Emit the code that rebuilds a value of Numba's type `kind` from its words."""
    word = ir.IntType(64)
    words, count = builder.bitcast(pointer, word.as_pointer()), 0

    def take() -> Any:
        nonlocal count
        count += 1
        return builder.load(builder.gep(words, [word(count - 1)]))

    def read(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [read(member) for member in kind])
        if kind == types.none:
            return context.get_dummy_value()
        if isinstance(kind, types.Float):
            return context.cast(builder, builder.bitcast(take(), ir.DoubleType()), types.f8, kind)
        if isinstance(kind, types.Boolean):
            return builder.trunc(take(), ir.IntType(1))
        if not isinstance(kind, types.Array):
            return context.cast(builder, take(), types.int64, kind)
        blank = context.get_constant_null(kind)  # with no owner, and so no reference count
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        place = context.data_model_manager[kind].get_field_position
        data = builder.inttoptr(take(), blank.type.elements[place("data")])
        shape, strides = ([take() for _ in range(kind.ndim)] for _ in range(2))
        items = word(1)
        for length in shape:
            items = builder.mul(items, length, flags=["nsw"])
        for field, value in (("data", data), ("itemsize", word(size)), ("nitems", items)):
            blank = builder.insert_value(blank, value, place(field))
        for field, values in (("shape", shape), ("strides", strides)):
            for axis, value in enumerate(values):
                blank = builder.insert_value(blank, value, [place(field), axis])
        return blank

    return read(kind)


def write_result(context: Any, builder: Any, kind: Any, value: Any, pointer: Any) -> str:
    """Emit the code that stores nothing, a number or a tuple of numbers; returns its format."""
    if kind == types.none:
        return ""
    is_tuple = isinstance(kind, types.BaseTuple)
    members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True) if is_tuple else None
    letters = ""
    for own, member in members or [(kind, value)]:
        own = types.unliteral(own)
        wide, letter = _widened(own)
        number = context.cast(builder, member, own, wide)
        words = builder.bitcast(pointer, number.type.as_pointer())
        builder.store(number, builder.gep(words, [ir.IntType(64)(len(letters))]))
        letters += letter
    return letters


def _widened(kind: Any) -> tuple[Any, str]:
    """The type of a result's word, and its letter in a format of `struct`."""
    if isinstance(kind, types.Float):
        return types.float64, "d"
    if isinstance(kind, types.Boolean):
        return types.int64, "?"
    if isinstance(kind, types.Integer):
        return (types.int64, "q") if kind.signed else (types.uint64, "Q")
    raise TypeError(f"compiled code returns numbers to Python, not {kind}")
