"""Forward-backward on one sentence's score table.

A score table has `stride` columns (the K labels, padded with zeros to whole vectors) and holds

    rows 0 .. T-1              state scores s_t(k)
    rows T + e K .. + K-1      transition scores A_e(j, k), from label j to label k

with one matrix for the sentence (`shared`), or matrix e = t - 1 for the transition into position t.
Marginals come back in a table of the same layout, as they are the gradient of log Z in the scores.

The recursions run on scaled probabilities, with M = exp(A - max A) and e_t = exp(s_t - max s_t):

    alpha_t = (alpha_{t-1} M) e_t / c_t        c_t makes it sum to 1
    ahead_t = e_t beta_t / c_t                 beta_{t-1} = M ahead_t,  beta_{T-1} = 1
    p_t(k) = alpha_t(k) beta_t(k)              p_t(j, k) = alpha_{t-1}(j) M(j, k) ahead_t(k)

If the entries of A lie within R of each other, the mass that underflow drops is at most e^2R
times the smallest float, whatever the state scores. Past a safe R, `forward` first computes
log beta in float64 log space, then runs the same recursions on the equivalent Markov chain
M_t(j, k) = p(y_t = k | y_{t-1} = j), e_t = 1, in which underflow drops only what is negligible.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, whole_vectors, zeros
from crfopt.compiler.jit import inlined, inner, variable
from crfopt.compiler.vector import (
    exp,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    total,
    widen,
)


class Lattice(NamedTuple):
    """One thread's scratch memory. Arrays of tokens have room for the longest sentence."""

    labels: int
    shared: bool  # one transition matrix serves every position
    safe_range: float  # R
    in_logs: Array  # (1,) whether the current sentence took the log-space path
    padding: Array  # (stride,) 0 for a label, -inf past the last
    transitions: Array  # (K, stride) M at the current position
    transitions_back: Array  # (K, stride) its transpose
    alpha: Array  # (tokens, stride)
    beta: Array  # (tokens, stride)
    emission: Array  # (tokens, stride) e_t / c_t
    ahead: Array  # (tokens, stride)
    log_beta: Array  # (tokens, stride) float64: s_t + log beta_t, on the log-space path only


def new_lattice(labels: int, tokens: int, shared: bool, dtype: DTypeLike) -> Lattice:
    stride = whole_vectors(labels)
    padding = zeros(stride, dtype)
    padding[labels:] = -np.inf
    return Lattice(
        labels,
        shared,
        safe_range=35.0 if padding.dtype == np.float32 else 300.0,
        in_logs=np.zeros(1, np.bool_),
        padding=padding,
        transitions=zeros((labels, stride), dtype),
        transitions_back=zeros((labels, stride), dtype),
        alpha=zeros((tokens, stride), dtype),
        beta=zeros((tokens, stride), dtype),
        emission=zeros((tokens, stride), dtype),
        ahead=zeros((tokens, stride), dtype),
        log_beta=zeros((tokens, stride), np.float64),
    )


@inlined
def matrix_row(labels: int, shared: bool, length: int, t: int) -> int:
    """The table row at which the matrix for the transition into position t starts."""
    return length if shared else length + (t - 1) * labels


@inlined
def table_rows(labels: int, shared: bool, length: int) -> int:
    """The rows in the table of a sentence."""
    return length if length < 2 else matrix_row(labels, shared, length, length - 1) + labels


@inlined
def combine_rows(factors: Array, at: int, matrix: Array, k: int) -> Any:
    """sum_j factors[at, j] * matrix[j, k:][:LANES]; two chains hide the latency of the adds."""
    count, stride = matrix.shape
    row = factors[at]
    even = odd = splat(matrix, 0.0)
    for j in range(0, count - 1, 2):
        even += row[np.uintp(j)] * load(matrix, j * stride + k)
        odd += row[np.uintp(j + 1)] * load(matrix, (j + 1) * stride + k)
    if count % 2:
        even += row[np.uintp(count - 1)] * load(matrix, (count - 1) * stride + k)
    return even + odd


@inner
def _score_range(padding: Array, scores: Array, first: int, stop: int) -> tuple[float, float]:
    """The least and the greatest score in rows first .. stop-1."""
    stride = len(padding)
    low, high = splat(scores, np.inf), splat(scores, -np.inf)
    for row in range(first, stop):
        for k in range(0, stride, LANES):
            low = minimum(low, load(scores, row * stride + k) - load(padding, k))
            high = maximum(high, load(scores, row * stride + k) + load(padding, k))
    return smallest(low), largest(high)


@inner
def _softmax(scores: Array, row: int, log_beta: Array, t: int, out: Array, out_row: int) -> float:
    """out[out_row] = softmax(scores[row] + log_beta[t]) in float64; returns the log of the sum."""
    stride = scores.shape[1]
    peaks = widen(-np.inf)
    for k in range(0, stride, LANES):
        peaks = maximum(peaks, load(log_beta, t * stride + k) + load(scores, row * stride + k))
    peak, mass = largest(peaks), widen(0.0)
    for k in range(0, stride, LANES):
        term = exp(load(log_beta, t * stride + k) + load(scores, row * stride + k) - peak)
        store(out, out_row * stride + k, term)
        mass += term
    norm = total(mass)
    for k in range(out_row * stride, (out_row + 1) * stride, LANES):
        store(out, k, load(out, k) * (1 / norm))
    return peak + math.log(norm)


@inner
def _backward_in_logs(lattice: Lattice, scores: Array, length: int) -> float:
    """Fill `log_beta`, put p(y_0) in `emission[0]`, and return log Z."""
    labels, log_beta = lattice.labels, lattice.log_beta
    for t in range(length - 1, -1, -1):
        first = matrix_row(labels, lattice.shared, length, t + 1)
        log_beta[t] = -np.inf
        for j in range(labels):
            log_beta[t, j] = scores[t, j]
            if t < length - 1:
                log_beta[t, j] += _softmax(
                    scores, first + j, log_beta, t + 1, lattice.transitions, j
                )
    start = variable(0)
    lattice.emission[start] = 0.0
    return _softmax(lattice.emission, start, log_beta, start, lattice.emission, start)


@inlined
def transitions_vary(lattice: Lattice) -> bool:
    """Whether M differs from one position to the next in the current sentence."""
    return lattice.in_logs[0] or not lattice.shared


@inner
def load_transitions(lattice: Lattice, scores: Array, length: int, t: int) -> float:
    """Put M for position t in `transitions`; returns the log of the factor left out."""
    labels, stride = lattice.transitions.shape
    first = matrix_row(labels, lattice.shared, length, t)
    if lattice.in_logs[0]:
        for j in range(labels):
            _softmax(scores, first + j, lattice.log_beta, t, lattice.transitions, j)
        return 0.0
    peak = _score_range(lattice.padding, scores, first, first + labels)[1]
    for j in range(labels):
        for k in range(0, stride, LANES):
            score = load(scores, (first + j) * stride + k) + load(lattice.padding, k)
            store(lattice.transitions, j * stride + k, exp(score - peak))
    return peak


@inner
def transpose(matrix: Array, out: Array) -> None:
    """Transpose the square part of a (K, stride) matrix."""
    for j in range(len(out)):
        for k in range(len(out)):
            out[k, j] = matrix[j, k]


@inner
def _load_emissions(lattice: Lattice, scores: Array, length: int) -> float:
    """Put e_t in `emission`; returns the log of the factors left out."""
    stride, padding, left_out = len(lattice.padding), lattice.padding, 0.0
    for at in range(0, length * stride, stride):
        peaks = splat(scores, -np.inf)
        for k in range(0, stride, LANES):
            peaks = maximum(peaks, load(scores, at + k) + load(padding, k))
        peak = largest(peaks)
        left_out += peak
        for k in range(0, stride, LANES):
            store(lattice.emission, at + k, exp(load(scores, at + k) + load(padding, k) - peak))
    return left_out


@inner
def forward(lattice: Lattice, scores: Array, length: int) -> float:
    """Fill `alpha` and return log Z. A state score may be -inf, but not all of a token's."""
    alpha, emission, stride = lattice.alpha, lattice.emission, len(lattice.padding)
    rows = table_rows(lattice.labels, lattice.shared, length)
    low, high = _score_range(lattice.padding, scores, length, rows)
    lattice.in_logs[0] = high - low > lattice.safe_range
    if lattice.in_logs[0]:
        log_z = _backward_in_logs(lattice, scores, length)
        emission[1:length] = 1.0
    else:
        log_z = _load_emissions(lattice, scores, length)

    left_out, product = 0.0, 1.0
    for t in range(length):
        if t == 1 or (t > 1 and transitions_vary(lattice)):
            left_out = load_transitions(lattice, scores, length, t)
        at, mass = t * stride, splat(scores, 0.0)
        for k in range(0, stride, LANES):
            reached = load(emission, at + k)
            if t > 0:
                reached *= combine_rows(alpha, t - 1, lattice.transitions, k)
            store(alpha, at + k, reached)
            mass += reached
        norm = total(mass)
        for k in range(at, at + stride, LANES):
            store(alpha, k, load(alpha, k) * (1 / norm))
            store(emission, k, load(emission, k) * (1 / norm))
        log_z += left_out
        product *= norm
        if not 1e-150 < product < 1e150:  # a logarithm per token would cost more than the rest
            log_z += math.log(product)
            product = 1.0
    return log_z + math.log(product)


@inner
def add_pairs(
    before: Array,
    transitions: Array,
    after: Array,
    positions: tuple[int, int],
    weight: float,
    out: Array,
) -> None:
    """out[j, k] += weight * M[j, k] * sum of before[t-1, j] after[t, k] over a range of t."""
    labels, stride = transitions.shape
    for k in range(0, stride, LANES):
        for j in range(labels):
            pairs, at = splat(out, 0.0), j * stride + k
            for t in range(*positions):
                pairs += before[np.uintp(t - 1), np.uintp(j)] * load(after, t * stride + k)
            store(out, at, load(out, at) + weight * (pairs * load(transitions, at)))


@inner
def backward(lattice: Lattice, scores: Array, length: int, weight: float, out: Array) -> None:
    """After `forward`: fill `beta` and `ahead`, and add weight * marginals to the table `out`."""
    alpha, beta, ahead = lattice.alpha, lattice.beta, lattice.ahead
    labels, stride = lattice.transitions.shape
    vary = transitions_vary(lattice)
    beta[length - 1] = 1.0
    for t in range(length - 1, -1, -1):
        for k in range(t * stride, (t + 1) * stride, LANES):
            store(ahead, k, load(lattice.emission, k) * load(beta, k))
            store(out, k, load(out, k) + weight * (load(alpha, k) * load(beta, k)))
        if t == 0:
            break
        if vary:
            load_transitions(lattice, scores, length, t)
            first = matrix_row(labels, lattice.shared, length, t)
            add_pairs(alpha, lattice.transitions, ahead, (t, t + 1), weight, out[first:])
        if vary or t == length - 1:
            transpose(lattice.transitions, lattice.transitions_back)
        for k in range(0, stride, LANES):
            store(beta, (t - 1) * stride + k, combine_rows(ahead, t, lattice.transitions_back, k))
    if length > 1 and not vary:
        add_pairs(alpha, lattice.transitions, ahead, (variable(1), length), weight, out[length:])


@inner
def path_score(labels: int, shared: bool, scores: Array, path: Array) -> float:
    """The score of one labelling, summed in float64."""
    score = 0.0
    for t in range(len(path)):
        score += scores[t, path[t]]
        if t > 0:
            score += scores[matrix_row(labels, shared, len(path), t) + path[t - 1], path[t]]
    return score


@inner
def add_path(labels: int, shared: bool, path: Array, weight: float, out: Array) -> None:
    """Add `weight` to the cells of the table `out` that a labelling passes through."""
    for t in range(len(path)):
        out[t, path[t]] += weight
        if t > 0:
            out[matrix_row(labels, shared, len(path), t) + path[t - 1], path[t]] += weight
