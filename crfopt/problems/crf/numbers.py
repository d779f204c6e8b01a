"""Standardising the attributes that have values; see problems/standardisation.py.

An attribute whose value varies is centred if most tokens have it, and is then divided by its root
mean square. Any other keeps its zeros. A token's numbers together are no longer than dense ones.
"""

import math
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.kernels.layout import Attributes, Layout
from crfopt.problems.standardisation import Standardisation

_LARGE = 3.0  # a root mean square beyond this hinders a search for the optimum
_LONGEST = 4.0  # of a token's standardised numbers, on average
_MOST_DEVIATIONS = 10.0  # so that an outlier cannot upset the steps
_FEWEST_TO_ENLARGE = 30  # fewer small values do not show that the next will be small too
_ROUNDING = 1e-5  # a smaller spread, beside the values, is lost in float32
_CONSTANT = 0.5  # the least mean^2 / mean square of a reference
_OFFSET = 0.96  # beyond this, its mean is over five standard deviations from 0


class _Sums(NamedTuple):
    """Over the tokens, for each state attribute x."""

    counts: Array
    totals: Array
    squares: Array
    least: Array
    greatest: Array
    products: Array  # with the reference


class Numbers(NamedTuple):
    """Standardised attributes."""

    states: Attributes
    change: Standardisation
    squares: float  # of all the values
    uncentred: int | None  # the reference, if it has an offset of its own for want of a bias


def standardise(layout: Layout, states: Attributes, ridge: float | None) -> Numbers | None:
    """A `ridge` is for minimising J, whose penalty adds about so much to each sum of squares.

    No value is enlarged then, and the result is None unless some are large.
    """
    tokens, sums = len(states.starts) - 1, _survey(layout, states, -1)
    counts, totals, squares, least, greatest, _ = sums
    mean_squares = np.where(squares > 0, squares / np.maximum(counts, 1), 1.0)
    if ridge is not None and np.all(mean_squares <= _LARGE**2):
        return None
    varies, peaks = least < greatest, np.where(squares > 0, np.maximum(-least, greatest), 1.0)
    spreads = np.maximum(np.sqrt(mean_squares), peaks / _MOST_DEVIATIONS)

    penalised = squares + (ridge or 0.0)
    constancy = totals**2 / np.maximum(tokens * penalised, 1e-300) * _has_every_label(layout)
    reference = int(constancy.argmax())
    is_centred = varies & (counts > tokens / 2) & (constancy[reference] > _CONSTANT)
    is_centred[reference] = False
    centred = np.flatnonzero(is_centred)
    products = _survey(layout, states, reference).products[centred] if len(centred) else np.zeros(0)
    shifts = products / penalised[reference]
    variances = (penalised[centred] - shifts * products) / tokens
    spreads[centred] = np.sqrt(np.maximum(variances, _ROUNDING**2 * mean_squares[centred]))

    stays_small = (counts < _FEWEST_TO_ENLARGE) & ~is_centred if ridge is None else True
    factors = 1 / np.where(stays_small, np.maximum(spreads, 1.0), spreads)
    if ridge is None:
        numbers = np.where(is_centred, tokens, counts)[varies].sum() / tokens
        factors[varies] *= _LONGEST / max(_LONGEST, math.sqrt(numbers))
    new = _rewritten(states, factors, centred, reference, shifts)
    change = _by_rows(layout, factors, mean_squares, centred, reference, shifts)
    has_offset = varies[reference] and constancy[reference] > _OFFSET
    total = float(np.einsum("i,i", new.values, new.values, dtype=float))
    return Numbers(new, change, total, reference if has_offset else None)


def _has_every_label(layout: Layout) -> Array | bool:
    if layout.is_dense:
        return True
    return np.diff(layout.pair_starts[: layout.state_rows + 1]) == layout.labels


def _by_rows(
    layout: Layout, factors: Array, sizes: Array, centred: Array, reference: int, shifts: Array
) -> Standardisation:
    ones = np.ones(layout.rows - layout.state_rows)
    factors, sizes = np.append(factors, ones), np.append(sizes, ones)
    if layout.is_dense:
        return Standardisation(factors, sizes, centred, np.full(len(centred), reference), shifts)
    rows = np.repeat(np.arange(layout.rows), np.diff(layout.pair_starts))
    pairs = np.flatnonzero(np.isin(rows, centred))
    references = layout.pair_starts[reference] + layout.pair_labels[pairs].astype(np.int64)
    shifts = shifts[np.searchsorted(centred, rows[pairs])]
    return Standardisation(factors[rows], sizes[rows], pairs, references, shifts)


def _survey(layout: Layout, states: Attributes, reference: int) -> _Sums:
    sums = _Sums(*np.zeros((6, layout.state_rows)))
    sums.least[:], sums.greatest[:] = np.inf, -np.inf
    _add_up(states, reference, np.zeros(layout.state_rows), sums)
    return sums


@compiled
def _add_up(states: Attributes, reference: int, token: Array, sums: _Sums) -> None:
    """`token` gathers one token's values, since an attribute may be listed twice."""
    starts, ids, values = states
    for t in range(len(starts) - 1):
        for e in range(starts[t], starts[t + 1]):
            token[ids[e]] += values[e]
        r = token[reference] if reference >= 0 else 0.0
        for row in ids[starts[t] : starts[t + 1]]:
            x, token[row] = token[row], 0.0
            if x != 0:
                sums.counts[row] += 1
                sums.totals[row] += x
                sums.squares[row] += x * x
                sums.products[row] += x * r
                sums.least[row] = min(sums.least[row], x)
                sums.greatest[row] = max(sums.greatest[row], x)


def _rewritten(
    states: Attributes, factors: Array, centred: Array, reference: int, shifts: Array
) -> Attributes:
    places = np.full(len(factors), -1)
    places[centred] = np.arange(len(centred))
    kept = np.count_nonzero((places < 0)[states.ids])
    entries = kept + len(centred) * (len(states.starts) - 1)
    new = Attributes(
        np.zeros_like(states.starts), np.empty(entries, np.int32), np.empty(entries, np.float32)
    )
    _rewrite(states, factors, (centred, places, shifts, np.zeros(len(centred))), reference, new)
    return new


@compiled
def _rewrite(
    old: Attributes, factors: Array, centring: tuple[Array, ...], reference: int, new: Attributes
) -> None:
    """Every token gets all the centred attributes, after its others."""
    (centred, places, shifts, token), at = centring, 0
    for t in range(len(old.starts) - 1):
        r = 0.0
        for e in range(old.starts[t], old.starts[t + 1]):
            row, x = old.ids[e], old.values[e]
            r += x if row == reference else 0.0
            if places[row] >= 0:
                token[places[row]] += x
            else:
                new.ids[at], new.values[at] = row, factors[row] * x
                at += 1
        for j in range(len(centred)):
            new.ids[at] = centred[j]
            new.values[at] = factors[centred[j]] * (token[j] - shifts[j] * r)
            token[j], at = 0.0, at + 1
        new.starts[t + 1] = at
