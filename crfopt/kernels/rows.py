"""Arithmetic on weight rows and on whole weight vectors."""

from typing import Any

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import compiled, inlined
from crfopt.compiler.vector import (
    load,
    load_part,
    numbers_a_line,
    prefetch,
    splat,
    store,
    store_part,
    total,
    widen,
)

PREFETCH_DISTANCE = 96  # entries: a few tokens


@inlined
def prefetch_row(memory: Any, at: int, width: int) -> None:
    """Ask for a row's first lines; the hardware follows a longer row by itself."""
    line = numbers_a_line(memory)
    prefetch(memory, at)
    if width > line:
        prefetch(memory, at + line)
        if width > 2 * line:
            prefetch(memory, at + 2 * line)


@inlined
def sum_rows(weights: Any, width: int, pitch: int, listed: Any, entries: Any, out: Array) -> None:
    """out = the sum over `entries` of values[e] * row rows[e], with zeros up to a whole vector.

    `listed` is (rows, values), where no values at all stand for ones; rows are `pitch` apart. Later
    rows of the list are prefetched. A row is read three vectors at a time, and its last vector
    overlaps the one before, so that none is partial.
    """
    (rows, values), end = listed, np.uintp(len(listed[0]) - 1)
    last = width - LANES
    store(out, (width - 1) // LANES * LANES, 0.0)
    for k in range(0, width, 3 * LANES):
        low = middle = high = splat(out, 0.0)
        first = k if k < last or last < 0 else last
        second = k + LANES if k + LANES < last else last
        third = k + 2 * LANES if k + 2 * LANES < last else last
        for e in entries:
            value, at = values[e] if len(values) else np.float32(1.0), rows[e] * pitch
            ahead = e + np.uintp(PREFETCH_DISTANCE)
            soon = rows[ahead if ahead < end else end] * pitch
            prefetch(weights, soon + first)
            if last < 0:
                low += value * load_part(weights, at, width)
                continue
            prefetch(weights, soon + third + LANES - 1)
            low += value * load(weights, at + first)
            middle += value * load(weights, at + second)
            if third > second:
                prefetch(weights, soon + second)
                high += value * load(weights, at + third)
        store(out, first, low)
        if last >= 0:
            store(out, third, high)
            store(out, second, middle)


@inlined
def mix_row(target: Any, at: int, keep: Any, source: Any, start: int, add: Any, width: int) -> None:
    """target[at:][:width] = keep * itself + add * source[start:][:width]."""
    for k in range(0, width, LANES):
        left = width - k
        mixed = keep * load_part(target, at + k, left) + add * load_part(source, start + k, left)
        store_part(target, at + k, left, mixed)


@inlined
def dot_row(first: Any, at: int, second: Any, start: int, width: int) -> float:
    """first[at:][:width] . second[start:][:width]."""
    lanes = splat(first, 0.0)
    for k in range(0, width, LANES):
        lanes += load_part(first, at + k, width - k) * load_part(second, start + k, width - k)
    return total(lanes)


@compiled
def dot(first: Array, second: Array) -> float:
    """The dot product of two vectors, summed in float64."""
    whole = len(first) // LANES * LANES
    lanes = widen(0.0)
    for at in range(0, whole, LANES):
        lanes += widen(load(first, at)) * load(second, at)
    result = total(lanes)
    for at in range(whole, len(first)):
        result += np.float64(first[at]) * second[at]
    return result


@compiled
def mix(target: Array, keep: float, source: Array, add: float) -> None:
    """target = keep * target + add * source, in one sweep."""
    keep, add = target.dtype.type(keep), target.dtype.type(add)
    for at in range(len(target)):
        target[at] = keep * target[at] + add * source[at]


@compiled
def norms(vector: Array) -> tuple[float, float]:
    """|vector|_1 and |vector|^2, summed in float64."""
    absolute = squared = 0.0
    for at in range(len(vector)):
        value = np.float64(vector[at])
        absolute += abs(value)
        squared += value * value
    return absolute, squared
