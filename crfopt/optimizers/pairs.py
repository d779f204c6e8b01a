"""The ring of curvature pairs (s, y) behind the stochastic limited-memory methods.

It stands for the inverse Hessian H that BFGS updates on its pairs, oldest first, make of h0 I.
The two-loop recursion runs on the pairs' dot products, so H v takes two sweeps over the ring:

    measure(pairs, v)                  s_i.v and y_i.v
    two_loops(pairs, h0, 1.0)          the factors with which H v is made of v, the s_i and the y_i
    combine(pairs, v, h0, out, ...)    the sum, a block at a time, so that callers can fuse with it

A new pair is written to the `spare` slot. `admit` is a `measure` that also takes its products.
Vectors are padded to a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from crfopt.kernels.arrays import LANES, Array, zeros
from crfopt.kernels.jit import inlined, inner
from crfopt.kernels.vector import load, splat, store, total

BLOCK = 2048  # numbers of each vector at a time: a few such blocks fit the first-level cache
S, Y = range(2)  # the two vectors of a pair


class Pairs(NamedTuple):
    vectors: Array  # (slots, 2, d); one slot more than the ring holds
    order: Array  # (slots,) those held, oldest first, then the spare one
    held: Array  # (1,)
    gram: Array  # (slots, 2, slots): s_i.y_j for i no newer than j, and y_i.y_j
    products: Array  # (slots, 2): s_i.v and y_i.v, for the last v measured
    factors: Array  # (slots, 2): on s_i and y_i, for `combine`


def new_pairs(capacity: int, like: Array) -> Pairs:
    slots = capacity + 1
    return Pairs(
        vectors=zeros((slots, 2, len(like)), like.dtype),
        order=np.arange(slots),
        held=np.zeros(1, np.int64),
        gram=np.zeros((slots, 2, slots)),
        products=np.zeros((slots, 2)),
        factors=np.zeros((slots, 2)),
    )


def pairs_bytes(capacity: int, vector_bytes: int) -> int:
    return 2 * (capacity + 1) * (vector_bytes + 8 * (capacity + 3))


@inlined
def spare(pairs: Pairs) -> int:
    """The slot for the next pair."""
    return pairs.order[pairs.held[0]]


@inner
def _take_products(pairs: Pairs, count: int, vector: Array, change: Array) -> None:
    """For the first `count` slots: products with `vector`, and with `change` as the spare's y."""
    slots, new = pairs.order[:count], spare(pairs)
    for i in range(len(pairs.order)):
        for kind in (S, Y):
            pairs.products[i, kind] = pairs.gram[i, kind, new] = 0.0
    for start in range(0, len(vector), BLOCK):
        for i in slots:
            s, y = pairs.vectors[i, S], pairs.vectors[i, Y]
            s_v = y_v = s_change = y_change = splat(vector, 0.0)
            for at in range(start, min(start + BLOCK, len(vector)), LANES):
                s_v += load(s, at) * load(vector, at)
                y_v += load(y, at) * load(vector, at)
                s_change += load(s, at) * load(change, at)
                y_change += load(y, at) * load(change, at)
            pairs.products[i, S] += total(s_v)
            pairs.products[i, Y] += total(y_v)
            pairs.gram[i, S, new] += total(s_change)
            pairs.gram[i, Y, new] += total(y_change)


@inner
def measure(pairs: Pairs, vector: Array) -> None:
    _take_products(pairs, pairs.held[0], vector, vector)


@inner
def admit(pairs: Pairs, vector: Array) -> bool:
    """Measure `vector`, and take in the spare pair if its s.y is positive; the oldest may go."""
    order, gram, held, new = pairs.order, pairs.gram, pairs.held[0], spare(pairs)
    _take_products(pairs, held + 1, vector, pairs.vectors[new, Y])
    if not (gram[new, S, new] > 0 and 0 < gram[new, Y, new] < np.inf):
        return False
    for i in order[:held]:
        gram[new, Y, i] = gram[i, Y, new]
    if held + 1 < len(order):
        pairs.held[0] += 1
    else:
        oldest = order[0]
        for age in range(held):
            order[age] = order[age + 1]
        order[held] = oldest
    return True


@inner
def mean_scale(pairs: Pairs, count: int, default: float) -> float:
    """The mean of s.y / y.y over the newest `count` pairs, the usual choice of h0."""
    slots = pairs.order[max(0, pairs.held[0] - count) : pairs.held[0]]
    ratios = 0.0
    for i in slots:
        ratios += pairs.gram[i, S, i] / pairs.gram[i, Y, i]
    return ratios / len(slots) if len(slots) else default


@inner
def two_loops(pairs: Pairs, h0: float, gain: float) -> None:
    """Set the factors with which `combine(pairs, v, gain * h0, ...)` gives gain * H v."""
    slots, gram, factors = pairs.order[: pairs.held[0]], pairs.gram, pairs.factors
    for age in range(len(slots) - 1, -1, -1):  # factors[i, Y] = -alpha_i
        i = slots[age]
        along = gain * pairs.products[i, S]
        for j in slots[age + 1 :]:
            along += factors[j, Y] * gram[i, S, j]
        factors[i, Y] = -along / gram[i, S, i]
    for age, i in enumerate(slots):  # factors[i, S] = alpha_i - beta_i
        along = gain * pairs.products[i, Y]
        for j in slots:
            along += factors[j, Y] * gram[i, Y, j]
        along *= h0
        for j in slots[:age]:
            along += factors[j, S] * gram[j, S, i]
        factors[i, S] = -factors[i, Y] - along / gram[i, S, i]
    for i in slots:
        factors[i, Y] *= h0


@inner
def combine(pairs: Pairs, vector: Array, factor: float, out: Array, start: int, stop: int) -> None:
    """out = factor * vector + the stored vectors times their factors, from `start` to `stop`."""
    for at in range(start, stop, LANES):
        store(out, at, factor * load(vector, at))
    for i in pairs.order[: pairs.held[0]]:
        s, y = pairs.vectors[i, S], pairs.vectors[i, Y]
        on_s, on_y = pairs.factors[i, S], pairs.factors[i, Y]
        for at in range(start, stop, LANES):
            store(out, at, load(out, at) + on_s * load(s, at) + on_y * load(y, at))
