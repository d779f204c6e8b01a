"""How often each attribute occurs."""

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.compiler.vector import minimum, prefetch

_LOOK_AHEAD = 64  # occurrences between a count's prefetch and its use


def count_ids(ids: Array, size: int) -> Array:
    """Like np.bincount, which would first copy `ids` to 64 bits."""
    counts = np.zeros(size, np.int64)
    _count(ids, counts)
    return counts


@compiled
def _count(ids: Array, counts: Array) -> None:
    for at in range(len(ids)):
        prefetch(counts, ids[np.uintp(minimum(at + _LOOK_AHEAD, len(ids) - 1))])
        counts[np.uint32(ids[at])] += 1
