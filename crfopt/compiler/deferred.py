"""Numba, put off until something has to be compiled. Importing it takes longer than most commands.

The modules here are imported when one of their names is first used.
"""

import importlib
from collections.abc import Callable
from typing import Any

_lessons: list[Callable[[], object]] = []


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self._name), name)


numba: Any = _Module("numba")
types: Any = _Module("numba.core.types")
cgutils: Any = _Module("numba.core.cgutils")
extending: Any = _Module("numba.extending")
ir: Any = _Module("llvmlite.ir")


def before_compiling(lesson: Callable[[], object]) -> None:
    """Have `lesson`, which teaches Numba a function or a type, called once before it is needed."""
    _lessons.append(lesson)


def teach_type(kind: type, type_of: Callable[[Any], Any]) -> None:
    """Let compiled code name a global of the class `kind`, whose Numba type `type_of` gives."""
    before_compiling(lambda: extending.typeof_impl.register(kind)(lambda value, _: type_of(value)))


def teach_numba() -> None:
    while _lessons:
        _lessons.pop(0)()
