"""The best labelling under a score table (see lattice.py for the layout)."""

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.vector import largest, load, maximum, splat, store, where_above
from crfopt.kernels.lattice import Lattice, matrix_row

_LARGE = 256.0


@inner
def viterbi(lattice: Lattice, scores: Array, path: Array) -> bool:
    """Write the best labelling of `len(path)` tokens to `path`; a tie goes to the lower label.

    best_t(k) = s_t(k) + max_j (best_{t-1}(j) + A(j, k)), less the maximum of best_{t-1} so that
    precision does not wear away on long sentences. Any score may be -inf. Overwrites `alpha`, and
    `beta` with the back-pointers. Returns False if a score has overflowed, to inf or NaN.
    """
    labels, stride = lattice.transitions.shape
    best, sources, length, real = lattice.alpha, lattice.beta, len(path), scores.dtype.type
    peak, in_range = real(0.0), True
    for t in range(length):
        first, before = matrix_row(labels, lattice.shared, length, t) * stride, best[t - 1]
        peaks = splat(scores, -np.inf)
        for low in range(0, stride, 2 * LANES):
            # Two vectors at a time; or the last one twice, for each half of the labels j.
            high, skip = (low + LANES, 0) if low + LANES < stride else (low, labels // 2)
            to_low = to_high = splat(scores, -np.inf if t else 0.0)
            label = from_low = from_high = splat(scores, 0.0)
            for j in range(labels - skip if t else 0):
                later = j + skip
                by_low = before[j] + load(scores, first + j * stride + low)
                by_high = before[np.uintp(later)] + load(scores, first + later * stride + high)
                from_low = where_above(by_low, to_low, label, from_low)
                from_high = where_above(by_high, to_high, label, from_high)
                to_low, to_high = maximum(by_low, to_low), maximum(by_high, to_high)
                label += 1.0
            if high == low:
                from_low = from_high = where_above(to_high, to_low, from_high + skip, from_low)
                to_low = to_high = maximum(to_high, to_low)
            for k, arrival, source in ((low, to_low, from_low), (high, to_high, from_high)):
                own = load(scores, t * stride + k) + load(lattice.padding, k) - peak
                store(best, t * stride + k, own + arrival)
                store(sources, t * stride + k, source)
                peaks = maximum(peaks, own + arrival)
        peak = largest(peaks)
        if not -_LARGE < peak < _LARGE and peak != -np.inf:  # it would drown the next scores
            for k in range(t * stride, (t + 1) * stride, LANES):
                store(best, k, load(best, k) - peak)
            peak, in_range = real(0.0), in_range and peak < np.inf

    choice = 0
    for j in range(labels if length else 0):
        if best[length - 1, j] > best[length - 1, choice]:
            choice = j
    for t in range(length - 1, -1, -1):
        path[t] = choice
        choice = variable(sources[np.uintp(t), np.uintp(choice)])
    return in_range
