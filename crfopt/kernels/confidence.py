"""The probabilities of many spans, in sentences that share one transition matrix.

The recursions are those of lattice.py, in float64, but run over a graph's nodes and may forbid
transitions. That leaves no proven range, so each sentence is checked instead: underflow drops less
than 1e-300 of an alpha_t(k) c_t, which is worth beta_t(k) / c_t times as much in the end.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import compiled, inlined, inner, variable
from crfopt.compiler.pointers import pointer_into
from crfopt.compiler.vector import exp, largest, load, maximum, splat, store, total
from crfopt.kernels.chain import Scratch, fill_scores, list_state_rows
from crfopt.kernels.decode import add_sums
from crfopt.kernels.lattice import combine_rows
from crfopt.kernels.layout import Encoded, Layout, Sums

_LEAST_NORM = 1e-100
_MOST_BETA = 1e150


class Paths(NamedTuple):
    """The labellings to sum over. The N nodes are padded to whole vectors."""

    states: Array  # (N,) the state whose scores a node takes
    members: Array  # (types, most) the nodes of each type of span, and then -1
    bounds: Array  # (3, stride) 0 or -inf: whether a node may come first, last, and at all
    transitions: Array  # (N, stride) M(j, k), which is 0 if forbidden
    transitions_back: Array  # its transpose
    continuing: Array  # M where k goes on with the span of j, and else 0
    parting: Array  # M less that
    parting_back: Array  # its transpose


class Sweeps(NamedTuple):
    """Scratch memory, named as in lattice.py: (tokens, stride) each, and two rows of `mass`."""

    alpha: Array
    emission: Array
    ahead: Array
    mass: Array


class Weighing(NamedTuple):
    layout: Layout
    encoded: Encoded
    sums: Sums
    weights: Array
    scratch: Scratch
    paths: Paths
    sweeps: Sweeps


@inner
def _forward(paths: Paths, scores: Array, length: int, sweeps: Sweeps) -> bool:
    alpha, emission, stride = sweeps.alpha, sweeps.emission, paths.transitions.shape[1]
    for t in range(length):
        row, at = emission[t], t * stride
        row[:] = 0.0
        for k in range(len(paths.states)):
            row[k] = scores[t, np.uintp(paths.states[k])]
        first, last = 0 if t == 0 else 2, 1 if t == length - 1 else 2
        peaks = splat(alpha, -np.inf)
        for k in range(0, stride, LANES):
            bound = load(paths.bounds, first * stride + k) + load(paths.bounds, last * stride + k)
            store(row, k, load(row, k) + bound)
            peaks = maximum(peaks, load(row, k))
        peak, mass = largest(peaks), splat(alpha, 0.0)
        for k in range(0, stride, LANES):
            reached = exp(load(row, k) - peak)
            store(row, k, reached)
            if t > 0:
                reached *= combine_rows(alpha, t - 1, paths.transitions, k)
            store(alpha, at + k, reached)
            mass += reached
        norm = total(mass)
        if not norm > _LEAST_NORM:
            return False
        for k in range(0, stride, LANES):
            store(alpha, at + k, load(alpha, at + k) * (1 / norm))
            store(row, k, load(row, k) * (1 / norm))
    return True


@inner
def _backward(paths: Paths, length: int, sweeps: Sweeps) -> bool:
    ahead, stride = sweeps.ahead, paths.transitions.shape[1]
    peaks = splat(ahead, 0.0)
    for t in range(length - 1, -1, -1):
        for k in range(0, stride, LANES):
            beta = splat(ahead, 1.0)
            if t < length - 1:
                beta = combine_rows(ahead, t + 1, paths.transitions_back, k)
            store(ahead, t * stride + k, load(sweeps.emission, t * stride + k) * beta)
            peaks = maximum(peaks, beta)
        if not largest(peaks) < _MOST_BETA:
            return False
    return True


@inlined
def _dot(a: Array, b: Array) -> float:
    products = splat(a, 0.0)
    for k in range(0, len(a), LANES):
        products += load(a, k) * load(b, k)
    return total(products)


@inner
def _probability(
    paths: Paths, sweeps: Sweeps, members: Array, start: int, stop: int, length: int
) -> float:
    """alpha before the span, carried into it, through its type's nodes, and out again."""
    before, after = sweeps.mass[0], sweeps.mass[1]
    count = 0
    while count < len(members) and members[count] >= 0:
        node = members[count]
        entering = _dot(sweeps.alpha[start - 1], paths.parting_back[node]) if start else 1.0
        before[count] = entering * sweeps.emission[start, node]
        count += 1
    for t in range(start + 1, stop):
        for k in range(count):
            reached = 0.0
            for j in range(count):
                reached += before[j] * paths.continuing[members[j], members[k]]
            after[k] = reached * sweeps.emission[t, members[k]]
        before, after = after, before
    probability = 0.0
    for j in range(count):
        leaving = _dot(paths.parting[members[j]], sweeps.ahead[stop]) if stop < length else 1.0
        probability += before[j] * leaving
    return min(1.0, probability)


@inner
def _sweep(weighing: Weighing, sentence: int) -> int:
    """Both recursions. Returns the sentence's length, or 0 if it is out of range."""
    layout, encoded, sums, weights, scratch, paths, sweeps = weighing
    length = list_state_rows(encoded, sentence, scratch.terms)
    fill_scores(layout, scratch.terms, pointer_into(weights, 0), 1.0, scratch.scores)
    add_sums(sums, encoded.starts[sentence], length, scratch.scores)
    in_range = _forward(paths, scratch.scores, length, sweeps) and _backward(paths, length, sweeps)
    return length if in_range else 0


@compiled
def weigh_spans(weighing: Weighing, spans: Array, out: Array) -> None:
    """out[i] becomes the probability of span i, or NaN if its sentence is out of range.

    spans[i] is (sentence, start, stop, type), with the tokens counted from the sentence's first.
    A sentence of -1 ends the list.
    """
    sentence, length = -1, 0
    for i in range(len(spans)):
        if spans[i, 0] < 0:
            return
        if spans[i, 0] != sentence:
            sentence = spans[i, 0]
            length = _sweep(weighing, sentence)
        out[i], members = np.nan, weighing.paths.members[spans[i, 3]]
        if length:
            start, stop = spans[i, 1], spans[i, 2]
            out[i] = _probability(weighing.paths, weighing.sweeps, members, start, stop, length)


@compiled
def weigh_labels(weighing: Weighing, labels: Array, out: Array) -> bool:
    """out[t, labels[k]] = the sum of the nodes' marginals in sentence 0, if that is in range."""
    length, sweeps = _sweep(weighing, variable(0)), weighing.sweeps
    alpha, emission, ahead = sweeps.alpha, sweeps.emission, sweeps.ahead
    for t in range(length):
        row = out[t]
        row[:] = 0.0
        for k in range(len(labels)):
            if emission[t, k] > 0:
                mass = row[labels[k]] + alpha[t, k] * (ahead[t, k] / emission[t, k])
                row[labels[k]] = mass if mass < 1 else 1.0
    return length > 0
