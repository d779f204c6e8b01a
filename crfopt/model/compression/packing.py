"""Arrays in fewer bytes, with nothing lost.

Offsets (an array named *_starts) become lengths, and weights that take few values become indexes
into a list of those. Then all the first bytes of an array's numbers come first, then the second
bytes and so on, which lets zlib squeeze out the high bytes of small numbers.
"""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, zeros
from crfopt.memory import require_memory
from crfopt.model.checks import require, vector
from crfopt.storage import ARRAY_TYPES

_MOST_LEVELS = 1 << 16
_MOST_RATIO = 1032  # that zlib can reach
_MOST_BYTES_WITH_CARE = 4 << 20  # a larger array is compressed quickly


def pack(arrays: Mapping[str, Array]) -> tuple[dict[str, Any], dict[str, Array]]:
    """Each array's type and shape, and its compressed bytes."""
    arrays = {
        name: np.diff(array, prepend=0) if name.endswith("_starts") else array
        for name, array in arrays.items()
    }
    weights = arrays["weights"]
    levels, counts = np.unique(weights, return_counts=True)
    if len(levels) <= min(_MOST_LEVELS, weights.size // 2):
        order = np.argsort(-counts, kind="stable")
        arrays["levels"] = levels[order]
        arrays["weights"] = np.argsort(order).astype(np.uint16)[np.searchsorted(levels, weights)]
    listing = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    return listing, {name: _deflated(array) for name, array in arrays.items()}


def unpack(listing: Mapping[str, Any], packed: Mapping[str, Array]) -> dict[str, Array]:
    arrays = {}
    for name, (kind, shape) in dict(listing).items():
        array = _inflated(vector(packed, name, np.uint8), kind, shape)
        arrays[name] = np.cumsum(array) if name.endswith("_starts") else array
    if "levels" in arrays:
        require(arrays["weights"].dtype == np.uint16, "its weights have the wrong type")
        require(np.all(arrays["weights"] < len(arrays["levels"])), "a weight has no value")
        arrays["weights"] = arrays["levels"][arrays["weights"]]
    return arrays


def _deflated(array: Array) -> Array:
    planes = np.ravel(array).view(np.uint8).reshape(-1, array.itemsize).T
    level = 6 if array.nbytes <= _MOST_BYTES_WITH_CARE else 1
    return np.frombuffer(zlib.compress(planes.tobytes(), level), np.uint8)


def _inflated(content: Array, kind: Any, shape: Any) -> Array:
    is_sound = kind in ARRAY_TYPES and all(type(n) is int and n >= 0 for n in shape)
    require(is_sound, "an array has an impossible type or shape")
    width = np.dtype(kind).itemsize
    size = width * math.prod(shape)
    require(size <= _MOST_RATIO * len(content), "an array is too short")
    require_memory(2 * size, "the model", "use a machine with more")
    try:
        planes = zlib.decompressobj().decompress(content.data, size + 1)
    except zlib.error:
        raise ValueError("an array cannot be decompressed") from None
    require(len(planes) == size, "an array has the wrong length")
    array = zeros((size // width, width), np.uint8)
    for byte, plane in enumerate(np.frombuffer(planes, np.uint8).reshape(width, -1)):
        array[:, byte] = plane
    return array.view(kind).reshape(shape)
