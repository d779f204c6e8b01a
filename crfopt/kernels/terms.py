"""One example's gradient, in the factored form that every linear model shares.

Weights are a flat vector of rows, each `width` long. An example reads them in groups (a token
of a sentence, say). Entries starts[g] .. starts[g+1]-1 belong to group g, and

    scores[g] = sum over its entries e of values[e] * weights[rows[e]]
    gradient[rows[e]] += values[e] * residuals[g]           residuals = d loss / d scores

A row may occur in many entries. Nothing of the size of the weights is ever touched.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, whole_vectors, zeros
from crfopt.compiler.jit import inlined, inner
from crfopt.compiler.vector import load, load_part, minimum, store, store_part
from crfopt.kernels.rows import PREFETCH_DISTANCE as PREFETCH_DISTANCE
from crfopt.kernels.rows import dot_row, prefetch_row, sum_rows


class Terms(NamedTuple):
    width: int
    groups: Array  # (1,) how many are in use
    starts: Array  # (most groups + 1,)
    rows: Array  # (most entries + PREFETCH_DISTANCE,) int32
    values: Array  # (most entries,)
    residuals: Array  # (most groups, whole vectors); zero in the padding
    products: Array  # the same for a curvature-vector product


def new_terms(width: int, groups: int, entries: int, dtype: DTypeLike) -> Terms:
    """Room for an example of at most so many groups and entries."""
    shape = (groups, whole_vectors(width))
    return Terms(
        width,
        groups=np.zeros(1, np.int64),
        starts=np.zeros(groups + 1, np.int64),
        rows=np.zeros(entries + PREFETCH_DISTANCE, np.int32),
        values=zeros(entries, dtype),
        residuals=zeros(shape, dtype),
        products=zeros(shape, dtype),
    )


@inlined
def _prefetch_first_rows(terms: Terms, vector: Any) -> None:
    """Those that no earlier entry will ask for."""
    for e in range(minimum(PREFETCH_DISTANCE, terms.starts[terms.groups[0]])):
        prefetch_row(vector, terms.rows[e] * terms.width, terms.width)


@inner
def gather(terms: Terms, weights: Any, scale: float, scores: Array) -> None:
    """Compute every group's scores under the weights scale * `weights`."""
    width, rows, values = terms.width, terms.rows, terms.values
    _prefetch_first_rows(terms, weights)
    for g in range(terms.groups[0]):
        entries = range(np.uintp(terms.starts[g]), np.uintp(terms.starts[g + 1]))
        row = scores[g]
        sum_rows(weights, width, width, (rows, values), entries, row)
        for k in range(0, width if scale != 1 else 0, LANES):
            store(row, k, scale * load(row, k))


@inner
def scatter(terms: Terms, table: Array, scale: float, target: Array) -> None:
    """target += scale * the vector that `table` (`residuals` or `products`) stands for."""
    width, rows, values = terms.width, terms.rows, terms.values
    _prefetch_first_rows(terms, target)
    for g in range(terms.groups[0]):
        entries = range(np.uintp(terms.starts[g]), np.uintp(terms.starts[g + 1]))
        for e in entries:
            prefetch_row(target, rows[e + np.uintp(PREFETCH_DISTANCE)] * width, width)
        for k in range(0, width, LANES):
            residual = scale * load(table, g * table.shape[1] + k)
            for e in entries:
                at, left = rows[e] * width + k, width - k
                store_part(target, at, left, load_part(target, at, left) + values[e] * residual)


@inner
def dot_terms(terms: Terms, table: Array, vector: Array) -> float:
    """The dot product of `vector` with the vector that `table` stands for."""
    width, result = terms.width, 0.0
    for g in range(terms.groups[0]):
        for e in range(terms.starts[g], terms.starts[g + 1]):
            along = dot_row(vector, terms.rows[e] * width, table, g * table.shape[1], width)
            result += terms.values[e] * along
    return result
