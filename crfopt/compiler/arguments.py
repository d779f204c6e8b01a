"""How values reach compiled code: flattened into 64-bit words.

A number is one word, and None is none. An array is the fields that Numba gives one.
A tuple, named or not, is its members in turn. Numba's own conversion of arguments takes longer to
compile than most kernels do.

A named tuple stays in its words, and compiled code passes their address on. Numba would pass every
field of every array, hundreds in all, and half the time to compile would go to those. Such a tuple
can be read by name, indexed by a constant and unpacked, but not spread with `*` or looped over.
"""

import ctypes
import functools
import struct
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from crfopt.compiler.deferred import cgutils, extending, ir, numba, types
from crfopt.errors import CrfoptError

WORD = 8  # bytes

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_DOUBLE, _INTEGER = struct.Struct("d"), struct.Struct("q")
_address_at = ctypes.c_ssize_t.from_address


def _place_of_data() -> int | None:
    """Where an array holds its data's address, by NumPy's C interface. `ctypes.data` is slower."""
    sample, place = np.zeros(1), object.__basicsize__
    is_cpython = sys.implementation.name == "cpython"
    return (
        place
        if is_cpython and _address_at(id(sample) + place).value == sample.ctypes.data
        else None
    )


_DATA = _place_of_data()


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
            data = _address_at(id(value) + _DATA).value if _DATA else value.ctypes.data
            words += 0, 0, value.size, value.itemsize, data  # no owner, no object
            words += value.shape + value.strides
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
        members = tuple(map(type_of, value))
        is_named = hasattr(value, "_fields")
        return _record_class()(members, type(value)) if is_named else types.Tuple(members)
    return numba.typeof(value)


@functools.cache
def _record_class() -> Any:
    """The type of a named tuple that stays in its words."""

    class Record(types.NamedTuple):
        def __init__(self, members: tuple[Any, ...], kind: type) -> None:
            super().__init__(members, kind)
            self.name = f"Record({self!s})"

    extending.register_model(Record)(extending.models.OpaqueModel)

    @extending.lower_getattr_generic(Record)
    def by_name(context: Any, builder: Any, kind: Any, words: Any, name: str) -> Any:
        return _read_member(context, builder, kind, words, kind.fields.index(name))

    def by_place(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, places = signature.args[0], range(len(signature.args[0]))[args[1]]
        if isinstance(places, int):
            return _read_member(context, builder, kind, args[0], places)
        members = [_read_member(context, builder, kind, args[0], place) for place in places]
        return context.make_tuple(builder, signature.return_type, members)

    for index in (types.IntegerLiteral, types.SliceLiteral):
        extending.lower_builtin("static_getitem", Record, index)(by_place)
    return Record


def _count_words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_count_words, kind))
    return 5 + 2 * kind.ndim if isinstance(kind, types.Array) else int(kind != types.none)


def _read_member(context: Any, builder: Any, kind: Any, words: Any, index: int) -> Any:
    offset = ir.IntType(64)(WORD * sum(map(_count_words, tuple(kind)[:index])))
    return read_words(context, builder, kind[index], builder.gep(words, [offset], inbounds=True))


def read_words(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    """Emit the code that gives a value of Numba's type `kind`, from a pointer to its bytes."""

    def load(stored: Any) -> Any:
        value = builder.load(builder.bitcast(words, context.get_value_type(stored).as_pointer()))
        value.set_metadata("tbaa", _never_written(builder.module))
        return value

    if isinstance(kind, _record_class()):
        return words
    if isinstance(kind, types.BaseTuple):
        members = [_read_member(context, builder, kind, words, at) for at in range(len(kind))]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, types.Array):
        places = map(context.data_model_manager[kind].get_field_position, _ARRAY_FIELDS)
        if list(places) != list(range(len(_ARRAY_FIELDS))):
            raise CrfoptError("this Numba lays arrays out in a new way; upgrade crfopt")
        return load(kind)
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.Boolean):
        return builder.trunc(load(types.int64), ir.IntType(1))
    stored = _widened(kind)[0]
    return context.cast(builder, load(stored), stored, kind)


def _never_written(module: Any) -> Any:
    """The tag by which LLVM knows that no store changes what a load reads."""
    zero, one = ir.IntType(64)(0), ir.IntType(64)(1)
    kind = module.add_metadata(["argument", module.add_metadata(["crfopt"]), zero])
    return module.add_metadata([kind, kind, zero, one])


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
