"""The chain CRF's gradient for one sentence, without what a stochastic step would not notice.

Marginals come from a beam. Then a token or a transition whose residual r is shorter than `small` is
listed only with the chance |r| / small, and lengthened to `small` if it is, which leaves the
expected gradient as it was. Most tokens are soon that easy, and their weights are only read.

The same routine gives the confidences, so that judging a run compiles no other.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import CACHE_LINE, LANES, Array, zeros
from crfopt.compiler.jit import inner, variable
from crfopt.compiler.vector import load, minimum, prefetch, store, total
from crfopt.kernels.beam import (
    Beam,
    Marginals,
    Sentence,
    backward,
    forward,
    load_emissions,
    new_beam,
    new_marginals,
    transition_row,
)
from crfopt.kernels.chain import Room, append_group, list_pairs
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.rows import dot_row
from crfopt.kernels.terms import Terms, new_terms
from crfopt.problems.crf.routines import Gold, forbid_unlisted, importance_of
from crfopt.problems.oracle import Operation, unpack

# Ten times either of these costs F on held-out parts of CoNLL-2000 and AnatEM.
_NEGLIGIBLE = 1e-3  # a label's alpha, beside the token's largest
_SMALL = 0.15  # a residual's length
_TOKENS_FOR_SAMPLING = 2000  # with fewer, `small` falls, since its noise would buy no time
_LEAST_PROBABILITY = 1e-4  # in a log loss, where the beam would give 0
_STARTS_A_LINE = CACHE_LINE // 8
_BARRIER, _BARRED = -1e3, 1e-9  # on a forbidden transition's score, and on such an emission


class RoughChain(NamedTuple):
    layout: Layout
    encoded: Encoded
    gold: Gold
    tallies: bool  # the operation is CONFIDENCE
    costs: Array  # (K, stride) the margins, or no rows
    offsets: Array  # (tokens, stride) added to the sentence's state scores, or no rows
    small: float
    beam: Beam
    residuals: Marginals  # zero between sentences
    rows: Array  # of one of those tables: the used, and then the drawn
    chances: Array  # of the drawn
    drawn: Array  # how many of the groups in `terms` are tokens, and then each one's position
    terms: Terms
    pairs: Terms  # what optimizers see in place of `terms` when rows are not dense


def is_rough(operation: Operation, gold: Gold) -> bool:
    """Whether `rough_gradient` can do this."""
    if operation is Operation.CONFIDENCE:
        return len(gold.choices) == 0
    return operation in (Operation.GRADIENT, Operation.MARGIN)


def new_rough_chain(
    layout: Layout,
    encoded: Encoded,
    gold: Gold,
    room: Room,
    pairs: Terms,
    operation: Operation,
    offsets: Array | None = None,
) -> RoughChain:
    tallies = operation is Operation.CONFIDENCE
    dtype, with_margin = pairs.values.dtype, operation is Operation.MARGIN
    beam = new_beam(layout, room.tokens, _LEAST_PROBABILITY if tallies else _NEGLIGIBLE, dtype)
    if tallies and len(gold.allowed):
        beam = beam._replace(barriers=zeros((layout.labels, len(beam.padding)), dtype))
        beam.barriers[:, : layout.labels] = np.where(gold.allowed[:-1, :-1], 0.0, _BARRIER)
    costs = zeros((layout.labels * with_margin, len(beam.padding)), dtype)
    if with_margin:
        costs[:, : layout.labels] = gold.margins
    residuals, rows = new_marginals(layout, room.tokens, dtype), room.tokens + len(beam.transitions)
    terms = new_terms(layout.width, room.groups, room.entries, dtype)
    sample = zeros(rows, np.int64), zeros(rows, np.float64), zeros(1 + room.tokens, np.int64)
    small = _SMALL * min(1.0, max(1, len(gold.labels)) / _TOKENS_FOR_SAMPLING)
    scores = costs, zeros((0, len(beam.padding)), dtype) if offsets is None else offsets
    return RoughChain(
        layout, encoded, gold, tallies, *scores, small, beam, residuals, *sample, terms, pairs
    )


@inner
def _draw(
    chain: RoughChain, table: Array, count: int, due: float, weight: float
) -> tuple[int, float]:
    """Move a sample of the first `count` of `rows` to new groups of `terms`, and clear them all.

    A row is drawn each time that the chances, added to `due`, pass a whole number. Returns how
    many were, and the next `due`.
    """
    rows, stride, out = chain.rows, table.shape[1], chain.terms.residuals[chain.terms.groups[0] :]
    drawn, per_small = 0, 1 / chain.small
    for row in rows[:count]:  # with no branch on the draw, which cannot be foreseen
        chance = minimum(
            1.0, per_small * math.sqrt(dot_row(table, row * stride, table, row * stride, stride))
        )
        for k in range(0, stride, LANES):
            store(out, drawn * stride + k, load(table, row * stride + k))
            store(table, row * stride + k, 0.0)
        rows[np.uintp(drawn)], chain.chances[np.uintp(drawn)] = row, chance
        hit = due + chance >= 1
        drawn, due = drawn + hit, due + chance - hit
    for g in range(drawn):
        factor = weight / chain.chances[g]
        for k in range(g * stride, (g + 1) * stride, LANES):
            store(out, k, factor * load(out, k))
    return drawn, due


@inner
def _list_sample(chain: RoughChain, sentence: Sentence, weight: float) -> None:
    layout, encoded, first, length = sentence
    terms, rows, (states, transitions, is_used) = chain.terms, chain.rows, chain.residuals
    # The low digits of a marginal are as good as a random number, and need no state.
    reached, due = chain.beam.sums[1], 0.618034 * first
    for k in range(0, len(reached), LANES):
        due += 1e4 * total(load(reached, k))
    due %= 1
    terms.groups[0] = 0
    for t in range(length):
        rows[t] = t
    tokens, due = _draw(chain, states, length, due, weight)
    chain.drawn[0] = tokens
    for g in range(tokens):
        chain.drawn[1 + g] = rows[g]
        append_group(terms, g, encoded.states, first + rows[g], variable(0), variable(1))

    terms.groups[0], used = tokens, variable(0)
    for row in range(layout.labels * (1 if layout.shared else length)):
        rows[np.uintp(used)] = row
        used += is_used[row]
        is_used[row] = False
    drawn, due = _draw(chain, transitions, used, due, weight)
    for g in range(drawn):
        t, j = divmod(rows[g], layout.labels)
        row = layout.state_rows + j
        append_group(terms, tokens + g, encoded.transitions, first + t + 1, row, layout.labels)
    terms.groups[0] += drawn


@inner
def _list_pairs(chain: RoughChain, pair_starts: Array | None) -> None:
    """Spell the gradient out in `pairs`, but for its zeros, unless the rows are dense."""
    if pair_starts is None:
        return
    pairs, kept = chain.pairs, np.uintp(0)
    list_pairs(chain.layout, chain.terms, chain.terms.residuals, pairs, variable(0))
    for e in range(np.uintp(pairs.starts[1])):
        value = pairs.values[e]
        pairs.rows[kept], pairs.values[kept] = pairs.rows[e], value
        kept += np.uintp(value != 0)
    pairs.starts[1] = kept


@inner
def _bar_edges(sentence: Sentence, allowed: Array, emission: Array) -> None:
    """A window's edge is a sentence's only if no transition leads across it."""
    layout, encoded, first, length = sentence
    starts, stop = encoded.transitions.starts, first + length
    begins = starts[first] == starts[first + 1]
    ends = stop + 1 == len(starts) or starts[stop] == starts[stop + 1]
    for k in range(layout.labels):
        emission[0, k] *= _BARRED if begins and not allowed[layout.labels, k] else 1.0
        emission[length - 1, k] *= _BARRED if ends and not allowed[k, layout.labels] else 1.0


@inner
def _tally(marginals: Array, known: Array, out: Any) -> None:
    """Write what CONFIDENCE asks for, and clear the marginals.

    The labels to judge follow those four numbers in `out`. A -1 is replaced by the likeliest.
    """
    stride, wrong, doubt, loss = marginals.shape[1], 0, 0.0, 0.0
    for t in range(len(known)):
        guess = variable(out[4 + t])
        if guess < 0:
            guess = 0
            for k in range(stride):
                guess = k if marginals[t, k] > marginals[t, guess] else guess
        out[4 + t] = guess
        wrong, doubt = wrong + (guess != known[t]), doubt + 1 - marginals[t, guess]
        loss -= math.log(marginals[t, known[t]] + _LEAST_PROBABILITY)
        for k in range(t * stride, (t + 1) * stride, LANES):
            store(marginals, k, 0.0)
    out[0], out[1], out[2], out[3] = len(known), wrong, doubt, loss


def rough_gradient(workspace: Any, index: int, weights: Any, scale: float, direction: Any) -> float:
    chain = unpack(workspace)
    layout, encoded, beam, residuals = chain.layout, chain.encoded, chain.beam, chain.residuals
    first, stop = encoded.starts[index], encoded.starts[index + 1]
    known, sentence = chain.gold.labels[first:stop], Sentence(layout, encoded, first, stop - first)
    if chain.tallies or direction[0] or not layout.shared:
        beam.is_ready[:] = False
    # Each of the next sentence's arrays is found through another, so they are asked for in turn.
    following = np.intp(direction[1]) if 0 <= direction[1] < len(encoded.starts) - 1 else index
    prefetch(encoded.starts, following)
    load_emissions(beam, sentence, weights, scale, chain.costs, known, chain.offsets)
    begin, end = encoded.starts[following], encoded.starts[following + 1]
    for token in range(begin, end + _STARTS_A_LINE, _STARTS_A_LINE):
        prefetch(encoded.states.starts, token)
        prefetch(encoded.transitions.starts, token)
        prefetch(chain.gold.labels, token)
    if len(beam.barriers) and len(known):
        _bar_edges(sentence, chain.gold.allowed, beam.emission)
    partial = False
    for label in known:
        partial |= label < 0

    for sign in (1.0, -1.0):
        if len(known) and (sign > 0 or partial):
            if sign < 0:
                forbid_unlisted(chain.gold.choices, known, beam.emission, 0.0)
            forward(beam, sentence, weights, scale)
            backward(beam, sentence, sign, residuals)
    for at in range(encoded.states.starts[begin], encoded.states.starts[end], LANES):
        prefetch(encoded.states.ids, at)
    prefetch(encoded.transitions.ids, encoded.transitions.starts[begin])
    if chain.tallies:  # the marginals of the transitions pile up, and are never read
        _tally(residuals.states, known, direction)
        return 0.0
    for t in range(0 if partial else len(known)):
        residuals.states[t, known[t]] -= 1
        if t > 0:
            row = transition_row(layout, t - 1, np.intp(known[t - 1]))
            residuals.transitions[row, known[t]] -= 1
            residuals.is_used[row] = True

    _list_sample(chain, sentence, importance_of(chain.gold, index))
    _list_pairs(chain, beam.pair_starts)
    return np.nan
