"""Forward-backward over the likely labels alone, for gradients that need not be exact.

After Pal, Sutton and McCallum (2006). The recursions are those of lattice.py, but at each token the
forward sweep drops the labels whose alpha is negligible beside the largest, and both sweeps then
visit only the rows of M that lead on from the others. A few are left, however many labels there
are, and the transitions that a label scheme forbids are soon among the dropped.

A row of M is computed when it is first needed, and kept for as long as it holds. Scores are
clipped, so that no product leaves the range of a float.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, whole_vectors, zeros
from crfopt.compiler.jit import inlined, inner, variable
from crfopt.compiler.pointers import pointer_into
from crfopt.compiler.vector import (
    exp,
    lanes_above,
    largest,
    load,
    lowest_bit,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    total,
)
from crfopt.kernels.layout import Attributes, Encoded, Layout
from crfopt.kernels.rows import PREFETCH_DISTANCE, prefetch_row, sum_rows

_WIDEST_TRANSITION = 20.0  # the most that a transition scores, either way
_LOWEST_STATE = -40.0  # beside the token's best
_BITS = 64  # labels whose fate is one integer


class Sentence(NamedTuple):
    layout: Layout
    encoded: Encoded
    first: int  # token
    length: int


class Beam(NamedTuple):
    """One thread's scratch memory. Token t keeps the entries starts[t] .. starts[t+1]-1."""

    negligible: float  # an alpha, beside the token's largest
    padding: Array  # (stride,) 0 for a label, -inf past the last
    emission: Array  # (tokens, stride) e_t
    transitions: Array  # (transition rows, stride) M, or one M after another; see `transition_row`
    is_ready: Array  # (transition rows,) whether that row of `transitions` holds
    sums: Array  # (2, stride) what one token hands to the next
    ahead: Array  # (tokens, stride), zero for a dropped label
    starts: Array  # (tokens + 1,)
    labels: Array  # these three have room for every label of every token
    alpha: Array
    scaled: Array  # e_t / c_t
    barriers: Array  # (K, stride) added to the transitions' scores, or no rows
    pair_starts: Array | None  # the layout's; with None, the code for pairs is not even compiled


class Marginals(NamedTuple):
    states: Array  # (tokens, stride)
    transitions: Array  # like `Beam.transitions`
    is_used: Array  # (transition rows,) false where that row is still zero


def new_beam(layout: Layout, tokens: int, negligible: float, dtype: DTypeLike) -> Beam:
    (states, transitions, is_ready), entries = (
        new_marginals(layout, tokens, dtype),
        tokens * layout.labels,
    )
    padding = zeros(states.shape[1], dtype)
    padding[layout.labels :] = -np.inf
    return Beam(
        negligible,
        padding,
        states,
        transitions,
        is_ready,
        sums=zeros((2, len(padding)), dtype),
        ahead=zeros(states.shape, dtype),
        starts=zeros(tokens + 1, np.uintp),
        labels=zeros(entries, np.uint32),
        alpha=zeros(entries, dtype),
        scaled=zeros(entries, dtype),
        barriers=zeros((0, len(padding)), dtype),
        pair_starts=None if layout.is_dense else layout.pair_starts,
    )


def new_marginals(layout: Layout, tokens: int, dtype: DTypeLike) -> Marginals:
    stride = whole_vectors(layout.labels)
    rows = layout.labels * (1 if layout.shared else tokens)
    return Marginals(
        zeros((tokens, stride), dtype), zeros((rows, stride), dtype), zeros(rows, bool)
    )


@inlined
def transition_row(layout: Layout, t: int, j: Any) -> Any:
    """The row of the transitions from label j at token t to the next token."""
    return np.uintp(j if layout.shared else t * layout.labels + j)


@inner
def _sum_rows(
    layout: Layout,
    pair_starts: Array | None,
    attributes: Attributes,
    tokens: Any,
    rows: Any,
    weights: Any,
    out: Array,
) -> None:
    """out = the scores of the attributes of tokens[0], of which a has row rows[0] + rows[1] * a.

    Those of the tokens before tokens[1] will be wanted next.
    """
    (starts, ids, values), width, (first_row, step) = attributes, layout.width, rows
    token, ids = np.uintp(tokens[0]), ids[: starts[np.uintp(tokens[1])]]
    entries = range(np.uintp(starts[token]), np.uintp(starts[token + np.uintp(1)]))
    if pair_starts is None:
        own = pointer_into(weights, first_row * width)
        sum_rows(own, width, step * width, (ids, values), entries, out)
    else:
        out[:] = 0.0
        soon = ids[starts[token] + PREFETCH_DISTANCE :][
            : starts[token + np.uintp(1)] - starts[token]
        ]
        _prefetch_rows(layout, pair_starts, soon, weights)
        for e in entries:
            row, value = first_row + step * ids[e], values[e] if len(values) else np.float32(1.0)
            for pair in range(np.uintp(pair_starts[row]), np.uintp(pair_starts[row + 1])):
                out[layout.pair_labels[pair]] += value * weights[pair]


@inner
def _prefetch_rows(layout: Layout, pair_starts: Array | None, ids: Array, weights: Any) -> None:
    for row in ids:
        if pair_starts is None:
            prefetch_row(weights, row * layout.width, layout.width)
        else:
            pair = pair_starts[np.uintp(row)]
            prefetch(weights, pair)
            prefetch(layout.pair_labels, pair)


@inner
def load_emissions(
    beam: Beam,
    sentence: Sentence,
    weights: Any,
    scale: float,
    costs: Array,
    known: Array,
    offsets: Array,
) -> None:
    """Compute each e_t, with costs[known[t]] and offsets[t] added where those have rows."""
    layout, encoded, first, length = sentence
    states, emission, padding = encoded.states, beam.emission, beam.padding
    stride = len(padding)
    begin, end = states.starts[first], states.starts[first + length]
    _prefetch_rows(layout, beam.pair_starts, states.ids[begin:end][:PREFETCH_DISTANCE], weights)
    # Each loop is short enough for the processor to work on several tokens at once.
    for t in range(length):
        rows = variable(0), variable(1)
        tokens, out = (first + t, first + length), emission[np.uintp(t)]
        _sum_rows(layout, beam.pair_starts, states, tokens, rows, weights, out)
    for t in range(length):
        at, peaks = t * stride, splat(emission, -np.inf)
        for k in range(0, stride, LANES):
            score = scale * load(emission, at + k) + load(padding, k)
            if len(costs):
                score += load(costs, known[np.uintp(t)] * stride + k)
            if len(offsets):
                score += load(offsets, at + k)
            store(emission, at + k, score)
            peaks = maximum(peaks, score)
        peak = largest(peaks)
        for k in range(0, stride, LANES):
            score = maximum(load(emission, at + k) - peak, _LOWEST_STATE) + load(padding, k)
            store(emission, at + k, score)
    for at in range(0, length * stride, LANES):
        store(emission, at, exp(load(emission, at)))


@inner
def _load_transition(
    beam: Beam, sentence: Sentence, t: int, j: int, weights: Any, scale: float
) -> None:
    layout, encoded, first, _ = sentence
    row, token = transition_row(layout, t, j), first + 1 + (0 if layout.shared else t)
    transitions, rows = beam.transitions[row], (layout.state_rows + j, layout.labels)
    tokens = token, token + 1
    _sum_rows(layout, beam.pair_starts, encoded.transitions, tokens, rows, weights, transitions)
    for k in range(0, len(transitions), LANES):
        score = scale * load(transitions, k)
        if len(beam.barriers):
            score += load(beam.barriers, j * len(transitions) + k)
        store(transitions, k, exp(maximum(minimum(score, _WIDEST_TRANSITION), -_WIDEST_TRANSITION)))
    beam.is_ready[row] = True


@inner
def forward(beam: Beam, sentence: Sentence, weights: Any, scale: float) -> None:
    """After `load_emissions`: choose the labels to keep, and find their alpha."""
    emission, arriving, reached = beam.emission, beam.sums[0], beam.sums[1]
    stride, real, e = len(arriving), arriving.dtype.type, np.uintp(0)
    arriving[:] = 1.0
    for t in range(sentence.length):
        peaks = splat(arriving, 0.0)
        for k in range(0, stride, LANES):
            mass = load(arriving, k) * load(emission, t * stride + k)
            peaks = maximum(peaks, mass)
            store(reached, k, mass)
            store(arriving, k, 0.0)
            store(beam.ahead, t * stride + k, 0.0)
        peak = largest(peaks)
        least, norm = real(beam.negligible) * peak, real(1.0) / peak
        for block in range(0, stride, _BITS):
            kept = 0
            for k in range(block, minimum(block + _BITS, stride), LANES):
                kept |= lanes_above(load(reached, k), least) << (k - block)
            while kept:  # one loop does it all, since its end is what the processor cannot foresee
                j = block + lowest_bit(kept)
                alpha, row = norm * reached[np.uintp(j)], transition_row(sentence.layout, t, j)
                beam.labels[e], beam.alpha[e] = j, alpha
                beam.scaled[e] = norm * emission[np.uintp(t), np.uintp(j)]
                e, kept = e + np.uintp(1), kept & (kept - 1)
                if t + 1 < sentence.length:
                    if not beam.is_ready[row]:
                        _load_transition(beam, sentence, t, j, weights, scale)
                    for k in range(0, stride, LANES):
                        onward = load(beam.transitions, np.intp(row) * stride + k)
                        store(arriving, k, load(arriving, k) + alpha * onward)
        beam.starts[np.uintp(t + 1)] = e


@inner
def backward(beam: Beam, sentence: Sentence, sign: float, out: Marginals) -> None:
    """After `forward`: add sign * marginals to `out`."""
    starts, labels, alpha, ahead = beam.starts, beam.labels, beam.alpha, beam.ahead
    last, stride = np.uintp(sentence.length - 1), ahead.shape[1]
    whole = alpha.dtype.type(0.0)
    for e in range(starts[last], starts[sentence.length]):
        whole += alpha[e]
    beta = alpha.dtype.type(sign) / whole
    for e in range(starts[last], starts[sentence.length]):
        ahead[last, labels[e]] = beam.scaled[e] * beta
        out.states[last, labels[e]] += alpha[e] * beta
    for t in range(sentence.length - 2, -1, -1):
        for e in range(starts[np.uintp(t)], starts[np.uintp(t + 1)]):
            j, mass, before = labels[e], splat(alpha, 0.0), alpha[e]
            row = transition_row(sentence.layout, t, np.intp(j))
            for k in range(0, stride, LANES):
                at = np.intp(row) * stride + k
                onward = load(beam.transitions, at) * load(ahead, (t + 1) * stride + k)
                store(out.transitions, at, load(out.transitions, at) + before * onward)
                mass += onward
            beta = total(mass)
            ahead[np.uintp(t), j] = beam.scaled[e] * beta
            out.states[np.uintp(t), j] += before * beta
            out.is_used[row] = True
