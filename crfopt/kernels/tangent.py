"""The derivative of the marginals along a change of the scores: the Hessian of log Z times it.

This is lattice.py's recursion differentiated line by line. With ds and dA the change, and
dM = M * dA elementwise:

    d alpha_t = (d alpha_{t-1} M + alpha_{t-1} dM) e_t / c_t + alpha_t (ds_t - m_t)
    d ahead_t = d beta_t e_t / c_t + ahead_t (ds_t - m_t)
    d beta_{t-1} = M d ahead_t + dM ahead_t

where m_t = d log c_t makes d alpha_t sum to zero, so nothing grows with the sentence's length.
"""

from typing import NamedTuple

from numpy.typing import DTypeLike

from crfopt.compiler.arrays import LANES, Array, whole_vectors, zeros
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.vector import load, splat, store, total
from crfopt.kernels.lattice import (
    Lattice,
    add_pairs,
    combine_rows,
    load_transitions,
    matrix_row,
    transitions_vary,
    transpose,
)


class Tangent(NamedTuple):
    """The derivatives of the like-named arrays of a Lattice."""

    transitions: Array
    transitions_back: Array
    alpha: Array
    beta: Array
    ahead: Array
    log_norm: Array  # (tokens,) m_t


def new_tangent(labels: int, tokens: int, dtype: DTypeLike) -> Tangent:
    stride = whole_vectors(labels)
    matrices = (zeros((labels, stride), dtype) for _ in range(2))
    vectors = (zeros((tokens, stride), dtype) for _ in range(3))
    return Tangent._make([*matrices, *vectors, zeros(tokens, dtype)])


@inner
def _load_both_transitions(
    lattice: Lattice, d: Tangent, scores: Array, change: Array, length: int, t: int
) -> None:
    load_transitions(lattice, scores, length, t)
    first = matrix_row(lattice.labels, lattice.shared, length, t)
    for at in range(0, d.transitions.size, LANES):
        store(d.transitions, at, load(lattice.transitions, at) * load(change[first:], at))


@inner
def _tangent_forward(
    lattice: Lattice, d: Tangent, scores: Array, change: Array, length: int
) -> None:
    alpha, stride = lattice.alpha, len(lattice.padding)
    for t in range(length):
        if t == 1 or (t > 1 and transitions_vary(lattice)):
            _load_both_transitions(lattice, d, scores, change, length, t)
        at, mass = t * stride, splat(scores, 0.0)
        for k in range(0, stride, LANES):
            moved = load(alpha, at + k) * load(change, at + k)
            if t > 0:
                arrival = combine_rows(d.alpha, t - 1, lattice.transitions, k)
                arrival += combine_rows(alpha, t - 1, d.transitions, k)
                moved += arrival * load(lattice.emission, at + k)
            store(d.alpha, at + k, moved)
            mass += moved
        d.log_norm[t] = total(mass)
        for k in range(at, at + stride, LANES):
            store(d.alpha, k, load(d.alpha, k) - d.log_norm[t] * load(alpha, k))


@inner
def _add_pair_changes(
    lattice: Lattice, d: Tangent, positions: tuple[int, int], weight: float, out: Array
) -> None:
    """The product rule on p_t(j, k) = alpha_{t-1}(j) M(j, k) ahead_t(k)."""
    add_pairs(d.alpha, lattice.transitions, lattice.ahead, positions, weight, out)
    add_pairs(lattice.alpha, d.transitions, lattice.ahead, positions, weight, out)
    add_pairs(lattice.alpha, lattice.transitions, d.ahead, positions, weight, out)


@inner
def add_marginal_changes(
    lattice: Lattice,
    d: Tangent,
    scores: Array,
    change: Array,
    length: int,
    weight: float,
    out: Array,
) -> None:
    """After `backward`: add weight * (Hessian of log Z) . change to the table `out`."""
    _tangent_forward(lattice, d, scores, change, length)
    stride, vary = len(lattice.padding), transitions_vary(lattice)
    d.beta[length - 1] = 0.0
    for t in range(length - 1, -1, -1):
        for k in range(t * stride, (t + 1) * stride, LANES):
            own = load(lattice.ahead, k) * (load(change, k) - d.log_norm[t])
            store(d.ahead, k, own + load(d.beta, k) * load(lattice.emission, k))
            moved = load(d.alpha, k) * load(lattice.beta, k)
            moved += load(lattice.alpha, k) * load(d.beta, k)
            store(out, k, load(out, k) + weight * moved)
        if t == 0:
            break
        if vary:
            _load_both_transitions(lattice, d, scores, change, length, t)
            first = matrix_row(lattice.labels, lattice.shared, length, t)
            _add_pair_changes(lattice, d, (t, t + 1), weight, out[first:])
            transpose(lattice.transitions, lattice.transitions_back)
        if vary or t == length - 1:
            transpose(d.transitions, d.transitions_back)
        for k in range(0, stride, LANES):
            moved = combine_rows(d.ahead, t, lattice.transitions_back, k)
            moved += combine_rows(lattice.ahead, t, d.transitions_back, k)
            store(d.beta, (t - 1) * stride + k, moved)
    if length > 1 and not vary:
        _add_pair_changes(lattice, d, (variable(1), length), weight, out[length:])
