"""Likelihoods, marginals and best paths for a batch of sentences whose scores are given.

Everything is float64, and any score may be -inf. That would put lattice.py on its log-space path,
so transitions further than its safe range below the greatest are first raised to that floor. This
only adds mass, and at most the share of Z that the raised transitions' marginals sum to. A
sentence in which that share could show in the result is done again in log space.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, inlined, inner
from crfopt.kernels.lattice import Lattice, add_path, backward, forward, path_score
from crfopt.kernels.viterbi import viterbi

FORBIDDEN = -1e30  # stands for -inf, and for anything lower, since -inf less -inf is NaN
_NEGLIGIBLE = 1e-20  # of Z


class Batch(NamedTuple):
    """Sentence s holds the tokens starts[s] .. starts[s+1]-1, and at least one."""

    starts: Array  # (sentences + 1,) int64
    emissions: Array  # (tokens, K)
    transitions: Array  # (K + 2, K): a row from each label, then the start's row and the end's


class Gradients(NamedTuple):
    """Of each sentence's value, in the scores of a `Batch`."""

    emissions: Array  # (tokens, K)
    transitions: Array  # (sentences, K + 2, K)


@inner
def _copy_rows(source: Array, floor: float, out: Array) -> None:
    """out = max(source, floor), keeping NaN. Either may be the wider one."""
    for row in range(len(source)):
        for k in range(min(source.shape[1], out.shape[1])):
            out[row, k] = floor if source[row, k] < floor else source[row, k]


@inner
def _fill_table(batch: Batch, sentence: int, floor: float, scores: Array) -> int:
    """Write a sentence's score table with no transition below `floor`, and return its length."""
    first, stop = batch.starts[sentence], batch.starts[sentence + 1]
    length, labels = stop - first, batch.emissions.shape[1]
    _copy_rows(batch.emissions[first:stop], FORBIDDEN, scores)
    _copy_rows(batch.transitions[:labels], floor, scores[length:])
    for end in range(2):
        row = scores[end * (length - 1)]
        for k in range(labels):
            score = row[k] + batch.transitions[labels + end, k]
            row[k] = FORBIDDEN if score < FORBIDDEN else score
    return length


@inlined
def _remove_raised(transitions: Array, floor: float, marginals: Array) -> float:
    """Zero the marginals of the transitions below `floor`, and return what they summed to."""
    removed = 0.0
    for j in range(len(transitions)):
        for k in range(len(transitions)):
            raised = marginals[j, k] if transitions[j, k] < floor else 0.0
            removed += raised
            marginals[j, k] -= raised
    return removed


@compiled
def log_losses(
    batch: Batch,
    sentences: tuple[int, int],
    lattice: Lattice,
    tables: Array,
    paths: Array,
    losses: Array,
    gradients: Gradients,
) -> None:
    """For a range of sentences, log Z less the score of their tokens' `paths`, and its gradient.

    If `paths` is empty, these are log Z and the marginals. `tables` is room for two score tables.
    A loss is inf if its path is forbidden, and else -inf if every path is.
    """
    labels, scores, out = lattice.labels, tables[0], tables[1]
    transitions, peak = batch.transitions[:labels], FORBIDDEN
    for j in range(labels):
        for k in range(labels):
            peak = max(peak, transitions[j, k])
    safe_floor = peak - lattice.safe_range + 1  # with a margin for rounding
    for sentence in range(*sentences):
        for floor in (safe_floor, FORBIDDEN):
            length = _fill_table(batch, sentence, floor, scores)
            log_z = forward(lattice, scores, length)
            out[: length + labels] = 0.0
            backward(lattice, scores, length, 1.0, out)
            if not _remove_raised(transitions, floor, out[length:]) > _NEGLIGIBLE:
                break
        first = batch.starts[sentence]
        path = paths[first : first + length]
        _copy_rows(transitions, FORBIDDEN, scores[length:])
        score = path_score(labels, lattice.shared, scores, path)
        add_path(labels, lattice.shared, path, -1.0, out)
        losses[sentence] = log_z - score
        if min(score, log_z) < FORBIDDEN / 2:
            losses[sentence] = np.inf if len(path) else -np.inf

        own = gradients.transitions[sentence]
        _copy_rows(out[:length], -np.inf, gradients.emissions[first:])
        _copy_rows(out[length : length + labels], -np.inf, own)
        for k in range(labels):
            own[labels, k], own[labels + 1, k] = out[0, k], out[length - 1, k]


@compiled
def best_paths(
    batch: Batch,
    sentences: tuple[int, int],
    lattice: Lattice,
    tables: Array,
    paths: Array,
    possible: Array,
) -> None:
    """For a range of sentences, write the best `paths`, and whether each is `possible` at all."""
    scores = tables[0]
    for sentence in range(*sentences):
        length = _fill_table(batch, sentence, FORBIDDEN, scores)
        path = paths[batch.starts[sentence] :][:length]
        viterbi(lattice, scores, path)
        score = path_score(lattice.labels, lattice.shared, scores, path)
        possible[sentence] = not score < FORBIDDEN / 2
