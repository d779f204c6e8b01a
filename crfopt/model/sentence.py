"""One sentence at a time, with nothing allocated or dispatched that can be kept from the last."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, frozen
from crfopt.compiler.jit import bound
from crfopt.features.dicts.extractor import DictExtractor, DictSentenceReader
from crfopt.features.templates.sentence import SentenceReader
from crfopt.kernels.chain import Room, new_scratch
from crfopt.kernels.confidence import Spans, weigh_best, weigh_labels
from crfopt.kernels.decode import decode
from crfopt.kernels.layout import Encoded
from crfopt.kernels.marginals import smooth
from crfopt.model.confidence import Weigher, new_spans
from crfopt.model.decoder import sums_of
from crfopt.model.parts import Parts, Tagset
from crfopt.model.posterior import Posterior, Span

_LEAST_TOKENS = 64


def columns_of(tagset: Tagset) -> dict[str, int]:
    """The labels, numbered in the order of the states where those are the same."""
    labels = tagset.labels if tagset.recoded else tagset.states
    return {label: column for column, label in enumerate(labels)}


def _names_of(tagset: Tagset) -> Sequence[str] | None:
    """Each state's label, unless that depends on its neighbours."""
    if tagset.recoded and tagset.scheme.prefixes.joint:
        return None
    states = np.arange(len(tagset.states), dtype=np.int32)
    return tagset.decode(states, np.arange(len(states) + 1)).strings()


class _Weighing(NamedTuple):
    """Two kernels with their arguments, and the arrays that they read and fill."""

    types: list[str]
    spans: Spans
    weigh_best: Callable[[], int]
    marginals: Array
    weigh_labels: Callable[[], bool]


class Sentence:
    """The sentence that was last `read`, and what the model makes of it. For one thread."""

    def __init__(
        self,
        parts: Parts,
        grammar: Array,
        posteriors: Callable[[Encoded], Iterator[Posterior]],
        weigher: Callable[[], Weigher],
    ) -> None:
        self._parts, self._tagset, self._posteriors = parts, parts.tagset, posteriors
        self._weights, self._grammar = frozen(parts.weights), grammar
        self._weigher, self._columns = weigher, columns_of(self._tagset)
        self._by_label = [self._columns[label] for label in self._tagset.labels]
        self._names = _names_of(self._tagset)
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
        if self._names is None:
            return tagset.decode(path, self.encoded.starts).strings()
        return list(map(self._names.__getitem__, path.tolist()))

    def marginals(self) -> list[list[float]]:
        """For each token, the probability of each of `columns_of` its tagset."""
        return self._marginals().tolist() if self.length else []

    def marginals_by_label(self) -> list[dict[str, float]]:
        rows, labels = self._marginals().take(self._by_label, 1).tolist(), self._tagset.labels
        return list(map(dict, map(zip, itertools.repeat(labels), rows)))

    def spans(self) -> list[Span]:
        """Those of the best labelling."""
        if weighing := self._weighing or self._prepare_weighing():
            count = weighing.weigh_best()
            starts, stops, kinds, confidences = (each[:count].tolist() for each in weighing.spans)
            if not (count and math.isnan(confidences[0])):
                types = map(weighing.types.__getitem__, kinds)
                return list(map(Span, types, starts, stops, confidences))
        return self.posterior().spans(self.best()) if self.length else []

    def _marginals(self) -> Array:
        if not self._tagset.recoded:
            run, table = self._smoothing or self._prepare_smoothing()
            if math.isfinite(run()):
                return table[: self.length]
            return self.posterior().marginals()[:, np.argsort(self._by_label)]
        if (weighing := self._weighing or self._prepare_weighing()) and weighing.weigh_labels():
            return weighing.marginals[: self.length]
        return self.posterior().marginals()

    def probability(self, labels: Sequence[str]) -> float:
        """Of a label for each token."""
        if not self.length:
            return 1.0
        if self._tagset.recoded:
            return self.posterior().probability(labels)
        if not self._columns.keys() >= set(labels):
            return 0.0
        self._path[: self.length] = [self._columns[label] for label in labels]
        return math.exp(min(0.0, (self._smoothing or self._prepare_smoothing())[0]()))

    def posterior(self) -> Posterior:
        """The general route, which takes any scores and any transitions."""
        return next(self._posteriors(self.encoded))

    def _bind(self, encoded: Encoded, length: int) -> None:
        """Make the kernels' arguments anew. `encoded` is noted last, so a failure is made good."""
        layout, weights = self._parts.layout, self._weights
        if (room := self._room_for(encoded, length)) != self._room:
            scratch = new_scratch(layout, room, weights.dtype)
            self._room, self._scratch, self._path = room, scratch, np.zeros(room.tokens, np.int32)
        sums = sums_of(encoded, weights)
        decoding = layout, encoded, sums, (0, 1), weights, self._grammar, self._scratch, self._path
        self._smoothing: tuple[Callable[[], float], Array] | None = None
        self._weighing: _Weighing | None = None
        self._decode = bound(decode, *decoding, False)
        self.encoded = encoded

    def _room_for(self, encoded: Encoded, length: int) -> Room:
        layout, held = self._parts.layout, self._room
        tokens = max(held.tokens if length <= held.tokens else 3 * length // 2, _LEAST_TOKENS)
        matrices = 1 if layout.shared else tokens
        each = layout.labels * self._parts.extractor.attributes_a_transition
        entries = max(held.entries, len(encoded.states.ids) + matrices * each)
        return Room(tokens, tokens + matrices * layout.labels, entries)

    def _prepare_smoothing(self) -> tuple[Callable[[], float], Array]:
        """The kernel with its arguments, and where it puts the marginals, in double precision."""
        layout, weights = self._parts.layout, self._weights
        scratch = new_scratch(layout, self._room, np.float64)
        run = bound(smooth, layout, self.encoded, weights, scratch, self._path)
        self._smoothing = run, scratch.terms.residuals[:, : layout.labels]
        return self._smoothing

    def _prepare_weighing(self) -> _Weighing | None:
        """None unless one matrix serves all transitions, and this sentence shows it."""
        if self.length < 2 or not self._parts.layout.shared:
            return None
        weigher, tokens = self._weigher(), self._room.tokens
        weighing, graph = weigher.weighing(self.encoded, self._scratch, tokens), weigher.graph
        spans, marginals = new_spans(tokens), np.zeros((tokens, len(graph.names)))
        self._weighing = _Weighing(
            weigher.types,
            spans,
            bound(weigh_best, weighing, self._path, spans),
            marginals,
            bound(weigh_labels, weighing, graph.labels, marginals),
        )
        return self._weighing
