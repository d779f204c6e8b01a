"""Which attribute-label pairs get a weight, when not all of them do.

A pair is named by its cell, row * K + label, as `Layout.keeping` takes it.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.kernels.layout import NO_VALUES, Attributes, Encoded, Layout
from crfopt.memory import require_memory
from crfopt.problems.crf.routines import Gold
from crfopt.tables.chunks import chunk_ranges, extent


class SeenPairs(NamedTuple):
    """CRFsuite's ways to choose pairs; the defaults are its own."""

    all_states: bool = False
    all_transitions: bool = False
    least: float = 0.0  # that the sizes of a pair's values must add up to


def seen_cells(layout: Layout, encoded: Encoded, gold: Gold, rule: SeenPairs) -> Array:
    """The cells that the labelled data has, rising.

    A token with a set of labels has a pair with each, and one whose label is unknown has none.
    Partial labels leave too few transitions to go by, so every transition is kept then.
    """
    whole = rule.least > 0 or rule.all_states  # neither is a matter of one chunk at a time
    chunks = [(encoded, gold)] if whole else _chunks(encoded, gold)
    return functools.reduce(union, (_cells_in(layout, *chunk, rule) for chunk in chunks))


def union(cells: Array, others: Array) -> Array:
    return _frequent(np.concatenate([cells, others]), NO_VALUES, 0)


def _chunks(encoded: Encoded, gold: Gold) -> Iterator[tuple[Encoded, Gold]]:
    def cut(attributes: Attributes, tokens: slice) -> Attributes:
        entries, starts = extent(attributes.starts, range(tokens.start, tokens.stop))
        return Attributes(starts, attributes.ids[entries], attributes.values[entries])

    token_bytes = 16 * (1 + len(encoded.states.ids) // max(1, len(gold.labels)))
    for sentences in chunk_ranges(encoded.starts, token_bytes):
        tokens, starts = extent(encoded.starts, sentences)
        chunk = Encoded(starts, cut(encoded.states, tokens), cut(encoded.transitions, tokens))
        yield chunk, Gold(gold.labels[tokens], gold.choices)


def _cells_in(layout: Layout, encoded: Encoded, gold: Gold, rule: SeenPairs) -> Array:
    labels, first_transition = layout.labels, layout.state_rows * layout.labels
    if rule.all_states:
        require_memory(
            32 * first_transition, "a weight for every state pair", "keep only those seen"
        )
        states = np.arange(first_transition)
    else:
        states = _frequent(*_state_occurrences(encoded.states, gold, labels), rule.least)
    if rule.all_transitions or len(gold.choices):
        return np.concatenate([states, np.arange(first_transition, layout.rows * labels)])
    attributes = encoded.transitions
    pairs = np.roll(gold.labels, 1).astype(np.int64) * labels + gold.labels
    transitions = attributes.ids * np.int64(labels**2) + np.repeat(
        pairs, np.diff(attributes.starts)
    )
    return np.concatenate(
        [states, first_transition + _frequent(transitions, attributes.values, rule.least)]
    )


def _state_occurrences(attributes: Attributes, gold: Gold, labels: int) -> tuple[Array, Array]:
    """The cell of each occurrence, and its value if there are values."""
    known = np.repeat(gold.labels, np.diff(attributes.starts))
    entries: Array | slice = slice(None)
    if len(gold.choices):
        is_set = np.append(~gold.choices.all(axis=1), False)
        in_sets = np.flatnonzero(is_set[np.maximum(-1 - known, -1)])
        which, members = np.nonzero(gold.choices[-1 - known[in_sets]])
        single = np.flatnonzero(known >= 0)
        entries, known = np.append(single, in_sets[which]), np.append(known[single], members)
    values = attributes.values[entries] if len(attributes.values) else attributes.values
    return attributes.ids[entries] * np.int64(labels) + known, values


def _frequent(occurrences: Array, values: Array, least: float) -> Array:
    ordered = np.sort(occurrences)
    cells = np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])
    if least <= 0:
        return cells
    sizes = np.abs(values) if len(values) else None
    return cells[np.bincount(np.searchsorted(cells, occurrences), sizes, len(cells)) >= least]
