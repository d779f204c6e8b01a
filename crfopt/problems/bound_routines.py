"""The curvature Sigma of an example's quadratic upper bound; see kernels/scan.py.

BOUND puts Sigma . direction in `products`. BOUND_TERM spells out Sigma = sum of q q': it puts
term number direction[0] in `residuals` (zero past the last) and returns how many there are. Only
the call for term 0 reads the weights, so that one must come first.
"""

import math
from typing import Any, NamedTuple

from crfopt.compiler.jit import variable
from crfopt.kernels.scan import (
    ChainScan,
    Scan,
    new_chain_scan,
    new_scan,
    pull_chain,
    pull_list,
    push_chain,
    push_list,
    scan_chain,
    scan_list,
)
from crfopt.memory import require_memory
from crfopt.problems.crf.routines import Chain, fill_table, importance_of, publish, score_sentence
from crfopt.problems.linear_models import routines as linear_routines
from crfopt.problems.linear_models.routines import Linear, project, score_outcomes
from crfopt.problems.oracle import unpack


class ChainBound(NamedTuple):
    chain: Chain
    scan: ChainScan
    by_terms: bool  # a flag, so that both operations share one compilation


class LinearBound(NamedTuple):
    linear: Linear
    scan: Scan
    by_terms: bool


def for_chain(chain: Chain, *, by_terms: bool) -> tuple[object, object]:
    labels, (tokens, stride) = chain.layout.labels, chain.scratch.lattice.alpha.shape
    require_memory(
        len(Scan._fields) * 8 * tokens * labels * stride,
        f"the bound for a sentence of {tokens:,} tokens and {labels} labels",
        "split the longest sentences, or use --optimizer auto",
    )
    scan = new_chain_scan(labels, tokens, chain.layout.shared)
    return chain_bound, ChainBound(chain, scan, by_terms)


def for_softmax(linear: Linear, *, by_terms: bool) -> tuple[object, object]:
    return softmax_bound, LinearBound(linear, new_scan(len(linear.outcomes)), by_terms)


def chain_bound(workspace: Any, sentence: int, weights: Any, scale: float, direction: Any) -> float:
    chain, scan, by_terms = unpack(workspace)
    terms, scores, _ = chain.scratch
    labels, weight = chain.layout.labels, importance_of(chain.gold, sentence)
    length = chain.encoded.starts[sentence + 1] - chain.encoded.starts[sentence]
    term = int(direction[0]) if by_terms else 0
    if term == 0:
        score_sentence(chain, sentence, weights, scale)
        scan_chain(scan, scores, length)
    table = terms.residuals if by_terms else terms.products
    table[: terms.groups[0]] = 0.0
    count = (labels - 1) * ((length - 1) * labels + 1) if length else 0

    if by_terms and term < count:
        transition, j = divmod(term, labels - 1)  # a scan's first outcome has no term
        t, k = divmod(transition + labels, labels)
        if t < length:
            scan.transitions.loads[t, j + 1, k] = math.sqrt(scan.transitions.beta[t, j + 1, k])
        else:
            scan.last.loads[j + 1] = math.sqrt(scan.last.beta[j + 1])
        weight = math.sqrt(weight)
    elif not by_terms:
        fill_table(chain, sentence, direction, 1.0, chain.offsets[1], scores)
        push_chain(scan, scores, length)
    if term < count:
        pull_chain(scan, length, weight, table)
    publish(chain, table, variable(not by_terms))
    return count


def softmax_bound(
    workspace: Any, example: int, weights: Any, scale: float, direction: Any
) -> float:
    linear, scan, by_terms = unpack(workspace)
    weight = linear.examples.importance[example]
    term = int(direction[0]) if by_terms else 0
    if term == 0:
        score_outcomes(linear, example, weights, scale)
        scan_list(scan, linear.outcomes)
    if not by_terms:
        project(linear, direction, 1.0, linear.spare)
        push_list(scan, linear.spare)
    elif term + 1 < len(scan.beta):
        scan.loads[term + 1], weight = math.sqrt(scan.beta[term + 1]), math.sqrt(weight)
    pull_list(scan, linear.spare)
    table = linear.terms.residuals if by_terms else linear.terms.products
    linear_routines.publish(linear, linear.spare, weight, table)
    return len(scan.beta) - 1
