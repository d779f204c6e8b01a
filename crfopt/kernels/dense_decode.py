"""decode.py for models with dense features. It stands apart, so that others never compile it."""

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, variable
from crfopt.kernels.chain import Scratch
from crfopt.kernels.decode import score_table
from crfopt.kernels.dense import Block, add_scores, rows_of
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.viterbi import viterbi


@compiled
def add_dense_scores(block: Block, tokens: tuple[int, int], weights: Array, scores: Array) -> None:
    """`weights` is (D + 1, the layout's width)."""
    add_scores(block, tokens, variable(0), rows_of(weights, variable(0)), 1.0, scores)


@compiled
def decode_dense(
    layout: Layout,
    encoded: Encoded,
    sentences: tuple[int, int],
    weights: Array,
    grammar: Array,
    scratch: Scratch,
    labels: Array,
    block: Block,
    dense_weights: Array,
) -> None:
    for sentence in range(*sentences):
        score_table(layout, encoded, sentence, weights, grammar, scratch, False)
        first, stop = encoded.starts[sentence], encoded.starts[sentence + 1]
        add_dense_scores(block, (first, stop), dense_weights, scratch.scores)
        viterbi(scratch.lattice, scratch.scores, labels[first:stop])
