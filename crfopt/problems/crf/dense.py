"""Dense features in the chain CRF, as a step before and a step after any of its routines.

Their weights W follow those of the layout, as D + 1 rows of the layout's width. Before the routine,
Z W becomes its `offsets`, which it adds to the state scores. After it, Z' R joins its terms: a
group for each row of W, or one group for all if the terms list single weights. So the routines and
the optimizers are compiled once, with or without dense features. See kernels/dense.py.
"""

from typing import Any, NamedTuple

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.pointers import pointer_into
from crfopt.kernels.dense import Block, Matrix, add_scores, find_gradient, rows_of
from crfopt.kernels.layout import Layout
from crfopt.kernels.terms import Terms
from crfopt.problems.oracle import Operation, Oracle, ask_along, unpack


class Steps(NamedTuple):
    """Which products an operation needs."""

    scores: bool = True  # Z W
    changes: bool = False  # Z times the direction
    residuals: bool = True  # Z' R
    products: bool = False  # the same for `Terms.products`
    on_mistakes: bool = False  # there is an R only if direction[0] counts some


STEPS = {
    Operation.LOSS: Steps(residuals=False),
    Operation.CONFIDENCE: Steps(residuals=False),
    Operation.GRADIENT: Steps(),
    Operation.MARGIN: Steps(),
    Operation.HESSIAN: Steps(changes=True, products=True),
    Operation.BOUND: Steps(changes=True, residuals=False, products=True),
    Operation.BOUND_TERM: Steps(),
    Operation.DUAL_STEP: Steps(),
    Operation.DUAL_SLOPE: Steps(scores=False),
    Operation.MISTAKE: Steps(on_mistakes=True),
}


class DenseChain(NamedTuple):
    plain: Oracle
    steps: Steps
    layout: Layout
    starts: Array  # of the sentences
    block: Block
    first_weight: int  # of W
    offsets: Array  # (2, tokens, stride) Z W, and Z times the direction
    tables: Terms  # whose first groups are tokens; `plain.terms` unless those list single weights
    drawn: Array  # how many tokens those groups are, at most; then the place of each
    plain_groups: Array  # (1,) how many groups the routine itself left in its terms


@inner
def _fill_offsets(
    chain: DenseChain, tokens: tuple[int, int], salt: int, vector: Any, scale: float, out: Array
) -> None:
    out[: tokens[1] - tokens[0]] = 0.0
    weights = Matrix(pointer_into(vector, chain.first_weight), chain.layout.width)
    add_scores(chain.block, tokens, salt, weights, scale, out)


@inner
def _append_rows(terms: Terms, first_row: int, count: int) -> int:
    """Add a group for each row; returns the first of them."""
    group = terms.groups[0]
    at = terms.starts[group]
    starts, rows, values = terms.starts[group + 1 :], terms.rows[at:], terms.values[at:]
    for j in range(count):
        starts[j], rows[j], values[j] = at + j + 1, first_row + j, 1.0
    terms.groups[0] += count
    return group


@inner
def _append_weights(terms: Terms, first_weight: int, count: int, is_product: bool) -> int:
    """Add one group of single weights, whose values are yet to come; returns its first entry."""
    group = terms.groups[0]
    at = terms.starts[group]
    rows = terms.rows[at:]
    for j in range(count):
        rows[j] = first_weight + j
    terms.starts[group + 1] = at + count
    terms.residuals[group, 0], terms.products[group, 0] = not is_product, is_product
    terms.groups[0] += 1
    return at


@inner
def _append_gradients(chain: DenseChain, first: int, places: Array, salt: int) -> None:
    terms, width, rows = chain.plain.terms, chain.layout.width, chain.block.bounds[-1] + 1
    by_rows, group = len(chain.layout.pair_starts) == 0, 0
    if by_rows:
        group = _append_rows(terms, chain.first_weight // width, rows)
    for is_product in (False, True):
        if chain.steps.products if is_product else chain.steps.residuals:
            if by_rows:
                out = rows_of(terms.products if is_product else terms.residuals, group)
            else:
                at = _append_weights(terms, chain.first_weight, rows * width, is_product)
                out = Matrix(pointer_into(terms.values, at), width)
            table = chain.tables.products if is_product else chain.tables.residuals
            find_gradient(chain.block, first, places, salt, table, width, out)


def with_dense(workspace: Any, sentence: int, weights: Any, scale: float, direction: Any) -> float:
    chain = unpack(workspace)
    steps, terms, salt = chain.steps, chain.plain.terms, variable(0)
    tokens = chain.starts[sentence], chain.starts[sentence + 1]
    if len(chain.block.masks):  # a weight's low digits are as good as a random number
        salt = int(abs(weights[chain.first_weight]) * 1e9 % 1e6)
    if steps.scores:
        _fill_offsets(chain, tokens, salt, weights, scale, chain.offsets[0])
    if steps.changes:
        _fill_offsets(chain, tokens, salt, direction, 1.0, chain.offsets[1])
    terms.groups[0] = chain.plain_groups[0]
    value = ask_along(chain.plain, sentence, weights, scale, direction)
    chain.plain_groups[0] = terms.groups[0]
    count = min(chain.drawn[0], tokens[1] - tokens[0])
    if (
        count
        and (steps.residuals or steps.products)
        and not (steps.on_mistakes and not direction[0])
    ):
        _append_gradients(chain, tokens[0], chain.drawn[1 : 1 + count], salt)
    return value
