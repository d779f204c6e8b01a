"""Checks of what Python callers pass, which no command-line parser has seen."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError


def check_whole(name: str, value: object, least: int) -> None:
    """None passes, here and below: it stands for the default."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if value is not None and not (is_whole and least <= int(value)):  # type: ignore[call-overload]
        raise CrfoptError(f"{name} is {value!r}; give a whole number, {least} or more")


def check_real(name: str, value: Any) -> None:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_real and 0 <= value < math.inf):
        raise CrfoptError(f"{name} is {value!r}; give a finite number, 0 or more")


def check_kind(name: str, value: object, kind: Any, remedy: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise CrfoptError(f"{name} is {value!r:.60}; give {remedy}")


def check_flag(name: str, value: object) -> None:
    check_kind(name, value, bool | np.bool_, "True or False")


def check_budget(
    optimizer: object, settings: Any, passes: object, tol: object, seed: object
) -> None:
    check_kind("optimizer", optimizer, str, "a name, such as 'auto'")
    check_kind("settings", settings, Mapping, "a dict, such as {'eta0': 0.1}")
    for key in settings or ():
        check_kind("a key of settings", key, str, "a setting's name")
    check_whole("passes", passes, 1)
    check_real("tol", tol)
    if seed is None:
        raise CrfoptError("seed is None; give a whole number, 0 or more")
    check_whole("seed", seed, 0)


def sentence_weights(given: Iterable[float] | None, sentences: int) -> Array:
    """A factor for each sentence's loss, or none at all if every one is 1."""
    if given is None:
        return np.zeros(0)
    try:
        weights = np.array(list(given), np.float64)
    except (TypeError, ValueError):
        raise CrfoptError("the sentence weights are not numbers; give one a sentence") from None
    if weights.shape != (sentences,):
        found = len(weights) if weights.ndim == 1 else f"an array of shape {weights.shape} as"
        raise CrfoptError(f"there are {sentences} sentences, but {found} weights; give one each")
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise CrfoptError(
            f"sentence {bad[0]} has the weight {weights[bad[0]]}; give a finite number, 0 or more"
        )
    if not weights.any():
        raise CrfoptError("every sentence has the weight zero; give some a positive one")
    return np.zeros(0) if np.all(weights == 1) else weights
