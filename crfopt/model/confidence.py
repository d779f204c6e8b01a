"""The spans of many sentences' best labels, each with its probability, all in one compiled call.

Where labels mark no spans, each token stands as a span, and its probability is its label's.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, whole_vectors, zeros
from crfopt.kernels.chain import Scratch, room_for
from crfopt.kernels.confidence import OUTSIDE, Paths, Spans, Sweeps, Weighing, weigh_best
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder, sums_of
from crfopt.model.graph import Graph
from crfopt.model.inference import posteriors
from crfopt.model.parts import Tagset
from crfopt.tables.table import Column


class Weighed(NamedTuple):
    """The best labels, and their spans. Span i covers the tokens `starts[i]` to `stops[i] - 1`."""

    labels: Column
    starts: Array
    stops: Array
    types: Column
    probabilities: Array


def new_spans(tokens: int) -> Spans:
    return Spans(*(np.empty(tokens, kind) for kind in (np.int64, np.int64, np.int32, np.float64)))


class Weigher:
    """The probabilities of spans under one graph, which obeys `grammar`. Threads can share it."""

    def __init__(self, decoder: Decoder, tagset: Tagset, graph: Graph, grammar: Array) -> None:
        self._decoder, self._tagset, self.graph, self._grammar = decoder, tagset, graph, grammar
        self.types = sorted(kind for kind in graph.of_type if kind or not graph.scheme.marks_spans)
        self._paths: Paths | None = None

    def best(self, encoded: Encoded, threads: int | None = 1) -> Weighed:
        decoder, graph, tokens = self._decoder, self.graph, int(encoded.starts[-1])
        if tokens and decoder.layout.shared and encoded.dense is None:
            room = room_for(decoder.layout, encoded)
            layout, weights = decoder.quickest_for(encoded)
            weighing = self.weighing(encoded, decoder.scratch(room), room.tokens)
            path, spans = np.empty(tokens, np.int32), new_spans(tokens)
            count = weigh_best(weighing._replace(layout=layout, weights=weights), path, spans)
            starts, stops, kinds, found = (each[:count] for each in spans)
            labels, types = self._tagset.decode(path, encoded.starts), Column(kinds, self.types)
        else:
            path = decoder.best(encoded, self._grammar, threads)
            labels = self._tagset.decode(path, encoded.starts)
            starts, stops, types = graph.scheme.find_spans(labels, encoded.starts)
            found = np.full(len(starts), np.nan)

        left = np.searchsorted(encoded.starts, starts[np.isnan(found)], side="right") - 1
        for sentence in dict.fromkeys(left.tolist()):  # one by one, in log space
            (posterior,) = posteriors(decoder, graph, _only(encoded, sentence), None, sentence)
            edges = encoded.starts[sentence : sentence + 2]
            own = Column(labels.codes[slice(*edges)], labels.values).strings()
            place = slice(*np.searchsorted(starts, edges))
            found[place] = [span.confidence for span in posterior.spans(own)]
        return Weighed(labels, starts, stops, types, found)

    def weighing(self, encoded: Encoded, scratch: Scratch, tokens: int) -> Weighing:
        """For a shared matrix. It serves later sentences too, if one of these has two tokens."""
        decoder, paths = self._decoder, self._paths
        if paths is None:
            paths = _paths(self.graph, self.types, _transitions(decoder, encoded))
            self._paths = paths if np.diff(encoded.starts).max() > 1 else None
        stride = paths.transitions.shape[1]
        sweeps = Sweeps(*(zeros((rows, stride), np.float64) for rows in [tokens] * 4 + [2]))
        scored = encoded.sparse, sums_of(encoded, decoder.weights), decoder.weights, self._grammar
        return Weighing(decoder.layout, *scored, scratch, paths, sweeps)


def _only(encoded: Encoded, sentence: int) -> Encoded:
    return encoded._replace(starts=encoded.starts[sentence : sentence + 2])


def _transitions(decoder: Decoder, encoded: Encoded) -> Array:
    """The scores of the transitions between states, which any sentence of two tokens shows."""
    _, scores = next(decoder.tables(_only(encoded, int(np.diff(encoded.starts).argmax()))))
    return scores.sum(axis=0, dtype=np.float64)


def _paths(graph: Graph, types: list[str], scores: Array) -> Paths:
    def padded(rows: Array, filler: float = 0.0) -> Array:
        out = zeros((len(rows), whole_vectors(len(graph.states))), np.float64)
        out[:, : rows.shape[1]], out[:, rows.shape[1] :] = rows, filler
        return out

    (start, allowed, end), continues = graph.rules, graph.continues
    bounds = padded(np.where([start, end, np.ones_like(end)], 0.0, -np.inf), -np.inf)
    transitions = np.exp(scores - scores.max())[np.ix_(graph.states, graph.states)] * allowed
    members = [np.flatnonzero(graph.of_type[kind]) for kind in types]
    counts, kinds = np.array(list(map(len, members)), np.int64), np.full(len(end), OUTSIDE)
    listed = np.zeros((len(types), counts.max(initial=0)), np.uintp)
    for kind, nodes in enumerate(members):
        listed[kind, : len(nodes)], kinds[nodes] = nodes, kind
    within = (transitions * continues)[listed[:, :, None], listed[:, None, :]]
    states, matrices = graph.states.astype(np.int64), map(padded, (transitions, transitions.T))
    return Paths(states, _nodes(graph), kinds, continues, listed, counts, within, bounds, *matrices)


def _nodes(graph: Graph) -> Array:
    """`Paths.nodes`. A state's second node is for the neighbours that its first cannot have."""
    states, allowed = graph.states, graph.rules.transitions
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    after, before = (np.logical_or.reduceat(each, firsts) for each in (allowed, allowed.T))
    nodes = np.zeros((2, len(firsts) + 1, len(firsts) + 1), np.int32)
    nodes[0, :, :-1] = firsts
    for second in np.flatnonzero(np.diff(states) == 0) + 1:
        nodes[0, :-1, states[second]] += after[:, second] > after[:, second - 1]
        nodes[1, states[second], :-1] += before[:, second] > before[:, second - 1]
    return nodes
