"""The curvature of a quadratic upper bound on log Z, after Jebara and Choromanska (2012).

For a list of outcomes with scores s_y and features f_y, take them in one at a time:

    r = s_y - log z        beta = tanh(r / 2) / (2 r)        kappa = sigmoid(r)
    l = f_y - g            Sigma += beta l l'                g += kappa l,  z += exp(s_y)

Then log Z(w + e) <= log z + g.e + e' Sigma e / 2 for every e. A chain scans the previous label j
for each position t and label k, on the scores log z_{t-1}(j) + A(j, k) and the features
g_{t-1}(j) + f_t(j, k), then scans the last position's labels; all terms go into one Sigma.

Each l is linear in the features, so Sigma = L' diag(beta) L on the score table, where L costs
one sweep forwards (`push`) and L' one sweep back (`pull`): O(T K^2), with no l ever formed.
All of it is in float64 and in log space, so scores of any size are safe.
"""

import math
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array, whole_vectors, zeros
from crfopt.compiler.jit import inner
from crfopt.compiler.vector import exp, load, log, maximum, minimum, store, total, widen
from crfopt.kernels.lattice import matrix_row

# 1 + this, in place of 1 in tanh's numerator, keeps rounding near r = 0 from lowering beta.
_ONE_UP = 1.0 + 2.0**-51


class Scan(NamedTuple):
    """The numbers of each outcome. A list has shape (K,); a chain's transitions (T, K, stride)."""

    beta: Array
    kappa: Array
    loads: Array  # the factor on each l, which `pull` adds up and leaves zero


class ChainScan(NamedTuple):
    shared: bool
    transitions: Scan  # [t, j, k], for t from 1
    last: Scan
    ceiling: Array  # (stride,) the most that beta can be: 1/4, and 0 past the last label
    carried: Array  # (2, stride): what one position hands to the next, by the parity of t


def new_scan(shape: int | tuple[int, ...]) -> Scan:
    return Scan._make(zeros(shape, np.float64) for _ in Scan._fields)


def new_chain_scan(labels: int, tokens: int, shared: bool) -> ChainScan:
    stride = whole_vectors(labels)
    transitions = new_scan((tokens, labels, stride))
    ceiling = np.where(np.arange(stride) < labels, 0.25, 0.0)
    return ChainScan(shared, transitions, new_scan(labels), ceiling, zeros((2, stride), np.float64))


@inner
def scan_list(scan: Scan, scores: Array) -> None:
    """Fill `beta` and `kappa`. An outcome that scores minus infinity is left out."""
    log_z = -np.inf
    for y in range(len(scan.beta)):
        scan.beta[y] = scan.kappa[y] = 0.0
        if scores[y] != -np.inf:
            r = abs(scores[y] - log_z)
            odds = math.exp(-r)
            log_z = max(log_z, scores[y]) + math.log1p(odds)
            scan.beta[y] = min(0.25, (_ONE_UP - odds) / (2 * r * (1 + odds)))
            scan.kappa[y] = math.exp(scores[y] - log_z)


@inner
def push_list(scan: Scan, change: Array) -> None:
    """loads = beta * (L change), for a change of the scores."""
    mean = 0.0
    for y in range(len(scan.beta)):
        scan.loads[y] = scan.beta[y] * (change[y] - mean)
        mean += scan.kappa[y] * (change[y] - mean)


@inner
def pull_list(scan: Scan, out: Array) -> None:
    """out = L' loads."""
    owed = 0.0
    for y in range(len(scan.beta) - 1, -1, -1):
        out[y] = scan.loads[y] + scan.kappa[y] * owed
        owed -= out[y]
        scan.loads[y] = 0.0


@inner
def scan_chain(scan: ChainScan, scores: Array, length: int) -> None:
    """`scan_list` for a sentence's score table, with a lane for each label k."""
    _, labels, stride = scan.transitions.beta.shape
    for t in range(length):
        before, now = scan.carried[1 - t % 2], scan.carried[t % 2]
        first = matrix_row(labels, scan.shared, length, t)
        for k in range(0, stride, LANES):
            log_z = widen(0.0 if t == 0 else -np.inf)
            for j in range(labels if t else 0):
                score = widen(load(scores, (first + j) * stride + k)) + before[j]
                r = maximum(score - log_z, log_z - score)
                odds = exp(0.0 - r)
                log_z = maximum(log_z, score) + log(1.0 + odds)
                at = (t * labels + j) * stride + k
                beta = (_ONE_UP - odds) / (2 * r * (1 + odds))
                store(scan.transitions.beta, at, minimum(beta, load(scan.ceiling, k)))
                store(scan.transitions.kappa, at, exp(score - log_z))
            store(now, k, log_z + load(scores, t * stride + k))
    scan_list(scan.last, scan.carried[1 - length % 2])


@inner
def push_chain(scan: ChainScan, change: Array, length: int) -> None:
    """`push_list` for a change of the score table."""
    transitions = scan.transitions
    _, labels, stride = transitions.beta.shape
    for t in range(length):
        before, now = scan.carried[1 - t % 2], scan.carried[t % 2]
        first = matrix_row(labels, scan.shared, length, t)
        for k in range(0, stride, LANES):
            mean = widen(0.0)
            for j in range(labels if t else 0):
                at = (t * labels + j) * stride + k
                apart = widen(load(change, (first + j) * stride + k)) + before[j] - mean
                store(transitions.loads, at, load(transitions.beta, at) * apart)
                mean += load(transitions.kappa, at) * apart
            store(now, k, mean + load(change, t * stride + k))
    push_list(scan.last, scan.carried[1 - length % 2])


@inner
def pull_chain(scan: ChainScan, length: int, weight: float, out: Array) -> None:
    """Add weight * L' loads to the table `out`."""
    transitions = scan.transitions
    _, labels, stride = transitions.beta.shape
    scan.carried[:] = 0.0
    pull_list(scan.last, scan.carried[1 - length % 2])
    for t in range(length - 1, -1, -1):
        before, now = scan.carried[1 - t % 2], scan.carried[t % 2]
        first = matrix_row(labels, scan.shared, length, t)
        before[:] = 0.0
        for k in range(0, stride, LANES):
            owed = load(now, k)
            store(out, t * stride + k, load(out, t * stride + k) + weight * owed)
            for j in range(labels - 1 if t else -1, -1, -1):
                at, cell = (t * labels + j) * stride + k, (first + j) * stride + k
                share = load(transitions.loads, at) + load(transitions.kappa, at) * owed
                store(out, cell, load(out, cell) + weight * share)
                store(transitions.loads, at, 0.0)
                before[j] += total(share)
                owed -= share
