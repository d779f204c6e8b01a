"""What Python gives a compiled function is what it sees, and likewise for what comes back."""

import gc
from typing import NamedTuple

import numpy as np
import pytest

from crfopt.compiler.arrays import frozen
from crfopt.compiler.jit import bound, compiled


class Pair(NamedTuple):
    table: np.ndarray
    rest: tuple


@compiled
def echo(value):
    return value


@compiled
def weighted_sum(pair):
    (nothing, factor), total = pair.rest, 0.0
    for row in range(pair.table.shape[0]):
        for column in range(pair.table.shape[1]):
            total += factor * (row + 10 * column) * pair.table[row, column]
    return total, pair.table.size, nothing is None


@compiled
def item(numbers, at):
    if at >= len(numbers):
        raise IndexError("too far")
    return numbers[at]


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, False, -(2**63), 0.1, -np.inf, (2, 0.5, True), (1, 2)),
        *(np.bool_(True), np.int8(-3), np.uint32(2**32 - 1), np.uint64(2**64 - 1), np.float32(0.1)),
    ],
    ids=repr,
)
def test_numbers_come_back_as_they_were(value):
    plain = value.item() if isinstance(value, np.generic) else value
    assert repr(echo(value)) == repr(plain)


def test_arrays_of_any_layout_are_read_in_place():
    whole = np.random.default_rng(0).normal(size=(5, 7))
    for table in (whole, frozen(whole), whole.T, whole[::-2, 1:], whole[:0], whole.astype("f4")):
        rows, columns = np.indices(table.shape)
        expected = pytest.approx(3 * np.sum((rows + 10 * columns) * table))
        assert weighted_sum(Pair(table, (None, 3))) == (expected, table.size, True)


def test_an_exception_comes_through():
    with pytest.raises(IndexError, match="too far"):
        item(np.arange(3), 3)


def test_a_bound_call_keeps_its_arrays_and_sees_them_change():
    last, numbers = bound(item, np.arange(100_000), 99_999), np.zeros(1, np.int64)
    first = bound(item, numbers, 0)
    gc.collect(), np.ones(100_000), numbers.fill(5)
    assert (first(), last()) == (5, 99_999)


def test_other_values_are_refused():
    with pytest.raises(TypeError, match="arrays, numbers and tuples"):
        echo("text")
