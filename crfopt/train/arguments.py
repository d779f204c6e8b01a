"""Checks of what Python callers pass, which no command-line parser has seen."""

import math
import numbers
from typing import Any

from crfopt.errors import CrfoptError


def check_whole(name: str, value: Any, least: int, most: int | None = None) -> None:
    """None passes, here and below: it stands for the default."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if value is not None and not (is_whole and least <= value):
        raise CrfoptError(f"{name} is {value!r}; give a whole number, {least} or more")
    if value is not None and most is not None and value > most:
        raise CrfoptError(f"{name} is {value}; give {most} at most")


def check_real(name: str, value: Any) -> None:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_real and 0 <= value < math.inf):
        raise CrfoptError(f"{name} is {value!r}; give a finite number, 0 or more")


def check_kind(name: str, value: object, kind: Any, remedy: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise CrfoptError(f"{name} is {value!r:.60}; give {remedy}")


def check_flag(name: str, value: object) -> None:
    if type(value).__name__ not in ("bool", "bool_"):  # NumPy's too, without importing it
        check_kind(name, value, bool, "True or False")
