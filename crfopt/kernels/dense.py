"""Dense features: their share of the state scores, and of the gradient.

Token t has D numbers x_t, which stay where and as the user holds them. A tile of tokens at a time
is standardised into a buffer, as the rows z_t = ((x_t - mean) scale, 1) of a matrix Z. With the
weights W, which have a row for each of the D + 1 components,

    scores += Z W            gradient of W = Z' R,   where R is the gradient in the scores
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, starts_of, whole_vectors, zeros
from crfopt.compiler.jit import compiled, inlined, inner, variable
from crfopt.compiler.pointers import from_half, pointer_into, pointer_to
from crfopt.compiler.vector import load_part, splat, store_part
from crfopt.kernels.layout import DenseFeatures

_ROWS_AT_ONCE = 6  # of a product; their sums fill twelve of AVX2's sixteen registers
_TILE = 8 * _ROWS_AT_ONCE  # tokens
_MASKS = 4096  # places in `Block.masks` at which a token's mask may begin


class Block(NamedTuple):
    """Dense features as compiled code reads them, with one thread's buffer."""

    addresses: Array  # (sources, tokens) int64
    bounds: Array  # (sources + 1,) where each source's components begin
    itemsizes: Array  # (sources,)
    standard: Array  # (2, D) mean and scale, at the precision of the weights
    exact: Array  # the same in float64, for float64 numbers, whose offset may dwarf their spread
    drops: Array  # (sources,) whether dropout applies
    masks: Array  # (_MASKS + D,) its factors, at random 0 or 1 / (1 - rate)
    tile: Array  # (_TILE, more than D) Z


class Matrix(NamedTuple):
    first: Any  # a pointer
    stride: int


def new_block(dense: DenseFeatures, dtype: DTypeLike, dropout: bool = False) -> Block:
    """It points into the arrays of `dense`, which the caller must keep alive."""
    exact, width = np.array([dense.mean, dense.scale], np.float64), len(dense.mean)
    rates = np.array(dense.dropout) * dropout
    masks = np.zeros(0, dtype)
    if rate := rates.max():
        masks = ((np.random.default_rng(0).random(_MASKS + width) >= rate) / (1 - rate)).astype(
            dtype
        )
    tile = zeros((_TILE, whole_vectors(width + _ROWS_AT_ONCE)), dtype)
    tile[:, width] = 1.0
    largest = float(np.finfo(tile.dtype).max)
    return Block(
        _addresses(dense),
        starts_of([rows.width for rows in dense.rows]),
        np.array([rows.dtype.itemsize for rows in dense.rows], np.int64),
        exact.clip(-largest, largest).astype(dtype),
        exact,
        rates > 0,
        masks,
        tile,
    )


def _addresses(dense: DenseFeatures) -> Array:
    each = [rows.addresses for rows in dense.rows]
    return np.ascontiguousarray(each[0][None] if len(each) == 1 else each)  # for one, no copy


@inner
def _read_token(block: Block, token: int, salt: int, out: Array) -> None:
    """out = z_t. The token and `salt` decide which components dropout takes."""
    for source in range(len(block.itemsizes)):
        address, itemsize = block.addresses[source, token], block.itemsizes[source]
        start, stop = block.bounds[source], block.bounds[source + 1]
        z, mean, scale = out[start:stop], block.standard[0, start:], block.standard[1, start:]
        if itemsize == 2:
            halves = pointer_to(address, np.int16)
            for j in range(len(z)):
                z[j] = (from_half(halves[j]) - mean[j]) * scale[j]
        elif itemsize == 4:
            singles = pointer_to(address, np.float32)
            for j in range(len(z)):
                z[j] = (singles[j] - mean[j]) * scale[j]
        else:
            doubles = pointer_to(address, np.float64)
            exact_mean, exact_scale = block.exact[0, start:], block.exact[1, start:]
            for j in range(len(z)):
                z[j] = (doubles[j] - exact_mean[j]) * exact_scale[j]
        if block.drops[source]:
            mask = block.masks[((token + salt) * 2654435761 >> 16) % _MASKS + start :]
            for j in range(len(z)):
                z[j] *= mask[j]


@inlined
def _put(out: Matrix, row: int, k: int, width: int, adds: bool, value: Any) -> None:
    at = row * out.stride + k
    if adds:
        value += load_part(out.first, at, width - k)
    store_part(out.first, at, width - k, value)


@inner
def _multiply(
    left: Matrix,
    step: int,
    right: Matrix,
    shape: tuple[int, int, int],
    factor: float,
    out: Matrix,
    adds: bool,
) -> None:
    """out = factor * left right, or out += that. `shape` is (rows, inner, width).

    Element (i, p) of `left` is at i * stride + p * step. It is read up to a whole number of
    _ROWS_AT_ONCE rows.
    """
    rows, count, width = shape
    for i in range(0, rows, _ROWS_AT_ONCE):
        a, apart = pointer_into(left.first, i * left.stride), left.stride
        for k in range(0, width, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = splat(a, 0.0)
            for p in range(count):
                b, at = load_part(right.first, p * right.stride + k, width - k), p * step
                s0 += a[at] * b
                s1 += a[at + apart] * b
                s2 += a[at + 2 * apart] * b
                s3 += a[at + 3 * apart] * b
                s4 += a[at + 4 * apart] * b
                s5 += a[at + 5 * apart] * b
            sums = (s0, s1, s2, s3, s4, s5)
            for r in range(min(_ROWS_AT_ONCE, rows - i)):
                _put(out, i + r, k, width, adds, factor * sums[r])


@inlined
def rows_of(table: Array, first: int) -> Matrix:
    """A 2-D array from one of its rows on."""
    return Matrix(pointer_into(table, first * table.shape[1]), table.shape[1])


@inner
def add_scores(
    block: Block, tokens: tuple[int, int], salt: int, weights: Matrix, scale: float, scores: Array
) -> None:
    """scores += scale * Z W, for a range of tokens."""
    (first, stop), tile = tokens, block.tile
    for start in range(first, stop, _TILE):
        count = min(_TILE, stop - start)
        for t in range(count):
            _read_token(block, start + t, salt, tile[t])
        shape, out = (count, block.bounds[-1] + 1, weights.stride), rows_of(scores, start - first)
        _multiply(rows_of(tile, 0), variable(1), weights, shape, scale, out, variable(1) > 0)


@compiled
def add_dense_scores(block: Block, tokens: tuple[int, int], weights: Array, scores: Array) -> None:
    """`add_scores` for callers in Python. `weights` is (D + 1, the layout's width)."""
    add_scores(block, tokens, variable(0), rows_of(weights, variable(0)), 1.0, scores)


@inner
def find_gradient(
    block: Block, first: int, places: Array, salt: int, table: Array, width: int, out: Matrix
) -> None:
    """out = Z' R. Row g of `table` is R for the token first + places[g]; there must be one."""
    tile = block.tile
    for start in range(0, len(places), _TILE):
        count = min(_TILE, len(places) - start)
        for g in range(count):
            _read_token(block, first + places[start + g], salt, tile[g])
        turned, shape = Matrix(pointer_into(tile, 0), 1), (block.bounds[-1] + 1, count, width)
        _multiply(turned, tile.shape[1], rows_of(table, start), shape, 1.0, out, start > 0)


@compiled
def survey(block: Block, sums: Array) -> None:
    """Take every z_t into the four rows of `sums`: total, total of squares, least and greatest."""
    z, totals, squares, least, greatest = block.tile[0], sums[0], sums[1], sums[2], sums[3]
    for token in range(block.addresses.shape[1]):
        _read_token(block, token, token, z)
        for j in range(len(totals)):
            totals[j] += z[j]
            squares[j] += z[j] * z[j]
        for j in range(len(totals)):
            least[j] = z[j] if z[j] < least[j] else least[j]
            greatest[j] = z[j] if z[j] > greatest[j] else greatest[j]
