"""A row of numbers for each token, left in the arrays that they came in."""

import ctypes
import functools
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError

ARRAYS = "arrays"  # in `Table.dense`, the key of those that the user gave

_NUMBERS_AT_A_TIME = 1 << 18
_HALF_EXPONENT = 0x7C00


@dataclass(frozen=True, eq=False)
class Dense:
    """It holds each row's address, so neither joining arrays nor choosing tokens copies numbers.

    Every number is finite. A pickle holds the chosen rows alone.
    """

    addresses: Array  # (tokens,) int64
    width: int
    dtype: np.dtype[Any]  # float16, float32 or float64
    arrays: Sequence[Array]  # in which the rows lie

    @classmethod
    def of(cls, arrays: Sequence[Array]) -> "Dense":
        """The rows of one or more 2-D arrays of numbers, which messages call sentences."""
        filled = [array for array in arrays if len(array)] or arrays[:1]
        width = filled[0].shape[1]
        dtype = np.result_type(np.float16, *{array.dtype for array in filled})
        dtype = np.dtype(f"f{min(dtype.itemsize, 8)}")  # in this machine's byte order
        kept = [_readable(array, dtype) for array in arrays]
        for index, array in enumerate(kept):
            _check(array, width, f"sentence {index}")
        lengths = [len(array) for array in kept]
        places = np.array([(array.ctypes.data, array.strides[0]) for array in kept], np.int64)
        firsts, strides = places.repeat(lengths, axis=0).T
        rows = np.arange(len(firsts)) - starts_of(lengths)[:-1].repeat(lengths)
        return cls(firsts + rows * strides, width, dtype, kept)

    @classmethod
    def joined(cls, parts: Sequence["Dense"]) -> "Dense":
        """The rows of one or more, end to end."""
        if len({(part.width, part.dtype) for part in parts}) > 1:
            return cls.of([part.to_array() for part in parts])
        arrays = [array for part in parts for array in part.arrays]
        addresses = np.concatenate([part.addresses for part in parts])
        return replace(parts[0], addresses=addresses, arrays=arrays)

    def __len__(self) -> int:
        return len(self.addresses)

    def take(self, tokens: Array | slice) -> "Dense":
        return replace(self, addresses=self.addresses[tokens])

    def to_array(self) -> Array:
        """A copy, (tokens, width)."""
        array = np.empty((len(self), self.width), self.dtype)
        flat, at = array.reshape(-1), 0
        for run in self._runs():
            flat[at : at + len(run)] = run
            at += len(run)
        return array

    @functools.cached_property
    def checksum(self) -> int:
        return functools.reduce(lambda so_far, run: zlib.crc32(run.data, so_far), self._runs(), 0)

    def _runs(self) -> Iterator[Array]:
        """The numbers in order, as flat views of the rows that follow one another in memory."""
        size = self.width * self.dtype.itemsize
        firsts = np.flatnonzero(np.diff(self.addresses, prepend=0) != size)
        counts = np.diff(firsts, append=len(self))
        for address, count in zip(self.addresses[firsts].tolist(), counts.tolist(), strict=True):
            memory = (ctypes.c_char * (count * size)).from_address(address)
            yield np.frombuffer(memoryview(memory), self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dense.of, ([self.to_array()],)


def _readable(array: Array, dtype: np.dtype[Any]) -> Array:
    """The array itself, if the kernels can read its rows."""
    in_order = array.shape[1] == 1 or array.strides[1] == dtype.itemsize
    if array.dtype == dtype and in_order and array.flags.aligned:
        return array
    return np.array(array, dtype, order="C")


def _check(array: Array, width: int, place: str) -> None:
    if len(array) and array.shape[1] != width:
        raise CrfoptError(
            f"{place} has {array.shape[1]} numbers a token, but an earlier one has {width}; "
            "give each array a row for each token, and the same columns"
        )
    step = max(1, _NUMBERS_AT_A_TIME // max(1, width))
    for first in range(0, len(array), step):
        rows = array[first : first + step]
        if not _all_finite(rows):
            token, column = np.argwhere(~np.isfinite(rows))[0]
            raise CrfoptError(
                f"{place}, token {first + token}: number {column} is {rows[token, column]}; "
                "give finite numbers, and for a missing one a usual value such as the mean"
            )


def _all_finite(rows: Array) -> bool:
    if rows.dtype == np.float16:  # for which np.isfinite is ten times slower
        return bool((rows.view(np.uint16) & _HALF_EXPONENT).max(initial=0) < _HALF_EXPONENT)
    return bool(np.isfinite(rows).all())
