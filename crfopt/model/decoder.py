"""Runs the decoding kernels: their threads, and each thread's scratch memory."""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from crfopt.compiler.arrays import Array, frozen, whole_vectors, zeros
from crfopt.compiler.threads import available_cores, balanced_ranges, in_parallel
from crfopt.kernels.chain import Room, Scratch, new_scratch, room_for
from crfopt.kernels.decode import decode, score_sentence
from crfopt.kernels.layout import DenseFeatures, Encoded, Layout, Sums
from crfopt.tables.chunks import extent

if TYPE_CHECKING:
    from crfopt.kernels.dense import Block

_TOKENS_WORTH_A_THREAD = 5000
_DENSE_TOKENS_AT_A_TIME = 2000
_CELLS_AN_ENTRY = 2  # in a dense copy of the weights, which so takes at most twice a batch's memory
_MOST_CELLS_KEPT = 1 << 23
_MOST_ROWS_KEPT = 10_000  # scratch memory for a longer score table is not held on to


def sums_of(encoded: Encoded, weights: Array) -> Sums:
    """Its own, or empty ones for a kernel to take."""
    return encoded.sums or Sums(np.zeros((0, 0), weights.dtype), np.zeros((0, 0), np.int32))


class Decoder:
    def __init__(self, layout: Layout, weights: Array, dense_weights: Array | None = None) -> None:
        self.layout, self.weights = layout, weights
        self._dense_weights = frozen(weights[:0] if dense_weights is None else dense_weights)
        self._own = threading.local()
        self._entries = 0  # that `best` has read
        self._filled: tuple[Layout, Array] | None = None

    def grammar(self, allowed: tuple[Array, Array, Array] | None) -> Array:
        """Allowed starts, transitions and ends, in the form that the kernels take."""
        labels = self.layout.labels
        grammar = zeros((labels + 2 if allowed else 0, whole_vectors(labels)), self.weights.dtype)
        if allowed:
            start, transition, end = allowed
            grammar[:, :labels] = np.where(np.vstack([transition, start, end]), 0.0, -np.inf)
        return grammar

    def scratch(self, needed: Room) -> Scratch:
        """This thread's memory, kept between calls: allocating it costs more than a sentence."""
        held, scratch = getattr(self._own, "kept", (Room(0, 0, 0), None))
        if scratch is None or any(map(int.__gt__, needed, held)):
            held = Room(*map(max, needed, held))
            scratch = new_scratch(self.layout, held, self.weights.dtype)
            if held.groups <= _MOST_ROWS_KEPT:
                self._own.kept = held, scratch
        return scratch

    def best(self, encoded: Encoded, grammar: Array, threads: int | None = 1) -> Array:
        """The best label of every token. With `threads` None, it may use every core."""
        labels = np.empty(encoded.starts[-1], np.int32)
        room = room_for(self.layout, encoded.sparse)
        layout, weights = self.quickest_for(encoded)

        def work(part: range) -> None:
            for sparse, sums, tokens in self._stretches(encoded, part):
                scored = layout, sparse, sums, (0, len(sparse.starts) - 1), weights, grammar
                decode(*scored, self.scratch(room), labels[tokens], False)

        if (worthwhile := len(labels) // _TOKENS_WORTH_A_THREAD) > 1:
            shares = min(threads or available_cores(), worthwhile)
            in_parallel(work, balanced_ranges(encoded.starts, shares))
        else:
            work(range(len(encoded.starts) - 1))
        return labels

    def _stretches(self, encoded: Encoded, part: range) -> Iterator[tuple[Encoded, Sums, slice]]:
        """Some sentences, with their places. Dense features become sums, a stretch at a time."""
        starts = encoded.starts[part.start : part.stop + 1]
        if encoded.dense is None:
            sums = sums_of(encoded, self.weights)
            yield encoded.sparse._replace(starts=starts), sums, slice(None)
            return
        block, count = self._block(encoded.dense), starts[-1] - starts[0]
        for stretch in balanced_ranges(starts, 1 + count // _DENSE_TOKENS_AT_A_TIME):
            tokens, own = extent(starts, stretch)
            states, transitions = (
                each._replace(starts=each.starts[tokens.start :])
                for each in (encoded.states, encoded.transitions)
            )
            table = zeros((own[-1], whole_vectors(self.layout.labels)), self.weights.dtype)
            self._add_dense_scores(block, tokens, table)
            sums = Sums(table, np.arange(len(table), dtype=np.int32)[None])
            yield Encoded(own, states, transitions), sums, tokens

    def _block(self, dense: DenseFeatures) -> "Block":
        from crfopt.kernels.dense import new_block  # other models start without it

        return new_block(dense, self.weights.dtype)

    def _add_dense_scores(self, block: "Block", tokens: slice, scores: Array) -> None:
        from crfopt.kernels.dense import add_dense_scores

        add_dense_scores(block, (tokens.start, tokens.stop), self._dense_weights, scores)

    def quickest_for(self, encoded: Encoded) -> tuple[Layout, Array]:
        """Dense rows are read twice as fast as pairs, so a large batch gets a copy in that form.

        A small copy is kept, and smaller batches earn it together.
        """
        cells = self.layout.rows * self.layout.width
        is_small = cells <= _MOST_CELLS_KEPT
        self._entries = len(encoded.states.ids) + is_small * self._entries
        if self.layout.is_dense or cells > _CELLS_AN_ENTRY * self._entries:
            return self.layout, self.weights
        if (filled := self._filled) is None:
            (layout, places), weights = self.layout.filled(), zeros(cells, self.weights.dtype)
            weights[places] = self.weights
            filled = layout, frozen(weights)
            self._filled = filled if is_small else None
        return filled

    def tables(self, encoded: Encoded) -> Iterator[tuple[Array, Array]]:
        """Each sentence's scores: (T, K) of states, and (0, 1 or T - 1, K, K) of transitions.

        They are views of this thread's scratch memory, good until its next use.
        """
        layout, labels, free = self.layout, self.layout.labels, self.grammar(None)
        sparse, block = encoded.sparse, encoded.dense and self._block(encoded.dense)
        scratch, starts = self.scratch(room_for(layout, sparse)), encoded.starts
        for sentence in range(len(starts) - 1):
            length = score_sentence(layout, sparse, sentence, self.weights, free, scratch)
            tokens = slice(starts[sentence], starts[sentence + 1])
            if block:
                self._add_dense_scores(block, tokens, scratch.scores)
            if sums := encoded.sums:
                scratch.scores[:length] += sums.table[sums.rows[:, tokens]].sum(axis=0)
            table = scratch.scores[: scratch.terms.groups[0], :labels]
            yield table[:length], table[length:].reshape(-1, labels, labels)
