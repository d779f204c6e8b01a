"""One sentence's distribution over its labellings, and the questions that it answers."""

import functools
import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.kernels.constrained import best_prefixes, span_probability, sum_prefixes, trace_back
from crfopt.memory import require_memory
from crfopt.model.graph import Graph

_BYTES_A_DETOUR = 30  # that each path found may have to keep, on average


class Labelling(NamedTuple):
    """One labelling of a sentence.

    Attributes:
        labels: A label for each token.
        probability: The probability of all those labels together.
    """

    labels: list[str]
    probability: float


class Span(NamedTuple):
    """A span that a model found in a sentence.

    Attributes:
        type: Its type, such as PER.
        start: Its first token, counted from 0.
        stop: One past its last token.
        confidence: The summed probability of all labellings that have exactly this span.
    """

    type: str
    start: int
    stop: int
    confidence: float


class TransitionScores:
    """Transition scores (1 or T - 1, nodes, nodes), in the forms that the kernels read."""

    def __init__(self, scores: Array) -> None:
        # A constant in a matrix is in every labelling's score, and so in no probability.
        self.scores = np.ascontiguousarray(scores - scores.max(axis=(1, 2), keepdims=True))

    @functools.cached_property
    def factors(self) -> Array:
        return np.exp(self.scores)

    @functools.cached_property
    def reversed(self) -> "TransitionScores":
        return TransitionScores(self.scores[::-1].transpose(0, 2, 1))


class _Sums(NamedTuple):
    log_z: float
    arriving: Array
    leaving: Array


def _sums(states: Array, transitions: TransitionScores) -> _Sums:
    arriving, leaving = np.zeros(states.shape), np.empty(states.shape)
    log_z = sum_prefixes(states, transitions.scores, transitions.factors, arriving, leaving)
    return _Sums(log_z, arriving, leaving)


class Posterior:
    """p(labels | sentence, constraints). `states` (tokens, nodes) is -inf where forbidden."""

    def __init__(
        self, graph: Graph, states: Array, transitions: TransitionScores, place: str
    ) -> None:
        self._graph, self._states, self._transitions, self._place = (
            graph,
            states,
            transitions,
            place,
        )
        self._forward: _Sums | None = None
        self._both_ways: tuple[Array, Array, Array] | None = None

    def best(self) -> list[str]:
        return self._graph.labels_on(self._ranked(1)[0][0]) if len(self._states) else []

    def nbest(self, n: int) -> list[Labelling]:
        """The `n` most probable labellings, or all if there are fewer."""
        if not len(self._states):
            return [Labelling([], 1.0)]
        labels = self._graph.labels_on
        return [Labelling(labels(path), self._share(score)) for path, score in self._ranked(n)]

    def probability(self, labels: Sequence[str]) -> float:
        if not labels:
            return 1.0
        codes = np.array([self._graph.codes.get(label, -1) for label in labels])
        agreeing = np.where(self._graph.labels == codes[:, None], self._states, -np.inf)
        return self._share(_sums(agreeing, self._transitions).log_z)

    def marginals(self) -> Array:
        """(tokens, labels)"""
        of_nodes = self._smoothed()[0] if len(self._states) else self._states
        return np.minimum(of_nodes @ self._graph.label_matrix, 1.0)

    def spans(self, labels: Sequence[str]) -> list[Span]:
        """The spans of a labelling, each with its probability over all labellings."""
        graph, found = self._graph, []
        room = np.empty((2, len(graph.labels)))
        for kind, start, stop in graph.scheme.spans(labels):
            marginals, beta, ahead = self._smoothed()
            chain = marginals, self._transitions.scores, beta, ahead
            span = graph.continues, graph.of_type[kind], (start, stop)
            found.append(Span(kind, start, stop, span_probability(*chain, *span, room)))
        return found

    def _share(self, score: float) -> float:
        return math.exp(min(0.0, score - self._summed().log_z))

    def _summed(self) -> _Sums:
        if self._forward is None:
            self._forward = _sums(self._states, self._transitions)
        self._require_labelling(self._forward.log_z)
        return self._forward

    def _smoothed(self) -> tuple[Array, Array, Array]:
        """The nodes' marginals, and the backward recursion's two tables."""
        if self._both_ways is None:
            alpha = self._summed().leaving
            backward = _sums(self._states[::-1].copy(), self._transitions.reversed)
            beta, ahead = backward.arriving[::-1].copy(), backward.leaving[::-1].copy()
            joint = alpha + beta
            mass = np.exp(joint - joint.max(axis=1, keepdims=True))
            self._both_ways = mass / mass.sum(axis=1, keepdims=True), beta, ahead
        return self._both_ways

    def _ranked(self, n: int) -> list[tuple[Array, float]]:
        ranked = list(ranked_paths(self._states, self._transitions, n))
        self._require_labelling(ranked[0][1] if ranked else -math.inf)
        return ranked

    def _require_labelling(self, score: float) -> None:
        if score == -math.inf:
            raise CrfoptError(
                f"{self._place}: no well-formed labelling that the model can give has the known "
                "labels; correct them, leave more of them unknown or, if training had no span of "
                "that type and length, train with --no-iobes"
            )


def ranked_paths(
    states: Array, transitions: TransitionScores, n: int
) -> Iterator[tuple[Array, float]]:
    """Up to `n` paths and their scores, best first; none that is forbidden.

    A path is traced from the right. Every other path leaves exactly one better path at one
    token, by a detour that costs a known regret, and goes the best way from there. So the
    next path is the cheapest detour not yet taken off the paths found so far.
    """
    tokens, nodes = states.shape
    if n > 1:
        count = min(int(n), nodes ** min(tokens, 64))
        needed = count * min(count, tokens * nodes) * _BYTES_A_DETOUR
        require_memory(needed, f"finding {count:,} labellings", "ask for fewer")
    best, regrets = np.empty(states.shape), np.empty(states.shape)
    score = best_prefixes(states, transitions.scores, best)
    if score == -math.inf:
        return
    path, free = np.empty(tokens, np.int32), tokens
    # For each path found: its cheapest detour left, its rank, the path, and its other detours.
    queue: list[tuple[tuple[float, int], int, Array, Iterator[tuple[float, int]]]] = []

    def offer(rank: int, path: Array, detours: Iterator[tuple[float, int]]) -> None:
        if detour := next(detours, None):
            heapq.heappush(queue, (detour, rank, path, detours))

    for rank in range(n):
        trace_back(best, transitions.scores, path, free, regrets)
        yield path, score
        offer(rank, path, _cheapest(regrets[:free].ravel() - score, n - 1 - rank))
        if not queue:
            return
        (cost, cell), parent_rank, parent, others = heapq.heappop(queue)
        offer(parent_rank, parent, others)
        path, score, free = parent.copy(), -cost, cell // nodes
        path[free] = cell % nodes


def _cheapest(costs: Array, count: int) -> Iterator[tuple[float, int]]:
    """The `count` least finite costs, each with its index, least first."""
    cells = np.argpartition(costs, count)[:count] if count < len(costs) else np.arange(len(costs))
    cells = cells[costs[cells] < np.inf]
    return iter(sorted(zip(costs[cells].tolist(), cells.tolist(), strict=True)))
