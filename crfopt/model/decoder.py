"""Runs the decoding kernels: their threads, and each thread's scratch memory."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, frozen, whole_vectors, zeros
from crfopt.compiler.threads import available_cores, balanced_ranges, in_parallel
from crfopt.kernels.chain import Room, Scratch, new_scratch, room_for
from crfopt.kernels.decode import decode, score_sentence
from crfopt.kernels.layout import Encoded, Layout

_TOKENS_WORTH_A_THREAD = 5000
_CELLS_AN_ENTRY = 2  # in a dense copy of the weights, which so takes at most twice a batch's memory
_MOST_CELLS_KEPT = 1 << 23
_MOST_ROWS_KEPT = 10_000  # scratch memory for a longer score table is not held on to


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
        room, (layout, weights) = room_for(self.layout, encoded.sparse), self._quickest_for(encoded)

        def work(part: range) -> None:
            span = (part.start, part.stop)
            arguments = layout, encoded.sparse, span, weights, grammar, self.scratch(room), labels
            if encoded.dense is None:
                decode(*arguments)
            else:
                from crfopt.kernels.dense_decode import decode_dense  # others start without it

                decode_dense(*arguments, self._block(encoded), self._dense_weights)

        if (worthwhile := len(labels) // _TOKENS_WORTH_A_THREAD) > 1:
            shares = min(threads or available_cores(), worthwhile)
            in_parallel(work, balanced_ranges(encoded.starts, shares))
        else:
            work(range(len(encoded.starts) - 1))
        return labels

    def _block(self, encoded: Encoded) -> Any:
        from crfopt.kernels.dense import new_block

        assert encoded.dense is not None
        return new_block(encoded.dense, self.weights.dtype)

    def _quickest_for(self, encoded: Encoded) -> tuple[Layout, Array]:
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
        sparse, block = encoded.sparse, encoded.dense and self._block(encoded)
        scratch, starts = self.scratch(room_for(layout, sparse)), encoded.starts
        for sentence in range(len(starts) - 1):
            length = score_sentence(layout, sparse, sentence, self.weights, free, scratch)
            if block:
                from crfopt.kernels.dense_decode import add_dense_scores

                tokens = starts[sentence], starts[sentence + 1]
                add_dense_scores(block, tokens, self._dense_weights, scratch.scores)
            table = scratch.scores[: scratch.terms.groups[0], :labels]
            yield table[:length], table[length:].reshape(-1, labels, labels)
