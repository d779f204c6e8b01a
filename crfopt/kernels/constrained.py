"""Sums and maxima over the labellings of one sentence in which any score may be -inf.

Training's recursions (lattice.py) need every label to have a way on; constraints break that.
These work in float64 logarithms, on unpadded arrays:

    states       (T, N)              s_t(k)
    transitions  (1 or T - 1, N, N)  A_t(j, k): one matrix for all, or one for each transition
"""

import math

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, inlined, inner

_SAFE_MASS = 1e-250  # what underflow drops from a larger sum is far below its last digit


@inlined
def _transition_into(transitions: Array, t: int) -> int:
    return min(t, len(transitions)) - 1


@inner
def _level(row: Array) -> float:
    """Subtract the row's maximum, so that precision does not wear away, and return it."""
    peak = -np.inf
    for k in range(len(row)):
        peak = max(peak, row[k])
    for k in range(len(row)):
        row[k] -= peak
    return peak


@inner
def _log_sum(before: Array, matrix: Array, k: int) -> float:
    """log sum_j exp(before[j] + matrix[j, k])"""
    peak, mass = -np.inf, 0.0
    for j in range(len(before)):
        peak = max(peak, before[j] + matrix[j, k])
    if peak == -np.inf:
        return peak
    for j in range(len(before)):
        mass += math.exp(min(0.0, before[j] + matrix[j, k] - peak))
    return peak + math.log(mass)


@compiled
def sum_prefixes(
    states: Array, transitions: Array, factors: Array, arriving: Array, leaving: Array
) -> float:
    """The forward recursion. Returns log Z, which is -inf if there is no labelling.

        arriving_t(k) = log sum_j exp(leaving_{t-1}(j) + A_t(j, k))        zeros on entry
        leaving_t(k) = arriving_t(k) + s_t(k), less its maximum

    `factors` is exp(transitions), none above 1. The sum is taken as a product with `factors`,
    and again term by term only where that comes near underflow.
    """
    length, count = states.shape
    log_z = 0.0
    for t in range(length):
        row = arriving[t]
        if t > 0:
            transition = _transition_into(transitions, t)
            for j in range(count):
                mass, onward = math.exp(leaving[t - 1, j]), factors[transition, j]
                for k in range(count):
                    row[k] += mass * onward[k]
            for k in range(count):
                safe = row[k] > _SAFE_MASS
                row[k] = (
                    math.log(row[k])
                    if safe
                    else _log_sum(leaving[t - 1], transitions[transition], k)
                )
        for k in range(count):
            leaving[t, k] = row[k] + states[t, k]
        log_z += _level(leaving[t])
        if log_z == -np.inf:
            return log_z
    mass = 0.0
    for k in range(count):
        mass += math.exp(leaving[length - 1, k])
    return log_z + math.log(mass)


@compiled
def best_prefixes(states: Array, transitions: Array, best: Array) -> float:
    """best_t(k) = s_t(k) + max_j (best_{t-1}(j) + A_t(j, k)), less its maximum.

    Returns the best labelling's score, which is -inf if there is none.
    """
    length, count = states.shape
    score = 0.0
    for t in range(length):
        row = best[t]
        row[:] = -np.inf if t else 0.0
        for j in range(count if t else 0):
            before, onward = best[t - 1, j], transitions[_transition_into(transitions, t), j]
            for k in range(count):
                reached = before + onward[k]
                row[k] = reached if reached > row[k] else row[k]
        for k in range(count):
            row[k] += states[t, k]
        score += _level(row)
        if score == -np.inf:
            break
    return score


@compiled
def trace_back(best: Array, transitions: Array, path: Array, free: int, regrets: Array) -> None:
    """Choose path[:free] as the best way into path[free:]; a tie goes to the lower label.

    regrets[t, k] becomes the score that is lost by taking k at t instead; inf for path[t] itself.
    """
    for t in range(free - 1, -1, -1):
        row, choice = regrets[t], 0
        for j in range(len(row)):
            row[j] = best[t, j]
            if t + 1 < len(path):
                row[j] += transitions[_transition_into(transitions, t + 1), j, path[t + 1]]
            if row[j] > row[choice]:
                choice = j
        top = row[choice]
        for j in range(len(row)):
            row[j] = top - row[j]
        path[t], row[choice] = choice, np.inf


@compiled
def span_probability(
    marginals: Array,
    transitions: Array,
    beta: Array,
    ahead: Array,
    continues: Array,
    of_type: Array,
    span: tuple[int, int],
    mass: Array,
) -> float:
    """The probability that a span of one type covers exactly the tokens start .. stop-1.

    `continues[j, k]` says whether k goes on with the span of j. `beta` and `ahead` are `arriving`
    and `leaving` of the reversed sentence, so p(k at t | j at t-1) is
    exp(A_t(j, k) + ahead_t(k) - beta_{t-1}(j)). The marginals before the span are carried along
    that chain, through the transitions that agree with the span. `mass` is room for two rows.
    """
    (start, stop), (length, count) = span, marginals.shape
    before, after = mass[0], mass[1]
    for k in range(count):
        before[k] = marginals[start - 1, k] if start else marginals[0, k] * of_type[k]
    for t in range(max(start, 1), min(stop + 1, length)):
        matrix, inside = transitions[_transition_into(transitions, t)], start < t < stop
        after[:] = 0.0
        for j in range(count):
            for k in range(count if before[j] > 0 else 0):
                if continues[j, k] == inside and (t == stop or of_type[k]):
                    step = matrix[j, k] + ahead[t, k] - beta[t - 1, j]
                    after[k] += before[j] * math.exp(min(0.0, step))
        before, after = after, before
    probability = 0.0
    for k in range(count):
        probability += before[k]
    return min(1.0, probability)
