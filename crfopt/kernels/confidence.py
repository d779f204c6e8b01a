"""The best labellings' spans and their probabilities, where one transition matrix serves all.

The recursions are those of lattice.py, in float64, but run over a graph's nodes and may forbid
transitions. Here c_t is the sum of alpha_{t-1}, so that no step waits for its own sum, and beta
begins as 1 over the last sum. There is no proven range, so each sentence is checked instead:
underflow drops less than 1e-300 of an alpha_t(k) c_t, which is worth beta_t(k) / c_t times as much.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import compiled, inlined, inner, variable
from crfopt.compiler.pointers import pointer_into
from crfopt.compiler.vector import exp, largest, load, maximum, minimum, splat, store, total
from crfopt.kernels.chain import Scratch, fill_scores, list_state_rows
from crfopt.kernels.decode import decode
from crfopt.kernels.layout import Encoded, Layout, Sums

OUTSIDE = -1  # the type of a node that is in no span

_LEAST_NORM = 1e-100
_MOST_BETA = 1e150


class Paths(NamedTuple):
    """The labellings to sum over. The N nodes are padded to whole vectors."""

    states: Array  # (N,) the state whose scores a node takes
    nodes: Array  # (2, K + 1, K + 1): a token's is [0, before, own] + [1, own, after], by states
    kinds: Array  # (N,) the type of each one's span
    continues: Array  # (N, N) whether k goes on with the span of j
    members: Array  # (types, most) the nodes of each type
    counts: Array  # (types,) how many those are
    within: Array  # (types, most, most) M between them where the second continues, and else 0
    bounds: Array  # (3, stride) 0 or -inf: whether a node may come first, last, and at all
    transitions: Array  # (N, stride) M(j, k), which is 0 if forbidden
    transitions_back: Array  # its transpose


class Sweeps(NamedTuple):
    """Scratch memory, named as in lattice.py: (tokens, stride) each, and two rows of `mass`."""

    alpha: Array
    beta: Array
    emission: Array
    ahead: Array
    mass: Array


class Weighing(NamedTuple):
    layout: Layout
    encoded: Encoded
    sums: Sums
    weights: Array
    grammar: Array
    scratch: Scratch
    paths: Paths
    sweeps: Sweeps


class Spans(NamedTuple):
    """Span i covers the tokens `starts[i]` to `stops[i] - 1` of all the sentences."""

    starts: Array
    stops: Array
    kinds: Array
    probabilities: Array


@inlined
def _multiply(row: Array, matrix: Array, out: Array) -> None:
    """out = row matrix, three vectors at a time, or the last one again."""
    (count, stride), last = matrix.shape, matrix.shape[1] - LANES
    for low in range(0, stride, 3 * LANES):
        middle, high = minimum(low + LANES, last), minimum(low + 2 * LANES, last)
        to_low = to_middle = to_high = splat(out, 0.0)
        for j in range(count):
            to_low += row[j] * load(matrix, j * stride + low)
            to_middle += row[j] * load(matrix, j * stride + middle)
            to_high += row[j] * load(matrix, j * stride + high)
        store(out, low, to_low)
        store(out, middle, to_middle)
        store(out, high, to_high)


@inner
def _load_emissions(paths: Paths, scores: Array, length: int, emission: Array) -> None:
    stride, has_own_nodes = emission.shape[1], len(paths.states) >= paths.nodes.shape[1]
    for t in range(length):
        row, peaks = emission[t], splat(emission, -np.inf)
        if has_own_nodes:
            row[:] = 0.0
            for k in range(len(paths.states)):
                row[k] = scores[t, np.uintp(paths.states[k])]
        first, last = 0 if t == 0 else 2, 1 if t == length - 1 else 2
        for k in range(0, stride, LANES):
            bound = load(paths.bounds, first * stride + k) + load(paths.bounds, last * stride + k)
            score = bound + load(row, k) if has_own_nodes else bound + load(scores, t * stride + k)
            store(row, k, score)
            peaks = maximum(peaks, score)
        peak = largest(peaks)
        for k in range(0, stride, LANES):
            store(row, k, load(row, k) - peak)
    for at in range(0, length * stride, LANES):
        store(emission, at, exp(load(emission, at)))


@inner
def _sweep(paths: Paths, scores: Array, length: int, sweeps: Sweeps) -> bool:
    """Both recursions, and whether the sentence is in range."""
    alpha, beta, emission, ahead, _ = sweeps
    stride, norm = alpha.shape[1], 1.0
    _load_emissions(paths, scores, length, emission)
    for t in range(length):
        if t:
            _multiply(alpha[t - 1], paths.transitions, alpha[t])
        mass = splat(alpha, 0.0)
        for at in range(t * stride, (t + 1) * stride, LANES):
            scaled = load(emission, at) * (1 / norm)
            reached = scaled * load(alpha, at) if t else scaled
            store(emission, at, scaled)
            store(alpha, at, reached)
            mass += reached
        norm = total(mass)
        if not norm > _LEAST_NORM:
            return False

    peaks = splat(beta, 0.0)
    for t in range(length - 1, -1, -1):
        if t < length - 1:
            _multiply(ahead[t + 1], paths.transitions_back, beta[t])
        else:
            beta[t] = 1 / norm
        for at in range(t * stride, (t + 1) * stride, LANES):
            store(ahead, at, load(emission, at) * load(beta, at))
            peaks = maximum(peaks, load(beta, at))
        if not largest(peaks) < _MOST_BETA:
            return False
    return True


@inner
def _probability(
    paths: Paths, sweeps: Sweeps, kind: int, start: int, stop: int, length: int
) -> float:
    """Of all paths through the type's nodes, less those on which the span is longer."""
    members, within, count = paths.members[kind], paths.within[kind], paths.counts[kind]
    before, after = sweeps.mass[0], sweeps.mass[1]
    for j in range(count):
        before[j] = sweeps.alpha[start - 1, members[j]] if start else 0.0
    for t in range(start, stop):
        for k in range(count):
            carried = 0.0
            for j in range(count):
                carried += before[j] * within[j, k]
            carried *= sweeps.emission[t, members[k]]
            after[k] = carried if t > start else sweeps.alpha[t, members[k]] - carried
        before, after = after, before
    probability = 0.0
    for j in range(count):
        leaving = sweeps.beta[stop - 1, members[j]]
        for k in range(count if stop < length else 0):
            leaving -= within[j, k] * sweeps.ahead[stop, members[k]]
        probability += before[j] * leaving
    return maximum(0.0, minimum(1.0, probability))


@inlined
def _node_at(paths: Paths, path: Array, t: int) -> int:
    edge, own = paths.nodes.shape[1] - 1, path[t]
    before, after = path[t - 1] if t else edge, path[t + 1] if t + 1 < len(path) else edge
    return paths.nodes[0, before, own] + paths.nodes[1, own, after]


@compiled
def weigh_best(weighing: Weighing, labels: Array, out: Spans) -> int:
    """`decode`, and list the spans. Returns their count. Out of range, a probability is NaN."""
    layout, encoded, sums, weights, grammar, scratch, paths, sweeps = weighing
    count, is_known = 0, variable(0) > 0
    for sentence in range(len(encoded.starts) - 1):
        own = sentence, sentence + 1
        is_known = decode(layout, encoded, sums, own, weights, grammar, scratch, labels, is_known)
        first = encoded.starts[sentence]
        path = labels[first : encoded.starts[sentence + 1]]
        length, start = len(path), variable(0)
        in_range = _sweep(paths, scratch.scores, length, sweeps)
        for stop in range(1, length + 1):
            node = _node_at(paths, path, stop - 1)
            goes_on = stop < length and paths.continues[node, _node_at(paths, path, stop)]
            kind = paths.kinds[node]
            if not goes_on and kind != OUTSIDE:
                out.starts[count], out.stops[count] = first + start, first + stop
                out.kinds[count] = kind
                out.probabilities[count] = (
                    _probability(paths, sweeps, kind, start, stop, length) if in_range else np.nan
                )
                count += 1
            start = start if goes_on else stop
    return count


@compiled
def weigh_labels(weighing: Weighing, labels: Array, out: Array) -> bool:
    """out[t, labels[k]] = the sum of the nodes' marginals in sentence 0, if that is in range."""
    layout, encoded, _, weights, _, scratch, paths, sweeps = weighing
    length = list_state_rows(encoded, variable(0), scratch.terms)
    fill_scores(layout, scratch.terms, pointer_into(weights, 0), 1.0, scratch.scores)
    if not _sweep(paths, scratch.scores, length, sweeps):
        return False
    for t in range(length):
        row = out[t]
        row[:] = 0.0
        for k in range(len(labels)):
            row[labels[k]] = minimum(1.0, row[labels[k]] + sweeps.alpha[t, k] * sweeps.beta[t, k])
    return True
