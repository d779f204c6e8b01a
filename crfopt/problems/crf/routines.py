"""The chain CRF's loss, gradient and Hessian-vector product for one sentence.

The loss is log Z less the gold labelling's score. With partial labels it is log Z less the log
of the sum over the labellings that agree with what is known, and its gradient is the difference
of two sets of marginals.

Under a margin (Gimpel and Smith 2010), Z is that of scores to which every wrong label has added
its cost, so the gold labelling must beat a costly one by more.
"""

from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.vector import minimum
from crfopt.kernels.chain import Scratch, fill_scores, list_pairs, list_rows
from crfopt.kernels.lattice import add_path, backward, forward, path_score
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.tangent import Tangent, add_marginal_changes
from crfopt.kernels.terms import Terms
from crfopt.problems.oracle import unpack


class Gold(NamedTuple):
    """What is known of the labels."""

    labels: Array  # (tokens,) int32: the label, or -1 - i for one of those in choices[i]
    choices: Array = np.zeros((0, 0), np.bool_)  # (sets, K)
    importance: Array = np.zeros(0)  # (sentences,) float64 factors on the losses; empty for all 1
    margins: Array = np.zeros((0, 0), np.float32)  # (K, K) the cost of label k where j is right
    # (K + 1, K + 1) the transitions that tagging allows, if not all; label K is a sentence's edge
    allowed: Array = np.zeros((0, 0), np.bool_)


class Chain(NamedTuple):
    """The workspace of the routines below, and part of that of the others."""

    layout: Layout
    encoded: Encoded
    gold: Gold
    scratch: Scratch
    pairs: Terms  # what optimizers see in place of `scratch.terms` when rows are not dense
    offsets: Array = np.zeros((2, 0, 0))  # (2, tokens or 0, stride) see dense.py
    with_margin: bool = False  # a flag, so that it needs no second compilation


class ChainHessian(NamedTuple):
    chain: Chain
    change: Array  # the score table under the direction
    tangent: Tangent


@inner
def fill_table(
    chain: Chain, sentence: int, vector: Any, scale: float, offsets: Array, out: Array
) -> None:
    """After `list_rows`: the scores under scale * `vector`, plus any offsets to the tokens'."""
    fill_scores(chain.layout, chain.scratch.terms, vector, scale, out)
    length = chain.encoded.starts[sentence + 1] - chain.encoded.starts[sentence]
    for t in range(minimum(length, len(offsets))):
        for k in range(chain.layout.labels):
            out[t, k] += offsets[t, k]


@inner
def score_sentence(chain: Chain, sentence: int, weights: Any, scale: float) -> slice:
    """Fill the score table; returns the sentence's place among the tokens."""
    list_rows(chain.layout, chain.encoded, sentence, chain.scratch.terms)
    fill_table(chain, sentence, weights, scale, chain.offsets[0], chain.scratch.scores)
    return slice(chain.encoded.starts[sentence], chain.encoded.starts[sentence + 1])


@inner
def importance_of(gold: Gold, sentence: int) -> float:
    return gold.importance[sentence] if len(gold.importance) else 1.0


@inner
def publish(chain: Chain, table: Array, group: int) -> None:
    """Hand optimizers a finished table: `residuals` as group 0, then `products` as group 1."""
    if len(chain.layout.pair_starts):
        list_pairs(chain.layout, chain.scratch.terms, table, chain.pairs, group)


@inner
def forbid_unlisted(choices: Array, known: Array, scores: Array, nothing: float) -> None:
    for t in range(len(known)):
        for k in range(choices.shape[1]):
            if not (choices[-1 - known[t], k] if known[t] < 0 else k == known[t]):
                scores[t, k] = nothing


@inner
def _add_margins(margins: Array, known: Array, scores: Array) -> None:
    for t in range(len(known)):
        costs, row = margins[known[t]], scores[t]
        for k in range(len(costs)):
            row[k] += costs[k]


@inner
def _loss(chain: Chain, sentence: int, weights: Any, scale: float, residuals: Any) -> float:
    """With None for `residuals`, the code for the gradient is not even compiled."""
    terms, scores, lattice = chain.scratch
    known = chain.gold.labels[score_sentence(chain, sentence, weights, scale)]
    weight, length = importance_of(chain.gold, sentence), len(known)
    partial = False
    for label in known:
        partial |= label < 0
    if residuals is not None:
        residuals[: terms.groups[0]] = 0.0
        if chain.with_margin:
            _add_margins(chain.gold.margins, known, scores)

    loss = 0.0
    for sign in (1.0, -1.0):
        if sign > 0 or partial:
            if sign < 0:
                forbid_unlisted(chain.gold.choices, known, scores, -np.inf)
            loss += sign * forward(lattice, scores, length)
            if residuals is not None and length:
                backward(lattice, scores, length, sign * weight, residuals)
        else:
            loss -= path_score(lattice.labels, lattice.shared, scores, known)
            if residuals is not None:
                add_path(lattice.labels, lattice.shared, known, -weight, residuals)
    if residuals is not None:
        publish(chain, residuals, variable(0))
    return weight * loss


def loss(workspace: Any, sentence: int, weights: Any, scale: float, direction: Any) -> float:
    return _loss(unpack(workspace), sentence, weights, scale, None)


def gradient(workspace: Any, sentence: int, weights: Any, scale: float, direction: Any) -> float:
    chain = unpack(workspace)
    return _loss(chain, sentence, weights, scale, chain.scratch.terms.residuals)


def hessian(workspace: Any, sentence: int, weights: Any, scale: float, direction: Any) -> float:
    chain, change, tangent = unpack(workspace)
    terms, scores, lattice = chain.scratch
    length = chain.encoded.starts[sentence + 1] - chain.encoded.starts[sentence]
    value = _loss(chain, sentence, weights, scale, terms.residuals)
    fill_table(chain, sentence, direction, 1.0, chain.offsets[1], change)
    terms.products[: terms.groups[0]] = 0.0
    if length:
        weight = importance_of(chain.gold, sentence)
        add_marginal_changes(lattice, tangent, scores, change, length, weight, terms.products)
    publish(chain, terms.products, variable(1))
    return value
