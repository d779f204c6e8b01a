"""The spans of many sentences' labels, each with its probability, all in one compiled call.

Where labels mark no spans, each token stands as a span, and its probability is its label's.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, whole_vectors, zeros
from crfopt.kernels.chain import Scratch, room_for
from crfopt.kernels.confidence import Paths, Sweeps, Weighing, weigh_spans
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder, sums_of
from crfopt.model.graph import Graph
from crfopt.model.inference import posteriors
from crfopt.tables.table import Column


class SpanConfidences(NamedTuple):
    """Span i covers the tokens `starts[i]` to `stops[i] - 1` of all the sentences."""

    starts: Array
    stops: Array
    types: Column
    probabilities: Array


class Weigher:
    """The probabilities of spans under one graph. Threads can share it."""

    def __init__(self, decoder: Decoder, graph: Graph) -> None:
        self._decoder, self.graph = decoder, graph
        self.type_numbers = {kind: number for number, kind in enumerate(graph.of_type)}
        self._paths: Paths | None = None

    def span_confidences(self, encoded: Encoded, labels: Column) -> SpanConfidences:
        decoder, graph = self._decoder, self.graph
        starts, stops, types = graph.scheme.find_spans(labels, encoded.starts)
        sentences = np.searchsorted(encoded.starts, starts, side="right") - 1
        firsts = encoded.starts[sentences]
        numbers = np.array([self.type_numbers.get(kind, 0) for kind in types.values], np.int64)
        spans = np.column_stack([sentences, starts - firsts, stops - firsts, numbers[types.codes]])

        found = np.full(len(spans), np.nan)
        if len(spans) and decoder.layout.shared and encoded.dense is None:
            room = room_for(decoder.layout, encoded)
            weigh_spans(self.weighing(encoded, decoder.scratch(room), room.tokens), spans, found)

        for sentence in np.unique(sentences[np.isnan(found)]).tolist():  # one by one, in log space
            (posterior,) = posteriors(decoder, graph, _only(encoded, sentence), None, sentence)
            tokens = slice(*encoded.starts[sentence : sentence + 2])
            own = Column(labels.codes[tokens], labels.values).strings()
            place = slice(*np.searchsorted(sentences, [sentence, sentence + 1]))
            found[place] = [span.confidence for span in posterior.spans(own)]
        return SpanConfidences(starts, stops, types, found)

    def weighing(self, encoded: Encoded, scratch: Scratch, tokens: int) -> Weighing:
        """For a shared matrix. It serves later sentences too, if one of these has two tokens."""
        decoder, paths = self._decoder, self._paths
        if paths is None:
            paths = _paths(self.graph, _transitions(decoder, encoded))
            self._paths = paths if np.diff(encoded.starts).max() > 1 else None
        stride = paths.transitions.shape[1]
        sweeps = Sweeps(*(zeros((rows, stride), np.float64) for rows in [tokens] * 3 + [2]))
        scored = encoded.sparse, sums_of(encoded, decoder.weights), decoder.weights
        return Weighing(decoder.layout, *scored, scratch, paths, sweeps)


def _only(encoded: Encoded, sentence: int) -> Encoded:
    return encoded._replace(starts=encoded.starts[sentence : sentence + 2])


def _transitions(decoder: Decoder, encoded: Encoded) -> Array:
    """The scores of the transitions between states, which any sentence of two tokens shows."""
    _, scores = next(decoder.tables(_only(encoded, int(np.diff(encoded.starts).argmax()))))
    return scores.sum(axis=0, dtype=np.float64)


def _paths(graph: Graph, scores: Array) -> Paths:
    def padded(rows: Array, filler: float = 0.0) -> Array:
        out = zeros((len(rows), whole_vectors(len(graph.states))), np.float64)
        out[:, : rows.shape[1]], out[:, rows.shape[1] :] = rows, filler
        return out

    (start, allowed, end), continues = graph.rules, graph.continues
    bounds = padded(np.where([start, end, np.ones_like(end)], 0.0, -np.inf), -np.inf)
    transitions = np.exp(scores - scores.max())[np.ix_(graph.states, graph.states)] * allowed
    parting = transitions * ~continues
    members = [np.flatnonzero(nodes) for nodes in graph.of_type.values()]
    listed = np.full((len(members), max(map(len, members))), -1)
    for row, nodes in zip(listed, members, strict=True):
        row[: len(nodes)] = nodes
    matrices = map(
        padded, (transitions, transitions.T, transitions * continues, parting, parting.T)
    )
    return Paths(graph.states.astype(np.int64), listed, bounds, *matrices)
