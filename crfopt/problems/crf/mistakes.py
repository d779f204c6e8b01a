"""How the chain's best labelling differs from the gold one, for the mistake-driven optimizers."""

from typing import Any, NamedTuple

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.vector import load, splat, store, total
from crfopt.kernels.lattice import add_path, path_score
from crfopt.kernels.terms import Terms
from crfopt.kernels.viterbi import viterbi
from crfopt.problems.crf.routines import Chain, importance_of, publish, score_sentence
from crfopt.problems.oracle import unpack


class ChainMistake(NamedTuple):
    chain: Chain
    path: Array  # (tokens,) int32


@inner
def _drop_zero_groups(terms: Terms) -> None:
    """Most of a labelling is right, and its tokens need no update."""
    table, stride = terms.residuals, terms.residuals.shape[1]
    kept = stop = 0
    for g in range(terms.groups[0]):
        start, stop = stop, terms.starts[g + 1]
        squares = splat(table, 0.0)
        for k in range(0, stride, LANES):
            residual = load(table, g * stride + k)
            store(table, kept * stride + k, residual)
            squares += residual * residual
        if total(squares) > 0:
            shift = start - terms.starts[kept]
            for e in range(start, stop):
                terms.rows[e - shift], terms.values[e - shift] = terms.rows[e], terms.values[e]
            kept += 1
            terms.starts[kept] = stop - shift
    terms.groups[0] = kept


def mistake(workspace: Any, sentence: int, weights: Any, scale: float, report: Any) -> float:
    chain, path = unpack(workspace)
    terms, scores, lattice = chain.scratch
    labels, shared = lattice.labels, lattice.shared
    gold = chain.gold.labels[score_sentence(chain, sentence, weights, scale)]
    best = path[: len(gold)]
    viterbi(lattice, scores, best)
    wrong = 0
    for t in range(len(gold)):
        wrong += best[t] != gold[t]
    report[0], report[1], report[2] = wrong, len(gold), importance_of(chain.gold, sentence)
    if wrong == 0:
        return 0.0
    terms.residuals[: terms.groups[0]] = 0.0
    add_path(labels, shared, best, 1.0, terms.residuals)
    add_path(labels, shared, gold, -1.0, terms.residuals)
    if chain.offsets.size == 0:  # dense features need each token's residual in its place
        _drop_zero_groups(terms)
    publish(chain, terms.residuals, variable(0))
    return path_score(labels, shared, scores, best) - path_score(labels, shared, scores, gold)
