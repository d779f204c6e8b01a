"""From a sentence's attributes and the weights to its score table, and back to the weights."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, zeros
from crfopt.compiler.jit import inlined, inner, variable
from crfopt.compiler.vector import load, lowest_bit, minimum, prefetch, splat, store
from crfopt.kernels.lattice import Lattice, new_lattice, table_rows
from crfopt.kernels.layout import Attributes, Encoded, Layout
from crfopt.kernels.terms import PREFETCH_DISTANCE, Terms, gather, new_terms

_BITS = 63  # entries that one integer marks
_IDS_AHEAD = 512  # in the next sentence, which is usually the next to be read


class Room(NamedTuple):
    """The most that any one sentence needs."""

    tokens: int
    groups: int  # rows of its score table
    entries: int


class Scratch(NamedTuple):
    """One thread's memory for scoring sentences."""

    terms: Terms
    scores: Array
    lattice: Lattice


def new_scratch(layout: Layout, room: Room, dtype: DTypeLike) -> Scratch:
    terms = new_terms(layout.width, room.groups, room.entries, dtype)
    lattice = new_lattice(layout.labels, room.tokens, layout.shared, dtype)
    return Scratch(terms, zeros(terms.residuals.shape, dtype), lattice)


def room_for(layout: Layout, encoded: Encoded) -> Room:
    firsts, stops = encoded.starts[:-1], encoded.starts[1:]
    states, transitions = encoded.states.starts, encoded.transitions.starts
    lasts = transitions[np.minimum(firsts + 2, stops) if layout.shared else stops]
    entries = states[stops] - states[firsts] + layout.labels * (lasts - transitions[firsts])
    longest = int((stops - firsts).max(initial=0))
    matrices = min(max(longest - 1, 0), 1 if layout.shared else longest)
    return Room(longest, longest + matrices * layout.labels, int(entries.max(initial=0)))


@inner
def append_group(
    terms: Terms, g: int, attributes: Attributes, token: int, first_row: int, step: int
) -> None:
    """Make group g read row first_row + step * id for each attribute of a token."""
    start, stop = attributes.starts[token], attributes.starts[token + 1]
    _append_entries(terms, terms.starts[g], attributes, start, stop, first_row, step)
    terms.starts[g + 1] = terms.starts[g] + stop - start


@inlined
def _append_entries(
    terms: Terms, at: int, attributes: Attributes, start: int, stop: int, first_row: int, step: int
) -> None:
    ids, rows, values = attributes.ids[start:stop], terms.rows[at:], terms.values[at:]
    for e in range(len(ids)):
        rows[e] = first_row + step * ids[e]
        values[e] = 1.0
    given = attributes.values[start:stop]
    for e in range(len(given)):
        values[e] = given[e]


@inner
def list_rows(layout: Layout, encoded: Encoded, sentence: int, terms: Terms) -> int:
    """Fill `terms` with the rows that a sentence reads, a group for each row of its table.

    Returns the sentence's length.
    """
    length, labels = list_state_rows(encoded, sentence, terms), layout.labels
    terms.groups[0] = table_rows(labels, layout.shared, length)
    g, token = length, encoded.starts[sentence] + 1
    while g < terms.groups[0]:
        for j in range(labels):
            append_group(terms, g + j, encoded.transitions, token, layout.state_rows + j, labels)
        g, token = g + labels, token + 1
    return length


@inner
def list_state_rows(encoded: Encoded, sentence: int, terms: Terms) -> int:
    """`list_rows` for the tokens alone, where the scores of the transitions are known."""
    first, states = encoded.starts[sentence], encoded.states
    length = terms.groups[0] = encoded.starts[sentence + 1] - first
    begin, end = states.starts[first], states.starts[first + length]
    for at in range(begin, end + _IDS_AHEAD, LANES):
        prefetch(states.ids, at)
    _append_entries(terms, variable(0), states, begin, end, variable(0), variable(1))
    for t in range(length):
        terms.starts[t + 1] = states.starts[np.uintp(first + t + 1)] - begin
    return length


@inner
def fill_scores(layout: Layout, terms: Terms, weights: Any, scale: float, scores: Array) -> None:
    """After `list_rows`: the sentence's score table under the weights scale * `weights`."""
    if len(layout.pair_starts) == 0:
        gather(terms, weights, scale, scores)
        return
    for row in terms.rows[: minimum(PREFETCH_DISTANCE, terms.starts[terms.groups[0]])]:
        prefetch(layout.pair_starts, row)
    for g in range(terms.groups[0]):
        scores[g], stop = 0.0, terms.starts[g + 1]
        for first in range(terms.starts[g], stop, _BITS):
            full, partial = _sort_rows(layout, terms, first, minimum(_BITS, stop - first), weights)
            if full:
                _add_full_rows(layout, terms, first, full, weights, scale, scores[g])
            _add_pairs(layout, terms, first, partial, weights, scale, scores[g])


@inlined
def _sort_rows(
    layout: Layout, terms: Terms, first: int, count: int, weights: Any
) -> tuple[int, int]:
    """A bit for each entry whose row has every label, and a bit for each of the others.

    The commonest attributes have full rows, which are read as whole vectors, past their ends.
    """
    starts, rows, full, partial = layout.pair_starts, terms.rows[first:], 0, 0
    for e in range(count):
        prefetch(starts, rows[np.uintp(e + PREFETCH_DISTANCE)])
        soon = starts[np.uintp(rows[np.uintp(e + PREFETCH_DISTANCE // 2)])]
        prefetch(weights, soon)
        prefetch(layout.pair_labels, soon)
        start, stop = starts[np.uintp(rows[e])], starts[np.uintp(rows[e] + 1)]
        is_full = variable(
            (stop - start == layout.labels) & (stop + LANES <= len(layout.pair_labels))
        )
        full, partial = full | is_full << e, partial | (1 - is_full) << e
    return full, partial


@inlined
def _add_full_rows(
    layout: Layout, terms: Terms, first: int, bits: int, weights: Any, scale: float, out: Array
) -> None:
    for k in range(0, layout.labels, LANES):
        score, left = splat(out, 0.0), bits
        while left:
            e, left = np.uintp(first + lowest_bit(left)), left & (left - 1)
            start = layout.pair_starts[np.uintp(terms.rows[e])]
            score += terms.values[e] * load(weights, start + k)
        store(out, k, load(out, k) + scale * score)
    out[layout.labels :] = 0.0


@inlined
def _add_pairs(
    layout: Layout, terms: Terms, first: int, bits: int, weights: Any, scale: float, out: Array
) -> None:
    starts = layout.pair_starts
    while bits:
        e, bits = np.uintp(first + lowest_bit(bits)), bits & (bits - 1)
        row, value = terms.rows[e], out.dtype.type(scale * terms.values[e])
        for pair in range(np.uintp(starts[np.uintp(row)]), np.uintp(starts[np.uintp(row + 1)])):
            out[layout.pair_labels[pair]] += value * weights[pair]


@inner
def list_pairs(layout: Layout, terms: Terms, table: Array, out: Terms, g: int) -> None:
    """Spell the vector that `table` stands for out, weight by weight, as group g of `out`."""
    pair_starts, pair_labels = layout.pair_starts, layout.pair_labels
    at = np.uintp(out.starts[g])
    for group in range(terms.groups[0]):
        for e in range(np.uintp(terms.starts[group]), np.uintp(terms.starts[group + 1])):
            row, value = terms.rows[e], terms.values[e]
            for pair in range(np.uintp(pair_starts[row]), np.uintp(pair_starts[row + 1])):
                out.rows[at] = pair
                out.values[at] = value * table[np.uintp(group), pair_labels[pair]]
                at += np.uintp(1)
    out.starts[g + 1] = at
    out.groups[0] = g + 1
