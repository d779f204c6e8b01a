"""How crfopt compiles: one set of Numba options, and three ways to call the result.

Compiled code releases the GIL and runs without Numba's reference counting, whose atomic
operations would otherwise dominate short calls. So it cannot allocate: callers pass in every
buffer. Views (`a[i]`, `a[i:j]`) and scalar fills are fine; array expressions are not.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.ccallback import CFunc

from crfopt.kernels.cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": minus infinity marks a forbidden label, and NaN must reveal divergence.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Both Python and compiled code may call it."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


def inner(function: Function) -> Function:
    """Compile a helper that only compiled code calls; it is cached as part of its callers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `inner`, for a small helper in a hot loop."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**options, **_OPTIONS)(function)


@functools.cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` with the C calling convention; `.address` is where it lives."""
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
    callback._cache = DiskCache(function)
    callback.compile()
    return callback
