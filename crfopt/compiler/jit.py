"""How crfopt compiles: one set of Numba options, and a decorator for each way to be called.

Compiled code runs without Numba's reference counting, so it cannot allocate: callers pass in every
buffer. Views (`a[i]`, `a[i:j]`) and scalar fills are fine; array expressions are not.

Python passes it arrays, numbers and tuples of those, and gets None, a number or several numbers.
"""

import contextlib
import ctypes
import functools
import gc
import inspect
import logging
import pickle
import struct
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from crfopt.compiler import internals, machine
from crfopt.compiler.arguments import WORD, flatten, type_of
from crfopt.compiler.cache import Entry
from crfopt.compiler.deferred import (
    before_compiling,
    extending,
    numba,
    teach_numba,
    teach_type,
    types,
)
from crfopt.compiler.machine import Code
from crfopt.errors import CrfoptError

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": minus infinity marks a forbidden label, and NaN must reveal divergence.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

# Numba compiles a helper anew for each literal argument; `variable(0)` hides the literal.
variable = cast(Callable[[int], int], np.intp)

loaded: list[str] = []  # the name of each function that this process has made ready

_lock = threading.RLock()  # held while compiling or loading
internals.guard_forks(_lock)


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Python or compiled code calls it, without the GIL."""
    return cast(Function, Kernel(function, nogil=True))


def compiled_with_gil(function: Function) -> Function:
    """Like `compiled`, for code that calls CPython's C API."""
    return cast(Function, Kernel(function, nogil=False))


def inner(function: Function) -> Function:
    """Compile a helper that only compiled code calls; it is cached as part of its callers."""
    return cast(Function, _Helper(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a small helper in a hot loop."""
    return cast(Function, _Helper(function, forceinline=True))


def bound(kernel: Any, *arguments: Any) -> Callable[[], Any]:
    """`functools.partial` of a compiled function, for one thread.

    It converts the arguments once, which takes longer than a short sentence does.
    """
    return kernel.bind(arguments)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Numba's `intrinsic`, without importing Numba until it is needed."""
    function = compiled_only(definition.__name__)
    _, *parameters = inspect.signature(definition).parameters.values()

    def typer(*kinds: Any) -> Any:
        return definition(None, *kinds)[0]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = definition(None, *signature.args)[1](context, builder, signature, args)
        return context.get_dummy_value() if value is None else value

    def register() -> None:
        typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        extending.type_callable(function)(lambda context: typer)
        extending.lower_builtin(function, types.VarArg(types.Any))(emit)

    before_compiling(register)
    return function


def compiled_only(name: str) -> Callable[..., Any]:
    """A stand-in for a function that compiled code is taught."""

    def function(*operands: Any) -> Any:
        raise TypeError(f"{name} works in compiled code only")

    function.__name__ = function.__qualname__ = name
    return function


class _Helper:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self._options = function, _OPTIONS | options
        functools.update_wrapper(cast(Any, self), function)

    @functools.cached_property
    def dispatcher(self) -> Any:
        compiler = prepare_compiler()
        return (compiler.dispatcher if compiler else numba.njit)(self.function, **self._options)

    def _code(self, kinds: Hashable, build: Callable[[Any], Code]) -> tuple[Code, int] | None:
        """Its code for some types, and the address. None if only Numba can run it."""
        entry = Entry(self.function, (kinds, machine.build_settings()))
        if (code := entry.load(_rebuild)) is None:
            with entry.claimed(), _no_garbage_collection():
                if (code := entry.load(_rebuild)) is None:  # unless another process has made it
                    compiler = prepare_compiler()
                    teach_numba()
                    if compiler is None:
                        return None
                    if (code := build(compiler)).portable:
                        entry.save(pickle.dumps(tuple(code)))
        if machine.lacks_imports(code):
            prepare_compiler()
        loaded.append(code.name)
        return code, machine.load(code)


teach_type(_Helper, lambda helper: numba.typeof(helper.dispatcher))


def _rebuild(payload: bytes) -> Code:
    return Code(*pickle.loads(payload))


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects, and searching them again and again frees few."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel(_Helper):
    """A function that Python calls, compiled for each combination of types that it meets."""

    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        super().__init__(function, nogil=nogil)
        self._nogil = nogil
        self._forms: dict[Hashable, _Form | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(arguments)()

    def bind(self, arguments: tuple[Any, ...]) -> Callable[[], Any]:
        kinds, words = flatten(arguments)
        if kinds not in self._forms:
            with _lock:
                if kinds not in self._forms:
                    self._forms[kinds] = self._new_form(kinds, arguments)
        if (form := self._forms[kinds]) is None:
            return functools.partial(self.dispatcher, *arguments)
        return functools.partial(form.run, words, form.Result(), arguments)

    def _new_form(self, kinds: Hashable, arguments: tuple[Any, ...]) -> "_Form | None":
        found = self._code(kinds, lambda it: it.entry_point(self.dispatcher, type_of(arguments)))
        return _Form(*found, self._nogil) if found else None


class _Form:
    """An entry point, as internals.py describes it."""

    def __init__(self, code: Code, address: int, nogil: bool) -> None:
        prototype = ctypes.CFUNCTYPE if nogil else ctypes.PYFUNCTYPE
        self._call = prototype(ctypes.c_int64, ctypes.c_char_p, ctypes.c_char_p)(address)
        self._read = struct.Struct(code.result.replace("?", "?7x")).unpack_from
        self.Result = ctypes.c_char * (WORD * max(1, len(code.result)))

    def run(self, words: bytes, result: Any, kept_alive: object) -> Any:
        if length := self._call(words, result):
            pickled = ctypes.string_at(ctypes.c_void_p.from_buffer(result), length)
            error, details, _ = pickle.loads(pickled)
            raise error(*details or ())
        numbers = self._read(result)
        return numbers[0] if len(numbers) == 1 else numbers or None


_c_functions: dict[Hashable, tuple[int, object]] = {}


def c_function(function: Callable[..., Any], kinds: Hashable, signature: Callable[..., Any]) -> int:
    """The address of `function` in C's calling convention. `kinds` tells its signatures apart.

    `signature` is given the function that finds a value's type.
    """

    def build(compiler: Any) -> Code:
        return compiler.c_function(helper.dispatcher, signature(type_of))

    with _lock:
        if (key := (function, kinds)) not in _c_functions:
            if found := (helper := _Helper(function))._code(kinds, build):
                _c_functions[key] = found[1], None
            else:
                callback = numba.cfunc(signature(numba.typeof), **_OPTIONS)(function)
                _c_functions[key] = callback.address, callback
        return _c_functions[key][0]


@functools.cache
def prepare_compiler() -> Any:
    """None if there is only Numba's public interface, whose cache would miss a changed helper."""
    if numba.config.DISABLE_JIT:
        raise CrfoptError("crfopt's kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT")
    try:
        compiler = internals.Internals()
        if not internals.is_tested():
            _try_out(compiler)
    except Exception as error:
        logging.getLogger("crfopt").warning(
            "Numba %s differs from those that crfopt knows (%.80r), so every run will compile, "
            "and be slower; upgrade crfopt, or install an earlier Numba",
            numba.__version__,
            error,
        )
        return None
    return compiler


def _try_out(compiler: Any) -> None:
    """Raise an error unless a helper, an array, a result and an exception all come through."""
    twice = compiler.dispatcher(lambda number: 2 * number)

    def trial(numbers: Any, at: int) -> float:
        if at >= len(numbers):
            raise IndexError
        return twice(numbers[at]) + 1

    def call(at: int) -> Any:
        return form.run(flatten((numbers, at))[1], form.Result(), numbers)

    numbers = np.arange(4.0)
    code = compiler.entry_point(compiler.dispatcher(trial), type_of((numbers, 0)))
    form = _Form(code, machine.load(code), nogil=True)
    try:
        call(4)
    except IndexError:
        if call(3) == 7:
            return
    raise ValueError("compiled code gave a wrong result")
