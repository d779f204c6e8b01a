"""One sentence at a time, with nothing allocated or dispatched that can be kept from the last."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from crfopt.compiler.arrays import Array, frozen
from crfopt.compiler.jit import bound
from crfopt.features.dicts.extractor import DictExtractor, DictSentenceReader
from crfopt.features.templates.sentence import SentenceReader
from crfopt.kernels.chain import Room, new_scratch
from crfopt.kernels.decode import decode
from crfopt.kernels.layout import Encoded
from crfopt.kernels.marginals import smooth
from crfopt.model.parts import Parts, Tagset

if TYPE_CHECKING:
    from crfopt.model.posterior import Posterior

_LEAST_TOKENS = 64


def columns_of(tagset: Tagset) -> dict[str, int]:
    """The labels, numbered in the order of the states where those are the same."""
    labels = tagset.labels if tagset.recoded else tagset.states
    return {label: column for column, label in enumerate(labels)}


class Sentence:
    """The sentence that was last `read`, and what the model makes of it. For one thread."""

    def __init__(
        self, parts: Parts, grammar: Array, posteriors: Callable[[Encoded], Iterator[Posterior]]
    ) -> None:
        self._parts, self._tagset, self._posteriors = parts, parts.tagset, posteriors
        self._weights, self._grammar = frozen(parts.weights), grammar
        self._columns = columns_of(self._tagset)
        if isinstance(parts.extractor, DictExtractor):
            self._read = DictSentenceReader(parts.extractor).read
        else:
            self._read = SentenceReader(parts.extractor).read
        self._room, self.length = Room(0, 0, 0), 0
        self._bind(*self._read([], ""))

    def read(self, tokens: Any, place: str = "sentence 0") -> None:
        self.length = 0  # in case they are refused
        encoded, length = self._read(tokens, place)
        if encoded is not self.encoded or length > len(self._path):
            self._bind(encoded, length)
        self.length = length

    def best(self) -> list[str]:
        if not self.length:
            return []
        self._decode()
        path, tagset = self._path[: self.length], self._tagset
        if tagset.recoded:
            return tagset.decode(path, self.encoded.starts).strings()
        return list(map(tagset.states.__getitem__, path.tolist()))

    def marginals(self) -> list[list[float]]:
        """For each token, the probability of each of `columns_of` its tagset."""
        if not self.length:
            return []
        if self._tagset.recoded:
            return self._posterior().marginals().tolist()
        run, table = self._smoothing or self._prepare_smoothing()
        run()
        return table[: self.length].tolist()

    def probability(self, labels: Sequence[str]) -> float:
        """Of a label for each token."""
        if not self.length:
            return 1.0
        if self._tagset.recoded:
            return self._posterior().probability(labels)
        if not self._columns.keys() >= set(labels):
            return 0.0
        self._path[: self.length] = [self._columns[label] for label in labels]
        return math.exp(min(0.0, (self._smoothing or self._prepare_smoothing())[0]()))

    def _posterior(self) -> Posterior:
        """The general route, which can sum the states that give one label."""
        return next(self._posteriors(self.encoded))

    def _bind(self, encoded: Encoded, length: int) -> None:
        """Make the kernels' arguments anew. `encoded` is noted last, so a failure is made good."""
        layout, weights = self._parts.layout, self._weights
        if (room := self._room_for(encoded, length)) != self._room:
            scratch = new_scratch(layout, room, weights.dtype)
            self._room, self._scratch, self._path = room, scratch, np.zeros(room.tokens, np.int32)
        decoding = layout, encoded, (0, 1), weights, self._grammar, self._scratch, self._path
        self._smoothing: tuple[Callable[[], float], Array] | None = None
        self._decode = bound(decode, *decoding)
        self.encoded = encoded

    def _room_for(self, encoded: Encoded, length: int) -> Room:
        layout, held = self._parts.layout, self._room
        tokens = max(held.tokens if length <= held.tokens else 3 * length // 2, _LEAST_TOKENS)
        matrices = 1 if layout.shared else tokens
        each = layout.labels * self._parts.extractor.transitions_a_move
        entries = max(held.entries, len(encoded.states.ids) + matrices * each)
        return Room(tokens, tokens + matrices * layout.labels, entries)

    def _prepare_smoothing(self) -> tuple[Callable[[], float], Array]:
        """The kernel with its arguments, and where it puts the marginals, in double precision."""
        layout, weights = self._parts.layout, self._weights
        scratch = new_scratch(layout, self._room, np.float64)
        run = bound(smooth, layout, self.encoded, weights, scratch, self._path)
        self._smoothing = run, scratch.terms.residuals[:, : layout.labels]
        return self._smoothing
