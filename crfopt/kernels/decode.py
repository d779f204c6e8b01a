"""The best labelling of many sentences."""

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import compiled, inlined, inner
from crfopt.compiler.pointers import pointer_into
from crfopt.compiler.vector import load, minimum, prefetch, store
from crfopt.errors import CrfoptError
from crfopt.kernels.chain import Scratch, fill_scores, list_rows, list_state_rows
from crfopt.kernels.layout import Encoded, Layout, Sums
from crfopt.kernels.terms import Terms
from crfopt.kernels.viterbi import viterbi

_TOKENS_AHEAD = 12  # between the prefetch of a sum and its use


@inlined
def _add_row(scores: Array, row: int, extra: Array, extra_row: int) -> None:
    stride = scores.shape[1]
    for k in range(0, stride, LANES):
        at = row * stride + k
        store(scores, at, load(scores, at) + load(extra, extra_row * stride + k))


@inner
def add_sums(sums: Sums, first: int, length: int, scores: Array) -> None:
    """Add those of so many tokens, from the `first` on, to the first rows of `scores`."""
    (table, rows), stride, last = sums, scores.shape[1], sums.rows.shape[1] - 1
    for t in range(length if len(rows) else 0):
        now, soon = np.uintp(first + t), np.uintp(minimum(first + t + _TOKENS_AHEAD, last))
        for k in range(0, stride, LANES):
            score = load(scores, t * stride + k)
            for each in range(len(rows)):
                prefetch(table, rows[each, soon] * stride + k)
                score += load(table, rows[each, now] * stride + k)
            store(scores, t * stride + k, score)


@inner
def _score_table(
    layout: Layout,
    encoded: Encoded,
    sentence: int,
    weights: Array,
    grammar: Array,
    scratch: Scratch,
    states_only: bool,
) -> int:
    """Fill `scratch.scores` for one sentence, and return its length.

    `grammar` is empty, or (K + 2, stride) with 0 where allowed and -inf elsewhere: a row for the
    transitions from each label, one for the first token and one for the last.
    """
    if states_only:
        length = list_state_rows(encoded, sentence, scratch.terms)
    else:
        length = list_rows(layout, encoded, sentence, scratch.terms)
    # As a pointer, the weights have the type that training gives them, and so share its code.
    fill_scores(layout, scratch.terms, pointer_into(weights, 0), 1.0, scratch.scores)
    if len(grammar) and length:
        for row in range(length, scratch.terms.groups[0]):
            _add_row(scratch.scores, row, grammar, (row - length) % layout.labels)
        for end in range(2):
            _add_row(scratch.scores, end * (length - 1), grammar, layout.labels + end)
    return length


@compiled
def decode(
    layout: Layout,
    encoded: Encoded,
    sums: Sums,
    sentences: tuple[int, int],
    weights: Array,
    grammar: Array,
    scratch: Scratch,
    labels: Array,
    is_known: bool,
) -> bool:
    """Write the best labels of a range of sentences to their places in `labels`.

    It takes and returns whether `scratch` holds the scores of shared transitions already.
    """
    scores, matrix = scratch.scores, scratch.lattice.transitions
    for sentence in range(*sentences):
        length = _score_table(layout, encoded, sentence, weights, grammar, scratch, is_known)
        if layout.shared and length > 1:  # the first such sentence's transitions serve all
            own = scores[length:]
            source, target = (matrix, own) if is_known else (own, matrix)
            for k in range(0, matrix.size, LANES):
                store(target, k, load(source, k))
            is_known = True
        first = encoded.starts[sentence]
        add_sums(sums, first, length, scores)
        if not viterbi(scratch.lattice, scores, labels[first : first + length]):
            raise CrfoptError("a sentence's scores overflow; scale the feature values down")
    return is_known


@compiled
def score_sentence(
    layout: Layout,
    encoded: Encoded,
    sentence: int,
    weights: Array,
    grammar: Array,
    scratch: Scratch,
) -> int:
    """`_score_table` for callers in Python. A wrapper, so that `decode` compiles without it."""
    return _score_table(layout, encoded, sentence, weights, grammar, scratch, False)


@compiled
def score_groups(layout: Layout, terms: Terms, weights: Array, scores: Array) -> None:
    """`fill_scores` for callers in Python."""
    fill_scores(layout, terms, pointer_into(weights, 0), 1.0, scores)
