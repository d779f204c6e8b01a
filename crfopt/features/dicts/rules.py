"""What attributes a token's feature dict stands for. The rules are python-crfsuite's.

    {"k": "v"}          k:v = 1               {"k": ["a", "b"]}     k:a = 1, k:b = 1
    {"k": 2.5}          k = 2.5               {"k": {"a": 2}}       k:a = 2
    {"k": True}         k = 1 (False: 0)      ["a", "b"]            a = 1, b = 1

Beyond them, a NumPy vector under k gives k:0, k:1 and so on, and any mapping counts as a dict.
"""

import contextlib
import functools
import numbers
from collections.abc import Mapping, Sequence, Set, ValuesView
from typing import Any, SupportsFloat, SupportsIndex

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError

LARGEST_VALUE = float(np.finfo(np.float32).max)

_COLLECTION = Sequence | Set | ValuesView | np.ndarray
_Pairs = list[tuple[str, float]]


def flatten(token: object) -> dict[str, float]:
    """The value of each attribute of a token. Those that come twice add up."""
    pairs: _Pairs = []
    if isinstance(token, Mapping):
        _add_mapping(pairs, "", token)
    elif isinstance(token, _COLLECTION) and not isinstance(token, str | bytes):
        pairs += [(_text(name, "an attribute"), 1.0) for name in _in_order(token)]
    else:
        raise CrfoptError(
            f"the token is {_describe(token)}; give a dict of features or a list of attributes"
        )
    flat = dict(pairs)
    if len(flat) < len(pairs):
        flat = dict.fromkeys(flat, 0.0)
        for name, value in pairs:
            flat[name] = _number(name, flat[name] + value)
    return flat


def _add_mapping(pairs: _Pairs, prefix: str, features: Mapping[Any, Any]) -> None:
    for key, value in features.items():
        name = prefix + _text(key, "a feature's name")
        if isinstance(value, str | bytes):
            pairs.append((f"{name}:{_text(value, name)}", 1.0))
        elif isinstance(value, float | int | np.bool_ | numbers.Real):
            pairs.append((name, _number(name, value)))
        elif isinstance(value, np.ndarray) and value.ndim:
            _add_vector(pairs, name, value)
        elif isinstance(value, Mapping):
            _add_mapping(pairs, f"{name}:", value)
        elif isinstance(value, list | tuple | Set):
            role = f"an item of {name!r}, unless that is a NumPy vector,"
            pairs += [(f"{name}:{_text(item, role)}", 1.0) for item in _in_order(value)]
        else:
            pairs.append((name, _number(name, _as_float(name, value))))


def _as_float(name: str, value: Any) -> float:
    """A Decimal, an array or a tensor of one number, or whatever else knows how to be one."""
    if isinstance(value, SupportsFloat | SupportsIndex) and not isinstance(value, numbers.Complex):
        with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
            return float(value)
    raise CrfoptError(
        f"the feature {name!r} is {_describe(value)}; give a string, a number, a list of "
        "strings, a NumPy vector or a dict"
    )


def _add_vector(pairs: _Pairs, name: str, vector: Array) -> None:
    if vector.ndim != 1 or vector.dtype.kind not in "biuf":
        raise CrfoptError(
            f"the feature {name!r} is an array of shape {vector.shape} and type {vector.dtype}; "
            "give a vector of numbers"
        )
    names, values = _component_names(name, len(vector)), vector.astype(np.float64)
    if not np.abs(values).max(initial=0) <= LARGEST_VALUE:
        values = np.array(list(map(_number, names, values)))  # raises, naming the component
    pairs += zip(names, values.tolist(), strict=True)


@functools.lru_cache(maxsize=256)
def _component_names(name: str, length: int) -> list[str]:
    return [f"{name}:{index}" for index in range(length)]


def _number(name: str, value: Any) -> float:
    if not -LARGEST_VALUE <= (value if isinstance(value, int) else float(value)) <= LARGEST_VALUE:
        raise CrfoptError(f"the feature {name!r} is {value}; give a finite number below 3e38")
    return float(value)


def _text(value: object, role: str) -> str:
    if not isinstance(value, str | bytes):
        raise CrfoptError(f"{role} must be a string, not {_describe(value)}")
    try:
        return (value if isinstance(value, bytes) else value.encode()).decode()
    except UnicodeError:
        raise CrfoptError(f"{value!r:.60} is not valid Unicode; decode the text first") from None


def _in_order(items: Any) -> Any:
    """A set's order changes from process to process, and a model must not."""
    return sorted(items, key=repr) if isinstance(items, Set) else items


def _describe(value: object) -> str:
    return "None" if value is None else f"the {type(value).__name__} {value!r:.60}"
