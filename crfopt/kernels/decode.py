"""The best labelling of many sentences."""

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import compiled, inlined, inner, variable
from crfopt.compiler.pointers import pointer_into
from crfopt.compiler.vector import load, store
from crfopt.kernels.chain import Scratch, fill_scores, list_rows, list_state_rows
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.viterbi import viterbi


@inlined
def _add_row(scores: Array, row: int, extra: Array, extra_row: int) -> None:
    stride = scores.shape[1]
    for k in range(0, stride, LANES):
        at = row * stride + k
        store(scores, at, load(scores, at) + load(extra, extra_row * stride + k))


@inner
def score_table(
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
    sentences: tuple[int, int],
    weights: Array,
    grammar: Array,
    scratch: Scratch,
    labels: Array,
) -> None:
    """Write the best labels of a range of sentences to their places in `labels`."""
    scores, matrix, is_known = scratch.scores, scratch.lattice.transitions, bool(variable(0))
    for sentence in range(*sentences):
        length = score_table(layout, encoded, sentence, weights, grammar, scratch, is_known)
        if layout.shared and length > 1:  # the first such sentence's transitions serve all
            own = scores[length:]
            source, target = (matrix, own) if is_known else (own, matrix)
            for k in range(0, matrix.size, LANES):
                store(target, k, load(source, k))
            is_known = True
        first = encoded.starts[sentence]
        viterbi(scratch.lattice, scores, labels[first : first + length])


@compiled
def score_sentence(
    layout: Layout,
    encoded: Encoded,
    sentence: int,
    weights: Array,
    grammar: Array,
    scratch: Scratch,
) -> int:
    """`score_table` for callers in Python. A wrapper, so that `decode` compiles without it."""
    return score_table(layout, encoded, sentence, weights, grammar, scratch, False)
