"""Python objects in compiled code, read through CPython's C API. An object is its address.

Only code that is `compiled_with_gil` may read objects, and only once `readable()` has said so.
Nothing here keeps a reference or runs Python code, so the objects cannot change under the reader.
"""

import collections
import ctypes
import functools
import sys
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.deferred import teach_type, types
from crfopt.compiler.jit import compiled_with_gil, inlined, variable

STRING, INTEGER, REAL, DICT, LIST, TUPLE, OTHER = range(7)

# Exact types, as a subclass may mean something else by its items. The commonest come first.
_KINDS: dict[Any, int] = {
    str: STRING,
    bool: INTEGER,
    float: REAL,
    dict: DICT,
    int: INTEGER,
    list: LIST,
    tuple: TUPLE,
    np.str_: STRING,
    **dict.fromkeys([np.float64, np.float32, np.int64, np.int32, np.bool_], REAL),
    **dict.fromkeys([collections.defaultdict, collections.OrderedDict, collections.Counter], DICT),
}
# For `kind_of`. Addresses differ from process to process, so compiled code gets it as an argument.
KINDS = np.array([(id(python_type), kind) for python_type, kind in _KINDS.items()], np.intp)

_symbols: list[str] = []


class _External:
    """A C function of addresses. `result` names one of Numba's types."""

    def __init__(self, symbol: str, result: str, addresses: int) -> None:
        self._symbol, self._result, self._addresses = symbol, result, addresses

    def numba_type(self) -> Any:
        signature = getattr(types, self._result)(*[types.intp] * self._addresses)
        return types.ExternalFunction(self._symbol, signature)


teach_type(_External, _External.numba_type)


def _declare(symbol: str, result: str, addresses: int) -> Any:
    _symbols.append(symbol)
    return _External(symbol, result, addresses)


list_size = _declare("PyList_Size", "intp", 1)
list_item = _declare("PyList_GetItem", "intp", 2)
_tuple_size = _declare("PyTuple_Size", "intp", 1)
_tuple_item = _declare("PyTuple_GetItem", "intp", 2)
_dict_next = _declare("PyDict_Next", "intc", 4)
_new_type_reference = _declare("PyObject_Type", "intp", 1)
_release = _declare("Py_DecRef", "void", 1)
_utf8 = _declare("PyUnicode_AsUTF8AndSize", "intp", 2)
_real_value = _declare("PyFloat_AsDouble", "float64", 1)
_integer_value = _declare("PyLong_AsDouble", "float64", 1)
_error = _declare("PyErr_Occurred", "intp", 0)
_clear_error = _declare("PyErr_Clear", "void", 0)
_has_gil = _declare("PyGILState_Check", "intc", 0)

copy_bytes: Any = _External("memcpy", "intp", 3)


@functools.cache
def readable() -> bool:
    """Whether this Python and this Numba let compiled code read objects, under the GIL."""
    if sys.implementation.name != "cpython" or not getattr(sys, "_is_gil_enabled", lambda: True)():
        return False
    if not all(hasattr(ctypes.pythonapi, symbol) for symbol in _symbols):
        return False  # LLVM would end the process
    sample = [2.5]
    try:
        return bool(_reads_sample(id(sample), KINDS))
    except Exception:  # whatever another Numba makes of the declarations
        return False


@compiled_with_gil
def _reads_sample(sample: int, kinds: Array) -> bool:
    if not _has_gil():
        return False
    return kind_of(sample, kinds) == LIST and _real_value(list_item(sample, 0)) == 2.5


@inlined
def address(array: Any, index: int) -> int:
    return variable(array.ctypes.data) + index * array.itemsize


@inlined
def kind_of(thing: int, kinds: Array) -> int:
    python_type = _new_type_reference(thing)
    _release(python_type)  # `thing` keeps it alive
    for row in range(len(kinds)):
        if kinds[row, 0] == python_type:
            return kinds[row, 1]
    return OTHER


@inlined
def next_item(container: int, kind: int, cursor: Array) -> bool:
    """Step through a dict, list or tuple. `cursor` is a position from 0, a key and a value.

    An item of a list or a tuple is a key, with the value 0.
    """
    if kind == DICT:
        return bool(
            _dict_next(container, address(cursor, 0), address(cursor, 1), address(cursor, 2))
        )
    at = cursor[0]
    if at == (list_size(container) if kind == LIST else _tuple_size(container)):
        return False
    cursor[1] = list_item(container, at) if kind == LIST else _tuple_item(container, at)
    cursor[0], cursor[2] = at + 1, 0
    return True


@inlined
def utf8(string: int, length: int) -> int:
    """Where a string's bytes are, or 0 if it is not Unicode. Their count goes to that address."""
    start = _utf8(string, length)
    if start == 0:
        _clear_error()
    return start


@inlined
def number(thing: int, kind: int) -> float:
    """The value of an INTEGER or a REAL; infinity if no float holds it."""
    value = _integer_value(thing) if kind == INTEGER else _real_value(thing)
    if value == -1.0 and _error():
        _clear_error()
        return np.inf
    return value
